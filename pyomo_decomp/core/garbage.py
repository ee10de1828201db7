"""Memory that is no longer needed: when Python looks for it, and giving it back."""

import ctypes
import gc
import sys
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
            # Both young generations at once, or what was made here is walked twice, and holds up the blocks' threads.
            gc.collect(1)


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


def return_free_memory() -> None:
    """The GNU C library keeps what the blocks' solvers have freed, where Python's own objects cannot use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
