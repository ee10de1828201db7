"""Lagrangian bounds on integer models without a master LP."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pyomo_decomp.ascent.ascent import Ascent
from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.blocks.protocol import PriceReply
from pyomo_decomp.core.effort import lp_effort
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.masters.coupling import Coupling
from pyomo_decomp.search.aggregation import Aggregate
from pyomo_decomp.search.pricing import Pricer, PricingResult

#: The two ascents of a warm-up take so many steps, and the second starts with this reach. It keeps the last so many.
FIRST_STEPS, SHORT_STEPS, SHORT_REACH, LAST_STEPS = 100, 250, 0.02, 8
#: They end sooner at this effort, and as much again for each 10,000 columns.
WARM_UP_EFFORT = 2.0
#: The LP relaxation is solved if that takes less effort than this. Space is dilated with up to so many prices.
BRIEF_LP, MOST_DILATED = 0.1, 300


class _Prices(Coupling):
    """Prices at which no master variable that is in one row alone, as overtime is, would be unbounded."""

    def __init__(self, aggregate: Aggregate) -> None:
        super().__init__(aggregate.problem, aggregate.partition)
        own = aggregate.coupling.part(slice(None), aggregate.masters)
        matrix = own.matrix.tocsc()
        alone = np.flatnonzero(np.diff(matrix.indptr) == 1)
        rows, entries = matrix.indices[matrix.indptr[alone]], matrix.data[matrix.indptr[alone]]
        even = own.cost[alone] / entries
        may_rise, may_fall = np.isinf(own.upper[alone]), np.isinf(own.lower[alone])
        caps, floors = np.where(entries > 0, [may_rise, may_fall], [may_fall, may_rise])
        np.minimum.at(self.highest_price, rows[caps], even[caps])
        np.maximum.at(self.lowest_price, rows[floors], even[floors])


def climb(
    aggregate: Aggregate, pricer: Pricer, settings: Settings, start: Vector | None = None, reach: float = 1.0
) -> Iterator[PricingResult]:
    """Subgradient steps. From prices at which a block is unbounded, they go back halfway to the best ones.

    `reach` is how far off the start may be, as a share of a typical price.
    """
    domain = _Prices(aggregate)
    first = np.zeros(len(domain)) if start is None else start
    ascent = Ascent(domain, first, reach * domain.typical_price, settings.step, settings.direction)
    while True:
        pricing = pricer.value(ascent.position)
        yield pricing
        if pricing.bound == math.inf:
            return
        if pricing.bound == -math.inf:
            if np.allclose(ascent.position, ascent.best_position, rtol=1e-9, atol=0):
                return
            ascent.position = (ascent.position + ascent.best_position) / 2
        elif not ascent.advance(pricing.bound, pricer.slope(pricing)):
            return


def warm_up(aggregate: Aggregate, pricer: Pricer, backend: Backend) -> tuple[PricingResult, list[PricingResult]]:
    """The best pricing of two ascents, and the last few. Each step is far quicker than a solve of the master.

    The first finds the size of the prices, unless the LP relaxation's are better. The second takes short steps.
    """
    problem, rows = aggregate.problem, len(aggregate.coupling_rows)
    most_effort, last = (
        pricer.spent + WARM_UP_EFFORT * (1 + problem.column_count / 10_000),
        deque[PricingResult](maxlen=LAST_STEPS),
    )

    def best_of(steps: Iterator[PricingResult], count: int, best: PricingResult | None = None) -> PricingResult:
        for step in islice(steps, count):
            last.append(step)
            best = step if best is None or step.bound > best.bound else best
            if pricer.spent > most_effort:
                break
        assert best is not None
        return best

    best = best_of(climb(aggregate, pricer, Settings()), FIRST_STEPS)
    if math.isinf(best.bound) or pricer.spent > most_effort:
        return best, list(last)
    if not aggregate.is_merged.any() and lp_effort(problem.row_count, problem.matrix.nnz) < BRIEF_LP:
        with backend.clock.charge("master"):
            if (relaxed := backend.open(problem.relaxed())).run() is Status.OPTIMAL:
                best = best_of(iter([pricer.value(relaxed.answer().duals[:rows])]), 1, best)
    short = Settings(direction="dilation" if rows <= MOST_DILATED else "camerini")
    return best_of(climb(aggregate, pricer, short, best.prices, SHORT_REACH), SHORT_STEPS, best), list(last)


class PricedIntegerBlocks:
    """Integer blocks as the methods for continuous ones see them. For an aggregate in which no blocks are merged."""

    def __init__(self, aggregate: Aggregate, pricer: Pricer) -> None:
        self._aggregate = aggregate
        self._pricer = pricer
        self.last_prices = np.zeros(len(aggregate.coupling_rows))

    def price(self, prices: Vector, own_costs: bool = True) -> PriceReply:
        problem, pricing = self._aggregate.problem, self._pricer.value(prices, own_costs)
        if pricing.bound == math.inf:
            raise Halt(Status.INFEASIBLE)
        ray = pricing.replies[0][0].ray
        duals = np.append(prices, np.zeros(problem.row_count - len(prices)))
        return PriceReply(prices, pricing.total, 0 * pricing.total if ray is None else ray, duals, pricing.bound)
