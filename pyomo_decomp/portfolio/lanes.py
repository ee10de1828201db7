"""A running member: its counted work, and the way in which the scheduler gets its next iterate."""

import math
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from threading import Event, Lock

from pyomo_decomp.core.clock import GLANCE, GRACE, Clock
from pyomo_decomp.core.effort import counting
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.core.threads import Task
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.shared import IncumbentLog

#: A member that counts its work as it goes reports it in pieces of this size, in microseconds.
PIECE = 50_000
#: However little a method counts, each of its iterates takes about this much work.
LEAST_EFFORT = 1e-3
_WORK = Iterate("work", effort=PIECE / 1e6)


@dataclass(eq=False)
class Account:
    """What the scheduler has taken from a member so far."""

    work: float = 0.0
    #: The work, with each piece divided by the member's share at that time, and added to its start.
    time: float = 0.0
    #: The work that its next report is expected to bring.
    expected: float = 0.0
    share: float = 1.0
    #: Its own best bound, and its work when it last improved the incumbent.
    bound: float = -math.inf
    work_at_last_point: float = 0.0
    #: How often it has improved the incumbent, and the portfolio's bound.
    points: int = 0
    bounds: int = 0
    has_started: bool = False
    #: Why it has ended, once it has.
    ending: str | None = None

    @property
    def due(self) -> float:
        """The scheduler takes the next report of the member for which this is least."""
        return self.time + self.expected / self.share


class Lane:
    """A member that runs on the scheduler's own thread, one iterate at a time."""

    def __init__(self, proposal: Proposal, clock: Clock, seat: Callable[[], Seat], is_metered: bool) -> None:
        """The work of a member that `is_metered` is what it passes to `count`, and not its iterates' efforts."""
        self.proposal, self.clock, self.account = proposal, clock, Account()
        self._seat, self._is_metered = seat, is_metered
        self._steps: Iterates | None = None

    def take(self, while_waiting: Callable[[], None]) -> Iterate:
        """Return the next iterate. Raise `StopIteration` at the member's end, or the error that has ended it."""
        if self._steps is None:
            self._steps = self.proposal.run(self._seat())
        if not self._is_metered:
            return next(self._steps)
        efforts = [LEAST_EFFORT]
        with counting(efforts.append):
            return replace(next(self._steps), effort=math.fsum(efforts))

    def close(self) -> None:
        if self._steps is not None:
            self._steps.close()


class ThreadedLane(Lane):
    """A member on a thread of its own. While it is `permitted`, it runs ahead and its iterates wait in a queue."""

    def __init__(
        self,
        proposal: Proposal,
        within: Clock,
        seated: Callable[["ThreadedLane"], AbstractContextManager[Iterates]],
        first_point: Vector | None,
        objective: Callable[[Vector], float],
    ) -> None:
        """`seated` gives the member its workers, on its own thread, and returns its iterates."""
        self.proposal, self.clock, self.account = proposal, Clock(within=within), Account()
        self._seated, self._is_metered = seated, proposal.role is not Role.FULL
        self.incumbents = IncumbentLog(first_point)
        #: The work that it has reported, whether or not the scheduler has taken it, in microseconds.
        self._reported = self._counted = 0
        #: The best objective and bound that it has reported, neither of which has been checked.
        self.objective, self.bound, self._objective_of = math.inf, -math.inf, objective
        self._queue: SimpleQueue[Iterate | BaseException] = SimpleQueue()
        self._permit, self._counting = Event(), Lock()
        self._task: Task[None] | None = None

    @property
    def reported(self) -> float:
        return self._reported / 1e6

    @property
    def has_finished(self) -> bool:
        return self._task is not None and self._task.done()

    @property
    def has_news(self) -> bool:
        return not self._queue.empty()

    def permit(self, may_run: bool) -> None:
        if not may_run:
            self._permit.clear()
        elif not self._permit.is_set():
            self._permit.set()
            self._task = self._task or Task(self._run, daemon=True)

    def take(self, while_waiting: Callable[[], None]) -> Iterate:
        while True:
            while_waiting()
            with suppress(Empty):
                if isinstance(news := self._queue.get(timeout=GLANCE), Iterate):
                    return news
                raise news

    def leftovers(self) -> list[Iterate]:
        """Return the iterates with a point, duals or a bound that the scheduler has not taken."""
        queued = [self._queue.get() for _ in range(self._queue.qsize())]
        return [news for news in queued if isinstance(news, Iterate) and news is not _WORK]

    def close(self) -> None:
        self.clock.stop()
        self._permit.set()

    def join(self) -> None:
        """Wait briefly for the thread, once its clock has run out."""
        self._permit.set()
        if self._task is not None and not wait([self._task], GRACE + 2 * GLANCE).not_done:
            self._task.join()

    def _run(self) -> None:
        try:
            with self.clock.running(), counting(self._count), self._seated(self) as steps, closing(steps):
                while True:
                    self._pause()
                    iterate = next(steps)
                    if self._is_metered:
                        self._count(LEAST_EFFORT)
                        iterate = replace(iterate, effort=0.0)
                    self._reported += round(1e6 * iterate.effort)
                    self._queue.put(iterate)
                    self.bound = max(self.bound, iterate.proven_bound)
                    if iterate.point is not None:
                        self.objective = min(self.objective, self._objective_of(iterate.point))
                    if self.clock.was_stopped:
                        self.clock.check()
        except BaseException as end:
            self._queue.put(end)

    def _count(self, effort: float) -> None:
        """Integers add up to the same total in any order, so the pieces do not depend on the threads that count."""
        if not self._is_metered:
            return
        with self._counting:
            self._counted += round(1e6 * effort)
            while self._counted - self._reported >= PIECE:
                self._reported += PIECE
                self._queue.put(_WORK)
        self._pause()

    def _pause(self) -> None:
        while not self._permit.is_set() and self.clock.remaining:
            self._permit.wait(GLANCE)


def is_only_work(iterate: Iterate) -> bool:
    return iterate is _WORK
