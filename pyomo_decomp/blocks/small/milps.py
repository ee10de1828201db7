"""Small integer blocks, searched in ever longer attempts, so that a caller can stop once it knows enough."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_decomp.blocks.small.layout import DECLINED, SOLVED, Layout
from pyomo_decomp.blocks.small.relaxation import solve_relaxations
from pyomo_decomp.blocks.stack import Stack
from pyomo_decomp.core import effort
from pyomo_decomp.core.clock import stoppable
from pyomo_decomp.core.integrality import fractions_of, objective_granularity
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, entry_rows

#: The counted work of a search for each node and each nonzero of its block.
NODE_EFFORT = 5e-8


@dataclass(frozen=True, eq=False)
class Attempt:
    node_limit: int
    #: Unless zero, it perturbs the costs and shuffles the columns, so that a search that was unlucky is not repeated.
    seed: int = 0
    #: If not zero, it is a local search: this share of the best point's nonzero integers stay as they are.
    kept_share: float = 0.0


@dataclass(frozen=True, eq=False)
class Findings:
    """For each block a proven floor under its cost, and the cost of its part of `point`, infinite if it has none."""

    bounds: Vector
    costs: Vector
    point: Vector

    @classmethod
    def none(cls, block_count: int, column_count: int) -> "Findings":
        return cls(np.full(block_count, -np.inf), np.full(block_count, np.inf), np.zeros(column_count))

    @property
    def is_open(self) -> Mask:
        return self.bounds + 1e-8 * (1 + np.abs(np.nan_to_num(self.bounds, neginf=0.0))) < self.costs


class MilpStack:
    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.blocks, position = np.unique(np.append(stack.row_block, stack.column_block), return_inverse=True)
        self._partition = Partition(position[: len(stack.rows)], position[len(stack.rows) :], len(self.blocks))
        self._granularities: dict[bytes, float] = {}

    def search(self, posed: Vector, chosen: Mask, costs: Vector, best: Vector, attempt: Attempt) -> Findings:
        """`posed` has the columns' costs and bounds. Only points cheaper than `best`, at its `costs`, are reported."""
        problem = replace(self.stack.problem, cost=posed[0], lower=posed[1], upper=posed[2])
        if attempt.kept_share:
            problem, chosen = self._around(problem, best, attempt), chosen & np.isfinite(costs)
        granularities = np.zeros(len(chosen))
        if attempt.seed:
            problem = replace(problem, integer=problem.integer | self._whole_slacks(problem))
            granularities = self._granularities_of(problem, chosen)
            problem = self._perturbed(problem, granularities, attempt.seed)
        rest = _Rest(problem, self._partition, chosen, attempt.seed)
        if attempt.seed and not attempt.kept_share and np.isfinite(costs[chosen]).any():
            rest = _Rest(self._fixed(problem, rest, costs, granularities), self._partition, chosen, attempt.seed)
        found = rest.search(costs, granularities, attempt.node_limit)
        return replace(found, bounds=np.full(len(chosen), -np.inf)) if attempt.kept_share else found

    def _fixed(self, problem: Problem, rest: "_Rest", costs: Vector, granularities: Vector) -> Problem:
        """Fix each integer column whose reduced cost shows that moving it cannot beat its block's best cost."""
        values, reduced, ends = rest.relax()
        with np.errstate(invalid="ignore"):
            room = (costs - values - 0.999 * granularities)[self._partition.column_block]
        is_out = problem.integer & (np.abs(reduced) > np.maximum(room, 1e-7)) & np.isfinite(ends)
        return problem.with_bounds(is_out, ends[is_out], ends[is_out])

    def _around(self, problem: Problem, best: Vector, attempt: Attempt) -> Problem:
        """The columns that are kept may fill a row, which then fixes its others."""
        is_drawn = np.random.default_rng(attempt.seed).random(len(best)) < attempt.kept_share
        is_kept = is_drawn & problem.integer & (best > problem.lower)
        lower, upper = (np.where(is_kept, best, side) for side in (problem.lower, problem.upper))
        matrix, rows = problem.matrix, self._entry_rows
        least = np.where(matrix.data > 0, matrix.data * lower[matrix.indices], -np.inf)
        is_full = np.bincount(rows, least, problem.row_count) >= problem.row_upper
        filled = matrix.indices[is_full[rows]]
        upper[filled] = lower[filled]
        return replace(problem, lower=lower, upper=upper)

    def _perturbed(self, problem: Problem, granularities: Vector, seed: int) -> Problem:
        """Ties among reduced costs stall the simplex method. Costs that are a hair lower still round up to the true."""
        owner = self._partition.column_block
        is_moved = problem.integer & (problem.lower >= 0) & (problem.lower < problem.upper) & (problem.upper < 1e3)
        totals = np.bincount(owner, np.where(is_moved, problem.upper, 0.0), len(granularities))
        sizes = (0.05 * granularities / np.maximum(totals, 1.0))[owner] * is_moved
        return replace(problem, cost=problem.cost - sizes * np.random.default_rng(seed).random(len(owner)))

    def _whole_slacks(self, problem: Problem) -> Mask:
        """Continuous columns that are whole at any vertex once the integers are: each alone in a row of whole terms."""
        matrix, rows = problem.matrix, self._entry_rows
        is_fixed = problem.lower == problem.upper
        is_loose = (~problem.integer & ~is_fixed)[matrix.indices]
        terms = matrix.data * np.where(is_fixed, problem.lower, 1.0)[matrix.indices]
        is_odd = np.where(is_loose, np.abs(terms) != 1, fractions_of(terms) > 0)
        is_whole_row = (np.bincount(rows, is_loose + 2 * is_odd, problem.row_count) <= 1) & _are_whole(
            problem.row_lower, problem.row_upper
        )
        in_other_rows = np.bincount(matrix.indices, ~is_whole_row[rows], problem.column_count)
        return (in_other_rows == 0) & _are_whole(problem.lower, problem.upper)

    def _granularities_of(self, problem: Problem, chosen: Mask) -> Vector:
        granularities = np.zeros(len(chosen))
        for block in np.flatnonzero(chosen).tolist():
            cost, integer = problem.cost[self._columns[block]], problem.integer[self._columns[block]]
            if not cost[~integer].any():
                sizes = np.unique(np.abs(cost))
                if (key := sizes.tobytes()) not in self._granularities:
                    whole = replace(problem, cost=sizes, integer=np.ones(len(sizes), dtype=bool))
                    self._granularities[key] = objective_granularity(whole)
                granularities[block] = self._granularities[key]
        return granularities

    @cached_property
    def _columns(self) -> list[Indices]:
        return self._partition.columns_by_block()

    @cached_property
    def _entry_rows(self) -> Indices:
        return entry_rows(self.stack.problem.matrix)


