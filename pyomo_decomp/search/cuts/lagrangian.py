"""Lagrangian cuts (Zou, Ahmed and Sun, 2019): tangents to the convex envelope of a block's cost over a box.

Each block has its own copies of its linking variables. The points that it has had, each a cost and values of the
copies, bound its envelope from above. A small LP over them gives prices, and the block's optimum at those a cut.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.small.layout import Layout
from pyomo_decomp.blocks.small.milps import Attempt, Findings
from pyomo_decomp.blocks.small.relaxation import solve_relaxations
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.partition import LINKED, Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, entry_rows
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.masters.cuts import Cuts, Cutter
from pyomo_decomp.reformulations.copies import copy_linking_columns

FIRST_ATTEMPT = Attempt(5000)
#: A point is forgotten when it has had no weight in so many rounds.
LONGEST_IDLE = 12


@dataclass(frozen=True, eq=False)
class Points:
    blocks: Indices
    costs: Vector
    #: A row for each point, and a place in it for each of its block's copies.
    values: Vector
    idle: Indices

    def where(self, kept: Mask) -> "Points":
        return Points(self.blocks[kept], self.costs[kept], self.values[kept], self.idle[kept])


@dataclass(frozen=True, eq=False)
class Envelope:
    """The cheapest mix of each block's points that has the given first stage as its mean."""

    #: By block: its cost, with penalties where the points cannot reach the first stage; and whether they cannot.
    costs: Vector
    is_short: Mask
    #: By block and copy: the slopes, and how far the mixed points lie from their mean.
    prices: Vector
    spreads: Vector


