"""The nonzero pattern of a matrix, and the valid partitions that follow from a guess at part of one."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import BORDER, LINKED, NONE, Partition, common_label
from pyomo_decomp.core.problem import Indices, Mask, entry_rows

#: How far a label spreads.
MOST_STEPS = 4


class Pattern:
    """Entry `k` lies in row `rows[k]` and column `columns[k]`, in row order. Every operation is linear in time."""

    def __init__(self, matrix: sparse.csr_array, clock: Clock | None = None) -> None:
        #: Of the search that it serves.
        self.clock = clock or Clock()
        self.row_count, self.column_count = matrix.shape
        self.rows, self.columns = entry_rows(matrix), matrix.indices
        self.row_lengths = np.diff(matrix.indptr)
        self.column_lengths = np.bincount(self.columns, minlength=self.column_count)

    def graph(self, entries: Mask | slice = slice(None)) -> sparse.csr_array:
        """Rows, then columns, as nodes, with an arc from row to column for each chosen entry."""
        size = self.row_count + self.column_count
        starts = np.zeros(size + 1, dtype=self.columns.dtype)
        np.cumsum(np.bincount(self.rows[entries], minlength=size), out=starts[1:])
        heads = self.columns[entries] + self.row_count
        return sparse.csr_array((np.ones(len(heads)), heads, starts), shape=(size, size))

    def components(self, rows: Mask, columns: Mask) -> tuple[Indices, Indices]:
        """Connected components of the chosen rows and columns; `NONE` for the others and for isolated ones."""
        _, label = connected_components(self.graph(rows[self.rows] & columns[self.columns]), directed=False)
        label[np.bincount(label)[label] == 1] = NONE
        return label[: self.row_count], label[self.row_count :]

    def labels_of_rows(self, column_label: Indices) -> Indices:
        return common_label(self.rows, column_label[self.columns], self.row_count)

    def labels_of_columns(self, row_label: Indices) -> Indices:
        return common_label(self.columns, row_label[self.rows], self.column_count)

    def peel(self, rows: Mask, columns: Mask) -> Partition:
        """The blocks that fall apart when some rows and columns are taken out."""
        return self.split_rows(self.components(~rows, ~columns)[0])

    def spread(self, row_label: Indices, column_label: Indices) -> Partition:
        """Lines labelled `NONE` take the label of their neighbours, where those agree."""
        for _ in range(MOST_STEPS):
            column_label = np.where(column_label == NONE, self.labels_of_columns(row_label), column_label)
            row_label = np.where(row_label == NONE, self.labels_of_rows(column_label), row_label)
        # What no label reaches is one more block, unless it holds nothing but the border's columns.
        has_own = np.bincount(self.rows, column_label[self.columns] == NONE, self.row_count) > 0
        return self.split_rows(np.where((row_label == NONE) & has_own, row_label.max() + 1, row_label.clip(BORDER)))

    def refined(self, coarse: Partition, fine: Partition) -> Partition:
        """Rows stay together where both keep them so. Those that only `fine` has in its border make a block."""
        pairs = coarse.row_block.astype(np.int64) * (fine.block_count + 1) + fine.row_block + 1
        return self.split_rows(np.where(coarse.row_block < 0, BORDER, np.unique(pairs, return_inverse=True)[1]))

    def split_columns(self, column_label: Indices) -> Partition:
        """Rows that hold columns with different labels couple."""
        return self.split_rows(np.maximum(self.labels_of_rows(column_label), BORDER))

    def split_rows(self, row_label: Indices) -> Partition:
        """Columns in rows with different labels link. An unlabelled row that serves one block alone joins it."""
        column_label = self.labels_of_columns(row_label)
        served = self.labels_of_rows(column_label)
        # A master variable that is in other rows too would turn into a linking one.
        is_shared_master = (column_label == NONE) & (self.column_lengths > 1)
        served[self.rows[is_shared_master[self.columns]]] = NONE
        joins = (row_label == NONE) & (served >= 0)
        if joins.any():
            row_label = np.where(joins, served, row_label)
            column_label = self.labels_of_columns(row_label)
        return self.numbered(self._house_empty_rows(row_label), column_label)[0]

    def numbered(self, row_label: Indices, column_label: Indices) -> tuple[Partition, Indices]:
        """The partition with its blocks numbered from 0, and each one's old label. Blocks of nothing are dropped."""
        used = np.zeros(max(row_label.max(initial=0), column_label.max(initial=0)) + 1, dtype=bool)
        used[row_label[(row_label >= 0) & (self.row_lengths > 0)]] = True
        used[column_label[column_label >= 0]] = True
        number = np.append(np.where(used, np.cumsum(used) - 1, BORDER), [LINKED, BORDER]).astype(np.int32)
        return Partition(number[row_label], number[column_label], int(used.sum())), np.flatnonzero(used)

    def _house_empty_rows(self, row_label: Indices) -> Indices:
        """A row without variables couples nothing, so it goes with the block row before it."""
        empty = np.flatnonzero(self.row_lengths == 0)
        housed = np.flatnonzero((row_label >= 0) & (self.row_lengths > 0))
        if not len(empty) or not len(housed):
            return row_label
        row_label = row_label.copy()
        row_label[empty] = row_label[housed[np.maximum(np.searchsorted(housed, empty) - 1, 0)]]
        return row_label
