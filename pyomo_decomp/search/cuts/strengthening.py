"""Benders cuts with the exact effect of each binary in place of its slope (Wentges, 1996).

With the rows that hold no linking variable priced into the costs, a block may fall into parts that each depend on one
binary, as the sites of a location model do. A part's cost is convex in its binary, so the chord beats every tangent.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.protocol import QuotaReply
from pyomo_decomp.blocks.small.layout import SOLVED, Layout, suit_compiled_loops
from pyomo_decomp.blocks.small.relaxation import solve_relaxations
from pyomo_decomp.core.partition import LINKED, Partition, common_label
from pyomo_decomp.core.problem import Problem, Vector, entry_rows
from pyomo_decomp.masters.cuts import NO_GROUP, Cuts, Cutter


class Chords:
    def __init__(self, problem: Problem, partition: Partition, cutter: Cutter) -> None:
        self._problem, self._cutter, self._layout = problem, cutter, None
        links = problem.matrix[:, cutter.columns]
        self._is_priced = (np.diff(links.indptr) == 0) | (partition.row_block < 0)
        rows = np.flatnonzero(~self._is_priced)
        links, lengths = links[rows], np.diff(problem.matrix.indptr)[rows]
        lower, upper = (side[cutter.columns] for side in problem.integer_bounds)
        is_binary = problem.integer[cutter.columns] & (upper - lower == 1)
        if links.nnz > len(rows) or lengths.max(initial=0) <= 2 or not is_binary[links.indices].all():
            return
        width, matrix = len(cutter.columns), problem.matrix[rows]
        parts, row_part = np.unique(partition.row_block[rows].astype(int) * width + links.indices, return_inverse=True)
        column_part = common_label(matrix.indices, row_part[entry_rows(matrix)], problem.column_count)
        column_part[partition.column_block < 0] = -1
        if (column_part == LINKED).any() or not suit_compiled_loops(problem, partition):
            return
        self._columns = np.flatnonzero(column_part >= 0)
        self._own, self._owner = problem.part(rows, self._columns), column_part[self._columns]
        self._layout = layout = Layout(self._own, Partition(row_part, self._owner, len(parts)))
        self._places = cutter.group_of_block[parts // width], parts % width
        self._ends = []
        for taken in (links.data * lower[links.indices], links.data * upper[links.indices]):
            sides = self._own.row_lower - taken, self._own.row_upper - taken
            bounds = layout.column_bounds(self._own.lower, self._own.upper, *layout.row_bounds(*sides))
            self._ends.append(layout.by_line(self._own.cost, bounds, sides))
            if (bounds[0] > bounds[1]).any():
                self._layout = None

    def strengthened(self, cuts: Cuts, reply: QuotaReply, values: Vector) -> Cuts:
        """For the cuts that were made from the reply, at a whole first stage. They keep their height there."""
        if (layout := self._layout) is None:
            return cuts
        cost = (self._problem.cost - (reply.cost.duals * self._is_priced) @ self._problem.matrix)[self._columns]
        totals = []
        for given in self._ends:
            given[0, layout.column_lines], found = cost, np.zeros_like(given)
            statuses = solve_relaxations(layout, given, found)
            if (statuses != SOLVED).any():
                return cuts
            totals.append(np.bincount(self._owner, cost * found[0, layout.column_lines], len(statuses)))
        rises = totals[1] - totals[0]
        rises[np.abs(rises) <= 1e-12 * np.abs(totals).sum(axis=0)] = 0.0
        slopes = sparse.csr_array((rises, self._places), shape=(self._cutter.group_count, len(values)))
        slopes.eliminate_zeros()
        plain = cuts[np.flatnonzero(cuts.groups != NO_GROUP)]
        constants = plain.constants + (plain.slopes - slopes) @ values
        return replace(plain, constants=constants, slopes=slopes) + cuts[np.flatnonzero(cuts.groups == NO_GROUP)]
