"""The dual simplex method with a dense inverse, for `matrix x - activities = 0` with bounds on both.

A block's lines are its columns and then its rows' activities. Every bound that is reported is worked out afresh from
the duals, and every point is checked against the rows, so an inverse that has drifted costs time and nothing else.
"""

from typing import Any

import numpy as np

from pyomo_decomp.backends.jit import cached_jit, register_jitable
from pyomo_decomp.blocks.small.layout import CUT_OFF, DECLINED, INFEASIBLE, SOLVED, Matrix, Workspace
from pyomo_decomp.core.problem import Indices, Mask, Vector

PRIMAL_TOLERANCE, DUAL_TOLERANCE, LEAST_PIVOT = 1e-9, 1e-9, 1e-8
#: Stands in for an infinite bound that a reduced cost points to. A block whose optimum needs it is declined.
FAR = 1e7

#: These loops allocate nothing, and counting references to their many arrays would take longer than a pivot.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False, "fastmath": {"reassoc"}}
compiled, subroutine = cached_jit(**_OPTIONS), register_jitable(**_OPTIONS)


@subroutine
def _solve_column(matrix: Matrix, work: Workspace, width: int, height: int, line: int) -> None:
    inverse, column = work.inverse, work.column
    for row in range(height):
        column[row] = -inverse[row, line - width] if line >= width else 0.0
    if line < width:
        for entry in range(matrix.column_starts[line], matrix.column_starts[line + 1]):
            place, value = matrix.rows[entry], matrix.by_column[entry]
            for row in range(height):
                column[row] += inverse[row, place] * value


@subroutine
def _exchange(work: Workspace, height: int, leaving: int, line: int) -> None:
    inverse, column = work.inverse, work.column
    pivot_row, scale = inverse[leaving], 1.0 / column[leaving]
    for place in range(height):
        pivot_row[place] *= scale
    for row in range(height):
        factor = column[row]
        if row != leaving and abs(factor) > 1e-14:
            own = inverse[row]
            for place in range(height):
                own[place] -= factor * pivot_row[place]
    work.is_basic[work.basis[leaving]], work.is_basic[line] = False, True
    work.basis[leaving] = line


@subroutine
def _combine_rows(matrix: Matrix, width: int, height: int, weights: Vector, total: Vector) -> None:
    for line in range(width):
        total[line] = 0.0
    for row in range(height):
        weight = weights[row] if abs(weights[row]) > 1e-14 else 0.0
        total[width + row] = -weight
        if weight != 0.0:
            for entry in range(matrix.row_starts[row], matrix.row_starts[row + 1]):
                total[matrix.columns[entry]] += weight * matrix.by_row[entry]


@subroutine
def _price(matrix: Matrix, work: Workspace, width: int, height: int) -> None:
    duals = work.column
    for row in range(height):
        duals[row] = 0.0
    for row in range(height):
        cost, own = work.cost[work.basis[row]], work.inverse[row]
        if cost != 0.0:
            for place in range(height):
                duals[place] += cost * own[place]
    _combine_rows(matrix, width, height, duals, work.reduced)
    for line in range(width + height):
        work.reduced[line] = work.cost[line] - work.reduced[line]


@subroutine
def _residuals(matrix: Matrix, work: Workspace, width: int, height: int) -> float:
    """Into `work.column`. Return the largest, relative to its row's activity."""
    residuals, values, largest = work.column, work.values, 0.0
    for row in range(height):
        residuals[row] = -values[width + row]
    for line in range(width):
        if values[line] != 0.0:
            for entry in range(matrix.column_starts[line], matrix.column_starts[line + 1]):
                residuals[matrix.rows[entry]] += values[line] * matrix.by_column[entry]
    for row in range(height):
        largest = max(largest, abs(residuals[row]) / (1.0 + 0.01 * abs(values[width + row])))
    return largest


@subroutine
def _mend_rows(matrix: Matrix, work: Workspace, width: int, height: int) -> None:
    _residuals(matrix, work, width, height)
    for place in range(height):
        residual = work.column[place]
        if residual != 0.0:
            for row in range(height):
                work.values[work.basis[row]] -= work.inverse[row, place] * residual


