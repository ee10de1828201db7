"""The time that a solve has taken, where it went, and what is left."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from pyomo_decomp.core.solution import Halt, Status


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self._start = perf_counter()
        self._limit = math.inf if limit is None else limit
        self.timing: dict[str, float] = defaultdict(float)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return max(0.0, self._limit - self.elapsed)

    def check(self) -> None:
        if not self.remaining:
            raise Halt(Status.TIME_LIMIT)

    @contextmanager
    def charge(self, account: str) -> Iterator[None]:
        """Add the time spent inside to `timing[account]`."""
        start = perf_counter()
        try:
            yield
        finally:
            self.timing[account] += perf_counter() - start
