"""Column generation, with a Lagrangian bound at every round. It is `dantzig_wolfe`, and each node of its tree."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.blocks.protocol import RayFoundError
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import outcome_of
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.masters.column_master import PENALTY, ColumnMaster, MasterSolution
from pyomo_decomp.masters.restriction import Restriction
from pyomo_decomp.masters.stabilization import FIRST_RADIUS, STABILIZATIONS, Smoothing, Stabilizer
from pyomo_decomp.search.pricing import Pricer, PricingResult
from pyomo_decomp.search.tree import NOISE

#: The least total breach, in the master's units, that proves a restriction infeasible.
LEAST_BREACH = 1e-6
#: The master's prices are tried when its value has passed the cutoff by these shares of the node's gap.
REACHES = (0.2, 0.6)


class Pricing(Protocol):
    """The pricing problems of all blocks."""

    #: Whether it has a heuristic so much quicker that exact pricing should wait until that finds nothing.
    is_last_resort: bool

    def value(self, prices: Vector, own_costs: bool = True) -> PricingResult: ...

    def rough_values(self, prices: Vector, own_costs: bool) -> Iterator[PricingResult]:
        """Ever dearer attempts by heuristics at a column that improves the master."""
        ...

    def slope(self, pricing: PricingResult, master_values: Vector) -> Vector:
        """A subgradient of the bound in the prices of the coupling rows."""
        ...


AnyPricing = TypeVar("AnyPricing", bound=Pricing)


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The pricing with the best bound, and the master's solution unless the node is cut off or infeasible."""

    bound: float
    best: PricingResult
    solution: MasterSolution | None


#: Yields the best pricing after each round.
Rounds = Generator[PricingResult, None, Relaxed]
#: Whether a bound is close enough to the master's value.
Suffices = Callable[[float, float], bool]


