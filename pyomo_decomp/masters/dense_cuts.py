"""The cut master's LP as dense arrays, for a first stage that is small and boxed. A node takes under a millisecond."""

import math
from functools import reduce
from operator import add

import numpy as np

from pyomo_decomp.core import effort
from pyomo_decomp.core.integrality import INTEGRALITY, fractions_of
from pyomo_decomp.core.problem import Indices, Problem, Vector, inner
from pyomo_decomp.masters.cuts import NO_GROUP, Allocation, Cuts

MOST_COLUMNS, MOST_ROWS, MOST_ENTRIES_A_LAYER = 64, 500, 20_000
#: So many of the latest sums of cuts are kept at hand.
SUMS = 1024
#: At a fractional solution the estimate may stay below the cuts by this share of the first gap.
ROUGH = 0.003
#: A short search is not worth compiling for, so the backend solves the first nodes, up to this many entries in all.
PATIENCE = 150_000


def suits_dense_simplex(own: Problem, group_count: int) -> bool:
    is_small = 0 < own.column_count <= MOST_COLUMNS and own.row_count <= MOST_ROWS
    is_boxed = bool((np.abs([own.lower, own.upper]) <= 1e4).all())
    return is_small and is_boxed and group_count * own.column_count <= MOST_ENTRIES_A_LAYER


class DenseCuts:
    """Each bound is worked out afresh from a sum of rows. Where that does not confirm the answer, it is not sure."""

    def __init__(self, own: Problem, group_count: int, batches: list[Cuts]) -> None:
        first_cuts = reduce(add, batches)
        self._own, width = own, own.column_count
        self._unit = max(np.abs(own.cost).max(), np.abs(first_cuts.slopes.data).max(initial=0.0), 1e-9)
        self._cost, self._slack = own.cost / self._unit, 0.0
        self._table, self._counts = np.zeros((width + 2, SUMS)), np.zeros(3, dtype=np.int64)
        #: Cuts lie in layers, with a place in each for every group: its slopes, then its constant.
        self._by_cut = np.zeros((0, group_count, width + 1))
        self._depths = np.zeros(group_count, dtype=int)
        self._at = own.lower.copy()
        self._patience = PATIENCE
        rows, sides = own.matrix.toarray(), np.append(own.row_lower, -own.row_upper)
        self._add_rows(np.vstack([rows, -rows])[np.isfinite(sides)], sides[np.isfinite(sides)])
        self.add(first_cuts)

    def add(self, cuts: Cuts) -> None:
        entries, is_row = np.column_stack([cuts.slopes.toarray(), cuts.constants]), cuts.groups == NO_GROUP
        self._add_rows(-entries[is_row, :-1], entries[is_row, -1])
        order = np.argsort(cuts.groups, kind="stable")[is_row.sum() :]
        groups = cuts.groups[order]
        layers = self._depths[groups] + np.arange(len(groups)) - np.searchsorted(groups, groups)
        self._depths += np.bincount(groups, minlength=len(self._depths))
        self._counts[2] = self._depths.max()
        if self._counts[2] > len(self._by_cut):
            spare = np.zeros((self._counts[2] + 16 - len(self._by_cut), *self._by_cut.shape[1:]))
            spare[:, :, -1] = -np.inf
            self._by_cut = np.concatenate([self._by_cut, spare])
            self._cuts = np.ascontiguousarray(self._by_cut.reshape(-1, entries.shape[1]).T)
        self._by_cut[layers, groups] = entries[order] / self._unit
        self._cuts[:, layers * len(self._depths) + groups] = entries[order].T / self._unit
        self._heights = self._cuts[-1] + np.einsum("j,jk->k", self._at, self._cuts[:-1])

    def solve(self, columns: Indices, lower: Vector, upper: Vector, cutoff: float) -> tuple[bool, Allocation | None]:
        """Whether it is sure, and of what. The solution meets all the cuts only if it is integral."""
        self._patience -= len(self._depths) * len(self._cost)
        if self._patience > 0:
            return False, None
        is_sure, solution = self._solve(columns, lower, upper, cutoff, self._slack)
        if is_sure and solution is not None and solution.objective < cutoff:
            if not self._slack and cutoff < math.inf:
                self._slack = ROUGH * (cutoff - solution.objective) / self._unit
            elif self._slack and fractions_of(solution.values[columns]).max(initial=0.0) <= INTEGRALITY:
                return self._solve(columns, lower, upper, cutoff, 0.0)
        return is_sure, solution

    def _solve(
        self, columns: Indices, lower: Vector, upper: Vector, cutoff: float, slack: float
    ) -> tuple[bool, Allocation | None]:
        from pyomo_decomp.masters import dense_simplex as simplex

        own, unit, width = self._own, self._unit, len(self._cost)
        low, high, point, proof = own.lower.copy(), own.upper.copy(), np.empty(width + 1), np.empty(width + 2)
        low[columns], high[columns] = lower, upper
        effort.count(1e-4 + 1e-9 * self._cuts.size)
        stop = (cutoff - own.offset) / unit
        status = simplex.solve(
            *(self._cost, low, high, self._table, self._counts, self._cuts, self._by_cut, self._heights, self._at),
            *(stop + 1e-9 * abs(stop) + 1e-9, slack, point, proof),
        )
        if status == simplex.INFEASIBLE:
            reach = np.maximum(proof[:width] * low, proof[:width] * high).sum()
            return proof[width] == 0 and proof[-1] - reach > 1e-7 * (1 + abs(reach)), None
        if status == simplex.FAILED or not proof[width] > 0:
            return False, None
        reduced = self._cost - proof[:width] / proof[width]
        bound = proof[-1] / proof[width] + np.minimum(reduced * low, reduced * high).sum()
        value = inner(self._cost, point[:width]) + point[width]
        is_sure = bound >= stop or (value < stop and value - bound <= 1e-9 * (1 + abs(value)))
        return is_sure, Allocation(point[:width], own.offset + unit * bound, unit * reduced)

    def _add_rows(self, entries: Vector, sides: Vector) -> None:
        if len(sides):
            sizes = np.abs(entries).max(axis=1)
            rows = np.vstack([entries.T, np.zeros(len(sides)), sides]) / np.where(sizes > 0, sizes, 1.0)
            self._table = np.ascontiguousarray(np.hstack([rows, self._table]))
            self._counts[0] += len(sides)
