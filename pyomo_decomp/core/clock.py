"""The clock of a solve: the time that it has taken and has left, and the means by which its work is stopped."""

import math
import signal
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from pyomo_decomp.core.problem import Mask
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.core.threads import Task

#: A thread that waits looks at the clock at this interval, in seconds.
GLANCE = 0.05
#: Once time is up, a solve waits this many seconds for work on other threads to end.
GRACE = 0.6

Result = TypeVar("Result")
_running: ContextVar[tuple["Clock", Mask]] = ContextVar("clock")


class Clock:
    def __init__(self, limit: float | None = None, within: "Clock | None" = None) -> None:
        """The `limit` is in seconds. Time is also up once it is up on the clock `within`."""
        self._start = perf_counter()
        self._limit = math.inf if limit is None else limit
        self._within = within
        self.is_stopped = False
        self.timing: dict[str, float] = defaultdict(float)
        self._stop_flags: dict[int, Mask] = {}
        #: This is called on the thread that is about to wait for a loop to be compiled.
        self.on_compiling: Callable[[], None] = lambda: None

    @staticmethod
    def current() -> "Clock":
        """Return the clock that is `running` for this thread, or else one without a limit."""
        running = _running.get(None)
        return Clock() if running is None else running[0]

    @contextmanager
    def running(self) -> Iterator[None]:
        """Make this the `current` clock, which compilation and the loops called through `stoppable` obey."""
        flag, clocks = np.zeros(1, dtype=bool), list(self._lineage())
        for clock in clocks:
            clock._stop_flags[id(flag)] = flag
        alarm = threading.Timer(min(self.remaining, threading.TIMEOUT_MAX), flag.fill, (True,))
        if self.remaining < math.inf:
            alarm.daemon = True
            alarm.start()
        token = _running.set((self, flag))
        try:
            yield
        finally:
            _running.reset(token)
            alarm.cancel()
            flag.fill(True)
            for clock in clocks:
                del clock._stop_flags[id(flag)]

    def _lineage(self) -> Iterator["Clock"]:
        yield self
        if self._within is not None:
            yield from self._within._lineage()

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    @property
    def remaining(self) -> float:
        own = 0.0 if self.is_stopped else max(0.0, self._limit - self.elapsed)
        return own if self._within is None else min(own, self._within.remaining)

    @property
    def was_stopped(self) -> bool:
        """Whether `stop` has been called on this clock or on one that it is within."""
        return any(clock.is_stopped for clock in self._lineage())

    @property
    def verdict(self) -> Status:
        """The status of a solve whose time is up."""
        return Status.INTERRUPTED if self.is_stopped else Status.TIME_LIMIT

    def stop(self) -> None:
        self.is_stopped = True
        for flag in list(self._stop_flags.values()):
            flag.fill(True)

    def check(self) -> None:
        if not self.remaining:
            raise Halt(self.verdict)

    @contextmanager
    def charge(self, account: str) -> Iterator[None]:
        """Add the time spent inside to `timing[account]`."""
        start = perf_counter()
        try:
            yield
        finally:
            self.timing[account] += perf_counter() - start

    @contextmanager
    def stopped_by_ctrl_c(self) -> Iterator[None]:
        """Let Ctrl-C stop the clock, unless the program has its own handler. A second one raises as usual."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            self.stop()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def wait_for(self, futures: Collection["Future[Any]"], hurry: Callable[[], None] = lambda: None) -> None:
        """Wait for the futures. Once time is up, call `hurry`, and raise `Halt` if they do not end within `GRACE`."""
        try:
            while self.remaining:
                if not wait(futures, GLANCE).not_done:
                    return
        except KeyboardInterrupt:
            self.stop()
            hurry()
            raise
        hurry()
        if wait(futures, GRACE).not_done:
            raise Halt(self.verdict)

    def in_background(self, work: Callable[[], Result], hurry: Callable[[], None] = lambda: None) -> Result:
        """Make a long call that never looks at the clock on another thread, and `wait_for` its result."""
        running = Task(work)
        self.wait_for([running], hurry)
        running.join()
        return running.result()


def stoppable(loop: Callable[..., Result], *arguments: Any) -> Result:
    """Call a compiled loop whose last parameter is a stop flag, which is set when the current clock's time is up.

    The loop must return soon after `stop[0]` has become true. Its results are then incomplete, so this raises `Halt`.
    """
    clock, flag = _running.get(None) or (None, np.zeros(1, dtype=bool))
    result = loop(*arguments, flag)
    if clock is not None and flag[0]:
        raise Halt(clock.verdict)
    return result
