"""The cut master as a block of another master: nested Benders decomposition (Birge, 1985).

Each request makes one forward and one backward pass through the later stages (Wittrock, 1985). All nodes of a stage
share one master, in which they are independent.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.rays import has_descent_ray
from pyomo_decomp.blocks.protocol import Linearization, LinkedBlocks, QuotaReply, RayFoundError
from pyomo_decomp.core.certificate import signed_duals
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Problem, Vector, entry_rows
from pyomo_decomp.core.solution import Conflict, Halt
from pyomo_decomp.masters.benders import Benders, violated
from pyomo_decomp.masters.cuts import NO_GROUP, Allocation
from pyomo_decomp.masters.regularization import HOPELESS_RADIUS, SUSPICIOUS_RADIUS
from pyomo_decomp.structure.stages import split_after

#: A stage tries so many first stages for one that the later ones can follow.
MOST_REPAIRS = 500
#: Makes the blocks of the last stage.
Leaves = Callable[[Problem, Partition], LinkedBlocks]


def staged_blocks(
    problem: Problem, partition: Partition, stages: Indices, leaves: Leaves, backend: Backend
) -> LinkedBlocks:
    """`stages` has one for each column, and `partition` is a split after one of them."""
    later = stages[partition.column_block >= 0]
    if not len(later) or later.min() == later.max():
        return leaves(problem, partition)
    return NestedBlocks(problem, partition, stages, leaves, backend)


class NestedBlocks:
    """Its own problem is the blocks' rows and columns, and then each block's copies of its linking columns."""

    def __init__(
        self, problem: Problem, partition: Partition, stages: Indices, leaves: Leaves, backend: Backend
    ) -> None:
        self._rows, self._columns = (
            np.flatnonzero(partition.row_block >= 0),
            np.flatnonzero(partition.column_block >= 0),
        )
        self._sizes, self._backend = (partition.block_count, problem.row_count), backend
        self._own, self._copied, owners = _with_copies(problem, partition, self._rows, self._columns)
        own, first = self._own, stages[self._columns].min()
        stages = np.append(stages[self._columns], np.full(len(self._copied), first))
        split = split_after(own, stages, first)
        blocks = staged_blocks(own, split, stages, leaves, backend)
        self._stage = Benders(own, split, blocks, backend, group_count=split.block_count)
        self._links = own.matrix[:, len(self._columns) :]
        columns = self._stage.cutter.columns
        #: The copies' places in the master, and the block of each column of the master and of each of its estimates.
        self._copies = np.flatnonzero(columns >= len(self._columns))
        self._column_owners, self._estimate_owners = owners[columns], np.zeros(split.block_count, dtype=int)
        self._estimate_owners[split.column_block[split.column_block >= 0]] = owners[split.column_block >= 0]
        self._radius = own.largest_side

    def allocate(self, point: Vector) -> QuotaReply:
        try:
            return self._pass(point.copy())
        except Halt as halt:
            if halt.conflict is not None:
                halt.conflict = Conflict(tuple(self._rows[list(halt.conflict.rows)].tolist()))
            raise

    def _pass(self, point: Vector) -> QuotaReply:
        master, wanted = self._stage.master, point[self._copied]
        given, shortfall = wanted, np.zeros(self._own.row_count)
        if not master.batches:
            master.add(self._stage.separate(np.clip(0.0, *self._bounds(given)))[2])
        for _ in range(MOST_REPAIRS):
            if (allocation := self._solve(given)) is None:
                given, shortfall = master.nearest_feasible(self._copies, wanted)
                continue
            reply, _, cuts = self._stage.separate(allocation.values)
            is_violated = violated(cuts, allocation)
            master.add(cuts[np.flatnonzero(is_violated)])
            if is_violated[cuts.groups == NO_GROUP].any():
                continue
            backward = self._solve(given) if is_violated.any() else allocation
            if backward is not None:
                break
        else:
            raise SubsolverError("a stage found no first stage that the later ones could follow")

        point[self._columns] = reply.point[: len(self._columns)]
        duals, owners, count = signed_duals(self._own, master.duals()), self._column_owners, self._sizes[0]
        floors = np.bincount(owners, master.own.cost * backward.values, count)
        floors += np.bincount(self._estimate_owners, backward.estimates, count)
        surplus = None
        if is_violated.any() or reply.surplus is not None:
            surplus = self._own.objective(reply.point) - floors.sum()
        else:
            master.drop_idle_cuts()
        floors += np.bincount(owners[self._copies], (duals @ self._links) * (given - wanted), count)
        distances = np.bincount(owners[self._copies], np.abs(given - wanted), count)
        return QuotaReply(point, self._by_row(floors, duals), self._by_row(distances, shortfall), False, surplus)

    def _solve(self, given: Vector) -> Allocation | None:
        """Until the cuts bound the master, they come from the edge of a growing box."""
        stage, (lower, upper) = self._stage, self._bounds(given)
        while self._radius < HOPELESS_RADIUS * self._own.largest_side:
            try:
                with self._backend.clock.charge("master"):
                    return stage.master.solve_within(lower, upper)
            except RayFoundError:
                self._radius *= 4
            if self._radius > SUSPICIOUS_RADIUS * self._own.largest_side:
                self._rule_out_rays(given)
            rest = np.clip(0.0, lower, upper)
            boxed = stage.master.solve_within(
                *(side.clip(rest - self._radius, rest + self._radius) for side in (lower, upper))
            )
            if boxed is not None:
                stage.master.add(stage.separate(boxed.values)[2])
        raise SubsolverError("its cuts did not bound the master of a stage")

    def _rule_out_rays(self, given: Vector) -> None:
        copies = len(self._columns) + np.arange(len(given))
        if has_descent_ray(self._own.with_bounds(copies, given, given), self._backend):
            raise RayFoundError

    def _bounds(self, given: Vector) -> tuple[Vector, Vector]:
        fixed = self._stage.master.own.with_bounds(self._copies, given, given)
        return fixed.lower, fixed.upper

    def _by_row(self, values: Vector | Indices, own_duals: Vector) -> Linearization:
        duals = np.zeros(self._sizes[1])
        duals[self._rows] = signed_duals(self._own, own_duals)
        return Linearization(values.astype(float), duals)


def _with_copies(
    problem: Problem, partition: Partition, rows: Indices, columns: Indices
) -> tuple[Problem, Indices, Indices]:
    """The problem, the linking column behind each copy, and each column's block. Copies are free and cost nothing."""
    linking = partition.linking_columns
    links = problem.matrix[rows][:, linking]
    blocks = partition.row_block[rows][entry_rows(links)].astype(np.int64)
    pairs, copy = np.unique(blocks * len(linking) + links.indices, return_inverse=True)
    entries = sparse.csr_array((links.data, copy, links.indptr), shape=(len(rows), len(pairs)))
    owners, copied = np.divmod(pairs, max(len(linking), 1))
    own = problem.part(rows, columns).with_columns(np.zeros(len(pairs)), -np.inf, np.inf, entries)
    return own, linking[copied], np.append(partition.column_block[columns], owners)
