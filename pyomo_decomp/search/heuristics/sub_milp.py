"""Small integer programs, which the backend searches for a few nodes."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.milp_search import MilpSearch, best_point
from pyomo_decomp.backends.protocol import Options
from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.search.context import Search, SolvedNode

#: The programs get this many nodes, and the restricted master this many columns for each row.
MOST_NODES, COLUMNS_A_ROW = 200, 8
#: Blocks are fixed only if at least this share of them is decided. The rest is no decomposition otherwise.
LEAST_DECIDED = 0.6
#: A core has so many binaries for each coupling row, and is searched for so many nodes.
CORE_A_ROW, CORE_NODES = 2, 50


def fix_decided_blocks(search: Search, node: SolvedNode) -> Iterator[str]:
    """At the root: solve for the few blocks that the master leaves fractional, with the others as they are."""
    if node.depth:
        return
    aggregate, block_of = search.aggregate, search.aggregate.partition.column_block
    is_open = np.append(search.pool.by_block(search.fractions(node.values) > INTEGRALITY) > 0, True)
    if not aggregate.is_merged.any() and is_open[:-1].mean() <= 1 - LEAST_DECIDED:
        rows, columns = np.flatnonzero(is_open[aggregate.partition.row_block]), np.flatnonzero(is_open[block_of])
        point = np.where(is_open[block_of], 0.0, node.values)
        rest, used = aggregate.problem.part(rows, columns), (aggregate.problem.matrix @ point)[rows]
        rest = replace(rest, row_lower=rest.row_lower - used, row_upper=rest.row_upper - used)
        rest, tree = replace(rest, offset=aggregate.problem.objective(point)), search.tree
        brief = MilpSearch(rest, _options(search, tree.worth_finding(node.best.bound)))
        with search.generation.clock.charge("heuristics"), closing(brief.points(search.generation.backend)) as points:
            for point[columns] in points:
                tree.offer(aggregate.expand(point, []))
                if node.best.bound >= tree.sure_cutoff:
                    break
    yield "fixing"


def search_core(search: Search, node: SolvedNode) -> Iterator[str]:
    """The binaries whose other value would cost the bound least are free, and the rest fixed. No blocks are merged."""
    problem, restriction, tree = search.aggregate.problem, node.restriction, search.tree
    rises, size = search.generation.pricer.rises(node.best), CORE_A_ROW * search.aggregate.coupling.row_count
    dearest = np.where(search.fractions(node.values) > INTEGRALITY, 0.0, rises.max(axis=0))
    order = np.argsort(np.where(restriction.lower < restriction.upper, dearest, np.inf), kind="stable")
    lower, upper, rest = restriction.lower.copy(), restriction.upper.copy(), order[size:]
    lower[rest] = upper[rest] = np.round(node.values[rest])
    with search.generation.clock.charge("heuristics"):
        options = _options(search, tree.sure_cutoff) | Options(is_small=True, node_limit=CORE_NODES)
        point = best_point(replace(problem, lower=lower, upper=upper), search.generation.backend, **options)
    if point is not None:
        tree.offer(search.aggregate.expand(point, []))
    yield "fixing"


def integer_restricted_master(search: Search, node: SolvedNode) -> Iterator[str]:
    """Integer weights on the columns with the least reduced costs. It takes seconds, in which kernels do more."""
    aggregate, pool, tree = search.aggregate, search.pool, search.tree
    if (tree.point is not None and search.generation.pricer.is_quick) or (node.depth and tree.explored < 256):
        return
    priced, least = node.best.cost @ pool.matrix, np.full(len(aggregate.counts), np.inf)
    np.minimum.at(least, pool.blocks, np.where(pool.is_ray, np.inf, priced))
    reduced = np.where(pool.is_ray, np.inf, priced - least[pool.blocks])
    chosen = np.argsort(reduced, kind="stable")[: len(least) + COLUMNS_A_ROW * aggregate.coupling.row_count]
    chosen = chosen[reduced[chosen] < tree.cutoff - node.best.bound]
    problem = pool.as_problem(aggregate.counts, chosen)
    first = problem.column_count - len(chosen)
    problem.integer[first:], problem.upper[first:] = True, aggregate.counts[pool.blocks[chosen]]
    if (found := solve_briefly(search, replace(problem, offset=aggregate.problem.offset))) is not None:
        weights = np.zeros(len(pool))
        weights[chosen] = np.round(found[first:])
        search.offer(aggregate.everything(), weights, found[:first])
    yield "combining"


def _options(search: Search, cutoff: float) -> Options:
    return Options(node_limit=MOST_NODES, rel_gap=search.tree.relative_gap / 4, cutoff=cutoff)


def solve_briefly(search: Search, problem: Problem) -> Vector | None:
    with search.generation.clock.charge("heuristics"):
        if (point := best_point(problem, search.generation.backend, **_options(search, search.tree.cutoff))) is None:
            search.generation.clock.check()
    return point
