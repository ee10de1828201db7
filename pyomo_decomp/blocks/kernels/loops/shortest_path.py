"""Shortest-path blocks.

Bounds that neither forbid an arc nor, in an acyclic graph, force the whole flow through it are relaxed. The path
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
from pyomo_decomp.blocks.kernels.normal_form import Columns
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED, Statuses
from pyomo_decomp.blocks.kernels.shortest_path import Graphs
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: `length` is infinite on a forbidden arc.
ARC = np.dtype([("head", np.int64), ("length", np.float64), ("is_forced", np.int64)])
NODE = np.dtype(
    [
        ("distance", np.float64),
        *((field, np.int64) for field in ("first_arc", "end_arc", "parent", "parent_arc")),
        # `tally` counts the forced arcs on the best path in an acyclic graph, and all its arcs in a cyclic one.
        # `waiting` counts the arcs in that are not yet followed in the first, and marks a queued node in the second.
        *((field, np.int64) for field in ("tally", "waiting")),
    ]
)


@compiled
def solve(
    graphs: Graphs,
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
        status = solve_loose(columns, blocks[position], cost, lower, upper, point)
        if status == SOLVED:
            status = _route(graphs, columns, blocks[position], cost, lower, upper, point)
        statuses[position] = status


@compiled
def forcing_costs(
    _: Graphs,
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


@subroutine
def _route(
    graphs: Graphs, columns: Columns, block: int, cost: Vector, lower: Vector, upper: Vector, point: Vector
) -> int:
    first_node, end_node = graphs.node_start[block], graphs.node_start[block + 1]
    first, source, sink = graphs.arc_start[first_node], graphs.source[block], graphs.sink[block]
    nodes, arcs = np.empty(end_node - first_node, NODE), np.empty(graphs.arc_start[end_node] - first, ARC)
    queue, amount = np.empty(len(nodes), np.int64), graphs.amount[block]
    for index in range(len(nodes)):
        node = nodes[index]
        node.first_arc = graphs.arc_start[first_node + index] - first
        node.end_arc = graphs.arc_start[first_node + index + 1] - first
        node.distance, node.tally, node.waiting = np.inf, -1, 0
    forced, needed, has_negative, needs_cycle = 0, 0, False, False
    for index in range(len(arcs)):
        arc, column = arcs[index], graphs.column[first + index]
        low, high = max(lower[column], columns.floor[column]), min(upper[column], columns.ceiling[column])
        if exceeds(low, high):
            return INFEASIBLE
        arc.head, arc.length = graphs.head[first + index], cost[column] if high > 0 else np.inf
        arc.is_forced = low >= amount
        forced, needed = forced + arc.is_forced, needed + (low > 0)
        has_negative, needs_cycle = has_negative or arc.length < 0, needs_cycle or exceeds(low, amount)
        nodes[arc.head].waiting += high > 0
        point[column] = 0.0

    if _sweep(nodes, arcs, queue, source):
        if nodes[sink].tally < forced or needs_cycle:
            return INFEASIBLE
    else:
        # A negative cycle pays even where the source cannot reach it, so the first search starts everywhere.
        for everywhere in range(1 if has_negative else 0, -1, -1):
            if not _correct_labels(nodes, arcs, queue, source, everywhere == 1):
                return DECLINED
        if nodes[sink].distance == np.inf:
            return INFEASIBLE

    index = sink
    for _ in range(len(nodes)):  # rounding on a cycle of no length could lead the parents in a circle
        if index == source:
            return SOLVED if needed == 0 else DECLINED
        column = graphs.column[first + nodes[index].parent_arc]
        low, high = max(lower[column], columns.floor[column]), min(upper[column], columns.ceiling[column])
        point[column] = fitted(amount, low, high, columns.integer[column])
        if np.isnan(point[column]):
            break
        index, needed = nodes[index].parent, needed - (low > 0)
    return DECLINED


@subroutine
def _sweep(nodes: Records, arcs: Records, queue: Indices, source: int) -> bool:
    """In topological order, find the shortest of the paths with most forced arcs. False if there is a cycle."""
    done = queued = 0
    for index in range(len(nodes)):
        if nodes[index].waiting == 0:
            queue[queued] = index
            queued += 1
    nodes[source].distance, nodes[source].tally = 0.0, 0
    while done < queued:
        node = nodes[queue[done]]
        for index in range(node.first_arc, node.end_arc):
            arc = arcs[index]
            if arc.length == np.inf:
                continue
            head, distance, tally = nodes[arc.head], node.distance + arc.length, node.tally + arc.is_forced
            if node.tally >= 0 and (tally > head.tally or (tally == head.tally and distance < head.distance)):
                head.distance, head.tally, head.parent, head.parent_arc = distance, tally, queue[done], index
            head.waiting -= 1
            if head.waiting == 0:
                queue[queued] = arc.head
                queued += 1
        done += 1
    return done == len(nodes)


@subroutine
def _correct_labels(nodes: Records, arcs: Records, queue: Indices, source: int, from_everywhere: bool) -> bool:
    """Bellman and Ford's method with a circular queue. False if it meets a negative cycle."""
    front, queued, size = 0, 0, len(nodes)
    for index in range(size):
        node = nodes[index]
        node.distance, node.tally, node.waiting = np.inf, 0, 0
        if from_everywhere or index == source:
            node.distance, node.waiting, queue[queued] = 0.0, 1, index
            queued += 1
    while queued > 0:
        tail = queue[front]
        node = nodes[tail]
        node.waiting, front, queued = 0, front + 1 if front + 1 < size else 0, queued - 1
        for index in range(node.first_arc, node.end_arc):
            arc = arcs[index]
            head, distance = nodes[arc.head], node.distance + arc.length
            if distance < head.distance:
                head.distance, head.tally, head.parent, head.parent_arc = distance, node.tally + 1, tail, index
                if head.tally >= size:
                    return False
                if not head.waiting:
                    head.waiting = 1
                    queue[front + queued if front + queued < size else front + queued - size] = arc.head
                    queued += 1
    return True
