"""A few blocks are solved, to learn how hard this model's rows are for the simplex method."""

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.effort import pivot_effort
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.solution import Status

PROBED_BLOCKS = 3
#: The estimates in `core/effort.py` assume one pivot a row. A probe moves that within these limits.
FEWEST_PIVOTS, MOST_PIVOTS = 0.5, 10.0


def pivots_a_row(problem: Problem, partition: Partition, backend: Backend, budget: float) -> float:
    """In evenly spaced blocks, each with its linking columns free. They may take the `budget` of effort in all."""
    pivots = rows = 0
    for block in np.unique(np.linspace(0, partition.block_count - 1, PROBED_BLOCKS).astype(int)):
        own = np.flatnonzero(partition.row_block == block)
        part = problem.part(own, np.unique(problem.matrix[own].indices))
        most = min(budget / PROBED_BLOCKS / pivot_effort(1, max(part.matrix.nnz, 1)), MOST_PIVOTS * len(own))
        if most >= len(own) > 0:
            solver = backend.open(part, presolve=False)
            if solver.run(int(most)) in (Status.OPTIMAL, Status.ITERATION_LIMIT):
                pivots, rows = pivots + solver.pivots, rows + len(own)
    return float(np.clip(pivots / rows, FEWEST_PIVOTS, MOST_PIVOTS)) if rows else 1.0
