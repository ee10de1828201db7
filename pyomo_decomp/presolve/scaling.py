"""Rows and columns equilibrated by powers of two, so that a solver's absolute tolerances mean the same everywhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.problem import SMALLEST_COEFFICIENT, Indices, Mask, Problem, Vector, entry_rows, inner

# All sizes in this file are binary logarithms.
#: A problem is left as it is unless a factor, or an entry, is beyond this. Kernels know their blocks by equal entries.
BADLY_SCALED = 10
#: Factors up to this are not worth applying.
NEGLIGIBLE = 4
#: Values whose median lies in this range keep their unit. Others are brought to the usual size.
MODERATE_VALUES, USUAL_VALUE = (-4, 18), 4
#: A row of integer columns keeps entries up to this, so that a breach of 1 in millions stays above the tolerances.
INTEGER_ROW_ENTRY = 8
#: A bound from this size on may stand for none, and so says nothing about units.
DOUBTFUL_BOUND = 26
#: A side this far below all else is what rounding left of a zero.
NOISE = 40
#: Beside a big M, a fixed variable's term may be this much smaller and still not be noise.
LARGEST_M = 34
FITS, STEPS_A_FIT = 3, 15


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled problem has each row multiplied by `rows`, and each variable counted in units of `columns`."""

    rows: Vector
    columns: Vector

    @property
    def is_identity(self) -> bool:
        return bool((self.rows == 1).all() and (self.columns == 1).all())

    @classmethod
    def identity(cls, problem: Problem) -> "Scaling":
        return cls(np.ones(problem.row_count), np.ones(problem.column_count))

    def applied_to(self, problem: Problem) -> Problem:
        if self.is_identity:
            return problem
        curves = problem.curves
        return replace(
            problem,
            cost=problem.cost * self.columns,
            matrix=_scaled(problem.matrix, self.rows, self.columns),
            row_lower=problem.row_lower * self.rows,
            row_upper=problem.row_upper * self.rows,
            lower=problem.lower / self.columns,
            upper=problem.upper / self.columns,
            hessian=None if problem.hessian is None else _scaled(problem.hessian, self.columns, self.columns),
            curves=curves and replace(curves, weights=curves.weights * np.append(self.rows, 1.0)[curves.rows]),
        )


def equilibrate(problem: Problem, least_fixed_terms: Vector | None = None) -> Scaling:
    """Curtis and Reid's least-squares scaling, which finds the same matrix whatever units the model was written in.

    Integer columns, and those of nonlinear terms, keep their units. Their entries, such as a big M, are left out of
    the fit, and the sides and bounds settle the one factor that the fit leaves open in each connected part.
    """
    matrix = problem.matrix
    sizes = np.log2(np.abs(matrix.data))
    is_pinned = problem.integer.copy()
    if problem.curves is not None:
        is_pinned[problem.curves.columns] = True
    fixed = np.full(problem.row_count, np.inf)
    if least_fixed_terms is not None:
        fixed[: len(least_fixed_terms)] = np.log2(least_fixed_terms)
    if is_pinned.all() and max(np.abs(sizes).max(initial=0.0), -fixed.min(initial=0.0)) <= BADLY_SCALED:
        return Scaling.identity(problem)
    rows, columns, is_free = entry_rows(matrix), matrix.indices, ~is_pinned[matrix.indices]
    by_row, by_column = np.zeros(problem.row_count), np.zeros(problem.column_count)
    if np.abs(sizes[is_free]).max(initial=0.0) > BADLY_SCALED / 2:
        starts = np.append(0, np.cumsum(is_free))[matrix.indptr]
        by_row, by_column = _fit(sparse.csr_array((sizes[is_free], columns[is_free], starts), matrix.shape))
    by_column += _common_factors(problem, is_free, by_row, by_column)
    by_column = _worthwhile(np.where(is_pinned, 0.0, by_column))
    by_row = _worthwhile(_row_factors(problem, rows, sizes + by_column[columns], is_free, fixed))
    if max(np.abs(by_row).max(initial=0.0), np.abs(by_column).max(initial=0.0)) <= BADLY_SCALED:
        by_row, by_column = 0 * by_row, 0 * by_column
    by_row += _lift_of_tiny_entries(rows, sizes + by_row[rows] + by_column[columns], problem.row_count)
    return Scaling(np.exp2(by_row), np.exp2(by_column))


