"""Benders's master with a few blocks kept in it (Crainic et al., 2021), searched for whole first stages.

Feasibility cuts describe a scenario slowly, and its own rows do at once. The tree's master keeps none: its bound
rises more slowly with them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.milp_search import best_point
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.masters.benders import Benders
from pyomo_decomp.search.tree import Tree

#: At most so many blocks are kept, and no more than this share of them.
MOST_KEPT, KEPT_SHARE = 4, 0.25
#: It is searched at most so often, each time for so many nodes and to this gap.
TRIALS, MOST_NODES, ROUGH_GAP = 8, 30, 0.03


def search_with_blocks_kept(
    problem: Problem, partition: Partition, benders: Benders, relaxed: Vector, tree: Tree, backend: Backend
) -> Iterator[Vector]:
    """Each adds to the one before, at first to the `relaxed` one. The caller adds cuts at each before the next."""
    columns, kept = benders.cutter.columns, list[int]()
    integers = np.flatnonzero(problem.integer[columns])
    for _ in range(TRIALS):
        block = benders.shortest_block
        if block is not None and block not in kept and len(kept) < min(MOST_KEPT, KEPT_SHARE * partition.block_count):
            kept.append(block)
        master = _with_blocks(benders.master.as_problem(), problem, partition, kept)
        lower, integer = master.lower.copy(), master.integer.copy()
        lower[integers], integer[integers] = np.floor(relaxed[integers] + 0.5), True
        with backend.clock.charge("heuristics"):
            near = replace(master, lower=lower, integer=integer)
            point = best_point(
                near, backend, node_limit=MOST_NODES, rel_gap=ROUGH_GAP, cutoff=tree.cutoff, is_small=True
            )
        backend.clock.check()
        if point is None:
            return
        yield (relaxed := point[: len(columns)])


def _with_blocks(master: Problem, problem: Problem, partition: Partition, blocks: list[int]) -> Problem:
    """Their variables are continuous and free of charge, since the cuts estimate their costs already."""
    rows, own = (np.flatnonzero(np.isin(labels, blocks)) for labels in (partition.row_block, partition.column_block))
    first_stage = np.flatnonzero(partition.column_block < 0)
    links = problem.matrix[rows][:, first_stage]
    links.resize(len(rows), master.column_count)
    entries = sparse.hstack([links, problem.matrix[rows][:, own]])
    master = master.with_columns(np.zeros(len(own)), problem.lower[own], problem.upper[own])
    return master.with_rows(entries, problem.row_lower[rows], problem.row_upper[rows])
