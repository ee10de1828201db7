"""Subset-row cuts (Jepsen, Petersen, Spoorendonk and Pisinger, 2008) for a master that is a partitioning or a packing.

Of three rows that each have room for one column, at most one column can be in two.
"""

import numpy as np

from pyomo_decomp.core.problem import Indices, Vector


def violated_triples(holds: Vector, weights: Vector, least_violation: float, most: int, most_a_row: int) -> Indices:
    """`holds` has a line for each column in use, with a 1 in each such row. The most violated come first."""
    shares, found = holds * weights[:, None], [np.empty((0, 4))]
    pairs = np.einsum("ri,rj->ij", holds, shares)
    for first in np.flatnonzero(holds.sum(axis=0) > 1).tolist():
        own, near = holds[:, first] > 0, first + 1 + np.flatnonzero(pairs[first, first + 1 :])
        together = np.einsum("ri,rj->ij", holds[own][:, near], shares[own][:, near])
        excess = pairs[first, near, None] + pairs[first, near] + pairs[near][:, near] - 2 * together - 1
        second, third = np.nonzero(np.triu(excess > least_violation, 1))
        found.append(np.column_stack([excess[second, third], 0 * second + first, near[second], near[third]]))
    table, uses, chosen = np.vstack(found), np.zeros(holds.shape[1]), list[Indices]()
    triples = table[np.argsort(-table[:, 0].round(4), kind="stable"), 1:].astype(int)
    while len(triples) and len(chosen) < most:
        chosen.append(triples[0])
        uses[triples[0]] += 1
        triples = triples[1:][uses[triples[1:]].max(axis=1) < most_a_row]
    return np.array(chosen, dtype=int).reshape(-1, 3)
