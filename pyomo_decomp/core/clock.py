"""The time that a solve has taken, where it went, and what is left, which is nothing once it has been stopped."""

import math
import signal
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

from pyomo_decomp.core.solution import Halt, Status

#: Seconds between looks at the clock while waiting, and for which work may go on once time is up.
GLANCE, GRACE = 0.05, 0.6

Result = TypeVar("Result")


class Clock:
    def __init__(self, limit: float | None = None, within: "Clock | None" = None) -> None:
        """Time is also up when it is on the clock `within`."""
        self._start = perf_counter()
        self._limit = math.inf if limit is None else limit
        self._within = within
        self.is_stopped = False
        self.timing: dict[str, float] = defaultdict(float)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    @property
    def remaining(self) -> float:
        own = 0.0 if self.is_stopped else max(0.0, self._limit - self.elapsed)
        return own if self._within is None else min(own, self._within.remaining)

    @property
    def verdict(self) -> Status:
        """Why time is up."""
        return Status.INTERRUPTED if self.is_stopped else Status.TIME_LIMIT

    def stop(self) -> None:
        self.is_stopped = True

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
        """A second Ctrl-C raises `KeyboardInterrupt` as usual. A program's own handler is left in charge."""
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
        """Once time is up, call `hurry`. If they do not end soon after, halt and leave them to end by themselves."""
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
        """For a long call that never looks at the clock: make it on another thread, and wait for it as above."""
        pool = ThreadPoolExecutor(1, thread_name_prefix="decomp")
        running = pool.submit(work)
        try:
            self.wait_for([running], hurry)
        finally:
            pool.shutdown(wait=running.done())
        return running.result()

    def compiling(self, loop: Any, *arguments: Any) -> Any:
        """Call one of numba's loops. The first call may have to compile it, which never looks at the clock."""
        return loop(*arguments) if loop.signatures else self.in_background(lambda: loop(*arguments))
