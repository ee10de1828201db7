"""The exchange between the active-set master and the blocks, with the proofs of infeasibility and unboundedness."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_decomp.blocks.protocol import PricedBlocks, PriceReply
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.problem import Problem, Vector, inner
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.masters.active_set import ActiveSetMaster
from pyomo_decomp.masters.coupling import Coupling
from pyomo_decomp.masters.elastic import PriceBox, Proposal
from pyomo_decomp.masters.trust_region import Trial, TrustRegion

#: Prices this many times the typical ones, with no feasible point yet, suggest that there is none.
SUSPICIOUS_PRICE = 1e4
#: HiGHS takes a cost of 1e20 for infinite, and loses its accuracy well before.
HOPELESS_PRICE = 1e17
#: When a block cannot be solved at the master's prices, nearer prices are tried, up to this many times in a solve.
MOST_RETREATS = 5


@dataclass(eq=False)
class Coordination:
    problem: Problem
    coupling: Coupling
    blocks: PricedBlocks
    master: ActiveSetMaster
    clock: Clock
    best_bound: float = -np.inf
    _best_prices: Vector = field(default_factory=lambda: np.empty(0))
    #: How far the master last moved the prices, in typical ones, if the box held them back.
    _move: float = 0.0

    def notes(self) -> Notes | None:
        return (
            self.master.notes() | {"prices": self._best_prices, "move": self._move} if len(self._best_prices) else None
        )

    def restore(self, notes: Notes) -> None:
        self.master.restore(notes)

    def iterate(self, start: Vector, error: float) -> Iterates:
        """Until neither side has anything to add. `error` is the expected relative error of the first prices."""
        coupling, master = self.coupling, self.master
        reply = self.blocks.price(start)
        self.best_bound = self._bound(reply)
        master.learn(reply, is_best=True)
        self._best_prices = start
        is_feasible = coupling.holds_at(reply.point)
        yield Iterate("price", reply.point if is_feasible else None, reply.duals, reply.point)

        region = TrustRegion(coupling, start, self.best_bound, error)
        suspicious = SUSPICIOUS_PRICE * np.maximum(coupling.typical_price, np.abs(start))
        retreats = 0
        while True:
            box = region.box()
            if np.abs([box.low, box.high]).max(initial=0.0) > HOPELESS_PRICE:
                return
            proposal = self._propose(box, own_costs=True)
            if proposal is None:
                if master.has_ray():
                    yield from self._reach_feasibility(np.zeros(len(coupling)))
                    raise Halt(Status.UNBOUNDED)
                if not len(coupling):
                    return
                region.widen()
                continue

            moves = np.abs(proposal.prices - self._best_prices) / np.maximum(
                abs(self._best_prices), coupling.typical_price
            )
            self._move = float(np.median(moves[proposal.pressed])) if proposal.pressed.any() else 0.0
            try:
                reply = self.blocks.price(proposal.prices)
            except SubsolverError:
                if (retreats := retreats + 1) > MOST_RETREATS:
                    raise
                region.retreat(proposal.prices)
                continue
            bound = self._bound(reply)
            if is_best := bound > self.best_bound:
                self._best_prices, self.best_bound = reply.prices, bound
            point = proposal.point if coupling.holds_at(proposal.point) else None
            yield Iterate("price", point, reply.duals if is_best else None, reply.point, effort=proposal.effort)

            trial = Trial(reply.prices, bound, coupling.slope(reply, proposal.point), master.learn(reply, is_best))
            if not (region.update(proposal, trial) or trial.learnt):
                return
            is_feasible = is_feasible or point is not None
            if not is_feasible and (np.abs(proposal.prices) > suspicious).any():
                yield from self._reach_feasibility(proposal.prices)
                is_feasible = True

    def _reach_feasibility(self, hint: Vector) -> Iterates:
        """Minimise the breach of the coupling rows, until there is none or prices prove that there must be one."""
        coupling, costless = self.coupling, self.problem.without_objective()
        box = PriceBox(coupling.project(-coupling.unit_price), coupling.project(coupling.unit_price))

        def learn_from(prices: Vector) -> bool:
            reply = self.blocks.price(prices, own_costs=False)
            least_breach = reply.bound_on(costless)
            if least_breach > inner(np.abs(prices), coupling.tolerance):
                raise Halt(Status.INFEASIBLE, Conflict.weighing(coupling.rows, prices / coupling.unit_price))
            return self.master.learn(reply, is_best=False)

        if hint.any():
            # Prices that grow without end point along the proof; the rows that lag behind are no part of it.
            weights = hint / coupling.unit_price
            weights /= np.abs(weights).max()
            learn_from(np.where(np.abs(weights) > 1e-2, weights, 0.0) * coupling.unit_price)
        while proposal := self._propose(box, own_costs=False):
            if coupling.holds_at(proposal.point):
                yield Iterate("feasibility", proposal.point, effort=proposal.effort)
                return
            if not learn_from(proposal.prices):
                break
            yield Iterate("feasibility", effort=proposal.effort)
        raise Halt(Status.UNKNOWN, detail="the coupling rows are too close to infeasible to tell")

    def _propose(self, box: PriceBox, own_costs: bool) -> Proposal | None:
        with self.clock.charge("master"):
            return self.master.propose(box, own_costs)

    def _bound(self, reply: PriceReply) -> float:
        with self.clock.charge("checking"):
            return reply.bound_on(self.problem)
