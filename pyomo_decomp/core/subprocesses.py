"""Work that cannot be interrupted, done in a process that can be ended when time is up."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyomo_decomp.core.clock import GLANCE, Clock
from pyomo_decomp.core.errors import SubsolverError

#: A process that has finished its work waits this many seconds for more, so that a series of solves starts only one.
IDLE_SECONDS = 5.0
#: The first variable spares the process the import of Pyomo. The second keeps the working folder off its import path.
_ENVIRONMENT = {"PYOMO_DECOMP_SUBPROCESS": "1", "PYTHONSAFEPATH": "1", "NUMBA_DISABLE_JIT": "0"}

_idle: list["Subprocess"] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def is_available() -> bool:
    """Return whether there is a Python interpreter to start. A frozen application would start itself instead."""
    return bool(sys.executable) and not getattr(sys, "frozen", False)


def call(function: Callable[..., Any], arguments: tuple[Any, ...], clock: Clock, is_long: bool) -> Any:
    """Return the function's result. A call that `is_long` is made in another process, which is ended at the limit."""
    clock.check()
    if not is_long or not is_available():
        return function(*arguments)
    process = Subprocess.obtain()
    try:
        process.connection.send((function, arguments, False))
        while not process.connection.poll(GLANCE):
            clock.check()
        result, error = process.connection.recv()
    except BaseException as failure:
        process.kill()
        if isinstance(failure, EOFError | OSError):
            cause = "it ended without a result, and may have run out of memory"
            raise SubsolverError(f"the process for {function.__name__} failed: {cause}") from None
        raise
    process.release()
    if error is not None:
        raise SubsolverError(f"the process for {function.__name__} failed: {error}")
    return result


class Subprocess:
    """A Python process that makes the calls sent through its `connection`, and answers each with a result and an error.

    Loky starts it, because `multiprocessing` would either fork our threads' locks or run the user's script again.
    """

    def __init__(self) -> None:
        from loky.backend import get_context

        context, current = get_context("loky"), multiprocessing.current_process()
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True, env=_ENVIRONMENT)
        self._expiry: threading.Timer | None = None
        # A pool's workers are daemons, which may have no children lest those outlive them. Ours end with the pipe.
        if is_daemon := current.daemon:
            current.daemon = False
        try:
            self._process.start()
        finally:
            if is_daemon:
                current.daemon = True
            theirs.close()

    @classmethod
    def obtain(cls) -> "Subprocess":
        """Return an idle process or a new one. The caller must `release` or `kill` it."""
        with suppress(IndexError):
            process = _idle.pop()
            assert process._expiry is not None
            process._expiry.cancel()
            if process._process.is_alive():
                return process
        return cls()

    def release(self) -> None:
        self._expiry = expiry = threading.Timer(IDLE_SECONDS, self._expire)
        expiry.daemon = True
        _idle.append(self)
        expiry.start()

    def kill(self) -> None:
        self._process.terminate()
        self._process.join()
        self.connection.close()

    def _expire(self) -> None:
        with suppress(ValueError):
            _idle.remove(self)
            self.kill()


def _serve(connection: Any) -> None:
    """The main function of the process. Its parent handles Ctrl-C, and owns the console."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    with suppress(EOFError, OSError):
        while True:
            connection.send(_outcome(connection, *connection.recv()))


def _outcome(
    connection: Any, function: Callable[..., Any], arguments: tuple[Any, ...], converses: bool
) -> tuple[Any, str | None]:
    """A function that `converses` gets the connection as its first argument."""
    try:
        return function(*([connection] if converses else []), *arguments), None
    except Exception as error:
        return None, f"{type(error).__name__}: {error}"
