"""Crossover: from an optimal point of an LP and its duals to an optimal basis beside them (Megiddo, 1991)."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.highs import HAS_CROSSOVER, Highs
from pyomo_decomp.backends.protocol import LONG_RUN, Answer, Solver
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.core.solution import Status

#: The side of a tight row is moved past its activity by this share of the row's terms, which exceeds their rounding.
MARGIN = 1e-14
#: The tolerances of the second simplex run, for a basis that fails the check of optimality with the usual ones.
TIGHT_TOLERANCE = 1e-9
#: A basic variable this close to a bound, relative to 1 + |value|, is there but for rounding.
AT_BOUND = 1e-9
#: The work of the primal pushes grows with the face's dimension times the rows. From this product on, blocks pay.
LARGE_FACE = 1.5e9


def basic_optima(
    problem: Problem, point: Vector, duals: Vector, backend: Backend, splits: Iterable[Indices] = ()
) -> Iterator[Answer]:
    """Yield optimal basic solutions near an optimal point. Each is meant for a caller who rejected the one before.

    Each of the `splits` gives every column a block, or a negative number. They are read only if the optimal face is
    large, since a push within a block costs far less than one through the full model.
    """
    width, starts = problem.column_count, (by_pushes, _by_face) if can_push(backend) else (_by_face,)
    values, multipliers = complementary(problem, point, duals)
    if can_push(backend) and _face_dimension(problem, values) * problem.row_count >= LARGE_FACE:
        for blocks in splits:
            values = _pushed_within(blocks, problem, values, multipliers, backend)
    for start in starts:
        solver = start(problem, values, multipliers, backend)
        if solver is not None and solver.run() is Status.OPTIMAL:
            yield replace(answer := solver.answer(), point=answer.point[:width])
            solver.configure(primal_tolerance=TIGHT_TOLERANCE, dual_tolerance=TIGHT_TOLERANCE)
            if solver.run() is Status.OPTIMAL:
                yield replace(answer := solver.answer(), point=answer.point[:width])
        backend.clock.check()
    # On a large LP, a solve from the start could take far longer than the one that gave the point.
    if problem.matrix.nnz < LONG_RUN and (cold := backend.open(problem)).run() is Status.OPTIMAL:
        yield cold.answer()


def complementary(problem: Problem, point: Vector, duals: Vector) -> tuple[Vector, Vector]:
    """Return the values and multipliers of the columns and then the rows. A line off its bounds gets no multiplier."""
    lower, upper = np.append(problem.lower, problem.row_lower), np.append(problem.upper, problem.row_upper)
    values = np.append(point, problem.matrix @ point).clip(lower, upper)
    multipliers = np.append(problem.reduced_costs(point, duals), duals)
    nearest, sizes = np.where(multipliers > 0, lower, upper), np.abs(multipliers)
    distances = np.minimum(values - lower, upper - values)
    is_judged = (lower < upper) & np.isfinite(distances)
    # Distances and multipliers have different units. They are compared by the typical size of those that stay nonzero.
    ratio = 1.0
    for _ in range(3):
        is_tight = distances < ratio * sizes
        ratio = _median(distances, is_judged & ~is_tight) / _median(sizes, is_judged & is_tight)
    is_tight = (np.abs(values - nearest) < ratio * sizes) | (lower == upper)
    return np.where(is_tight, nearest, values), np.where(is_tight, multipliers, 0.0)


def _face_dimension(problem: Problem, values: Vector) -> int:
    """Return a lower bound: the columns between their bounds, less the tight rows that hold any of them."""
    point, activity = np.split(values, [problem.column_count])
    is_inside = (problem.lower < point) & (point < problem.upper)
    is_tight = (activity == problem.row_lower) | (activity == problem.row_upper)
    return int(is_inside.sum() - (is_tight & (problem.magnitudes @ is_inside > 0)).sum())


def _pushed_within(blocks: Indices, problem: Problem, values: Vector, multipliers: Vector, backend: Backend) -> Vector:
    """Return the values after each block in turn has moved to a vertex of the optimal face, with all else held."""
    values, width, by_columns = values.copy(), problem.column_count, problem.matrix.tocsc()
    (point, activity), (reduced, duals) = (np.split(each, [width]) for each in (values, multipliers))
    low, high = np.where(duals != 0, activity, problem.row_lower), np.where(duals != 0, activity, problem.row_upper)
    blocks = np.where((reduced == 0) & (problem.lower < problem.upper), blocks, -1)
    for block in np.unique(blocks[blocks >= 0]):
        backend.clock.check()
        columns = np.flatnonzero(blocks == block)
        matrix = by_columns[:, columns].tocsr()
        rows = np.flatnonzero(np.diff(matrix.indptr))
        matrix = matrix[rows]
        own = matrix @ point[columns]
        sides = own + (low[rows] - activity[rows]), own + (high[rows] - activity[rows])
        face = Problem.linear(np.zeros(len(columns)), matrix, sides, (problem.lower[columns], problem.upper[columns]))
        solver = by_pushes(face, np.append(point[columns], own), np.zeros(len(columns) + len(rows)), backend)
        if solver is not None and solver.run() is Status.OPTIMAL:
            point[columns] = rounded_to_bounds(solver.answer().point[: len(columns)], face.lower, face.upper)
            activity[rows] = rounded_to_bounds(activity[rows] + (matrix @ point[columns] - own), low[rows], high[rows])
    return values


def rounded_to_bounds(values: Vector, lower: Vector, upper: Vector) -> Vector:
    """Return the values within their bounds, and exactly at any that only rounding keeps them from."""
    values = values.clip(lower, upper)
    nearest = np.where(values - lower <= upper - values, lower, upper)
    return np.where(np.abs(values - nearest) < AT_BOUND * (1 + np.abs(values)), nearest, values)


def can_push(backend: Backend) -> bool:
    """Return whether `by_pushes` may be used. A user who has chosen another backend gets no runs of HiGHS."""
    return HAS_CROSSOVER and backend.kind is Highs


def by_pushes(problem: Problem, values: Vector, multipliers: Vector, backend: Backend) -> Solver | None:
    """Return a solver with the basis that HiGHS's primal and dual pushes reach. Its first columns are the problem's.

    HiGHS judges a row by its computed activity, and drops its dual if rounding leaves a slack. So a row with two
    sides or none gets a slack column, and the side of any other tight row is moved just past its activity.
    """
    (point, activity), (reduced, duals) = (np.split(each, [problem.column_count]) for each in (values, multipliers))
    problem, rows = with_slack_columns(problem)
    point, reduced = np.append(point, activity[rows]), np.append(reduced, duals[rows])
    low, high = problem.row_lower, problem.row_upper
    if not problem.matrix.nnz:
        return None
    activity, margin = problem.matrix @ point, MARGIN * (problem.magnitudes @ np.abs(point))
    moved_low = np.where((low < high) & (duals > 0), activity + margin, low)
    moved_high = np.where((low < high) & (duals < 0), activity - margin, high)
    solver = Highs(replace(problem, row_lower=moved_low, row_upper=moved_high), backend.clock)
    # The basis will need few pivots, so exact steepest edge weights would take longer than they save.
    solver.configure(edge_weights="devex")
    if (basis := solver.cross_over(point, duals, reduced)) is None:
        return None
    solver.set_row_bounds(np.arange(problem.row_count), low, high)
    solver.set_basis(basis, is_of_this_matrix=True)
    return solver


def with_slack_columns(problem: Problem) -> tuple[Problem, Indices]:
    """Return the LP with an equation and a new column for each row that has two sides or none, and those rows."""
    low, high = problem.row_lower, problem.row_upper
    has_slack = (low < high) & (np.isfinite(low) == np.isfinite(high))
    if len(rows := np.flatnonzero(has_slack)):
        slacks = -sparse.eye_array(problem.row_count, format="csc")[:, rows]
        problem = problem.with_columns(np.zeros(len(rows)), low[rows], high[rows], slacks)
        problem = replace(problem, row_lower=np.where(has_slack, 0.0, low), row_upper=np.where(has_slack, 0.0, high))
    return problem, rows


def _by_face(problem: Problem, values: Vector, multipliers: Vector, backend: Backend) -> Solver | None:
    """Return a solver with an optimal basis of the smaller LP in which each column with a reduced cost is fixed."""
    width = problem.column_count
    is_fixed = multipliers[:width] != 0
    fixed = values[:width][is_fixed]
    solver = backend.open(problem.with_bounds(is_fixed, fixed, fixed), algorithm="barrier")
    if solver.run() is not Status.OPTIMAL:
        return None
    solver.set_bounds(np.arange(width), problem.lower, problem.upper)
    solver.configure(algorithm="primal")
    return solver


def _median(sizes: Vector, is_counted: Mask) -> float:
    """Return the median of those that are counted and positive, or 1 if there are none."""
    counted = sizes[is_counted & (sizes > 0)]
    return float(np.median(counted)) if len(counted) else 1.0
