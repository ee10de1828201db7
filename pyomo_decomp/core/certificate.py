"""The one check behind the word "optimal": a feasible point, a valid bound, and no gap between them."""

from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.integrality import common_divisor
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, inner

#: The most by which a point may break a row, over 1 + |right-hand side|.
FEASIBILITY = 1e-6
#: With integers only this share of the side counts: a breach that no dual can price may buy a whole unit.
INTEGER_FEASIBILITY = 1e-9
#: The relative error of data in single precision or with few digits, and that allowed to data with all their digits.
DATA_ROUNDING, FULL_DATA_ROUNDING = 6e-8, 1e-10
#: The values that a row of integers can take are well apart if they differ by so many times its tolerance.
WELL_APART = 1e3
#: A reduced cost that points to an infinite bound counts as zero up to this size, a little over HiGHS's tolerance.
DUAL_FEASIBILITY = 2e-7
#: The relative error allowed to a sum, in terms of the size of what was added up.
ROUNDING = 1e-12
#: The same with quadratic or nonlinear terms, whose solvers stop just short of the optimum.
CURVED_ROUNDING = 1e-9
#: The error of a few operations.
LAST_DIGITS = 1e-15
#: A bound this many times a value's size away is as good as none to a reduced cost that is only rounding.
FAR = 1e4
#: Until a bound meets a feasible point, the optimum may be this many times a value's size away.
DOUBTED_REACH = 100


@dataclass(frozen=True, eq=False)
class Breaches:
    """The rows that a point breaks by more than its last digits."""

    rows: Indices
    sizes: Vector
    #: What adding up each row's terms can explain, and what is tolerated beyond that.
    rounding: Vector
    tolerances: Vector

    @property
    def are_tolerated(self) -> bool:
        return bool((self.sizes <= self.rounding + self.tolerances).all())

    def worth(self, duals: Vector | None) -> float:
        """By how much they lower the objective, at these prices."""
        return 0.0 if duals is None else inner(np.abs(duals[self.rows]), self.sizes)


def within_bounds(problem: Problem, point: Vector) -> Vector:
    """The nearest point that is exactly within its bounds and whose integers are whole."""
    if problem.integer.any():
        return np.clip(np.where(problem.integer, np.round(point), point), *problem.integer_bounds)
    return np.clip(point, problem.lower, problem.upper)


def breaches(problem: Problem, point: Vector, row_units: Vector | None = None) -> Breaches:
    """Of a point that is `within_bounds`. `row_units` are what 1 in each of the user's rows has been scaled to.

    Integers are put in, so that a big M lends no tolerance to the row that it switches on.
    """
    activity = problem.activity(point)
    rows = np.flatnonzero(~((problem.row_lower <= activity) & (activity <= problem.row_upper)))
    activity, matrix = activity[rows], problem.matrix[rows]
    sides = np.where(activity < problem.row_lower[rows], problem.row_lower[rows], problem.row_upper[rows])
    whole = np.where(problem.integer, point, 0.0)
    terms, share, reach = abs(matrix) @ np.abs(point - whole), FEASIBILITY, np.abs(sides)
    last_digits = LAST_DIGITS * (terms + reach)
    if problem.integer.any():
        last_digits += LAST_DIGITS * (abs(matrix) @ np.abs(whole))
        share, reach = INTEGER_FEASIBILITY, np.minimum(reach, np.abs(sides - matrix @ whole))
    with np.errstate(invalid="ignore"):
        sizes = np.nan_to_num(np.abs(activity - sides) - last_digits, nan=np.inf, posinf=np.inf)
    # A row of small coefficients gets a small tolerance, whether or not it was worth scaling.
    units = abs(matrix) @ np.ones(problem.column_count) if problem.curves is None else np.ones(len(rows))
    units = np.minimum(np.where(units > 0, units, 1.0), 1.0 if row_units is None else np.minimum(row_units[rows], 1.0))
    tolerances, is_broken = np.nan_to_num(FEASIBILITY * units + share * reach, posinf=0.0), sizes > 0
    if problem.integer.any() and problem.curves is None:
        # Where the values of a row of integers lie close together, a search finds one within any tolerance.
        least = FULL_DATA_ROUNDING * (abs(matrix) @ np.abs(whole) + np.abs(sides))
        is_whole = (np.diff(matrix.indptr) > 0) & (abs(matrix) @ ~problem.integer == 0)
        for place in np.flatnonzero(is_whole & (sizes > least) & (sizes <= tolerances)).tolist():
            span = slice(*matrix.indptr[place : place + 2])
            if common_divisor(matrix.data[span]) < WELL_APART * tolerances[place]:
                numbers = np.abs(np.append(matrix.data[span], sides[place]))
                errors = numbers * np.where(_look_rounded(numbers), DATA_ROUNDING, FULL_DATA_ROUNDING)
                explained = inner(errors, np.append(np.abs(whole[matrix.indices[span]]), 1.0))
                tolerances[place] = min(tolerances[place], explained)
    return Breaches(rows[is_broken], sizes[is_broken], ROUNDING * terms[is_broken], tolerances[is_broken])


def violation(problem: Problem, point: Vector) -> float:
    """A rough measure for methods: the worst breach of a row, a bound or integrality. NaN if the point holds one."""
    whole = point[problem.integer]
    breaches = (
        _breach(problem.activity(point), problem.row_lower, problem.row_upper),
        _breach(point, problem.lower, problem.upper),
        np.abs(whole - np.round(whole)).max(initial=0.0),
    )
    return float(np.max(breaches))


def is_feasible(problem: Problem, point: Vector) -> bool:
    """Of a point that is `within_bounds`."""
    return bool(np.isfinite(point).all()) and breaches(problem, point).are_tolerated


