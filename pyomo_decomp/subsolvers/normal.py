"""The normal equations `A diag(d) A'` of a matrix with blocks and a border of rows, factorised again for each `d`."""

import numpy as np
from scipy import sparse

from pyomo_decomp.core.problem import Vector, entry_rows
from pyomo_decomp.subsolvers.ldl import analyse, factorise, fill_reducing_ranks, substitute


class NormalEquations:
    """The border is eliminated last, so the work is linear in the number of blocks."""

    def __init__(self, matrix: sparse.csr_array, border: int) -> None:
        """The first `border` rows are the border."""
        height, inside = matrix.shape[0], abs(matrix[border:])
        ranks = fill_reducing_ranks((inside @ inside.T).tocsr()) if inside.shape[0] else np.empty(0, dtype=int)
        self._order = np.append(border + np.argsort(ranks), np.arange(border))
        by_column = matrix[self._order].T.tocsr()
        by_column.sort_indices()
        self._squares = by_column.multiply(by_column).T.tocsr()

        # Each entry of a column, with each one above it, makes a term of an entry left of the diagonal.
        column = entry_rows(by_column)
        above = np.arange(by_column.nnz) - by_column.indptr[column]
        low = np.repeat(np.arange(by_column.nnz), above)
        high = low - 1 - (np.arange(len(low)) - np.repeat(np.cumsum(above) - above, above))
        keys = by_column.indices[low].astype(np.int64) * height + by_column.indices[high]
        pairs, pair = np.unique(keys, return_inverse=True)
        terms = by_column.data[low] * by_column.data[high]
        self._terms = sparse.csr_array((terms, (pair, column[low])), shape=(len(pairs), matrix.shape[1]))
        self._factors = analyse(sparse.csr_array((np.ones(len(pairs)), np.divmod(pairs, height)), (height, height)))

    def factorise(self, weights: Vector) -> None:
        self._factors.entries[:] = self._terms @ weights
        diagonal = (self._squares @ weights) * (1 + 1e-14) + 1e-12
        factorise(self._factors, diagonal, np.zeros(len(diagonal)), 0, len(diagonal))

    def solve(self, side: Vector) -> Vector:
        ordered, solution = side[self._order], np.empty(len(side))
        substitute(self._factors, ordered, 0, len(ordered))
        solution[self._order] = ordered
        return solution
