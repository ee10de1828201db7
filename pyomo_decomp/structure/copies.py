"""Columns that rows force to be equal, as non-anticipativity rows do: copies of one variable."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from pyomo_decomp.core.certificate import ROUNDING
from pyomo_decomp.core.partition import common_label
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, entry_rows


@dataclass(frozen=True, eq=False)
class Copies:
    #: The number of the variable that each column is a copy of. Most columns are alone in their group.
    group: Indices
    #: The rows that say no more than that the columns of one group are equal, and that group for each.
    ties: Indices
    tie_group: Indices
    #: Independent ties that imply the others: for each group, one fewer than it has columns.
    basis: Indices


def find_copies(problem: Problem, among: Mask | bool = True) -> Copies:
    """Those tied by the chosen rows: each equal to another, or each equal to a mean of the others."""
    rows = np.flatnonzero(among & (problem.row_lower == 0) & (problem.row_upper == 0))
    matrix = problem.matrix[rows]
    is_balanced = np.abs(matrix.sum(axis=1)) < ROUNDING * abs(matrix).sum(axis=1)
    rows, matrix = rows[is_balanced], matrix[is_balanced]
    if not len(rows):
        return Copies(np.arange(problem.column_count), rows, rows, rows)
    by_means, means = _equal_by_means(matrix)

    pairs = np.flatnonzero(np.diff(matrix.indptr) == 2)
    ends = np.sort(by_means[matrix[pairs].indices].reshape(-1, 2), axis=1)
    ends, first = np.unique(ends, axis=0, return_index=True)
    # An edge's weight names its row.
    forest = minimum_spanning_tree(_graph(ends[:, 0], ends[:, 1], pairs[first].astype(float) + 1, problem.column_count))
    joined = connected_components(forest, directed=False)[1][by_means]
    group = np.unique(joined, return_inverse=True)[1]

    row_group = common_label(entry_rows(matrix), group[matrix.indices], len(rows))
    basis = np.append(means, forest.data.astype(int) - 1)
    return Copies(group, rows[row_group >= 0], row_group[row_group >= 0], rows[basis])


def _equal_by_means(matrix: sparse.csr_array) -> tuple[Indices, Indices]:
    """A label that equal columns share, and independent rows that prove it. Each row's entries add up to zero.

    An entry alone in its sign makes its column a mean of the others. Where columns are means of each other and of
    nothing else, none can be the largest unless all are equal.
    """
    rows, width = entry_rows(matrix), matrix.shape[1]
    side = 2 * rows + (matrix.data > 0)
    is_lone = (np.bincount(side)[side] == 1) & (np.diff(matrix.indptr)[rows] > 2)
    heads, first = np.unique(matrix.indices[is_lone], return_index=True)
    means = rows[is_lone][first]
    terms = matrix[means]
    tails = heads[entry_rows(terms)]
    label = connected_components(_graph(tails, terms.indices, np.ones(terms.nnz), width), connection="strong")[1]
    is_closed = np.zeros(width, dtype=bool)
    is_closed[label[heads]] = True
    is_closed[label[tails[label[tails] != label[terms.indices]]]] = False

    _, leader = np.unique(label, return_index=True)
    equal_to = np.where(is_closed[label], leader[label], np.arange(width))
    return equal_to, means[equal_to[heads] != heads]


def _graph(tails: Indices, heads: Indices, weights: Vector, size: int) -> sparse.csr_array:
    return sparse.csr_array((weights, (tails.astype(np.int32), heads.astype(np.int32))), shape=(size, size))
