"""The dual simplex method, compiled, for a master with few rows whose columns only ever leave.

Bounds are worked out again from the duals, as Lagrangian ones, so that no error in the basis makes one invalid.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_decomp.blocks.small.simplex import subroutine
from pyomo_decomp.core.problem import Indices, Vector

#: The least breach and the least pivot that count, and the slack of Harris's ratio test.
BREACH, PIVOT, HARRIS = 1e-7, 1e-7, 1e-9


class Columns(NamedTuple):
    """`entries weights == sides`, with weights of at least 0. The last rows are the blocks' convexity rows."""

    cost: Vector
    #: The block of each, or -1 for a slack.
    block: Indices
    starts: Indices
    rows: NDArray[np.uint32]
    entries: Vector
    sides: Vector
    #: The range of each dual in which no slack has a negative reduced cost.
    lowest: Vector
    highest: Vector
    block_count: int


class Bases(NamedTuple):
    """One for each level of a search. Its columns are the first `counts[level]` of `order`."""

    counts: Indices
    #: The column in each place, or -1 for an artificial one; and the weights of those.
    basic: Indices
    weights: Vector
    duals: Vector
    inverse: Vector
    norms: Vector
    order: Indices
    position: Indices
    #: By position, for the level that was priced last.
    reduced: Vector
    slopes: Vector
    #: Room for two numbers for each row: these loops allocate nothing.
    scratch: Vector


@subroutine
def copy_level(bases: Bases, level: int) -> None:
    """To the next."""
    bases.counts[level + 1], size = bases.counts[level], bases.basic.shape[1]
    for place in range(size):
        bases.basic[level + 1, place] = bases.basic[level, place]
        bases.weights[level + 1, place] = bases.weights[level, place]
        bases.duals[level + 1, place] = bases.duals[level, place]
        bases.norms[level + 1, place] = bases.norms[level, place]
        source, target = bases.inverse[level, place], bases.inverse[level + 1, place]
        for row in range(size):
            target[row] = source[row]


@subroutine
def remove(order: Indices, position: Indices, place: int, last: int) -> None:
    """By a swap with the last, so that the levels above keep their columns."""
    order[place], order[last] = order[last], order[place]
    position[order[place]], position[order[last]] = place, last


@subroutine
def lagrangian_bound(columns: Columns, bases: Bases, level: int, cutoff: float) -> float:
    """It also removes the columns that would take the bound to the cutoff, and prices the others."""
    duals, order, position, reduced = bases.duals[level], bases.order, bases.position, bases.reduced
    cost, block, starts, rows, entries = columns.cost, columns.block, columns.starts, columns.rows, columns.entries
    bound, size, least = 0.0, 0.0, bases.scratch[0]
    for owner in range(columns.block_count):
        least[owner] = np.inf
    for row in range(len(duals)):
        duals[row] = min(max(duals[row], columns.lowest[row]), columns.highest[row])
        bound += duals[row] * columns.sides[row]
        size += abs(duals[row] * columns.sides[row]) + abs(duals[row])
    count = bases.counts[level]
    for place in range(count):
        column = order[place]
        value = cost[column]
        for entry in range(starts[column], starts[column + 1]):
            value -= duals[rows[entry]] * entries[entry]
        reduced[place] = value
        if block[column] >= 0:
            least[block[column]] = min(least[block[column]], value)
    bound -= 1e-13 * size
    for owner in range(columns.block_count):
        bound += least[owner]
    if bound < cutoff:
        for place in range(count - 1, -1, -1):
            owner = block[order[place]]
            if owner >= 0 and bound + reduced[place] - least[owner] >= cutoff:
                count -= 1
                remove(order, position, place, count)
                reduced[place] = reduced[count]
        bases.counts[level] = count
    return bound


@subroutine
def _pivot(columns: Columns, bases: Bases, level: int, leaving: int, entering: int) -> None:
    inverse, weights, norms = bases.inverse[level], bases.weights[level], bases.norms[level]
    moves, own = bases.scratch[0], bases.scratch[1]
    for place in range(len(moves)):
        moves[place], own[place] = 0.0, inverse[leaving, place]
    for entry in range(columns.starts[entering], columns.starts[entering + 1]):
        row, value = columns.rows[entry], columns.entries[entry]
        for place in range(len(moves)):
            moves[place] += inverse[place, row] * value
    factor = 1 / moves[leaving]
    step, moves[leaving] = weights[leaving] * factor, moves[leaving] - 1
    for place in range(len(moves)):
        if abs(moves[place]) > 1e-12:
            line, multiple, norm = inverse[place], moves[place] * factor, 0.0
            for row in range(len(own)):
                line[row] -= multiple * own[row]
                norm += line[row] * line[row]
            norms[place] = norm
            weights[place] -= step * moves[place]
    bases.basic[level, leaving] = entering


@subroutine
def solve(columns: Columns, bases: Bases, level: int, cutoff: float, pivots: int, work: Vector) -> tuple[float, bool]:
    """A bound, and whether the weights are feasible. It stops at the cutoff, or after so many pivots."""
    value = lagrangian_bound(columns, bases, level, cutoff)
    basic, weights, duals, norms = bases.basic[level], bases.weights[level], bases.duals[level], bases.norms[level]
    order, position, reduced, slopes = bases.order, bases.position, bases.reduced, bases.slopes
    starts, rows, entries, count = columns.starts, columns.rows, columns.entries, bases.counts[level]
    past, is_feasible = cutoff + 1e-9 * (1 + abs(cutoff)), False
    if value >= cutoff:
        return value, False
    for _ in range(pivots):
        leaving, steepest = -1, 0.0
        for place in range(len(basic)):
            is_left = basic[place] >= 0 and position[basic[place]] < count
            breach = -weights[place] if is_left else abs(weights[place])
            if breach > BREACH and breach * breach > steepest * norms[place]:
                leaving, steepest = place, breach * breach / norms[place]
        if leaving < 0:
            is_feasible = True
            break
        direction, breach = bases.inverse[level, leaving], abs(weights[leaving])
        sign, reach = 1.0 if weights[leaving] > 0 else -1.0, np.inf
        for place in range(count):
            column, slope = order[place], 0.0
            for entry in range(starts[column], starts[column + 1]):
                slope += direction[rows[entry]] * entries[entry]
            slopes[place] = slope = sign * slope
            if reduced[place] + HARRIS < reach * slope and slope > PIVOT:
                reach = (max(reduced[place], 0.0) + HARRIS) / slope
        entering, pivot = -1, PIVOT
        for place in range(count):
            if reduced[place] <= reach * slopes[place] and slopes[place] > pivot:
                entering, pivot = place, slopes[place]
        enough = (past - value) / breach
        step = enough if entering < 0 else min(enough, max(reduced[entering], 0.0) / pivot)
        for row in range(len(duals)):
            duals[row] += sign * step * direction[row]
        work[0] += starts[-1] * count / len(order) + len(duals) ** 2 / 8
        if step == enough:
            break
        value += step * breach
        for place in range(count):
            reduced[place] -= step * slopes[place]
        _pivot(columns, bases, level, leaving, order[entering])
    return lagrangian_bound(columns, bases, level, cutoff), is_feasible