def pressed_sides(problem: Problem, is_switch: Mask) -> Vector:
    """The sizes of the lower and upper sides, where that of `x + M z <= M + cap` is `cap`. `is_switch` is by entry."""
    rows, extremes = entry_rows(problem.matrix)[is_switch], np.zeros((2, problem.row_count))
    np.maximum.at(extremes[0], rows, problem.matrix.data[is_switch])
    np.minimum.at(extremes[1], rows, problem.matrix.data[is_switch])
    switch, sides = np.where(extremes[0] > -extremes[1], *extremes), np.array([problem.row_lower, problem.row_upper])
    left = np.abs(sides - switch)
    return np.minimum(np.abs(sides), np.where(left > 1e-14 * np.abs(switch), left, 0.0))


def _fit(sizes: sparse.csr_array) -> tuple[Vector, Vector]:
    """Factors that bring the entries nearest to 1. Refits discount those that none can, such as noise in the data."""
    (height, width), rows = sizes.shape, entry_rows(sizes)
    weights, factors = sizes.copy(), np.zeros(height + width)
    weights.data[:] = 1.0

    def totals(by_entry: Vector) -> Vector:
        return np.append(np.bincount(rows, by_entry, height), np.bincount(sizes.indices, by_entry, width))

    for _ in range(FITS):
        diagonal = np.maximum(totals(weights.data), 1e-9)

        def normal(step: Vector, diagonal: Vector = diagonal) -> Vector:
            return diagonal * step + np.append(weights @ step[height:], step[:height] @ weights)

        factors = _conjugate_gradients(normal, diagonal, -totals(weights.data * sizes.data), factors)
        misfit = np.abs(sizes.data + factors[rows] + factors[height + sizes.indices])
        if misfit.max() <= NEGLIGIBLE:
            break
        weights.data = np.maximum(1.0, misfit / 2) ** -2
    return factors[:height], factors[height:]


def _conjugate_gradients(times: Callable[[Vector], Vector], diagonal: Vector, side: Vector, start: Vector) -> Vector:
    """SciPy's goes through BLAS, whose threads take ten times as long on a busy machine and change the rounding."""
    solution, residual = start.copy(), side - times(start)
    direction, last, enough = np.zeros(len(side)), 1.0, max(1e-8 * inner(side, side), 1e-12)
    for _ in range(STEPS_A_FIT):
        if inner(residual, residual) < enough:
            break
        size = inner(residual, scaled := residual / diagonal)
        direction, last = scaled + size / last * direction, size
        length = size / inner(direction, image := times(direction))
        solution += length * direction
        residual -= length * image
    return solution


def _common_factors(problem: Problem, is_free: Mask, by_row: Vector, by_column: Vector) -> Vector:
    """For each column, the factor that gives the values in its connected part a moderate size."""
    matrix, height = problem.matrix, problem.row_count
    rows, columns, count = entry_rows(matrix), matrix.indices, height + problem.column_count
    edges = np.ones(int(is_free.sum()), dtype=bool), (rows[is_free], height + columns[is_free])
    part_count, parts = connected_components(sparse.csr_array(edges, shape=(count, count)), directed=False)
    row_part, column_part = parts[:height], parts[height:]

    with np.errstate(divide="ignore"):
        sides = (np.log2(pressed_sides(problem, ~is_free)) + by_row).ravel()
        bounds = np.log2(np.abs([problem.lower, problem.upper]))
    least = np.full(height, np.inf)
    np.minimum.at(least, rows[~is_free], np.log2(np.abs(matrix.data[~is_free])) + by_row[rows[~is_free]])
    # A column in no row ends at the bound that its cost favours, however wide that is.
    is_reached = np.array([problem.cost > 0, problem.cost < 0]) & (np.bincount(columns, minlength=len(by_column)) == 0)
    bounds = np.where((bounds < DOUBTFUL_BOUND) | is_reached, bounds - by_column, np.nan).ravel()
    level = _medians(np.tile(row_part, 2), sides, part_count)
    # Big Ms and wide bounds overstate the values, and nothing understates them as much.
    others = np.fmin(_medians(np.tile(column_part, 2), bounds, part_count), _medians(row_part, least, part_count))
    is_telling = np.bincount(np.tile(row_part, 2), np.isfinite(sides), part_count) >= 5
    level = np.where(is_telling, level, np.fmin(np.where(level < others - NOISE, others, level), others))

    # Where it can, a part stays in the units that most of its columns came in.
    unchanged = -np.nan_to_num(_medians(column_part, by_column, part_count))
    is_extreme = (level - unchanged < MODERATE_VALUES[0]) | (level - unchanged > MODERATE_VALUES[1])
    is_mixed = _medians(column_part, np.abs(by_column + unchanged[column_part]), part_count, 0.75) > NEGLIGIBLE
    return np.where(np.isfinite(level) & (is_extreme | is_mixed), level - USUAL_VALUE, unchanged)[column_part]