@dataclass(frozen=True, eq=False)
class ColumnGeneration(Generic[AnyPricing]):
    pricer: AnyPricing
    master: ColumnMaster
    backend: Backend
    #: From the best pricing, more of them for the master to learn before each of its solves.
    excursions: Callable[[PricingResult], Iterable[PricingResult]] = lambda _: ()
    #: How often the penalties are raised before feasibility is sought alone, which ignores the objective's domain.
    penalty_rises: int = 0
    #: For all nodes of a tree. Without them, each node has its own.
    stabilizers: list[Stabilizer] | None = None
    #: The kind of each node's own stabilisers. By default it depends on how fast the pricing is.
    stabilization: str | None = None

    @classmethod
    def stabilized(cls, pricer: AnyPricing, master: ColumnMaster, backend: Backend, stabilization: str | None) -> Self:
        """Return the column generation of a tree. Only a proximal stabiliser carries its state from node to node."""
        shared = STABILIZATIONS[stabilization](FIRST_RADIUS) if stabilization == "proximal" else None
        return cls(pricer, master, backend, stabilizers=shared, stabilization=stabilization)

    @property
    def clock(self) -> Clock:
        return self.backend.clock

    def relax(
        self: "ColumnGeneration[Pricer]", restriction: Restriction, prices: Vector, cutoff: float, suffices: Suffices
    ) -> Rounds:
        """At a node, from those prices."""
        pricer, master = self.pricer, self.master
        pricer.restrict(restriction)
        added = len(restriction.rules) + len(restriction.path_rows)
        prices = np.append(prices, np.zeros(added))[: len(master.coupling) + added]
        best = pricer.value(prices, roughly=pricer.is_last_resort)
        if best.bound >= cutoff:
            return Relaxed(best.bound, best, None)
        with self.clock.charge("master"):
            master.restrict(restriction, *pricer.aggregate.sides(restriction))
            if pricer.is_quick and math.isfinite(room := cutoff - best.bound):
                # Most nodes are cut off, and the master's prices show that long before it is solved.
                for reach in REACHES:
                    if (early := master.prices_past(cutoff + reach * room)) is None:
                        break
                    if (trial := pricer.value(early)).bound >= cutoff:
                        return Relaxed(trial.bound, trial, None)
            self.add(best, None)
        # A box saves rounds, but makes the master's solves longer.
        stabilization = "box" if not pricer.is_quick and best.bound > -math.inf else "smoothing"
        stabilizers = self.stabilizers or STABILIZATIONS[self.stabilization or stabilization](FIRST_RADIUS)
        return (yield from self.generate(best, stabilizers, cutoff, suffices))

    def generate(self, best: PricingResult, stabilizers: list[Stabilizer], cutoff: float, suffices: Suffices) -> Rounds:
        """From a pricing whose columns the master has, until the bound meets its value, suffices, or is cut off."""
        master, (*earlier, last) = self.master, stabilizers
        for stabilizer in earlier:
            try:
                best, _ = yield from self._rounds(best, stabilizer, cutoff, suffices)
            finally:
                master.seek(feasibility=False)
            if best.bound >= cutoff:
                return Relaxed(best.bound, best, None)
        best, solution = yield from self._rounds(best, last, cutoff, suffices)
        for _ in range(self.penalty_rises):
            if best.bound < cutoff and (solution is None or solution.is_artificial):
                master.penalties *= PENALTY
                master.seek(feasibility=False)
                best, solution = yield from self._rounds(best, last, cutoff, suffices)
        if best.bound < cutoff and (solution is None or solution.is_artificial):
            # The penalties were too low to tell whether a feasible solution exists.
            master.seek(feasibility=True)
            proof, nearest = outcome_of(self._rounds(None, Smoothing(), LEAST_BREACH, lambda _, value: value <= 1e-10))
            if proof.bound < LEAST_BREACH:
                master.penalties *= 4
            master.seek(feasibility=False)
            if proof.bound >= LEAST_BREACH or nearest is None:
                return Relaxed(math.inf, proof, None)
            master.limit_breaches(np.maximum(nearest.breaches, 0.0))
            best, solution = yield from self._rounds(best, last, cutoff, suffices)
            if solution is None and best.bound < cutoff:
                raise RayFoundError
        return Relaxed(best.bound, best, solution if best.bound < cutoff else None)

    def add(self, pricing: PricingResult, against: MasterSolution | None) -> int:
        if pricing.paths is not None:
            return self.master.add_paths(pricing.paths, against)
        return sum(self.master.add(reply.point, reply.ray, has_point, against) for reply, has_point in pricing.replies)

    def add_rough_columns(self, solution: MasterSolution, own_costs: bool) -> bool:
        """From the heuristics, where there are any."""
        return any(self.add(pricing, solution) for pricing in self.pricer.rough_values(solution.prices, own_costs))

    def _rounds(
        self, best: PricingResult | None, stabilizer: Stabilizer, cutoff: float, suffices: Suffices
    ) -> Generator[PricingResult, None, tuple[PricingResult, MasterSolution | None]]:
        """Without a first pricing, it seeks feasibility. The solution is `None` if the master is unbounded."""
        master, own_costs = self.master, best is not None
        for round_number in count(1):
            for trial in self.excursions(best) if best is not None and own_costs else ():
                self.add(trial, None)
                yield (best := _better(best, trial))
            with self.clock.charge("master"):
                if round_number % 10 == 0 and own_costs:
                    master.drop_idle_columns()
                solution = master.solve() if best is None or stabilizer.confine(master, best.prices) else None
            if solution is None:
                if best is None:
                    raise SubsolverError("The solver called a master problem unbounded that has no negative costs")
                return best, None
            if self.add_rough_columns(solution, own_costs):
                continue
            for misses in count():
                if best is not None and (_has_met(best.bound, solution.value) or suffices(best.bound, solution.value)):
                    if solution.is_artificial and stabilizer.widen():
                        break
                    if not solution.is_artificial or _has_met(best.bound, solution.value):
                        return best, solution
                trial, is_blend = self._trial(best, solution, stabilizer, misses, own_costs)
                yield (best := _better(best, trial))
                if best.bound >= cutoff:
                    return best, solution
                with self.clock.charge("master"):
                    if self.add(trial, None if is_blend and stabilizer.takes_all_columns else solution):
                        break
                if not is_blend:
                    if solution.is_artificial and stabilizer.widen():
                        break
                    return best, solution
        raise AssertionError

    def _trial(
        self, best: PricingResult | None, solution: MasterSolution, stabilizer: Stabilizer, misses: int, own_costs: bool
    ) -> tuple[PricingResult, bool]:
        """The next pricing, and whether its prices were other than the master's."""
        pricer = self.pricer
        if best is None or best.bound == -math.inf or pricer.is_last_resort:
            return pricer.value(solution.prices, own_costs), False
        prices, predicted = stabilizer.trial(self.master, solution, best.prices, misses)
        trial = pricer.value(prices, own_costs)
        if not misses:
            agreement = (trial.bound - best.bound) / (predicted - best.bound) if predicted > best.bound else 1.0
            stabilizer.update(agreement, partial(self._rises, trial, solution, solution.prices - best.prices))
        return trial, prices is not solution.prices

    def _rises(self, trial: PricingResult, solution: MasterSolution, toward: Vector) -> bool:
        slope = self.pricer.slope(trial, solution.master_values)
        return bool((slope * toward[: len(slope)]).sum() > 0)


def _better(best: PricingResult | None, trial: PricingResult) -> PricingResult:
    return trial if best is None or trial.bound >= best.bound else best


def _has_met(bound: float, value: float) -> bool:
    return value - bound <= 0.1 * NOISE * (1 + abs(value))
