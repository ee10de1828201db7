"""The incumbent as the members on other threads see it."""

from bisect import bisect_left
from collections.abc import Callable
from threading import Condition

from pyomo_decomp.core.clock import GLANCE, Clock
from pyomo_decomp.core.problem import Vector


class IncumbentLog:
    """The incumbent at each point of some count of work.

    A member that runs ahead of the scheduler asks for the incumbent as it was at an earlier count, and waits until the
    scheduler has come that far. So what the member learns does not depend on the speed of the threads.
    """

    def __init__(self, first: Vector | None) -> None:
        self._changed = Condition()
        #: The count up to which each point was the incumbent. The last count is the present one.
        self._counts, self._points = [0.0], [first]
        self.has_shown_point = False

    def advance(self, count: float, point: Vector | None) -> None:
        with self._changed:
            if point is self._points[-1]:
                self._counts[-1] = count
            else:
                self._counts.append(count)
                self._points.append(point)
            self._changed.notify_all()

    def at(self, count: float, clock: Clock, may_wait: Callable[[], bool]) -> Vector | None:
        """Return the incumbent of the first moment at which the count had been reached. An earlier count than the last
        one gives the same point again.
        """
        with self._changed:
            while self._counts[-1] < count and clock.remaining and may_wait():
                self._changed.wait(GLANCE)
            place = min(bisect_left(self._counts, count), len(self._counts) - 1)
            del self._counts[:place], self._points[:place]
            self.has_shown_point = self._points[0] is not None
            return self._points[0]
