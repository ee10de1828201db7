"""An order of elimination for an LP's augmented system, the work that it takes, and the blocks that it reveals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.elimination import elimination_tree
from pyomo_decomp.backends.minimum_degree import fill_reducing_ranks
from pyomo_decomp.core.partition import BORDER
from pyomo_decomp.core.problem import Indices, Vector

#: Lines with more entries go last, since minimum degree is slow with them; but no more than so many do.
DENSE, MOST_DENSE = 200, 2000
#: No factors with more entries are computed.
MOST_ENTRIES = 400_000_000
#: In multiplications: what a step spends on each line, and on each entry of `L`, beside the factorisation itself.
A_LINE, AN_ENTRY = 600.0, 60.0
#: A second order is tried where a step costs so many times what its lines alone do.
MUCH_FILL = 6
#: No subtree that counts as a block has more than one part in so many of the work.
SUBTREES = 32
#: A subtree is a speck below this share of the size of the one that a typical line is in.
SPECK = 0.1


def augmented(matrix: sparse.csr_array) -> sparse.csr_array:
    """`[[0, A'], [A, 0]]`."""
    return sparse.block_array([[None, matrix.T.tocsr()], [matrix, None]], format="csr")


@dataclass(frozen=True, eq=False)
class Ordering:
    """Its lines are the LP's columns and then its rows."""

    #: The pattern of the augmented matrix.
    graph: sparse.csr_array
    #: The lines in the order of elimination, in which each subtree of the elimination tree stands together.
    order: Indices
    #: In that order: the size of each line's subtree, and the multiplications that the line costs in a step.
    subtree_sizes: Indices
    work: Vector
    #: Of one factorisation, and of all the rest of a step.
    operations: float

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Ordering":
        graph = augmented(sparse.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape))
        ordering = cls._by_minimum_degree(graph, is_greedy=False)
        if MUCH_FILL * A_LINE * len(ordering.order) < ordering.operations < math.inf:
            other = cls._by_minimum_degree(graph, is_greedy=True)
            return other if other.operations < 0.8 * ordering.operations else ordering
        return ordering

    @classmethod
    def _by_minimum_degree(cls, graph: sparse.csr_array, is_greedy: bool) -> "Ordering":
        degrees = np.diff(graph.indptr)
        limit = max(DENSE, np.partition(degrees, -MOST_DENSE)[-MOST_DENSE] if len(degrees) > MOST_DENSE else 0)
        thin, dense = np.flatnonzero(degrees <= limit), np.flatnonzero(degrees > limit)
        ranks = np.empty(len(degrees), dtype=int)
        ranks[thin] = fill_reducing_ranks(graph[thin][:, thin] if len(dense) else graph, is_greedy)
        ranks[dense[np.argsort(degrees[dense], kind="stable")]] = len(thin) + np.arange(len(dense))
        places, sizes, counts = elimination_tree(graph, ranks, MOST_ENTRIES)
        order, by_place = np.empty_like(ranks), np.empty_like(ranks)
        order[places[ranks]] = by_place[places] = np.arange(len(ranks))
        entries = counts[by_place].astype(float)
        work = A_LINE + entries * (AN_ENTRY + entries / 2)
        return cls(graph, order, sizes[by_place], work, work.sum() if entries.sum() < MOST_ENTRIES else math.inf)

    def subtrees(self) -> Indices:
        """A block for each line, or `BORDER`: the top of the elimination tree separates the subtrees below it.

        These are the time windows, scenarios or products of a model that has any. Specks join the block before them.
        """
        places, done = np.arange(len(self.order)), np.append(0.0, np.cumsum(self.work))
        firsts = places + 1 - self.subtree_sizes
        is_top = done[1:] - done[firsts] > done[-1] / SUBTREES
        is_first = ~is_top & (np.minimum.accumulate(np.where(is_top, len(places), firsts)[::-1])[::-1] == places)
        sizes = np.bincount(np.cumsum(is_first), ~is_top)[1:]
        is_first[is_first] = sizes * sizes.sum() >= SPECK * np.square(sizes).sum()
        blocks = np.empty(len(places), dtype=int)
        blocks[self.order] = np.where(is_top, BORDER, (np.cumsum(is_first) - 1).clip(0))
        return blocks
