"""The call of the compiled simplex method, which is loaded only when it is needed."""

import numpy as np

from pyomo_decomp.blocks.small.layout import Layout
from pyomo_decomp.core.clock import stoppable
from pyomo_decomp.core.effort import count, pricing_effort
from pyomo_decomp.core.problem import Indices, Vector


def solve_relaxations(layout: Layout, given: Vector, found: Vector) -> Indices:
    """Return each block's status; see `solve_lps`."""
    from pyomo_decomp.blocks.small.simplex import solve_lps

    statuses = np.empty(layout.starts.shape[1] - 1, dtype=int)
    stoppable(solve_lps, layout.matrix, layout.work, layout.starts, given, layout.bases, found, statuses)
    count(pricing_effort(len(layout.matrix.by_row)))
    return statuses
