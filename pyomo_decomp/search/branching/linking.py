"""Branching on the first stage in dual decomposition (Carøe and Schultz, 1999)."""

import numpy as np

from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.search.branching.variables import Children, on_best_of, split
from pyomo_decomp.search.context import Search, SolvedNode

#: Continuous linking variables are branched on down to this depth for each of them. Only integers end a search.
SPATIAL_DEPTH = 4
FEW_BLOCKS = 3


def on_linking(search: Search, node: SolvedNode) -> Children:
    """A fractional linking variable; or the one on which the columns differ most, though they agree on average."""
    is_shared, originals, values, restriction = search.is_shared, search.originals, node.values, node.restriction
    if not is_shared.any():
        return []
    is_fractional, is_integer = search.fractions(values) > INTEGRALITY, search.aggregate.problem.integer
    if (is_fractional & is_shared).any():
        return on_best_of(search, node, is_fractional & is_shared & (originals == np.arange(len(values))))
    spread = np.bincount(originals, search.pool.spread(node.solution.weights, values), len(values))
    margin = np.minimum(values - restriction.lower, restriction.upper - values)
    is_open = is_shared & (margin > INTEGRALITY * (1 + np.abs(values)))
    # One split of a continuous variable serves all blocks, so it pays only where many of them are fractional.
    linking_count, block_of = len(np.unique(originals[is_shared])), search.aggregate.partition.column_block
    if node.depth >= SPATIAL_DEPTH * linking_count or 0 < len(np.unique(block_of[is_fractional])) <= FEW_BLOCKS:
        is_open &= is_integer
    spread = np.where(is_open, spread / (1 + np.abs(values)), 0.0)
    if spread.max() <= 1e-4:
        return []
    column = int(spread.argmax())
    middle = round(values[column]) if is_integer[column] else values[column]
    return [(half, None) for half in split(restriction, column, middle, middle + is_integer[column])]
