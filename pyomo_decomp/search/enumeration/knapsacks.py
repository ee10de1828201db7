"""All points of binary knapsack blocks that cost at most a gap more than their block's best."""

import numpy as np

from pyomo_decomp.blocks.kernels.knapsack import Knapsacks
from pyomo_decomp.blocks.kernels.loops.columns import compiled, subroutine
from pyomo_decomp.blocks.kernels.normal_form import Columns
from pyomo_decomp.core.problem import Indices, Vector

TOO_MANY = -1


@subroutine
def _tabulate(weights: Vector, costs: Vector, low: Vector, high: Vector, least: Vector) -> None:
    """The least cost of the items from each one on, for each room left."""
    for room in range(least.shape[1]):
        least[len(weights), room] = 0.0
    for item in range(len(weights) - 1, -1, -1):
        weight = int(weights[item])
        for room in range(least.shape[1]):
            best = least[item + 1, room] if low[item] <= 0 <= high[item] else np.inf
            if high[item] >= 1 and weight <= room:
                best = min(best, costs[item] + least[item + 1, room - weight])
            least[item, room] = best


@compiled
def list_points(
    knapsacks: Knapsacks,
    columns: Columns,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    limits: Vector,
    blocks: Indices,
    starts: Indices,
    ones: Indices,
) -> int:
    """Write each point that costs at most its block's limit: its block, and the variables at 1. Return how many.

    Weights are whole and not negative, and no variable is outside its block's rows.
    """
    count, starts[0] = 0, 0
    for block in range(len(limits)):
        first, end, switch = knapsacks.item_start[block], knapsacks.item_start[block + 1], knapsacks.switch[block]
        size, items, weights = end - first, knapsacks.column[first:end], knapsacks.weight[first:end]
        costs, low, high = np.empty(size), np.empty(size), np.empty(size)
        spent, rooms, tried = np.empty(size + 1), np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
        for setting in range(2 if switch >= 0 else 1):
            rooms[0] = np.floor(knapsacks.capacity[block] - setting * knapsacks.switch_weight[block] + 1e-9)
            if rooms[0] < 0 or (switch >= 0 and setting < max(lower[switch], columns.floor[switch])):
                continue
            if switch >= 0 and setting > min(upper[switch], columns.ceiling[switch]):
                continue
            for item in range(size):
                variable = items[item]
                costs[item], low[item] = cost[variable], max(lower[variable], columns.floor[variable])
                high[item] = min(
                    min(upper[variable], columns.ceiling[variable]), knapsacks.limit[setting, first + item]
                )
            least = np.empty((size + 1, rooms[0] + 1))
            _tabulate(weights, costs, low, high, least)
            item, spent[0], tried[0] = 0, cost[switch] if setting else 0.0, 0
            if spent[0] + least[0, rooms[0]] > limits[block]:
                continue
            while item >= 0:
                if item == size:
                    if count == len(blocks) or starts[count] + size + 1 > len(ones):
                        return TOO_MANY
                    filled = starts[count]
                    for other in range(size):
                        ones[filled] = items[other]
                        filled += tried[other] - 1
                    ones[filled] = switch
                    blocks[count], starts[count + 1] = block, filled + setting
                    count += 1
                if item == size or tried[item] == 2:
                    item -= 1
                    continue
                value = tried[item]
                tried[item] += 1
                room, total = rooms[item] - value * int(weights[item]), spent[item] + value * costs[item]
                if low[item] <= value <= high[item] and room >= 0 and total + least[item + 1, room] <= limits[block]:
                    item += 1
                    spent[item], rooms[item], tried[item] = total, room, 0
    return count
