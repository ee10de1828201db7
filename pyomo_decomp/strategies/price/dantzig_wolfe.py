"""Column generation on a problem without integers: the root of branch-and-price, with duals for the certificate."""

import math
from collections.abc import Iterator
from contextlib import closing

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.blocks.protocol import IntegerReply, PricedBlocks, PriceReply, RayFoundError
from pyomo_decomp.core.effort import pricing_effort
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.masters.column_master import ColumnMaster
from pyomo_decomp.masters.stabilization import STABILIZATIONS
from pyomo_decomp.search.column_generation import ColumnGeneration, Relaxed
from pyomo_decomp.search.pricing import PricingResult
from pyomo_decomp.strategies.price.composite import Excursions

PENALTY_RISES = 4


class DantzigWolfe:
    """It prices the blocks for `ColumnGeneration`, and makes iterates of its rounds."""

    is_last_resort = False

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        blocks: PricedBlocks,
        backend: Backend,
        stabilization: str,
        excursions: Excursions | None = None,
    ) -> None:
        self._problem, self._blocks, self._clock = problem, blocks, backend.clock
        self._stabilization, self._excursions = stabilization, excursions
        self._master = master = ColumnMaster(problem, partition, backend)
        self._generation = ColumnGeneration(self, master, backend, self._excursion, PENALTY_RISES * problem.is_curved)
        self._masters, self.restore = partition.master_columns, master.restore
        self._best: PricingResult | None = None
        #: The last reply, what it was asked for, and the master's effort until the iterate before it.
        self._reply: PriceReply | None = None
        self._phase, self._spent = "price", 0.0

    @property
    def best_bound(self) -> float:
        return -math.inf if self._best is None else self._best.bound

    def notes(self) -> Notes | None:
        return None if self._best is None else self._master.notes() | {"prices": self._best.prices, "move": 0.0}

    def iterate(self, start: Vector, error: float) -> Iterates:
        """`error` is the expected relative error of those prices."""
        master, first = self._master, self.value(start)
        self._generation.add(first, None)
        yield self._iterate(first)
        stabilizers = STABILIZATIONS[self._stabilization](error)
        try:
            with closing(self._generation.generate(first, stabilizers, math.inf, lambda *_: False)) as rounds:
                while True:
                    yield self._iterate(next(rounds))
        except StopIteration as end:
            relaxed: Relaxed = end.value
        except RayFoundError:
            master.seek(feasibility=True)
            yield Iterate("feasibility", None if (solution := master.solve()) is None else master.point(solution))
            raise Halt(Status.UNBOUNDED) from None
        if relaxed.bound == math.inf:
            weights = relaxed.best.prices / master.coupling.unit_price
            raise Halt(Status.INFEASIBLE, Conflict.weighing(master.coupling.rows, weights))
        yield self._iterate(relaxed.best)

    def value(self, prices: Vector, own_costs: bool = True) -> PricingResult:
        self._phase = "price"
        reply = self._blocks.price(self._master.coupling.project(prices), own_costs)
        with self._clock.charge("checking"):
            return self._result(
                reply, reply.bound_on(self._problem if own_costs else self._problem.without_objective())
            )

    def rough_values(self, prices: Vector, own_costs: bool) -> Iterator[PricingResult]:
        return iter(())

    def slope(self, pricing: PricingResult, master_values: Vector) -> Vector:
        assert self._reply is not None
        point = pricing.total.copy()
        point[self._masters] = master_values
        return self._master.coupling.slope(self._reply, point)

    def _excursion(self, best: PricingResult) -> Iterator[PricingResult]:
        solution = self._master.solution
        if self._excursions is not None:
            point = best.total if solution is None else self._master.point(solution)
            for reply, bound in self._excursions(best.prices, best.bound, point):
                self._phase = "subgradient"
                yield self._result(reply, bound)

    def _result(self, reply: PriceReply, bound: float) -> PricingResult:
        self._reply, counts = reply, self._master.counts
        columns = IntegerReply(reply.point, reply.ray, 0 * counts), counts > 0
        return PricingResult(reply.prices, bound, [columns], self._problem.cost, reply.point)

    def _iterate(self, best: PricingResult) -> Iterate:
        """Only a new best pricing has duals to show, and it is the last."""
        master, reply = self._master, self._reply
        assert reply is not None
        point = reply.point if master.solution is None else master.point(master.solution)
        duals = None if best is self._best else reply.duals
        effort = master.spent - self._spent + pricing_effort(self._problem.matrix.nnz)
        self._best, self._spent = best, master.spent
        return Iterate(
            self._phase, point if master.coupling.holds_at(point) else None, duals, reply.point, effort=effort
        )
