"""What a neighbourhood is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.problem import Mask, Vector
from pyomo_decomp.heuristics.state import State


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    name: str
    #: Given the incumbent, this returns a new random distance for each column. The search frees the nearest integers,
    #: and always those whose distance is negative.
    distances: Callable[[Vector], Vector]
    #: Whether the distances of continuous columns mean something too, so that distant ones may be fixed.
    is_local: bool = True


#: It yields the neighbourhoods of its kind that suit the model.
Source = Callable[[State], Iterator[Neighbourhood]]


def promising_column(state: State, point: Vector, candidates: Mask) -> int:
    """Draw an integer column among the candidates, more likely one whose value differs from the relaxation's."""
    weights = (candidates & state.problem.integer).astype(float)
    if state.relaxation is not None and state.rng.random() < 0.7:
        differences = weights * np.minimum(np.abs(point - state.relaxation), 1.0)
        weights = differences if differences.sum() > 0.5 else weights
    return int(state.rng.choice(len(weights), p=weights / weights.sum()))
