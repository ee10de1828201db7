"""Inventory blocks, by a recursion on the least cost of each level, which is a piecewise linear function of it.

A function is a run of pieces in order of level, with gaps where a level cannot be reached. With a limit on the
set-ups there is one for each number of them. Bounds on the level are widened by a hair, so that no piece is a point.
"""

import numpy as np

from pyomo_decomp.blocks.kernels.inventory import CARRY, Inventories
from pyomo_decomp.blocks.kernels.loops.columns import compiled, solve_loose, subroutine
from pyomo_decomp.blocks.kernels.normal_form import Columns
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED, Statuses
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: The fields of a piece: it costs `INTERCEPT + SLOPE * level` from `START` to `END`.
START, END, INTERCEPT, SLOPE = range(4)
#: The fields of a step, in units of the level. A carrying step has a range and a price for each of its columns.
LOW, HIGH, PRICE, OTHER_LOW, OTHER_HIGH, OTHER_PRICE, OPEN_COST, CLOSED_COST, FLOOR, CEILING, AMOUNT = range(11)
#: A block whose functions have more pieces in all is declined.
MOST_PIECES = 2**19
#: The hair, as a share of the total demand.
HAIR = 2e-13


@compiled
def solve(
    chains: Inventories,
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    point: Vector,
    statuses: Statuses,
    stop: Mask,
) -> None:
    pieces = np.empty((MOST_PIECES, 4))
    for position in range(len(blocks)):
        if stop[0]:
            break
        block = blocks[position]
        first, limit = chains.step_start[block], chains.most_setups[block]
        steps = np.empty((chains.step_start[block + 1] - first, AMOUNT + 1))
        status = solve_loose(columns, block, cost, lower, upper, point)
        hair, box = _read_steps(chains, columns, first, cost, lower, upper, steps)
        if status == SOLVED and hair < 0:
            status = INFEASIBLE
        # The limit is left out first, since it often holds by itself.
        for attempt in range(2):
            if status != SOLVED:
                break
            counts = limit * attempt + 1
            starts = np.empty((len(steps) + 1) * counts + 1, np.int64)
            status = _recur(chains, first, steps, hair, attempt, counts, pieces, starts)
            if status == SOLVED:
                used = _trace(chains, first, steps, hair, attempt, counts, pieces, starts, point)
                status = DECLINED if used < 0 else _write(chains, columns, first, steps, hair, box, point)
                if limit < 0 or used <= limit:
                    break
        statuses[position] = status


def forcing_costs(*_: object) -> None:
    """They would take a second recursion, from the other end."""


@subroutine
def _read_steps(
    chains: Inventories, columns: Columns, first: int, cost: Vector, lower: Vector, upper: Vector, steps: Vector
) -> tuple[float, float]:
    """Return the hair, or -1 if bounds cross; and the box that stands for no bound, which no vertex reaches."""
    demand, box, is_empty = 1.0, 1.0, False
    for step in range(len(steps)):
        place, setup = first + step, chains.setup[first + step]
        steps[step, OPEN_COST], steps[step, CLOSED_COST] = 0.0, np.inf
        for side in range(2):
            column, weight = chains.column[place, side], chains.weight[place, side]
            low, high, price = 0.0, np.inf if side == 0 and chains.kind[place] != CARRY else 0.0, 0.0
            if column >= 0:
                low, high = max(lower[column], columns.floor[column]), min(upper[column], columns.ceiling[column])
                price = cost[column] / weight
            is_empty |= low > high
            if setup >= 0 and side == 0:
                least, most = max(lower[setup], columns.floor[setup]), min(upper[setup], columns.ceiling[setup])
                steps[step, CLOSED_COST] = 0.0 if least == 0 <= most and low <= 0 else np.inf
                low, high = max(low, chains.smallest[place]), min(high, chains.largest[place])
                steps[step, OPEN_COST] = cost[setup] if least <= most == 1 and low <= high else np.inf
                high = max(low, high)
            low, high = min(weight * low, weight * high), max(weight * low, weight * high)
            steps[step, 3 * side + LOW], steps[step, 3 * side + HIGH], steps[step, 3 * side + PRICE] = low, high, price
            box += (abs(low) if low > -np.inf else 0.0) + (abs(high) if high < np.inf else 0.0)
        demand += abs(chains.demand[place])
    box, sign = 4 * (box + demand), _direction(chains, first, steps)
    floor = ceiling = 0.0
    for step in range(len(steps) - 1, -1, -1):
        if chains.kind[first + step] != CARRY and sign * (steps[step, LOW] + steps[step, HIGH]) < 0:
            steps[step, LOW] = steps[step, HIGH] = 0.0
        for side in range(2):
            steps[step, 3 * side + LOW] = max(steps[step, 3 * side + LOW], -box)
            steps[step, 3 * side + HIGH] = min(steps[step, 3 * side + HIGH], box)
        low, high = steps[step, LOW] + steps[step, OTHER_LOW], steps[step, HIGH] + steps[step, OTHER_HIGH]
        # The levels after each step from which the end can still be reached.
        if chains.kind[first + step] == CARRY:
            floor, ceiling = max(floor, low), min(ceiling, high)
        steps[step, FLOOR], steps[step, CEILING] = floor, ceiling
        if chains.kind[first + step] == CARRY:
            floor, ceiling = floor + chains.demand[first + step], ceiling + chains.demand[first + step]
        else:
            floor, ceiling = floor - max(high, 0.0), ceiling - min(low, 0.0)
    return -1.0 if is_empty else HAIR * demand, box


