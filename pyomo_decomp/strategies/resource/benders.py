"""Benders's method on a problem whose coupling rows hold no block's columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.blocks.protocol import LinkedBlocks, QuotaReply, RayFoundError
from pyomo_decomp.core.certificate import ROUNDING, violation
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import pricing_effort
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.partition import LINKED, Partition
from pyomo_decomp.core.problem import Mask, Problem, Vector, inner
from pyomo_decomp.strategies.driver import Iterate, Iterates
from pyomo_decomp.strategies.resource.cuts import LEAST_SHORTFALL, Cuts, Cutter
from pyomo_decomp.strategies.resource.master import Allocation, CutMaster

#: How far from the best point toward the master's the blocks are asked.
OUTWARD_STEP = 0.8
#: A box of so many times the columns' scale suggests that the problem is unbounded; one of the second, nothing good.
SUSPICIOUS_RADIUS, HOPELESS_RADIUS = 1e3, 1e12


@dataclass(frozen=True, eq=False)
class Centre:
    """The best allocation so far: the cheapest feasible one, or until there is one, the least infeasible."""

    values: Vector
    shortfall: float
    objective: float

    def beats(self, other: "Centre") -> bool:
        return (self.shortfall, self.objective) < (other.shortfall, other.objective)


class Benders:
    """In-out steps inside a trust region. The region also stands in for any bound on the blocks' costs."""

    def __init__(self, problem: Problem, partition: Partition, blocks: LinkedBlocks, clock: Clock) -> None:
        self._problem = problem
        self._blocks = blocks
        self._clock = clock
        self.cutter = Cutter(problem, partition)
        self.master = CutMaster(problem, partition, self.cutter, clock)
        self._is_linking = partition.column_block[self.cutter.columns] == LINKED
        self.best_values: Vector | None = None

    def iterate(self, start: Vector, scale: Vector, radius: float, rule_out_rays: Callable[[], None]) -> Iterates:
        """`start` and `scale` cover the master's columns. `rule_out_rays` raises `RayFoundError` or returns."""
        master = self.master
        reply, tried, cuts = self.ask(start)
        centre, is_best, step, bound = tried, True, OUTWARD_STEP, -math.inf
        rays_ruled_out, rounds = False, 0
        while True:
            self.best_values = centre.values
            with self._clock.charge("master"):
                if is_best:
                    master.drop_idle_cuts()
                master.add(cuts)
                while (allocation := self._solve_near(centre, radius * scale)) is None:
                    radius *= 4
                    if radius > HOPELESS_RADIUS:
                        return
                rounds += 1
                is_bound = not allocation.pressed.any() and allocation.objective > bound
                bound = allocation.objective if is_bound else bound
                # Duals prove something even when the box binds; a limit should not find us without any bound.
                duals = master.duals() if is_bound or rounds.bit_count() == 1 else None
            point = reply.point if is_best and not tried.shortfall else None
            effort = master.effort + pricing_effort(self._problem.matrix.nnz)
            # With curvature, a mix of the cuts' duals is complementary at no one point, so the cuts are the proof.
            proven = bound if is_bound and self._problem.is_curved else -math.inf
            yield Iterate("resource", point, duals, reply.point, proven, effort)

            promised = centre.objective - allocation.objective
            if centre.shortfall or promised <= 1e-5 * abs(centre.objective):
                step = 1.0
            step, (reply, tried, cuts) = self._ask_toward(centre.values, allocation.values, step)
            separating = _separating(cuts, allocation)
            is_best, is_pressed = tried.beats(centre), allocation.pressed.any()
            if not separating.any() and step == 1:
                # The cuts are exact at the master's own choice, so it is the best in the box.
                if not is_pressed or radius > HOPELESS_RADIUS:
                    point = None if tried.shortfall else reply.point
                    yield Iterate("resource", point, master.duals(), reply.point, effort=effort)
                    return
                radius *= 8
            elif not (centre.shortfall or tried.shortfall):
                gained = (centre.objective - tried.objective) / max(step * promised, 1e-300)
                radius *= 2.0 if is_pressed and gained > 0.5 else 0.7 if gained < -0.5 else 1.0
            if radius > SUSPICIOUS_RADIUS and not rays_ruled_out:
                rule_out_rays()
                rays_ruled_out = True
            step = OUTWARD_STEP if separating.any() else 1.0
            if is_best:
                centre = tried
            else:
                cuts = cuts[np.flatnonzero(separating)]

    def _ask_toward(self, start: Vector, end: Vector, step: float) -> tuple[float, tuple[QuotaReply, Centre, Cuts]]:
        """A nonlinear block may have no answer at the edge of its domain, so a step that fails is shortened."""
        while True:
            try:
                return step, self.ask(start + step * (end - start))
            except SubsolverError:
                if self._problem.curves is None or step < 0.01:
                    raise
                step /= 2

    def ask(self, values: Vector) -> tuple[QuotaReply, Centre, Cuts]:
        own = self.master.own
        point = np.zeros(self._problem.column_count)
        point[self.cutter.columns] = values = np.clip(values, own.lower, own.upper)
        reply = self._blocks.allocate(point)
        if reply.has_ray:
            raise RayFoundError
        shortfalls = reply.shortfall.values
        # Only a first guess can break the master's own rows.
        shortfall = shortfalls[shortfalls > LEAST_SHORTFALL].sum() if violation(own, values) <= 1e-7 else math.inf
        objective = self._problem.offset + inner(own.cost, values) + reply.cost.values.sum()
        with self._clock.charge("master"):
            return reply, Centre(values, shortfall, objective), self.cutter.cuts(reply)

    def _solve_near(self, centre: Centre, reach: Vector) -> Allocation | None:
        reach = np.where(self._is_linking, reach, np.inf)
        return self.master.solve(centre.values - reach, centre.values + reach)


def _separating(cuts: Cuts, allocation: Allocation) -> Mask:
    """The cuts that the master's choice breaks by more than it could have overlooked; others would change nothing."""
    estimates = np.append(allocation.estimates, 0.0)[cuts.groups]
    size = np.abs(cuts.constants) + abs(cuts.slopes) @ np.abs(allocation.values)
    return cuts.constants + cuts.slopes @ allocation.values - estimates > 2e-8 / cuts.scales + ROUNDING * size
