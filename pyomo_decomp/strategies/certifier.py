"""The best point and dual bound of a solve, and whether together they prove an optimum."""

import math

from pyomo_decomp.core import certificate
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.search.incumbent import Incumbent

#: A bound this far above a feasible point's objective, relative to its size, is a subsolver's mistake.
CONTRADICTION = 1e-6


class Certifier:
    def __init__(self, problem: Problem, settings: Settings, clock: Clock, row_units: Vector | None = None) -> None:
        """`row_units` are the factors by which the user's rows have been scaled."""
        self._problem, self._settings, self._clock = problem, settings, clock
        self.incumbent = Incumbent(problem, settings, clock, row_units)
        #: The best bound, less any doubt about it; its duals, and the point at which they were judged.
        self.bound = self._claimed = -math.inf
        self.duals: Vector | None = None
        self._near: Vector | None = None

    @property
    def claimed(self) -> float:
        """The best bound, before the doubt about it is taken off."""
        return self._claimed

    def notes(self) -> Notes:
        return {"point": self.incumbent.point, "duals": self.duals, "near": self._near, "bound": self.bound}

    def absorb(self, iterate: Iterate) -> None:
        problem = self._problem
        with self._clock.charge("checking"):
            if iterate.duals is not None and iterate.near is not None:
                bound, doubt = certificate.dual_bound_and_doubt(
                    problem, iterate.duals, iterate.near, self.incumbent.point
                )
                self.bound = max(self.bound, bound - doubt)
                if (bound := max(bound, iterate.proven_bound)) > self._claimed:
                    self.duals, self._claimed = certificate.signed_duals(problem, iterate.duals), bound
                    self._near = iterate.near
            if iterate.prices is not None and iterate.proven_bound >= self._claimed:
                self.duals = iterate.prices
            self.bound, self._claimed = max(self.bound, iterate.proven_bound), max(self._claimed, iterate.proven_bound)
            if iterate.point is not None:
                self.incumbent.offer(iterate.point, iterate.owners)
            self.incumbent.review(self._claimed, None if problem.integer.any() else self.duals)

    def is_proven(self) -> bool:
        problem, point, objective = self._problem, self.incumbent.point, self.incumbent.objective
        if point is None or self._claimed == -math.inf:
            return False
        asked = self._settings.gap_at(objective, problem)
        allowed = max(asked, certificate.rounding_error(problem, point, self.duals))
        if objective - self._claimed <= allowed and self.duals is not None and problem.is_lp:
            # The duals were judged near another point, and it is with this one that the user gets them.
            self._claimed = min(self._claimed, certificate.dual_bound(problem, self.duals, point))
            self.bound = min(self.bound, self._claimed)
        if self._claimed - objective > max(allowed, CONTRADICTION * (1 + abs(objective))):
            self.forget_bound()
            raise SubsolverError("a feasible point lay below its bound")
        if objective - self._claimed > allowed:
            return False
        if objective - self.bound > asked:
            # Where only rounding keeps them apart, the objective has its error too, and is no bound itself.
            self.bound = self._claimed if objective - self._claimed <= asked else objective - 0.99 * asked
        return True

    def forget_bound(self) -> None:
        self.bound, self._claimed, self.duals = -math.inf, -math.inf, None
