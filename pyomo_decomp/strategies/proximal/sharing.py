"""What the blocks share, and the projection onto the values at which they agree."""

import numpy as np
from scipy import sparse

from pyomo_decomp.core.partition import BORDER, Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, side_sizes
from pyomo_decomp.strategies.resource.quotas import quota_entries


class Sharing:
    """A share is one block's terms in one coupling row, or its copy of a variable.

    Shares agree when those of each row add up to something between its sides, and all copies of a variable are equal.
    """

    def __init__(
        self, problem: Problem, partition: Partition, rows: Indices, copies: Indices, origins: Indices
    ) -> None:
        """`copies` are the columns that must equal the others of the same origin, in order of origin."""
        self.rows = rows
        only_rows = np.zeros(problem.row_count, dtype=int)
        only_rows[rows] = BORDER
        entries, share, row, _ = quota_entries(
            problem, Partition(only_rows, partition.column_block, partition.block_count)
        )
        places = np.append(share, len(row) + np.arange(len(copies))), np.append(problem.matrix.indices[entries], copies)
        values = np.append(problem.matrix.data[entries], np.ones(len(copies)))
        self.matrix = sparse.csr_array((values, places), shape=(len(row) + len(copies), problem.column_count))
        self.is_copy: Mask = np.arange(self.matrix.shape[0]) >= len(row)
        self._row, self._origin = np.searchsorted(rows, row), np.unique(origins, return_inverse=True)[1]
        self._lower, self._upper = problem.row_lower[rows], problem.row_upper[rows]

        #: Weights under which a typical move of a share costs about as much as it could save.
        self.weights: Vector = _typical_curvature(problem, self.matrix) / self.matrix.multiply(self.matrix).sum(axis=1)
        self._give = 1 / self.weights[: len(row)]
        self._row_give = np.maximum(np.bincount(self._row, self._give, len(rows)), 1e-300)
        self._copy_weights = (
            self.weights[len(row) :] / np.bincount(self._origin, self.weights[len(row) :])[self._origin]
        )

    def project(self, shares: Vector) -> Vector:
        """The nearest shares that agree, by the distance that `weights` measure."""
        quotas, copies = shares[: len(self._row)], shares[len(self._row) :]
        totals = np.bincount(self._row, quotas, len(self.rows))
        push = (np.clip(totals, self._lower, self._upper) - totals) / self._row_give
        means = np.bincount(self._origin, self._copy_weights * copies)
        return np.append(quotas + self._give * push[self._row], means[self._origin])

    def coupling_prices(self, prices: Vector) -> Vector:
        """From the shares' prices: those of the rows, then those of the equations that chain each copy to the last."""
        of_rows = np.zeros(len(self.rows))
        of_rows[self._row] = prices[: len(self._row)]
        follows = np.flatnonzero(np.diff(self._origin) == 0)
        return np.append(of_rows, -np.cumsum(prices[len(self._row) :])[follows])


def _typical_curvature(problem: Problem, shares: sparse.csr_array) -> float:
    """The objective's own in the shared columns, plus a typical cost over a typical value."""
    sides = np.append(
        side_sizes(problem.lower, problem.upper)[shares.indices], side_sizes(problem.row_lower, problem.row_upper)
    )
    size = _typical(sides[sides < 1e7]) or 1.0
    slopes = np.abs(problem.gradient(np.clip(1.0, problem.lower, problem.upper)))
    curvature = 0.0 if problem.hessian is None else _typical(problem.hessian.diagonal()[shares.indices])
    return max(curvature, 0.2 * (_typical(slopes) or 1.0) / size)


def _typical(sizes: Vector) -> float:
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 0.0