@subroutine
def _least(work: Workspace, count: int, slopes: Vector, noise: float) -> float:
    """The least of `slopes` times the lines within their bounds. Slopes that are only noise do not reach far."""
    least = 0.0
    for line in range(count):
        slope = slopes[line]
        if slope != 0.0:
            end = work.lower[line] if slope > 0 else work.upper[line]
            least += slope * (work.values[line] if abs(end) >= FAR and abs(slope) <= noise else end)
    return least


@subroutine
def _entering(work: Workspace, count: int, breach: float) -> int:
    """Harris's ratio test, passing the lines whose move to their other bound still leaves a breach.

    Those are moved, and then the result is `-2 - line`. It is -1 if no move can mend the row.
    """
    slopes, reduced, values, lower, upper = work.pivot_row, work.reduced, work.values, work.lower, work.upper
    candidates, size, has_moved = work.candidates, 0, False
    for line in range(np.uint64(count)):
        slope = slopes[line]
        # Without branches, which the processor could not predict.
        rises = (slope > LEAST_PIVOT) & (values[line] < upper[line]) & (values[line] < FAR)
        falls = (slope < -LEAST_PIVOT) & (values[line] > lower[line]) & (values[line] > -FAR)
        candidates[size] = line
        size += (rises | falls) & (not work.is_basic[line])
    while size:
        reach, best, relief = np.inf, -1, 0.0
        for place in range(size):
            line = candidates[place]
            reach = min(reach, max(reduced[line] / slopes[line], 0.0) + 0.1 * DUAL_TOLERANCE / abs(slopes[line]))
        for place in range(size):
            line = candidates[place]
            if reduced[line] / slopes[line] <= reach:
                relief += abs(slopes[line]) * (upper[line] - lower[line])
                if best < 0 or abs(slopes[line]) > abs(slopes[best]):
                    best = line
        breach -= relief
        if breach <= PRIMAL_TOLERANCE:
            return -2 - int(best) if has_moved else int(best)
        left, has_moved = 0, True
        for place in range(size):
            line = candidates[place]
            if reduced[line] / slopes[line] <= reach:
                values[line] = upper[line] if slopes[line] > 0 else lower[line]
            else:
                candidates[left] = line
                left += 1
        size = left
    return -1


@subroutine
def _pivot_on(matrix: Matrix, work: Workspace, width: int, height: int, cutoff: float) -> int:
    """From a dual feasible basis, with steepest-edge pricing."""
    count, values, lower, upper, basis = width + height, work.values, work.lower, work.upper, work.basis
    objective = 0.0
    for line in range(width):
        objective += work.cost[line] * values[line]
    for _ in range(200 + 20 * height):
        if objective >= cutoff:
            return CUT_OFF
        leaving, steepest = -1, 0.0
        for row in range(height):
            line = basis[row]
            breach = max(lower[line] - values[line], values[line] - upper[line])
            if breach > PRIMAL_TOLERANCE + 1e-12 * abs(values[line]):
                own, norm = work.inverse[row], 1e-30
                for place in range(height):
                    norm += own[place] * own[place]
                if breach * breach > steepest * norm:
                    leaving, steepest = row, breach * breach / norm
        if leaving < 0:
            return SOLVED
        out = basis[leaving]
        sign, target = (1.0, upper[out]) if values[out] > upper[out] else (-1.0, lower[out])
        for place in range(height):
            work.column[place] = sign * work.inverse[leaving, place]
        _combine_rows(matrix, width, height, work.column, work.pivot_row)
        entering = _entering(work, count, abs(values[out] - target))
        if entering == -1:
            return INFEASIBLE
        if entering < 0:
            entering = -2 - entering
            _mend_rows(matrix, work, width, height)
        _solve_column(matrix, work, width, height, entering)
        move, step = (values[out] - target) / work.column[leaving], work.reduced[entering] / work.pivot_row[entering]
        for row in range(height):
            values[basis[row]] -= move * work.column[row]
        values[entering] += move
        values[out], objective = target, 0.0
        for line in range(count):
            work.reduced[line] -= step * work.pivot_row[line]
        if cutoff < np.inf:
            for line in range(width):
                objective += work.cost[line] * values[line]
        _exchange(work, height, leaving, entering)
    return DECLINED


