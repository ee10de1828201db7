"""When a node's columns are worth listing, and the master over them in the form that the compiled search reads."""

import math
from collections.abc import Generator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.kernels import knapsack
from pyomo_decomp.blocks.kernels.normal_form import Columns, normal_form
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.partition import membership
from pyomo_decomp.core.problem import Indices, Vector, entry_rows
from pyomo_decomp.masters.restriction import Restriction
from pyomo_decomp.search.context import Search
from pyomo_decomp.search.pricing import PricingResult

if TYPE_CHECKING:
    from pyomo_decomp.search.enumeration.search import Binaries
    from pyomo_decomp.search.enumeration.simplex import Bases
    from pyomo_decomp.search.enumeration.simplex import Columns as Listed

PHASE = "enumeration"
#: A list may have so many columns, with so many binaries at 1 in all, in a master of so many rows.
MOST_COLUMNS, MOST_ONES, MOST_ROWS = 30_000, 60_000, 400
#: The knapsacks' tables may have so many entries in all, and the search so many levels.
MOST_STATES, MOST_LEVELS = 5_000_000, 100
#: A short tree should not wait for the compiler, so the master must have taken this effort.
LEAST_EFFORT = 0.3
#: After a list that was too long, the next is tried at this share of its gap.
NARROWER = 0.8
#: The search reports after so much work, and each unit of work is this effort.
STRETCH, WORK_EFFORT = 5e7, 2e-9


