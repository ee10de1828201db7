"""The one loop around every method: it has each iterate checked, records the history, and decides when to stop."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.strategies.certifier import Certifier


@dataclass(frozen=True)
class Record:
    """The best objective and bound after one iteration, in the model's own sense; `None` while unknown."""

    iteration: int
    phase: str
    objective: float | None
    bound: float | None
    seconds: float
    #: An interior point method's own measure of the gap, while it has no feasible point to show.
    estimated_gap: float | None = None

    @property
    def gap(self) -> float | None:
        """The distance between them, over the objective's size."""
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(abs(self.objective), 1e-10)


class Driver:
    """Runs methods on one problem. A method that takes over from another inherits its point, bound and history."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        clock: Clock,
        watch: Callable[[Record], None],
        certifier: Certifier | None = None,
    ) -> None:
        self.history: list[Record] = []
        #: The last iterate that had duals, whether or not they proved anything.
        self.latest: Iterate | None = None
        self._problem = problem
        self._settings = settings
        self.clock = clock
        self._watch = watch
        self.certifier = certifier or Certifier(problem, settings, clock)

    def run(self, iterates: Iterates) -> Solution:
        """Follow a method to its end. The status is `UNKNOWN` if it stalls or fails."""
        try:
            with closing(iterates):
                self._check_limits()
                for iterate in iterates:
                    self.latest = self.latest if iterate.duals is None else iterate
                    self.certifier.absorb(iterate)
                    is_proven = self.certifier.is_proven()
                    stop_requested = self._record(iterate)
                    if is_proven:
                        return self._solution(Status.OPTIMAL if self._settings.is_convex else Status.LOCALLY_OPTIMAL)
                    if stop_requested:
                        return self._solution(Status.INTERRUPTED)
                    self._check_limits()
        except Halt as halt:
            if halt.status is Status.INFEASIBLE and self.certifier.incumbent.disproves_infeasibility():
                return self._solution(Status.UNKNOWN, "it called the model infeasible, though it has a feasible point")
            if halt.status is Status.INFEASIBLE and not self._settings.has_convex_rows:
                return self._solution(Status.UNKNOWN, "it found no feasible point, which a local search may miss")
            if halt.status is Status.INFEASIBLE:
                return Solution(halt.status, conflict=halt.conflict, detail=halt.detail)
            if halt.status is Status.UNBOUNDED and self.point is None:
                return self._solution(Status.UNKNOWN, "it found a ray, but no point that passed the check")
            if halt.status is Status.UNBOUNDED:
                self.certifier.forget_bound()
            if halt.status is Status.LOCALLY_OPTIMAL:
                self.certifier.duals = halt.duals
            return self._solution(halt.status, halt.detail)
        except (SubsolverError, np.linalg.LinAlgError) as error:
            return self._solution(Status.UNKNOWN, str(error).rstrip("."))
        return self._solution(Status.UNKNOWN, "it stalled before it could prove an optimum")

    def conclude(self, last: Iterate) -> Solution:
        """Once time is up, record what the certifier has absorbed since the history's last record, and end."""
        with suppress(SubsolverError):
            is_proven = self.certifier.is_proven()
            self._record(last)
            if is_proven and self._settings.is_convex:
                return self._solution(Status.OPTIMAL)
        return self._solution(self.clock.verdict)

    @property
    def point(self) -> Vector | None:
        return self.certifier.incumbent.point

    def _check_limits(self) -> None:
        self.clock.check()
        limit = self._settings.iteration_limit
        if limit is not None and len(self.history) >= limit:
            raise Halt(Status.ITERATION_LIMIT)

    def _record(self, iterate: Iterate) -> bool:
        unit = self._problem.objective_unit
        best = Solution(Status.UNKNOWN, None, None, *self._figures()).in_units_of(unit)
        figures = best.objective, best.bound, self.clock.elapsed, iterate.estimated_gap
        record = Record(len(self.history) + 1, iterate.phase, *figures)
        self.history.append(record)
        self._watch(record)
        # Only a true truth value stops the solve, not whatever a callback's last call happens to return.
        reply = None if self._settings.callback is None else self._settings.callback(record)
        return reply is True or reply is np.True_

    def _figures(self) -> tuple[float | None, float | None]:
        # Within the tolerances, a point can undercut a valid bound by a hair.
        objective = self.certifier.incumbent.objective
        bound = min(self.certifier.bound, objective) if self._settings.is_convex else -math.inf
        return None if self.point is None else objective, None if bound == -math.inf else bound

    def _solution(self, status: Status, detail: str = "") -> Solution:
        if status is Status.TIME_LIMIT or (status is Status.UNKNOWN and not self.clock.remaining):
            status = self.clock.verdict
        return Solution(
            status,
            self.point,
            self.certifier.duals,
            *self._figures(),
            detail=detail,
            owners=self.certifier.incumbent.owners,
        )
