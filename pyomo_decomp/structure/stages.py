"""The stages of a scenario tree or a staircase, from a split whose blocks are its nodes or periods."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from pyomo_decomp.core.effort import pivot_effort
from pyomo_decomp.core.partition import BORDER, LINKED, Partition, meetings
from pyomo_decomp.core.problem import Indices, Mask, Problem
from pyomo_decomp.structure.pattern import Pattern

#: A longer staircase has several periods to a stage. Each stage keeps the duals of all later rows.
MOST_STAGES = 24
#: A node's master has about so many cuts for each value that it hands on.
CUTS_A_STATE = 10


class Staging:
    """Of the blocks and the linking columns. Stage 0 is what all share, and what coupling rows hold."""

    def __init__(self, matrix: sparse.csr_array, partition: Partition) -> None:
        self._partition, rows, linking = partition, partition.coupling_rows, partition.linking_columns
        #: A row for each linking column, with the blocks that it meets.
        self._met = met = meetings(matrix, partition)[len(rows) :]
        counts, self._first_blocks = np.diff(met.indptr), np.append(met.indices, 0)[met.indptr[:-1]]
        is_first = np.isin(linking, matrix[rows].indices) | (counts == 0) | (counts > max(2, partition.block_count / 2))
        self.of_blocks, self.of_links = self._by_distance(~is_first)
        last = self.of_blocks.max(initial=0)
        self.of_blocks, self.of_links = _fewer(self.of_blocks, last), _fewer(self.of_links, last)

    def of_columns(self) -> Indices:
        column_block = self._partition.column_block
        stages = np.append(self.of_blocks, [0, 0])[column_block]
        stages[column_block == LINKED] = self.of_links
        return stages

    def effort(self, rows: Indices, nonzeros: Indices) -> float:
        """Of solving each node once, given the sizes of the blocks."""
        total, first_blocks = 0.0, self._first_blocks
        for stage in np.unique(np.append(self.of_blocks, self.of_links)):
            node, is_own = self._components(self.of_links >= stage), self.of_blocks == stage
            states = np.bincount(node[first_blocks[self.of_links == stage]], minlength=len(node))
            heights, entries = (np.bincount(node, sizes * is_own, len(node)) for sizes in (rows, nonzeros))
            total += pivot_effort(heights + CUTS_A_STATE * states, entries + CUTS_A_STATE * states**2).sum()
        return total

    def _graph(self, links: Mask) -> sparse.csr_array:
        """Blocks, then those linking columns, as nodes."""
        met = self._met[np.flatnonzero(links)]
        return sparse.block_array([[None, met.T], [met, None]], format="csr")

    def _components(self, links: Mask) -> Indices:
        return connected_components(self._graph(links), directed=False)[1][: self._partition.block_count]

    def _by_distance(self, is_later: Mask) -> tuple[Indices, Indices]:
        """From the block that was written first in each tree or chain. A column is set by its earliest block."""
        partition = self._partition
        in_order = np.append(partition.row_block[partition.row_block >= 0], np.arange(partition.block_count))
        roots = in_order[np.unique(self._components(is_later)[in_order], return_index=True)[1]]
        steps = dijkstra(self._graph(is_later), directed=False, indices=roots, unweighted=True, min_only=True)
        stages, of_links = 1 + steps.astype(int) // 2, np.zeros(len(is_later), dtype=int)
        of_links[is_later] = stages[partition.block_count :]
        return stages[: partition.block_count], of_links


def stages_of_copies(sizes: Indices) -> Indices | None:
    """Where each scenario had its own variables: the more copies a column stands for, the earlier. `None` for two."""
    distinct = np.unique(sizes)
    last = len(distinct) - 1
    return _fewer(last - np.searchsorted(distinct, sizes), last) if last > 1 else None


def _fewer(stages: Indices, last: int) -> Indices:
    return stages if last <= MOST_STAGES else -(-stages * MOST_STAGES // last)


def split_after(problem: Problem, stages: Indices, stage: int) -> Partition:
    """The later columns fall apart into blocks. Those that no row holds stay with the master."""
    pattern, is_later = Pattern(problem.matrix), stages > stage
    row_label, _ = pattern.components(np.ones(pattern.row_count, dtype=bool), is_later)
    column_label = pattern.labels_of_columns(row_label)
    return pattern.numbered(row_label, np.where(is_later | (column_label == BORDER), column_label, LINKED))[0]
