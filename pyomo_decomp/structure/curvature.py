"""What quadratic and nonlinear terms do to a split that was found from the rows."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.partition import BORDER, LINKED, Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.pattern import Pattern
from pyomo_decomp.structure.scoring import Scorer

#: Cross terms join blocks unless one block would then hold more than this share of the variables.
LARGEST_SHARE = 0.75


def heed_curvature(problem: Problem, layout: Layout) -> Layout:
    """Join the blocks that cross terms tie together. If that leaves no split, the objective is the coupling."""
    pattern = Pattern(problem.skeleton.matrix)
    scorer = Scorer(problem.skeleton, pattern)

    def as_layout(partition: Partition, source: str) -> Layout:
        return Layout(partition, scorer.score(partition), source)

    if layout.score.is_split:
        joined = _joined(problem, pattern, layout.partition)
        if joined is None:
            return layout
        if joined.block_count >= layout.partition.block_count or _is_even(joined):
            return as_layout(joined, layout.source)
        return layout
    # With every row as coupling, each term of a separable model is a block, as a flow is in a network of utilities.
    rowless = Partition(np.full(problem.row_count, BORDER), np.full(problem.column_count, BORDER), 0)
    by_terms = _joined(problem, pattern, rowless)
    if by_terms is not None and by_terms.block_count > 1:
        return as_layout(by_terms, "the terms of the model")
    return layout


def is_coupled_by_objective(problem: Problem, partition: Partition) -> bool:
    left, right = partition.column_block[problem.ties]
    return bool((left != right).any())


def _joined(problem: Problem, pattern: Pattern, partition: Partition) -> Partition | None:
    """Tied blocks as one, and each curved master variable in a block. `None` if that changes nothing."""
    block, count = partition.column_block, partition.block_count
    is_loose = (block == BORDER) & problem.curved_columns
    node = np.where(is_loose, count + np.cumsum(is_loose) - 1, block)
    ends = node[problem.ties]
    ends = ends[:, (ends >= 0).all(axis=0) & (ends[0] != ends[1])]
    if not ends.size and not is_loose.any():
        return None
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count + int(is_loose.sum()),) * 2)
    label = np.append(connected_components(graph, directed=False)[1], [LINKED, BORDER])
    return pattern.numbered(label[partition.row_block], label[node])[0]


def _is_even(partition: Partition) -> bool:
    widths = np.bincount(partition.column_block[partition.column_block >= 0], minlength=1)
    return partition.block_count > 1 and widths.max() <= LARGEST_SHARE * widths.sum()
