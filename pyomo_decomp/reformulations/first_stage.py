"""Two ways with integer blocks: each gets its own copy of the first stage, or the first stage gets their integers."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.core.partition import BORDER, LINKED, Partition, meetings
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.reformulations.copies import copy_linking_columns
from pyomo_decomp.reformulations.reformulation import Reformulation
from pyomo_decomp.structure.pattern import Pattern

#: A group of scenarios has up to so many integers, and there are at least so many groups.
GROUP_INTEGERS, LEAST_GROUPS = 250, 8


def with_own_copies(problem: Problem, partition: Partition, may_add_rows: bool) -> Reformulation:
    """Integer blocks are never bundled, since their solves grow faster than their size."""
    staged = _with_rows_repeated(problem, partition) if may_add_rows else (problem, partition)
    copied = copy_linking_columns(*staged, may_bundle=False, as_chain=False)
    return replace(copied, original=problem, repeated_rows=staged[0].row_count - problem.row_count)


def in_groups(problem: Problem, partition: Partition) -> Partition:
    """Small scenarios together. A group agrees on its first stage, so the bound is higher and the prices are fewer."""
    count, in_block = partition.block_count, partition.column_block >= 0
    size = GROUP_INTEGERS // max(1, np.bincount(partition.column_block[in_block & problem.integer]).max(initial=0))
    groups = int(np.clip(-(-count // max(size, 1)), min(count, LEAST_GROUPS), count))
    number = np.append(np.arange(count) * groups // count, [LINKED, BORDER])
    return Partition(number[partition.row_block], number[partition.column_block], groups)


def with_integers_first(problem: Problem, partition: Partition) -> Partition:
    """Benders's own split (1962), whose subproblems are LPs. Rows that then hold no block's column join the master."""
    pattern, is_own = Pattern(problem.matrix), (partition.column_block >= 0) & ~problem.integer
    row_block = np.where(problem.magnitudes @ is_own > 0, partition.row_block, BORDER)
    shared = np.where(pattern.labels_of_columns(row_block) == BORDER, BORDER, LINKED)
    return pattern.numbered(row_block, np.where(is_own, partition.column_block, shared))[0]


def _with_rows_repeated(problem: Problem, partition: Partition) -> tuple[Problem, Partition]:
    """Coupling rows that hold no block's columns go into each block as well, where blocks share most of theirs."""
    count, linking, rows = partition.block_count, partition.linking_columns, partition.coupling_rows
    rows = rows[problem.magnitudes[rows] @ (partition.column_block >= 0) == 0]
    stage = problem.matrix[rows]
    if not len(linking) or not stage.nnz or count * stage.nnz > 2 * problem.matrix.nnz:
        return problem, partition
    if meetings(problem.matrix, partition)[len(partition.coupling_rows) :].nnz < 0.5 * count * len(linking):
        return problem, partition
    sides = (np.tile(side[rows], count) for side in (problem.row_lower, problem.row_upper))
    column_block = partition.column_block.copy()
    column_block[stage.indices] = LINKED
    row_block = np.append(partition.row_block, np.repeat(np.arange(count), len(rows)))
    return problem.with_rows(sparse.vstack([stage] * count), *sides), Partition(row_block, column_block, count)
