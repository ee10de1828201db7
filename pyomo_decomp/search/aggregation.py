"""The problem with one block standing for each group of identical ones."""

from dataclasses import replace

import numpy as np

from pyomo_decomp.core.partition import BORDER, Partition
from pyomo_decomp.core.problem import Mask, Problem, Vector
from pyomo_decomp.masters.restriction import BlockPoint, Restriction
from pyomo_decomp.presolve.propagation import Propagator
from pyomo_decomp.structure.identical import aligned_copies

#: Up to this share of the blocks may be copies of others by chance, as sites in one place are.
FEW_TWINS = 0.1


class Aggregate:
    """Its rows are the coupling rows, then the blocks'. Its columns are the blocks', in order, then the master's."""

    def __init__(self, problem: Problem, partition: Partition, may_merge: bool, may_leave_twins: bool = False) -> None:
        """For a partition without linking columns."""
        self._width = problem.column_count
        self.coupling_rows = partition.coupling_rows
        problem, is_bounded = _with_implied_bounds(problem, partition)
        copies = {block: columns[None] for block, columns in enumerate(partition.columns_by_block())}
        apart = dict(copies)
        for blocks, columns in aligned_copies(problem, partition) if may_merge else ():
            # A ray could not be given to one copy.
            if is_bounded[columns[0]].all():
                for block in blocks[1:]:
                    del copies[block]
                copies[blocks[0]] = columns
        #: Whether a few chance twins were left apart: merging gains little there, and rules out enumeration.
        self.has_twins = (
            may_leave_twins and 0 < partition.block_count - len(copies) <= FEW_TWINS * partition.block_count
        )
        copies = apart if self.has_twins else copies
        #: For each block here, its number in the partition, and a row of columns for each copy.
        self.originals, self._copies = np.array(list(copies), dtype=int), list(copies.values())
        self.counts: Vector = np.array([len(each) for each in self._copies], dtype=float)
        self.columns = np.concatenate([*(each[0] for each in self._copies), partition.master_columns])
        self.starts = np.cumsum([0, *(each.shape[1] for each in self._copies)])
        self.masters = slice(int(self.starts[-1]), len(self.columns))

        number = np.full(partition.block_count + 1, BORDER)
        number[self.originals] = np.arange(len(copies))
        self.rows = np.append(self.coupling_rows, np.flatnonzero(number[partition.row_block] >= 0))
        self.problem = replace(problem.part(self.rows, self.columns), offset=problem.offset)
        row_block, column_block = number[partition.row_block[self.rows]], number[partition.column_block[self.columns]]
        self.partition = Partition(row_block, column_block, len(copies))
        self.coupling = self.problem.part(slice(len(self.coupling_rows)), slice(None))
        self.is_merged = np.append(self.counts > 1, False)[column_block]
        sided = np.isfinite([self.coupling.row_lower, self.coupling.row_upper])
        self._propagator = Propagator(self.coupling.matrix, sided[0], sided[1], self.problem.integer)

    def span(self, block: int) -> slice:
        return slice(self.starts[block], self.starts[block + 1])

    def everything(self) -> Restriction:
        return Restriction(self.problem.lower.copy(), self.problem.upper.copy(), self.counts)

    def total(self, points: tuple[BlockPoint, ...]) -> Vector:
        total = np.zeros(self.problem.column_count)
        for block, values_of_block in points:
            total[self.span(block)] += values_of_block
        return total

    def sides(self, restriction: Restriction) -> tuple[Vector, Vector, float]:
        """What is left of the coupling rows' sides after the points taken, and the objective so far."""
        coupling, total = self.coupling, self.total(restriction.taken)
        used = coupling.matrix @ total if restriction.taken else 0.0
        return coupling.row_lower - used, coupling.row_upper - used, self.problem.objective(total)

    def propagate(self, restriction: Restriction) -> bool:
        """Tighten the bounds in place, by the coupling rows. Return whether any point is left."""
        copies = np.append(restriction.counts, 1.0)[self.partition.column_block]
        return self._propagator.tighten(restriction.lower, restriction.upper, *self.sides(restriction)[:2], copies)

    def expand(self, values: Vector, points: list[BlockPoint]) -> Vector:
        """A point of the whole problem, from the values of single blocks and a point for each copy of the others."""
        point, given = np.empty(self._width), np.zeros(len(self.counts), dtype=int)
        point[self.columns] = values
        for block, values_of_block in points:
            point[self._copies[block][given[block]]] = values_of_block
            given[block] += 1
        return point


def _with_implied_bounds(problem: Problem, partition: Partition) -> tuple[Problem, Mask]:
    """With whole bounds on integer columns, finite where the blocks' rows say so; and which columns are bounded."""
    lower, upper = problem.integer_bounds
    is_open = np.isinf(lower) | np.isinf(upper)
    if is_open.any():
        sided = np.isfinite([problem.row_lower, problem.row_upper]) & (partition.row_block != BORDER)
        implied, ones = (lower.copy(), upper.copy()), np.ones(len(lower))
        Propagator(problem.matrix, sided[0], sided[1], is_open & problem.integer).tighten(
            *implied, problem.row_lower, problem.row_upper, ones
        )
        if (implied[0] <= implied[1]).all():
            lower, upper = implied
        is_open = np.isinf(lower) | np.isinf(upper)
        is_open &= ~_is_held(problem, partition, lower, upper)
    return replace(problem, lower=lower, upper=upper), ~is_open


def _is_held(problem: Problem, partition: Partition, lower: Vector, upper: Vector) -> Mask:
    """Columns that no ray of their block moves, as far as the signs in its rows show."""
    may_fall, may_rise = np.isinf(lower), np.isinf(upper)
    matrix = problem.matrix[np.flatnonzero(partition.row_block != BORDER)]
    sided = np.isfinite([problem.row_lower, problem.row_upper])[:, partition.row_block != BORDER]
    plus, minus = matrix.maximum(0), (-matrix).maximum(0)
    while True:
        capped = sided[1] & (plus @ may_fall + minus @ may_rise == 0)
        floored = sided[0] & (plus @ may_rise + minus @ may_fall == 0)
        rises = may_rise & (capped @ plus + floored @ minus == 0)
        falls = may_fall & (capped @ minus + floored @ plus == 0)
        if (rises == may_rise).all() and (falls == may_fall).all():
            return ~(rises | falls)
        may_fall, may_rise = falls, rises
