"""Commitment models: a good schedule early, from the little that the LP relaxation leaves undecided.

Their relaxations are tight, so that bound often does, and the backend would spend its time on finding a point.
The first search is Berthold's RENS (2014), and the wider ones add variables by reduced cost, as a kernel search does.
"""

from collections.abc import Generator
from contextlib import closing, suppress

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.integrality import fractions_of
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.search.beside import whole_search
from pyomo_decomp.search.tree import Tree
from pyomo_decomp.strategies.relaxation import UNDECIDED, solve_relaxation

PHASE = "fixing"
#: The rest is solved with so many nodes, to this share of the gap.
MOST_NODES, GAP_SHARE = 50, 0.3
#: Unless this share of the integers is fixed, the rest is no easier than the whole.
LEAST_FIXED = 0.6
#: The wider searches also free the integers whose reduced costs are below these shares of the gap.
WIDER_SHARES = (0.03, 0.1)
#: By so many reports, the whole search has solved its own relaxation and tried a few rounds of cuts.
FIRST_REPORTS = 10


class _Neighbourhoods:
    """Searches among the points that agree with the relaxation wherever it has made up its mind."""

    def __init__(self, problem: Problem, settings: Settings, relaxed: Iterate, known: Vector | None) -> None:
        assert relaxed.near is not None and relaxed.duals is not None
        self._problem, self._settings, self.best = problem, settings, known
        self._values, self._bound = relaxed.near, relaxed.proven_bound
        self._reduced_costs = np.abs(problem.cost - relaxed.duals @ problem.matrix)
        self._searched = -1

    def search(self, share: float, backend: Backend) -> Iterates:
        problem, settings = self._problem, self._settings
        gap = settings.gap_at(self._bound, problem)
        is_fixed = problem.integer & (fractions_of(self._values) <= UNDECIDED) & (self._reduced_costs >= share * gap)
        if is_fixed.sum() < LEAST_FIXED * problem.integer.sum() or is_fixed.sum() == self._searched:
            return
        self._searched = int(is_fixed.sum())
        decided = np.round(self._values[is_fixed])
        solver = backend.open(
            problem.with_bounds(is_fixed, decided, decided),
            rel_gap=GAP_SHARE * settings.relative_gap(True),
            node_limit=MOST_NODES,
            seed=settings.seed % 2**31,
        )
        if self.best is not None and share:
            solver.suggest(self.best)
        with closing(solver.search(1)) as points:
            for point, _ in points:
                yield self._found(point)
        if solver.has_feasible_point:
            yield self._found(solver.answer().point)

    def widen(self, backend: Backend) -> Iterates:
        """Until a point is within the gap of the relaxation's bound."""
        problem = self._problem
        for share in WIDER_SHARES:
            with closing(self.search(share, backend)) as iterates:
                for iterate in iterates:
                    yield iterate
                    assert self.best is not None
                    if problem.objective(self.best) - self._bound < 0.99 * self._settings.gap_at(self._bound, problem):
                        return

    def _found(self, point: Vector) -> Iterate:
        if self.best is None or self._problem.objective(point) < self._problem.objective(self.best):
            self.best = point
        return Iterate(PHASE, point)


def commit(problem: Problem, settings: Settings, workers: Workers, known: Vector | None) -> Iterates:
    """It ends without a verdict if the relaxation has no optimum."""
    if (relaxed := solve_relaxation(problem, workers)) is None:
        return
    yield Iterate(relaxed.phase, proven_bound=relaxed.proven_bound)
    neighbourhoods = _Neighbourhoods(problem, settings, relaxed, known)
    with suppress(SubsolverError), workers.clock.charge("heuristics"):
        yield from neighbourhoods.search(0.0, workers.backend)
    yield from _beside_whole_search(neighbourhoods, problem, settings, workers.clock)


def first_schedule(
    problem: Problem, settings: Settings, workers: Workers, tree: Tree
) -> Generator[Iterate, None, Vector | None]:
    """For branch-and-price: the units that the relaxation's prices decide are fixed. Return those prices, if any."""
    with suppress(Halt, SubsolverError):
        if (relaxed := solve_relaxation(problem, workers)) is not None:
            yield Iterate(relaxed.phase, proven_bound=relaxed.proven_bound)
            with workers.clock.charge("heuristics"):
                for iterate in _Neighbourhoods(problem, settings, relaxed, None).search(0.0, workers.backend):
                    assert iterate.point is not None
                    tree.offer(iterate.point)
                    yield iterate
            return relaxed.duals
    return None


def _beside_whole_search(
    neighbourhoods: _Neighbourhoods, problem: Problem, settings: Settings, clock: Clock
) -> Iterates:
    """Its first reports count first, so that if it ends with them, it never waits."""
    found, own_clock = list[Iterate](), Clock(within=clock)

    def on_end(reports: int) -> None:
        if reports < FIRST_REPORTS:
            own_clock.stop()

    with closing(whole_search(problem, settings, clock, lambda: neighbourhoods.best, on_end)) as whole:
        whole.start()
        with suppress(Halt, SubsolverError), clock.charge("heuristics"):
            for iterate in neighbourhoods.widen(Backend(own_clock, settings.backend, settings.highs_options)):
                found.append(iterate)
        try:
            yield from whole.news(reports=FIRST_REPORTS)
            if not whole.has_ended:
                yield from found
                yield from whole.news()
        except Halt:
            yield _best_of(problem, [whole.leftovers(), *found])
            raise


def _best_of(problem: Problem, iterates: list[Iterate]) -> Iterate:
    """As one, since the driver takes no second once time is up."""
    points = [iterate.point for iterate in iterates if iterate.point is not None]
    bound = max(iterate.proven_bound for iterate in iterates)
    return Iterate(PHASE, min(points, key=problem.objective, default=None), proven_bound=bound)
