"""Which block each row and column belongs to."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_decomp.core.problem import Indices

#: In `row_block`, a coupling row. In `column_block`, a master variable: one that is in no block's rows.
BORDER = -1
#: In `column_block`, a variable that the rows of any block may hold.
LINKED = -2
#: What `common_label` gives a line that meets no label, and one that meets different labels.
NONE, SEVERAL = BORDER, LINKED


@dataclass(frozen=True, eq=False)
class Partition:
    """A split into blocks numbered from 0, each with a column of its own or a row that holds a linking column.

    A block's rows hold only its own columns and linking columns. Coupling rows may hold any column.
    """

    row_block: Indices
    column_block: Indices
    block_count: int

    @property
    def coupling_rows(self) -> Indices:
        return np.flatnonzero(self.row_block == BORDER)

    @property
    def linking_columns(self) -> Indices:
        return np.flatnonzero(self.column_block == LINKED)

    @property
    def master_columns(self) -> Indices:
        return np.flatnonzero(self.column_block == BORDER)

    def has_quotas(self, matrix: sparse.csr_array) -> bool:
        """Whether a coupling row holds a block's column, so that a resource method must share it out."""
        return bool((self.column_block[matrix[self.coupling_rows].indices] >= 0).any())

    def sample(self, size: int, seed: int) -> tuple[Indices, Indices, "Partition"]:
        """Random blocks with the whole border: their rows, coupling rows first, their columns, and their partition."""
        number = np.append(np.full(self.block_count, BORDER), [LINKED, BORDER])
        number[np.sort(np.random.default_rng(seed).choice(self.block_count, size, replace=False))] = np.arange(size)
        row_block, column_block = number[self.row_block], number[self.column_block]
        rows = np.concatenate([self.coupling_rows, np.flatnonzero(row_block >= 0)])
        columns = np.flatnonzero((column_block >= 0) | (self.column_block < 0))
        return rows, columns, Partition(row_block[rows], column_block[columns], size)

    def rows_by_block(self) -> list[Indices]:
        return members(self.row_block, self.block_count)

    def columns_by_block(self) -> list[Indices]:
        return members(self.column_block, self.block_count)


def members(groups: Indices, count: int) -> list[Indices]:
    """The positions that hold 0, those that hold 1, and so on. Negative entries belong to no group."""
    order = np.argsort(groups, kind="stable")
    return list(np.split(order, np.searchsorted(groups[order], np.arange(count + 1)))[1:-1])


def membership(blocks: Indices, count: int) -> sparse.csr_array:
    """A row for each line, with a 1 in the column of its block if it has one."""
    inside = np.flatnonzero(blocks >= 0)
    return sparse.csr_array((np.ones(len(inside)), (inside, blocks[inside])), shape=(len(blocks), count))


def meetings(matrix: sparse.csr_array, partition: Partition) -> sparse.csr_array:
    """A row for each coupling row, then for each linking column, with an entry for each block that it meets."""
    count = partition.block_count
    by_rows = abs(matrix[partition.coupling_rows]) @ membership(partition.column_block, count)
    by_columns = abs(matrix[:, partition.linking_columns]).T @ membership(partition.row_block, count)
    return sparse.vstack([by_rows, by_columns], format="csr")


def common_label(owners: Indices, labels: Indices, count: int) -> Indices:
    """For each owner the one label (0 or more) that its entries carry, or else `NONE` or `SEVERAL`."""
    labelled = labels >= 0
    owners, labels = owners[labelled], labels[labelled]
    common = np.full(count, NONE, dtype=np.int32)
    common[owners] = labels
    common[owners[common[owners] != labels]] = SEVERAL
    return common
