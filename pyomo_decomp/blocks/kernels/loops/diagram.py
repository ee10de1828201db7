"""Decision diagrams: a shortest path, and where that breaks a counter, a best-first search that it guides."""

import numpy as np

from pyomo_decomp.blocks.kernels.diagram import DEAD_END, GOAL, Diagrams
from pyomo_decomp.blocks.kernels.loops.columns import compiled, force_loose, solve_loose, subroutine
from pyomo_decomp.blocks.kernels.loops.heap import pop, push
from pyomo_decomp.blocks.kernels.normal_form import Columns
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED, Statuses
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: A search has room for so many labels at first. One that needs more than the second is declined.
FEW_LABELS, MOST_LABELS = 2**13, 2**19
#: A search is also declined once it has made this many comparisons of labels, which take about a tenth of a second.
MOST_COMPARISONS = 20_000_000
#: The work of visiting a node or comparing two labels. Making a label takes as long as the given number of those.
NODE_EFFORT, LABEL_STEPS = 5e-9, 10
#: The status of a search that more room would not help.
TOO_LONG = -1


@compiled
def solve(
    diagrams: Diagrams,
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    point: Vector,
    statuses: Statuses,
    stop: Mask,
) -> float:
    """Return the effort."""
    steps = np.zeros(1, np.int64)
    for position in range(len(blocks)):
        if stop[0]:
            break
        block = blocks[position]
        status = solve_loose(columns, block, cost, lower, upper, point)
        if status == SOLVED:
            to_go = _to_go(diagrams, block, cost, lower, upper)
            status = _cheapest(diagrams, block, cost, lower, upper, to_go, point, steps)
        statuses[position] = status
        steps[0] += diagrams.node_end[diagrams.layer_start[block + 1] - 1]
    return NODE_EFFORT * steps[0]


@compiled
def forcing_costs(
    diagrams: Diagrams,
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    down: Vector,
    up: Vector,
    stop: Mask,
) -> None:
    """The forced paths may break the counters, so with counters these are less than the true rises."""
    point, steps = np.empty(len(cost)), np.zeros(1, np.int64)
    for block in blocks:
        if stop[0]:
            break
        force_loose(columns, block, cost, lower, upper, down, up)
        to_go = _to_go(diagrams, block, cost, lower, upper)
        if _cheapest(diagrams, block, cost, lower, upper, to_go, point, steps) != SOLVED:
            continue
        first, end = diagrams.layer_start[block], diagrams.layer_start[block + 1]
        children, so_far, best = diagrams.children[diagrams.first_node[block] :], np.empty(len(to_go)), 0.0
        for node in range(len(so_far)):
            so_far[node] = np.inf if node < len(so_far) - 1 else 0.0
        for layer in range(first, end):
            best += cost[diagrams.column[layer]] * point[diagrams.column[layer]]
        for layer in range(end - 1, first - 1, -1):
            column = diagrams.column[layer]
            for value in range(2):
                price, least = _price(cost, lower, upper, column, value), np.inf
                for node in range(
                    diagrams.node_end[layer - 1] if layer > first else GOAL + 1, diagrams.node_end[layer]
                ):
                    child = children[node, value]
                    so_far[child] = min(so_far[child], so_far[node] + price)
                    least = min(least, so_far[node] + price + to_go[child])
                if upper[column] - lower[column] == 1 and lower[column] <= value <= upper[column]:
                    (down if value == lower[column] else up)[column] = max(least - best, 0.0)


@subroutine
def _price(cost: Vector, lower: Vector, upper: Vector, column: int, value: int) -> float:
    return cost[column] * value if lower[column] <= value <= upper[column] else np.inf


@subroutine
def _to_go(diagrams: Diagrams, block: int, cost: Vector, lower: Vector, upper: Vector) -> Vector:
    """The least cost from each node to the goal."""
    children, start = diagrams.children[diagrams.first_node[block] :], GOAL + 1
    to_go = np.empty(diagrams.node_end[diagrams.layer_start[block + 1] - 1])
    to_go[DEAD_END], to_go[GOAL] = np.inf, 0.0
    for layer in range(diagrams.layer_start[block], diagrams.layer_start[block + 1]):
        column = diagrams.column[layer]
        off, on = _price(cost, lower, upper, column, 0), _price(cost, lower, upper, column, 1)
        for place in range(start, diagrams.node_end[layer]):
            node = np.uint64(place)
            to_go[node] = min(off + to_go[children[node, 0]], on + to_go[children[node, 1]])
        start = diagrams.node_end[layer]
    return to_go


@subroutine
def _cheapest(
    diagrams: Diagrams,
    block: int,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    to_go: Vector,
    point: Vector,
    steps: Indices,
) -> int:
    if len(to_go) == GOAL + 1 or to_go[-1] == np.inf:
        return INFEASIBLE
    status, room = DECLINED, FEW_LABELS
    while status == DECLINED and room <= MOST_LABELS:
        status, room = _search(diagrams, block, cost, lower, upper, to_go, point, room, steps), 4 * room
    return DECLINED if status == TOO_LONG else status


@subroutine
def _search(
    diagrams: Diagrams,
    block: int,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    to_go: Vector,
    point: Vector,
    room: int,
    steps: Indices,
) -> int:
    """A*. A label is dropped if one that came to its node earlier, and so more cheaply, has no higher counter."""
    children, overflow = diagrams.children[diagrams.first_node[block] :], diagrams.overflow[block]
    # A label's node, layer, counters, parent and value, and the label before it at its node.
    labels, spent = np.empty((room, 6), np.int64), np.empty(room)
    keys, heap, latest = np.empty(room), np.empty(room, np.int32), np.zeros(len(to_go), np.int32)
    labels[0, 0], labels[0, 1] = len(to_go) - 1, diagrams.layer_start[block + 1] - 1
    labels[0, 2], spent[0], keys[0], heap[0], used, waiting = diagrams.counters[block], 0.0, 0.0, 0, 1, 1
    comparisons = 0
    while waiting:
        label, waiting = heap[0] + 0, waiting - 1
        pop(keys, heap, waiting)
        # Follow the cheapest way on, which needs no heap.
        while label >= 0:
            node, layer, counters = labels[label, 0], labels[label, 1], labels[label, 2]
            if node == GOAL:
                while label:
                    point[diagrams.column[labels[label, 1] + 1]], label = labels[label, 4], labels[label, 3]
                return SOLVED
            other, before = np.int64(latest[node]), comparisons
            while other and ((counters | overflow) - labels[other, 2]) & overflow != overflow:
                other, comparisons = labels[other, 5], comparisons + 1
            steps[0] += LABEL_STEPS + comparisons - before
            if comparisons > MOST_COMPARISONS:
                return TOO_LONG
            if other:
                break
            if used + 2 > room:
                return DECLINED
            labels[label, 5], latest[node], parent, label = latest[node], label, label, -1
            for value in range(2):
                child, price = children[node, value], _price(cost, lower, upper, diagrams.column[layer], value)
                counted = counters + value * diagrams.step[layer]
                if price + to_go[child] == np.inf or counted & overflow:
                    continue
                labels[used, 0], labels[used, 1], labels[used, 2] = child, layer - 1, counted
                labels[used, 3], labels[used, 4], spent[used] = parent, value, spent[parent] + price
                if label < 0 and price + to_go[child] == to_go[node]:
                    label = used
                else:
                    push(keys, heap, waiting, spent[used] + to_go[child], used)
                    waiting += 1
                used += 1
    return INFEASIBLE
