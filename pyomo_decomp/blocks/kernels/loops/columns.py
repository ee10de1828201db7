"""What every kernel does with single columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_decomp.backends.jit import cached_jit, register_jitable
from pyomo_decomp.blocks.kernels.normal_form import ABSOLUTE, RELATIVE, Columns
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED
from pyomo_decomp.core.problem import Vector

#: An array with named fields.
Records = NDArray[Any]

#: Numba renews a cached function only when its own file changes: after editing a subroutine, touch its callers.
compiled = cached_jit(error_model="numpy", no_cfunc_wrapper=True)
#: For what only compiled code calls. It needs no wrapper for Python, which is slow to compile.
subroutine = register_jitable(error_model="numpy", no_cfunc_wrapper=True)


@subroutine
def exceeds(value: float, limit: float) -> bool:
    """Whether it does by more than rounding."""
    return value - limit > ABSOLUTE + RELATIVE * abs(limit)


@subroutine
def fitted(value: float, low: float, high: float, is_integer: bool) -> float:
    """The value with its rounding errors removed, or NaN if a column with these bounds cannot take it."""
    nearest = min(max(np.rint(value) if is_integer else value, low), high)
    return np.nan if exceeds(value, nearest) or exceeds(nearest, value) or exceeds(low, high) else nearest


@subroutine
def solve_loose(columns: Columns, block: int, cost: Vector, lower: Vector, upper: Vector, point: Vector) -> int:
    """Put each column that is in none of the block's rows at its cheaper bound."""
    status = SOLVED
    for position in range(columns.loose_start[block], columns.loose_start[block + 1]):
        column = columns.loose[position]
        low, high = max(lower[column], columns.floor[column]), min(upper[column], columns.ceiling[column])
        if exceeds(low, high):
            return INFEASIBLE
        point[column] = low if cost[column] > 0 else high if cost[column] < 0 else min(max(0.0, low), high)
        if abs(point[column]) == np.inf:
            status = DECLINED
    return status


@subroutine
def force_loose(
    columns: Columns, block: int, cost: Vector, lower: Vector, upper: Vector, down: Vector, up: Vector
) -> None:
    for position in range(columns.loose_start[block], columns.loose_start[block + 1]):
        column = columns.loose[position]
        if columns.integer[column] and upper[column] - lower[column] == 1:
            if columns.floor[column] > lower[column]:
                down[column] = np.inf
            elif columns.ceiling[column] < upper[column]:
                up[column] = np.inf
            else:
                down[column], up[column] = max(-cost[column], 0.0), max(cost[column], 0.0)