@subroutine
def _direction(chains: Inventories, first: int, steps: Vector) -> float:
    """The sign of all demands, if no column is forced or pays to be used; or else 0.

    Nothing need then flow anywhere but to the demands, which leaves far fewer levels.
    """
    least = most = 0.0
    for step in range(len(steps)):
        least, most = min(least, chains.demand[first + step]), max(most, chains.demand[first + step])
        for side in range(2):
            low, high, price = steps[step, 3 * side + LOW], steps[step, 3 * side + HIGH], steps[step, 3 * side + PRICE]
            if not ((low == 0 and (price >= 0 or high == 0)) or (high == 0 and price <= 0)):
                return 0.0
    return 1.0 if least == 0 else -1.0 if most == 0 else 0.0


@subroutine
def _recur(
    chains: Inventories, first: int, steps: Vector, hair: float, toll: int, counts: int, pieces: Vector, starts: Indices
) -> int:
    """The function for so many set-ups at most, before a step, begins at `starts[step * counts + count]`."""
    for count in range(counts):
        starts[count] = count
        pieces[count, START], pieces[count, END], pieces[count, INTERCEPT], pieces[count, SLOPE] = -hair, hair, 0, 0
    starts[counts] = top = counts
    for step in range(len(steps)):
        floor, ceiling = steps[step, FLOOR] - hair, steps[step, CEILING] + hair
        for count in range(counts):
            own, base = step * counts + count, top
            source = own - toll * chains.is_counted[first + step]
            if top + 40 * (starts[own + 1] - starts[max(own - 1, 0)] + 1) > len(pieces):
                return DECLINED
            if chains.kind[first + step] == CARRY:
                demand = chains.demand[first + step]
                top = _carry(pieces, starts[own], starts[own + 1], steps, step, demand, floor, ceiling, top)
            else:
                # The candidates lie above the result, which grows by taking the lower of itself and each in turn.
                size = starts[own + 1] - starts[max(own - 1, 0)] + 1
                spare, merged = top + 24 * size, top + 25 * size
                for way in range(4):
                    fixed, origin = steps[step, OPEN_COST if way else CLOSED_COST], source if way else own
                    if fixed == np.inf or origin < step * counts:
                        continue
                    begin, end = starts[origin], starts[origin + 1]
                    last = _moved(pieces, begin, end, steps, step, way, floor, ceiling, spare if top > base else base)
                    if top == base:
                        top = last
                    elif last > spare:
                        last, top = _lower_of(pieces, base, top, spare, last, merged), base
                        for piece in range(merged, last):
                            for field in range(4):
                                pieces[top, field] = pieces[piece, field]
                            top += 1
            starts[own + counts + 1] = top
    return SOLVED if top > starts[-2] else INFEASIBLE


