"""A backend's branch-and-cut search of a MILP, which reports its points, its bound and its counted work as it goes."""

import math
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Unpack

from pyomo_decomp.backends.catalogue import BACKENDS, Backend
from pyomo_decomp.backends.highs_options import HighsOptions, for_every_run
from pyomo_decomp.backends.protocol import Listener, Options
from pyomo_decomp.core import subprocesses
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import INNER_SEARCH_SHARE, SearchEffort, count
from pyomo_decomp.core.iterate import outcome_of
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.solution import Status

#: From this many nonzeros in columns that are not fixed, HiGHS may ignore an interruption for seconds.
LARGE_SEARCH = 10_000
#: A search that has found no new point reports when it has done this much more work.
REPORT_EFFORT = 0.05
#: A search asks for a better point after this much work, and again whenever its work has grown by the factor.
FIRST_QUESTION, QUESTION_GROWTH = 2.0, 1.25


@dataclass(frozen=True, eq=False)
class Progress:
    """A better point, if there is one, the present bound, and the work done since the last report."""

    point: Vector | None
    bound: float
    effort: float
    wants_point: bool = False


@dataclass(frozen=True, eq=False)
class Ending:
    status: Status
    point: Vector | None
    bound: float
    #: Whether a limit on work among the user's options for HiGHS ended the search.
    has_met_users_limit: bool


@dataclass(frozen=True, eq=False)
class MilpSearch:
    problem: Problem
    options: Options = field(default_factory=Options)
    #: A feasible point to start with.
    start: Vector | None = None
    threads: int | None = 1
    #: The search ends after this much counted work.
    effort_limit: float = math.inf
    #: The user's options for HiGHS. By default, only those apply that concern every run.
    tuning: HighsOptions | None = None
    #: Whether the search pauses at each report until the next one is asked for.
    pauses: bool = True

    def run(
        self, backend: Backend, apart: bool | None = None, best_known: Callable[[], Vector | None] | None = None
    ) -> Generator[Progress, None, Ending]:
        """Yield the reports, and return the ending. Closing the generator stops the search.

        HiGHS may not look for an interruption for seconds, so a search that runs `apart` has a process of its own,
        which can be ended. By default large problems do. The search takes the point that is `best_known` at fixed
        points of its counted work.
        """
        apart = (is_large(self.problem) if apart is None else apart) and backend.kind.MAY_RUN_APART
        tuning = list(for_every_run(backend.highs_options) if self.tuning is None else self.tuning)
        deadline = time.time() + backend.clock.remaining
        arguments = self, backend.name, tuning, deadline, best_known is not None
        with closing(subprocesses.conversation(_search, arguments, backend.clock, apart)) as talk:
            reply = None
            while True:
                try:
                    progress: Progress = talk.send(reply)
                except StopIteration as end:
                    return end.value
                yield progress
                reply = best_known() if progress.wants_point and best_known is not None else None

    def points(self, backend: Backend, apart: bool | None = None) -> Generator[Vector, None, Ending]:
        """Yield only the better points, and pass the work to `count`."""
        with closing(self.run(backend, apart)) as reports:
            while True:
                try:
                    progress = next(reports)
                except StopIteration as end:
                    ending: Ending = end.value
                    break
                count(INNER_SEARCH_SHARE * progress.effort)
                if progress.point is not None:
                    yield progress.point
        # Presolve may have found the last point, which is then not reported on the way.
        if ending.point is not None:
            yield ending.point
        return ending


def is_large(problem: Problem) -> bool:
    """Return whether a search of the problem needs a process of its own to be stopped promptly."""
    if problem.matrix.nnz < LARGE_SEARCH:
        return False
    return bool((problem.lower < problem.upper)[problem.matrix.indices].sum() >= LARGE_SEARCH)


def best_point(problem: Problem, backend: Backend, **options: Unpack[Options]) -> Vector | None:
    """Search within the limits of the options, and return the best point if there is one below their cutoff."""
    if is_large(problem):
        point = outcome_of(MilpSearch(problem, options).points(backend)).point
    else:
        solver = backend.open(problem, **options)
        solver.run()
        point = solver.answer().point if solver.has_feasible_point else None
    return point if point is not None and problem.objective(point) < options.get("cutoff", math.inf) else None


def exact_optimum(problem: Problem, backend: Backend, options: Options) -> tuple[Vector | None, float]:
    """Solve a MILP that is not unbounded. Return its point and bound, or `None` and infinity if it is infeasible."""
    if is_large(problem):
        ending: Ending = outcome_of(MilpSearch(problem, options).points(backend))
        if ending.status is Status.OPTIMAL:
            return ending.point, ending.bound
        backend.clock.check()
    # A solver of our own process tries other settings before it gives any other verdict.
    return backend.open(problem, **options).integer_optimum()


def _search(
    channel: subprocesses.Channel, search: MilpSearch, backend: str, tuning: Any, deadline: float, asks: bool
) -> Ending:
    solver = BACKENDS[backend](search.problem, Clock(deadline - time.time()), **search.options)
    solver.tune(tuning)
    if search.start is not None:
        solver.suggest(search.start)
    reporter = _Reporter(channel, search, asks)
    solver.search(search.threads, reporter)
    reporter.report(None, solver.tree_bound, may_ask=False)
    status = Status.ITERATION_LIMIT if reporter.is_spent and solver.status is Status.TIME_LIMIT else solver.status
    point = solver.answer().point if solver.has_feasible_point else None
    return Ending(status, point, solver.tree_bound, solver.has_met_users_limit)


class _Reporter(Listener):
    """A listener that turns the solver's callbacks into reports, and counts their work."""

    def __init__(self, channel: subprocesses.Channel, search: MilpSearch, asks: bool) -> None:
        self._channel, self._search = channel, search
        self._efforts = SearchEffort(search.problem.matrix.nnz)
        self._total = self._reported = 0.0
        self._next_question = FIRST_QUESTION if asks else math.inf
        self._objective, self._bound, self._offer = math.inf, -math.inf, None

    @property
    def is_spent(self) -> bool:
        return self._total >= self._search.effort_limit

    def found(self, point: Vector, bound: float) -> None:
        self._objective = self._search.problem.objective(point)
        self._total += self._efforts.of_point()
        self.report(point, bound)

    def must_stop(self, bound: float, nodes: int) -> bool:
        self._total += self._efforts.of_callback(bound, nodes)
        if self._total - self._reported >= REPORT_EFFORT:
            self.report(None, bound)
        return self.is_spent or self._channel.is_closed

    def offer(self) -> Vector | None:
        offer, self._offer = self._offer, None
        return offer

    def report(self, point: Vector | None, bound: float, may_ask: bool = True) -> None:
        # The solver's last word on the bound is judged by its status, so it is not reported here.
        self._bound = bound if may_ask else self._bound
        if wants_point := may_ask and self._total >= self._next_question:
            self._next_question = QUESTION_GROWTH * self._total
        progress = Progress(point, self._bound, self._total - self._reported, wants_point)
        self._reported = self._total
        reply = self._channel.tell(progress, awaits_reply=wants_point or self._search.pauses)
        if reply is not None and (objective := self._search.problem.objective(reply)) < self._objective:
            self._offer, self._objective = reply, objective
