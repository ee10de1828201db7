"""The one check behind the word "optimal": a feasible point, a valid bound, and no gap between them."""

import numpy as np

from pyomo_decomp.core.problem import Problem, Vector, inner

#: The most by which a point may break a row or a bound, over 1 + |right-hand side|, or miss an integer.
FEASIBILITY = 1e-6
#: A reduced cost that points to an infinite bound counts as zero up to this size, a little over HiGHS's tolerance.
DUAL_FEASIBILITY = 2e-7
#: The relative error allowed to a sum, in terms of the size of what was added up.
ROUNDING = 1e-12
#: The same with quadratic or nonlinear terms, whose solvers stop just short of the optimum.
CURVED_ROUNDING = 1e-9


def violation(problem: Problem, point: Vector) -> float:
    """The worst breach of a row, a bound or integrality. NaN if the point holds one."""
    whole = point[problem.integer]
    breaches = (
        _breach(problem.activity(point), problem.row_lower, problem.row_upper),
        _breach(point, problem.lower, problem.upper),
        np.abs(whole - np.round(whole)).max(initial=0.0),
    )
    return float(np.max(breaches))


def is_feasible(problem: Problem, point: Vector) -> bool:
    return violation(problem, point) <= FEASIBILITY


def signed_duals(problem: Problem, duals: Vector) -> Vector:
    """The duals with zero for each one that leans on a side that its row does not have."""
    return np.where(np.isfinite(np.where(duals > 0, problem.row_lower, problem.row_upper)), duals, 0.0)


def dual_bound(problem: Problem, duals: Vector, near: Vector) -> float:
    """A lower bound on the optimum by weak duality, from any duals at all; -inf where they prove nothing.

    Convex terms are replaced by their tangents at `near`. Reduced costs too small to tell from zero are charged
    at `near`, not at a bound that may be infinitely far.
    """
    duals, rounding = signed_duals(problem, duals), CURVED_ROUNDING if problem.is_curved else ROUNDING
    is_nonlinear = None if problem.curves is None else problem.curved_columns
    problem = problem.tangent(near)
    if is_nonlinear is not None and not np.isfinite(problem.matrix.sum() + problem.cost.sum() + problem.offset):
        return -np.inf
    gradient = problem.gradient(near)
    reduced = gradient - duals @ problem.matrix
    size = np.abs(gradient) + np.abs(duals) @ problem.magnitudes
    # Few variables are not at their cheapest bound already, and only those need more work.
    away = np.flatnonzero(((reduced > 0) & (near != problem.lower)) | ((reduced < 0) & (near != problem.upper)))
    away = away[np.abs(reduced[away]) > rounding * size[away]]
    slope = reduced[away]
    distance = np.where(slope > 0, problem.lower[away], problem.upper[away]) - near[away]
    savings = 0.0
    if problem.hessian is not None:
        # A square on its own outgrows any slope.
        curvature = problem.lone_curvature[away]
        bent = np.flatnonzero(curvature > 0)
        distance[bent] = np.copysign(np.minimum(abs(distance[bent]), abs(slope[bent]) / curvature[bent]), -slope[bent])
        savings = inner(curvature[bent], distance[bent] ** 2) / 2
    is_endless = np.isinf(distance)
    # The slope of a logarithm fades far out, though it rises for ever.
    reach = 1.0 if is_nonlinear is None else np.where(is_nonlinear[away], np.maximum(1.0, np.abs(near[away])), 1.0)
    if (np.abs(slope) > DUAL_FEASIBILITY / reach + rounding * size[away])[is_endless].any():
        return -np.inf
    savings += inner(slope, np.where(is_endless, 0.0, distance))
    sides = np.where(duals > 0, problem.row_lower, np.where(duals < 0, problem.row_upper, 0.0))
    tangent_constant = problem.objective(near) - inner(gradient, near)
    return tangent_constant + inner(duals, sides) + inner(reduced, near) + savings


def rounding_error(problem: Problem, point: Vector, duals: Vector | None) -> float:
    """The gap that floating point alone can leave between a point's objective and its duals' bound."""
    tangent = problem.tangent(point)
    size = inner(np.abs(tangent.gradient(point)), np.abs(point)) + abs(tangent.offset)
    if duals is not None:
        size += inner(np.abs(duals), tangent.magnitudes @ np.abs(point))
    if not problem.is_curved:
        return ROUNDING * size
    return CURVED_ROUNDING * (size + 10) if np.isfinite(size) else 0.0


def _breach(values: Vector, lower: Vector, upper: Vector) -> float:
    # Few are out of range, and only those need more work. NaN is in no range.
    outside = np.flatnonzero(~((lower <= values) & (values <= upper) & np.isfinite(values)))
    values, lower, upper = values[outside], lower[outside], upper[outside]
    nearest = np.minimum(np.maximum(values, lower), upper)
    # The second term catches crossed sides, where `nearest` is the upper one.
    distance = np.maximum(np.abs(values - nearest), lower - values)
    return float((distance / (1 + np.abs(nearest))).max(initial=0.0))