class LagrangianCuts:
    """No coupling row may hold a block's variable. First stages are vectors over the master's columns."""

    def __init__(self, problem: Problem, partition: Partition, cutter: Cutter, workers: Workers) -> None:
        copied = copy_linking_columns(problem, partition, may_bundle=False)
        self._cutter, self._clock, self._sources = cutter, workers.clock, copied.sources
        self._blocks = workers.staged_blocks(copied.problem, copied.partition, is_solved_often=True)
        self._block_of, count = copied.partition.column_block, partition.block_count
        self._is_own = partition.column_block[self._sources] >= 0
        self._posed = np.array([problem.cost, problem.lower, problem.upper])[:, self._sources]
        self._posed[0] *= self._is_own
        copies = np.flatnonzero(partition.column_block[self._sources] == LINKED)
        self._copies = copies[np.argsort(self._block_of[copies], kind="stable")]
        owners = self._block_of[self._copies]
        self._places = owners, np.arange(len(owners)) - np.searchsorted(owners, owners)
        self._shape = count, int(self._places[1].max()) + 1
        #: The master's column behind each copy.
        self.copied = np.searchsorted(cutter.columns, self._sources[self._copies])

        matrix, rows = copied.problem.matrix, entry_rows(copied.problem.matrix)
        sides = np.isfinite([copied.problem.row_lower, copied.problem.row_upper])[:, rows]
        locks = np.where(matrix.data > 0, sides, sides[::-1]) & (copied.partition.row_block >= 0)[rows]
        #: Whether a block's point stays feasible when a copy falls, and when it rises.
        self._may_move = [
            self._by_copy(_sums(matrix.indices, each, matrix.shape[1])[self._copies]) == 0 for each in locks
        ]
        reach = np.clip(np.abs(self._posed[1:]).max(axis=0), 1.0, 10.0)
        self._dearest = self._by_block(np.abs(self._posed[0]) * reach)
        self._dearest += 1e-3 * (self._dearest.mean() or 1.0)
        #: What missing the first stage by the whole width of the box costs, in units of `_dearest`.
        self.penalty = 10.0

    def start(self, lower: Vector, upper: Vector, points: Points | None) -> bool:
        """On a new box, with those points that lie in it or can be moved into it. False if a block has none there."""
        low, high = self._box = self._by_copy(lower[self.copied]), self._by_copy(upper[self.copied])
        if points is None:
            points = Points(np.empty(0, int), np.empty(0), np.empty((0, self._shape[1])), np.empty(0, int))
        blocks, values = points.blocks, points.values.clip(low[points.blocks], high[points.blocks])
        fits = (values >= points.values) | self._may_move[0][blocks]
        fits &= (values <= points.values) | self._may_move[1][blocks]
        self.points = Points(blocks, points.costs, values, points.idle).where(fits.all(axis=1))
        self._prices, self._floors = np.full(self._shape, np.nan), np.zeros(self._shape[0])
        if not (has_points := np.bincount(self.points.blocks, minlength=self._shape[0]) > 0).all():
            self._price(np.zeros(self._shape), ~has_points, np.full(self._shape[0], np.inf))
        return bool(self._floors.max() < np.inf)

    def separate(self, values: Vector) -> tuple[Cuts, Envelope] | None:
        """A block whose prices have not moved is not solved again. `None` if one has no point in the box."""
        with self._clock.charge("master"):
            envelope = self._envelope(at := self._by_copy(values[self.copied]))
        prices = envelope.prices
        has_moved = ~(np.abs(prices - self._prices) <= 1e-9 * np.abs(prices)).all(axis=1)
        self._price(prices, has_moved, envelope.costs - (prices * at).sum(axis=1))
        if self._floors.max() == np.inf:
            return None
        groups, count = self._cutter.group_of_block, self._cutter.group_count
        entries = self._prices[self._places], (groups[self._places[0]], self.copied)
        slopes = sparse.csr_array(entries, shape=(count, len(values)))
        return Cuts(
            np.arange(count), _sums(groups, self._floors, count), slopes, sparse.csr_array((count, 1))
        ), envelope

    def recourse(self, values: Vector) -> tuple[Vector, Vector]:
        """The blocks' best point within a hair of this first stage, and the cost of each, infinite if it has none."""
        at = self._by_copy(values[self.copied])
        hair, everyone = 1e-7 * (1 + np.abs(at)), np.ones(self._shape[0], dtype=bool)
        found = self._solve(np.zeros(self._shape), at - hair, at + hair, everyone)
        point = np.zeros(self._sources.max() + 1)
        point[self._sources[self._is_own]], point[self._cutter.columns] = found.point[self._is_own], values
        return point, found.costs

    def blame(self, envelope: Envelope, shortfalls: Vector) -> Vector:
        """Each block's gap above its envelope, shared out to the master's columns by the spreads of its copies."""
        shares = envelope.spreads * (np.abs(envelope.prices) + 1e-9)
        shares *= (np.clip(shortfalls, 0.0, self._dearest) / np.maximum(shares.sum(axis=1), 1e-300))[:, None]
        return _sums(self.copied, shares[self._places], len(self._cutter.columns))

    def _price(self, prices: Vector, chosen: Mask, heights: Vector) -> None:
        """Keep the points whose priced costs are below `heights`."""
        found = self._solve(prices, *self._box, chosen)
        if (found.bounds[chosen] == -np.inf).any():
            raise Halt(Status.UNKNOWN, detail="a block's cost has no floor")
        self._prices[chosen], self._floors[chosen] = prices[chosen], found.bounds[chosen]
        new, old = np.flatnonzero(chosen & (found.costs + 1e-9 * self._dearest < heights)), self.points
        self.points = Points(
            np.append(old.blocks, new),
            np.append(old.costs, self._by_block(self._posed[0] * found.point)[new]),
            np.vstack([old.values, self._by_copy(found.point[self._copies])[new]]),
            np.append(old.idle, 0 * new),
        )

    def _solve(self, prices: Vector, lower: Vector, upper: Vector, chosen: Mask) -> Findings:
        posed, blocks, found = self._posed.copy(), self._blocks, Findings.none(len(chosen), len(self._sources))
        posed[:, self._copies] = [each[self._places] for each in (-prices, lower, upper)]
        blocks.attempt(posed, chosen, found, FIRST_ATTEMPT)
        if (is_open := chosen & found.is_open).any():
            blocks.refine(posed, is_open, found, blocks.last_stage)
        return found

    def _envelope(self, at: Vector) -> Envelope:
        """One LP for each block, in units of the box's widths and of the block's costs."""
        points, (count, width) = self.points, self._shape
        sizes, size = np.maximum(self._box[1] - self._box[0], 1e-6 * (1 + np.abs(at))), len(points.blocks)
        offsets = ((points.values - at[points.blocks]) / sizes[points.blocks]).round(12)
        rows = (width + 1) * points.blocks[:, None] + np.arange(width + 1)
        entries = np.column_stack([offsets, np.ones(size)]).ravel()
        shape = count * (width + 1), size
        mixes = sparse.csc_array((entries, rows.ravel(), (width + 1) * np.arange(size + 1)), shape=shape)
        is_mean = np.arange(shape[0]) % (width + 1) < width
        slack = sparse.eye_array(shape[0], format="csc")[:, is_mean]
        penalties = self.penalty * ~np.array(self._may_move).ravel()
        cost = np.append(points.costs / self._dearest[points.blocks], penalties)
        bounds = np.zeros(len(cost)), np.full(len(cost), 2.0)
        mix = Problem.linear(cost, sparse.hstack([mixes, -slack, slack]), (np.where(is_mean, 0.0, 1.0),) * 2, bounds)
        row_block = np.arange(shape[0]) // (width + 1)
        column_block = np.concatenate([points.blocks, row_block[is_mean], row_block[is_mean]])
        layout = Layout(mix, Partition(row_block, column_block, count), has_bounding_rows=False)
        given, found = layout.by_line(cost, bounds, (mix.row_lower, mix.row_upper)), np.zeros((3, layout.line_count))
        solve_relaxations(layout, given, found)

        weights, spreads = found[0, layout.column_lines], np.zeros(self._shape)
        np.add.at(spreads, points.blocks, weights[:size, None] * np.abs(offsets))
        idle = np.where(weights[:size] > 0, 0, points.idle + 1)
        self.points = Points(points.blocks, points.costs, points.values, idle).where(idle <= LONGEST_IDLE)
        return Envelope(
            self._dearest * np.bincount(column_block, cost * weights, count),
            np.bincount(column_block[size:], (cost * weights)[size:], count) > 1e-7 * self.penalty,
            found[1, layout.row_lines][is_mean].reshape(self._shape) * self._dearest[:, None] / sizes,
            spreads * sizes,
        )

    def _by_copy(self, values: Vector) -> Vector:
        table = np.zeros(self._shape)
        table[self._places] = values
        return table

    def _by_block(self, terms: Vector) -> Vector:
        return _sums(self._block_of[self._is_own], terms[self._is_own], self._shape[0])


def _sums(owners: Indices, terms: Vector, count: int) -> Vector:
    return np.bincount(owners, terms, count).astype(float)
