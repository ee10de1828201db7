"""Blocks that are copies of one another, whatever the order of their rows and columns."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Problem, Vector, entry_rows

Colours = NDArray[np.uint64]
MOST_REFINEMENTS = 30


def identical_blocks(problem: Problem, partition: Partition) -> list[list[int]]:
    return [blocks for blocks, _ in aligned_copies(problem, partition)]


def aligned_copies(problem: Problem, partition: Partition) -> list[tuple[list[int], Indices]]:
    """Groups of two or more blocks with the same costs, bounds, rows, and terms in the border, each with a row of
    columns for every block, in matching order.

    Lines are coloured by their data and their neighbours' colours. Blocks with the same colours are then compared
    entry by entry, so a group is never wrong, though copies with symmetries of their own may be missed, and
    models with nonlinear terms are not searched.
    """
    if problem.curves is not None:
        return []
    row_colour, column_colour = _colours(problem, partition)
    row_groups, column_groups = partition.rows_by_block(), partition.columns_by_block()
    alike = defaultdict(list)
    for block, (rows, columns) in enumerate(zip(row_groups, column_groups, strict=True)):
        alike[int(row_colour[rows].sum()), int(column_colour[columns].sum())].append(block)

    coupling_rows, linking_columns = partition.coupling_rows, partition.linking_columns
    usage = problem.matrix[coupling_rows].T.tocsr()

    def ordered_columns(block: int) -> Indices:
        return column_groups[block][np.argsort(column_colour[column_groups[block]], kind="stable")]

    def content(block: int) -> tuple[bytes, ...]:
        rows, columns = row_groups[block], ordered_columns(block)
        rows = rows[np.argsort(row_colour[rows], kind="stable")]
        own = problem.part(rows, np.concatenate([columns, linking_columns]))
        arrays: list[NDArray[Any]] = [own.cost, own.lower, own.upper, own.integer, own.row_lower, own.row_upper]
        matrices = [own.matrix, usage[columns]]
        if problem.hessian is not None:
            others = np.flatnonzero(partition.column_block != block)
            matrices += [problem.hessian[columns][:, columns], problem.hessian[columns][:, others]]
        for matrix in matrices:
            matrix.sort_indices()
            arrays += [matrix.indptr, matrix.indices, matrix.data]
        return tuple((array + 0.0).tobytes() for array in arrays)

    groups = defaultdict(list)
    for blocks in alike.values():
        for block in blocks if len(blocks) > 1 else ():
            groups[content(block)].append(block)
    return [(blocks, np.array([*map(ordered_columns, blocks)])) for blocks in groups.values() if len(blocks) > 1]


def _colours(problem: Problem, partition: Partition) -> tuple[Colours, Colours]:
    rows, columns, weights = entry_rows(problem.matrix), problem.matrix.indices, _paint(problem.matrix.data)
    row_colour = _paint(problem.row_lower, problem.row_upper, _identity(partition.row_block))
    column_colour = _paint(problem.cost, problem.lower, problem.upper, _identity(partition.column_block))
    distinct = 0
    for _ in range(MOST_REFINEMENTS):
        row_colour, column_colour = _scramble(row_colour), _scramble(column_colour)
        np.add.at(row_colour, rows, _scramble(weights ^ column_colour[columns]))
        np.add.at(column_colour, columns, _scramble(weights ^ row_colour[rows]))
        distinct, before = len(np.unique(column_colour)), distinct
        if distinct == before:
            break
    return row_colour, column_colour


def _identity(blocks: Indices) -> Vector:
    """Border lines are each unlike any other."""
    return np.where(blocks < 0, np.arange(len(blocks)), -1.0)


def _paint(*features: Vector) -> Colours:
    colour = np.zeros(len(features[0]), dtype=np.uint64)
    for feature in features:
        colour = _scramble(colour ^ (feature + 0.0).view(np.uint64))
    return colour


def _scramble(bits: Colours) -> Colours:
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(multiplier) + np.uint64(1)
    return bits ^ (bits >> np.uint64(29))