def _row_factors(problem: Problem, rows: Indices, sizes: Vector, is_free: Mask, fixed: Vector) -> Vector:
    """Each row is measured by its continuous entries, since the others may be big Ms; or else by its least term."""
    count = problem.row_count
    lengths, largest, least = np.bincount(rows, is_free, count), np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(largest, rows[is_free], sizes[is_free])
    np.minimum.at(least, rows, sizes)
    counted = is_free & (sizes > largest[rows] - 2 * BADLY_SCALED)
    mean = np.bincount(rows, sizes * counted, count) / np.maximum(np.bincount(rows, counted, count), 1)
    is_switched = np.isfinite(least) & (fixed < np.minimum(least, 0.0) - BADLY_SCALED) & (fixed > least - LARGEST_M)
    least = np.where(is_switched, fixed, np.where(np.isinf(least), 0.0, least))
    sides = pressed_sides(problem, ~is_free)
    finest = np.minimum(least, np.log2(np.where(sides > 0, sides, np.inf).min(axis=0)).clip(0))
    factors = np.where(lengths > 0, -mean, finest.clip(0, INTEGER_ROW_ENTRY) - finest)
    # A row without any variable tells nothing of its unit, so it shares that of the others if theirs is small.
    is_empty = (np.diff(problem.matrix.indptr) == 0) & np.isinf(fixed)
    if is_empty.any() and not is_empty.all():
        factors[is_empty] = np.maximum(factors[is_empty], np.median(factors[~is_empty]))
    if problem.curves is not None:
        factors[problem.curves.rows[problem.curves.rows >= 0]] = 0.0
    return factors


def _lift_of_tiny_entries(rows: Indices, sizes: Vector, count: int) -> Vector:
    """What keeps each row's least entry from being dropped, where that leaves its largest moderate."""
    floor = np.log2(SMALLEST_COEFFICIENT) + 1
    if sizes.min(initial=0.0) >= floor:
        return np.zeros(count)
    least, largest = np.zeros(count), np.full(count, -np.inf)
    np.minimum.at(least, rows, sizes)
    np.maximum.at(largest, rows, sizes)
    lift = np.ceil(np.maximum(floor - least, 0.0))
    return np.where(largest + lift <= BADLY_SCALED, lift, 0.0)


def _medians(groups: Indices, numbers: Vector, count: int, quantile: float = 0.5) -> Vector:
    """Of the finite numbers in each group; NaN for a group that has none."""
    is_finite = np.isfinite(numbers)
    groups, numbers = groups[is_finite], numbers[is_finite]
    lengths = np.bincount(groups, minlength=count)
    middles = np.cumsum(lengths) - lengths + np.round(quantile * (lengths - 1)).astype(int)
    # Sorting one key is many times quicker than sorting two, and no size is beyond 2,048.
    ordered = np.sort(groups * 4096.0 + numbers)
    return np.append(ordered, np.nan)[np.where(lengths > 0, middles, -1)] - np.arange(count) * 4096.0


def _worthwhile(factors: Vector) -> Vector:
    return np.where(np.abs(factors) > NEGLIGIBLE, np.round(factors), 0.0)


def _scaled(matrix: sparse.csr_array, rows: Vector, columns: Vector) -> sparse.csr_array:
    entries = matrix.data * rows[entry_rows(matrix)] * columns[matrix.indices]
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)
