"""The step of a proximal bundle method (Kiwiel, 1990), found through its dual: a column master with a penalty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.quadratic import solve_quadratic
from pyomo_decomp.core.problem import Problem, Vector, inner

#: Steps lengthen after one that gained this share of what was predicted.
GOOD = 0.5
#: They may lengthen or shorten by this factor in all.
WIDEST_RANGE = 1e8


@dataclass(frozen=True, eq=False)
class ProximalStep:
    prices: Vector
    #: The cutting-plane model of the dual function at those prices.
    predicted: float
    #: The restricted master's variables.
    values: Vector


def proximal_step(restricted: Problem, centre: Vector, stride: Vector, backend: Backend) -> ProximalStep:
    """The first rows may be broken, at the centre's prices plus `stride` for each unit of breach."""
    count, free = len(centre), np.full(len(centre), np.inf)
    # In units that make the curvature 1, which keeps the QP well scaled however long the stride.
    units = stride**-0.5
    linear = Problem.linear(
        np.append(centre * units, restricted.cost),
        sparse.hstack([sparse.eye_array(restricted.row_count, count) @ sparse.diags_array(units), restricted.matrix]),
        (restricted.row_lower, restricted.row_upper),
        (np.append(-free, restricted.lower), np.append(free, restricted.upper)),
    )
    curvature = sparse.diags_array(np.append(np.ones(count), np.zeros(restricted.column_count)), format="csr")
    answer = solve_quadratic(replace(linear, hessian=curvature), backend)
    prices, (breaches, values) = answer.duals[:count], np.split(answer.point, [count])
    return ProximalStep(prices, restricted.objective(values) + inner(prices, units * breaches), values)


def stretched(stretch: float, agreement: float) -> float:
    """The factor on the first stride, after a step that gained that share of what was predicted."""
    factor = 2.0 if agreement >= GOOD else 0.8 if agreement < -1 else 1.0
    return min(max(factor * stretch, 1 / WIDEST_RANGE), WIDEST_RANGE)
