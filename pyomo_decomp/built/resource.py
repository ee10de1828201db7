"""Benders's method with a cut for each shard, in the linking variables and the shards' quotas."""

from collections.abc import Callable
from contextlib import closing

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.protocol import QuotaReply, RayFoundError, Valuation
from pyomo_decomp.built.fleet import Fleet
from pyomo_decomp.core.memory import Memory
from pyomo_decomp.core.partition import BORDER, LINKED, Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.strategies.driver import Iterate, Iterates
from pyomo_decomp.strategies.resource.benders import Benders, Centre
from pyomo_decomp.strategies.resource.master import Allocation
from pyomo_decomp.strategies.resource.methods import BLIND_RADIUS, SAMPLE_RADIUS
from pyomo_decomp.strategies.resource.reuse import cut_notes, recalled_cuts

#: The bound is proven in this round, and at each such multiple of it, so that a limit finds one.
PROOF_SPACING = 4


def benders(fleet: Fleet, memory: Memory, is_close: Callable[[float], bool]) -> Iterates:
    """The master's duals are prices, and the blocks' reply to them proves its bound once that `is_close`."""
    shares = _Shares(fleet)
    problem, method = shares.problem, _WatchedBenders(shares.problem, shares.partition, shares, fleet.clock)
    topic, start, radius = memory.about("cuts", problem, shares.partition), shares.even, BLIND_RADIUS
    if (known := topic.recall()) is not None and known["centre"] is not None:
        start, radius = known["centre"], SAMPLE_RADIUS
        for cuts in recalled_cuts(problem, shares.partition, method.cutter, known):
            method.master.add(cuts)
    topic.keep(lambda: cut_notes(problem, method.cutter, method.master.batches) | {"centre": method.best_values})

    next_proof, prices = PROOF_SPACING, None
    try:
        with closing(method.iterate(start, shares.scale, radius, _suspect_ray)) as iterates:
            for number, iterate in enumerate(iterates, 1):
                prices = prices if iterate.duals is None else shares.prices(iterate.duals)
                point = None if iterate.point is None else shares.totals
                yield Iterate("resource", point, prices, effort=fleet.effort + method.master.effort)
                if iterate.duals is not None and (number >= next_proof or is_close(method.floor)):
                    next_proof = PROOF_SPACING * number
                    fleet.price(shares.prices(iterate.duals))
                    yield Iterate("bound", effort=fleet.effort)
    except Halt as halt:
        if halt.conflict is not None:
            halt.conflict = shares.conflict(halt.conflict)
        raise
    if prices is not None:
        fleet.price(prices)
        yield Iterate("bound", effort=fleet.effort)


def _suspect_ray() -> None:
    raise Halt(Status.UNKNOWN, detail="the linking values or quotas kept growing")


class _WatchedBenders(Benders):
    #: What the cuts say that the optimum is at least.
    floor = -np.inf

    def _solve_near(self, centre: Centre, reach: Vector) -> Allocation | None:
        allocation = super()._solve_near(centre, reach)
        self.floor = -np.inf if allocation is None or allocation.pressed.any() else allocation.objective
        return allocation


class _Shares:
    """The shards as Benders sees them: a block for each, with a row for each share that holds its master column.

    The columns are the quotas, then the linking variables. The dual of a share's row is the slope in that share.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, outline = fleet, fleet.outline
        rows, quotas, count = len(outline.rows), len(outline.terms), len(outline.shares)
        column = np.zeros(len(outline.subjects), dtype=int)
        column[outline.terms], column[outline.copies] = np.arange(quotas), quotas + outline.origins
        self._column, width = column[outline.shares], quotas + len(outline.links)
        row_of_quota = outline.subjects[outline.terms]
        places = np.append(row_of_quota, rows + np.arange(count)), np.append(np.arange(quotas), self._column)
        matrix = sparse.csr_array((np.repeat([1.0, -1.0], [quotas, count]), places), shape=(rows + count, width))
        lower, upper, self.scale = reach = np.empty((3, width))
        reach[:, self._column] = np.hstack(fleet.ask("reach"))
        low, high = outline.problem.row_lower[:rows], outline.problem.row_upper[:rows]
        sides = np.append(low, np.zeros(count)), np.append(high, np.zeros(count))
        self.problem = Problem.linear(np.zeros(width), matrix, sides, (lower, upper))
        row_block = np.append(np.full(rows, BORDER), outline.partition.column_block[outline.shares])
        self.partition = Partition(row_block, np.full(width, LINKED), len(outline.summaries))

        weight = np.concatenate([each.coefficients[: len(each.rows)] for each in outline.summaries])
        side = np.where(np.isfinite(high), high, np.nan_to_num(low, neginf=0.0))[row_of_quota]
        #: Each row's side, shared in proportion to the size of the shards' coefficients.
        self.even = np.zeros(width)
        self.even[:quotas] = side * weight / np.bincount(row_of_quota, weight)[row_of_quota]
        #: Of the last allocation.
        self.totals = np.empty(0)

    def allocate(self, point: Vector) -> QuotaReply:
        outline = self._fleet.outline
        self.totals = totals = np.zeros(len(outline.subjects))
        totals[outline.shares] = point[self._column]
        *replies, rays = zip(*self._fleet.ask("allocate", zip(outline.by_shard(totals))), strict=True)
        if any(rays):
            raise RayFoundError
        cost, shortfall = (
            Valuation(each[outline.costs], np.append(np.zeros(len(outline.rows)), each[outline.shares]))
            for each in map(np.concatenate, replies)
        )
        totals[outline.costs] = cost.values
        return QuotaReply(point, cost, shortfall, has_ray=False)

    def prices(self, duals: Vector) -> Vector:
        """Those of the outline's rows. The last copy of a variable takes what the slopes of all leave over."""
        outline = self._fleet.outline
        slopes = np.zeros(len(outline.subjects))
        slopes[outline.shares] = duals[len(outline.rows) :]
        chains = np.split(slopes[outline.copies], np.flatnonzero(np.diff(outline.origins)) + 1)
        prices = np.concatenate([duals[: len(outline.rows)], *(-np.cumsum(chain)[:-1] for chain in chains)])
        return outline.coupling.project(prices)

    def conflict(self, conflict: Conflict) -> Conflict:
        """In the outline's shared rows and linking variables."""
        outline, count = self._fleet.outline, len(self._fleet.outline.rows)
        subjects = np.append(np.arange(count), outline.subjects[outline.shares])[list(conflict.rows)]
        unique = list(dict.fromkeys(subjects.tolist()))
        disputed = tuple(each - count for each in unique if each >= count)
        return Conflict(tuple(each for each in unique if each < count), disputed=disputed)