def signed_duals(problem: Problem, duals: Vector) -> Vector:
    """The duals with zero for each one that leans on a side that its row does not have."""
    return np.where(np.isfinite(np.where(duals > 0, problem.row_lower, problem.row_upper)), duals, 0.0)


def dual_bound(problem: Problem, duals: Vector, near: Vector) -> float:
    return dual_bound_and_doubt(problem, duals, near)[0]


def dual_bound_and_doubt(
    problem: Problem, duals: Vector, near: Vector, known: Vector | None = None
) -> tuple[float, float]:
    """A lower bound on the optimum by weak duality, from any duals at all; -inf where they prove nothing.

    Convex terms are replaced by their tangents at `near`. Reduced costs too small to tell from zero are charged
    at `near`, not at a bound that may be infinitely far. The doubt is what they would take off if the optimum were far
    from there, or from a `known` feasible point.
    """
    duals, rounding = signed_duals(problem, duals), CURVED_ROUNDING if problem.is_curved else ROUNDING
    is_nonlinear = None if problem.curves is None else problem.curved_columns
    problem = problem.tangent(near)
    if is_nonlinear is not None and not np.isfinite(problem.matrix.sum() + problem.cost.sum() + problem.offset):
        return -np.inf, 0.0
    gradient = problem.gradient(near)
    reduced = gradient - duals @ problem.matrix
    size = np.abs(gradient) + np.abs(duals) @ problem.magnitudes
    # Few variables are not at their cheapest bound already, and only those need more work.
    away = np.flatnonzero(((reduced > 0) & (near != problem.lower)) | ((reduced < 0) & (near != problem.upper)))
    away = away[np.abs(reduced[away]) > (rounding if problem.is_curved else LAST_DIGITS) * size[away]]
    slope = reduced[away]
    distance = np.where(slope > 0, problem.lower[away], problem.upper[away]) - near[away]
    savings = 0.0
    if problem.hessian is not None:
        # A square on its own outgrows any slope.
        curvature = problem.lone_curvature[away]
        bent = np.flatnonzero(curvature > 0)
        distance[bent] = np.copysign(np.minimum(abs(distance[bent]), abs(slope[bent]) / curvature[bent]), -slope[bent])
        savings = inner(curvature[bent], distance[bent] ** 2) / 2
    is_noise, span = np.abs(slope) <= rounding * (1 + size[away]), 1 + np.abs(near[away])
    is_endless = np.isinf(distance) | (is_noise & (np.abs(distance) > FAR * span))
    # The slope of a logarithm fades far out, though it rises for ever.
    reach = 1.0 if is_nonlinear is None else np.where(is_nonlinear[away], np.maximum(1.0, np.abs(near[away])), 1.0)
    if (np.abs(slope) > DUAL_FEASIBILITY / reach + rounding * size[away])[is_endless].any():
        return -np.inf, 0.0
    savings += inner(slope, np.where(is_endless, 0.0, distance))
    # Beside huge duals, a slope that passes for rounding may be a real one.
    savings -= inner(np.maximum(np.abs(slope[is_endless]) - DUAL_FEASIBILITY, 0.0), span[is_endless])
    sides = np.where(duals > 0, problem.row_lower, np.where(duals < 0, problem.row_upper, 0.0))
    tangent_constant = problem.objective(near) - inner(gradient, near)
    # Huge duals that cancel leave their rounding behind.
    savings -= LAST_DIGITS * (inner(np.abs(duals), np.abs(sides)) + inner(size, np.abs(near)))
    span = span if known is None else np.maximum(span, np.abs(known[away]))
    doubt = DOUBTED_REACH * inner(np.abs(slope[is_endless]), span[is_endless])
    return float(tangent_constant + inner(duals, sides) + inner(reduced, near) + savings), doubt


def rounding_error(problem: Problem, point: Vector, duals: Vector | None) -> float:
    """How close a bound can come to the point's objective before floating point cannot tell them apart.

    The duals count only at an objective of zero, which has no relative gap. Elsewhere huge ones would hide a real gap.
    """
    tangent = problem.tangent(point)
    size = inner(np.abs(tangent.gradient(point)), np.abs(point)) + abs(tangent.offset)
    if not np.isfinite(size):
        return 0.0
    error = CURVED_ROUNDING * (size + 10) if problem.is_curved else ROUNDING * size
    if duals is not None and abs(problem.objective(point)) <= error:
        share = CURVED_ROUNDING if problem.is_curved else 10 * LAST_DIGITS
        error += share * inner(np.abs(duals), tangent.magnitudes @ np.abs(point))
    return error


def _look_rounded(sizes: Vector) -> Mask:
    """Whether each is in single precision, or had at most nine digits before it was scaled by a power of two."""
    unscaled = np.maximum(sizes, 1e-200)[:, None] * np.exp2(np.arange(-50, 51))
    digits = unscaled * 10.0 ** (8 - np.floor(np.log10(unscaled)))
    return (np.abs(digits - np.round(digits)) < 1e-6).any(axis=1) | (sizes == sizes.astype(np.float32))


def _breach(values: Vector, lower: Vector, upper: Vector) -> float:
    # Few are out of range, and only those need more work. NaN is in no range.
    outside = np.flatnonzero(~((lower <= values) & (values <= upper) & np.isfinite(values)))
    values, lower, upper = values[outside], lower[outside], upper[outside]
    nearest = np.minimum(np.maximum(values, lower), upper)
    # The second term catches crossed sides, where `nearest` is the upper one.
    distance = np.maximum(np.abs(values - nearest), lower - values)
    return float((distance / (1 + np.abs(nearest))).max(initial=0.0))
