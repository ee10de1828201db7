"""Ways to keep the column master's prices from swinging. The stability centre is where the best bound was found."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.masters.column_master import ColumnMaster, MasterSolution
from pyomo_decomp.masters.elastic import PriceBox
from pyomo_decomp.masters.proximal_step import proximal_step, stretched

FIRST_SMOOTHING, MOST_SMOOTHING = 0.5, 0.95
#: The first radius of a box, as a share of a typical price.
FIRST_RADIUS = 0.1

#: Prices, and the bound that the master predicts.
Trial = tuple[Vector, float]


class Stabilizer:
    """By itself it leaves the master's prices as they are."""

    #: Whether columns that do not improve the master's solution join it too.
    takes_all_columns = False

    def confine(self, master: ColumnMaster, centre: Vector) -> bool:
        """Before a solve of the master. Return whether this stabiliser is still of use."""
        return True

    def trial(self, master: ColumnMaster, solution: MasterSolution, centre: Vector, misses: int) -> Trial:
        """What to try, after so many trials that gave the master no column."""
        return solution.prices, solution.value

    def update(self, agreement: float, rises: Callable[[], bool]) -> None:
        """A trial gained that share of what the master predicted. `rises`: the bound does, toward the master's."""

    def widen(self) -> bool:
        """The master's prices cannot improve while it holds them back. Return whether it gives them more room."""
        return False


class Smoothing(Stabilizer):
    """A blend of the master's prices and the centre (Wentges, 1997), weighted as by Pessoa et al. (2018)."""

    def __init__(self) -> None:
        self._weight = FIRST_SMOOTHING

    def trial(self, master: ColumnMaster, solution: MasterSolution, centre: Vector, misses: int) -> Trial:
        prices, weight = solution.prices, 1 - (1 + misses) * (1 - self._weight)
        return prices - weight * (prices - centre) if weight > 0 else prices, solution.value

    def update(self, agreement: float, rises: Callable[[], bool]) -> None:
        self._weight = max(0.0, self._weight - 0.1) if rises() else min(MOST_SMOOTHING, 0.9 * self._weight + 0.1)


class Boxstep(Stabilizer):
    """A box around the centre (Marsten, Hogan and Blankenship, 1975), for as long as the penalties are no tighter."""

    def __init__(self, radius: float = FIRST_RADIUS) -> None:
        self._radius = radius

    def confine(self, master: ColumnMaster, centre: Vector) -> bool:
        coupling = master.coupling
        centre, reach = centre[: len(coupling)], self._radius * coupling.typical_price
        low = np.minimum(centre - reach, coupling.highest_price)
        master.confine_prices(PriceBox(low, np.maximum(centre + reach, coupling.lowest_price)))
        return bool((reach < master.penalties[: len(coupling)]).any())

    def update(self, agreement: float, rises: Callable[[], bool]) -> None:
        self._radius *= 2.0 if agreement > 0.5 else 0.7 if -math.inf < agreement < -0.5 else 1.0

    def widen(self) -> bool:
        self._radius *= 8
        return True


class Proximal(Stabilizer):
    """A proximal bundle method whose bundle is the master's columns. In a tree they and its stride serve every node."""

    takes_all_columns = True

    def __init__(self, radius: float = FIRST_RADIUS) -> None:
        self._stretch = radius

    def trial(self, master: ColumnMaster, solution: MasterSolution, centre: Vector, misses: int) -> Trial:
        if not misses and len(centre) and (restricted := master.as_problem()) is not None:
            stride = self._stretch * master.coupling.typical_price * master.coupling.unit_price
            with suppress(SubsolverError), master.backend.clock.charge("master"):
                step = proximal_step(restricted, centre, stride, master.backend)
                return master.coupling.project(step.prices), step.predicted
        return solution.prices, solution.value

    def update(self, agreement: float, rises: Callable[[], bool]) -> None:
        self._stretch = stretched(self._stretch, agreement)


#: From the expected relative error of the first prices to the stabilisers, each of which takes over from the last.
STABILIZATIONS: dict[str, Callable[[float], list[Stabilizer]]] = {
    "smoothing": lambda _: [Smoothing()],
    "box": lambda error: [Boxstep(error), Smoothing()],
    "proximal": lambda error: [Proximal(error)],
    "none": lambda _: [Stabilizer()],
}
