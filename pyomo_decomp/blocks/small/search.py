"""Depth-first branch-and-bound on the compiled simplex method."""

import numpy as np

from pyomo_decomp.blocks.small.layout import DECLINED, INFEASIBLE, SOLVED, UNFINISHED, Matrix, Workspace
from pyomo_decomp.blocks.small.simplex import block_of, compiled, factorise, optimise, subroutine
from pyomo_decomp.core.problem import Indices, Mask, Vector

WHOLE = 1e-8
DEEPEST = 1000


@subroutine
def _rounded(bound: float, granularity: float) -> float:
    if granularity == 0.0 or abs(bound) == np.inf:
        return bound
    return max(bound, granularity * np.ceil(bound / granularity - 1e-6 - 1e-9 * abs(bound / granularity)))


@subroutine
def _below(target: float, granularity: float) -> float:
    """The least bound that rules out any cost below the target."""
    if target == np.inf:
        return target
    nearly = target - 1e-9 * (1 + abs(target))
    if granularity == 0.0:
        return nearly
    multiples = np.ceil(nearly / granularity) - 1
    return min(nearly, granularity * (multiples + 1e-5 + 1e-8 * abs(multiples)))


@subroutine
def _branching_column(work: Workspace, height: int, integer: Mask, gains: Vector, usual: float) -> int:
    """By the product of the pseudo-costs. `gains` has their totals down and up, and then their counts."""
    best, highest = -1, -1.0
    for row in range(height):
        line = work.basis[row]
        if integer[line]:
            value = min(max(work.values[line], work.lower[line]), work.upper[line])
            part = value - np.floor(value)
            if WHOLE < part < 1 - WHOLE:
                down = part * (gains[0, line] + usual) / (gains[2, line] + 1)
                up = (1 - part) * (gains[1, line] + usual) / (gains[3, line] + 1)
                if down * up > highest:
                    best, highest = line, down * up
    return best


@subroutine
def _search(
    matrix: Matrix,
    work: Workspace,
    width: int,
    height: int,
    integer: Mask,
    point: Vector,
    outcome: Vector,
    granularity: float,
    node_limit: int,
    gains: Vector,
    path: Vector,
    trail: Vector,
) -> int:
    """`outcome` has the cost of `point` and the cutoff, and gets the best cost, a bound and the node count.

    Each step of `path` is a column, its value, the parent's bound, the trail's length, and whether it went up and
    whether that was its second way. `trail` has the bounds to be put back.
    """
    lower, upper, best, depth, changes = work.lower, work.upper, outcome[0], 0, 0
    target = min(best, outcome[1])
    cutoff, gained, observed = _below(target, granularity), 1e-6, 1.0
    for _ in range(node_limit):
        outcome[2] += 1
        status, bound = optimise(matrix, work, width, height, cutoff)
        if status == DECLINED:
            return DECLINED
        if depth and bound > -np.inf:
            line, part, way = int(path[0, depth - 1]), path[1, depth - 1] % 1, int(path[4, depth - 1])
            reached = cutoff if status == INFEASIBLE and cutoff < np.inf else min(bound, cutoff)
            gain = max(reached - path[2, depth - 1], 0.0) / max(1 - part if way else part, 0.01)
            gains[way, line], gains[2 + way, line] = gains[way, line] + gain, gains[2 + way, line] + 1
            gained, observed = gained + gain, observed + 1
        line = -1
        if status == SOLVED and bound < cutoff:
            line = _branching_column(work, height, integer, gains, gained / observed)
            if line < 0:
                best = 0.0
                for column in range(width):
                    point[column] = np.rint(work.values[column]) if integer[column] else work.values[column]
                    best += work.cost[column] * point[column]
                best = _rounded(best, granularity)
                outcome[0], target = best, min(target, best)
                cutoff = _below(target, granularity)
        if line >= 0:
            if depth == DEEPEST:
                return DECLINED
            for column in range(width):
                slope = work.reduced[column]
                if bound + abs(slope) > cutoff and integer[column] and lower[column] < upper[column]:
                    end = lower[column] if slope > 0 else upper[column]
                    if abs(end) < np.inf and not work.is_basic[column]:
                        trail[0, changes], trail[1, changes], trail[2, changes] = column, lower[column], upper[column]
                        lower[column], upper[column], changes = end, end, changes + 1
            path[0, depth], path[1, depth], path[2, depth], path[3, depth] = line, work.values[line], bound, changes
            path[4, depth], path[5, depth] = work.values[line] % 1 > 0.3, 0.0
            depth += 1
        else:
            while depth and (path[5, depth - 1] or path[2, depth - 1] >= cutoff):
                depth -= 1
            if not depth:
                outcome[1] = target
                return SOLVED
            while changes > path[3, depth - 1]:
                changes -= 1
                lower[int(trail[0, changes])], upper[int(trail[0, changes])] = trail[1, changes], trail[2, changes]
            path[4, depth - 1], path[5, depth - 1] = 1 - path[4, depth - 1], 1.0
        line = int(path[0, depth - 1])
        trail[0, changes], trail[1, changes], trail[2, changes] = line, lower[line], upper[line]
        changes += 1
        if path[4, depth - 1]:
            lower[line] = np.ceil(path[1, depth - 1])
        else:
            upper[line] = np.floor(path[1, depth - 1])
    for step in range(depth):
        if step == depth - 1 or not path[5, step]:
            target = min(target, _rounded(path[2, step], granularity))
    outcome[1] = target
    return UNFINISHED


@compiled
def solve_milps(
    whole: Matrix,
    work: Workspace,
    starts: Indices,
    given: Vector,
    bases: Indices,
    integer: Mask,
    chosen: Indices,
    granularities: Vector,
    node_limit: int,
    points: Vector,
    outcomes: Vector,
    statuses: Indices,
    notes: Vector,
    stop: Mask,
) -> None:
    """As `solve_lps`, for the chosen blocks. `points` are by line, and `outcomes` has a row for each block."""
    gains, path, trail = notes[:4], notes[4:10], notes[10:]
    for block in chosen:
        if stop[0]:
            break
        first_column, first_row = starts[0, block], starts[1, block]
        width, height = starts[0, block + 1] - first_column, starts[1, block + 1] - first_row
        matrix, first = block_of(whole, first_column, first_row), first_column + first_row
        for line in range(width + height):
            work.cost[line], work.values[line] = given[0, first + line], 0.0
            work.lower[line], work.upper[line] = given[1, first + line], given[2, first + line]
            gains[0, line] = gains[1, line] = gains[2, line] = gains[3, line] = 0.0
        factorise(matrix, work, width, height, bases[first_row:])
        statuses[block] = _search(
            matrix,
            work,
            width,
            height,
            integer[first:],
            points[first:],
            outcomes[block],
            granularities[block],
            node_limit,
            gains,
            path,
            trail,
        )
