"""Knapsack blocks, as one packing problem for each setting of the switch."""

import numpy as np

from pyomo_decomp.blocks.kernels.knapsack import Knapsacks
from pyomo_decomp.blocks.kernels.loops.columns import Records, compiled, force_loose, solve_loose, subroutine
from pyomo_decomp.blocks.kernels.loops.packing import ITEM, UNKNOWN, pack, pack_each_way
from pyomo_decomp.blocks.kernels.normal_form import RELATIVE, Columns
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED, Statuses
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: Beyond this, counts and their sums are no longer exact as floats.
LARGEST_COUNT = 2.0**50


@compiled
def solve(
    knapsacks: Knapsacks,
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    point: Vector,
    statuses: Statuses,
    stop: Mask,
) -> None:
    for position in range(len(blocks)):
        if stop[0]:
            break
        block = blocks[position]
        statuses[position] = solve_loose(columns, block, cost, lower, upper, point)
        if statuses[position] != SOLVED:
            continue
        first, switch = knapsacks.item_start[block], knapsacks.switch[block]
        size = knapsacks.item_start[block + 1] - first
        items, order = np.empty(size, ITEM), np.empty(size, np.int64)
        best, statuses[position] = np.inf, INFEASIBLE
        for setting in range(2 if switch >= 0 else 1):
            start_cost, room, listed = _unpacked(knapsacks, columns, block, setting, cost, lower, upper, items, order)
            if room < 0:
                continue
            gain = pack(items, order[:listed], room, knapsacks.has_whole_weights[block]) if listed >= 0 else UNKNOWN
            if gain == UNKNOWN:
                statuses[position] = DECLINED
                break
            if start_cost - gain < best:
                best, statuses[position] = start_cost - gain, SOLVED
                if switch >= 0:
                    point[switch] = setting
                for index in range(size):
                    item = items[index]
                    change = -item.taken if knapsacks.weight[first + index] < 0 else item.taken
                    point[knapsacks.column[first + index]] = item.start + change


@compiled
def forcing_costs(
    knapsacks: Knapsacks,
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    down: Vector,
    up: Vector,
    stop: Mask,
) -> None:
    for block in blocks:
        if stop[0]:
            break
        force_loose(columns, block, cost, lower, upper, down, up)
        first, switch = knapsacks.item_start[block], knapsacks.switch[block]
        size = knapsacks.item_start[block + 1] - first
        items, order = np.empty(size, ITEM), np.empty(size, np.int64)
        # The optimum with each item, and last the switch, at its lower bound and at its upper bound.
        optima = np.empty((size + 1, 2))
        for index in range(size + 1):
            optima[index, 0] = optima[index, 1] = np.inf
        gain = 0.0
        for setting in range(2 if switch >= 0 else 1):
            start_cost, room, listed = _unpacked(knapsacks, columns, block, setting, cost, lower, upper, items, order)
            if room < 0:
                continue
            is_whole = knapsacks.has_whole_weights[block]
            gain = pack_each_way(items, order[:listed], room, is_whole) if listed >= 0 else UNKNOWN
            if gain == UNKNOWN:
                break
            side = 0 if switch >= 0 and setting == lower[switch] else 1
            optima[size, side] = min(optima[size, side], start_cost - gain)
            for index in range(size):
                item = items[index]
                side = 0 if item.start == lower[knapsacks.column[first + index]] else 1
                stays = start_cost - (item.gain_without if item.count == 1 else gain)
                optima[index, side] = min(optima[index, side], stays)
                if item.count == 1:
                    optima[index, 1 - side] = min(optima[index, 1 - side], start_cost - item.gain_with)
        if gain == UNKNOWN or min(optima[size, 0], optima[size, 1]) == np.inf:
            continue
        for index in range(size + 1):
            column = knapsacks.column[first + index] if index < size else switch
            if column >= 0 and upper[column] - lower[column] == 1:
                least = min(optima[index, 0], optima[index, 1])
                down[column], up[column] = optima[index, 0] - least, optima[index, 1] - least


@subroutine
def _unpacked(
    knapsacks: Knapsacks,
    columns: Columns,
    block: int,
    setting: int,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    items: Records,
    order: Indices,
) -> tuple[float, float, int]:
    """Start each item at its lightest bound, and list in `order` those that gain from moving away.

    Gives the cost of that start, the room it leaves (negative if infeasible) and the length of the list (negative
    if some item could move almost without end).
    """
    first, switch = knapsacks.item_start[block], knapsacks.switch[block]
    start_cost, room = 0.0, knapsacks.capacity[block] - setting * knapsacks.switch_weight[block]
    magnitude = abs(knapsacks.capacity[block]) + abs(room)
    if switch >= 0:
        if not max(lower[switch], columns.floor[switch]) <= setting <= min(upper[switch], columns.ceiling[switch]):
            return 0.0, -1.0, 0
        start_cost = setting * cost[switch]
    for index in range(len(items)):
        item, column, weight = items[index], knapsacks.column[first + index], knapsacks.weight[first + index]
        low = max(lower[column], columns.floor[column])
        high = min(min(upper[column], columns.ceiling[column]), knapsacks.limit[setting, first + index])
        if low > high:
            return 0.0, -1.0, 0
        item.start, item.profit = (high, cost[column]) if weight < 0 else (low, -cost[column])
        item.weight, item.count, item.taken = abs(weight), high - low, 0.0
        if item.start != 0:
            start_cost += item.start * cost[column]
            room -= item.start * weight
            magnitude += abs(item.start * weight)
    room += RELATIVE * magnitude
    if room < 0:
        return 0.0, -1.0, 0
    if knapsacks.has_whole_weights[block]:
        room = np.floor(room)
    listed = 0
    for index in range(len(items)):
        item = items[index]
        if item.count * item.weight > room:
            item.count = np.floor(room / item.weight)
        if item.profit > 0 and item.count > 0:
            if item.count > LARGEST_COUNT:
                return start_cost, room, -1
            order[listed] = index
            listed += 1
    return start_cost, room, listed
