"""Regions of the constraint graph, which need no names or indices."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.heuristics.neighbourhoods.protocol import Neighbourhood, promising_column
from pyomo_decomp.heuristics.state import State


def neighbourhoods(state: State) -> Iterator[Neighbourhood]:
    problem, matrix = state.problem, state.problem.matrix
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    graph = sparse.block_array([[None, pattern.T], [pattern, None]], format="csr")
    # A long row, or a column in many rows, says little about what belongs together.
    tolls = np.log2(2.0 + np.diff(graph.indptr))

    def region(point: Vector) -> Vector:
        graph.data = (tolls * state.rng.exponential(size=len(tolls)))[graph.indices] + 1e-3
        reached = dijkstra(graph, indices=promising_column(state, point, problem.integer))[: problem.column_count]
        return np.where(np.isfinite(reached), reached, tolls.sum() * (1 + state.rng.random(len(reached))))

    def ruin_and_recreate(point: Vector) -> Vector:
        """Only integers that are in use stay fixed. In an assignment they rule out most of the unused ones."""
        return np.where(problem.integer & (point > problem.lower), region(point), -1.0)

    yield Neighbourhood("region", region)
    yield Neighbourhood("ruin", ruin_and_recreate, is_local=False)
