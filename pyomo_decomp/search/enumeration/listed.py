"""The master over listed columns, in the form that the compiled search reads. Importing this loads numba."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_decomp.core.partition import membership
from pyomo_decomp.core.problem import Indices, Vector, entry_rows
from pyomo_decomp.search.aggregation import Aggregate
from pyomo_decomp.search.enumeration.search import CANDIDATES, Binaries, Path, search
from pyomo_decomp.search.enumeration.simplex import Bases, Columns
from pyomo_decomp.search.subset_rows import violated_triples

#: The search may have so many levels.
MOST_LEVELS = 100
#: A round adds so many cuts, with each row in so many, of those that are broken by this much.
MOST_CUTS, CUTS_A_ROW, LEAST_VIOLATION = 30, 3, 0.1


class Equations:
    """The coupling rows with slacks, which all lists of a tree share. A range makes two."""

    def __init__(self, aggregate: Aggregate) -> None:
        self.aggregate, lower, upper = aggregate, aggregate.coupling.row_lower, aggregate.coupling.row_upper
        capped, floored = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower) & (lower < upper))
        #: The coupling row behind each, its side, and the entry of its slack.
        self.rows, self.sides = np.append(capped, floored), np.append(upper[capped], lower[floored])
        self.slacks = np.append(1.0 * (lower < upper)[capped], -np.ones(len(floored)))
        matrix, width = aggregate.coupling.matrix[self.rows], aggregate.problem.column_count
        holders, self.usage = entry_rows(matrix), matrix.T.tocsr()
        is_packing = (self.slacks >= 0) & (np.bincount(holders, matrix.data < 0, len(self.rows)) == 0)
        fills = is_packing[holders] & (matrix.data == self.sides[holders])
        #: For each binary, an equation in which it leaves no room for any other.
        self.filled_rows = np.full(width, -1)
        self.filled_rows[matrix.indices[fills]] = holders[fills]
        self.filled = membership(self.filled_rows, len(self.rows))
        #: The pseudo-costs of all searches.
        self.gains, self.trials = np.zeros((2, 2, width + 1))


@dataclass(frozen=True, eq=False)
class ListedMaster:
    """Its rows are the equations, a subset-row cut for each triple of those, and the convexity rows."""

    equations: Equations
    #: Each column's block, and a row of its variables at 1.
    blocks: Indices
    points: sparse.csr_array
    triples: Indices
    #: To start from, for the first rows.
    prices: Vector

    def search(self, cutoff: float, work: float) -> int:
        """Go on for about so much work. The least solves the root, and leaves its bound and its basis behind."""
        self.path.work[0] = 0.0
        return int(search(self._columns, self._binaries, self._bases, self.path, cutoff, work))

    def revised(self, adds_cuts: bool, keeps_cuts: bool) -> "ListedMaster | None":
        """After the root: less the columns that it ruled out and the cuts without a price. `None` if no cut changes."""
        bases, first, count = self._bases, len(self.equations.rows), len(self.blocks)
        basic, weights, duals = bases.basic[0], bases.weights[0], bases.duals[0, : first + len(self.triples)]
        used = (basic >= 0) & (basic < count) & (weights > 1e-6) & (weights < 1 - 1e-6)
        new, is_kept = self.triples[:0], (duals[first:] < 0) & keeps_cuts
        if adds_cuts:
            holds = self._holds[basic[used]].toarray()
            new = violated_triples(holds, weights[used], LEAST_VIOLATION, MOST_CUTS, CUTS_A_ROW)
        if not len(new) and is_kept.all():
            return None
        left = np.sort(bases.order[: bases.counts[0]])
        left, prices = left[left < count], np.append(duals[:first], duals[first:][is_kept])
        return ListedMaster(
            self.equations, self.blocks[left], self.points[left], np.vstack([self.triples[is_kept], new]), prices
        )

    @cached_property
    def path(self) -> Path:
        return Path(
            *(np.full(MOST_LEVELS, -1), np.zeros(MOST_LEVELS), np.zeros(MOST_LEVELS), np.zeros(MOST_LEVELS, dtype=int)),
            *(np.zeros(1, dtype=int), np.zeros(1), np.zeros(self.points.shape[1])),
            *(np.zeros(CANDIDATES + 1, dtype=int), np.zeros(CANDIDATES + 1)),
        )

    @cached_property
    def _holds(self) -> sparse.csr_array:
        """For each column, a 1 in the equations that it fills."""
        return sparse.csr_array((self.points @ self.equations.filled).sign())

    @cached_property
    def _columns(self) -> Columns:
        equations, aggregate, triples = self.equations, self.equations.aggregate, self.triples
        count, parts = len(aggregate.counts), [self.points @ equations.usage]
        if len(triples):
            places = triples.ravel(), np.repeat(np.arange(len(triples)), 3)
            members = sparse.csr_array((np.ones(triples.size), places), shape=(len(equations.rows), len(triples)))
            parts.append((self._holds @ members >= 2).astype(float))
        slacks = np.concatenate([equations.slacks, np.ones(len(triples)), np.zeros(count)])
        loose, own = np.flatnonzero(slacks), sparse.hstack([*parts, membership(self.blocks, count)])
        matrix = sparse.vstack([own, sparse.diags_array(slacks, format="csr")[loose]], format="csr")
        return Columns(
            np.append(self.points @ aggregate.problem.cost, np.zeros(len(loose))),
            np.append(self.blocks, np.full(len(loose), -1)),
            *(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data),
            np.append(equations.sides, np.ones(len(triples) + count)),
            *(np.where(slacks < 0, 0.0, -np.inf), np.where(slacks > 0, 0.0, np.inf), count),
        )

    @cached_property
    def _binaries(self) -> Binaries:
        equations, points = self.equations, self.points
        starts = np.pad(points.indptr.astype(int), (0, len(self._columns.cost) - points.shape[0]), "edge")
        ones, block = points.indices.astype(int), equations.aggregate.partition.column_block.astype(int)
        return Binaries(starts, ones, block, equations.filled_rows, equations.gains, equations.trials)

    @cached_property
    def _bases(self) -> Bases:
        """The first is of artificial columns, with duals at which no reduced cost is negative."""
        columns = self._columns
        size, count = len(columns.sides), len(columns.cost)
        own = np.pad(self.prices, (0, size - len(self.prices))).clip(columns.lowest, columns.highest)
        reduced = columns.cost - sparse.csr_array((columns.entries, columns.rows, columns.starts), (count, size)) @ own
        least = np.full(columns.block_count + 1, np.inf)
        np.minimum.at(least, columns.block, reduced)
        own[size - columns.block_count :] = least[:-1]
        (weights, duals, norms), inverse = np.ones((3, MOST_LEVELS, size)), np.empty((MOST_LEVELS, size, size))
        weights[0], duals[0], inverse[0] = columns.sides, own, np.eye(size)
        return Bases(
            *(np.full(MOST_LEVELS, count), np.full((MOST_LEVELS, size), -1), weights, duals, inverse, norms),
            *(np.arange(count), np.arange(count), np.empty(count), np.empty(count), np.empty((2, size))),
        )
