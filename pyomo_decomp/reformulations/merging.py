"""Turn copies of a variable, tied by coupling rows, into one linking column."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pyomo_decomp.core.certificate import FEASIBILITY, signed_duals
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.partition import BORDER, LINKED, Partition, membership
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.structure.copies import Copies, find_copies
from pyomo_decomp.structure.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Merger:
    """An equivalent problem with a column for each group of copies, and without their ties."""

    problem: Problem
    partition: Partition
    original: Problem
    #: `None` if nothing was merged.
    copies: Copies | None
    #: The original's row behind each row.
    rows: Indices

    def merged_point(self, point: Vector | None) -> Vector | None:
        """Return a point of the original problem in the terms of the merged one."""
        if point is None or self.copies is None:
            return point
        merged = np.empty(self.problem.column_count)
        merged[self.copies.group] = point
        return merged

    def solved_by(self, method: Callable[[Problem, Partition], Iterates]) -> Iterates:
        """The method's iterates and verdict, in the terms of the original."""
        if self.copies is None:
            yield from method(self.problem, self.partition)
            return
        restorer = _Restorer(self.original, self.copies, self.rows)
        crossed = np.flatnonzero(self.problem.lower > self.problem.upper)
        if len(crossed):
            raise Halt(Status.INFEASIBLE, Conflict(restorer.ties_of(crossed)))
        try:
            with closing(method(self.problem, self.partition)) as iterates:
                yield from map(restorer.restore, iterates)
        except Halt as halt:
            if halt.conflict is not None:
                halt.conflict = restorer.restore_conflict(halt.conflict)
            raise


def merge_copies(problem: Problem, partition: Partition) -> Merger:
    """Only a linear problem is merged, and only if a block is left: one of nothing but copies joins the master."""
    unmerged = Merger(problem, partition, problem, None, np.arange(problem.row_count))
    if problem.is_curved or not len((copies := find_copies(problem, partition.row_block == BORDER)).ties):
        return unmerged
    sizes = np.bincount(copies.group)
    merging = membership(copies.group, len(sizes))
    matrix = problem.matrix @ merging
    matrix.sort_indices()
    floor, ceiling = _least(-problem.lower, copies.group), _least(problem.upper, copies.group)
    lower, upper = problem.lower[floor], problem.upper[ceiling]
    upper = np.where(lower <= upper + 0.1 * FEASIBILITY, np.maximum(lower, upper), upper)

    # Each scenario repeats the rows of the first stage. The master takes one of each, or it would learn them by cuts.
    is_kept = np.ones(problem.row_count, dtype=bool)
    is_kept[copies.ties] = False
    is_first_stage = is_kept & (abs(matrix) @ (sizes == 1) == 0)
    is_kept[_repeats(problem, matrix, is_first_stage)] = False
    rows = np.flatnonzero(is_kept)
    row_block = np.where(is_first_stage, BORDER, partition.row_block)[rows]

    sides = problem.row_lower[rows], problem.row_upper[rows]
    merged = Problem.linear(problem.cost @ merging, matrix[rows], sides, (lower, upper))
    pattern = Pattern(merged.matrix)
    shared = np.where(pattern.labels_of_columns(row_block) == BORDER, BORDER, LINKED)
    split, _ = pattern.numbered(row_block, np.where(sizes > 1, shared, partition.column_block[floor]))
    if not split.block_count:
        return unmerged
    integer = np.bincount(copies.group, problem.integer) > 0
    merged = replace(merged, integer=integer, offset=problem.offset, objective_unit=problem.objective_unit)
    return Merger(merged, split, problem, copies, rows)


class _Restorer:
    def __init__(self, original: Problem, copies: Copies, rows: Indices) -> None:
        self._original, self._copies, self._rows = original, copies, rows
        #: For each group, the copies whose bounds count.
        self._highest_floor = _least(-original.lower, copies.group)
        self._lowest_ceiling = _least(original.upper, copies.group)
        self._followers = np.delete(np.arange(original.column_count), self._highest_floor)

    def restore(self, iterate: Iterate) -> Iterate:
        group = self._copies.group
        return replace(
            iterate,
            point=None if iterate.point is None else iterate.point[group],
            duals=None if iterate.duals is None else self._all_duals(iterate.duals),
            near=None if iterate.near is None else iterate.near[group],
            prices=None if iterate.prices is None else self._by_original_row(iterate.prices),
        )

    def restore_conflict(self, conflict: Conflict) -> Conflict:
        """The ties and the other copies' bounds may share the blame, so the ties of what the rows hold follow them."""
        rows = self._rows[list(conflict.rows)]
        return Conflict((*rows.tolist(), *self.ties_of(self._copies.group[self._original.matrix[rows].indices])))

    def ties_of(self, groups: Indices) -> tuple[int, ...]:
        return tuple(self._copies.ties[np.isin(self._copies.tie_group, groups)].tolist())

    def _by_original_row(self, kept: Vector) -> Vector:
        by_row = np.zeros(self._original.row_count)
        by_row[self._rows] = kept
        return by_row

    def _all_duals(self, kept: Vector) -> Vector:
        """The ties' duals carry each group's reduced costs to the one copy whose bound holds the group back."""
        original, duals = self._original, self._by_original_row(kept)
        reduced = original.cost - signed_duals(original, duals) @ original.matrix
        total = np.bincount(self._copies.group, reduced)
        reduced[np.where(total > 0, self._highest_floor, self._lowest_ceiling)] -= total
        duals[self._copies.basis] = self._factored_basis.solve(reduced[self._followers], "T")
        return duals

    @cached_property
    def _factored_basis(self) -> SuperLU:
        return splu(self._original.matrix[self._copies.basis][:, self._followers].tocsc())


def _least(values: Vector, group: Indices) -> Indices:
    """For each group, the first member with the least value."""
    order = np.lexsort((values, group))
    return order[np.diff(group[order], prepend=-1) > 0]


def _repeats(problem: Problem, matrix: sparse.csr_array, among: Mask) -> Indices:
    """Those of the chosen rows that equal an earlier one, as told by their sides and two random sums."""
    rows = np.flatnonzero(among)
    sums = matrix[rows] @ np.random.default_rng(0).random((matrix.shape[1], 2))
    keys = np.column_stack([sums, problem.row_lower[rows], problem.row_upper[rows]])
    return np.delete(rows, np.unique(keys, axis=0, return_index=True)[1])
