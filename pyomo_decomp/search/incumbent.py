"""The best point that has passed the certificate. Every point that a user gets has come through here."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.repair import best_continuous_rest, least_change
from pyomo_decomp.core import certificate
from pyomo_decomp.core.certificate import Breaches
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt

#: A point is worth repairing up to this violation.
NEARLY_FEASIBLE = 1e-5
#: A subsolver may call a model infeasible whose points all break some row by more than this.
STRICT_TOLERANCE = 1e-9
#: Breaches may be worth this share of the gap.
NEGLIGIBLE_SHARE = 0.1
#: A value this close to a bound is put on it; and one as close as the second, if the difference costs money.
ON_BOUND, NEAR_BOUND = 1e-13, 1e-8


@dataclass(frozen=True, eq=False)
class _Candidate:
    point: Vector
    objective: float
    breaches: Breaches
    owners: Indices | None
    #: Whether a repair has been tried, so that nothing more can be done about its breaches.
    is_final: bool = False


class Incumbent:
    """A point whose breaches are too large, or may be worth money, waits for a repair until it is needed."""

    def __init__(self, problem: Problem, settings: Settings, clock: Clock, row_units: Vector | None = None) -> None:
        self._problem, self._settings, self._row_units = problem, settings, row_units
        self._backend = Backend(clock, settings.backend)
        self._best: _Candidate | None = None
        self._waiting: _Candidate | None = None

    @property
    def point(self) -> Vector | None:
        return None if self._best is None else self._best.point

    @property
    def objective(self) -> float:
        return math.inf if self._best is None else self._best.objective

    @property
    def owners(self) -> Indices | None:
        return None if self._best is None else self._best.owners

    def offer(self, point: Vector, owners: Indices | None = None) -> None:
        problem = self._problem
        if not np.isfinite(point).all() or not -math.inf < problem.objective(point) < self.objective:
            return
        candidate = self._judged(point, owners)
        if problem.is_lp and not self._needs_no_repair(candidate):
            # Thousands of an interior point's values are near a bound, and the breaches from moving them all add up.
            unmoved = self._judged(point, owners, may_move=False)
            is_closer = unmoved.breaches.sizes.sum() < candidate.breaches.sizes.sum() / 2
            if is_closer and self._is_negligible(unmoved, unmoved.objective - candidate.objective):
                candidate = unmoved
        if self._needs_no_repair(candidate):
            self._keep(candidate)
        elif certificate.violation(problem, point) <= NEARLY_FEASIBLE:
            self._waiting = candidate

    def _needs_no_repair(self, candidate: _Candidate) -> bool:
        return candidate.breaches.are_tolerated and self._is_negligible(candidate, self._worst_case(candidate.breaches))

    def harm_of(self, point: Vector, duals: Vector) -> float:
        """What the point's breaches may be worth, as a share of the most that needs no repair."""
        candidate = self._judged(point, None, may_move=False)
        worth = max(candidate.breaches.worth(duals), self._worst_case(candidate.breaches, duals))
        return (
            worth / (NEGLIGIBLE_SHARE * self._gap(candidate) + 1e-300) if candidate.breaches.are_tolerated else math.inf
        )

    def disproves_infeasibility(self) -> bool:
        """Return whether there is a point that is feasible without the help of the tolerances, or can be made so."""
        if (best := self._best) is None:
            return False
        if (best.breaches.sizes <= best.breaches.rounding + STRICT_TOLERANCE).all():
            return True
        strict = replace(best.breaches, tolerances=0 * best.breaches.tolerances)
        return least_change(self._problem, best.point, strict, self._backend) is not None

    def take_unchanged(self, point: Vector, duals: Vector | None) -> bool:
        """For the totals of a point that is held elsewhere. Return whether they are now the best."""
        problem = self._problem
        candidate = _Candidate(point, problem.objective(point), certificate.breaches(problem, point), None, True)
        if candidate.breaches.are_tolerated and candidate.breaches.worth(duals) <= self._gap(candidate):
            self._keep(candidate)
        return self._best is candidate

    def review(self, bound: float, duals: Vector | None) -> None:
        """Price the best point's breaches anew, and repair the waiting one if it is the first or may end the solve."""
        if (best := self._best) is not None and not self._is_negligible(best, best.breaches.worth(duals)):
            if not best.is_final:
                self._best = None
                self._repair(best, duals)
            elif best.breaches.worth(duals) > self._gap(best) and best.objective < bound:
                self._best = None
        waiting = self._waiting
        if waiting is not None and (self._best is None or waiting.objective - bound <= self._gap(waiting)):
            self._waiting = None
            if waiting.objective < self.objective:
                self._repair(waiting, duals)

    def _repair(self, candidate: _Candidate, duals: Vector | None) -> None:
        problem = self._problem
        # A method that is stopped at a limit leaves no time for this.
        with suppress(Halt, SubsolverError):
            if problem.integer.any():
                point = best_continuous_rest(problem, candidate.point, self._backend)
                candidate = candidate if point is None else self._judged(point, candidate.owners)
            for _ in range(3):
                worth = max(candidate.breaches.worth(duals), self._worst_case(candidate.breaches, duals))
                if candidate.breaches.are_tolerated and self._is_negligible(candidate, worth):
                    break
                if (point := least_change(problem, candidate.point, candidate.breaches, self._backend)) is None:
                    break
                candidate = self._judged(point, candidate.owners, may_move=False)
        if candidate.breaches.are_tolerated and candidate.breaches.worth(duals) <= self._gap(candidate):
            self._keep(replace(candidate, is_final=True))

    def _keep(self, candidate: _Candidate) -> None:
        if -math.inf < candidate.objective < self.objective:
            self._best = candidate

    def _judged(self, point: Vector, owners: Indices | None, may_move: bool = True) -> _Candidate:
        problem = self._problem
        point = certificate.within_bounds(problem, point)
        if may_move:
            point = self._without_noise(point)
        breaches = certificate.breaches(problem, point, self._row_units)
        return _Candidate(point, problem.objective(point), breaches, owners)

    def _without_noise(self, point: Vector) -> Vector:
        """A slack of 1e-12 at a penalty of 1e9 would keep the gap open."""
        distance = np.abs(point - self._cheapest_bounds)
        near = np.flatnonzero((distance > 0) & (distance <= NEAR_BOUND))
        if len(near):
            least = 1e-3 * self._settings.gap_at(self._problem.objective(point), self._problem)
            near = near[(distance[near] <= ON_BOUND) | (distance[near] * np.abs(self._problem.cost[near]) > least)]
            point[near] = self._cheapest_bounds[near]
        return point

    @cached_property
    def _cheapest_bounds(self) -> Vector:
        problem = self._problem
        bounds = np.where(problem.cost < 0, problem.upper, problem.lower)
        return np.where(problem.curved_columns | problem.integer, np.inf, bounds)

    def _worst_case(self, breaches: Breaches, duals: Vector | None = None) -> float:
        """What the breaches beyond rounding are worth if only the dearest column, or a far higher price, mends them."""
        price = self._dearest if duals is None else min(self._dearest, 100 * float(np.abs(duals).max(initial=0.0)))
        return price * float(np.maximum(breaches.sizes - breaches.rounding - ON_BOUND, 0.0).sum())

    @cached_property
    def _dearest(self) -> float:
        return float(np.abs(self._problem.cost[~self._problem.integer]).max(initial=0.0))

    def _gap(self, candidate: _Candidate) -> float:
        asked = self._settings.gap_at(candidate.objective, self._problem)
        return max(asked, certificate.rounding_error(self._problem, candidate.point, None))

    def _is_negligible(self, candidate: _Candidate, worth: float) -> bool:
        asked = self._settings.gap_at(candidate.objective, self._problem)
        return worth <= NEGLIGIBLE_SHARE * asked or worth <= NEGLIGIBLE_SHARE * self._gap(candidate)
