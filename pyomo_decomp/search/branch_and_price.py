"""What branch-and-price does at a node: generate columns, fix what the bound rules out, run heuristics, branch."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.memory import Notes, Topic
from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.masters.column_master import MasterSolution
from pyomo_decomp.masters.restriction import BranchingRow, Restriction
from pyomo_decomp.search.branching.identical import on_identical_blocks
from pyomo_decomp.search.branching.linking import on_linking
from pyomo_decomp.search.branching.variables import Children, on_fractional, on_leak
from pyomo_decomp.search.column_generation import Relaxed
from pyomo_decomp.search.context import BranchingRule, Heuristic, Search, SolvedNode
from pyomo_decomp.search.enumeration.closing import Enumeration
from pyomo_decomp.search.heuristics.consensus import try_typical_first_stage
from pyomo_decomp.search.heuristics.diving import dive, dive_for_first_point
from pyomo_decomp.search.heuristics.sub_milp import fix_decided_blocks, integer_restricted_master, search_core
from pyomo_decomp.search.lagrangian import warm_up
from pyomo_decomp.search.pricing import PricingResult
from pyomo_decomp.search.tree import NOISE, Exploration, Node

#: The first rule that applies is used, and every heuristic until the node is cut off.
BRANCHING_RULES: list[BranchingRule] = [on_linking, on_fractional, on_identical_blocks, on_leak]
HEURISTICS: list[Heuristic] = [dive, fix_decided_blocks, integer_restricted_master]
#: Enumeration finds the best points sooner than those do, so its root seeks only a first point.
HEURISTICS_BEFORE_LISTS: list[Heuristic] = [search_core, dive_for_first_point, integer_restricted_master]
#: They run at the root, and whenever the count of nodes has doubled from the first; with enumeration, from the second.
FIRST_HEURISTICS = 16, 128
#: A bound may fall short of the solution by this share of the way from there to the cutoff.
ROUGH_SHARE = 0.3
#: A trial cutoff pays if it leaves so many times fewer columns open.
CUTOFF_GAIN = 1.5


@dataclass(frozen=True, eq=False)
class State:
    """A restriction as its few differences from the problem's bounds, with the prices to start from."""

    columns: Indices
    bounds: Vector
    rest: Restriction
    prices: Vector


