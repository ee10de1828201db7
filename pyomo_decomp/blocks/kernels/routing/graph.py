"""One kind of vehicle's graph, and its cheapest ng-routes (Baldacci, Mingozzi and Roberti, 2011)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_decomp.blocks.kernels.compiled import load_loops
from pyomo_decomp.blocks.kernels.routing.levels import Resources
from pyomo_decomp.core import effort
from pyomo_decomp.core.clock import stoppable
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: Room for so many labels at first, and at most.
FEW_LABELS, MOST_LABELS = 2**15, 2**21
#: A search counts for this work, and for this much more for each comparison of labels.
SEARCH_EFFORT, COMPARISON_EFFORT = 1e-3, 8e-9
Bits = NDArray[np.uint64]


class Memory(NamedTuple):
    """What a path remembers, a bit for each thing: a customer that it has seen, or half of a subset-row cut.

    At a node, the bits outside `kept` are forgotten and those in `marked` are flipped. Clearing a bit by a flip costs
    its `penalty`, which is infinite for a customer.
    """

    kept: Bits
    marked: Bits
    penalty: Vector

    @classmethod
    def of(cls, kept: Mask, marked: Mask, penalty: Vector) -> "Memory":
        """From tables with a row for each customer."""
        spare = -len(penalty) % 64
        padded = (np.pad(table, ((0, 1), (0, spare))) for table in (kept, marked))
        words = (np.packbits(np.ascontiguousarray(table), axis=1, bitorder="little").view("<u8") for table in padded)
        return cls(next(words), next(words), np.pad(penalty, (0, spare)))


class Labels(NamedTuple):
    """Partial paths. `settled` lists, for each node, the `counts` that no other dominates, the cheapest first."""

    cost: Vector
    levels: Vector
    bits: Bits
    parent: Indices
    arc: Indices
    settled: Indices
    counts: Indices


@dataclass(frozen=True, eq=False)
class Paths:
    """For each arc, the least cost of a path that was joined on it; infinite if none is below the threshold."""

    cost: Vector
    #: How many labels were compared, and whether more of that work belonged to the forward half.
    work: int
    leans_forward: bool
    _halves: tuple[Labels, Labels]
    _pairs: Indices

    def cheapest(self, count: int) -> Indices:
        """The arcs of so many paths, a row for each, in order and filled up with -1."""
        arcs = np.argsort(self.cost, kind="stable")[:count]
        arcs = arcs[np.isfinite(self.cost[arcs])]
        before, after = (_ancestry(labels, self._pairs[arcs, side]) for side, labels in enumerate(self._halves))
        table = np.column_stack([*before[::-1], arcs, *after])
        return np.take_along_axis(table, np.argsort(table < 0, axis=1, kind="stable"), axis=1)


def _ancestry(labels: Labels, current: Indices) -> list[Indices]:
    steps = []
    while current.any():
        steps.append(labels.arc[current])
        current = labels.parent[current]
    return steps


@dataclass(frozen=True, eq=False)
class Graph:
    """Customers are numbered from 0, and the `depot` comes last. Arcs are sorted by tail."""

    depot: int
    tail: Indices
    head: Indices
    resources: Resources

    @cached_property
    def span(self) -> tuple[float, float]:
        """The range of the first resource, if it never falls along a path, so that paths can be split by it."""
        own = self.resources[:, 0]
        if (own.duration < 0).any():
            return np.inf, np.inf
        return own.release[self.head != self.depot].min(), own.limit[self.tail != self.depot].max()

    @cached_property
    def _by_head(self) -> Indices:
        return np.argsort(self.head, kind="stable")

    def search(
        self, cost: Vector, memory: Memory, threshold: float, middle: float | None, is_exact: bool, most_work: float
    ) -> Paths | None:
        """Label from both ends up to the `middle` level, or all the way. `None` if that is too much work.

        Arcs of infinite cost are left out. Unless it `is_exact`, dominance looks only at costs and the first resource.
        """
        loops, own, is_open = load_loops("labelling"), self.resources, np.isfinite(cost)
        forward = self.tail, self.head, own.release, own.limit, np.flatnonzero(is_open)
        backward = self.head, self.tail, -own.limit, -own.release, self._by_head[is_open[self._by_head]]
        halves, works = [], []
        for sign, (tail, head, release, limit, arcs) in ((1, forward), (-1, backward)):
            arcs = arcs[head[arcs] != self.depot]
            starts = np.searchsorted(tail[arcs], np.arange(self.depot + 2))
            end, room, work = np.inf if middle is None else sign * middle, FEW_LABELS, -1
            while work < 0:
                if room > MOST_LABELS:
                    return None
                labels, room = self._room_for(room, memory), 8 * room
                steps = starts, arcs, head, cost, own.duration, release, limit
                work = stoppable(loops.extend, *steps, memory, float(end), is_exact, float(most_work), labels)
            if work > most_work:
                return None
            halves.append(labels)
            works.append(work)
        best, pairs = np.where(is_open, threshold, -np.inf), np.zeros((len(cost), 2), dtype=np.int32)
        joints = self.tail, self.head, cost, own.duration, own.release, own.limit
        crossing = -np.inf if middle is None else float(middle)
        work = stoppable(loops.join, *joints, memory.penalty, crossing, float(most_work), *halves, best, pairs)
        if work > most_work:
            return None
        effort.count(SEARCH_EFFORT + COMPARISON_EFFORT * (work + sum(works)))
        best[~is_open | (best >= threshold)] = np.inf
        return Paths(best, work + sum(works), works[0] > works[1], (halves[0], halves[1]), pairs)

    def _room_for(self, count: int, memory: Memory) -> Labels:
        nodes = self.depot + 1
        return Labels(
            np.empty(count),
            np.empty((count, self.resources.limit.shape[1])),
            np.empty((count, memory.kept.shape[1]), dtype=np.uint64),
            np.empty(count, dtype=np.int32),
            np.empty(count, dtype=np.int32),
            np.empty((nodes, min(count, 8 * count // nodes)), dtype=np.int32),
            np.zeros(nodes, dtype=np.int32),
        )
