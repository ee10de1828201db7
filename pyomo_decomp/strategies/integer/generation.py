"""Column generation for one restriction, with smoothed prices and a Lagrangian bound at every round."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeVar

import numpy as np

from pyomo_decomp.blocks.protocol import RayFoundError
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.strategies.integer.aggregation import Restriction
from pyomo_decomp.strategies.integer.plan_master import Mix, PlanMaster
from pyomo_decomp.strategies.integer.pricing import Pricer, Valuation
from pyomo_decomp.strategies.integer.tree import NOISE

FIRST_SMOOTHING, MOST_SMOOTHING = 0.5, 0.95
#: The least total breach, in the master's units, that proves a restriction infeasible.
LEAST_BREACH = 1e-6
#: The master's prices are tried when its value has passed the cutoff by these shares of the node's gap.
REACHES = (0.2, 0.6)
#: The first radius of the box around slow blocks' prices, as a share of a typical price.
FIRST_RADIUS = 0.1

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The best valuation, and the mix; no mix if the bound reached the cutoff, or is infinite for want of a plan."""

    bound: float
    best: Valuation
    mix: Mix | None


#: Yields the best valuation after each round.
Rounds = Generator[Valuation, None, Relaxed]


@dataclass(frozen=True, eq=False)
class ColumnGeneration:
    pricer: Pricer
    master: PlanMaster
    clock: Clock

    @property
    def is_quick(self) -> bool:
        """Whether pricing takes less time than the master."""
        return self.pricer.blocks.kernel_share == 1

    def relax(
        self, restriction: Restriction, prices: Vector, cutoff: float, suffices: Callable[[float, float], bool]
    ) -> Rounds:
        """From those prices, until the bound meets the mix's value or `suffices(bound, value)`."""
        pricer, master = self.pricer, self.master
        pricer.restrict(restriction)
        best = pricer.value(np.append(prices, np.zeros(len(restriction.rules)))[: master.price_count(restriction)])
        if best.bound >= cutoff:
            return Relaxed(best.bound, best, None)
        with self.clock.charge("master"):
            master.restrict(restriction)
            if self.is_quick and math.isfinite(room := cutoff - best.bound):
                # Most nodes are cut off, and the master's prices show that long before it is solved.
                for reach in REACHES:
                    if (early := master.prices_past(cutoff + reach * room)) is None:
                        break
                    if (trial := pricer.value(early)).bound >= cutoff:
                        return Relaxed(trial.bound, trial, None)
            master.add(best, None)
        if not self.is_quick and best.bound > -math.inf:
            best = yield from self._rounds_in_a_box(best, cutoff, suffices)
            if best.bound >= cutoff:
                return Relaxed(best.bound, best, None)
        best, mix = yield from self._rounds(best, True, cutoff, suffices)
        if best.bound < cutoff and (mix is None or mix.is_artificial):
            # The penalties were too low to tell whether a feasible mix exists.
            master.seek(feasibility=True)
            proof, nearest = outcome_of(self._rounds(None, False, LEAST_BREACH, lambda _, value: value <= 1e-10))
            if proof.bound < LEAST_BREACH:
                master.penalties *= 4
            master.seek(feasibility=False)
            if proof.bound >= LEAST_BREACH or nearest is None:
                return Relaxed(math.inf, proof, None)
            master.limit_breaches(np.maximum(nearest.breaches, 0.0))
            best, mix = yield from self._rounds(best, True, cutoff, suffices)
            if mix is None and best.bound < cutoff:
                raise RayFoundError
        return Relaxed(best.bound, best, mix if best.bound < cutoff else None)

    def _rounds_in_a_box(
        self, best: Valuation, cutoff: float, suffices: Callable[[float, float], bool]
    ) -> Generator[Valuation, None, Valuation]:
        """Keep the master's prices near the best ones, until that no longer holds them back. It saves rounds."""
        pricer, master, radius = self.pricer, self.master, FIRST_RADIUS
        try:
            while best.bound < cutoff:
                with self.clock.charge("master"):
                    mix = master.solve() if master.hold_prices(best.prices, radius) else None
                if mix is None or (
                    not mix.is_artificial and (_has_met(best.bound, mix.value) or suffices(best.bound, mix.value))
                ):
                    break
                if _has_met(best.bound, mix.value) or suffices(best.bound, mix.value):
                    radius *= 8
                    continue
                trial = pricer.value(mix.prices)
                share = (trial.bound - best.bound) / (mix.value - best.bound)
                best = trial if share > 0 else best
                yield best
                with self.clock.charge("master"):
                    is_new = master.add(trial, mix)
                    master.forget_idle()
                if not is_new and not mix.is_artificial:
                    break
                radius *= 8.0 if not is_new else 2.0 if share > 0.5 else 0.7 if -math.inf < share < -0.5 else 1.0
        finally:
            master.seek(feasibility=False)
        return best

    def _rounds(
        self, best: Valuation | None, own_costs: bool, cutoff: float, suffices: Callable[[float, float], bool]
    ) -> Generator[Valuation, None, tuple[Valuation, Mix | None]]:
        """Prices are a blend of the master's and the best so far, with a weight that follows the slope there."""
        pricer, master, smoothing = self.pricer, self.master, FIRST_SMOOTHING
        for round_number in count(1):
            with self.clock.charge("master"):
                if round_number % 10 == 0 and own_costs:
                    master.forget_idle()
                mix = master.solve()
            if mix is None:
                if best is None:
                    raise SubsolverError("HiGHS called a master problem unbounded that has no negative costs")
                return best, None
            if pricer.guess is not None and master.add(pricer.value(mix.prices, own_costs, roughly=True), mix):
                continue
            for misses in count():
                if best is not None and (
                    _has_met(best.bound, mix.value) or (not mix.is_artificial and suffices(best.bound, mix.value))
                ):
                    return best, mix
                weight = (
                    0.0 if best is None or best.bound == -math.inf else max(0.0, 1 - (1 + misses) * (1 - smoothing))
                )
                toward = 0.0 if best is None else mix.prices - best.prices
                trial = pricer.value(mix.prices - weight * toward, own_costs)
                if best is not None and not misses and best.bound > -math.inf:
                    slope = pricer.slope(trial, mix.master_values)
                    rises = (slope * np.asarray(toward)[: len(slope)]).sum() > 0
                    smoothing = max(0.0, smoothing - 0.1) if rises else min(MOST_SMOOTHING, 0.9 * smoothing + 0.1)
                best = trial if best is None or trial.bound >= best.bound else best
                yield best
                if best.bound >= cutoff:
                    return best, mix
                with self.clock.charge("master"):
                    if master.add(trial, mix):
                        break
                if not weight:
                    return best, mix
        raise AssertionError


def _has_met(bound: float, value: float) -> bool:
    return value - bound <= 0.1 * NOISE * (1 + abs(value))


def outcome_of(steps: Generator[Any, None, Outcome]) -> Outcome:
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