class BranchAndPrice:
    def __init__(self, search: Search, row_count: int, first_prices: Vector | None) -> None:
        self.first_prices, self._row_count = first_prices, row_count
        self._search, self._aggregate, self._tree = search, search.aggregate, search.tree
        self._generation, self._pseudo_costs = search.generation, search.pseudo_costs
        self.enumeration = Enumeration(search)
        #: The root's bound and its rises, which rule out more as the incumbent improves.
        self._root: tuple[float, Vector, Restriction] | None = None

    def node(self, restriction: Restriction, prices: Vector) -> Node:
        problem, none = self._aggregate.problem, np.empty(0)
        columns = np.flatnonzero((restriction.lower != problem.lower) | (restriction.upper != problem.upper))
        bounds = np.array([restriction.lower[columns], restriction.upper[columns]])
        return Node(State(columns.astype(np.int32), bounds, replace(restriction, lower=none, upper=none), prices))

    def root(self) -> Node:
        prices = np.zeros(self._aggregate.coupling.row_count) if self.first_prices is None else self.first_prices
        return self.node(self._aggregate.everything(), prices)

    def remember(self, topic: Topic) -> None:
        """Start with the prices and the columns of an earlier solve, and keep these for the next."""
        master, everything = self._generation.master, self._aggregate.everything()
        if (notes := topic.recall()) is not None:
            self.first_prices = notes["prices"] if self.first_prices is None else self.first_prices
            master.restore(notes)
            self._pseudo_costs.restore(notes["pseudo costs"])
            master.spent = notes["effort"]
        if (
            (notes := topic.recall(only_if_unchanged=True)) is not None
            and np.array_equal(notes["counts"], everything.counts)
            and notes["root"]
        ):
            bound, rises, lower, upper = notes["root"]
            self._root = bound, rises, replace(everything, lower=lower, upper=upper)

        def now() -> Notes:
            root = self._root and [*self._root[:2], self._root[2].lower, self._root[2].upper]
            own = {"prices": self.first_prices, "root": root, "pseudo costs": self._pseudo_costs.notes()}
            return own | {"counts": everything.counts, "effort": master.spent} | master.notes()

        topic.keep(now)

    def pack(self, state: State) -> Any:
        rules = [[rule.block, *rule.box, rule.count, rule.is_least] for rule in state.rest.rules]
        return [state.columns, state.bounds, state.prices, rules, list(state.rest.cells.items())]

    def unpack(self, notes: Any) -> State:
        columns, bounds, prices, rules, cells = notes
        rest = Restriction(
            *(np.empty(0), np.empty(0), self._aggregate.counts),
            rules=tuple(
                BranchingRow(block, (low, high), count, is_least) for block, low, high, count, is_least in rules
            ),
            cells={block: tuple((low, high) for low, high in boxes) for block, boxes in cells},
        )
        return State(columns, bounds, rest, prices)

    def explore(self, node: Node) -> Exploration:
        if node.depth:
            return (yield from self._explore(node))
        self._root, pricer = None, self._generation.pricer
        if self.first_prices is None and self._generation.pricer.is_quick and pricer.guess is None:
            best, last = warm_up(self._aggregate, pricer, self._generation.backend)
            for step in last:
                self._generation.add(step, None)
            node.state, node.bound = replace(node.state, prices=best.prices), best.bound
            yield self._progress("subgradient", best)
        children = yield from self._explore(node)
        if children:
            yield Iterate("price")
        return children

    def _restriction(self, state: State) -> Restriction:
        problem = self._aggregate.problem
        restriction = replace(state.rest, lower=problem.lower.copy(), upper=problem.upper.copy())
        restriction.lower[state.columns], restriction.upper[state.columns] = state.bounds
        if self._root is not None:
            self._fix(restriction, *self._root)
        return restriction

    def _explore(self, node: Node) -> Exploration:
        tree, restriction = self._tree, self._restriction(node.state)
        relaxed = yield from self._relax(node, restriction, node.state.prices)
        if relaxed is not None:
            self._pseudo_costs.observe(
                node, min(relaxed.bound, tree.objective) if relaxed.solution is None else relaxed.solution.value
            )
        if relaxed is None or relaxed.solution is None or self._is_settled(node, restriction, relaxed.solution):
            return []
        rises = self._generation.pricer.rises(relaxed.best)
        if not node.depth:
            self._root = (
                relaxed.bound,
                rises,
                replace(restriction, lower=restriction.lower.copy(), upper=restriction.upper.copy()),
            )
        if heuristics := self._heuristics_at(node):
            solved = self._solved(node, restriction, relaxed)
            for heuristic in heuristics:
                yield from map(Iterate, heuristic(self._search, solved))
                if node.bound >= tree.cutoff:
                    return []
            # The master has moved on, and more may be ruled out now.
            self._fix(restriction, relaxed.bound, rises, restriction)
            relaxed = yield from self._relax(node, restriction, relaxed.best.prices)
            if relaxed is None or relaxed.solution is None or self._is_settled(node, restriction, relaxed.solution):
                return []
            rises = self._generation.pricer.rises(relaxed.best)
        if node.depth and (yield from self.enumeration.close(restriction, relaxed.best)):
            node.bound = max(node.bound, tree.cutoff)
            return []
        children = self._branch(self._solved(node, restriction, relaxed))
        for child, _ in children:
            self._fix(child, relaxed.bound, rises, restriction)
        nodes = [self.node(child, relaxed.best.prices) for child, _ in children]
        for each, (_, origin) in zip(nodes, children, strict=True):
            each.origin = origin
        return nodes

    def _heuristics_at(self, node: Node) -> list[Heuristic]:
        explored, is_listed = self._tree.explored, self.enumeration.applies
        if node.depth and (explored < FIRST_HEURISTICS[is_listed] or explored.bit_count() > 1):
            return []
        return HEURISTICS_BEFORE_LISTS if is_listed and not node.depth else HEURISTICS

    def gains_by_cutoff(self, cutoff: float) -> bool:
        """Whether that cutoff would leave far fewer columns open than the incumbent does."""
        if self._root is None:
            return False
        bound, rises, within = self._root
        dearest = rises.max(axis=0)[self._aggregate.problem.integer & (within.lower < within.upper)]
        return bool(CUTOFF_GAIN * (bound + dearest < cutoff).sum() < (bound + dearest < self._tree.cutoff).sum())

    def _relax(self, node: Node, restriction: Restriction, prices: Vector) -> Generator[Iterate, None, Relaxed | None]:
        """`None` if the bounds alone leave no point. With slow blocks it stops early if there is a fraction."""
        is_rough = node.depth > 0 and not self._generation.pricer.is_quick
        relaxed = yield from self._generate(node, restriction, prices, ROUGH_SHARE * is_rough)
        if is_rough and relaxed is not None and relaxed.solution is not None:
            values = self._generation.master.point(relaxed.solution)
            if self._search.fractions(values).max(initial=0.0) <= INTEGRALITY:
                return (yield from self._generate(node, restriction, relaxed.best.prices, 0.0))
        return relaxed

    def _generate(
        self, node: Node, restriction: Restriction, prices: Vector, share: float
    ) -> Generator[Iterate, None, Relaxed | None]:
        tree = self._tree
        if self._search.is_shared.any():
            np.maximum.at(restriction.lower, self._search.originals, restriction.lower.copy())
            np.minimum.at(restriction.upper, self._search.originals, restriction.upper.copy())
            restriction.lower[:], restriction.upper[:] = (
                restriction.lower[self._search.originals],
                restriction.upper[self._search.originals],
            )
        if not self._aggregate.propagate(restriction):
            node.bound = math.inf
            return None

        def suffices(bound: float, value: float) -> bool:
            room = tree.cutoff - value if tree.cutoff < math.inf else 0.01 * abs(value)
            if value - bound <= max(0.01 * tree.relative_gap * abs(value), share * room):
                return True
            return node.depth > 0 and tree.rounded(max(bound, node.bound)) >= value

        with closing(self._generation.relax(restriction, prices, tree.cutoff, suffices)) as rounds:
            try:
                for number in count(1):
                    best = next(rounds)
                    if not node.depth and number.bit_count() == 1 and self._search.is_shared.any():
                        try_typical_first_stage(self._search, restriction, best)
                    node.bound = max(node.bound, best.bound)
                    if not node.depth:
                        yield self._progress("price", best)
            except StopIteration as end:
                relaxed: Relaxed = end.value
        node.bound = max(node.bound, relaxed.bound)
        if relaxed.bound == math.inf and not node.depth:
            tree.conflict = self._conflict(relaxed.best)
        return relaxed

    def _progress(self, phase: str, best: PricingResult) -> Iterate:
        self.first_prices = best.prices
        aggregate, duals = self._aggregate, np.zeros(self._row_count)
        duals[aggregate.coupling_rows] = best.prices[: len(aggregate.coupling_rows)]
        return Iterate(phase, prices=duals)

    def _conflict(self, proof: PricingResult) -> Conflict:
        aggregate = self._aggregate
        if proof.culprit is not None:
            return Conflict.weighing(aggregate.rows[aggregate.partition.row_block == proof.culprit], None)
        return Conflict.weighing(aggregate.coupling_rows, proof.prices)

    def _is_settled(self, node: Node, restriction: Restriction, solution: MasterSolution) -> bool:
        """Whether the solution is integral, and the bound shows that the node holds none better."""
        is_tight = solution.value - node.bound <= 100 * NOISE * (1 + abs(solution.value))
        if self._search.is_attained(restriction, solution) and is_tight:
            node.bound = max(node.bound, self._tree.objective)
        return node.bound >= self._tree.cutoff

    def _solved(self, node: Node, restriction: Restriction, relaxed: Relaxed) -> SolvedNode:
        assert relaxed.solution is not None
        values = self._generation.master.point(relaxed.solution)
        return SolvedNode(node.depth, restriction, relaxed.solution, values, relaxed.best)

    def _fix(self, restriction: Restriction, bound: float, rises: Vector, within: Restriction) -> None:
        """Rule out each value that would take the bound past the cutoff. `rises` are for the bounds of `within`."""
        cutoff = self._tree.cutoff
        if cutoff < math.inf and bound > -math.inf:
            is_out = (rises > 0) & (bound + rises >= cutoff + 1e-9 * abs(cutoff))
            if is_out.any():
                self._tree.discard(bound + rises[is_out].min())
                raised, lowered = within.upper[is_out[0]], within.lower[is_out[1]]
                restriction.lower[is_out[0]] = np.maximum(restriction.lower[is_out[0]], raised)
                restriction.upper[is_out[1]] = np.minimum(restriction.upper[is_out[1]], lowered)

    def _branch(self, node: SolvedNode) -> Children:
        for rule in BRANCHING_RULES:
            if children := rule(self._search, node):
                return children
        raise Halt(Status.UNKNOWN, detail="an integral solution of the master did not pass the check")
