"""Keep Python's garbage collector from walking a large model again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

#: Collections of the middle generation before a full one. Python's own figure is 10.
RARELY = 200


@contextmanager
def paused_garbage_collector() -> Iterator[None]:
    """Each collection walks the whole model, and the millions of small objects made here would set off many."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def fewer_full_collections() -> Iterator[None]:
    """For work too long to go without any. Loading numba alone would set off several."""
    young, middle, old = gc.get_threshold()
    # Of solves that overlap, only the first changes the figure and puts it back.
    is_first = 0 < old < RARELY
    if is_first:
        gc.set_threshold(young, middle, RARELY)
    try:
        yield
    finally:
        if is_first:
            gc.set_threshold(young, middle, old)
