"""The call of the compiled simplex method, which is loaded only when it is needed."""

import numpy as np

from pyomo_decomp.blocks.small.layout import Layout
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Indices, Vector


def solve_relaxations(layout: Layout, given: Vector, found: Vector, clock: Clock | None = None) -> Indices:
    """Return each block's status; see `solve_lps`. A caller that no one waits for gives its clock."""
    from pyomo_decomp.blocks.small.simplex import solve_lps

    statuses = np.empty(layout.starts.shape[1] - 1, dtype=int)
    arguments = layout.matrix, layout.work, layout.starts, given, layout.bases, found, statuses
    if clock is None:
        solve_lps(*arguments)
    else:
        clock.compiling(solve_lps, *arguments)
    return statuses
