"""Turn linking columns into coupling rows: each block gets its own copy, and the copies must agree."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_decomp.core.partition import BORDER, LINKED, Partition
from pyomo_decomp.core.problem import Indices, Problem, entry_rows
from pyomo_decomp.core.solution import Conflict
from pyomo_decomp.strategies.driver import Iterate


@dataclass(frozen=True, eq=False)
class Copied:
    """An equivalent problem without linking columns. The original's rows and columns come first, in their order."""

    problem: Problem
    partition: Partition
    original: Problem
    #: The original column behind each added row.
    sources: Indices

    def restore(self, iterate: Iterate) -> Iterate:
        rows, columns = self.original.row_count, self.original.column_count
        return replace(
            iterate,
            point=None if iterate.point is None else iterate.point[:columns],
            duals=None if iterate.duals is None else iterate.duals[:rows],
            near=None if iterate.near is None else iterate.near[:columns],
        )

    def restore_conflict(self, conflict: Conflict) -> Conflict:
        rows = self.original.row_count
        disputed = dict.fromkeys(int(self.sources[row - rows]) for row in conflict.rows if row >= rows)
        return Conflict(tuple(row for row in conflict.rows if row < rows), disputed=tuple(disputed))


def copy_linking_columns(problem: Problem, partition: Partition) -> Copied:
    """A column stays with the first block that holds it, and with the coupling rows. Its copies share its cost."""
    if not len(partition.linking_columns):
        return Copied(problem, partition, problem, np.empty(0, dtype=int))
    matrix, width = problem.matrix, problem.column_count
    entry_block = partition.row_block[entry_rows(matrix)]
    shared = np.flatnonzero((partition.column_block[matrix.indices] == LINKED) & (entry_block >= 0))
    uses, use_of_entry = np.unique(
        matrix.indices[shared].astype(np.int64) * partition.block_count + entry_block[shared], return_inverse=True
    )
    source, block = np.divmod(uses, partition.block_count)
    is_copy = np.diff(source, prepend=-1) == 0
    copies = int(is_copy.sum())
    column_of_use = np.where(is_copy, width + np.cumsum(is_copy) - 1, source)

    indices = matrix.indices.copy()
    indices[shared] = column_of_use[use_of_entry]
    own_rows = sparse.csr_array((matrix.data.copy(), indices, matrix.indptr), shape=(problem.row_count, width + copies))
    # Each copy equals the one before it: a chain keeps the master sparse.
    pairs = np.column_stack([column_of_use[is_copy], column_of_use[np.flatnonzero(is_copy) - 1]]).ravel()
    agreement = sparse.csr_array(
        (np.tile([1.0, -1.0], copies), pairs, np.arange(0, 2 * copies + 1, 2)), shape=(copies, width + copies)
    )

    origin = np.concatenate([np.arange(width), source[is_copy]])
    zeros = np.zeros(copies)
    enlarged = replace(
        problem,
        cost=(problem.cost / np.bincount(origin))[origin],
        matrix=sparse.vstack([own_rows, agreement], format="csr"),
        row_lower=np.append(problem.row_lower, zeros),
        row_upper=np.append(problem.row_upper, zeros),
        lower=problem.lower[origin],
        upper=problem.upper[origin],
        integer=problem.integer[origin],
    )
    column_block = np.maximum(partition.column_block[origin], BORDER)
    column_block[column_of_use] = block
    row_block = np.append(partition.row_block, np.full(copies, BORDER))
    return Copied(enlarged, Partition(row_block, column_block, partition.block_count), problem, source[is_copy])
