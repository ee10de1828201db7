"""Whole first stages that the cuts so far call good. The caller adds cuts at each before it asks for the next."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.milp_search import best_point
from pyomo_decomp.core.integrality import INTEGRALITY, fractions_of
from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.masters.cut_master import CutMaster
from pyomo_decomp.search.tree import Tree

#: A dive offers at most so many first stages, and the local search so many, each after so many nodes.
DIVE_TRIALS, LOCAL_TRIALS, MOST_NODES = 60, 3, 200


def dive(master: CutMaster, integers: Indices, bounds: tuple[Vector, Vector], tree: Tree) -> Iterator[Vector]:
    """Round up the largest fraction, again and again: more of a first stage usually makes its blocks feasible."""
    (lower, upper), trials = bounds, 0
    lower = lower.copy()
    while trials < DIVE_TRIALS:
        solution = master.solve_node(integers, lower, upper, tree.cutoff)
        if solution is None or solution.objective >= tree.cutoff:
            return
        values = solution.values[integers]
        parts = np.where(fractions_of(values) > INTEGRALITY, values % 1, 0.0)
        if parts.any():
            lower[parts.argmax()] = np.ceil(values[parts.argmax()])
        else:
            trials += 1
            yield solution.values


def search_between(
    master: CutMaster, integers: Indices, relaxed: Vector, best: Vector, tree: Tree, backend: Backend
) -> Iterator[Vector]:
    """The master as a MILP, with the integers fixed on which the incumbent and a node agree (Danna et al., 2005)."""
    agreed = integers[np.abs(relaxed - best)[integers] <= INTEGRALITY]
    for _ in range(LOCAL_TRIALS):
        problem = master.as_problem()
        lower, upper, integer = problem.lower.copy(), problem.upper.copy(), problem.integer.copy()
        lower[agreed], upper[agreed], integer[integers] = best[agreed], best[agreed], True
        with backend.clock.charge("heuristics"):
            near = replace(problem, lower=lower, upper=upper, integer=integer)
            point = best_point(near, backend, node_limit=MOST_NODES, rel_gap=tree.relative_gap / 4, cutoff=tree.cutoff)
        backend.clock.check()
        if point is None:
            return
        yield point[: len(best)]
