"""Stable-set blocks, by branch-and-bound on weighted clique covers (Held, Cook and Sewell, 2012)."""

import numpy as np
from numpy.typing import NDArray

from pyomo_decomp.backends.jit import trailing_zeros
from pyomo_decomp.blocks.kernels.loops.columns import compiled, solve_loose, subroutine
from pyomo_decomp.blocks.kernels.normal_form import Columns
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED, Statuses
from pyomo_decomp.blocks.kernels.stable_set import Conflicts
from pyomo_decomp.core.problem import Indices, Mask, Vector

ONE = np.uint64(1)
#: Once a call has put so many vertices into cliques, it declines what is left. Each takes this effort.
MOST_WORK, EFFORT = 40_000_000, 1.5e-8


@compiled
def solve(
    graph: Conflicts,
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    point: Vector,
    statuses: Statuses,
    stop: Mask,
) -> float:
    """Returns the effort."""
    tally = np.zeros(1)
    for position in range(len(blocks)):
        if stop[0]:
            break
        block = blocks[position]
        status = solve_loose(columns, block, cost, lower, upper, point)
        first, switch = graph.vertex_start[block], graph.switch[block]
        least, values = np.inf, np.empty(graph.vertex_start[block + 1] - first)
        for setting in range(2 if switch >= 0 else 1):
            if status != SOLVED or (switch >= 0 and not _allows(columns, lower, upper, switch, setting)):
                continue
            total = _best_set(graph, columns, first, setting, cost, lower, upper, values, tally)
            total += cost[switch] * setting
            if np.isnan(total):
                status = DECLINED
            elif total < least:
                least = total
                for vertex in range(len(values)):
                    point[graph.column[first + vertex]] = values[vertex]
                if switch >= 0:
                    point[switch] = setting
        statuses[position] = INFEASIBLE if status == SOLVED and least == np.inf else status
    return EFFORT * tally[0]


def forcing_costs(*_: object) -> None:
    """Each would take a search of its own."""


@subroutine
def _allows(columns: Columns, lower: Vector, upper: Vector, column: int, value: int) -> bool:
    return max(lower[column], columns.floor[column]) <= value <= min(upper[column], columns.ceiling[column])


@subroutine
def _best_set(
    graph: Conflicts,
    columns: Columns,
    first: int,
    setting: int,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    values: Vector,
    tally: Vector,
) -> float:
    """Its cost with the switch at that setting: infinite if there is none, and NaN if the search is declined."""
    size, total = len(values), 0.0
    place, free, weights = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    for vertex in range(size):
        column = graph.column[first + vertex]
        values[vertex] = not _allows(columns, lower, upper, column, 0)
        is_open = _allows(columns, lower, upper, column, 1) and (setting == 1 or not graph.needs_switch[first + vertex])
        place[vertex] = 0 if is_open else -1
    for vertex in range(size):
        if values[vertex]:
            if place[vertex] < 0:
                return np.inf
            total += cost[graph.column[first + vertex]]
            for entry in range(graph.neighbour_start[first + vertex], graph.neighbour_start[first + vertex + 1]):
                place[graph.neighbour[entry] - first] = -1
            place[vertex] = 0
    count = 0
    for vertex in range(size):
        weight = -cost[graph.column[first + vertex]]
        if place[vertex] == 0 and not values[vertex] and weight > 0:
            hole = count
            while hole and weights[hole - 1] > weight:
                weights[hole], free[hole], hole = weights[hole - 1], free[hole - 1], hole - 1
            weights[hole], free[hole], count = weight, vertex, count + 1
        place[vertex] = -1
    for rank in range(count):
        place[free[rank]] = rank
    adjacent = np.zeros((count, (count + 63) >> 6), np.uint64)
    for rank in range(count):
        for entry in range(graph.neighbour_start[first + free[rank]], graph.neighbour_start[first + free[rank] + 1]):
            other = place[graph.neighbour[entry] - first]
            if other >= 0 and other != rank:
                adjacent[rank, other >> 6] |= ONE << np.uint64(other & 63)
    size = _heaviest(adjacent, weights, place, tally)
    for member in range(size):
        values[free[place[member]]], total = 1.0, total - weights[place[member]]
    return total if size >= 0 else np.nan


@subroutine
def _heaviest(adjacent: NDArray[np.uint64], weights: Vector, best: Indices, tally: Vector) -> int:
    """Write a heaviest stable set into `best`, and return its size, or -1. The weights are positive and rising."""
    count, words = adjacent.shape
    # By depth: the candidates, and those to branch on, with a bound on what each and the ones before it can add.
    candidates, order = np.zeros((count + 1, words), np.uint64), np.empty((count + 1, count), np.int64)
    bounds, left, gained = np.empty((count + 1, count)), np.empty(count + 1, np.int64), np.empty(count + 1)
    sets, clique, residual = np.zeros((2, words), np.uint64), np.empty(count, np.int64), np.empty(count)
    for vertex in range(count):
        candidates[0, vertex >> 6] |= ONE << np.uint64(vertex & 63)
    depth, size, record, work, left[0], gained[0] = 0, 0, 0.0, 0, -1, 0.0
    while depth >= 0 and work + tally[0] < MOST_WORK:
        if left[depth] < 0:
            if gained[depth] > record:
                record, size = gained[depth], depth
                for level in range(depth):
                    best[level] = order[level, left[level]]
            left[depth], covered = 0, 0.0
            for word in range(words):
                sets[0, word] = bits = candidates[depth, word]
                while bits:
                    vertex = 64 * word + int(np.int64(trailing_zeros(bits)))
                    residual[vertex], bits = weights[vertex], bits & (bits - ONE)
            while True:
                members, share = 0, np.inf
                for word in range(words):
                    sets[1, word] = sets[0, word]
                for word in range(words):
                    while sets[1, word]:
                        clique[members] = vertex = 64 * word + int(np.int64(trailing_zeros(sets[1, word])))
                        members, share = members + 1, min(share, residual[vertex])
                        for later in range(word, words):
                            sets[1, later] &= adjacent[vertex, later]
                if not members:
                    break
                covered, work = covered + share, work + members
                for member in range(members):
                    vertex = clique[member]
                    residual[vertex] -= share
                    if residual[vertex] <= 0:
                        sets[0, vertex >> 6] ^= ONE << np.uint64(vertex & 63)
                        order[depth, left[depth]], bounds[depth, left[depth]] = vertex, covered
                        left[depth] += 1
        if not left[depth] or gained[depth] + bounds[depth, left[depth] - 1] <= record * (1 + 1e-12):
            depth -= 1
            continue
        left[depth] -= 1
        vertex = order[depth, left[depth]]
        candidates[depth, vertex >> 6] ^= ONE << np.uint64(vertex & 63)
        for word in range(words):
            candidates[depth + 1, word] = candidates[depth, word] & ~adjacent[vertex, word]
        gained[depth + 1], left[depth + 1], depth = gained[depth] + weights[vertex], -1, depth + 1
    tally[0] += work
    return size if depth < 0 else -1
