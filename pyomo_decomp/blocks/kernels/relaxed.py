"""Kernels for blocks without their side rows. Their optimum is a bound, and the block's own if it meets those rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.kernels.catalogue import recognise
from pyomo_decomp.blocks.kernels.normal_form import rounding
from pyomo_decomp.blocks.kernels.protocol import Kernel
from pyomo_decomp.core.partition import BORDER, Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector

#: The rows of a chain of balances, and those of conflicts, have at most so many entries.
SHORT_ROW = 4
#: A smaller block is solved by a few warm LPs before a kernel is loaded.
LEAST_COLUMNS = 20


@dataclass(frozen=True, eq=False)
class RelaxedKernel:
    kernel: Kernel
    #: The rows that were left out, with their sides and blocks.
    matrix: sparse.csr_array
    lower: Vector
    upper: Vector
    row_block: Indices

    def broken_blocks(self, point: Vector) -> Indices:
        activity = self.matrix @ point
        breach = np.maximum(self.lower - activity, activity - self.upper)
        return self.row_block[~(breach <= rounding(activity))]


def relaxed_kernels(problem: Problem, partition: Partition, is_open: Mask) -> list[RelaxedKernel]:
    """For the open blocks: on their short rows, and on their longest row with those of two entries or without."""
    lengths, row_block, count = np.diff(problem.matrix.indptr), partition.row_block, partition.block_count
    is_open = is_open & (np.bincount(partition.column_block, minlength=count) >= LEAST_COLUMNS)
    by_length, is_longest = np.argsort(-lengths, kind="stable"), np.zeros(len(lengths), dtype=bool)
    is_longest[by_length[np.unique(row_block[by_length], return_index=True)[1]]] = True
    found = []
    for is_kept in (lengths <= SHORT_ROW, is_longest | (lengths <= 2), is_longest | (lengths <= 1)):
        if not is_open.any():
            break
        kept = replace(partition, row_block=np.where(is_kept & is_open[row_block], row_block, BORDER))
        left = np.flatnonzero(~is_kept & is_open[row_block])
        sides = problem.row_lower[left], problem.row_upper[left]
        for kernel in recognise(problem, kept):
            if kernel.name != "bounds":
                found.append(RelaxedKernel(kernel, problem.matrix[left], *sides, row_block[left]))
                is_open[kernel.blocks] = False
    return found
