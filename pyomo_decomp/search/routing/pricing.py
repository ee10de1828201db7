"""The Lagrangian bound of a routing model, by labelling: heuristic passes first, then an exact one."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_decomp.blocks.kernels.routing.fleet import Fleet
from pyomo_decomp.blocks.kernels.routing.graph import Graph, Memory, Paths
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Indices, Mask, Vector
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.masters.column_master import PathColumns
from pyomo_decomp.masters.restriction import Restriction
from pyomo_decomp.search.aggregation import Aggregate
from pyomo_decomp.search.pricing import Pricer, PricingResult
from pyomo_decomp.search.routing.rows import ArcRow, SubsetRow, subset_entries

#: A route remembers having seen each stop's nearest customers: so many at first, and at most.
FIRST_NEIGHBOURS, MOST_NEIGHBOURS = 8, 24
#: Columns from one pass over one graph.
COLUMNS_A_PASS = 40
#: Comparisons of labels: for a heuristic pass, for fixing arcs, and for an exact pass.
ROUGH_WORK, FIXING_WORK, EXACT_WORK = 3e7, 2e8, 1.5e9
#: An exact pass with less work than this is not worth the dearer heuristics before it.
LIGHT_WORK = 1e6
#: A sparse pass keeps so many arcs into and out of each customer.
FEW_ARCS = 7
#: Heuristic passes first try prices this far towards the best so far.
SMOOTHING = 0.7


class FleetAggregate(Aggregate):
    """Each kind has one copy more than it may have routes. That one stays idle, so its convexity row has no price."""

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet.problem, fleet.partition, may_merge=False)
        self.fleet, self.coupling_rows = fleet, fleet.coupling_rows
        self.counts = fleet.problem.row_upper[-len(fleet.kinds) :] + 1
        self.is_merged = fleet.partition.column_block >= 0

    def propagate(self, restriction: Restriction) -> bool:
        return bool((restriction.lower <= restriction.upper).all())


class RoutePricer(Pricer):
    is_last_resort, is_quick = True, False

    def __init__(self, aggregate: FleetAggregate, clock: Clock) -> None:
        self._fleet, self._clock = aggregate.fleet, clock
        self.neighbours = _nearest(self._fleet)
        #: Of the last exact pass.
        self.work = 0
        self._shares = [0.5] * len(self._fleet.kinds)
        #: During a dive, only the quickest heuristic runs.
        self.is_hurried = False
        self._prepare(aggregate, None)

    def restrict(self, restriction: Restriction) -> None:
        super().restrict(restriction)
        rows = restriction.path_rows
        self._is_subset = np.array([isinstance(row, SubsetRow) for row in rows], dtype=bool)
        self._subsets = [row for row in rows if isinstance(row, SubsetRow)]
        self._arc_rows = np.array([row.arcs for row in rows if isinstance(row, ArcRow)], dtype=bool)
        self._arc_rows = self._arc_rows.reshape(-1, len(self._fleet.tail))
        #: The prices with the best estimate of the bound, that estimate, and whether the true costs counted.
        self._centre: tuple[Vector, float, bool] | None = None

    def value(self, prices: Vector, own_costs: bool = True, roughly: bool = False) -> PricingResult:
        pricing = self._pass(prices, own_costs, is_exact=not roughly, is_sparse=roughly)
        return replace(pricing, bound=-math.inf) if roughly else pricing

    def rough_values(self, prices: Vector, own_costs: bool) -> Iterator[PricingResult]:
        if self._centre is not None and self._centre[2] == own_costs:
            yield self.value(prices + SMOOTHING * (self._centre[0] - prices), own_costs, roughly=True)
        yield self.value(prices, own_costs, roughly=True)
        if self.work > LIGHT_WORK and not self.is_hurried:
            yield replace(self._pass(prices, own_costs, is_exact=True, is_sparse=True), bound=-math.inf)
        if self.work > 10 * LIGHT_WORK and not self.is_hurried:
            yield replace(self._pass(prices, own_costs, is_exact=False, is_sparse=False), bound=-math.inf)

    def arc_rises(self, pricing: PricingResult, room: float) -> Vector:
        """Like `rises`, up to `room`. An arc's comes from the cheapest route through it."""
        fleet, (cost, memory) = self._fleet, self._costs(pricing.prices, True)
        masters, rises = self.aggregate.masters, np.zeros((2, len(cost)))
        for kind, graph in enumerate(fleet.graphs):
            span = self.aggregate.span(kind)
            if (
                paths := self._search(graph, self._open(cost, span), memory, room, None, True, FIXING_WORK)
            ) is not None:
                rises[1, span] = np.minimum(paths.cost, room)
        rises[:, masters] = np.maximum([-cost[masters], cost[masters]], 0.0)
        has_two = self.aggregate.problem.integer & (self._restriction.upper - self._restriction.lower == 1)
        return np.where(has_two, np.maximum(rises, 0.0), 0.0)

    def forbid_cycles(self, stops: Indices) -> bool:
        """Let the stops between two visits of these routes remember the customer. Return whether any could."""
        before = self.neighbours.sum()
        for route in stops.tolist():
            last: dict[int, int] = {}
            for place, stop in enumerate(route[: route.index(self._fleet.customer_count)]):
                between = route[last.get(stop, place) + 1 : place]
                if (self.neighbours[between].sum(axis=1) < MOST_NEIGHBOURS).all():
                    self.neighbours[between, stop] = True
                last[stop] = place
        return bool(self.neighbours.sum() > before)

    def _pass(self, prices: Vector, own_costs: bool, is_exact: bool, is_sparse: bool) -> PricingResult:
        prices, fleet = self.project(prices), self._fleet
        cost, memory = self._costs(prices, own_costs)
        least, tables, is_proof = np.zeros(len(fleet.kinds)), [], is_exact and not is_sparse
        self.work *= not is_proof
        for kind, graph in enumerate(fleet.graphs):
            span, (low, high) = self.aggregate.span(kind), graph.span
            own = _thinned(graph, self._open(cost, span)) if is_sparse else self._open(cost, span)
            middle = low + self._shares[kind] * (high - low) if high < math.inf else math.inf
            paths = self._search(graph, own, memory, 0.0, middle, is_exact, EXACT_WORK if is_proof else ROUGH_WORK)
            if paths is None and is_proof:
                raise Halt(Status.UNKNOWN, detail="its routes were too long to price")
            tables.append(np.full((1, 1), -1))
            if paths is not None:
                least[kind], found = min(paths.cost.min(), 0.0), paths.cheapest(COLUMNS_A_PASS)
                tables[-1] = np.vstack([np.where(found < 0, -1, found + span.start), np.full(found.shape[1], -1)])
                if is_proof:
                    self.work += paths.work
                    self._shares[kind] = min(max(self._shares[kind] + 0.02 - 0.04 * paths.leans_forward, 0.1), 0.9)
        pricing = self._result(prices, own_costs, least, [], cost, np.zeros(len(cost)))
        if self._centre is None or self._centre[2] != own_costs or pricing.bound > self._centre[1]:
            self._centre = prices, pricing.bound, own_costs
        return replace(pricing, paths=self._columns(tables))

    def _columns(self, tables: list[Indices]) -> PathColumns:
        blocks = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        paths = np.full((len(blocks), max(table.shape[1] for table in tables)), -1)
        for kind, table in enumerate(tables):
            paths[blocks == kind, : table.shape[1]] = table
        paths = paths[:, : max(1, (paths >= 0).sum(axis=1).max())]
        entries = np.empty((len(paths), len(self._is_subset)))
        entries[:, ~self._is_subset] = self._arc_rows[:, paths].sum(axis=2).T
        if self._subsets:
            entries[:, self._is_subset] = subset_entries(self._subsets, self._fleet.head[paths])
        return PathColumns(blocks, paths, entries)

    def _costs(self, prices: Vector, own_costs: bool) -> tuple[Vector, Memory]:
        own, added = np.split(prices, [self._usage.shape[1]])
        cost, on_arcs = self.aggregate.problem.cost * own_costs - self._usage @ own, added[~self._is_subset]
        used = np.flatnonzero(on_arcs)
        cost[: self._fleet.starts[-1]] -= np.einsum("i,ij->j", on_arcs[used], self._arc_rows[used, :-1])
        penalties, count = -added[self._is_subset], self._fleet.customer_count
        priced = [self._subsets[place] for place in np.flatnonzero(penalties)]
        kept = np.column_stack([self.neighbours, *(row.memory[:-1] for row in priced)])
        marked = np.column_stack([np.eye(count, dtype=bool), *(row.members[:-1] for row in priced)])
        return cost, Memory.of(kept, marked, np.append(np.full(count, np.inf), penalties[penalties != 0]))

    def _open(self, cost: Vector, span: slice) -> Vector:
        return np.where(self._restriction.upper[span] > 0, cost[span], np.inf)

    def _search(
        self,
        graph: Graph,
        cost: Vector,
        memory: Memory,
        below: float,
        middle: float | None,
        is_exact: bool,
        most: float,
    ) -> Paths | None:
        self._clock.check()
        with self._clock.charge("blocks"):
            return graph.search(cost, memory, below, middle, is_exact, most)


def _nearest(fleet: Fleet) -> Mask:
    """For each customer, itself and those with which it would make the cheapest cycles."""
    count = fleet.customer_count
    distance = np.full((count + 1, count + 1), np.inf)
    np.minimum.at(distance, (fleet.tail[:-1], fleet.head[:-1]), fleet.problem.cost[: fleet.starts[-1]])
    distance = np.minimum(distance, distance.T)[:count, :count]
    np.fill_diagonal(distance, -np.inf)
    return np.argsort(np.argsort(distance, axis=1, kind="stable"), axis=1) < FIRST_NEIGHBOURS


def _thinned(graph: Graph, cost: Vector) -> Vector:
    is_kept = (graph.tail == graph.depot) | (graph.head == graph.depot)
    for ends in (graph.tail, graph.head):
        order = np.lexsort((cost, ends))
        is_kept[order[np.arange(len(order)) - np.searchsorted(ends[order], ends[order]) < FEW_ARCS]] = True
    return np.where(is_kept, cost, np.inf)
