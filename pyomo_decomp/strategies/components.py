"""Solve the independent components of an integer model separately, including those that appear after propagation."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.milp_search import Ending, MilpSearch
from pyomo_decomp.backends.protocol import Options
from pyomo_decomp.blocks.stack import Stack, stacks_by_label
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.iterate import Iterate, Iterates, outcome_of
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.presolve.propagation import implied_bounds
from pyomo_decomp.presolve.restriction import Restricted

PHASE = "components"
#: Components with fewer integers are solved together, in groups of about this many, to save the cost of a call.
GROUP_INTEGERS = 12
#: The first pass searches each component for this many nodes, so that there is a point early. Later ones multiply it.
FIRST_NODES, NODE_GROWTH = 5000, 20
#: A component with fewer nonzeros is searched without the backend's heuristics, which would take most of its time.
SMALL_COMPONENT = 2000


@dataclass(frozen=True, eq=False)
class Components:
    """What is left of a problem without its fixed columns and redundant rows, with a block for each component."""

    rest: Restricted
    partition: Partition

    @classmethod
    def of(cls, problem: Problem, clock: Clock) -> "Components":
        # The propagated bounds of continuous columns have a margin for rounding, so only those of integers are used.
        lower, upper = implied_bounds(problem, clock)
        rest = Restricted.of(problem.with_bounds(problem.integer, lower[problem.integer], upper[problem.integer]))
        matrix = rest.problem.matrix
        starts = np.append(matrix.indptr, np.full(matrix.shape[1], matrix.nnz))
        graph = sparse.csr_array((matrix.data, matrix.indices + matrix.shape[0], starts), (sum(matrix.shape),) * 2)
        count, labels = connected_components(graph, directed=False) if graph.shape[0] else (0, np.empty(0, int))
        return cls(rest, Partition(labels[: matrix.shape[0]], labels[matrix.shape[0] :], count))

    @property
    def integer_counts(self) -> Indices:
        return np.bincount(self.partition.column_block[self.rest.problem.integer], minlength=self.partition.block_count)

    def groups(self) -> list[Stack]:
        counts = self.integer_counts
        is_small = counts < GROUP_INTEGERS
        labels = np.where(is_small, -1 - np.cumsum(counts * is_small) // GROUP_INTEGERS, np.arange(len(counts)))
        return list(stacks_by_label(self.rest.problem, self.partition, labels))


def solve_components(problem: Problem, settings: Settings, workers: Workers) -> Iterates:
    """Search the components in passes of ever more nodes, until their gaps add up to the one that was asked for."""
    components = Components.of(problem, workers.clock)
    rest, groups = components.rest, components.groups()
    if not rest.is_feasible:
        return
    bounds, costs = np.full(len(groups), -math.inf), np.full(len(groups), math.inf)
    point, is_open = np.zeros(rest.problem.column_count), np.ones(len(groups), dtype=bool)
    options = Options(rel_gap=settings.relative_gap(True) / 2, abs_gap=0.0, seed=settings.seed % 2**31)
    for nodes in (FIRST_NODES * NODE_GROWTH**number for number in range(6)):
        chosen, options = np.flatnonzero(is_open).tolist(), options | Options(node_limit=nodes)
        starts = [point[groups[place].columns] if costs[place] < math.inf else None for place in chosen]
        calls = [
            partial(_solve, groups[place].problem, options, start, workers.backend)
            for place, start in zip(chosen, starts, strict=True)
        ]
        with workers.clock.charge("blocks"):
            endings: list[Ending] = workers.in_parallel(calls)
        for place, ending in zip(chosen, endings, strict=True):
            if ending.status not in (Status.OPTIMAL, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
                # The search of the full model gives the verdict, and names its cause.
                raise Halt(Status.UNKNOWN, detail="a component has no optimum")
            bounds[place] = max(bounds[place], ending.bound)
            if ending.point is not None:
                point[groups[place].columns], costs[place] = ending.point, groups[place].problem.objective(ending.point)
        found = rest.expanded(point) if costs.max(initial=0.0) < math.inf else None
        yield Iterate(PHASE, found, proven_bound=rest.problem.offset + bounds.sum())
        # The components' objectives may cancel, so later passes share out the absolute gap.
        allowed = 0.0 if found is None else settings.gap_at(problem.objective(found), problem) / (2 * len(groups))
        is_open, options = costs - bounds > allowed, options | Options(rel_gap=0.0, abs_gap=allowed)
        if not is_open.any():
            return


def _solve(problem: Problem, options: Options, start: Vector | None, backend: Backend) -> Ending:
    options = options | Options(is_small=problem.matrix.nnz < SMALL_COMPONENT)
    ending: Ending = outcome_of(MilpSearch(problem, options, start).points(backend))
    if problem.integer.any() or ending.point is None:
        return ending
    return replace(ending, bound=problem.objective(ending.point) if ending.status is Status.OPTIMAL else -math.inf)
