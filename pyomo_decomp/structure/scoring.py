"""What a partition is expected to cost to solve."""

from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.effort import pivot_effort, pricing_effort
from pyomo_decomp.core.partition import BORDER, LINKED, Partition, meetings
from pyomo_decomp.core.problem import Indices, Mask, Problem
from pyomo_decomp.structure.copies import find_copies
from pyomo_decomp.structure.pattern import Pattern
from pyomo_decomp.structure.stages import Staging

ROUNDS = 15
#: All solves of a block, the cold one and the warm ones, in cold solves.
BLOCK_SOLVES = 4
#: A master also carries the rows of the undecided blocks: about this many for each border row.
MASTER_GROWTH = 10
#: A split is lopsided when one block, or the border, holds more than this share of the nonzeros.
LARGEST_BLOCK_SHARE, LARGEST_BORDER_SHARE = 0.75, 0.55
#: How much dearer an integer model is when its knapsack rows all lie in the border: the blocks' bound is then
#: no better than the LP's.
WEAK_BOUND_PENALTY = 50


@dataclass(frozen=True)
class Score:
    #: The effort that depends on the split, and the effort of the passes over the blocks that any split needs.
    own_effort: float
    common_effort: float
    #: The factor by which uneven blocks or a weak bound make it worse than its effort says.
    handicap: float
    is_split: bool
    is_lopsided: bool
    #: The part of its own effort that is the blocks'.
    block_effort: float = 0.0

    @property
    def effort(self) -> float:
        return self.own_effort + self.common_effort

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better."""
        return not self.is_split, self.is_lopsided, self.own_effort * self.handicap


class Scorer:
    #: Blocks of one size are likely the modeller's own; blocks of many sizes, those clumped together by chance.
    IRREGULARITY_PENALTY = 8

    def __init__(self, problem: Problem, pattern: Pattern) -> None:
        self._pattern, self._matrix = pattern, problem.matrix
        self.copies = find_copies(problem)
        self._is_knapsack = np.zeros(pattern.row_count, dtype=bool)
        if problem.integer.any():
            size = np.abs(problem.matrix.data)
            differs = size != size[problem.matrix.indptr[pattern.rows]]
            self._is_knapsack[pattern.rows[differs]] = True
            self._is_knapsack &= abs(problem.matrix) @ problem.integer > 0

    def border_effort(self, rows: Mask, columns: Mask) -> float:
        """The masters' part. A linking column weighs as two rows: its copies must agree both ways."""
        size, nonzeros = self._border_size(rows, columns)
        return float(ROUNDS * pivot_effort(MASTER_GROWTH * size, nonzeros))

    def score(self, partition: Partition) -> Score:
        pattern, count = self._pattern, partition.block_count
        coupling, linking = partition.row_block == BORDER, partition.column_block == LINKED
        block = partition.row_block[~coupling]
        rows = np.bincount(block, minlength=count)
        nonzeros = np.bincount(block, pattern.row_lengths[~coupling], minlength=count)
        inside, largest = nonzeros.sum(), nonzeros.max(initial=0)

        # The largest block against the one that a typical nonzero is in, so that specks do not count.
        unevenness = largest * inside / np.square(nonzeros).sum() if inside else 1.0
        widths = np.bincount(partition.column_block[partition.column_block >= 0], minlength=count)
        is_regular = count > 2 and np.median(widths) >= 0.97 * widths.max()
        knapsacks_lost = self._is_knapsack[coupling].sum() / max(1, self._is_knapsack.sum())
        in_ties = int(pattern.row_lengths[self._merged(coupling)[0]].sum())
        return Score(
            own_effort=self._own_effort(partition, rows, nonzeros),
            common_effort=ROUNDS * pricing_effort(len(pattern.rows) - in_ties),
            handicap=unevenness
            * (1 if is_regular else self.IRREGULARITY_PENALTY)
            * (1 + WEAK_BOUND_PENALTY * knapsacks_lost**3),
            is_split=count > 1,
            block_effort=_block_effort(rows, nonzeros),
            is_lopsided=bool(
                largest > LARGEST_BLOCK_SHARE * inside
                or self._border_size(coupling, linking)[1] > LARGEST_BORDER_SHARE * len(pattern.rows)
            ),
        )

    def _own_effort(self, partition: Partition, rows: Indices, nonzeros: Indices) -> float:
        border = self.border_effort(partition.row_block == BORDER, partition.column_block == LINKED)
        return _block_effort(rows, nonzeros) + border

    def _border_size(self, rows: Mask, columns: Mask) -> tuple[float, float]:
        """In rows, and in nonzeros. Several ties of one variable's copies are a linking column, with an entry each."""
        pattern, (ties, variables) = self._pattern, self._merged(rows)
        size = rows.sum() - len(ties) + 2 * (columns.sum() + variables)
        nonzeros = pattern.row_lengths[rows].sum() + pattern.column_lengths[columns].sum()
        return float(size), float(nonzeros - (pattern.row_lengths[ties] - 1).sum())

    def _merged(self, rows: Mask) -> tuple[Indices, int]:
        """The ties among these rows that come several to a variable, and how many variables they tie."""
        is_cut = rows[self.copies.ties]
        groups = self.copies.tie_group[is_cut]
        is_merged = np.bincount(groups) > 1
        return self.copies.ties[is_cut][is_merged[groups]], int(is_merged.sum())


class CutScorer(Scorer):
    """For Benders, in which a coupling row costs a quota for each block that it meets, unless it ties copies."""

    #: Presolve leaves even the modeller's own blocks uneven.
    IRREGULARITY_PENALTY = 1

    def _border_size(self, rows: Mask, columns: Mask) -> tuple[float, float]:
        """A linking column's entries only move its blocks' right-hand sides, however many they are."""
        size, nonzeros = super()._border_size(rows, columns)
        return size, nonzeros - self._pattern.column_lengths[columns].sum()

    def border_effort(self, rows: Mask, columns: Mask) -> float:
        """At the least."""
        size = MASTER_GROWTH * self._border_size(rows, columns)[0]
        return float(ROUNDS * pivot_effort(size, size))

    def _own_effort(self, partition: Partition, rows: Indices, nonzeros: Indices) -> float:
        coupling, met = partition.coupling_rows, meetings(self._matrix, partition)
        is_quota = ~np.isin(coupling, self.copies.ties)
        size = np.diff(met.indptr)[: len(coupling)][is_quota].sum() + len(partition.linking_columns)
        size += self._merged(partition.row_block == BORDER)[1]
        master = ROUNDS * pivot_effort(MASTER_GROWTH * size, met.nnz + MASTER_GROWTH**2 * size)
        return _block_effort(rows, nonzeros) + float(master)


class StageScorer(Scorer):
    """For nested Benders, in which each node has a master for its own part of the linking columns."""

    def border_effort(self, rows: Mask, columns: Mask) -> float:
        return super().border_effort(rows, np.zeros_like(columns))

    def _own_effort(self, partition: Partition, rows: Indices, nonzeros: Indices) -> float:
        border = self.border_effort(partition.row_block == BORDER, partition.column_block == LINKED)
        return BLOCK_SOLVES * Staging(self._matrix, partition).effort(rows, nonzeros) + border


def _block_effort(rows: Indices, nonzeros: Indices) -> float:
    return float(BLOCK_SOLVES * pivot_effort(rows, nonzeros).sum())
