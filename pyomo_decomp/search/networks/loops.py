"""Compiled searches for violated inequalities. Each writes a row by arc, whose product with the design is at least 1.

`values` are the arcs' switches in the master's solution, and `support` the arcs on which those are positive.
"""

import numpy as np

from pyomo_decomp.blocks.small.simplex import compiled, subroutine
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: What a cut may lack of its demand, as a share of the total supply. It covers the blocks' tolerances.
SLACK = 1e-6


@subroutine
def _fewest_arcs(demands: Vector, way: float, largest: Vector) -> float:
    fewest = 0.0
    for scenario in range(len(demands)):
        fewest = max(fewest, (way * demands[scenario] - SLACK) / largest[scenario])
    return float(np.ceil(fewest))


@subroutine
def _share(capacities: Vector, arc: int, demands: Vector, way: float, largest: Vector, fewest: float) -> float:
    """An arc that is too small to be one of the fewest, in any scenario, needs one more beside it."""
    for scenario in range(len(demands)):
        if capacities[arc, scenario] + (fewest - 1) * largest[scenario] < way * demands[scenario] - SLACK:
            return 1 / (fewest + 1)
    return 1 / fewest


@subroutine
def _rounded(capacity: float, demand: float, divisor: float) -> float:
    """Mixed-integer rounding of `capacities x >= demand` (Marchand and Wolsey, 2001), scaled to a side of 1."""
    side, size = np.ceil(demand / divisor), min(capacity, demand) / divisor
    rest = demand / divisor - side + 1
    return float((np.floor(size) + min((size - np.floor(size)) / rest, 1.0)) / side)


@compiled
def grow_node_sets(
    ends: Indices,
    capacities: Vector,
    supplies: Vector,
    values: Vector,
    largest: Vector,
    sets: Mask,
    totals: Vector,
    work: Vector,
) -> None:
    """On the support alone. From each node, add the neighbour that leaves the least across the cut, again and again.

    `sets[start, step]` gets the nodes that the flow leaves, and `totals[start, step]` the inequality's left side.
    """
    count, scenarios = supplies.shape
    inside, demands, trial = work[0, :count], work[1, :scenarios], work[2, :scenarios]
    for start in range(count):
        for node in range(count):
            inside[node] = 0.0
        for scenario in range(scenarios):
            demands[scenario] = 0.0
        for step in range(sets.shape[1]):
            best, least, best_way = -1, np.inf, 1.0
            for node in range(count):
                is_next = node == start and step == 0
                for arc in range(len(values) if step and not inside[node] else 0):
                    is_next |= ends[0, arc] == node and inside[ends[1, arc]] > 0
                    is_next |= ends[1, arc] == node and inside[ends[0, arc]] > 0
                if not is_next:
                    continue
                inside[node] = 1.0
                for scenario in range(scenarios):
                    trial[scenario] = demands[scenario] + supplies[node, scenario]
                for way in (1.0, -1.0):
                    fewest = _fewest_arcs(trial, way, largest)
                    total = 0.0 if fewest else 1e9
                    for arc in range(len(values) if fewest else 0):
                        if inside[ends[0, arc]] - inside[ends[1, arc]] == way:
                            total += values[arc] * _share(capacities, arc, trial, way, largest, fewest)
                    if total < least:
                        best, least, best_way = node, total, way
                inside[node] = 0.0
            if best < 0:
                break
            inside[best], totals[start, step] = 1.0, least
            for scenario in range(scenarios):
                demands[scenario] += supplies[best, scenario]
            for node in range(count):
                sets[start, step, node] = (inside[node] > 0) == (best_way > 0)


@compiled
def cut_set_rows(
    ends: Indices, capacities: Vector, supplies: Vector, values: Vector, sets: Mask, rows: Vector, work: Vector
) -> None:
    """For each set of nodes, the most violated of the inequalities on the arcs that leave it. `rows` come zeroed."""
    count, scenarios = supplies.shape
    demands, largest, crossing, used = work[0, :scenarios], work[1, :scenarios], work[2], work[3]
    for number in range(len(sets)):
        size, in_use = 0, 0
        for scenario in range(scenarios):
            demands[scenario], largest[scenario] = 0.0, SLACK
        for node in range(count):
            for scenario in range(scenarios if sets[number, node] else 0):
                demands[scenario] += supplies[node, scenario]
        for arc in range(len(values)):
            if sets[number, ends[0, arc]] and not sets[number, ends[1, arc]]:
                crossing[size], used[in_use] = arc, arc
                size, in_use = size + 1, in_use + (values[arc] > 0)
                for scenario in range(scenarios):
                    largest[scenario] = max(largest[scenario], capacities[arc, scenario])
        fewest, least, binding, divisor = _fewest_arcs(demands, 1.0, largest), 0.0, -1, 1.0
        if not fewest:
            continue
        for place in range(in_use):
            least += values[int(used[place])] * _share(capacities, int(used[place]), demands, 1.0, largest, fewest)
        for scenario in range(scenarios):
            demand = demands[scenario] - SLACK
            for choice in range(in_use + 1 if demand > SLACK else 0):
                unit = demand if choice == in_use else min(demand, capacities[int(used[choice]), scenario])
                if unit < 1e-3 * demand or 0 < demand / unit % 1 < 1e-3:
                    continue
                total = 0.0
                for place in range(in_use):
                    total += values[int(used[place])] * _rounded(capacities[int(used[place]), scenario], demand, unit)
                if total < least - 0.05:
                    least, binding, divisor = total, scenario, unit
        for place in range(size):
            arc = int(crossing[place])
            if binding < 0:
                rows[number, arc] = _share(capacities, arc, demands, 1.0, largest, fewest)
            else:
                rows[number, arc] = _rounded(capacities[arc, binding], demands[binding] - SLACK, divisor)


@compiled
def contract(weights: Vector, is_terminal: Mask, noise: Vector, parts: Indices, excess: Vector, work: Vector) -> None:
    """Partitions with little weight between their parts, by merging the closest two again and again.

    For each try, `parts` gets the one with the most `excess`: its parts that hold a terminal, less that weight.
    """
    count = len(weights)
    joined, part, holds = work[:count], work[count], work[count + 1]
    for attempt in range(len(parts)):
        value = 0.0
        for one in range(count):
            part[one], holds[one] = one, is_terminal[one]
            value += holds[one]
            for other in range(count):
                joined[one, other] = weights[one, other]
                value -= weights[one, other] / 2
        excess[attempt] = -np.inf
        for _ in range(count - 1):
            if value > excess[attempt] - 1e-9:
                excess[attempt] = value
                for node in range(count):
                    parts[attempt, node] = part[node]
            kept, merged, best = -1, -1, -np.inf
            for one in range(count):
                for other in range(one):
                    gain = joined[one, other] - holds[one] * holds[other] + noise[attempt, one] * noise[attempt, other]
                    if joined[one, other] > 0 and gain > best:
                        kept, merged, best = other, one, gain
            if kept < 0:
                break
            value += joined[kept, merged] - holds[kept] * holds[merged]
            holds[kept] = max(holds[kept], holds[merged])
            for node in range(count):
                part[node] = kept if part[node] == merged else part[node]
                joined[node, kept] = joined[kept, node] = joined[kept, node] + joined[merged, node]
                joined[node, merged] = joined[merged, node] = 0.0
            joined[kept, kept] = joined[kept, merged] = joined[merged, kept] = 0.0
