"""Recognise flows on copies of one network, whose arcs the first stage opens."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.blocks.kernels.network import negated_rows
from pyomo_decomp.core.partition import LINKED, Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, entry_rows

#: In `switches`: an arc that is there in every design.
ALWAYS_OPEN = -1
#: With so few terminals, all their subsets are tried for one that balances by itself.
MOST_ENUMERATED = 36


@dataclass(frozen=True, eq=False)
class NetworkDesign:
    """A scenario is one flow that must be routed. Each unit of an arc's switch lets through its capacity."""

    tail: Indices
    head: Indices
    #: The integer column of each arc.
    switches: Indices
    #: By arc and scenario; and by node and scenario.
    capacities: Vector
    supplies: Vector

    @property
    def is_terminal(self) -> Mask:
        return np.asarray(self.supplies.any(axis=1))

    def most_components(self) -> int:
        """Into how many parts a design can split the terminals: each part must balance in every scenario."""
        supplies = self.supplies[self.is_terminal]
        supplies = supplies / np.maximum(np.abs(supplies).max(axis=0), 1e-300)
        nullity = len(supplies) - int(np.linalg.matrix_rank(supplies, tol=1e-5))
        if nullity <= 1 or len(supplies) > MOST_ENUMERATED:
            return max(nullity, 1)
        # The sums of each half's subsets meet in the middle, along one direction. Those that meet are tried in full.
        projected, half = supplies @ np.random.default_rng(0).uniform(0.5, 1, supplies.shape[1]), len(supplies) // 2
        left, right = _subset_sums(projected[:half]), _subset_sums(projected[half:])
        order, room = np.argsort(right, kind="stable"), 1e-6 * supplies.shape[1]
        first, last = (np.searchsorted(right[order], -left + side * room) for side in (-1, 1))
        if (counts := last - first).sum() > 100_000:
            return nullity
        lefts = np.repeat(np.arange(len(left)), counts)
        rights = order[np.arange(len(lefts)) + np.repeat(first - np.cumsum(counts) + counts, counts)]
        subsets = ((lefts | rights << half)[:, None] >> np.arange(len(supplies))) & 1
        sizes = subsets[np.abs(subsets @ supplies).max(axis=1) <= 1e-6].sum(axis=1)
        return int(np.clip(len(supplies) // sizes[sizes > 0].min(initial=len(supplies)), 1, nullity))


def network_design(problem: Problem, partition: Partition) -> NetworkDesign | None:
    """Other rows of the blocks only restrict the flows further, so they may be anything."""
    if partition.has_quotas(problem.matrix):
        return None
    is_flow = (partition.column_block >= 0) & (problem.lower == 0)
    is_node = (problem.row_lower == problem.row_upper) & (problem.magnitudes @ ~is_flow == 0)
    rows = np.flatnonzero(is_node & (partition.row_block >= 0) & (np.diff(problem.matrix.indptr) > 0))
    balances = problem.matrix[rows]
    units = np.abs(balances.data[balances.indptr[:-1]])
    if not len(rows) or (np.abs(np.abs(balances.data) / units[entry_rows(balances)] - 1) > 1e-12).any():
        return None
    by_column = balances.tocsc()
    if not np.isin(lengths := np.diff(by_column.indptr), (0, 2)).all():
        return None
    flows, (near, far) = np.flatnonzero(lengths), by_column.indices.reshape(-1, 2).T
    signs = by_column.data.reshape(-1, 2).T > 0
    is_negated, is_torn = negated_rows(len(rows), near, far, signs[0] == signs[1])
    if is_torn.any():
        return None
    leaves = signs[0] != is_negated[near]
    ends = np.array([np.where(leaves, near, far), np.where(leaves, far, near)])
    supplies = np.where(is_negated, -1, 1) * problem.row_lower[rows] / units
    switches, capacities = _switches(problem, partition, flows)
    if (switches == ALWAYS_OPEN).mean() > 0.5:
        return None
    return _overlaid(ends, switches, capacities, supplies)


def _switches(problem: Problem, partition: Partition, flows: Indices) -> tuple[Indices, Vector]:
    """From rows that hold a sum of non-negative terms below a multiple of one integer of the first stage."""
    matrix, rows, count = problem.matrix, entry_rows(problem.matrix), problem.row_count
    sign = np.where(problem.row_upper == 0, 1.0, np.where(problem.row_lower == 0, -1.0, 0.0))
    entries, is_signed = matrix.data * sign[rows], problem.lower[matrix.indices] >= 0
    is_switch = (entries < 0) & (problem.integer & (partition.column_block == LINKED))[matrix.indices]
    is_limit = np.bincount(rows, is_switch, count) == 1
    is_limit &= np.bincount(rows, ~is_signed | ((entries <= 0) & ~is_switch), count) == 0
    row_switch, room = np.zeros(count, dtype=int), np.zeros(count)
    row_switch[rows[is_switch]], room[rows[is_switch]] = matrix.indices[is_switch], -entries[is_switch]
    held = np.flatnonzero(is_limit[rows] & ~is_switch)
    reach = room[rows[held]] / entries[held]
    order = np.argsort(reach, kind="stable")
    columns, first = np.unique(matrix.indices[held[order]], return_index=True)
    switches, capacities = np.full(problem.column_count, ALWAYS_OPEN), problem.upper.copy()
    switches[columns] = row_switch[rows[held[order[first]]]]
    capacities[columns] = np.minimum(capacities[columns], reach[order[first]])
    return switches[flows], capacities[flows]


def _overlaid(ends: Indices, switches: Indices, capacities: Vector, supplies: Vector) -> NetworkDesign | None:
    """The connected networks as scenarios of one, if they are copies. A node is known by the switches around it."""
    size = len(supplies)
    count, scenario = connected_components(sparse.csr_array((np.ones(len(switches)), ends), (size, size)), False)
    arc_scenario, marks = scenario[ends[0]], np.random.default_rng(0).integers(1, 2**26, switches.max() + 2)[switches]
    if count < 2 or np.ptp(np.bincount(scenario)) or np.ptp(np.bincount(arc_scenario)):
        return None
    keys = np.bincount(ends.ravel(), np.tile(marks, 2), size)
    nodes, place = np.lexsort((keys, scenario)).reshape(count, -1), np.empty(size, dtype=int)
    place[nodes] = np.arange(nodes.shape[1])
    ends = place[ends]
    # The same equations with all signs changed are the network with its arcs reversed.
    is_reversed = np.bincount(arc_scenario, marks * (ends[0] - ends[1])) < 0
    ends = np.where(is_reversed[arc_scenario], ends[::-1], ends)
    arcs = np.lexsort((*ends, switches, arc_scenario)).reshape(count, -1).T
    if any((each[arcs] != each[arcs[:, :1]]).any() for each in (*ends, switches)):
        return None
    by_node = np.where(is_reversed, -1.0, 1.0) * supplies[nodes.T]
    totals = np.maximum(by_node, 0.0).sum(axis=0)
    if not totals.any() or (np.abs(by_node.sum(axis=0)) > 1e-9 * totals).any():
        return None
    # In units of each scenario's total supply, which is all that need ever cross a cut.
    used, (tail, head) = totals > 0, ends[:, arcs[:, 0]]
    scaled = np.minimum(capacities[arcs][:, used] / totals[used], 1.0), by_node[:, used] / totals[used]
    return NetworkDesign(tail.copy(), head.copy(), switches[arcs[:, 0]], *map(np.ascontiguousarray, scaled))


def _subset_sums(numbers: Vector) -> Vector:
    """The bits of a position say which numbers are in its sum."""
    sums = np.zeros(1)
    for number in numbers:
        sums = np.append(sums, sums + number)
    return sums
