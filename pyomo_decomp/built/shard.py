"""Some blocks as one problem, and the little that the coordinator learns of it."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_decomp.built.block import Block
from pyomo_decomp.built.recipe import Label, spelled
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.partition import BORDER, LINKED, Partition
from pyomo_decomp.core.problem import Indices, Problem, Vector, entry_rows
from pyomo_decomp.strategies.price.sampling import volumes

#: A linking variable's bounds, and the first block that declared it.
Declaration = tuple[float, float, Hashable]


@dataclass(frozen=True, eq=False)
class Summary:
    """A shard's shares are its terms in each of `rows`, then its copy of each of `links`."""

    rows: list[Label]
    links: dict[Label, Declaration]
    #: The constant terms of shared rows, which are in no share.
    constants: dict[Label, float]
    #: For 1 (minimise) and -1, the first block with that sense.
    senses: dict[float, Hashable]
    #: By block: its signature, and where its own rows and columns start; and last, where they end.
    signatures: Indices
    row_starts: Indices
    column_starts: Indices
    nonzeros: int
    is_curved: bool
    #: The least, the median and the largest size of a cost; empty if there is none.
    cost_sizes: Vector
    #: By share: how many terms it has, the total size of their coefficients, and a guess at its own size.
    lengths: Indices
    coefficients: Vector
    volumes: Vector


@dataclass(frozen=True, eq=False)
class Shard:
    """Its first rows are its shares, with sides of zero. Its last columns are the linking ones, each once."""

    problem: Problem
    partition: Partition
    summary: Summary

    @property
    def share_count(self) -> int:
        return len(self.summary.rows) + len(self.summary.links)

    def as_one_block(self) -> Partition:
        row_block = np.minimum(self.partition.row_block, 0)
        return Partition(row_block, np.zeros(self.problem.column_count, dtype=int), 1)


def declare(known: dict[Label, Declaration], links: Iterable[tuple[Label, Declaration]]) -> None:
    for label, (lower, upper, key) in links:
        first = known.setdefault(label, (lower, upper, key))
        if first[:2] != (lower, upper):
            raise InputError(
                f"Block {key!r} gives the linking variable {spelled(label)} the bounds ({lower}, {upper}), and block "
                f"{first[2]!r} ({first[0]}, {first[1]}): declare it alike, and state a block's limit as a constraint."
            )


def assemble(blocks: Sequence[Block]) -> Shard:
    links: dict[Label, Declaration] = {}
    for block in blocks:
        bounds = (side[: len(block.links)].tolist() for side in (block.problem.lower, block.problem.upper))
        declare(links, zip(block.links, zip(*bounds, [block.key] * len(block.links), strict=True), strict=True))
    terms = list(dict.fromkeys(label for block in blocks for label in block.terms))
    row_starts = np.cumsum([0] + [block.own_row_count for block in blocks])
    column_starts = np.cumsum([0] + [block.problem.column_count - len(block.links) for block in blocks])
    whole, constants = _joined(blocks, terms, list(links), row_starts, column_starts)

    # A shared row in which only constants are left needs no share.
    is_kept = np.diff(whole.matrix.indptr) > 0
    is_kept[len(terms) :] = True
    problem = replace(whole.part(np.flatnonzero(is_kept), slice(None)), offset=whole.offset)
    count, numbers = problem.row_count - row_starts[-1], np.arange(len(blocks))
    partition = Partition(
        np.append(np.full(count, BORDER), np.repeat(numbers, np.diff(row_starts))),
        np.append(np.repeat(numbers, np.diff(column_starts)), np.full(len(links), LINKED)),
        len(blocks),
    )
    sizes = np.abs(problem.gradient(np.clip(1.0, problem.lower, problem.upper)))
    sizes, shares = sizes[sizes > 0], problem.magnitudes[:count]
    summary = Summary(
        [label for label, kept in zip(terms, is_kept, strict=False) if kept],
        links,
        {label: constant for label, constant in zip(terms, constants.tolist(), strict=True) if constant}
        | {label: float(constants[place]) for place, label in enumerate(terms) if not is_kept[place]},
        {block.problem.objective_unit: block.key for block in reversed(blocks) if block.has_objective},
        np.array([block.signature for block in blocks]),
        row_starts,
        column_starts,
        problem.matrix.nnz,
        problem.is_curved,
        np.quantile(sizes, [0, 0.5, 1]) if len(sizes) else sizes,
        np.diff(shares.indptr),
        shares.sum(axis=1),
        np.zeros(count) if links else shares @ volumes(problem, partition),
    )
    return Shard(problem, partition, summary)


def _joined(
    blocks: Sequence[Block], terms: list[Label], links: list[Label], row_starts: Indices, column_starts: Indices
) -> tuple[Problem, Vector]:
    """With a row for each shared row and each linking column, then the blocks' own; and the shared rows' constants."""
    head, width = len(terms) + len(links), int(column_starts[-1]) + len(links)
    row_of = {label: place for place, label in enumerate(terms)}
    column_of = {label: column_starts[-1] + place for place, label in enumerate(links)}
    height = head + int(row_starts[-1])
    cost, lower, upper = np.zeros((3, width))
    (row_lower, row_upper), constants = np.zeros((2, height)), np.zeros(height)
    entries = [(np.ones(len(links)), np.arange(len(terms), head), np.arange(column_starts[-1], width))]
    squares = []
    for number, block in enumerate(blocks):
        problem, own = block.problem, head + np.arange(row_starts[number], row_starts[number + 1])
        rows = np.append(own, np.array([row_of[label] for label in block.terms], dtype=int))
        linked = np.array([column_of[label] for label in block.links], dtype=int)
        columns = np.append(linked, np.arange(column_starts[number], column_starts[number + 1]))
        cost[columns] += problem.cost
        lower[columns], upper[columns] = problem.lower, problem.upper
        row_lower[own], row_upper[own] = problem.row_lower[: len(own)], problem.row_upper[: len(own)]
        constants[rows[len(own) :]] -= problem.row_upper[len(own) :]
        entries.append((problem.matrix.data, rows[entry_rows(problem.matrix)], columns[problem.matrix.indices]))
        if (hessian := problem.hessian) is not None:
            squares.append((hessian.data, columns[entry_rows(hessian)], columns[hessian.indices]))
    linear = Problem.linear(cost, _summed(entries, (height, width)), (row_lower, row_upper), (lower, upper))
    offset, hessian = sum(block.problem.offset for block in blocks), squares and _summed(squares, (width, width))
    return replace(linear, offset=offset, hessian=hessian if squares else None), constants[: len(terms)]


def _summed(entries: Sequence[tuple[Vector, Indices, Indices]], shape: tuple[int, int]) -> sparse.csr_array:
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
    matrix.eliminate_zeros()
    return matrix
