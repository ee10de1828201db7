"""What the heuristics know of a model, and the subproblems that they solve."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_decomp.backends.milp_search import MilpSearch
from pyomo_decomp.backends.protocol import Options
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.effort import count, pricing_effort
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Status
from pyomo_decomp.heuristics.parameters import HeuristicParameters
from pyomo_decomp.presolve.restriction import Restricted
from pyomo_decomp.search.incumbent import Incumbent


@dataclass(frozen=True, eq=False)
class Searched:
    """The best point of a subproblem, whether its search ended within the limit, and the work that it took."""

    point: Vector | None
    is_solved: bool
    effort: float


class State:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        workers: Workers,
        parameters: HeuristicParameters,
        relaxed: Iterate | None,
        find_indices: Callable[[], list[Indices]] = list,
        blocks: Indices | None = None,
    ) -> None:
        """`relaxed` has the LP relaxation's values, duals and bound. `blocks` has the block of each column."""
        self.problem, self.settings, self.workers, self.parameters = problem, settings, workers, parameters
        self.blocks, self._find_indices = blocks, find_indices
        self.rng = np.random.default_rng(settings.seed)
        self.incumbent = Incumbent(problem, settings, workers.clock)
        self.bound = -math.inf if relaxed is None else relaxed.proven_bound
        self.relaxation = None if relaxed is None else relaxed.near
        duals = None if relaxed is None else relaxed.duals
        self.reduced_costs = problem.cost if duals is None else problem.cost - duals @ problem.matrix

    @cached_property
    def indices(self) -> list[Indices]:
        """For each of the model's commonest index sets, each column's position in it, or a negative number."""
        return [index for index in self._find_indices() if (index[self.problem.integer] >= 0).mean() >= 0.25]

    def best_point(self) -> Vector | None:
        """Return the better of these heuristics' own incumbent and the portfolio's."""
        if (known := self.workers.best_known()) is not None:
            self.offer(known)
        return self.incumbent.point

    def offer(self, point: Vector) -> bool:
        """Return whether the point is feasible and the best so far."""
        before = self.incumbent.point
        self.incumbent.offer(point)
        self.incumbent.review(math.inf, None)
        return self.incumbent.point is not before

    def search(
        self, subproblem: Problem, phase: str, effort: float, start: Vector | None = None, node_limit: int | None = None
    ) -> Generator[Iterate, None, Searched]:
        """Search the problem with some columns fixed, and yield each point that is the best so far."""
        spent = pricing_effort(subproblem.matrix.nnz)
        count(spent)
        rest = Restricted.of(subproblem)
        if not rest.is_feasible or not rest.problem.column_count:
            return Searched(rest.fixed_values if rest.is_feasible else None, True, spent)
        gap, seed = self.parameters.gap_share * self.settings.relative_gap(True), int(self.rng.integers(2**31))
        options = Options(rel_gap=gap, seed=seed)
        if node_limit is not None:
            options["node_limit"] = node_limit
        search = MilpSearch(rest.problem, options, None if start is None else start[rest.columns], effort_limit=effort)
        try:
            with closing(search.run(self.workers.backend, apart=True)) as reports:
                while True:
                    progress = next(reports)
                    count(progress.effort)
                    spent += progress.effort
                    if progress.point is not None and self.offer(rest.expanded(progress.point)):
                        yield Iterate(phase, self.incumbent.point)
        except StopIteration as end:
            point = None if end.value.point is None else rest.expanded(end.value.point)
            is_solved = end.value.status in (Status.OPTIMAL, Status.INFEASIBLE)
        except SubsolverError:
            return Searched(None, False, effort)
        if point is not None and self.offer(point):
            yield Iterate(phase, self.incumbent.point)
        return Searched(point, is_solved, spent)
