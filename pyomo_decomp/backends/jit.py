"""Compiled loops. This is the only module that imports numba, so that two threads cannot race through its imports.

Compilation takes seconds, holds a global lock and cannot be interrupted. So another process compiles each loop into
numba's cache, and this one only loads it from there. A time limit then ends that process and leaves nothing behind.
"""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import Any

import numba
from numba.core import types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import register_jitable

from pyomo_decomp.core import subprocesses
from pyomo_decomp.core.clock import GLANCE, Clock
from pyomo_decomp.core.errors import SubsolverError

__all__ = ["Loop", "cached_jit", "register_jitable", "trailing_zeros", "types"]

#: The loops that some thread is having compiled, each with a token of that thread.
_in_progress: dict[Any, object] = {}
if hasattr(os, "register_at_fork"):
    # A child process has no thread that would release the lock, or finish a compilation.
    os.register_at_fork(
        before=global_compiler_lock._lock.acquire,
        after_in_parent=global_compiler_lock._lock.release,
        after_in_child=global_compiler_lock._lock._at_fork_reinit,
    )
    os.register_at_fork(after_in_child=_in_progress.clear)


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `njit(cache=True, nogil=True)`, but it survives a damaged cache, a read-only disk and NUMBA_DISABLE_JIT."""
    return lambda function: Loop(function, options)


class Loop(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions={"nopython": True, "nogil": True, **options})
        self._folder = numba.config.CACHE_DIR
        try:
            self._keep_in(self._folder)
        except (RuntimeError, OSError):
            _say_uncached()
            with suppress(RuntimeError, OSError):
                self._keep_in(_temporary_cache().name)

    def _keep_in(self, folder: str) -> None:
        """Choose the cache's folder, for which numba has no public call. An empty name stands for its default."""
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            self._cache, self._folder = _TolerantCache(self.py_func), folder
        finally:
            numba.config.CACHE_DIR = usual

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Numba calls this when the loop has no machine code for the types of the arguments yet."""
        signature, clock, token = tuple(map(self.typeof_pyval, arguments)), Clock.current(), object()
        while _in_progress.setdefault(self, token) is not token:
            clock.check()
            time.sleep(GLANCE)
        try:
            saved = self._cache
            if isinstance(saved, _TolerantCache) and not saved.holds(signature, self.targetctx):
                request = self.py_func.__module__, self.py_func.__name__, signature, self._folder
                clock.on_compiling()
                # If that process fails, numba compiles the loop here, and reports any error in it.
                with suppress(SubsolverError), clock.charge("compiling"):
                    if subprocesses.is_available():
                        subprocesses.call(_compile, request, clock, is_long=True)
            return super()._compile_for_args(*arguments)
        finally:
            _in_progress.pop(self, None)


def _compile(module: str, name: str, signature: tuple[Any, ...], folder: str) -> None:
    loop = getattr(import_module(module), name)
    loop._keep_in(folder)
    loop.compile(signature)


class _TolerantCache(FunctionCache):
    """A cache that treats a damaged file as a missing one. Reading a damaged pickle can raise any exception."""

    def holds(self, signature: tuple[Any, ...], context: Any) -> bool:
        with suppress(Exception):
            return self._index_key(signature, context.codegen()) in self._cache_file._load_index()
        return False

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            _say_uncached()


@cache
def _temporary_cache() -> "TemporaryDirectory[str]":
    return TemporaryDirectory(prefix="decomp-", ignore_cleanup_errors=True)


@cache
def _say_uncached() -> None:
    logging.getLogger(__name__).warning(
        "decomp cannot save its compiled loops, so each process compiles them again. "
        "To save that time, set NUMBA_CACHE_DIR to a folder that can be written."
    )
