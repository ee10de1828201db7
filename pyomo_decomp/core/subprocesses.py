"""Work that cannot be interrupted, done in a process that can be ended when time is up."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from pyomo_decomp.core.clock import GLANCE, GRACE, Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.core.threads import Task

#: A process that has finished its work waits this many seconds for more, so that a series of solves starts only one.
IDLE_SECONDS = 5.0
#: The first variable spares the process the import of Pyomo. The second keeps the working folder off its import path.
_ENVIRONMENT = {"PYOMO_DECOMP_SUBPROCESS": "1", "PYTHONSAFEPATH": "1", "NUMBA_DISABLE_JIT": "0"}

_idle: list["_Subprocess"] = []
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
    with _borrowed(function) as connection:
        connection.send((function, arguments, False))
        while not connection.poll(GLANCE):
            clock.check()
        reply = connection.recv()
    return reply.result(function)


def conversation(
    function: Callable[..., Any], arguments: tuple[Any, ...], clock: Clock, is_long: bool
) -> Generator[Any, Any, Any]:
    """Run `function(channel, *arguments)` in another process if it `is_long`, and otherwise on another thread.

    Yield what the function tells its `Channel`, pass on the replies that it awaits, and return its result. The function
    should keep the time limit itself: it gets `GRACE` seconds more, and is then ended or left behind.
    """
    clock.check()
    if is_long and is_available():
        with _borrowed(function) as connection:
            connection.send((_on_a_new_thread, (function, *arguments), True))
            reply = yield from _listen(connection, clock)
        return reply.result(function)
    ours, theirs = multiprocessing.Pipe()

    def converse() -> Any:
        with theirs:
            return function(Channel(theirs), *arguments)

    running = Task(converse)
    try:
        with ours, suppress(EOFError, ConnectionError):
            yield from _listen(ours, clock)
    finally:
        if not wait([running], GRACE).not_done:
            running.join()
    return running.result()


class Channel:
    """The function's end of a `conversation`."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        #: Whether the caller has stopped listening, so that the function should end.
        self.is_closed = False

    def tell(self, message: Any, awaits_reply: bool) -> Any:
        try:
            self._connection.send((message, awaits_reply))
            return self._connection.recv() if awaits_reply else None
        except (EOFError, OSError):
            self.is_closed = True
            return None


@dataclass(frozen=True)
class _Return:
    """A process's last message about a call."""

    value: Any = None
    error: str | None = None

    def result(self, function: Callable[..., Any]) -> Any:
        if self.error is not None:
            raise SubsolverError(f"the process for {function.__name__} failed: {self.error}")
        return self.value


def _listen(connection: Any, clock: Clock) -> Generator[Any, Any, _Return]:
    overtime = Clock(GRACE)
    while True:
        if clock.remaining:
            overtime = Clock(GRACE)
        elif clock.was_stopped or not overtime.remaining:
            raise Halt(clock.verdict)
        if connection.poll(GLANCE):
            if isinstance(message := connection.recv(), _Return):
                return message
            reply = yield message[0]
            if message[1]:
                connection.send(reply)


@contextmanager
def _borrowed(function: Callable[..., Any]) -> Iterator[Any]:
    """Lend the connection to a process, which is ended unless the block completes."""
    process = _Subprocess.obtain()
    try:
        yield process.connection
    except BaseException as failure:
        process.kill()
        if isinstance(failure, EOFError | ConnectionError):
            _Return(error="it ended without a result, and may have run out of memory").result(function)
        raise
    process.release()


class _Subprocess:
    """A Python process that makes the calls sent through its `connection`, and answers each with a `_Return`.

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
    def obtain(cls) -> "_Subprocess":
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
        """A process that is still starting may ignore SIGTERM. On Windows, that signal ends it unconditionally."""
        if self._process.is_alive():
            with suppress(OSError):
                os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self.connection.close()
        self._process.join()

    def _expire(self) -> None:
        with suppress(ValueError):
            _idle.remove(self)
            self.kill()


def _serve(connection: Any) -> None:
    """The main function of the process. Its parent handles Ctrl-C, and owns the console."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    with suppress(EOFError, OSError):
        while True:
            connection.send(_outcome(connection, *connection.recv()))


def _outcome(connection: Any, function: Callable[..., Any], arguments: tuple[Any, ...], converses: bool) -> _Return:
    try:
        return _Return(function(*([Channel(connection)] if converses else []), *arguments))
    except Exception as error:
        return _Return(error=f"{type(error).__name__}: {error}")


def _on_a_new_thread(channel: Channel, function: Callable[..., Any], *arguments: Any) -> Any:
    """A thread's first HiGHS run fixes the size of its scheduler, so each conversation gets a new thread."""
    return Task(lambda: function(channel, *arguments)).result()
