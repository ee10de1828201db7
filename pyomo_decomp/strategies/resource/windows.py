"""Where Benders starts on time windows. Far trial points are dear, since the windows' bases do not hold there."""

import numpy as np

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.effort import lp_effort
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies.direct import solve_directly
from pyomo_decomp.strategies.nested import solve_nested

#: One window in so many is sampled, in an LP that would take at least this effort whole.
STRIDE, LEAST_EFFORT = 6, 1.0
SAMPLE_GAP = 1e-3


def window_start(problem: Problem, partition: Partition, guess: Vector, workers: Workers) -> Vector | None:
    """The master's columns at the optimum of evenly spaced windows, solved as one LP and weighted to stand for all."""
    count = partition.block_count
    if count < 2 * STRIDE or not problem.is_lp or lp_effort(problem.row_count, problem.matrix.nnz) < LEAST_EFFORT:
        return None
    is_kept = np.append(np.arange(count) % STRIDE == STRIDE // 3, [True, True])
    columns = np.flatnonzero(is_kept[partition.column_block])
    sample = problem.part(np.flatnonzero(is_kept[partition.row_block]), columns)
    in_blocks = partition.column_block[columns] >= 0
    sample.cost[in_blocks] *= count / is_kept[:count].sum()
    limits = Settings(rel_gap=SAMPLE_GAP, backend=workers.backend.name)
    if (point := solve_nested(sample, limits, workers, solve_directly(sample, limits, workers.clock)).point) is None:
        return None
    is_seen = np.bincount(sample.matrix.indices, minlength=len(columns)) > 0
    return np.where(is_seen, point, guess[columns])[~in_blocks]
