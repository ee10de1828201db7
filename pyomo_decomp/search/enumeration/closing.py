"""When a node's columns are worth listing, cutting and searching."""

import math
from collections.abc import Generator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.kernels import knapsack
from pyomo_decomp.blocks.kernels.normal_form import Columns, normal_form
from pyomo_decomp.core import effort
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.masters.restriction import Restriction
from pyomo_decomp.search.context import Search
from pyomo_decomp.search.pricing import PricingResult

if TYPE_CHECKING:
    from pyomo_decomp.search.enumeration.listed import Equations, ListedMaster

PHASE = "enumeration"
#: A list may have so many columns, with so many binaries at 1 in all, in a master of so many rows.
MOST_COLUMNS, MOST_ONES, MOST_ROWS = 30_000, 60_000, 400
#: The knapsacks' tables may have so many entries in all.
MOST_STATES = 5_000_000
#: A short tree should not wait for the compiler, so the master must have taken this effort.
LEAST_EFFORT = 0.3
#: After a list that was too long, the next is tried at this share of its gap. Each node that waits widens that again.
NARROWER, WIDER = 0.9, 1.05
#: A list of so many columns gets so many rounds of cuts, while each closes this share of its gap. If a first round
#: does not, no later list gets any.
LEAST_FOR_CUTS, MOST_ROUNDS, SLOW_SHARE = 1000, 5, 0.25
#: The search reports after so much work, and each unit of work is this effort.
STRETCH, WORK_EFFORT = 5e7, 2e-9


class Enumeration:
    """For blocks that are all binary knapsacks, and all different."""

    def __init__(self, search: Search) -> None:
        self._search, self._aggregate, self._tree = search, search.aggregate, search.tree
        self._widest_gap, self._do_cuts_pay = math.inf, True
        self._equations: Equations | None = None

    @property
    def applies(self) -> bool:
        return self._knapsacks is not None

    def close(self, restriction: Restriction, pricing: PricingResult) -> Generator[Iterate, None, bool]:
        """Return whether the node now holds nothing below the cutoff. `pricing` is exact within the restriction."""
        generation, gap = self._search.generation, self._tree.cutoff - pricing.bound
        if generation.master.spent < LEAST_EFFORT or not self.applies:
            return False
        if not gap < self._widest_gap:
            self._widest_gap *= WIDER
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
        if (
            aggregate.masters.start < problem.column_count
            or aggregate.coupling.row_count + len(aggregate.counts) > MOST_ROWS
        ):
            return None
        form = normal_form(problem, aggregate.partition)
        found = knapsack.match(form)
        if found is None or not found.blocks.all() or len(form.columns.loose):
            return None
        arrays = knapsack.Knapsacks(*found.arrays)
        states = np.diff(arrays.item_start) @ (np.abs(arrays.capacity) + np.abs(arrays.switch_weight))
        is_plain = arrays.has_whole_weights.all() and (arrays.weight >= 0).all() and states <= MOST_STATES
        return (arrays, form.columns) if is_plain and form.is_binary(np.arange(problem.column_count)).all() else None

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
        from pyomo_decomp.search.enumeration import listed, search

        tree, equations = self._tree, self._equations or listed.Equations(self._aggregate)
        master = listed.ListedMaster(equations, blocks, points, np.empty((0, 3), dtype=int), prices[equations.rows])
        self._equations, (master, status) = equations, self._with_cuts(master)
        while True:
            if status == search.FOUND:
                cutoff = tree.cutoff
                tree.offer(self._aggregate.expand(np.round(master.path.values), []))
                status = search.FAILED if tree.cutoff >= cutoff else status
            if status in (search.DONE, search.FAILED):
                return status == search.DONE
            yield Iterate(PHASE)
            status = self._advance(master, STRETCH)

    def _with_cuts(self, master: "ListedMaster") -> tuple["ListedMaster", int]:
        """The master that is to be searched, and how its search has begun."""
        from pyomo_decomp.search.enumeration.search import PAUSED

        last, cutoff = -math.inf, self._tree.cutoff - self._aggregate.problem.offset
        for number in range(MOST_ROUNDS if self._do_cuts_pay and len(master.blocks) >= LEAST_FOR_CUTS else 0):
            if (status := self._advance(master, 1e-9)) != PAUSED:
                return master, status
            is_slow = (bound := float(master.path.bound[0])) - last < SLOW_SHARE * (cutoff - last)
            self._do_cuts_pay = not (is_slow and number == 1)
            if (revised := master.revised(not is_slow, self._do_cuts_pay)) is None:
                break
            master, last = revised, bound
            if is_slow:
                break
        return master, self._advance(master, STRETCH)

    def _advance(self, master: "ListedMaster", work: float) -> int:
        generation = self._search.generation
        with generation.clock.charge("master"):
            status = master.search(self._tree.cutoff - self._aggregate.problem.offset, work)
        generation.master.spent += WORK_EFFORT * master.path.work[0]
        effort.count(WORK_EFFORT * master.path.work[0])
        return status
