"""Cut-set inequalities (Magnanti, Mirchandani and Vachani, 1993) over all scenarios at once, and partition inequalities
(Chopra and Rao, 1994): a design must connect terminals that cannot balance apart.
"""

import numpy as np
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Indices, Mask, Vector
from pyomo_decomp.masters.cuts import NO_GROUP, Cuts
from pyomo_decomp.search.networks.design import ALWAYS_OPEN, NetworkDesign

#: A round tries so many sets of nodes, each grown to at most so many nodes, and so many partitions.
MOST_SETS, LARGEST_SET, PARTITIONS = 16, 24, 6
#: It keeps so many inequalities, of those that are broken by this much.
MOST_CUTS, LEAST_VIOLATION = 6, 0.02


class NetworkInequalities:
    def __init__(self, design: NetworkDesign, columns: Indices, clock: Clock) -> None:
        """`columns` are the master's."""
        self._design, self._clock, self._width = design, clock, len(columns)
        self._ends = np.array([design.tail, design.head])
        #: The master's column of each arc. Arcs that are always open have one more, whose value is 1.
        self._places = np.where(design.switches == ALWAYS_OPEN, len(columns), np.searchsorted(columns, design.switches))
        self._is_terminal, self._components = design.is_terminal, design.most_components()
        self._largest = design.capacities.max(axis=0).clip(1e-9)
        # The two directions of one edge count once in a partition.
        edges = np.array([*np.sort(self._ends, axis=0), self._places])
        self._is_edge = np.isin(np.arange(edges.shape[1]), np.unique(edges, axis=1, return_index=True)[1])
        self._random = np.random.default_rng(0)

    def violated(self, values: Vector) -> Cuts:
        by_arc = np.append(values, 1.0)[self._places]
        with self._clock.charge("master"):
            rows = self._rows(np.where(by_arc > 1e-7, by_arc, 0.0))
            (cuts, arcs), table = np.nonzero(rows), np.zeros((len(rows), self._width + 1))
            np.add.at(table, (cuts, self._places[arcs]), rows[cuts, arcs])
            no_duals = sparse.csr_array((len(rows), 1))
            return Cuts(np.full(len(rows), NO_GROUP), 1 - table[:, -1], sparse.csr_array(-table[:, :-1]), no_duals)

    def _rows(self, values: Vector) -> Vector:
        """The searches see only the terminals and the nodes that the solution uses."""
        support = np.flatnonzero(values)
        nodes = np.union1d(self._ends[:, support], np.flatnonzero(self._is_terminal))
        ends = np.searchsorted(nodes, self._ends[:, support])
        rows = np.vstack([self._cut_sets(values, support, nodes, ends), self._partitions(values, support, nodes, ends)])
        lacking, lengths = 1 - np.einsum("ij,j->i", rows, values), np.sqrt(np.einsum("ij,ij->i", rows, rows))
        found = np.flatnonzero((lacking > LEAST_VIOLATION * rows.max(axis=1, initial=0.0)) & (lengths > 0))
        found = found[np.unique(lengths[found] + lacking[found], return_index=True)[1]]
        return rows[found[np.argsort(-lacking[found] / lengths[found], kind="stable")[:MOST_CUTS]]]

    def _cut_sets(self, values: Vector, support: Indices, nodes: Indices, ends: Indices) -> Vector:
        from pyomo_decomp.search.networks.loops import cut_set_rows, grow_node_sets

        design, shape = self._design, (len(nodes), min(LARGEST_SET, len(nodes) - 1))
        grown, by_step = np.zeros((*shape, len(nodes)), dtype=bool), np.full(shape, np.inf)
        work = np.zeros((4, max(len(values) + 1, *design.supplies.shape)))
        within = design.capacities[support], design.supplies[nodes], values[support]
        grow_node_sets(ends, *within, self._largest, grown, by_step, work)
        sets, totals = grown.reshape(-1, len(nodes)), by_step.ravel()
        distinct = np.unique(np.einsum("ij,j->i", sets, np.cos(np.arange(len(nodes)) ** 2)), return_index=True)[1]
        best = sets[distinct[np.argsort(totals[distinct], kind="stable")[:MOST_SETS]]]
        # The unused nodes join the larger side, so that few arcs cross.
        whole: Mask = np.repeat(best.mean(axis=1, keepdims=True) > 0.5, len(design.supplies), axis=1)
        whole[:, nodes], rows = best, np.zeros((len(best), len(values)))
        cut_set_rows(self._ends, design.capacities, design.supplies, values, whole, rows, work)
        return rows

    def _partitions(self, values: Vector, support: Indices, nodes: Indices, ends: Indices) -> Vector:
        from pyomo_decomp.search.networks.loops import contract

        size, is_terminal = len(nodes), self._is_terminal[nodes]
        weights = np.bincount(ends[0] * size + ends[1], (values * self._is_edge)[support], size**2).reshape(size, size)
        noise = self._random.random((PARTITIONS, size)) * np.linspace(0.01, 0.7, PARTITIONS)[:, None]
        parts, excess = np.zeros((PARTITIONS, size), dtype=int), np.zeros(PARTITIONS)
        contract(weights + weights.T + 0.0, is_terminal, noise, parts, excess, np.zeros((size + 2, size)))
        parts = parts[excess > self._components + LEAST_VIOLATION]
        joins = (np.diff(np.sort(parts[:, is_terminal]), axis=1) > 0).sum(axis=1) + 1 - self._components
        whole = np.repeat(parts[:, self._random.choice(np.flatnonzero(is_terminal)), None], len(self._is_terminal), 1)
        whole[:, nodes] = parts
        return ((whole[:, self._ends[0]] != whole[:, self._ends[1]]) & self._is_edge) / joins[:, None]
