"""The bounded knapsack problem with positive profits, by a table or by branch and bound.

`order` lists the `items` that are worth packing; each fits `count` times.
"""

import numpy as np

from pyomo_decomp.blocks.kernels.loops.columns import Records, subroutine
from pyomo_decomp.core.problem import Indices, Vector

ITEM = np.dtype(
    [
        (field, np.float64)
        for field in (
            *("weight", "profit", "count", "taken"),
            *("start", "gain_without", "gain_with"),  # its value before packing; the best gains with 0 and 1 taken
            *("trial", "gain_so_far", "room_so_far"),  # the search's current branch, up to and including this item
        )
    ]
)
#: Copies of an item in lots of 1, 2, 4, ..., of which some subset makes any count.
PIECE = np.dtype([("item", np.int64), ("copies", np.int64), ("weight", np.int64), ("profit", np.float64)])

#: Cells of 8 bytes. A search is tried before any table that is not small, for about a tenth of the table's time.
SMALL_TABLE, LARGEST_TABLE, CELLS_A_STEP = 200_000, 4_000_000, 50
#: How many times a search may look at an item before it gives up: some tens of milliseconds.
SEARCH_STEPS = 5_000_000
#: In place of a gain, which is never negative.
UNKNOWN = -1.0


@subroutine
def pack(items: Records, order: Indices, room: float, is_whole: bool) -> float:
    """The greatest gain, or `UNKNOWN`. It sets `taken` of the listed items."""
    load = gain = 0.0
    for index in order:
        item = items[index]
        item.taken = item.count
        load += item.count * item.weight
        gain += item.count * item.profit
    if load <= room:
        return gain
    cells = _table_size(items, order, room) if is_whole else np.inf
    if cells > SMALL_TABLE:
        _sort_by_yield(items, order)
        gain = _search(items, order, room, SEARCH_STEPS if cells > LARGEST_TABLE else cells / CELLS_A_STEP)
        if gain != UNKNOWN or cells > LARGEST_TABLE:
            return gain
    return _tabulate(items, order, int(room))


@subroutine
def pack_each_way(items: Records, order: Indices, room: float, is_whole: bool) -> float:
    """The greatest gain, or `UNKNOWN`. It sets `gain_without` and `gain_with` of all items whose count is 1.

    Where a search gives up, they are overestimates.
    """
    if is_whole and _table_size(items, order, room) <= LARGEST_TABLE:
        return _tabulate_each_way(items, order, int(room))
    _sort_by_yield(items, order)
    best = _search(items, order, room, float(SEARCH_STEPS))
    if best == UNKNOWN:
        return UNKNOWN
    for index in range(len(items)):
        item = items[index]
        item.gain_without = best if item.taken == 0 else UNKNOWN
        item.gain_with = best if item.taken == 1 else UNKNOWN
    steps = SEARCH_STEPS / len(items)
    for index in range(len(items)):
        item = items[index]
        if item.count == 1:
            item.count = 0
            if item.gain_without == UNKNOWN:
                gain = _search(items, order, room, steps)
                item.gain_without = best if gain == UNKNOWN else gain
            else:
                gain = _search(items, order, room - item.weight, steps)
                item.gain_with = best + min(item.profit, 0.0) if gain == UNKNOWN else gain + item.profit
            item.count = 1
    return best


@subroutine
def _table_size(items: Records, order: Indices, room: float) -> float:
    rows = 3
    for index in order:
        count = int(items[index].count)
        while count > 0:
            rows, count = rows + 1, count >> 1
    return rows * (room + 1)


