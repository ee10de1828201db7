"""A second method on another thread, beside the first.

Its news is taken in order, at fixed points of counted work, so that the outcome does not depend on the clock.
"""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from threading import Thread

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.protocol import Solver
from pyomo_decomp.core.clock import GLANCE, Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.search.tree import Tree

PHASE = "whole"
#: The effort between two reports of the backend, for each nonzero: for its first so many, at the root, and later.
ROOT_REPORTS, ROOT_EFFORT, NODE_EFFORT = 100, 1e-5, 5e-7
#: However small the model, no report comes for less.
LEAST_EFFORT = 0.025
#: A tree of ours runs alone for this effort, and this much more for each nonzero.
HEAD_START, HEAD_START_A_NONZERO = 1.0, 1e-4


class Rival:
    """Its iterates' efforts count its work. Those that hold nothing new are only counted."""

    def __init__(
        self,
        method: Callable[[Clock], Iterates],
        clock: Clock,
        first_effort: float,
        is_threaded: bool = True,
        on_end: Callable[[int], None] = lambda _: None,
    ) -> None:
        """Without a thread it works only when it is asked for news. Its thread tells `on_end` its number of reports."""
        self._method, self._clock, self._own_clock = method, clock, Clock(within=clock)
        self._is_threaded, self._on_end = is_threaded, on_end
        self._steps: Iterates | None = None
        self._news: SimpleQueue[Iterate | BaseException] = SimpleQueue()
        #: Each report is expected to take the effort of the one before.
        self._reports, self._effort, self._next_effort = 0, 0.0, first_effort
        self._bound, self.has_ended, self.has_verdict = -math.inf, False, False

    @property
    def has_started(self) -> bool:
        return self._steps is not None

    def start(self) -> Iterates:
        if self._steps is None:
            self._steps = self._method(self._own_clock)
            if self._is_threaded:
                Thread(target=self._run, args=(self._steps,), name="decomp", daemon=True).start()
        return self._steps

    def close(self) -> None:
        """It does not wait: HiGHS looks for an interruption only between its heuristics."""
        self._own_clock.stop()
        if self._steps is not None and not self._is_threaded:
            self._steps.close()

    def news(self, effort: float = math.inf, reports: float = math.inf) -> Iterates:
        """Its points, bounds and verdict up to that effort, or that report, for which it may have to wait."""
        self.start()
        while not self.has_ended and self._reports < reports and self._effort + self._next_effort <= effort:
            try:
                with self._clock.charge("direct"):
                    report = self._next_report()
            except (StopIteration, SubsolverError, Halt) as end:
                if isinstance(end, Halt) and end.status is not Status.UNKNOWN:
                    self.has_verdict = end.status in (Status.INFEASIBLE, Status.UNBOUNDED)
                    raise
                self.has_ended = True
                return
            self._reports, self._effort = self._reports + 1, self._effort + report.effort
            self._next_effort = report.effort
            if report.point is not None or report.duals is not None or report.proven_bound > self._bound:
                self._bound = max(self._bound, report.proven_bound)
                yield replace(report, proven_bound=self._bound, effort=0.0)

    def leftovers(self) -> Iterate:
        """At the time limit: the best that it has reported since."""
        point, bound = None, self._bound
        while not self._news.empty():
            if isinstance(report := self._news.get(), Iterate):
                point, bound = point if report.point is None else report.point, max(bound, report.proven_bound)
        return Iterate(PHASE, point, proven_bound=bound)

    def _next_report(self) -> Iterate:
        while self._is_threaded:
            self._clock.check()
            with suppress(Empty):
                if isinstance(report := self._news.get(timeout=GLANCE), Iterate):
                    return report
                raise report
        return next(self.start())

    def _run(self, steps: Iterates) -> None:
        count = 0
        try:
            with closing(steps):
                while True:
                    self._own_clock.check()
                    self._news.put(next(steps))
                    count += 1
        except Exception as end:
            self._news.put(end)
        finally:
            self._on_end(count)


def beside(steps: Iterates, rival: Rival, head_start: float, effort: Callable[[], float] | None = None) -> Iterates:
    """The steps; and once they have had their head start, the rival's news. By default their own efforts count."""
    spent, start = 0.0, None if head_start > 0 else head_start
    try:
        with closing(steps):
            for step in steps:
                yield step
                spent = spent + step.effort if effort is None else effort()
                if start is None and spent >= head_start:
                    start = spent
                if start is not None:
                    yield from rival.news(spent - start)
    except Halt as halt:
        if rival.has_started and halt.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            yield rival.leftovers()
        raise


def whole_search(
    problem: Problem,
    settings: Settings,
    clock: Clock,
    known: Callable[[], Vector | None],
    on_end: Callable[[int], None] = lambda _: None,
) -> Rival:
    """The backend's own search of a MILP, from the point that is `known` when it starts."""
    first_effort = ROOT_EFFORT * problem.matrix.nnz
    return Rival(lambda own: _searched(problem, settings, own, known()), clock, first_effort, on_end=on_end)


def open_as_asked(problem: Problem, settings: Settings, backend: Backend) -> Solver:
    """The whole problem, with the user's seed and gaps."""
    return backend.open(
        problem,
        seed=settings.seed % 2**31,
        rel_gap=settings.relative_gap(bool(problem.integer.any())),
        abs_gap=settings.abs_gap / abs(problem.objective_unit),
    )


def _searched(problem: Problem, settings: Settings, clock: Clock, known: Vector | None) -> Iterates:
    """It gives no verdict. The other search comes to its own."""
    solver = open_as_asked(problem, settings, Backend(clock, settings.backend, settings.highs_options))
    if known is not None:
        solver.suggest(known)
    with closing(solver.search(settings.threads, with_bounds=True)) as reports:
        for count, (point, bound) in enumerate(reports):
            effort = max(LEAST_EFFORT, problem.matrix.nnz * (ROOT_EFFORT if count < ROOT_REPORTS else NODE_EFFORT))
            yield Iterate(PHASE, point, proven_bound=bound, effort=effort)
    if solver.status is Status.OPTIMAL:
        yield Iterate(PHASE, solver.answer().point, proven_bound=solver.tree_bound)


def beside_tree(
    steps: Iterates, tree: Tree, effort: Callable[[], float], problem: Problem, settings: Settings, clock: Clock
) -> Iterates:
    """A whole search beside the tree, which takes its points."""
    head_start = HEAD_START + HEAD_START_A_NONZERO * problem.matrix.nnz
    with (
        closing(whole_search(problem, settings, clock, lambda: tree.point)) as whole,
        closing(beside(steps, whole, head_start, effort)) as iterates,
    ):
        for iterate in iterates:
            if iterate.phase == PHASE and iterate.point is not None:
                tree.offer(iterate.point)
            yield iterate
