"""A variable for how many of some integers are taken, so that a tree can branch on it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.core.partition import BORDER, Partition
from pyomo_decomp.core.problem import Indices, Problem
from pyomo_decomp.reformulations.reformulation import Reformulation


def with_count(problem: Problem, partition: Partition, columns: Indices) -> Reformulation:
    """Where their costs are much alike, a fraction of the count is worth more than any one of them."""
    lower, upper = (side[columns].sum() for side in problem.integer_bounds)
    counted, row = problem.with_columns(np.zeros(1), lower, upper), np.zeros((1, problem.column_count + 1))
    row[0, columns], row[0, -1] = 1.0, -1.0
    counted = replace(counted, integer=np.append(problem.integer, True))
    split = Partition(
        np.append(partition.row_block, BORDER), np.append(partition.column_block, BORDER), partition.block_count
    )
    return Reformulation(counted.with_rows(sparse.csr_array(row), np.zeros(1), np.zeros(1)), split, problem)
