"""The sizes of the master problems that a split would give."""

import numpy as np

from pyomo_decomp.core.partition import Partition, meetings
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.reformulations.merging import merge_copies


def master_sizes(problem: Problem, partition: Partition) -> tuple[int, int]:
    """Return how many prices the price strategy would have to find, and how many values the resource strategy."""
    blocks_met = np.diff(meetings(problem.matrix, partition).indptr)
    by_rows, by_columns = np.split(blocks_met, [len(partition.coupling_rows)])
    return len(by_rows) + int(np.maximum(by_columns - 1, 0).sum()), int(by_rows.sum()) + len(by_columns)


def strategy_with_smaller_master(problem: Problem, partition: Partition) -> str:
    """Return `resource` if its master has less than half as many unknowns as that of `price`, and otherwise `price`."""
    merged = merge_copies(problem, partition)
    prices, quotas = master_sizes(problem, partition)[0], master_sizes(merged.problem, merged.partition)[1]
    return "resource" if 2 * quotas < prices else "price"
