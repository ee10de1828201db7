"""Which block owns which binding row.

Near the optimum some blocks can move along a few edges at no cost. With a column for each such edge, holding what
it does to the binding rows, the optimum solves a square system. Giving a block as many rows as it has edges splits
that system into diagonal blocks, and Lemma 1 of the thesis says that some split makes them all non-singular.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from pyomo_decomp.core.problem import Indices

Matrix = NDArray[np.float64]
NO_OWNER = -1
#: Relative to the largest, a singular value or a pivot below this counts as zero.
SINGULAR = 1e-7


def allocate(edges: Matrix, edge_block: Indices) -> Indices:
    """For each row of `edges` the block that owns it. Longer edges are preferred where there are too many."""
    owners = np.full(len(edges), NO_OWNER)
    edges = edges / np.maximum(np.abs(edges).max(axis=1, initial=0.0), 1e-300)[:, None]
    columns = _independent(edges)
    rows = _independent(edges[:, columns].T)
    if 0 < len(columns) == len(rows):
        square, block = edges[np.ix_(rows, columns)], edge_block[columns]
        inverse = np.linalg.inv(square)
        matched = _by_matching(square, inverse, block)
        owners[rows] = matched if _is_regular(square, block, matched) else _by_expansion(square, inverse, block)
    return owners


def _independent(matrix: Matrix) -> Indices:
    """As many independent columns as there are, the longer ones first."""
    if not matrix.size:
        return np.empty(0, dtype=int)
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    return np.sort(order[: np.count_nonzero(pivots > SINGULAR * pivots[0])])


def _by_matching(square: Matrix, inverse: Matrix, block: Indices) -> Indices:
    """Favour diagonal dominance: a block's relative gain in a row is the share of a change there that it absorbs."""
    from scipy.optimize import linear_sum_assignment

    gains = (square * inverse.T) @ (block[:, None] == block[None, :])
    _, edge = linear_sum_assignment(np.log(np.abs(gains) + 1e-30), maximize=True)
    return block[edge]


def _is_regular(square: Matrix, block: Indices, owners: Indices) -> bool:
    return all(
        linalg.svdvals(square[np.ix_(owners == each, block == each)])[-1]
        > 10 * SINGULAR * linalg.norm(square[:, block == each])
        for each in np.unique(block)
    )


def _by_expansion(square: Matrix, inverse: Matrix, block: Indices) -> Indices:
    """Laplace's expansion made constructive, for when a matching's nonzero entries still make a singular block.

    A block's edges times its rows of the inverse form a projector. A non-singular principal minor of that picks rows
    which leave both its diagonal block and the rest non-singular, and the trace shows that a pivot always exists.
    """
    owners = np.full(len(square), NO_OWNER)
    for each in np.unique(block):
        own = block == each
        projector = square[:, own] @ inverse[own]
        for _ in range(own.sum()):
            row = np.where(owners == NO_OWNER, np.abs(np.diag(projector)), -1.0).argmax()
            owners[row] = each
            projector = projector - np.outer(projector[:, row], projector[row]) / projector[row, row]
        taken = owners == each
        inverse = inverse - inverse[:, taken] @ np.linalg.solve(inverse[np.ix_(own, taken)], inverse[own])
    return owners
