"""Branch-and-bound for a few integers in a large LP, whose nodes an interior point method solves by blocks.

The simplex method would take longer over the root than this takes over a small tree.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.effort import count
from pyomo_decomp.core.integrality import fractions_of
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.search.heuristics.rounding import roundings
from pyomo_decomp.search.pseudo_costs import PseudoCosts
from pyomo_decomp.search.tree import Exploration, Node, Tree
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.relaxation import UNDECIDED, interior_optimum, solve_relaxation

#: Each LP is solved to this share of the gap, within these limits.
GAP_SHARE, LEAST_GAP, MOST_GAP = 0.01, 1e-7, 1e-5
#: Slope scaling has so many rounds. What it leaves unused costs so many times as much in the next.
SLOPE_ROUNDS, UNUSED_FACTOR = 5, 10.0
#: The relaxation is rounded at one node in so many.
ROUNDING_PERIOD = 16
#: The effort of one LP, for each nonzero.
LP_EFFORT = 2e-6


def schur(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    """Run the tree as a named method. Its blocks come from each node's order of elimination, not from `partition`."""
    return branch_on_investments(Analysis(problem, workers.clock), settings, workers)


def branch_on_investments(analysis: Analysis, settings: Settings, workers: Workers) -> Iterates:
    tree = Tree(analysis.problem, settings, workers.backend, workers.best_known)
    method = _InteriorBranchAndBound(analysis, tree, workers)
    return tree.search(method, workers.memory.about("interior tree", analysis.problem), plunge=0.0)


class _InteriorBranchAndBound:
    """A node's state is the integers' lower and upper bounds."""

    def __init__(self, analysis: Analysis, tree: Tree, workers: Workers) -> None:
        problem, self._root = analysis.problem, analysis.relaxed
        self._problem, self._tree, self._workers = problem, tree, workers
        self._integers = integers = np.flatnonzero(problem.integer)
        self._stage = problem.part(np.flatnonzero(problem.magnitudes @ ~problem.integer == 0), integers)
        self._gap = float(np.clip(GAP_SHARE * tree.relative_gap, LEAST_GAP, MOST_GAP))
        self._tried: set[bytes] = set()
        self._pseudo_costs = PseudoCosts(len(integers))
        # Until branching has shown better, a step either way is taken to cost what the integer does.
        for column, cost in enumerate(np.abs(self._stage.cost).tolist()):
            for is_up in (False, True):
                self._pseudo_costs.record(column, is_up, 1.0, cost)

    def pack(self, state: Any) -> Any:
        return state

    def unpack(self, notes: Any) -> Any:
        return notes

    def gains_by_cutoff(self, cutoff: float) -> bool:
        return False

    def root(self) -> Node:
        return Node(np.array(self._stage.integer_bounds))

    def explore(self, node: Node) -> Exploration:
        tree, bounds = self._tree, node.state
        is_root = np.array_equal(bounds, [self._stage.lower, self._stage.upper])
        within, known = self._within(bounds), self._root if is_root else None
        if (relaxed := solve_relaxation(within, self._workers, self._gap, known)) is None:
            node.bound = math.inf
            return []
        assert relaxed.near is not None
        node.bound, values = max(node.bound, relaxed.proven_bound), relaxed.near[self._integers]
        self._pseudo_costs.observe(node, relaxed.proven_bound)
        yield Iterate("relaxation")
        free = np.flatnonzero(bounds[0] < bounds[1])
        fractional = free[fractions_of(values[free]) > UNDECIDED]
        if not len(free):
            tree.offer(relaxed.near)
            return []
        if node.bound < tree.cutoff and (not len(fractional) or tree.explored % ROUNDING_PERIOD == 0):
            self._round_up(values)
            yield Iterate("rounding")
        if node.bound < tree.cutoff and not node.depth and (self._stage.cost > 0).any():
            self._round_up(self._scale_slopes(values, bounds))
            yield Iterate("rounding")
        if node.bound >= tree.cutoff:
            return []
        candidates = fractional if len(fractional) else free
        column = int(candidates[self._pseudo_costs.scores(candidates, values[candidates]).argmax()])
        below = np.clip(math.floor(values[column]), bounds[0, column], bounds[1, column] - 1)
        down, up, rest = bounds.copy(), bounds.copy(), values[column] - below
        down[1, column], up[0, column] = below, below + 1
        return [
            Node(up, origin=(column, True, 1 - rest, node.bound)),
            Node(down, origin=(column, False, rest, node.bound)),
        ]

    def _within(self, bounds: Vector) -> Problem:
        count(LP_EFFORT * self._problem.matrix.nnz)
        return self._problem.with_bounds(self._integers, *bounds)

    def _scale_slopes(self, values: Vector, bounds: Vector) -> Vector:
        """Each fixed charge is spread over the use made of it, until the design repeats (Kim and Pardalos, 1999)."""
        charges, cost = self._stage.cost, self._problem.cost.copy()
        for _ in range(SLOPE_ROUNDS):
            design = np.ceil(values - UNDECIDED)
            spread = charges * design / np.maximum(values, UNDECIDED)
            unused = np.maximum(cost[self._integers], UNUSED_FACTOR * charges)
            cost[self._integers] = np.where(charges > 0, np.where(design > 0, spread, unused), charges)
            point = interior_optimum(replace(self._within(bounds), cost=cost.copy()), self._workers, MOST_GAP)
            values = values if point is None else point[self._integers]
            if np.array_equal(design, np.ceil(values - UNDECIDED)):
                break
        return values

    def _round_up(self, values: Vector) -> None:
        """More of an investment usually keeps the rest feasible."""
        design = next(roundings(self._stage, np.ceil(values - UNDECIDED), self._workers.backend), None)
        if design is None or (key := (design := np.round(design) + 0.0).tobytes()) in self._tried:
            return
        self._tried.add(key)
        if (point := interior_optimum(self._within(np.array([design, design])), self._workers, self._gap)) is not None:
            self._tree.offer(point)
