"""What Lagrangian branch-and-bound does at a node: climb, fix sites by their values, try a design, and branch."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_decomp.backends.milp_search import best_point
from pyomo_decomp.backends.repair import best_continuous_rest
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.certificate import violation
from pyomo_decomp.core.effort import count
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.problem import Mask, Problem, Vector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.search.fixed_charge.form import FixedCharge
from pyomo_decomp.search.incumbent import NEARLY_FEASIBLE
from pyomo_decomp.search.pseudo_costs import PseudoCosts
from pyomo_decomp.search.tree import Exploration, Node, Tree

#: Steps of one climb, and climbs at the root; a node climbs again while that closes this share of its gap.
STEPS, ROOT_CLIMBS, GOOD_PROGRESS, ROOT_PROGRESS = 70, 25, 0.15, 0.003
FIRST_STEP = 0.1
#: The counted work of an ascent: for the call, and in each step for each column and each site.
CALL_EFFORT, COLUMN_EFFORT, SITE_EFFORT = 1e-3, 1.5e-9, 5e-8
#: Designs open the sites that were open at least this often.
THRESHOLDS = (0.5, 0.3, 0.1, 0.01, -1.0)
#: Strong branching tries so many candidates, each until it has been tried this often. No site counts as quite decided.
CANDIDATES, RELIABLE, LEAST_SHARE = 8, 4, 0.02
#: A local search runs at this node, and whenever the count has grown by this factor.
FIRST_SEARCH, SEARCH_GROWTH = 500, 1.5
#: It frees up to so many sites whose shares are further than this from the incumbent, and has so many nodes.
MOST_FREED, AGREEMENT, LOCAL_NODES = 20, 0.1, 50


@dataclass(frozen=True, eq=False)
class _Climb:
    bound: float
    prices: Vector
    step: float
    #: For each site: what opening it adds to the bound, and how often it was open.
    values: Vector
    shares: Vector


class LagrangianBranchAndBound:
    """A node's state is the sites' lower and upper bounds, and the prices to start from."""

    def __init__(self, problem: Problem, form: FixedCharge, tree: Tree, workers: Workers) -> None:
        self._problem, self._form, self._tree, self._workers = problem, form, tree, workers
        self._backend = workers.backend
        #: The climbs of open nodes, made when their parents branched.
        self._ahead: WeakKeyDictionary[Node, _Climb] = WeakKeyDictionary()
        #: For each design that has been tried, a bound on its cost.
        self._designs: dict[bytes, float] = {}
        self._pseudo_costs, self._next_search = PseudoCosts(len(form.sites)), float(FIRST_SEARCH)
        arrays = form.arrays
        #: No feasible point without slacks costs more.
        self._dearest = float(np.abs(arrays.cost) @ arrays.upper + np.abs(arrays.fixed_cost).sum()) + problem.offset

    def pack(self, state: Any) -> Any:
        return state

    def unpack(self, notes: Any) -> Any:
        return tuple(notes)

    def gains_by_cutoff(self, cutoff: float) -> bool:
        return False

    def root(self) -> Node:
        bounds = np.array([side[self._form.sites] for side in self._problem.integer_bounds])
        return Node((bounds, np.zeros(len(self._form.rows))))

    def explore(self, node: Node) -> Exploration:
        tree, (bounds, prices), step = self._tree, node.state, FIRST_STEP
        bounds, last, ahead = bounds.copy(), -math.inf, self._ahead.pop(node, None)
        for number in range(1, ROOT_CLIMBS + 1):
            if (counts := self._counts(bounds)) is None:
                node.bound = math.inf
                return []
            if (bounds[0] == bounds[1]).all():
                node.bound = max(node.bound, self._cost_of(bounds[0] > 0, prices))
                return []
            climb = ahead or self._climb(bounds, counts, prices, step, STEPS * (1 if node.depth else 2))
            prices, step, node.bound = climb.prices, climb.step, max(node.bound, climb.bound)
            if not node.depth:
                if number.bit_count() == 1:
                    self._try_designs(bounds, counts, climb, is_thorough=True)
                yield Iterate("subgradient", prices=self._by_row(prices))
            if node.bound >= tree.cutoff:
                return []
            rises = self._fix(bounds, counts, climb)
            if ahead or not self._has_risen(climb, last, GOOD_PROGRESS if node.depth else ROOT_PROGRESS):
                break
            last = climb.bound
        assert counts is not None
        if tree.explored >= self._next_search and tree.point is not None:
            self._improve(climb.shares)
            self._next_search = SEARCH_GROWTH * tree.explored
        self._try_designs(bounds, counts, climb, is_thorough=not node.depth or tree.explored % 64 == 0)
        if node.bound >= tree.cutoff:
            return []
        if tree.point is None and not node.depth and not self._is_relaxation_feasible():
            node.bound = math.inf
            return []
        return self._branch(bounds, climb, rises)

    def _counts(self, bounds: Vector) -> tuple[int, int] | None:
        """How many sites must be open to meet the demand, and how many may be. `None` if no number will do."""
        form, capacity = self._form, self._form.arrays.capacity[:-1]
        taken, needed = int(bounds[0].sum()), 0
        if (lacking := form.demand * (1 - 1e-7) - capacity[bounds[0] > 0].sum()) > 0:
            needed = 1 + int(np.searchsorted(np.cumsum(np.sort(capacity[bounds[0] < bounds[1]])[::-1]), lacking))
        fewest, most = max(form.fewest, taken + needed), min(form.most, int(bounds[1].sum()))
        return (fewest, most) if fewest <= most and (bounds[0] <= bounds[1]).all() else None

    def _has_risen(self, climb: _Climb, last: float, share: float) -> bool:
        return climb.bound - last >= share * min(self._tree.cutoff - climb.bound, 0.1 * abs(climb.bound))

    def _climb(self, bounds: Vector, counts: tuple[int, int], prices: Vector, step: float, steps: int) -> _Climb:
        self._backend.clock.check()
        with self._backend.clock.charge("blocks"):
            return self._ascend(bounds, counts, prices, step, steps)

    def _ascend(self, bounds: Vector, counts: tuple[int, int], prices: Vector, step: float, steps: int) -> _Climb:
        from pyomo_decomp.search.fixed_charge.volume import ascend

        tree, offset, width = self._tree, self._problem.offset, len(self._form.columns)
        by_row, by_site = np.zeros((5, len(prices))), np.zeros((5, bounds.shape[1] + 1))
        by_row[0], target = prices, tree.objective if tree.point is not None else 0.01 * self._dearest
        bound, step = ascend(
            *(self._form.arrays, bounds, counts, target - offset, tree.cutoff - offset, steps, step),
            *(by_row, by_site, np.zeros((2, width)), np.zeros(width + 1, np.uint32)),
        )
        count(CALL_EFFORT + steps * (COLUMN_EFFORT * width + SITE_EFFORT * bounds.shape[1]))
        # Prices grow without end at an infeasible node, and their rounding with them.
        doubt = 1e-14 * float(np.abs(by_row[0]).sum()) * bounds.shape[1]
        return _Climb(bound + offset - doubt, by_row[0].copy(), step, by_site[0, :-1].copy(), by_site[1, :-1].copy())

    def _climb_ahead(self, children: list[Node]) -> None:
        """Nearly every child is explored in the end, so they climb now, side by side."""

        def climbed(child: Node) -> _Climb | None:
            (bounds, prices), step, last, climb = child.state, FIRST_STEP, -math.inf, None
            if child.bound < self._tree.cutoff and (counts := self._counts(bounds)) is not None:
                for _ in range(ROOT_CLIMBS):
                    climb = self._ascend(bounds, counts, prices, step, STEPS)
                    if climb.bound >= self._tree.cutoff or not self._has_risen(climb, last, GOOD_PROGRESS):
                        break
                    prices, step, last = climb.prices, climb.step, climb.bound
            return climb

        self._backend.clock.check()
        with self._backend.clock.charge("blocks"):
            climbs = self._workers.alongside([partial(climbed, child) for child in children])
        for child, climb in zip(children, climbs, strict=True):
            self._pseudo_costs.observe(child, min(self._tree.cutoff, math.inf if climb is None else climb.bound))
            if climb is not None:
                self._ahead[child], child.bound = climb, max(child.bound, climb.bound)

    def _fix(self, bounds: Vector, counts: tuple[int, int], climb: _Climb) -> Vector:
        """Rule out what would pass the cutoff. Return by how much the bound rises if each site is closed, or opened."""
        free, taken = np.flatnonzero(bounds[0] < bounds[1]), int(bounds[0].sum())
        free = free[np.argsort(climb.values[free], kind="stable")]
        values, fewest, most = climb.values[free], counts[0] - taken, counts[1] - taken
        used = min(max(int((values < 0).sum()), fewest), most)
        next_in = values[used] if used < len(free) else np.inf
        last_in = values[used - 1] if used else -np.inf
        rises = np.zeros_like(bounds)
        rises[0, free[:used]] = (next_in if used <= fewest else min(next_in, 0.0)) - values[:used]
        rises[1, free[used:]] = values[used:] - (last_in if used >= most else max(last_in, 0.0))
        is_out = (climb.bound + rises >= self._tree.cutoff) & (rises > 0)
        if is_out.any():
            self._tree.discard(climb.bound + rises[is_out].min())
            bounds[0, is_out[0]], bounds[1, is_out[1]] = 1.0, 0.0
        return rises

    def _branch(self, bounds: Vector, climb: _Climb, rises: Vector) -> list[Node]:
        """Reliability branching, in which how often a site was open stands for its value in the relaxation."""
        free, pseudo_costs = np.flatnonzero(bounds[0] < bounds[1]), self._pseudo_costs
        if not len(free):
            return [Node((bounds, climb.prices))]
        shares = climb.shares.clip(LEAST_SHARE, 1 - LEAST_SHARE)

        def children(site: int) -> list[Node]:
            nodes = []
            for value in (1, 0):
                narrowed, origin = bounds.copy(), (site, bool(value), abs(value - shares[site]), climb.bound)
                narrowed[:, site] = value
                nodes.append(Node((narrowed, climb.prices), climb.bound + rises[value, site], origin=origin))
            self._climb_ahead(nodes)
            return nodes

        ranked = free[np.argsort(-pseudo_costs.scores(free, shares[free]), kind="stable")[:CANDIDATES]]
        tried = {site: children(site) for site in ranked[pseudo_costs.trials(ranked) < RELIABLE].tolist()}
        best = int(ranked[pseudo_costs.scores(ranked, shares[ranked]).argmax()])
        return tried.get(best) or children(best)

    def _improve(self, shares: Vector) -> None:
        """The backend searches the designs that agree with the incumbent wherever the relaxation does (RINS)."""
        problem, tree, sites = self._problem, self._tree, self._form.sites
        assert tree.point is not None
        design = tree.point[sites]
        distance = np.abs(design - shares)
        is_fixed = distance <= max(AGREEMENT, np.sort(distance)[-min(len(sites), MOST_FREED + 1)])
        with self._backend.clock.charge("heuristics"):
            rest = problem.with_bounds(sites[is_fixed], design[is_fixed], design[is_fixed])
            point = best_point(rest, self._backend, node_limit=LOCAL_NODES, cutoff=tree.objective, is_small=True)
        if point is not None:
            tree.offer(point)

    def _try_designs(self, bounds: Vector, counts: tuple[int, int], climb: _Climb, is_thorough: bool) -> None:
        """Sites in the order of how often they were open: ever more of them, until a design is feasible."""
        order = np.lexsort((climb.values, -np.clip(climb.shares, 2 * bounds[0], 2 * bounds[1] - 1)))
        for threshold in THRESHOLDS if is_thorough else THRESHOLDS[:1]:
            is_open = np.zeros(len(order), dtype=bool)
            is_open[order[: np.clip((climb.shares > threshold).sum(), *counts)]] = True
            if self._cost_of(is_open, climb.prices) < math.inf and self._tree.point is not None:
                return

    def _cost_of(self, is_open: Mask, prices: Vector) -> float:
        """Or a bound on it that has reached the cutoff. A climb with the sites fixed spares most designs their LP."""
        tree, form, key = self._tree, self._form, np.packbits(is_open).tobytes()
        if key not in self._designs:
            bounds, cost, step = np.array([is_open, is_open], dtype=float), -math.inf, FIRST_STEP
            if (counts := self._counts(bounds)) is None:
                return math.inf
            if tree.point is not None:
                cost = self._climb(bounds, counts, prices, step, 3 * STEPS).bound
            if cost < tree.cutoff:
                point = self._best_flows(is_open)
                cost = math.inf if point is None else self._problem.objective(point)
                if point is not None:
                    tree.offer(point)
                    is_idle = np.bincount(form.owner, point[form.columns], len(is_open) + 1)[:-1] == 0
                    point[form.sites[is_idle & (form.arrays.fixed_cost > 0)]] = 0.0
                    tree.offer(point)
            self._designs[key] = cost
        return self._designs[key]

    def _best_flows(self, is_open: Mask) -> Vector | None:
        form, point = self._form, np.zeros(self._problem.column_count)
        point[form.sites] = is_open
        columns = np.append(form.sites, form.columns[np.append(is_open, True)[form.owner]])
        if len(columns) > len(form.sites):
            with self._backend.clock.charge("heuristics"):
                found = best_continuous_rest(self._problem.part(slice(None), columns), point[columns], self._backend)
            if found is None:
                return None
            point[columns] = found
        # Rows that hold no flows were no part of that LP.
        return point if violation(self._problem, point) <= NEARLY_FEASIBLE else None

    def _is_relaxation_feasible(self) -> bool:
        """Prices are slow to show that it is not."""
        relaxed = self._backend.open(self._problem.relaxed().without_objective())
        return relaxed.solve() is not Status.INFEASIBLE

    def _by_row(self, prices: Vector) -> Vector:
        by_row = np.zeros(self._problem.row_count)
        by_row[self._form.rows] = prices * self._form.row_scales
        return by_row
