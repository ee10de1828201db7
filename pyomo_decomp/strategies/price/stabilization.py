"""Ways to keep a master's prices from swinging."""

from typing import Protocol

import numpy as np

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.strategies.price.coupling import Coupling
from pyomo_decomp.strategies.price.master import PriceBox, Proposal


class Stabilizer(Protocol):
    def box(self) -> PriceBox:
        """Where the master's next prices must lie."""
        ...

    def query(self, proposal: Proposal) -> Vector:
        """The prices to put to the blocks."""
        ...

    def update(self, proposal: Proposal, prices: Vector, bound: float, learnt: bool) -> bool:
        """Take in the bound that `prices` gave. Return whether a master that learnt nothing is worth asking again."""
        ...

    def widen(self) -> None:
        """The box holds no price at which the master is bounded."""
        ...


class TrustRegion:
    """A box around the best prices, with a radius for each row that follows how well the master predicts."""

    def __init__(self, coupling: Coupling, centre: Vector, bound: float, radius: Vector) -> None:
        self._coupling = coupling
        self._centre, self._bound, self._radius = centre, bound, radius
        self._least_radius = 1e-3 * radius

    def box(self) -> PriceBox:
        project = self._coupling.project
        return PriceBox(project(self._centre - self._radius), project(self._centre + self._radius))

    def query(self, proposal: Proposal) -> Vector:
        return proposal.prices

    def update(self, proposal: Proposal, prices: Vector, bound: float, learnt: bool) -> bool:
        pressed = proposal.pressed
        if not learnt:
            self._radius = np.where(pressed, 10 * self._radius, self._radius)
        elif self._bound == -np.inf:
            self._radius = np.where(pressed, 2 * self._radius, self._radius)
        elif bound > -np.inf:
            gain, promised = bound - self._bound, proposal.value - self._bound
            if gain >= 0.3 * promised:
                self._radius = np.where(pressed, (4 if gain >= 0.9 * promised else 2) * self._radius, self._radius)
            elif gain < 0:
                self._radius = np.maximum(0.7 * self._radius, self._least_radius)
        if bound >= self._bound or not learnt:
            self._centre, self._bound = prices, bound
        return bool(pressed.any())

    def widen(self) -> None:
        self._radius = 10 * self._radius


class Smoothing:
    """Price at a blend of the master's prices and the best ones so far (Wentges). A `weight` of 0 is no blend.

    Its box is only the penalty that keeps the master feasible. It widens whenever it is all that holds a price.
    """

    def __init__(self, coupling: Coupling, centre: Vector, bound: float, weight: float) -> None:
        self._coupling = coupling
        self._centre, self._bound, self._weight = centre, bound, weight
        self._penalty = 10 * np.maximum(np.abs(centre), coupling.typical_price)
        self._misses = 0

    def box(self) -> PriceBox:
        return PriceBox(self._coupling.project(-self._penalty), self._coupling.project(self._penalty))

    def query(self, proposal: Proposal) -> Vector:
        return proposal.prices + self._blend() * (self._centre - proposal.prices)

    def update(self, proposal: Proposal, prices: Vector, bound: float, learnt: bool) -> bool:
        was_blended = self._blend() > 0
        if bound > self._bound:
            self._centre, self._bound = prices, bound
        self._misses = 0 if learnt else self._misses + 1
        settled = not (learnt or was_blended) or proposal.value - self._bound <= 1e-3 * abs(proposal.value)
        if settled:
            self._penalty = np.where(proposal.pressed, 10 * self._penalty, self._penalty)
        return was_blended or bool(proposal.pressed.any())

    def widen(self) -> None:
        self._penalty = 10 * self._penalty

    def _blend(self) -> float:
        """Each round that finds nothing new moves closer to the master's own prices, which must find something."""
        if self._bound == -np.inf:
            return 0.0
        return max(0.0, 1 - (1 + self._misses) * (1 - self._weight))
