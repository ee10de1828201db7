"""Partition a graph by repeated spectral bisection (Shi and Malik, 2000). It needs nothing but SciPy."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Indices, Mask, Vector, entry_rows, inner

#: Each side of a cut keeps at least this share of the edges' ends.
LEAST_SHARE = 0.1
#: A part with fewer nodes is not cut again.
LEAST_NODES = 4
#: The eigenvector only has to order the nodes, so a rough one will do.
TOLERANCE, MOST_RESTARTS = 1e-4, 200
REFINEMENT_ROUNDS = 4


def nested_parts(graph: sparse.csr_array, part_counts: list[int], clock: Clock) -> Iterator[Indices]:
    """Yield the part of each node, for each number of parts. Each step bisects the part with the most edges."""
    part, degrees = np.zeros(graph.shape[0], dtype=np.int32), np.diff(graph.indptr)
    for count in range(2, max(part_counts, default=1) + 1):
        clock.check()
        nodes = np.flatnonzero(part == np.bincount(part, degrees).argmax())
        if len(nodes) < LEAST_NODES or (side := _bisection(graph[nodes][:, nodes])) is None:
            return
        part[nodes[side]] = count - 1
        if count in part_counts:
            part = _refined(graph, part, count)
            yield part.copy()


def _bisection(graph: sparse.csr_array) -> Mask | None:
    """Return one side of the least normalised cut among those that keep the nodes in spectral order."""
    degrees, size = np.diff(graph.indptr), graph.shape[0]
    if not graph.nnz or (position := _positions(graph, degrees)) is None:
        return None
    order = np.argsort(position, kind="stable")
    rank = np.argsort(order)
    tails, heads = rank[entry_rows(graph)], rank[graph.indices]
    crossing = np.cumsum(np.bincount(tails, np.sign(heads - tails), size))
    share = np.cumsum(degrees[order]) / graph.nnz
    allowed = np.flatnonzero(np.minimum(share, 1 - share) >= LEAST_SHARE)
    if not len(allowed):
        return None
    return rank > allowed[(crossing[allowed] / (share[allowed] * (1 - share[allowed]))).argmin()]


def _positions(graph: sparse.csr_array, degrees: Indices) -> Vector | None:
    """Return the Fiedler vector of the largest component, with the other components lined up after it."""
    component = connected_components(graph, directed=False)[1]
    volumes = np.bincount(component, degrees)
    position, nodes = component + 2.0, np.flatnonzero(component == volumes.argmax())
    if volumes.max() <= (1 - LEAST_SHARE) * graph.nnz or len(nodes) < LEAST_NODES:
        return position
    own, roots = graph[nodes][:, nodes], np.sqrt(degrees[nodes])
    trivial = roots / np.sqrt(inner(roots, roots))

    def lazy_walk(vector: Vector) -> Vector:
        return vector + own @ (vector / roots) / roots - 2 * inner(trivial, vector) * trivial

    operator = LinearOperator(own.shape, lambda vector: lazy_walk(vector.ravel()), dtype=float)
    start = np.random.default_rng(0).standard_normal(len(nodes))
    try:
        vector = eigsh(operator, 1, which="LA", v0=start, tol=TOLERANCE, maxiter=MOST_RESTARTS)[1][:, 0]
    except ArpackError:
        return None
    position[nodes] = vector / roots
    return position


def _refined(graph: sparse.csr_array, part: Indices, count: int) -> Indices:
    """Move nodes to the part that holds most of their neighbours. Half move at a time, so that pairs do not swap."""
    random, size = np.random.default_rng(0), len(part)
    for _ in range(REFINEMENT_ROUNDS):
        own = sparse.csr_array((np.ones(size), part, np.arange(size + 1)), shape=(size, count))
        votes = (graph @ own + 0.5 * own).tocsr()
        best = np.lexsort((-votes.data, entry_rows(votes)))[votes.indptr[:-1]]
        part = np.where(random.random(size) < 0.5, votes.indices[best], part).astype(np.int32)
    return part
