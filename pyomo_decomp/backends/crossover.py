"""Crossover: from an optimal point of an LP and its duals to an optimal basis beside them (Megiddo, 1991)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.highs import HAS_CROSSOVER, Highs
from pyomo_decomp.backends.protocol import LONG_RUN, Answer, Solver
from pyomo_decomp.core.problem import Mask, Problem, Vector
from pyomo_decomp.core.solution import Status

#: The side of a tight row is moved past its activity by this share of the row's terms, which exceeds their rounding.
MARGIN = 1e-14
#: The tolerances of the second simplex run, for a basis that fails the check of optimality with the usual ones.
TIGHT_TOLERANCE = 1e-9


def basic_optima(problem: Problem, point: Vector, duals: Vector, backend: Backend) -> Iterator[Answer]:
    """Yield optimal basic solutions near an optimal point. Each is meant for a caller who rejected the one before."""
    width, starts = problem.column_count, (_by_pushes, _by_face) if HAS_CROSSOVER else (_by_face,)
    values, multipliers = complementary(problem, point, duals)
    for start in starts:
        if (solver := start(problem, values, multipliers, backend)) is not None:
            # The basis needs few pivots, so exact steepest edge weights would take longer than they save.
            solver.configure(edge_weights="devex")
            if solver.run() is Status.OPTIMAL:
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


def _by_pushes(problem: Problem, values: Vector, multipliers: Vector, backend: Backend) -> Solver | None:
    """Return a solver with the basis that HiGHS's primal and dual pushes reach. Its first columns are the problem's.

    HiGHS judges a row by its computed activity, and drops its dual if rounding leaves a slack. So a row with two
    sides or none gets a slack column, and the side of any other tight row is moved just past its activity.
    """
    (point, activity), (reduced, duals) = (np.split(each, [problem.column_count]) for each in (values, multipliers))
    low, high = problem.row_lower, problem.row_upper
    has_slack = (low < high) & (np.isfinite(low) == np.isfinite(high))
    if len(rows := np.flatnonzero(has_slack)):
        slacks = -sparse.eye_array(problem.row_count, format="csc")[:, rows]
        problem = problem.with_columns(np.zeros(len(rows)), low[rows], high[rows], slacks)
        point, reduced = np.append(point, activity[rows]), np.append(reduced, duals[rows])
        low, high = np.where(has_slack, 0.0, low), np.where(has_slack, 0.0, high)
    if not problem.matrix.nnz:
        return None
    activity, margin = problem.matrix @ point, MARGIN * (problem.magnitudes @ np.abs(point))
    moved_low = np.where((low < high) & (duals > 0), activity + margin, low)
    moved_high = np.where((low < high) & (duals < 0), activity - margin, high)
    solver = Highs(replace(problem, row_lower=moved_low, row_upper=moved_high), backend.clock)
    if (basis := solver.cross_over(point, duals, reduced)) is None:
        return None
    solver.set_row_bounds(np.arange(problem.row_count), low, high)
    solver.set_basis(basis, is_of_this_matrix=True)
    return solver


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
