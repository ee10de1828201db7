"""Which block each row and column belongs to."""

from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.problem import Indices

#: In `row_block`, a coupling row. In `column_block`, a master variable: one that is in no block's rows.
BORDER = -1
#: In `column_block`, a variable that the rows of any block may hold.
LINKED = -2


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

    def rows_by_block(self) -> list[Indices]:
        return members(self.row_block, self.block_count)

    def columns_by_block(self) -> list[Indices]:
        return members(self.column_block, self.block_count)


def members(groups: Indices, count: int) -> list[Indices]:
    """The positions that hold 0, those that hold 1, and so on. Negative entries belong to no group."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], np.arange(count + 1)))[1:-1]
