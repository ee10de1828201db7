"""Lot-sizing blocks, by Wagner and Whitin's recursion.

Stocks are substituted out, so that a supply's unit cost includes holding to the end of the horizon, and lower
bounds are netted off the demand. Upper bounds on supplies and stocks, and their integrality, are relaxed. The plan
is then optimal if it keeps them, and declined if not.
"""

import numpy as np

from pyomo_decomp.blocks.kernels.loops.columns import (
    Records,
    compiled,
    exceeds,
    fitted,
    force_loose,
    solve_loose,
    subroutine,
)
from pyomo_decomp.blocks.kernels.lot_sizing import Horizons
from pyomo_decomp.blocks.kernels.normal_form import Columns
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED, Statuses
from pyomo_decomp.core.problem import Indices, Mask, Vector

PERIOD = np.dtype(
    [
        ("due", np.float64),  # what must be supplied before this period, beyond the supplies' lower bounds
        ("cost_before", np.float64),  # the least cost of meeting that
        ("cost_after", np.float64),  # the least cost of meeting the rest, from this period on
        ("supply", np.int64),  # which supply starts on the rest, or -1
        ("next", np.int64),  # the first period that its lot does not cover
    ]
)
SUPPLY = np.dtype(
    [
        ("period", np.int64),
        ("low", np.float64),
        ("spare", np.float64),  # how far it may rise above `low`
        ("unit_cost", np.float64),
        ("opening_cost", np.float64),  # -inf if it must be open, inf if it cannot be; if negative, it opens anyway
        ("runs_full", np.int64),  # whether it pays to supply all it can once open; `opening_cost` then includes that
        ("cost_without", np.float64),
    ]
)


@compiled
def solve(
    horizons: Horizons,
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    point: Vector,
    statuses: Statuses,
    stop: Mask,
) -> None:
    periods, supplies = _workspace(horizons, blocks)
    for position in range(len(blocks)):
        if stop[0]:
            break
        status = solve_loose(columns, blocks[position], cost, lower, upper, point)
        if status == SOLVED:
            status = _plan(horizons, columns, blocks[position], cost, lower, upper, point, periods, supplies)
        statuses[position] = status


@compiled
def forcing_costs(
    horizons: Horizons,
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    down: Vector,
    up: Vector,
    stop: Mask,
) -> None:
    """For the set-ups. Rises of the relaxation are valid only where its optimum is the block's."""
    periods, supplies = _workspace(horizons, blocks)
    point = np.empty(len(cost))
    for block in blocks:
        if stop[0]:
            break
        force_loose(columns, block, cost, lower, upper, down, up)
        if _plan(horizons, columns, block, cost, lower, upper, point, periods, supplies) != SOLVED:
            continue
        start, end = horizons.period_start[block], horizons.period_start[block + 1]
        first, length = horizons.supply_start[start], end - start
        count = horizons.supply_start[end] - first
        _look_forward(periods, supplies, length, count)
        best = periods[0].cost_after
        for index in range(count):
            supply, setup = supplies[index], horizons.setup[first + index]
            if setup < 0 or upper[setup] - lower[setup] != 1:
                continue
            if point[setup] == 1:
                rise = max(supply.cost_without - best, 0.0) + max(-supply.opening_cost, 0.0)
            else:
                using = periods[supply.period].cost_before + _best_lot(periods, supplies, index, length)[0]
                rise = max(min(supply.opening_cost, using - best), 0.0)
            down[setup], up[setup] = (0.0, rise) if point[setup] == lower[setup] else (rise, 0.0)


@subroutine
def _workspace(horizons: Horizons, blocks: Indices) -> tuple[Records, Records]:
    length = count = 0
    for block in blocks:
        start, end = horizons.period_start[block], horizons.period_start[block + 1]
        length, count = max(length, end - start), max(count, horizons.supply_start[end] - horizons.supply_start[start])
    return np.empty(length + 1, PERIOD), np.empty(count, SUPPLY)


@subroutine
def _plan(
    horizons: Horizons,
    columns: Columns,
    block: int,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    point: Vector,
    periods: Records,
    supplies: Records,
) -> int:
    status, may_overproduce = _read_bounds(horizons, columns, block, cost, lower, upper, periods, supplies)
    if status != SOLVED:
        return status
    start, end = horizons.period_start[block], horizons.period_start[block + 1]
    first, length, holding = horizons.supply_start[start], end - start, 0.0
    periods[length].cost_after = 0.0
    for time in range(length - 1, -1, -1):
        period, stock = periods[time], horizons.stock[start + time]
        holding += cost[stock] if stock >= 0 else 0.0
        period.cost_after = periods[time + 1].cost_after if periods[time + 1].due == period.due else np.inf
        period.supply, period.next = -1, time + 1
        for index in range(
            horizons.supply_start[start + time] - first, horizons.supply_start[start + time + 1] - first
        ):
            supply = supplies[index]
            supply.unit_cost += holding
            supply.runs_full = may_overproduce and supply.unit_cost < 0 and supply.spare > 0
            if supply.runs_full:
                if supply.spare == np.inf:
                    return DECLINED
                supply.opening_cost, supply.unit_cost = supply.opening_cost + supply.unit_cost * supply.spare, 0.0
            lot_cost, lot_end = _best_lot(periods, supplies, index, length)
            if lot_cost < period.cost_after:
                period.cost_after, period.supply, period.next = lot_cost, index, lot_end
    if periods[0].cost_after == np.inf:
        return INFEASIBLE
    return _write_plan(horizons, columns, block, lower, upper, point, periods, supplies)