@subroutine
def _put(pieces: Vector, base: int, top: int, start: float, end: float, intercept: float, slope: float) -> int:
    """Append a piece to the function from `base` to `top`, and return its new top."""
    if end <= start:
        return top
    if top > base and pieces[top - 1, SLOPE] == slope and pieces[top - 1, END] >= start:  # noqa: SIM102
        if abs(pieces[top - 1, INTERCEPT] - intercept) <= 1e-14 * abs(intercept):
            pieces[top - 1, END] = end
            return top
    pieces[top, START], pieces[top, END], pieces[top, INTERCEPT], pieces[top, SLOPE] = start, end, intercept, slope
    return top + 1


@subroutine
def _carry(
    pieces: Vector, begin: int, end: int, steps: Vector, step: int, demand: float, low: float, high: float, top: int
) -> int:
    """Meet the demand, and pay for carrying the rest: in the cheaper column first, up to the `kink`."""
    cheap, base = 3 * (steps[step, OTHER_PRICE] < steps[step, PRICE]), top
    dear, gap = 3 - cheap, abs(steps[step, OTHER_PRICE] - steps[step, PRICE])
    kink = steps[step, cheap + HIGH] + steps[step, dear + LOW]
    # A column without room has no stretch of its own.
    if steps[step, cheap + LOW] == steps[step, cheap + HIGH]:
        kink = -np.inf
    elif steps[step, dear + LOW] == steps[step, dear + HIGH]:
        kink = np.inf
    for piece in range(begin, end):
        start, stop = max(pieces[piece, START] - demand, low), min(pieces[piece, END] - demand, high)
        slope = pieces[piece, SLOPE]
        intercept = pieces[piece, INTERCEPT] + slope * demand
        below, above = intercept + gap * steps[step, dear + LOW], intercept - gap * steps[step, cheap + HIGH]
        top = _put(pieces, base, top, start, min(stop, kink), below, slope + steps[step, cheap + PRICE])
        top = _put(pieces, base, top, max(start, kink), stop, above, slope + steps[step, dear + PRICE])
    return top


@subroutine
def _moved(
    pieces: Vector, begin: int, end: int, steps: Vector, step: int, way: int, floor: float, ceiling: float, top: int
) -> int:
    """The function after a local column is closed (way 0), at its low bound, at its high one, or between (way 3)."""
    low, high, price, base = steps[step, LOW], steps[step, HIGH], steps[step, PRICE], top
    fixed = steps[step, OPEN_COST if way else CLOSED_COST]
    if way == 1 and low == 0 and steps[step, CLOSED_COST] <= fixed:
        # Closed does as well, and takes no set-up.
        return top
    for piece in range(begin, end):
        start, stop, slope = pieces[piece, START], pieces[piece, END], pieces[piece, SLOPE]
        if way == 3:
            corner = stop if slope <= price else start
            intercept = pieces[piece, INTERCEPT] + (slope - price) * corner + fixed
            start, stop, slope = max(corner + low, floor), min(corner + high, ceiling), price
            if stop <= start:
                continue
            # These stretches are parallel and end in order, so a cheaper one hides the rest of those before it.
            while top > base and pieces[top - 1, INTERCEPT] >= intercept and pieces[top - 1, START] >= start:
                top -= 1
            if top > base and pieces[top - 1, INTERCEPT] >= intercept:
                pieces[top - 1, END] = min(pieces[top - 1, END], start)
            elif top > base:
                start = max(start, pieces[top - 1, END])
        elif way == 0 or (way == 1) == (slope <= price):
            amount = 0.0 if way == 0 else low if way == 1 else high
            intercept = pieces[piece, INTERCEPT] + (price - slope) * amount + fixed
            start, stop = max(start + amount, floor), min(stop + amount, ceiling)
        else:
            continue
        top = _put(pieces, base, top, start, stop, intercept, slope)
    return top


