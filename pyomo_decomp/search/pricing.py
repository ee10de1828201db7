"""The Lagrangian bound of a restriction at given prices, with the points that attain it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_decomp.blocks.protocol import IntegerBlocks, IntegerReply
from pyomo_decomp.core.problem import Mask, Vector
from pyomo_decomp.masters.column_master import PathColumns
from pyomo_decomp.masters.restriction import BranchingRow, PathRow, Restriction
from pyomo_decomp.search.aggregation import Aggregate
from pyomo_decomp.search.cliques import Cliques

#: The user's own pricing, from costs, bounds and the blocks to price. Its bounds are -inf where it proves nothing.
Guess = Callable[[Vector, Vector, Vector, Mask], tuple[IntegerReply, Mask]]
#: What a pass over the blocks costs besides their own work.
LEAST_EFFORT = 3e-4
#: Partial pricing takes the slow blocks in so many batches, each of at least so many blocks.
BATCHES, LEAST_BATCH = 3, 8


@dataclass(frozen=True, eq=False)
class PricingResult:
    #: Of the coupling rows, then of the branching rows.
    prices: Vector
    bound: float
    #: Each reply, with the blocks for which it holds a point.
    replies: list[tuple[IntegerReply, Mask]]
    #: The priced cost of each column, and the sum of all copies' best points.
    cost: Vector
    total: Vector
    #: A block without any point.
    culprit: int | None = None
    #: Where columns are paths, they come here instead of in `replies`.
    paths: PathColumns | None = None


class Pricer:
    """Of integer blocks, within a node's restriction."""

    is_last_resort = False

    def __init__(self, aggregate: Aggregate, blocks: IntegerBlocks, guess: Guess | None) -> None:
        self.blocks = blocks
        self._prepare(aggregate, guess)

    def _prepare(self, aggregate: Aggregate, guess: Guess | None) -> None:
        self.guess = guess
        #: The effort of all its pricing.
        self.spent = 0.0
        self.aggregate = aggregate
        #: The blocks whose searches were long at the last pricing, in the order in which partial pricing asks them.
        self._slow = np.empty(0, dtype=int)
        self._usage = aggregate.coupling.matrix.T.tocsr()
        self._master_sizes = abs(self._usage[aggregate.masters])
        self._cliques = Cliques(aggregate)
        self.restrict(aggregate.everything())

    def restrict(self, restriction: Restriction) -> None:
        self._restriction = restriction
        rules: list[BranchingRow | PathRow] = [*restriction.rules, *restriction.path_rows]
        lower, upper, self._constant = self.aggregate.sides(restriction)
        self._lower = np.append(lower, [rule.count if rule.is_least else -np.inf for rule in rules])
        self._upper = np.append(upper, [np.inf if rule.is_least else rule.count for rule in rules])
        self._least_prices = np.where(np.isfinite(self._upper), -np.inf, 0.0)
        self._most_prices = np.where(np.isfinite(self._lower), np.inf, 0.0)
        self._copies = np.append(restriction.counts, 0.0)[self.aggregate.partition.column_block]
        self._layers = [self._layer(place) for place in range(max(map(len, restriction.cells.values()), default=1))]

    @property
    def is_quick(self) -> bool:
        """Whether pricing takes less time than the master."""
        return self.blocks.kernel_share == 1

    def project(self, prices: Vector) -> Vector:
        return np.minimum(np.maximum(prices, self._least_prices), self._most_prices)

    def value(self, prices: Vector, own_costs: bool = True, roughly: bool = False) -> PricingResult:
        """`roughly` asks only the user's function, where there is one."""
        aggregate, counts, prices = self.aggregate, self._restriction.counts, self.project(prices)
        row_count, block_of = self._usage.shape[1], aggregate.partition.column_block
        cost = self._priced_cost(prices, own_costs)
        least, total = np.full(len(counts), np.inf), np.empty(0)
        replies: list[tuple[IntegerReply, Mask]] = []
        for lower, upper, chosen, rules in self._layers:
            reply, has_point = self._solve(cost, lower, upper, chosen, roughly)
            self.spent += LEAST_EFFORT + reply.effort
            values = np.where(chosen, reply.bounds, np.inf)
            if len(prices) > row_count:
                values -= rules @ prices[row_count:]
            total = np.where(np.append(values < least, False)[block_of], reply.point, total) if replies else reply.point
            least = np.minimum(least, values)
            replies += [(reply, has_point), *_other_points(reply)]
            self._slow = np.array(reply.slow, dtype=int)
        least[counts == 0] = 0.0
        return self._result(prices, own_costs, least, replies, cost, total * self._copies)

    def _priced_cost(self, prices: Vector, own_costs: bool) -> Vector:
        return self.aggregate.problem.cost * own_costs - self._usage @ prices[: self._usage.shape[1]]

    def _result(
        self,
        prices: Vector,
        own_costs: bool,
        least: Vector,
        replies: list[tuple[IntegerReply, Mask]],
        cost: Vector,
        total: Vector,
    ) -> PricingResult:
        """From each block's `least` priced cost."""
        aggregate, counts, row_count = self.aggregate, self._restriction.counts, self._usage.shape[1]
        if least.max(initial=0.0) == np.inf:
            return PricingResult(prices, math.inf, [], cost, total, int(least.argmax()))
        sides = np.where(prices > 0, self._lower, np.where(prices < 0, self._upper, 0.0))
        bound = self._constant * own_costs + (prices * sides).sum() + (counts * least).sum()
        if self._master_sizes.shape[0]:
            bound += self._master_part(cost[aggregate.masters], prices[:row_count], total[aggregate.masters])
        return PricingResult(prices, float(bound), replies, cost, total)

    def rough_values(self, prices: Vector, own_costs: bool) -> Iterator[PricingResult]:
        if self.guess is not None:
            yield self.value(prices, own_costs, roughly=True)
        elif len(self._slow) and len(self._layers) == 1:
            yield from self._partial_values(self.project(prices), own_costs)

    def _partial_values(self, prices: Vector, own_costs: bool) -> Iterator[PricingResult]:
        """Searches that stop early, for a batch of the slow blocks at a time. They bound nothing."""
        cost = self._priced_cost(prices, own_costs)
        (lower, upper, chosen, _), size = self._layers[0], max(LEAST_BATCH, math.ceil(len(self._slow) / BATCHES))
        for _ in range(0, len(self._slow), size):
            asked = chosen & np.isin(np.arange(len(chosen)), self._slow[:size])
            self._slow = np.roll(self._slow, -size)
            reply = self.blocks.solve(cost, lower, upper, asked, briefly=True)
            self.spent += LEAST_EFFORT + reply.effort
            yield PricingResult(prices, -math.inf, _other_points(reply), cost, reply.point)

    def slope(self, pricing: PricingResult, master_values: Vector | None = None) -> Vector:
        total, count = pricing.total, self._usage.shape[1]
        if master_values is not None and len(master_values):
            total = np.append(total[: self.aggregate.masters.start], master_values)
        usage, prices = self.aggregate.coupling.matrix @ total, pricing.prices[:count]
        lower, upper = self._lower[:count], self._upper[:count]
        return (
            np.where(prices > 0, lower, np.where(prices < 0, upper, np.minimum(np.maximum(usage, lower), upper)))
            - usage
        )

    def rises(self, pricing: PricingResult) -> Vector:
        """For columns with two values left: by how much the bound rises at least, at the lower and at the upper."""
        restriction, masters = self._restriction, self.aggregate.masters
        chosen = restriction.counts > 0
        chosen[list(restriction.cells)] = False
        rises = self.blocks.forcing_costs(pricing.cost, restriction.lower, restriction.upper, chosen)
        has_two = self.aggregate.problem.integer & (restriction.upper - restriction.lower == 1)
        rises[:, masters] = np.maximum([-pricing.cost[masters], pricing.cost[masters]], 0.0)
        return np.where(has_two, self._cliques.strengthen(np.where(has_two, rises, 0.0)), 0.0)

    def _solve(
        self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask, roughly: bool
    ) -> tuple[IntegerReply, Mask]:
        if self.guess is None:
            reply = self.blocks.solve(cost, lower, upper, chosen)
            return reply, chosen & (reply.bounds < np.inf)
        guessed, has_point = self.guess(cost, lower, upper, chosen)
        unproven = chosen & (guessed.bounds == -np.inf)
        if roughly or not unproven.any():
            return guessed, has_point
        reply = self.blocks.solve(cost, lower, upper, unproven)
        point = np.where(np.append(unproven, False)[self.aggregate.partition.column_block], reply.point, guessed.point)
        bounds = np.where(unproven, reply.bounds, guessed.bounds)
        return IntegerReply(point, reply.ray, bounds), chosen & (bounds < np.inf)

    def _master_part(self, cost: Vector, prices: Vector, values: Vector) -> float:
        """The least priced cost of the master variables, whose best values it writes into `values`."""
        masters = self.aggregate.masters
        lower, upper = self._restriction.lower[masters], self._restriction.upper[masters]
        ends = np.where(cost > 0, lower, upper)
        values[:] = np.where(np.isfinite(ends), ends, np.clip(0.0, lower, upper))
        slopes = np.abs(cost) * np.isinf(ends)
        if (slopes > 2e-8 + 1e-11 * (self._master_sizes @ np.abs(prices))).any():
            return -math.inf
        # An ascent would exploit that tolerance, so a slope within it is charged as far out as a slack could lie.
        return float((cost * values).sum() - slopes.sum() * self._largest_slack)

    @cached_property
    def _largest_slack(self) -> float:
        """Estimate how large a slack of a coupling row can be, from the rows' sides and coefficients."""
        coupling = self.aggregate.coupling
        sides = np.abs(np.append(coupling.row_lower, coupling.row_upper))
        return float(sides[np.isfinite(sides)].max(initial=0.0) + coupling.magnitudes.sum(axis=1).max(initial=1.0))

    def _layer(self, place: int) -> tuple[Vector, Vector, Mask, Vector]:
        """Bounds that put each block in its cell of that number, the blocks that have one, and the rules it meets."""
        restriction = self._restriction
        lower, upper, chosen = (
            restriction.lower.copy(),
            restriction.upper.copy(),
            (restriction.counts > 0) & (place == 0),
        )
        meets = np.zeros((len(chosen), len(restriction.rules)))
        for block, cells in restriction.cells.items():
            if place < len(cells):
                span, (low, high) = self.aggregate.span(block), cells[place]
                low_here, high_here = np.maximum(lower[span], low), np.minimum(upper[span], high)
                chosen[block] = (low_here <= high_here).all()
                if chosen[block]:
                    lower[span], upper[span] = low_here, high_here
                for number, rule in enumerate(restriction.rules):
                    meets[block, number] = (
                        rule.block == block and (low >= rule.box[0]).all() and (high <= rule.box[1]).all()
                    )
        return lower, upper, chosen, meets


def _other_points(reply: IntegerReply) -> list[tuple[IntegerReply, Mask]]:
    return [(IntegerReply(point, None, reply.bounds), has_point) for point, has_point in reply.others]
