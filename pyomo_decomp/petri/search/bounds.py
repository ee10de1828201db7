"""Bounds on the places at all reachable markings, each proven when a search first needs it."""

import math
from collections.abc import Generator
from contextlib import suppress
from functools import cached_property

import numpy as np

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.petri.bounds import Bounder
from pyomo_decomp.petri.firing import rules_of, side_of
from pyomo_decomp.petri.net import PetriNet, row_of


def lp_effort(net: PetriNet) -> float:
    """Return the effort of one warm LP over the incidence matrix, with its exact check."""
    return 1e-3 + 1e-6 * net.incidence.nnz


class PlaceBounds:
    def __init__(self, net: PetriNet, clock: Clock) -> None:
        self.net, self._clock = net, clock
        self._solved: set[int] = set()

    @cached_property
    def floors(self) -> list[int | float]:
        """For each side, a number that the tokens times the side's sign never fall below, or minus infinity.

        These come from the firing rule: a firing that lowers that product leaves at least its limit less its change.
        """
        rules = rules_of(self.net)
        floors: list[int | float] = [sign * tokens for tokens in rules.start for sign in (1, -1)]
        for transition, changes in enumerate(rules.changes):
            for place, change in changes:
                side = side_of(place, -change)
                floors[side] = min(floors[side], rules.watchers[side].get(transition, -math.inf) - abs(change))
        return floors

    @cached_property
    def _most(self) -> list[int | float]:
        return [-floor for floor in self.floors[1::2]]

    @cached_property
    def _bounder(self) -> Bounder:
        return Bounder(self.net, self._clock)

    def most(self, place: int, enough: float = 1) -> Generator[float, None, int | float]:
        """Return a bound on the place, or `math.inf`. A known bound of at most `enough` is not improved."""
        if self._most[place] > enough and place not in self._solved:
            self._solved.add(place)
            with suppress(SubsolverError):
                self._solve(place)
            yield lp_effort(self.net)
        return self._most[place]

    def _solve(self, place: int) -> None:
        """Solve the LP for one place, and apply its proof to every place in it."""
        net = self.net
        proof = self._bounder.bound(np.bincount([place], minlength=len(net.places)), None)[1]
        if proof is None:
            return
        weights = {row_of(net, name): weight for name, weight in proof.weights.items()}
        total = sum(weight * int(net.marking[row]) for row, weight in weights.items())
        for name, weight in proof.room.items():
            total += weight * (net.capacities[name] - int(net.marking[row_of(net, name)]))
        for row, weight in weights.items():
            self._most[row] = min(self._most[row], total // weight)