@subroutine
def factorise(matrix: Matrix, work: Workspace, width: int, height: int, basis: Indices) -> None:
    """Start from as much of that basis as is independent."""
    for line in range(width + height):
        work.is_basic[line], work.candidates[line] = line >= width, 0
    for row in range(height):
        work.candidates[basis[row]] = 1
    for row in range(height):
        work.basis[row] = width + row
        for place in range(height):
            work.inverse[row, place] = -1.0 if place == row else 0.0
    for line in range(width):
        if work.candidates[line]:
            _solve_column(matrix, work, width, height, line)
            leaving, pivot = -1, 1e-7
            for row in range(height):
                if not work.candidates[work.basis[row]] and abs(work.column[row]) > pivot:
                    leaving, pivot = row, abs(work.column[row])
            if leaving >= 0:
                _exchange(work, height, leaving, line)
    _price(matrix, work, width, height)


@subroutine
def optimise(matrix: Matrix, work: Workspace, width: int, height: int, cutoff: float) -> tuple[int, float]:
    """From a factorised basis: the verdict and a proven bound. If infeasible, `pivot_row` holds the contradiction."""
    count, values, reduced, noise = width + height, work.values, work.reduced, 10 * DUAL_TOLERANCE
    for attempt in range(4):
        if attempt:
            factorise(matrix, work, width, height, work.basis)
        for line in range(count):
            low, high, slope = work.lower[line], work.upper[line], reduced[line]
            if work.is_basic[line]:
                values[line] = 0.0
            elif slope > DUAL_TOLERANCE:
                values[line] = max(low, -FAR)
            elif slope < -DUAL_TOLERANCE:
                values[line] = min(high, FAR)
            elif high < np.inf and (values[line] >= high or low == -np.inf):
                values[line] = high
            else:
                values[line] = low if low > -np.inf else 0.0
        _mend_rows(matrix, work, width, height)
        status = _pivot_on(matrix, work, width, height, cutoff)
        _price(matrix, work, width, height)
        bound = _least(work, count, reduced, noise)
        if bound >= cutoff:
            return CUT_OFF, bound
        if status == INFEASIBLE:
            for line in range(count):
                work.pivot_row[line] = -work.pivot_row[line]
            if _least(work, count, work.pivot_row, 1e-11) > 0.5 * PRIMAL_TOLERANCE:
                return INFEASIBLE, bound
        elif status == CUT_OFF:
            cutoff = np.inf
        elif status == SOLVED and _residuals(matrix, work, width, height) <= 10 * PRIMAL_TOLERANCE:
            objective, size = 0.0, 1.0
            for line in range(width):
                objective += work.cost[line] * values[line]
                size += abs(work.cost[line] * values[line])
            if objective - bound <= 1e-9 * size:
                return SOLVED, bound
    return DECLINED, -np.inf


@subroutine
def block_of(matrix: Matrix, first_column: int, first_row: int) -> Matrix:
    return Matrix(
        matrix.row_starts[first_row:],
        matrix.columns,
        matrix.by_row,
        matrix.column_starts[first_column:],
        matrix.rows,
        matrix.by_column,
    )


@compiled
def solve_lps(
    whole: Matrix,
    work: Workspace,
    starts: Indices,
    given: Vector,
    bases: Indices,
    found: Vector,
    statuses: Indices,
    stop: Mask,
) -> None:
    """`starts` has each block's first column and row. By line, `given` has the costs and bounds, and `found` gets the
    values, the reduced costs and, for an infeasible block, slopes whose sum is positive though the rows make it zero.
    """
    for block in range(len(statuses)):
        if stop[0]:
            break
        first_column, first_row = starts[0, block], starts[1, block]
        width, height = starts[0, block + 1] - first_column, starts[1, block + 1] - first_row
        matrix, first = block_of(whole, first_column, first_row), first_column + first_row
        for line in range(width + height):
            work.cost[line], work.values[line] = given[0, first + line], found[0, first + line]
            work.lower[line], work.upper[line] = given[1, first + line], given[2, first + line]
        factorise(matrix, work, width, height, bases[first_row:])
        status, bound = optimise(matrix, work, width, height, np.inf)
        statuses[block] = status if bound > -np.inf else DECLINED
        for row in range(height):
            bases[first_row + row] = work.basis[row]
        for line in range(width + height):
            found[0, first + line], found[1, first + line] = work.values[line], work.reduced[line]
            found[2, first + line] = work.pivot_row[line] if status == INFEASIBLE else 0.0