@subroutine
def _split(items: Records, order: Indices, room: int) -> Records:
    pieces = np.empty(int(_table_size(items, order, float(room))) // (room + 1), PIECE)
    used = 0
    for index in order:
        item = items[index]
        item.taken = 0
        left, copies = int(item.count), 1
        while left > 0:
            copies = min(copies, left)
            piece = pieces[used]
            piece.item, piece.copies = index, copies
            piece.weight, piece.profit = int(copies * item.weight), copies * item.profit
            used, left, copies = used + 1, left - copies, 2 * copies
    return pieces[:used]


@subroutine
def _add_piece(table: Vector, old: int, new: int, first: int, width: int, weight: int, profit: float) -> None:
    """From the gains by room at `old`, those at `new` with one more piece on offer, for rooms from `first` on."""
    # Unsigned indices spare the test for negative ones, which lets the loops use vector instructions.
    fits = max(first, weight)
    source, target = np.uint64(old + first), np.uint64(new + first)
    for step in range(np.uint64(fits - first)):
        table[target + np.uint64(step)] = table[source + np.uint64(step)]
    source, target, lighter = np.uint64(old + fits), np.uint64(new + fits), np.uint64(old + fits - weight)
    for step in range(np.uint64(width - fits)):
        left_out, put_in = table[source + np.uint64(step)], table[lighter + np.uint64(step)] + profit
        table[target + np.uint64(step)] = put_in if put_in > left_out else left_out


@subroutine
def _tabulate(items: Records, order: Indices, room: int) -> float:
    pieces, width = _split(items, order, room), room + 1
    table = np.empty((len(pieces) + 1) * width)
    for cell in range(width):
        table[cell] = 0.0
    to_come = 0
    for row in range(len(pieces)):
        to_come += pieces[row].weight
    for row in range(len(pieces)):
        piece = pieces[row]
        # The way back never reaches a room that the later pieces cannot fill up to the whole.
        to_come -= piece.weight
        _add_piece(table, row * width, (row + 1) * width, max(room - to_come, 0), width, piece.weight, piece.profit)
    gain = table[len(pieces) * width + room]
    for row in range(len(pieces) - 1, -1, -1):
        if table[(row + 1) * width + room] > table[row * width + room]:
            items[pieces[row].item].taken += pieces[row].copies
            room -= pieces[row].weight
    return gain


@subroutine
def _tabulate_each_way(items: Records, order: Indices, room: int) -> float:
    """Join the table of the pieces before each item with a running row of those after it."""
    pieces, width = _split(items, order, room), room + 1
    table = np.empty((len(pieces) + 3) * width)
    full = len(pieces) * width
    after, spare, first = full + width, full + 2 * width, min(room, 0)
    for cell in range(width):
        table[cell] = table[after + cell] = 0.0
    for row in range(len(pieces)):
        _add_piece(table, row * width, (row + 1) * width, first, width, pieces[row].weight, pieces[row].profit)
    best = table[full + room]
    for index in range(len(items)):
        item = items[index]
        if item.count == 1 and item.profit <= 0:
            item.gain_without, item.gain_with = best, item.profit + table[full + room - int(item.weight)]
    for row in range(len(pieces) - 1, -1, -1):
        piece = pieces[row]
        item = items[piece.item]
        if item.count == 1:
            item.gain_without = _join(table, row * width, after, room)
            item.gain_with = best
            if item.gain_without >= best - 1e-9 * best:  # otherwise every best packing holds it
                item.gain_with = item.profit + _join(table, row * width, after, room - piece.weight)
        _add_piece(table, after, spare, first, width, piece.weight, piece.profit)
        after, spare = spare, after
    return best


@subroutine
def _join(table: Vector, before: int, after: int, room: int) -> float:
    best = 0.0
    for share in range(room + 1):
        gain = table[np.uint64(before + share)] + table[np.uint64(after + room - share)]
        best = gain if gain > best else best
    return best


@subroutine
def _sort_by_yield(items: Records, order: Indices) -> None:
    """Most profit for its weight first. A Shell sort, because numba takes seconds to compile `argsort`."""
    gap = len(order)
    while gap > 1:
        gap = (gap + 1) // 3
        for end in range(gap, len(order)):
            index, place = order[end], end
            rate = items[index].profit / items[index].weight
            while place >= gap and items[order[place - gap]].profit / items[order[place - gap]].weight < rate:
                order[place] = order[place - gap]
                place -= gap
            order[place] = index


@subroutine
def _search(items: Records, order: Indices, room: float, steps: float) -> float:
    """Depth first through items sorted by yield, most copies first, pruned by the linear relaxation."""
    best, depth, gain, left = UNKNOWN, 0, 0.0, room
    while steps > 0:
        bound, free = gain, left
        for level in range(depth, len(order)):
            item = items[order[level]]
            steps -= 1
            if item.count * item.weight > free:
                bound += free * item.profit / item.weight
                break
            bound, free = bound + item.count * item.profit, free - item.count * item.weight

        if bound <= best + 1e-14 * best:
            depth -= 1  # fewer copies of the last item would lower the bound further
        elif depth == len(order):
            best, steps = gain, steps - depth
            for index in order:
                items[index].taken = items[index].trial
        else:
            # The bound holds for as long as whole counts fit.
            while depth < len(order):
                item = items[order[depth]]
                item.trial = item.count if item.count * item.weight <= left else np.floor(left / item.weight)
                gain, left = gain + item.trial * item.profit, max(left - item.trial * item.weight, 0.0)
                item.gain_so_far, item.room_so_far = gain, left
                depth, steps = depth + 1, steps - 1
                if item.trial < item.count:
                    break
            continue

        while depth > 0 and items[order[depth - 1]].trial == 0:
            depth -= 1
        if depth <= 0:
            return best
        item = items[order[depth - 1]]
        item.trial -= 1
        gain, left = item.trial * item.profit, room - item.trial * item.weight
        if depth > 1:
            parent = items[order[depth - 2]]
            gain, left = parent.gain_so_far + gain, parent.room_so_far - item.trial * item.weight
        item.gain_so_far, item.room_so_far, steps = gain, left, steps - 1
    return UNKNOWN
