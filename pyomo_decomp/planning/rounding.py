"""Turn an LP solution of a planning model into an integral one, by diving."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_decomp.backends.protocol import Solver
from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.core.solution import Status

#: An LP that is to keep some columns as high as it can earns this many times the largest cost for each unit of them.
REWARD = 1000
#: The dive that only rounds up is abandoned after so many infeasible steps.
MOST_FAILURES = 30
#: A probing dive rounds a fraction up without probing if it is at least this.
NEARLY_ONE = 0.8
#: It tries the way up first from this fraction on, and skips the other way if the first costs less than this share of
#: what a wrong way has cost on average.
LIKELY_UP, SMALL_RISE = 0.35, 0.25


class Dive:
    """An LP whose bounds are tightened step by step. A step that makes it infeasible is taken back."""

    def __init__(self, solver: Solver, problem: Problem, paths: Indices | None = None) -> None:
        """`paths` has the machine of each column that is a changeover, and -1 for any other."""
        self._paths = np.full(problem.column_count, -1) if paths is None else paths
        self.solver, self.lower, self.upper = solver, problem.lower.copy(), problem.upper.copy()
        self.point, self.cost, self._problem = np.empty(0), problem.cost, problem
        #: The number of steps that were taken back.
        self.failures = 0

    def solve(self) -> bool:
        if is_solved := self.solver.solve() is Status.OPTIMAL:
            self.point = self.solver.answer().point
        return is_solved

    def tighten(self, columns: Indices, lower: Vector, upper: Vector) -> bool:
        if (lower > upper).any():
            return False
        self.solver.set_bounds(columns, lower, upper)
        if not self.solve():
            self.solver.set_bounds(columns, self.lower[columns], self.upper[columns])
            self.failures += 1
            return False
        self.lower[columns], self.upper[columns] = lower, upper
        return True

    def round_up(self, columns: Indices) -> bool:
        return self.tighten(columns, np.ceil(self.point[columns]), self.upper[columns])

    def round_down(self, columns: Indices) -> bool:
        return self.tighten(columns, self.lower[columns], np.floor(self.point[columns]))

    def fractional(self, columns: Indices) -> Mask:
        return np.asarray(np.abs(self.point[columns] - self.point[columns].round()) > INTEGRALITY)

    def round_most_up(self, columns: Indices) -> bool:
        """Round up as many of the columns as there is room for, and round some of the others down."""
        if (self._paths[columns] < 0).any():
            columns = columns[self._paths[columns] < 0]
        else:
            # A machine's changeovers exclude each other, so they wait for the set-ups and go one at a time.
            columns = columns[np.argsort(-self.point[columns], kind="stable")]
            columns = columns[np.unique(self._paths[columns], return_index=True)[1]]
        if self.round_up(columns):
            return True
        ceilings = np.ceil(self.point[columns])
        self.solver.set_bounds(columns, self.lower[columns], ceilings)
        with self._rewarding(columns):
            is_solved = self.solve()
        is_reached = self.point[columns] >= ceilings - INTEGRALITY
        lower = np.where(is_reached, ceilings, self.lower[columns])
        upper = np.where(is_reached, self.upper[columns], np.floor(self.point[columns] + INTEGRALITY))
        if is_solved and self.tighten(columns, lower, upper):
            return True
        if not (is_solved and self.tighten(columns, lower, self.upper[columns])):
            return False
        if not (rest := columns[self.fractional(columns)]).size or is_reached.any():
            return True
        while not self.round_down(rest):
            if len(rest) == 1:
                return self.round_up(rest) or self.make_room(rest)
            rest = rest[: len(rest) // 2]
        return True

    def settle(self, columns: Indices) -> bool:
        """Fix each column at one of the whole numbers around it, the higher if there is room."""
        floors, ceilings = np.floor(self.point[columns] + INTEGRALITY), np.ceil(self.point[columns] - INTEGRALITY)
        if (self._paths[columns] >= 0).any():
            floors, ceilings = self.lower[columns], self.upper[columns]
        elif self.tighten(columns, ceilings, ceilings):
            return True
        is_feasible = self.tighten(columns, floors, ceilings)
        while is_feasible and (rest := columns[self.fractional(columns)]).size:
            is_feasible = self.round_most_up(rest)
        return is_feasible and self.tighten(columns, *[self.point[columns].round()] * 2)

    def make_room(self, columns: Indices) -> bool:
        """Round columns that fit neither way, and take back as few of the earlier roundings as that needs.

        What is taken back cannot be rounded up again, so a dive does not cycle.
        """
        problem = self._problem
        raised = np.setdiff1d(np.flatnonzero(self.lower > problem.lower), columns)
        lower, upper = self.lower[raised], self.upper[raised]
        self.lower[raised], self.upper[raised] = problem.lower[raised], lower
        self.solver.set_bounds(raised, problem.lower[raised], lower)
        with self._rewarding(raised):
            # A column may have to fall by more than its fraction, as when its lot drops below the minimum.
            is_feasible = self.tighten(columns, problem.lower[columns], np.floor(self.point[columns]))
            is_feasible = is_feasible or self.round_up(columns)
            while is_feasible and (fallen := raised[self.fractional(raised)]).size:
                is_feasible = self.round_down(fallen) or self.round_down(fallen[:1]) or self.round_up(fallen[:1])
        kept = self.point[raised].round()
        return is_feasible and self.tighten(raised, kept, np.where(kept < lower, kept, upper))

    @contextmanager
    def _rewarding(self, columns: Indices) -> Iterator[None]:
        self.solver.set_costs(columns, np.full(len(columns), -REWARD * np.abs(self.cost).max(initial=1.0)))
        yield
        self.solver.set_costs(columns, self.cost[columns])


def rounded_by_period(dive: Dive, whole: Indices, periods: Indices) -> Vector | None:
    """Round the earliest fractions up, until there are none. Give up if the plant is too tight for that."""
    if not dive.solve():
        return None
    while (is_open := dive.fractional(whole)).any():
        if dive.failures > MOST_FAILURES or not dive.round_most_up(
            whole[is_open & (periods == periods[is_open].min())]
        ):
            return None
    return dive.point


def rounded_in_order(dive: Dive, whole: Indices, stages: Indices) -> Vector | None:
    """Fix the columns stage by stage, and never return to one.

    If each stage draws only on earlier ones, rounding down is always feasible as long as demand may be late.
    """
    is_feasible = dive.solve() and all(dive.settle(whole[stages == stage]) for stage in np.unique(stages))
    return dive.point if is_feasible else None


def rounded_by_probing(
    dive: Dive, whole: Indices, periods: Indices, weights: Vector, add_cuts: Callable[[Vector], bool]
) -> Vector | None:
    """Round the earliest fraction of the largest weight in the direction that costs less, until there are none.

    A column of weight zero is rounded up. `add_cuts` adds those that a point violates, and says whether there were any.
    Without new cuts the LP would hide the cost of each choice in other fractional set-ups.
    """
    rises: list[float] = []
    if not dive.solve():
        return None
    while (is_open := dive.fractional(whole)).any():
        is_next = is_open & (periods == periods[is_open].min())
        is_doubtful = is_next & (weights > 0) & (dive.point[whole] % 1 < NEARLY_ONE)
        if is_doubtful.any():
            is_rounded = _probe(dive, whole[[np.argmax(weights * is_doubtful)]], rises)
        else:
            is_rounded = dive.round_most_up(whole[is_next])
        if not is_rounded or dive.failures > len(whole) or (add_cuts(dive.point) and not dive.solve()):
            return None
    return dive.point


def _probe(dive: Dive, column: Indices, rises: list[float]) -> bool:
    """Round one column the cheaper way. `rises` collects what the dearer ways would have cost."""
    before, value = float(dive.cost @ dive.point), dive.point[column]
    sides = [(np.ceil(value), dive.upper[column]), (dive.lower[column], np.floor(value))]
    likelier, other = sides if value[0] % 1 > LIKELY_UP else sides[::-1]

    def rise(side: tuple[Vector, Vector]) -> float:
        return float(dive.cost @ dive.point) - before if dive.tighten(column, *side) else np.inf

    first = rise(likelier)
    if rises and first < SMALL_RISE * np.mean(rises):
        return True
    second = rise(other)
    if max(first, second) < np.inf:
        rises.append(max(first, second))
    if min(first, second) == np.inf:
        return dive.make_room(column)
    return second <= first or dive.tighten(column, *likelier)
