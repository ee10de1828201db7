"""A few random blocks, or a few random values of an index, such as three vehicles."""

from collections.abc import Iterator
from functools import partial

from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.heuristics.neighbourhoods.protocol import Neighbourhood, promising_column
from pyomo_decomp.heuristics.neighbourhoods.windows import with_unlabelled
from pyomo_decomp.heuristics.state import State


def neighbourhoods(state: State) -> Iterator[Neighbourhood]:
    labellings = list(state.indices)
    if state.blocks is not None and (state.blocks[state.problem.integer] >= 0).any():
        labellings.append(state.blocks)
    for labels in labellings:
        yield Neighbourhood("blocks", partial(_distances, state, labels))


def _distances(state: State, labels: Indices, point: Vector) -> Vector:
    order = 1.0 + state.rng.permutation(labels.max() + 1)
    order[labels[promising_column(state, point, labels >= 0)]] = 0.0
    return with_unlabelled(state, order[labels.clip(0)], labels)
