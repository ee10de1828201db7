"""What branch-and-Benders-cut does at a node. Subproblems are solved only at an integral first stage."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from pyomo_decomp.backends.leaks import around
from pyomo_decomp.backends.repair import best_continuous_rest
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.certificate import dual_bound
from pyomo_decomp.core.integrality import INTEGRALITY, fractions_of
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.memory import Topic
from pyomo_decomp.core.partition import LINKED, Partition
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.masters.benders import Benders
from pyomo_decomp.masters.cuts import Allocation, Cuts
from pyomo_decomp.search.cuts.integer_l_shaped import IntegerLShapedCuts
from pyomo_decomp.search.cuts.protocol import CutFamily, Separator
from pyomo_decomp.search.cuts.relaxation import RelaxationCuts
from pyomo_decomp.search.heuristics.hedging import hedged_first_stages
from pyomo_decomp.search.heuristics.master_search import dive, search_between
from pyomo_decomp.search.heuristics.partial_master import search_with_blocks_kept
from pyomo_decomp.search.heuristics.rounding import roundings
from pyomo_decomp.search.pseudo_costs import PseudoCosts
from pyomo_decomp.search.tree import NOISE, Exploration, Node, Tree

#: The cheapest first (Angulo, Ahmed and Dey, 2016).
CUT_FAMILIES: list[type[CutFamily]] = [RelaxationCuts, IntegerLShapedCuts]
#: The LP relaxation is solved to this gap before any branching.
ROOT_GAP = 1e-3
#: A root that takes more than this effort is interrupted to look for a feasible point. No round counts for less.
EARLY_EFFORT, LEAST_EFFORT = 1.5, 0.05
#: A separator has so many rounds at a fractional node. At the root it goes on while so many rounds gain that gap.
NODE_ROUNDS, ROOT_PATIENCE = 1, 10
#: A first stage is pursued if it may leave this share of the gap, until the incumbent is relatively this close.
PROMISING, CLOSE = 0.2, 0.02
#: Heuristics run on the master at this node and whenever the count has doubled. Each first stage is asked so often.
FIRST_SEARCH, MOST_ASKED = 32, 8
#: With fewer nonzeros, the tree finds a point sooner than searches of single scenarios do.
LEAST_HEDGED = 2000
#: Blocks are kept in the master while the incumbent is relatively this far from the bound.
FAR = 0.15
#: Strong branching tries so many candidates, each until it has been tried this often.
CANDIDATES, RELIABLE = 8, 3


@dataclass
class _Separated:
    """What the families have found at one value of the linking variables."""

    #: The family that is to be asked next.
    family: int = 0
    floor: float = -math.inf
    #: Kept only if other columns of the master could make it cheaper.
    point: Vector | None = None


class BranchAndCut:
    """No coupling row may hold a block's variable. With integer blocks, linking variables are binary."""

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        workers: Workers,
        tree: Tree,
        root: tuple[Benders, Iterates],
        separator: Separator | None = None,
    ) -> None:
        """`root` is the continuous method on the LP relaxation. The tree goes on with its master."""
        self._problem, self._tree, (benders, self._relaxation) = problem, tree, root
        self._master, self._columns = benders.master, benders.cutter.columns
        self._integers = np.flatnonzero(problem.integer[self._columns]).astype(np.int32)
        self._linking = np.flatnonzero(partition.column_block[self._columns] == LINKED)
        self._bounds = tuple(side[self._columns] for side in problem.integer_bounds)
        families = (family(problem, partition, benders, workers) for family in CUT_FAMILIES)
        self._families = [family for family in families if family.applies]
        self._pseudo_costs = PseudoCosts(len(self._integers))
        self._separated: dict[bytes, _Separated] = {}
        #: Until the master has them: the cuts of a search that is resumed, and those from rounding.
        self._recalled: list[Cuts] | None = []
        self._stage = replace(self._master.own, integer=problem.integer[self._columns])
        self._backend, self._benders, self._separator = workers.backend, benders, separator
        self._partition, self._has_scenarios = (
            partition,
            benders.cutter.is_shared and problem.matrix.nnz >= LEAST_HEDGED,
        )
        self._hedged = hedged_first_stages(problem, partition, workers) if self._has_scenarios else iter(())

    def remember(self, topic: Topic) -> None:
        """Cuts for integer blocks have no duals behind them, so they are of no use once anything has changed."""
        if (notes := topic.recall(only_if_unchanged=True)) is not None:
            self._recalled = [Cuts(**each) for each in notes["cuts"]]
            self._pseudo_costs.restore(notes["pseudo costs"])

        def cuts() -> list[Cuts]:
            return self._master.batches if self._recalled is None else self._recalled

        topic.keep(lambda: {"cuts": [each.notes() for each in cuts()], "pseudo costs": self._pseudo_costs.notes()})

    def pack(self, state: Any) -> Any:
        return state

    def unpack(self, notes: Any) -> Any:
        return tuple(notes)

    def gains_by_cutoff(self, cutoff: float) -> bool:
        return False

    def root(self) -> Node:
        return Node(tuple(side[self._integers] for side in self._bounds))

    def explore(self, node: Node) -> Exploration:
        tree, (lower, upper) = self._tree, node.state
        relaxed, rounds = None, 0
        if not node.depth:
            relaxed = yield from (self._relax_root(node) if self._separator is None else self._cut_root(node))
        self._start_tree()
        if relaxed is not None and len(self._integers):
            yield from self._round(relaxed, node.bound)
        while True:
            solution = None
            if (lower <= upper).all():
                solution = self._master.solve_node(self._integers, lower, upper, tree.cutoff)
            last_bound, node.bound = node.bound, math.inf if solution is None else max(node.bound, solution.objective)
            if solution is not None and node.origin is not None:
                self._pseudo_costs.observe(node, solution.objective)
                node.origin = None
            if solution is None or node.bound >= tree.cutoff:
                return []
            fractions = fractions_of(solution.values[self._integers])
            is_fractional, rounds = fractions.max(initial=0.0) > INTEGRALITY, rounds + 1
            if (rounds <= NODE_ROUNDS or not is_fractional) and self._cut_off(solution.values):
                continue
            if is_fractional:
                is_due = tree.explored >= FIRST_SEARCH and tree.explored.bit_count() == 1
                if is_due or not node.depth:
                    yield from self._keep_blocks(node, solution.values)
                if is_due and not self._master.is_dense:
                    yield from self._search_master(node, solution.values)
                if node.bound >= tree.cutoff:
                    return []
                return self._branch(node, solution, np.flatnonzero(fractions > INTEGRALITY))
            if node.bound > last_bound + NOISE * (1 + abs(node.bound)) and node.bound > tree.next_bound:
                # Separation is dear, and an incumbent from a better node may make it needless.
                return [Node(node.state)]
            if not self._separate(values := self._rounded(solution.values)):
                return self._settle(node, solution, fractions)
            yield Iterate("resource")
            yield from self._pursue(values, min(node.bound, tree.next_bound))

    def _start_tree(self) -> None:
        if self._recalled is not None:
            self._master.start_tree(self._recalled)
            self._recalled = None

    def _cut_off(self, values: Vector) -> bool:
        cuts = None if self._separator is None else self._separator.violated(values)
        if cuts:
            self._master.add(cuts)
        return bool(cuts)

    def _cut_root(self, node: Node) -> Generator[Iterate, None, Vector | None]:
        """A separator's inequalities are far stronger than the blocks' cuts, so those come only when it has none."""
        master, (lower, upper), bounds = self._master, node.state, list[float]()
        with closing(self._relaxation) as iterates:
            # The first round's cuts keep the master bounded.
            next(iterates, None)
        self._start_tree()
        while (solution := master.solve_node(self._integers, lower, upper, self._tree.cutoff)) is not None:
            bounds.append(bound := max(node.bound, solution.objective))
            node.bound = bound
            yield Iterate("resource")
            if len(bounds) > ROOT_PATIENCE and bound - bounds[-ROOT_PATIENCE] <= ROOT_GAP * abs(bound):
                return solution.values
            if len(bounds) == 4 * ROOT_PATIENCE:
                yield from self._round(solution.values, bound)
            if not self._cut_off(solution.values):
                master.add(self._benders.separate(solution.values)[2])
        return None

    def _relax_root(self, node: Node) -> Generator[Iterate, None, Vector | None]:
        """Return the relaxation's best first stage."""
        relaxed, objective, best = self._problem.relaxed(), math.inf, None
        spent, patience = 0.0, EARLY_EFFORT
        with closing(self._relaxation) as iterates:
            for iterate in iterates:
                if iterate.point is not None:
                    objective, best = relaxed.objective(iterate.point), iterate.point[self._columns]
                if iterate.duals is not None and iterate.near is not None:
                    node.bound = max(node.bound, dual_bound(relaxed, iterate.duals, iterate.near))
                yield Iterate("resource", effort=iterate.effort)
                if objective - node.bound <= ROOT_GAP * abs(node.bound) < math.inf:
                    break
                spent += max(iterate.effort, LEAST_EFFORT)
                if spent > patience and self._tree.point is None and iterate.near is not None:
                    patience *= 4
                    yield from self._round(iterate.near[self._columns] if best is None else best, node.bound)
        if node.bound == -math.inf:
            raise Halt(Status.UNKNOWN, detail="it found no bound on the LP relaxation")
        return best

    def _round(self, values: Vector, bound: float) -> Iterates:
        """The two near roundings in the order of their relaxations; if neither is feasible the far one, and hedging."""
        candidates = map(self._rounded, roundings(self._stage, values, self._backend))
        for some in (islice(candidates, 2), candidates):
            tried = []
            for rounded in some:
                if not self._known(rounded).family:
                    self._separate(rounded)
                    yield Iterate("rounding")
                tried.append(rounded)
                if self._floor(rounded) == math.inf and self._tree.point is None:
                    yield from self._refit(rounded)
                if self._tree.objective - bound <= CLOSE * abs(bound) < math.inf:
                    return
            for rounded in sorted(tried, key=self._floor):
                yield from self._pursue(rounded, bound)
            if self._tree.point is not None:
                return
        for hedged in map(self._rounded, self._hedged):
            self._separate(hedged)
            yield Iterate("hedging")
            yield from self._pursue(hedged, bound)
            if self._tree.point is not None:
                return

    def _refit(self, values: Vector) -> Iterates:
        """Continuous linking variables, such as quotas, may be what is infeasible. One LP fits them to the integers."""
        problem, point = self._problem, np.zeros(self._problem.column_count)
        if problem.integer.sum() == len(self._integers) and not self._stage.integer[self._linking].all():
            point[self._columns] = values
            with self._backend.clock.charge("heuristics"):
                fitted = best_continuous_rest(problem, point, self._backend)
            if fitted is not None:
                self._tree.offer(fitted)
                yield Iterate("rounding")

    def _pursue(self, values: Vector, bound: float) -> Iterates:
        """Go on solving the blocks at a first stage for as long as it promises a far better incumbent."""
        tree = self._tree
        while (floor := self._floor(values)) < tree.cutoff:
            is_promising = tree.point is None or floor - bound < PROMISING * (tree.objective - bound)
            if not is_promising or tree.objective - floor <= CLOSE * abs(floor) or not self._separate(values):
                return
            yield Iterate("rounding")

    def _keep_blocks(self, node: Node, relaxed: Vector) -> Iterates:
        """Where recourse is incomplete, the only feasible rounding may be the one that takes everything."""
        tree, benders = self._tree, self._benders
        is_far = tree.objective - node.bound > FAR * abs(node.bound)
        if is_far and self._has_scenarios and benders.shortest_block is not None:
            found = search_with_blocks_kept(self._problem, self._partition, benders, relaxed, tree, self._backend)
            yield from self._try_each(found, "partial master")

    def _search_master(self, node: Node, relaxed: Vector) -> Iterates:
        """Best-first search reaches whole first stages late where there are many integers."""
        tree, master = self._tree, self._master
        yield from self._try_each(dive(master, self._integers, node.state, tree), "diving")
        if tree.point is not None:
            near = search_between(master, self._integers, relaxed, tree.point[self._columns], tree, self._backend)
            yield from self._try_each(near, "local search")

    def _try_each(self, first_stages: Iterator[Vector], phase: str) -> Iterates:
        """Until one is the new incumbent, or gives no new cuts."""
        tree, before = self._tree, self._tree.objective
        for values in map(self._rounded, first_stages):
            asked = 0
            while asked < MOST_ASKED and self._floor(values) < tree.cutoff and self._separate(values):
                asked += 1
                yield Iterate(phase)
            if not asked or tree.objective < before:
                return

    def _rounded(self, values: Vector) -> Vector:
        return np.where(self._stage.integer, np.round(values) + 0.0, values)

    def _key(self, values: Vector) -> bytes:
        return (np.round(values[self._linking], 9) + 0.0).tobytes()

    def _known(self, values: Vector) -> _Separated:
        return self._separated.setdefault(self._key(values), _Separated())

    def _floor(self, values: Vector) -> float:
        return self._stage.objective(values) + self._known(values).floor

    def _separate(self, values: Vector) -> bool:
        """Add the next cuts at this whole first stage. Return whether any family was left to ask."""
        known = self._known(values)
        point = known.point
        if is_new := known.family < len(self._families):
            separation = self._families[known.family].separate(values, self._key(values))
            if self._recalled is None:
                self._master.add(separation.cuts)
            elif len(separation.cuts):
                self._recalled.append(separation.cuts)
            known.family = len(self._families) if separation.is_exact else known.family + (not separation.has_more)
            known.floor, point = separation.floor, separation.point
            if separation.is_exact and len(self._linking) < len(self._columns):
                known.point = point
        if point is not None:
            point = point.copy()
            point[self._columns] = values
            self._tree.offer(point)
        return is_new

    def _settle(self, node: Node, solution: Allocation, fractions: Vector) -> list[Node]:
        """The cuts are exact at an integral solution, so it is the node's best, unless rounding changed too much."""
        tree = self._tree
        if tree.objective - node.bound <= 100 * NOISE * (1 + abs(node.bound)):
            node.bound = tree.objective
        if node.bound >= tree.cutoff:
            return []
        values, (lower, upper) = solution.values[self._integers], node.state
        loose = np.flatnonzero((fractions > 0) & (values > lower) & (values < upper))
        if len(loose):
            return self._branch(node, solution, loose)
        # The master's tolerance hides what is wrong with this solution, so the search goes on around it.
        unfixed = np.flatnonzero(lower < upper)
        return [Node(part) for part in around(values[unfixed[0]], unfixed[0], node.state)] if len(unfixed) else []

    def _branch(self, node: Node, solution: Allocation, candidates: Indices) -> list[Node]:
        """Reduced-cost fixing, then reliability branching (Achterberg, Koch and Martin, 2005)."""
        tree, pseudo_costs, objective = self._tree, self._pseudo_costs, solution.objective
        values, reduced = solution.values[self._integers], solution.reduced_costs[self._integers]
        lower, upper = (side.copy() for side in node.state)
        is_out = (objective + np.abs(reduced) >= tree.cutoff) & (lower < upper) & (np.abs(reduced) > 1e-7)
        if is_out.any():
            tree.discard(objective + np.abs(reduced[is_out]).min())
            lower[is_out] = upper[is_out] = np.where(reduced > 0, lower, upper)[is_out]

        def children(column: int) -> list[Node]:
            value, raised, lowered = values[column], lower.copy(), upper.copy()
            raised[column], lowered[column] = math.ceil(value), math.floor(value)
            down = Node((lower, lowered), origin=(column, False, value % 1, objective))
            return [down, Node((raised, upper), origin=(column, True, 1 - value % 1, objective))]

        scores = pseudo_costs.scores(candidates, values[candidates])
        ranked = candidates[np.argsort(-scores, kind="stable")[:CANDIDATES]]
        for column in ranked[pseudo_costs.trials(ranked) < RELIABLE].tolist():
            for child in children(column):
                (low, high), most = child.state, tree.objective
                pseudo_costs.observe(child, min(self._master.value_within(self._integers, low, high, most), most))
        return children(int(ranked[pseudo_costs.scores(ranked, values[ranked]).argmax()]))
