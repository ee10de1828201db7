"""Where the incumbent and the LP relaxation disagree (RINS; Danna, Rothberg and Le Pape, 2005), and then the integers
whose reduced costs are least, as in a kernel search."""

from collections.abc import Iterator

import numpy as np

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.heuristics.neighbourhoods.protocol import Neighbourhood
from pyomo_decomp.heuristics.state import State


def neighbourhoods(state: State) -> Iterator[Neighbourhood]:
    if (relaxation := state.relaxation) is None:
        return

    def distances(point: Vector) -> Vector:
        noise, difference = state.rng.random(len(point)), np.minimum(np.abs(point - relaxation), 1.0)
        agreeing = 1 + (np.abs(state.reduced_costs) + 1e-9) * (0.5 + noise)
        return np.where(difference > state.parameters.integrality, noise * (1.001 - difference) / 2, agreeing)

    yield Neighbourhood("rins", distances, is_local=False)
