"""One integer block that no kernel takes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_decomp.backends.convex import Subsolvers
from pyomo_decomp.backends.leaks import branch_on_leaks
from pyomo_decomp.backends.milp_search import exact_optimum, is_large
from pyomo_decomp.backends.protocol import Options
from pyomo_decomp.backends.rays import steepest_ray
from pyomo_decomp.core.certificate import is_feasible, within_bounds
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Problem, Vector, inner
from pyomo_decomp.core.solution import Status

EXACT_SEARCH = Options(rel_gap=1e-9, abs_gap=1e-9, integer_tolerance=1e-8, is_small=True, keeps_points=True)
#: So many warm LPs take as long as HiGHS takes to set up a search. After so many failures in a row, none are tried.
FEW_NODES, MOST_FAILURES = 40, 4
#: A search gives at most so many of its points.
MOST_POINTS = 4
#: A full search is slow from so many pivots on, and searches that stop early then pay.
SLOW_PIVOTS = 3000


@dataclass(frozen=True, eq=False)
class Outcome:
    #: The best first.
    points: list[Vector]
    #: On the cost, proven. It is infinite if the block has no point.
    bound: float
    ray: Vector | None = None
    is_slow: bool = False


class GeneralBlock:
    """Its warm LP goes first: that settles whether there is a ray, and a few branches often settle the rest."""

    def __init__(self, problem: Problem, subsolvers: Subsolvers) -> None:
        self._problem = problem
        self._subsolvers = subsolvers
        self._columns = np.arange(problem.column_count, dtype=np.int32)
        self._relaxed = subsolvers.backend.open(problem.relaxed(), presolve=False, dual_tolerance=1e-9)
        #: Rounding a column with a large entry moves its row by more.
        self._leverage = np.maximum(1.0, 1e-3 * problem.magnitudes.sum(axis=0)[problem.integer])
        self._failures = 0
        self._last: tuple[bytes, Outcome] | None = None

    def solve(self, cost: Vector, lower: Vector, upper: Vector, floor: float, briefly: bool) -> Outcome:
        """`floor` is a bound that is known. `briefly`, it stops after a few branches."""
        request = np.array([cost, lower, upper]).tobytes()
        if self._last is not None and self._last[0] == request:
            return self._last[1]
        outcome = self._solve(replace(self._problem, cost=cost, lower=lower, upper=upper), floor, briefly)
        self._last = None if briefly else (request, outcome)
        return outcome

    def _solve(self, problem: Problem, floor: float, briefly: bool) -> Outcome:
        relaxed, cost = self._relaxed, problem.cost
        relaxed.set_costs(self._columns, cost)
        relaxed.set_bounds(self._columns, problem.lower, problem.upper)
        status = Status.INFEASIBLE if (problem.lower > problem.upper).any() else relaxed.solve()
        if status is Status.INFEASIBLE:
            return Outcome([], math.inf)
        if status is Status.UNBOUNDED:
            found = self._search(problem.without_objective())
            ray = steepest_ray(problem, self._subsolvers.backend)
            return Outcome(found.points[:1], -math.inf, ray) if found.points else found
        if self._subsolvers.named is not None:
            return self._search(problem)
        nodes = FEW_NODES if briefly or self._failures < MOST_FAILURES else 1
        points, is_proven = self._search_briefly(problem, floor, nodes)
        if is_proven or briefly:
            least = inner(cost, points[0]) if points else math.inf
            return Outcome(points[:MOST_POINTS], least if is_proven else floor)
        self._failures += 1
        found = self._search(problem)
        return replace(found, points=(found.points and found.points + points)[:MOST_POINTS])

    def _search_briefly(self, problem: Problem, floor: float, most_nodes: int) -> tuple[list[Vector], bool]:
        """Depth first from the LP that has just been solved: its points, and whether the first is the best of all."""
        relaxed, integers = self._relaxed, self._columns[problem.integer]
        points, least, status = list[Vector](), math.inf, Status.OPTIMAL
        lower, upper, waiting = problem.lower[integers], problem.upper[integers], []
        for nodes in range(most_nodes):
            if status is Status.OPTIMAL and relaxed.objective < least - 1e-12 * abs(relaxed.objective):
                point = relaxed.answer().point
                values = point[integers].clip(lower, upper)
                distances = np.abs(values - np.round(values))
                if (distances * self._leverage).max(initial=0.0) <= 1e-10:
                    point[integers] = np.round(values)
                    points, least = [point, *points], inner(problem.cost, point)
                else:
                    column, raised, lowered = (
                        int((distances * self._leverage * (lower < upper)).argmax()),
                        lower.copy(),
                        upper.copy(),
                    )
                    raised[column], lowered[column] = math.ceil(values[column]), math.floor(values[column])
                    halves = [(lower, lowered), (raised, upper)]
                    waiting += halves if values[column] % 1 > 0.5 else halves[::-1]
            elif status not in (Status.OPTIMAL, Status.INFEASIBLE):
                break
            if not waiting or least <= floor:
                self._failures *= not nodes
                return points, True
            lower, upper = waiting.pop()
            relaxed.set_bounds(integers, lower, upper)
            status = Status.INFEASIBLE if (lower > upper).any() else relaxed.run()
        return points, False

    def _search(self, problem: Problem) -> Outcome:
        subsolvers = self._subsolvers
        answer = None if subsolvers.named is None else subsolvers.external.solve(problem, subsolvers.clock)
        if answer is not None:
            point = within_bounds(problem, answer.point)
            return Outcome([point], min(answer.objective, inner(problem.cost, point)))
        points, least, bound, pivots = list[Vector](), math.inf, -math.inf, list[int]()

        def is_settled(bound: float) -> bool:
            return least - bound <= 1e-8 * (1 + abs(least)) < math.inf

        def take(found: Vector | None) -> None:
            nonlocal least
            if found is not None:
                point = within_bounds(problem, found)
                if is_feasible(problem, point) and problem.objective(point) < least:
                    points.insert(0, point)
                    least = problem.objective(point)

        def optimum(part: Problem) -> tuple[Vector | None, float]:
            if is_large(part):
                pivots.append(SLOW_PIVOTS)
                return exact_optimum(part, subsolvers.backend, EXACT_SEARCH)
            solver = subsolvers.backend.open(part, **EXACT_SEARCH)
            best = solver.integer_optimum()
            pivots.append(solver.pivots)
            for found in solver.earlier_points()[1 - MOST_POINTS :]:
                take(found)
            return best

        for found, bound in branch_on_leaks(problem, optimum, is_settled):  # noqa: B007
            take(found)
        if not points and bound == math.inf:
            return Outcome([], math.inf)
        if not points or subsolvers.named is not None:
            name = subsolvers.backend.kind.NAME if subsolvers.named is None else subsolvers.external.name
            raise SubsolverError(f"{name} found no optimum of an integer block that has one")
        return Outcome(points, min(bound, least), is_slow=sum(pivots) >= SLOW_PIVOTS)
