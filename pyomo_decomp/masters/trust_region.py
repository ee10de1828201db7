"""The box that keeps the active-set master's prices from swinging (Marsten, Hogan and Blankenship, 1975)."""

from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.masters.coupling import Coupling
from pyomo_decomp.masters.elastic import PriceBox, Proposal


@dataclass(frozen=True, eq=False)
class Trial:
    """What came of putting prices to the blocks."""

    prices: Vector
    bound: float
    #: The bound's slope in each price.
    slope: Vector
    #: Whether the master gained by the blocks' reply.
    learnt: bool


class TrustRegion:
    """A box around the best prices, with a radius for each row that follows how well the master predicts."""

    def __init__(self, coupling: Coupling, centre: Vector, bound: float, reach: float) -> None:
        """`reach` is the first radius, as a share of each price."""
        self._coupling = coupling
        self._centre, self._bound = centre, bound
        self._radius = reach * np.maximum(np.abs(centre), coupling.typical_price)
        self._least_radius = 1e-2 * self._radius
        self._last_push = np.zeros(len(centre))

    def box(self) -> PriceBox:
        project = self._coupling.project
        return PriceBox(project(self._centre - self._radius), project(self._centre + self._radius))

    def update(self, proposal: Proposal, trial: Trial) -> bool:
        """Take in a round's outcome. Return whether a master that learnt nothing is worth asking again."""
        push = np.sign(trial.prices - self._centre) * proposal.pressed
        radius = self._growth(proposal, trial, push) * self._radius
        # A radius far beyond every price holds nothing back, and only harms the master's accuracy.
        typical = self._coupling.typical_price
        ample = 1e3 * typical * np.max(np.abs(trial.prices) / typical, initial=1.0)
        self._radius = np.clip(radius, self._least_radius, np.maximum(ample, self._radius))
        self._last_push = push
        if trial.bound == self._bound == -np.inf and trial.learnt:
            # A degenerate price rests anywhere, often at the box's edge. If the centre followed it, the box would lose
            # the prices at which the master is bounded, and would have to be widened in every round.
            self._centre = np.where(proposal.pressed, trial.prices, self._centre)
        elif trial.bound >= self._bound or not trial.learnt:
            self._centre, self._bound = trial.prices, trial.bound
        return bool(proposal.pressed.any())

    def retreat(self, failed: Vector) -> None:
        """Shrink the box so that it leaves out the prices at which a block could not be solved."""
        distance = np.max(np.abs(failed - self._centre) / self._least_radius, initial=0.0)
        self._radius = np.minimum(self._radius, 0.01 * distance * self._least_radius)

    def widen(self) -> None:
        """Widen a box that holds no price at which the master is bounded."""
        self._radius = 10 * self._radius

    def _growth(self, proposal: Proposal, trial: Trial, push: Vector) -> Vector:
        pressed, keeps_on = proposal.pressed, push * self._last_push > 0
        if trial.learnt and -np.inf in (trial.bound, self._bound):
            return np.where(keeps_on, 2.0, 1.0)
        if not trial.learnt or trial.bound - self._bound >= 0.75 * (proposal.value - self._bound):
            # Prices often have to move in groups, so the rows that are not pressed get room too.
            return np.where(pressed, 8.0, 1.5 if proposal.is_crowded else 3.0)
        fell_short = trial.slope * push > 0
        if trial.bound >= self._bound:
            overshot = 0.7 if proposal.is_crowded else 1.0
            return np.select([fell_short & keeps_on, fell_short, pressed], [3.0, 2.0, overshot], 1.0)
        if not proposal.is_crowded:
            return np.where(fell_short & keeps_on, 2.0, 1.0)
        return np.select([fell_short, pressed], [1.5, 0.5], 0.7)
