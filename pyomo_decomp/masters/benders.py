"""The cutting-plane loop on a problem whose coupling rows hold no block's variables. It is also a tree's root."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.blocks.protocol import LinkedBlocks, QuotaReply, RayFoundError
from pyomo_decomp.core.certificate import ROUNDING, violation
from pyomo_decomp.core.effort import pricing_effort
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.memory import Topic
from pyomo_decomp.core.partition import LINKED, Partition
from pyomo_decomp.core.problem import Mask, Problem, Vector, inner
from pyomo_decomp.masters.cut_master import CutMaster
from pyomo_decomp.masters.cuts import LEAST_SHORTFALL, Allocation, Cuts, Cutter
from pyomo_decomp.masters.regularization import REGULARIZATIONS, Regularizer
from pyomo_decomp.masters.reuse import cut_notes, recalled_cuts

#: The first radius, in scales of the variables: around a guess, and around a sample's or an earlier solve's solution.
BLIND_RADIUS, SAMPLE_RADIUS = 0.2, 0.02


@dataclass(frozen=True, eq=False)
class Centre:
    """The stability centre: the cheapest feasible first stage so far, or until there is one, the least infeasible."""

    values: Vector
    shortfall: float
    objective: float

    def beats(self, other: "Centre") -> bool:
        return (self.shortfall, self.objective) < (other.shortfall, other.objective)


class Benders:
    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        blocks: LinkedBlocks,
        backend: Backend,
        group_count: int | None = None,
    ) -> None:
        self._problem, self._partition, self._blocks, self._clock = problem, partition, blocks, backend.clock
        self.cutter = Cutter(problem, partition, group_count)
        self.master = CutMaster(problem, partition, self.cutter, backend)
        #: The master's last value, if its box did not hold it back.
        self.master_bound = -math.inf
        self._best_values: Vector | None = None
        #: The block that fell shortest at the latest first stage that was infeasible.
        self.shortest_block: int | None = None

    def remember(self, topic: Topic) -> Vector | None:
        """Start with an earlier solve's cuts, and keep these for the next. Return that solve's stability centre."""
        problem, known = self._problem, topic.recall()
        for cuts in [] if known is None else recalled_cuts(problem, self._partition, self.cutter, known):
            self.master.add(cuts)
        topic.keep(lambda: cut_notes(problem, self.cutter, self.master.batches) | {"centre": self._best_values})
        return None if known is None else known["centre"]

    def regularizer(self, scale: Vector, is_near: bool, name: str = "in_out") -> Regularizer:
        """For a start that is near the optimum or not. `scale` covers the first stage."""
        is_linking = self._partition.column_block[self.cutter.columns] == LINKED
        return REGULARIZATIONS[name](np.where(is_linking, scale, np.inf), SAMPLE_RADIUS if is_near else BLIND_RADIUS)

    def iterate(self, start: Vector, regularizer: Regularizer, rule_out_rays: Callable[[], None]) -> Iterates:
        """`rule_out_rays` raises `RayFoundError` or returns."""
        master = self.master
        reply, tried, cuts = self.separate(start)
        centre, is_best, bound, rays_ruled_out, rounds = tried, True, -math.inf, False, 0
        while True:
            self._best_values = centre.values
            with self._clock.charge("master"):
                if is_best:
                    master.drop_idle_cuts()
                master.add(cuts)
                while (allocation := master.solve(*regularizer.box(centre.values))) is None:
                    if not regularizer.widen(4):
                        return
                rounds += 1
                self.master_bound = -math.inf if allocation.is_pressed else allocation.objective
                is_bound, bound = self.master_bound > bound, max(bound, self.master_bound)
                # Duals prove something even when the box binds; a limit should not find us without any bound.
                duals = master.duals() if is_bound or rounds.bit_count() == 1 else None
            point = reply.point if is_best and not tried.shortfall else None
            effort = master.effort + pricing_effort(self._problem.matrix.nnz)
            # With curvature, a mix of the cuts' duals is complementary at no one point, so the cuts are the proof.
            proven = bound if is_bound and self._problem.is_curved else -math.inf
            yield Iterate("resource", point, duals, reply.point, proven, effort)

            aim, step = allocation, 1.0
            if not centre.shortfall and centre.objective - allocation.objective > 1e-5 * abs(centre.objective):
                with self._clock.charge("master"):
                    aim, step = regularizer.aim(master, allocation, centre.values, centre.objective), regularizer.step
            step, (reply, tried, cuts) = self._separate_toward(centre.values, aim.values, step)
            is_violated, is_best, agreement = violated(cuts, aim), tried.beats(centre), None
            if not is_violated.any() and step == 1 and aim is allocation and reply.surplus is None:
                # The cuts are exact at the master's own solution, so it is the best in the box.
                if not allocation.is_pressed or not regularizer.widen(8):
                    point = None if tried.shortfall else reply.point
                    yield Iterate("resource", point, master.duals(), reply.point, effort=effort)
                    return
            elif not (centre.shortfall or tried.shortfall):
                agreement = (centre.objective - tried.objective) / max(
                    step * (centre.objective - aim.objective), 1e-300
                )
            regularizer.update(agreement, allocation.is_pressed, bool(is_violated.any()))
            if regularizer.suggests_ray and not rays_ruled_out:
                rule_out_rays()
                rays_ruled_out = True
            if is_best:
                centre = tried
            else:
                cuts = cuts[np.flatnonzero(is_violated)]

    def separate(self, values: Vector) -> tuple[QuotaReply, Centre, Cuts]:
        """Solve the subproblems at this first stage."""
        own = self.master.own
        point = np.zeros(self._problem.column_count)
        point[self.cutter.columns] = values = np.clip(values, own.lower, own.upper)
        reply = self._blocks.allocate(point)
        if reply.has_ray:
            raise RayFoundError
        shortfalls = reply.shortfall.values
        if shortfalls.max(initial=0.0) > LEAST_SHORTFALL:
            self.shortest_block = int(shortfalls.argmax())
        # Only a first guess can break the master's own rows.
        shortfall = shortfalls[shortfalls > LEAST_SHORTFALL].sum() if violation(own, values) <= 1e-7 else math.inf
        objective = self._problem.offset + inner(own.cost, values) + reply.cost.values.sum() + (reply.surplus or 0.0)
        with self._clock.charge("master"):
            return reply, Centre(values, shortfall, objective), self.cutter.cuts(reply)

    def _separate_toward(
        self, start: Vector, end: Vector, step: float
    ) -> tuple[float, tuple[QuotaReply, Centre, Cuts]]:
        """A nonlinear block may have no answer at the edge of its domain, so a step that fails is shortened."""
        while True:
            try:
                return step, self.separate(start + step * (end - start))
            except SubsolverError:
                if self._problem.curves is None or step < 0.01:
                    raise
                step /= 2


def violated(cuts: Cuts, allocation: Allocation) -> Mask:
    """The cuts that the master's solution breaks by more than its tolerance; others would change nothing."""
    estimates = np.append(allocation.estimates, 0.0)[cuts.groups]
    size = np.abs(cuts.constants) + abs(cuts.slopes) @ np.abs(allocation.values)
    return cuts.constants + cuts.slopes @ allocation.values - estimates > 2e-8 / cuts.scales + ROUNDING * size
