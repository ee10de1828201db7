"""Windows of an index, such as a few consecutive hours."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.heuristics.neighbourhoods.protocol import Neighbourhood, promising_column
from pyomo_decomp.heuristics.state import State


def neighbourhoods(state: State) -> Iterator[Neighbourhood]:
    for index in state.indices:
        if index.max() >= 5:
            yield Neighbourhood("window", partial(_distances, state, index))


def _distances(state: State, index: Indices, point: Vector) -> Vector:
    centre = index[promising_column(state, point, index >= 0)] + state.rng.uniform(-0.5, 0.5)
    return with_unlabelled(state, np.abs(index - centre), index)


def with_unlabelled(state: State, distances: Vector, labels: Indices) -> Vector:
    """Free the continuous columns that have no label. Integers without one get the distances of random others."""
    borrowed = state.rng.choice(distances[labels >= 0], len(labels))
    return np.where(labels >= 0, distances, np.where(state.problem.integer, borrowed, -1.0))