@subroutine
def _read_bounds(
    horizons: Horizons,
    columns: Columns,
    block: int,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    periods: Records,
    supplies: Records,
) -> tuple[int, bool]:
    """Fill in `due` and the supplies. Also says whether the last stock has room for more than is due."""
    start, end = horizons.period_start[block], horizons.period_start[block + 1]
    first = horizons.supply_start[start]
    demand = due = high = periods[0].due = 0.0
    for time in range(end - start):
        demand += horizons.demand[start + time]
        for place in range(horizons.supply_start[start + time], horizons.supply_start[start + time + 1]):
            supply, column, setup = supplies[place - first], horizons.column[place], horizons.setup[place]
            low = max(lower[column], columns.floor[column])
            high = min(min(upper[column], columns.ceiling[column]), horizons.limit[place])
            high = np.floor(high) if columns.integer[column] else high
            supply.opening_cost = -np.inf
            if setup >= 0:
                least = max(max(lower[setup], columns.floor[setup]), 1.0 if exceeds(low, 0.0) else 0.0)
                most = min(upper[setup], columns.ceiling[setup])
                if least > most:
                    return INFEASIBLE, False
                if most == 0:
                    supply.opening_cost, high = np.inf, 0.0
                elif least == 0:
                    supply.opening_cost = cost[setup]
            if exceeds(low, high):
                return INFEASIBLE, False
            supply.period, supply.low, supply.spare, supply.unit_cost = time, low, high - low, cost[column]
            demand -= low
        stock, low, high = horizons.stock[start + time], 0.0, 0.0
        if stock >= 0:
            low, high = max(lower[stock], columns.floor[stock]), min(upper[stock], columns.ceiling[stock])
        if exceeds(demand + low, due):  # a demand that is only rounding must not cost a set-up
            due = demand + low
        if exceeds(due, demand + high):
            return INFEASIBLE, False
        periods[time + 1].due = due
    return SOLVED, exceeds(demand + high, due)


@subroutine
def _best_lot(periods: Records, supplies: Records, index: int, length: int) -> tuple[float, int]:
    """The least cost from a supply's period on if it makes the next lot, and the first period after that lot."""
    supply = supplies[index]
    best, best_end = np.inf, length
    if supply.spare > 0:
        due, unit_cost = periods[supply.period].due, supply.unit_cost
        for end in range(supply.period + 1, length + 1):
            period = periods[np.uint64(end)]
            total = unit_cost * (period.due - due) + period.cost_after
            if total < best:
                best, best_end = total, end
    return best + max(supply.opening_cost, 0.0), best_end


@subroutine
def _write_plan(
    horizons: Horizons,
    columns: Columns,
    block: int,
    lower: Vector,
    upper: Vector,
    point: Vector,
    periods: Records,
    supplies: Records,
) -> int:
    start, end = horizons.period_start[block], horizons.period_start[block + 1]
    first, level, next_lot = horizons.supply_start[start], 0.0, 0
    for time in range(end - start):
        period, chosen, lot = periods[time], -1, 0.0
        if time == next_lot:
            chosen, lot, next_lot = period.supply, periods[period.next].due - period.due, period.next
        for place in range(horizons.supply_start[start + time], horizons.supply_start[start + time + 1]):
            supply, column, setup = supplies[place - first], horizons.column[place], horizons.setup[place]
            amount = lot if place - first == chosen else 0.0
            is_open = amount > 0 or supply.opening_cost < 0
            if is_open and supply.runs_full:
                amount = max(amount, supply.spare)
            if setup >= 0:
                point[setup] = is_open
            amount = fitted(supply.low + amount, supply.low, supply.low + supply.spare, columns.integer[column])
            if np.isnan(amount):
                return DECLINED
            point[column], level = amount, level + amount
        level, stock = level - horizons.demand[start + time], horizons.stock[start + time]
        if stock >= 0:
            low, high = max(lower[stock], columns.floor[stock]), min(upper[stock], columns.ceiling[stock])
            # No more than rounding can put it below `low`, as `due` was made to prevent that.
            point[stock] = level = fitted(max(level, low), low, high, columns.integer[stock])
            if np.isnan(level):
                return DECLINED
    return SOLVED


@subroutine
def _look_forward(periods: Records, supplies: Records, length: int, count: int) -> None:
    """Fill in `cost_before`, and `cost_without`: the cheapest plan that crosses a supply's period by other means."""
    for time in range(length + 1):
        periods[time].cost_before = np.inf if time else 0.0
    for index in range(count):
        supplies[index].cost_without = np.inf
    index = 0
    for time in range(length):
        period, following = periods[time], periods[time + 1]
        idle = np.inf
        if following.due == period.due:
            following.cost_before = min(following.cost_before, period.cost_before)
            idle = period.cost_before + following.cost_after
        while index < count and supplies[index].period == time:
            supply = supplies[index]
            supply.cost_without = min(supply.cost_without, idle)
            if supply.spare > 0:
                crossing, other = np.inf, count - 1
                for end in range(length, time, -1):
                    lot_cost = max(supply.opening_cost, 0.0) + supply.unit_cost * (periods[end].due - period.due)
                    periods[end].cost_before = min(periods[end].cost_before, period.cost_before + lot_cost)
                    crossing = min(crossing, period.cost_before + lot_cost + periods[end].cost_after)
                    while other >= 0 and supplies[other].period == end - 1:
                        if other != index:
                            supplies[other].cost_without = min(supplies[other].cost_without, crossing)
                        other -= 1
            index += 1
