"""Ways to keep the cut master's first stage from swinging."""

from collections.abc import Callable

import numpy as np

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.masters.cut_master import CutMaster
from pyomo_decomp.masters.cuts import Allocation

#: How far from the stability centre toward the master's solution the subproblems are solved.
OUTWARD_STEP = 0.8
#: The level is this share of the way from the master's value to the stability centre's.
LEVEL = 0.5
#: A box of so many times the variables' scale suggests that the problem is unbounded; one of the second, nothing good.
SUSPICIOUS_RADIUS, HOPELESS_RADIUS = 1e3, 1e12


class Regularizer:
    """A trust region: a box around the stability centre (Linderoth and Wright, 2003).

    It also stands in for any bound on the subproblems' costs.
    """

    #: The share of the way from the stability centre to the `aim` at which to separate.
    step = 1.0

    def __init__(self, scale: Vector, radius: float) -> None:
        """`scale` is infinite for the variables that are not to be held."""
        self._scale, self._radius = scale, radius

    @property
    def suggests_ray(self) -> bool:
        return self._radius > SUSPICIOUS_RADIUS

    def box(self, centre: Vector) -> tuple[Vector, Vector]:
        """Where the master's next solution must lie."""
        return np.subtract(centre, self._radius * self._scale), np.add(centre, self._radius * self._scale)

    def widen(self, factor: float) -> bool:
        """The box holds no feasible point, or no better one. Return whether a wider one is worth trying."""
        self._radius *= factor
        return self._radius <= HOPELESS_RADIUS

    def aim(self, master: CutMaster, solution: Allocation, centre: Vector, objective: float) -> Allocation:
        """The first stage to head for from a feasible centre with that objective, given the master's solution."""
        return solution

    def update(self, agreement: float | None, is_pressed: bool, has_cut_off: bool) -> None:
        """`agreement` is the gain over the gain that the master predicted, if both points were feasible."""
        if agreement is not None:
            self._radius *= 2.0 if is_pressed and agreement > 0.5 else 0.7 if agreement < -0.5 else 1.0


class InOut(Regularizer):
    """Separation between the stability centre and the master's solution (Ben-Ameur and Neto, 2007)."""

    step = OUTWARD_STEP

    def update(self, agreement: float | None, is_pressed: bool, has_cut_off: bool) -> None:
        super().update(agreement, is_pressed, has_cut_off)
        self.step = OUTWARD_STEP if has_cut_off else 1.0


class LevelSet(Regularizer):
    """Separation at an interior point of a level set of the cuts (Pecci and Jenkins, 2025). The box only grows."""

    def aim(self, master: CutMaster, solution: Allocation, centre: Vector, objective: float) -> Allocation:
        level = solution.objective + LEVEL * (objective - solution.objective)
        return master.interior_point(*self.box(centre), level) or solution

    def update(self, agreement: float | None, is_pressed: bool, has_cut_off: bool) -> None:
        super().update(None if agreement is None or agreement < 0 else 1.0, is_pressed, has_cut_off)


#: From the variables' scales and the first radius.
REGULARIZATIONS: dict[str, Callable[[Vector, float], Regularizer]] = {
    "in_out": InOut,
    "box": Regularizer,
    "level": LevelSet,
}