class _Rest:
    """The chosen blocks without their fixed columns."""

    def __init__(self, problem: Problem, partition: Partition, chosen: Mask, seed: int) -> None:
        self._chosen, self._column_block, count = chosen, partition.column_block, partition.block_count
        is_fixed = problem.lower == problem.upper
        self._point = np.where(is_fixed, problem.lower, 0.0)
        self._offsets = np.bincount(partition.column_block, problem.cost * self._point, count)
        rows = np.flatnonzero(chosen[partition.row_block])
        self._columns = np.flatnonzero(chosen[partition.column_block] & ~is_fixed)
        if seed:
            np.random.default_rng(seed).shuffle(self._columns)
        taken = problem.matrix @ self._point
        is_met = (problem.row_lower <= taken) & (taken <= problem.row_upper) & (problem.magnitudes @ ~is_fixed == 0)
        rows = rows[~is_met[rows]]
        own, taken = problem.part(rows, self._columns), taken[rows]
        sides, self._owner = (own.row_lower - taken, own.row_upper - taken), partition.column_block[self._columns]
        self._layout = layout = Layout(own, Partition(partition.row_block[rows], self._owner, count))
        lower, upper = layout.column_bounds(own.lower, own.upper, *layout.row_bounds(*sides))
        lower, upper = replace(own, lower=lower, upper=upper).integer_bounds
        self._is_crossed = np.bincount(self._owner, lower > upper + 1e-9, count) > 0
        self._given = layout.by_line(own.cost, (lower, np.maximum(lower, upper)), sides)
        self._integer = np.zeros(layout.line_count, dtype=bool)
        self._integer[layout.column_lines] = own.integer

    def relax(self) -> tuple[Vector, Vector, Vector]:
        """Return each block's LP value (NaN if it has none), the reduced costs, and the bounds that they belong to.

        Those bounds may be tighter than the problem's, because a row with one free column has become a bound on it.
        """
        layout = self._layout
        found, reduced = np.zeros((3, layout.line_count)), np.zeros(len(self._point))
        statuses = solve_relaxations(layout, self._given, found)
        reduced[self._columns] = found[1, layout.column_lines]
        values = np.bincount(self._owner, (self._given[0] * found[0])[layout.column_lines], len(statuses))
        ends = self._point.copy()
        ends[self._columns] = np.where(found[1] > 0, self._given[1], self._given[2])[layout.column_lines]
        return np.where(statuses == SOLVED, self._offsets + values, np.nan), reduced, ends

    def search(self, cutoffs: Vector, granularities: Vector, node_limit: int) -> Findings:
        from pyomo_decomp.blocks.small.search import DEEPEST, solve_milps

        layout, statuses = self._layout, np.full(len(self._chosen), DECLINED)
        outcomes = np.column_stack([np.full(len(cutoffs), np.inf), cutoffs - self._offsets, np.zeros(len(cutoffs))])
        points, notes = np.zeros(layout.line_count), np.empty((13, DEEPEST + len(layout.work.cost)))
        stoppable(
            solve_milps,
            *(layout.matrix, layout.work, layout.starts, self._given, layout.bases, self._integer),
            *(np.flatnonzero(self._chosen & ~self._is_crossed), granularities, node_limit),
            *(points, outcomes, statuses, notes),
        )
        effort.count(NODE_EFFORT * len(layout.matrix.by_row) * outcomes[:, 2].mean())
        self._point[self._columns] = points[layout.column_lines]
        bounds = np.where(statuses == DECLINED, -np.inf, outcomes[:, 1] + self._offsets)
        return Findings(np.where(self._is_crossed, cutoffs, bounds), outcomes[:, 0] + self._offsets, self._point)


def _are_whole(lower: Vector, upper: Vector) -> Mask:
    return (lower == np.round(lower)) & (upper == np.round(upper))
