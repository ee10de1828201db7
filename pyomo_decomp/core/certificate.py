"""The one check behind the word "optimal": a feasible point, a valid bound, and no gap between them."""

import numpy as np

from pyomo_decomp.core.problem import Problem, Vector, inner

#: The most by which a point may break a row or a bound, over 1 + |right-hand side|, or miss an integer.
FEASIBILITY = 1e-6
#: A reduced cost that points to an infinite bound counts as zero up to this size, a little over HiGHS's tolerance.
DUAL_FEASIBILITY = 2e-7
#: The relative error allowed to a sum, in terms of the size of what was added up.
ROUNDING = 1e-12


def violation(problem: Problem, point: Vector) -> float:
    """The worst breach of a row, a bound or integrality. NaN if the point holds one."""
    whole = point[problem.integer]
    breaches = (
        _breach(problem.matrix @ point, problem.row_lower, problem.row_upper),
        _breach(point, problem.lower, problem.upper),
        np.abs(whole - np.round(whole)).max(initial=0.0),
    )
    return float(np.max(breaches))


def is_feasible(problem: Problem, point: Vector) -> bool:
    return violation(problem, point) <= FEASIBILITY


def signed_duals(problem: Problem, duals: Vector) -> Vector:
    """The duals with zero for each one that leans on a side that its row does not have."""
    return np.where(np.isfinite(np.where(duals > 0, problem.row_lower, problem.row_upper)), duals, 0.0)


def dual_bound(problem: Problem, duals: Vector, near: Vector, tolerance: float = DUAL_FEASIBILITY) -> float:
    """A lower bound on the optimum by weak duality, from any duals at all; -inf where they prove nothing.

    A convex quadratic objective is replaced by its tangent at `near`. Reduced costs too small to tell from zero
    are charged at `near`, not at a bound that may be infinitely far.
    """
    duals = signed_duals(problem, duals)
    gradient = problem.gradient(near)
    reduced = gradient - duals @ problem.matrix
    cheapest = np.where(reduced > 0, problem.lower, problem.upper)
    size = np.abs(gradient) + np.abs(duals) @ abs(problem.matrix)
    negligible = np.where(np.isfinite(cheapest), ROUNDING * size, tolerance + 1e3 * ROUNDING * size)
    cheapest = np.where(np.abs(reduced) <= negligible, near, cheapest)
    if not np.isfinite(cheapest).all():
        return -np.inf
    sides = np.where(duals > 0, problem.row_lower, np.where(duals < 0, problem.row_upper, 0.0))
    tangent_constant = problem.objective(near) - inner(gradient, near)
    return tangent_constant + inner(duals, sides) + inner(reduced, cheapest)


def rounding_error(problem: Problem, point: Vector, duals: Vector | None) -> float:
    """The gap that floating point alone can leave between a point's objective and its duals' bound."""
    size = inner(np.abs(problem.gradient(point)), np.abs(point)) + abs(problem.offset)
    if duals is not None:
        size += inner(np.abs(duals), abs(problem.matrix) @ np.abs(point))
    return ROUNDING * size


def _breach(values: Vector, lower: Vector, upper: Vector) -> float:
    nearest = np.minimum(np.maximum(values, lower), upper)
    # The second term catches crossed sides, where `nearest` is the upper one.
    distance = np.maximum(np.abs(values - nearest), lower - values)
    return float((distance / (1 + np.abs(nearest))).max(initial=0.0))
