"""Resource-constrained shortest paths, by labelling from both ends (Righini and Salani, 2006).

The backward half is the forward one on the reversed graph, with its levels negated.
"""

import numpy as np

from pyomo_decomp.backends.jit import trailing_zeros
from pyomo_decomp.blocks.kernels.loops.columns import compiled, subroutine
from pyomo_decomp.blocks.kernels.loops.heap import pop, push
from pyomo_decomp.blocks.kernels.routing.graph import Bits, Labels, Memory
from pyomo_decomp.core.problem import Indices, Mask, Vector

ONE = np.uint64(1)
#: Of labels with one level the cheapest goes first, by this weight on its cost.
TIE_BREAK = 1e-9


@compiled
def extend(
    starts: Indices,
    arcs: Indices,
    head: Indices,
    cost: Vector,
    duration: Vector,
    release: Vector,
    limit: Vector,
    memory: Memory,
    end: float,
    is_exact: bool,
    most_work: float,
    labels: Labels,
    stop: Mask,
) -> int:
    """Settle the paths from the depot whose first level is at most `end`. Returns the work, or -1 if room ran out."""
    costs, levels, bits, parents, last_arcs, settled, counts = labels
    kept, marked, penalty = memory
    resources, words = levels.shape[1], bits.shape[1]
    compared, compared_words = (resources, words) if is_exact else (1, 0)
    keys, heap = np.empty(len(costs)), np.empty(len(costs), np.int32)
    costs[0], parents[0], last_arcs[0], keys[0], heap[0] = 0.0, 0, -1, 0.0, 0
    for resource in range(resources):
        levels[0, resource] = -np.inf
    for word in range(words):
        bits[0, word] = 0
    used, waiting, work = 1, 1, 0
    while waiting and work <= most_work and not stop[0]:
        label = heap[0]
        waiting -= 1
        pop(keys, heap, waiting)
        node = head[last_arcs[label]] if label else len(counts) - 1
        place = _rank(label, settled, node, counts[node], costs, levels, bits, penalty, compared, compared_words)
        work += abs(place)
        if place < 0:
            continue
        if counts[node] == settled.shape[1] or used + starts[node + 1] - starts[node] > len(costs):
            return -1
        for position in range(counts[node], place, -1):
            settled[node, position] = settled[node, position - 1]
        settled[node, place] = label
        counts[node] += 1
        for position in range(starts[node], starts[node + 1]):
            arc, fits = arcs[position], True
            for resource in range(resources):
                fits &= levels[label, resource] <= limit[arc, resource]
                levels[used, resource] = max(levels[label, resource] + duration[arc, resource], release[arc, resource])
            if not fits or levels[used, 0] > end:
                continue
            target, total = head[arc], costs[label] + cost[arc]
            for word in range(words):
                remembered = bits[label, word] & kept[target, word]
                total = _charged(total, remembered & marked[target, word], word, penalty, np.inf)
                bits[used, word] = remembered ^ marked[target, word]
            if total == np.inf:
                continue
            costs[used], parents[used], last_arcs[used] = total, label, arc
            place = _rank(used, settled, target, counts[target], costs, levels, bits, penalty, compared, compared_words)
            work += abs(place) + 4
            if place >= 0:
                push(keys, heap, waiting, levels[used, 0] + TIE_BREAK * total, used)
                used, waiting = used + 1, waiting + 1
    return work


@compiled
def join(
    tail: Indices,
    head: Indices,
    cost: Vector,
    duration: Vector,
    release: Vector,
    limit: Vector,
    penalty: Vector,
    middle: float,
    most_work: float,
    forward: Labels,
    backward: Labels,
    best: Vector,
    pairs: Indices,
    stop: Mask,
) -> int:
    """Lower each arc's `best` to the cost of a path that passes the `middle` on it, or ends with it."""
    first_costs, first_levels, first_bits, _, _, firsts, first_counts = forward
    last_costs, last_levels, last_bits, _, _, lasts, last_counts = backward
    resources, depot, work = first_levels.shape[1], len(first_counts) - 1, 0
    levels = np.empty(resources)
    for arc in range(len(tail)):
        source, target = tail[arc], head[arc]
        if not last_counts[target] or work > most_work or stop[0]:
            continue
        for position in range(first_counts[source]):
            first, fits = firsts[source, position], True
            before = first_costs[first] + cost[arc]
            if before + last_costs[lasts[target, 0]] >= best[arc]:
                break
            for resource in range(resources):
                fits &= first_levels[first, resource] <= limit[arc, resource]
                levels[resource] = max(first_levels[first, resource] + duration[arc, resource], release[arc, resource])
            if not fits or (levels[0] <= middle and target != depot):
                continue
            for place in range(last_counts[target]):
                last, fits = lasts[target, place], True
                total, work = before + last_costs[last], work + 1
                if total >= best[arc]:
                    break
                for resource in range(resources):
                    fits &= levels[resource] <= -last_levels[last, resource]
                if fits:
                    for word in range(first_bits.shape[1]):
                        both = first_bits[first, word] & last_bits[last, word]
                        total = _charged(total, both, word, penalty, best[arc])
                    if total < best[arc]:
                        best[arc], pairs[arc, 0], pairs[arc, 1] = total, first, last
    return work


@subroutine
def _charged(total: float, bits: np.uint64, word: int, penalty: Vector, enough: float) -> float:
    """The total with the penalties of those bits, or with as many as take it past `enough`."""
    while bits and total <= enough:
        total += penalty[np.uint64(64 * word) + trailing_zeros(bits)]
        bits &= bits - ONE
    return total


@subroutine
def _rank(
    label: int,
    settled: Indices,
    node: int,
    count: int,
    costs: Vector,
    levels: Vector,
    bits: Bits,
    penalty: Vector,
    resources: int,
    words: int,
) -> int:
    """How many labels of the node are no dearer; or, negated, how many it took to find one that dominates this."""
    own = np.uint64(label)
    cost = costs[own] + 1e-11
    for place in range(count):
        other = np.uint64(settled[node, place])
        total, fits = costs[other], True
        if total > cost:
            return place
        for resource in range(resources):
            fits &= levels[other, resource] <= levels[own, resource]
        if fits:
            for word in range(words):
                total = _charged(total, bits[other, word] & ~bits[own, word], word, penalty, cost)
            if total <= cost:
                return -1 - place
    return count
