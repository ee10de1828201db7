"""First points from the LP relaxation: plain roundings, RENS (Berthold, 2014), a dive, and relax-and-fix."""

import math
from dataclasses import replace

import numpy as np

from pyomo_decomp.core.certificate import violation
from pyomo_decomp.core.effort import count, lp_effort, pricing_effort
from pyomo_decomp.core.integrality import fractions_of
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Indices, Problem, Vector, entry_rows
from pyomo_decomp.core.solution import Status
from pyomo_decomp.heuristics.state import State
from pyomo_decomp.presolve.propagation import Propagator

#: A rounding that breaks a row by more than this is not worth the LP that might repair it.
ROUNDING_VIOLATION = 1e-6


def first_points(state: State) -> Iterates:
    """Try the heuristics in the order of their cost. Relax-and-fix is the slowest, so it is the last resort."""
    if state.relaxation is None:
        return
    yield from roundings(state, state.relaxation)
    yield from rens(state, state.relaxation)
    state.best_point()
    if not state.incumbent.objective - state.bound <= state.parameters.poor_gap * abs(state.bound):
        yield from dive(state)
    if state.best_point() is None:
        yield from relax_and_fix(state)


def roundings(state: State, values: Vector) -> Iterates:
    """Offer the integers rounded to nearest, down and up, wherever that is feasible as it stands."""
    problem, margin = state.problem, state.parameters.integrality
    for rounded in (np.round(values), np.floor(values + margin), np.ceil(values - margin)):
        point = np.where(problem.integer, rounded, values).clip(*problem.integer_bounds)
        if violation(problem, point) <= ROUNDING_VIOLATION and state.offer(point):
            yield Iterate("rounding", state.incumbent.point)


def rens(state: State, values: Vector) -> Iterates:
    """Search the roundings of the values: integral ones stay as they are, and the others go up or down."""
    problem, parameters = state.problem, state.parameters
    own, margin = values[problem.integer], parameters.integrality
    if (fractions_of(own) <= margin).mean() >= parameters.min_integral_share:
        box = problem.with_bounds(problem.integer, np.floor(own + margin), np.ceil(own - margin))
        effort = parameters.rens_effort + parameters.rens_effort_per_nonzero * problem.matrix.nnz
        yield from state.search(box, "fixing", effort, node_limit=parameters.rens_nodes)


def dive(state: State) -> Iterates:
    """Round up the fractional integers that are nearest to their ceilings, a batch at a time, and solve the LP again.

    After an infeasible step the batch is halved, and a single integer is rounded down instead.
    """
    problem, parameters = state.problem, state.parameters
    if (spent := lp_effort(problem.row_count, problem.matrix.nnz)) > parameters.dive_effort:
        return
    solver, integers = state.workers.backend.open(problem.relaxed()), np.flatnonzero(problem.integer)
    propagator = Propagator(
        problem.matrix, np.isfinite(problem.row_lower), np.isfinite(problem.row_upper), problem.integer
    )

    def solution_within(lower: Vector, upper: Vector) -> Vector | None:
        nonlocal spent
        count(step := 2 * pricing_effort(problem.matrix.nnz))
        spent += step
        if not propagator.tighten(lower, upper, problem.row_lower, problem.row_upper, np.ones(len(lower))):
            return None
        solver.set_bounds(integers, lower[integers], upper[integers])
        status = solver.run()
        spent += solver.effort
        return solver.answer().point if status is Status.OPTIMAL else None

    lower, upper = problem.integer_bounds
    values, share = solution_within(lower, upper), parameters.dive_share
    while values is not None and spent < parameters.dive_effort:
        fractional = integers[fractions_of(values[integers]) > 1e-6]
        if not len(fractional):
            break
        batch = fractional[np.argsort(-(values[fractional] % 1), kind="stable")[: math.ceil(share * len(fractional))]]
        low, high = lower.copy(), upper.copy()
        low[batch] = np.ceil(values[batch])
        if (found := solution_within(low, high)) is None and len(batch) > 1:
            share /= 2
            continue
        if found is None:
            low, high = lower.copy(), upper.copy()
            high[batch] = np.floor(values[batch])
            if (found := solution_within(low, high)) is None:
                break
        lower, upper, values, share = low, high, found, min(2 * share, parameters.dive_share)
    if values is not None and state.relaxation is not None:
        # Rounding up is generous, so the search may also go back to where the relaxation was.
        ends, margin = np.sort([values[integers], state.relaxation[integers]], axis=0), parameters.integrality
        between = problem.with_bounds(integers, np.floor(ends[0] + margin), np.ceil(ends[1] - margin))
        yield from state.search(between, "diving", parameters.window_effort, start=values)


def relax_and_fix(state: State) -> Iterates:
    """Go along an index in windows. A window's integers are searched with later ones relaxed, and are then fixed."""
    problem, parameters = state.problem, state.parameters
    effort = parameters.windows * lp_effort(problem.row_count, problem.matrix.nnz)
    ordered = [index for index in state.indices if index.max() >= 3]
    if not ordered or effort > 4 * parameters.windows * parameters.window_effort:
        return
    index = min(ordered, key=lambda each: _row_span(problem, each))
    # Integers without the index, such as investments, are decided with the first window.
    window, rest = np.maximum(index, 0) * parameters.windows // (index.max() + 1), problem
    for number in np.unique(window[problem.integer]).tolist():
        is_due = problem.integer & (window == number)
        searched = yield from state.search(replace(rest, integer=is_due), "relax-and-fix", parameters.window_effort)
        if searched.point is None:
            return
        decided = np.round(searched.point[is_due])
        rest = rest.with_bounds(is_due, decided, decided)


def _row_span(problem: Problem, index: Indices) -> float:
    """Return the share of the index's values that a typical row reaches over. For time, that is small."""
    positions, rows = index[problem.matrix.indices], entry_rows(problem.matrix)
    first, last = np.full(problem.row_count, index.max()), np.zeros(problem.row_count, dtype=index.dtype)
    np.minimum.at(first, rows[positions >= 0], positions[positions >= 0])
    np.maximum.at(last, rows, positions)
    return float(np.maximum(last - first, 0)[rows].mean() / index.max())
