"""Checks of the rays that prove an LP infeasible or unbounded, for methods whose iterates diverge along them."""

import numpy as np

from pyomo_decomp.core.certificate import signed_duals
from pyomo_decomp.core.problem import Problem, Vector, inner

#: A slope below this share of the terms that it is summed from counts as zero.
ROUNDING = 1e-9
#: What a ray proves must exceed this share of the terms that it is summed from.
LEAST_MARGIN = 1e-7
#: A ray's tiniest entries are noise. The slopes that they leave must not matter until values, or duals, are this many
#: times the typical side, or cost.
REACH = 1e11
#: An iterate is a long ray plus a bounded rest. Entries below each of these shares of the largest are tried as zeros.
CUTOFFS = (0.0, 1e-9, 1e-6)


def infeasibility_ray(problem: Problem, duals: Vector) -> Vector | None:
    """Return multipliers near the direction of `duals` that add the rows up to a contradiction, or `None`."""
    for ray in _trimmed(signed_duals(problem, duals)):
        slopes, weights = ray @ problem.matrix, np.abs(ray)
        # The combined row is largest at these bounds. It must still fall short of the combined side.
        bounds = np.where(slopes > 0, problem.upper, problem.lower)
        error = _beyond_rounding(slopes, weights @ problem.magnitudes)[np.isinf(bounds)].sum()
        bounds = np.where(np.isinf(bounds), 0.0, bounds)
        sides = np.where(ray > 0, problem.row_lower, np.where(ray < 0, problem.row_upper, 0.0))
        size = inner(weights, 1 + np.abs(sides)) + inner(np.abs(slopes), np.abs(bounds))
        if inner(ray, sides) - inner(slopes, bounds) > size * (LEAST_MARGIN + REACH * error / weights.sum()):
            return ray
    return None


def descent_ray(problem: Problem, direction: Vector) -> Vector | None:
    """Return a direction near the given one along which a feasible point improves for ever, or `None`."""
    is_open = np.isinf(np.where(direction > 0, problem.upper, problem.lower))
    for ray in _trimmed(np.where(is_open, direction, 0.0)):
        slopes, weights = problem.matrix @ ray, np.abs(ray)
        is_blocked = np.isfinite(np.where(slopes > 0, problem.row_upper, problem.row_lower))
        error = _beyond_rounding(slopes, problem.magnitudes @ weights)[is_blocked].sum()
        size = inner(weights, 1 + np.abs(problem.cost))
        if -inner(problem.cost, ray) > size * (LEAST_MARGIN + REACH * error / weights.sum()):
            return ray
    return None


def _beyond_rounding(slopes: Vector, terms: Vector) -> Vector:
    return np.maximum(np.abs(slopes) - ROUNDING * terms, 0.0)


def _trimmed(vector: Vector) -> list[Vector]:
    largest = np.abs(vector).max(initial=0.0)
    if not 0 < largest < np.inf:
        return []
    return [np.where(np.abs(vector) > cutoff * largest, vector / largest, 0.0) for cutoff in CUTOFFS]
