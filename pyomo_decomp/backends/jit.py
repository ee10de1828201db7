"""Numba's compiler, with a cache that saves time where it works and is no obstacle where it does not."""

import atexit
import logging
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba import njit, typeof
from numba.core.caching import FunctionCache

_COMPILER = """
import importlib, pickle, sys
sys.path[:], module, name = pickle.load(sys.stdin.buffer)
getattr(importlib.import_module(module), name).compile(pickle.load(sys.stdin.buffer))
"""


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `njit(cache=True, nogil=True)`, which raises on a read-only or full disk, and on a damaged cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(nogil=True, **options)(function)
        try:
            # Numba has no public way to choose a cache. Its `enable_caching` sets this attribute.
            dispatcher._cache = _OptionalCache(function)
        except (RuntimeError, OSError):
            _say_uncached()
        return dispatcher

    return decorate


def compile_ahead(loop: Any, arguments: Callable[[], tuple[Any, ...]]) -> None:
    """Fill an empty cache for arguments of these types, in another process: one process compiles one loop at a time."""
    saved = getattr(loop, "_cache", None)
    if not isinstance(saved, _OptionalCache) or loop.signatures or saved.compiler or not saved.is_empty():
        return
    if sys.executable and not getattr(sys, "frozen", False):
        types = tuple(map(typeof, arguments()))
        request = pickle.dumps((sys.path, loop.__module__, loop.__name__)) + pickle.dumps(types)
        streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with suppress(OSError):
            saved.compiler = process = subprocess.Popen([sys.executable, "-P", "-c", _COMPILER], **streams)
            atexit.register(process.wait)
            atexit.register(process.kill)
            assert process.stdin is not None
            with process.stdin:
                process.stdin.write(request)


class _OptionalCache(FunctionCache):
    #: The process that is filling it, if one is.
    compiler: "subprocess.Popen[bytes] | None" = None

    def is_empty(self) -> bool:
        with suppress(Exception):
            return not self._cache_file._load_index()
        return False

    def load_overload(self, *arguments: Any) -> Any:
        if self.compiler is not None:
            self.compiler.wait()
        try:
            return super().load_overload(*arguments)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:  # Saving reads the index first.
            _say_uncached()


@cache
def _say_uncached() -> None:
    logging.getLogger(__name__).warning(
        "decomp cannot save its compiled loops, so each process compiles them again. "
        "To save that time, set NUMBA_CACHE_DIR to a folder that can be written."
    )
