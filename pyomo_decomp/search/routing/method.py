"""What branch-cut-and-price does at a node: price and cut in turns, rule out arcs, look for incumbents, branch."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.masters.restriction import PathRow, Restriction
from pyomo_decomp.search.branch_and_price import BranchAndPrice
from pyomo_decomp.search.branching.variables import on_fractional
from pyomo_decomp.search.context import SolvedNode
from pyomo_decomp.search.pricing import PricingResult
from pyomo_decomp.search.routing.branching import ArcBranching
from pyomo_decomp.search.routing.capacity_cuts import CapacityCuts
from pyomo_decomp.search.routing.context import RouteSearch
from pyomo_decomp.search.routing.heuristics import combine, dive
from pyomo_decomp.search.routing.rows import ArcRow, SubsetRow
from pyomo_decomp.search.routing.subset_cuts import violated_subsets
from pyomo_decomp.search.tree import Exploration, Node

#: A round of cuts is slow if it closes less than this share of the gap. So many of those end the root's, or a node's.
SLOW_SHARE, SLOW_AT_ROOT, SLOW_BELOW = 0.03, 4, 1
#: No more subset rows are added once an exact pricing compares so many labels, or there are so many for a customer.
HEAVY_WORK, SUBSETS_A_CUSTOMER = 3e7, 4
#: Arcs are fixed again when the gap has shrunk to this share.
FIXING_SHARE = 0.8


class BranchCutAndPrice(BranchAndPrice):
    def __init__(self, search: RouteSearch, row_count: int) -> None:
        super().__init__(search, row_count, None)
        self._routes, self._pricer = search, search.pricer
        self._capacity_cuts = CapacityCuts(search.fleet, search.generation.clock)
        self._branching = ArcBranching(search)

    def gains_by_cutoff(self, cutoff: float) -> bool:
        return False

    def _explore(self, node: Node) -> Exploration:
        tree, restriction, prices = self._tree, self._restriction(node.state), node.state.prices
        patience, value, fixed_at = SLOW_BELOW if node.depth else SLOW_AT_ROOT, -math.inf, math.inf
        may_search, subsets_are_due = not node.depth or tree.explored.bit_count() == 1, node.depth > 0
        while True:
            relaxed = yield from self._generate(node, restriction, prices, 0.0)
            if relaxed is None or relaxed.solution is None or self._is_settled(node, restriction, relaxed.solution):
                return []
            solved = self._solved(node, restriction, relaxed)
            gain, value = solved.solution.value - value, solved.solution.value
            is_slow = gain < SLOW_SHARE * min(tree.cutoff - value + gain, 0.05 * abs(value))
            patience -= is_slow and subsets_are_due
            if (room := tree.cutoff - relaxed.bound) < FIXING_SHARE * fixed_at:
                fixed_at = room
                self._fix(restriction, relaxed.bound, self._pricer.arc_rises(relaxed.best, 1.01 * room), restriction)
            cuts: list[PathRow] = [*self._capacity_cuts.violated(self._routes.flows(solved.values))]
            has_cycles = (
                self._routes.visits(paths := self._routes.routes(solved.solution.weights)[0]).max(initial=0) > 1
            )
            is_tighter = has_cycles and self._pricer.forbid_cycles(self._routes.fleet.head[paths])
            is_first = not subsets_are_due and (is_slow or not (cuts or is_tighter))
            if subsets_are_due := subsets_are_due or is_first:
                cuts += self._subset_cuts(solved)
            is_last = patience <= 0 or not (cuts or is_tighter)
            if is_first or (is_last and may_search):
                yield from self._look_for_incumbents(solved, is_last)
                if node.bound >= tree.cutoff:
                    return []
            if is_tighter:
                self._generation.master.keep_columns(self._routes.visits(self._routes.pool.paths()).max(axis=1) <= 1)
            if is_last:
                return self._children(solved)
            restriction, prices = self._with_cuts(solved, cuts)

    def _subset_cuts(self, node: SolvedNode) -> list[SubsetRow]:
        present = [row for row in node.restriction.path_rows if isinstance(row, SubsetRow)]
        if self._pricer.work > HEAVY_WORK or len(present) > SUBSETS_A_CUSTOMER * self._routes.fleet.customer_count:
            return []
        return violated_subsets(self._routes, node.solution.weights, present)

    def _with_cuts(self, node: SolvedNode, cuts: list[PathRow]) -> tuple[Restriction, Vector]:
        """Those without a price make room for the new ones."""
        rows, first = node.restriction.path_rows, self._aggregate.coupling.row_count
        is_branch = np.array([isinstance(row, ArcRow) and row.is_branch for row in rows], dtype=bool)
        kept = np.flatnonzero(is_branch | (node.solution.prices[first:] != 0))
        prices = np.append(node.solution.prices[:first], node.solution.prices[first + kept])
        return replace(node.restriction, path_rows=(*(rows[place] for place in kept), *cuts)), prices

    def _look_for_incumbents(self, node: SolvedNode, is_thorough: bool) -> Generator[Iterate, None, None]:
        yield from map(Iterate, dive(self._routes, node))
        if (is_thorough or self._tree.point is None) and node.best.bound < self._tree.cutoff:
            yield from map(Iterate, combine(self._routes, node))

    def _children(self, node: SolvedNode) -> list[Node]:
        restriction, prices = self._with_cuts(node, [])
        node = replace(node, restriction=restriction)
        self._generation.master.restrict(restriction, *self._aggregate.sides(restriction))
        children = [child for child, _ in on_fractional(self._search, node)] or self._branching.children(node)
        if not children:
            raise Halt(Status.UNKNOWN, detail="an integral solution of the master did not pass the check")
        return [self.node(child, prices) for child in children]

    def _conflict(self, proof: PricingResult) -> Conflict:
        rows = self._aggregate.coupling_rows
        return Conflict.weighing(rows, proof.prices[: len(rows)])