@subroutine
def _lower_of(pieces: Vector, one: int, one_end: int, other: int, other_end: int, top: int) -> int:
    base, level = top, -np.inf
    while one < one_end or other < other_end:
        start = max(pieces[one, START], level) if one < one_end else np.inf
        other_start = max(pieces[other, START], level) if other < other_end else np.inf
        if start != other_start:
            alone, begin = (one, start) if start < other_start else (other, other_start)
            level = min(pieces[alone, END], max(start, other_start))
            top = _put(pieces, base, top, begin, level, pieces[alone, INTERCEPT], pieces[alone, SLOPE])
        else:
            level = min(pieces[one, END], pieces[other, END])
            steep, flat = (one, other) if pieces[one, SLOPE] >= pieces[other, SLOPE] else (other, one)
            lead, gain = pieces[flat, INTERCEPT] - pieces[steep, INTERCEPT], pieces[steep, SLOPE] - pieces[flat, SLOPE]
            crossing = min(max(lead / gain, start), level) if gain > 0 else level if lead >= 0 else start
            top = _put(pieces, base, top, start, crossing, pieces[steep, INTERCEPT], pieces[steep, SLOPE])
            top = _put(pieces, base, top, crossing, level, pieces[flat, INTERCEPT], pieces[flat, SLOPE])
        one += one < one_end and pieces[one, END] <= level
        other += other < other_end and pieces[other, END] <= level
    return top


@subroutine
def _trace(
    chains: Inventories,
    first: int,
    steps: Vector,
    hair: float,
    toll: int,
    counts: int,
    pieces: Vector,
    starts: Indices,
    point: Vector,
) -> int:
    """Go back from the end. Write the set-ups and the amounts. Return how many set-ups count, or -1."""
    level, count, used = 0.0, counts - 1, 0
    for step in range(len(steps) - 1, -1, -1):
        place = first + step
        if chains.kind[place] == CARRY:
            steps[step, AMOUNT], level = level, level + chains.demand[place]
            continue
        best, amount, is_open, spent = np.inf, 0.0, 0, toll * chains.is_counted[place]
        for way in range(2):
            if way * spent > count:
                continue
            low, high, own = way * steps[step, LOW], way * steps[step, HIGH], step * counts + count - way * spent
            for piece in range(starts[own], starts[own + 1]):
                least, most = max(level - pieces[piece, END], low), min(level - pieces[piece, START], high)
                if least <= most + hair / 2:
                    chosen = min(max(least if pieces[piece, SLOPE] <= steps[step, PRICE] else most, low), high)
                    total = pieces[piece, INTERCEPT] + pieces[piece, SLOPE] * (level - chosen)
                    total += steps[step, PRICE] * chosen + steps[step, OPEN_COST if way else CLOSED_COST]
                    if total < best:
                        best, amount, is_open = total, chosen, way
        if best == np.inf:
            return -1
        if chains.setup[place] >= 0:
            point[chains.setup[place]] = is_open
        steps[step, AMOUNT], level = amount, level - amount
        count, used = count - is_open * spent, used + is_open * chains.is_counted[place]
    return used


@subroutine
def _write(
    chains: Inventories, columns: Columns, first: int, steps: Vector, hair: float, box: float, point: Vector
) -> int:
    """The amounts, less the hairs. Declined if one is out at the box, or is a fraction that should be whole."""
    for step in range(len(steps)):
        rest, cheap = steps[step, AMOUNT], int(steps[step, OTHER_PRICE] < steps[step, PRICE])
        for turn in range(2):
            side = cheap ^ turn
            low, high = steps[step, 3 * side + LOW], steps[step, 3 * side + HIGH]
            amount = min(max(rest - (0.0 if turn else steps[step, 3 - 3 * side + LOW]), low), high)
            rest, column = rest - amount, chains.column[first + step, side]
            amount = low if amount - low <= 4 * hair else high if high - amount <= 4 * hair else amount
            if abs(amount) >= box / 2:
                return DECLINED
            if column >= 0:
                setup, weight = chains.setup[first + step], chains.weight[first + step, side]
                value = 0.0 if setup >= 0 and not point[setup] else amount / weight
                is_whole = abs(value - np.rint(value)) * abs(weight) <= 4 * hair
                if columns.integer[column] and not is_whole:
                    return DECLINED
                point[column] = np.rint(value) + 0.0 if is_whole else value
    return SOLVED