class Enumeration:
    """For blocks that are all binary knapsacks, and all different."""

    def __init__(self, search: Search) -> None:
        self._search, self._aggregate, self._tree = search, search.aggregate, search.tree
        self._widest_gap = math.inf
        #: The pseudo-costs of all its searches.
        self._gains, self._trials = np.zeros((2, 2, search.aggregate.problem.column_count + 1))

    def close(self, restriction: Restriction, pricing: PricingResult) -> Generator[Iterate, None, bool]:
        """Return whether the node now holds nothing below the cutoff. `pricing` is exact within the restriction."""
        generation, gap = self._search.generation, self._tree.cutoff - pricing.bound
        if generation.master.spent < LEAST_EFFORT or not gap < self._widest_gap or self._knapsacks is None:
            return False
        with generation.clock.charge("blocks"):
            listed = self._list(restriction, pricing, gap)
        if listed is not None and (yield from self._searched(*listed, pricing.prices)):
            return True
        self._widest_gap = NARROWER * gap if listed is None else 0.0
        return False

    @cached_property
    def _knapsacks(self) -> tuple[knapsack.Knapsacks, Columns] | None:
        aggregate, pricer = self._aggregate, self._search.generation.pricer
        problem = aggregate.problem
        if not pricer.is_quick or pricer.guess is not None or aggregate.is_merged.any():
            return None
        if aggregate.masters.start < problem.column_count or len(self._sides[0]) + len(aggregate.counts) > MOST_ROWS:
            return None
        form = normal_form(problem, aggregate.partition)
        found = knapsack.match(form)
        if found is None or not found.blocks.all() or len(form.columns.loose):
            return None
        arrays = knapsack.Knapsacks(*found.arrays)
        states = np.diff(arrays.item_start) @ (np.abs(arrays.capacity) + np.abs(arrays.switch_weight))
        is_plain = arrays.has_whole_weights.all() and (arrays.weight >= 0).all() and states <= MOST_STATES
        return (arrays, form.columns) if is_plain and form.is_binary(np.arange(problem.column_count)).all() else None

    @cached_property
    def _sides(self) -> tuple[Indices, Vector, Vector]:
        """The coupling row behind each equation, its side, and the entry of its slack. A range makes two."""
        lower, upper = self._aggregate.coupling.row_lower, self._aggregate.coupling.row_upper
        capped, floored = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower) & (lower < upper))
        slacks = np.append(1.0 * (lower < upper)[capped], -np.ones(len(floored)))
        return np.append(capped, floored), np.append(upper[capped], lower[floored]), slacks

    @cached_property
    def _filled_rows(self) -> Indices:
        """For each binary, an equation in which it leaves no room for any other."""
        rows, sides, slacks = self._sides
        matrix, filled = self._aggregate.coupling.matrix[rows], np.full(self._aggregate.problem.column_count, -1)
        holders = entry_rows(matrix)
        is_packing = (slacks >= 0) & (np.bincount(holders, matrix.data < 0, len(rows)) == 0)
        fills = is_packing[holders] & (matrix.data == sides[holders])
        filled[matrix.indices[fills]] = holders[fills]
        return filled

    def _list(
        self, restriction: Restriction, pricing: PricingResult, gap: float
    ) -> tuple[Indices, sparse.csr_array] | None:
        """Each column's block, and a row of the variables at 1 for each."""
        from pyomo_decomp.search.enumeration.knapsacks import TOO_MANY, list_points

        assert self._knapsacks is not None
        limits = pricing.replies[0][0].bounds + gap + 1e-9 * (1 + abs(pricing.bound))
        blocks, starts = np.empty(MOST_COLUMNS, dtype=int), np.empty(MOST_COLUMNS + 1, dtype=int)
        ones = np.empty(MOST_ONES + len(pricing.cost), dtype=int)
        bounds = restriction.lower, restriction.upper
        count = list_points(*self._knapsacks, pricing.cost, *bounds, limits, blocks, starts, ones)
        if count == TOO_MANY:
            return None
        entries = np.ones(starts[count]), ones[: starts[count]], starts[: count + 1]
        return blocks[:count], sparse.csr_array(entries, shape=(count, len(pricing.cost)))

    def _searched(self, blocks: Indices, points: sparse.csr_array, prices: Vector) -> Generator[Iterate, None, bool]:
        from pyomo_decomp.search.enumeration import search

        tree, generation, problem = self._tree, self._search.generation, self._aggregate.problem
        columns = self._master(blocks, points)
        binaries, bases = self._binaries(points, len(columns.cost)), self._first_basis(columns, prices)
        path = search.Path(
            *(np.full(MOST_LEVELS, -1), np.zeros(MOST_LEVELS), np.zeros(MOST_LEVELS), np.zeros(MOST_LEVELS, dtype=int)),
            *(np.zeros(1, dtype=int), np.zeros(1), np.zeros(problem.column_count)),
        )
        while True:
            cutoff, path.work[0] = tree.cutoff, 0.0
            with generation.clock.charge("master"):
                status = search.search(columns, binaries, bases, path, cutoff - problem.offset, STRETCH)
            generation.master.spent += WORK_EFFORT * path.work[0]
            if status == search.FOUND:
                tree.offer(self._aggregate.expand(np.round(path.values), []))
            if status in (search.DONE, search.FAILED) or (status == search.FOUND and tree.cutoff >= cutoff):
                return bool(status == search.DONE)
            yield Iterate(PHASE)

    def _master(self, blocks: Indices, points: sparse.csr_array) -> "Listed":
        from pyomo_decomp.search.enumeration.simplex import Columns as Listed

        aggregate, (rows, sides, slacks) = self._aggregate, self._sides
        count = len(aggregate.counts)
        slacks = np.append(slacks, np.zeros(count))
        loose = np.flatnonzero(slacks)
        own = sparse.hstack([points @ aggregate.coupling.matrix[rows].T, membership(blocks, count)])
        matrix = sparse.vstack([own, sparse.diags_array(slacks, format="csr")[loose]], format="csr")
        return Listed(
            np.append(points @ aggregate.problem.cost, np.zeros(len(loose))),
            np.append(blocks, np.full(len(loose), -1)),
            *(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data),
            np.append(sides, np.ones(count)),
            *(np.where(slacks < 0, 0.0, -np.inf), np.where(slacks > 0, 0.0, np.inf), count),
        )

    def _binaries(self, points: sparse.csr_array, column_count: int) -> "Binaries":
        from pyomo_decomp.search.enumeration.search import Binaries

        starts = np.pad(points.indptr.astype(int), (0, column_count - points.shape[0]), "edge")
        block = self._aggregate.partition.column_block.astype(int)
        return Binaries(starts, points.indices.astype(int), block, self._filled_rows, self._gains, self._trials)

    def _first_basis(self, columns: "Listed", prices: Vector) -> "Bases":
        """Of artificial columns, with duals at which no reduced cost is negative."""
        from pyomo_decomp.search.enumeration.simplex import Bases

        size, count, (rows, _, _) = len(columns.sides), len(columns.cost), self._sides
        own = np.append(prices[rows], np.zeros(columns.block_count)).clip(columns.lowest, columns.highest)
        reduced = columns.cost - sparse.csr_array((columns.entries, columns.rows, columns.starts), (count, size)) @ own
        least = np.full(columns.block_count + 1, np.inf)
        np.minimum.at(least, columns.block, reduced)
        own[len(rows) :] = least[:-1]
        (weights, duals, norms), inverse = np.ones((3, MOST_LEVELS, size)), np.empty((MOST_LEVELS, size, size))
        weights[0], duals[0], inverse[0] = columns.sides, own, np.eye(size)
        return Bases(
            *(np.full(MOST_LEVELS, count), np.full((MOST_LEVELS, size), -1), weights, duals, inverse, norms),
            *(np.arange(count), np.arange(count), np.empty(count), np.empty(count)),
        )
