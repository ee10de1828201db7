"""Blocks solved on threads of this process. HiGHS releases the GIL while it runs."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Generic, TypeVar

import numpy as np

from pyomo_decomp.blocks.linked import LinkedStack
from pyomo_decomp.blocks.owner import OwnerBlock
from pyomo_decomp.blocks.priced import PricedStack
from pyomo_decomp.blocks.protocol import (
    LinkedBlocks,
    OwnerBlocks,
    OwnerReply,
    PricedBlocks,
    PriceReply,
    QuotaReply,
    Valuation,
)
from pyomo_decomp.blocks.stack import StackSolver, build_stacks
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Problem, Vector

Item = TypeVar("Item")
Result = TypeVar("Result")
Solver = TypeVar("Solver", bound=StackSolver)


class Workers:
    """The threads and the clock of one solve. Leaving the `with` block ends the threads."""

    def __init__(self, threads: int, clock: Clock) -> None:
        self.clock = clock
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="decomp")

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Results in the order of `items`. Of several errors the first in that order is raised."""
        if len(items) == 1:
            return [work(items[0])]
        futures = [self._pool.submit(work, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:
            wait([future for future in futures if not future.cancel()])

    def priced_blocks(self, problem: Problem, partition: Partition) -> PricedBlocks:
        """For a partition without linking columns."""
        with self.clock.charge("blocks"):
            return _PricedBlocks(problem, partition, self)

    def linked_blocks(self, problem: Problem, partition: Partition) -> LinkedBlocks:
        """For a partition whose coupling rows hold no block's columns."""
        with self.clock.charge("blocks"):
            return _LinkedBlocks(problem, partition, self)

    def owner_blocks(self, problem: Problem, partition: Partition, owners: Indices) -> OwnerBlocks:
        """The blocks that own a coupling row. `owners` has a block, or a negative number, for each such row."""
        with self.clock.charge("blocks"):
            return _OwnerBlocks(problem, partition, owners, self)


class _Team(Generic[Solver]):
    """Runs work on every stack. The first time, one stack of each pattern goes ahead to lend the others its basis."""

    def __init__(self, solvers: list[Solver], workers: Workers) -> None:
        self._solvers = solvers
        self._workers = workers
        leaders: dict[int, Solver] = {}
        for solver in solvers:
            leader = leaders.setdefault(solver.pattern, solver)
            solver.template = None if leader is solver else leader
        self._waves = [list(leaders.values()), [solver for solver in solvers if solver.template is not None]]

    def run(self, work: Callable[[Solver], None]) -> None:
        with self._workers.clock.charge("blocks"):
            for wave in self._waves:
                self._workers.map(work, wave)
        self._waves = [self._solvers]


class _PricedBlocks:
    def __init__(self, problem: Problem, partition: Partition, workers: Workers) -> None:
        self._row_count = problem.row_count
        self._coupling_rows = partition.coupling_rows
        # Master variables are in no stack; replies leave them at the allowed value nearest zero.
        self._resting_point = np.clip(0.0, problem.lower, problem.upper)
        usage = problem.matrix[self._coupling_rows].T.tocsr()
        stacks = build_stacks(problem, partition, PricedStack.COLUMNS)
        self._team = _Team([PricedStack(stack, usage[stack.columns], workers.clock) for stack in stacks], workers)

    def price(self, prices: Vector, own_costs: bool = True) -> PriceReply:
        point, duals = self._resting_point.copy(), np.zeros(self._row_count)
        ray = np.zeros(len(point))
        duals[self._coupling_rows] = prices

        def fill_in(solver: PricedStack) -> None:
            answer, own_ray = solver.price(prices, own_costs)
            point[solver.stack.columns] = answer.point
            duals[solver.stack.rows] = answer.duals
            if own_ray is not None:
                ray[solver.stack.columns] = own_ray

        self._team.run(fill_in)
        return PriceReply(prices, point, ray, duals)


class _LinkedBlocks:
    def __init__(self, problem: Problem, partition: Partition, workers: Workers) -> None:
        self._sizes = partition.block_count, problem.row_count
        self._linking_columns = partition.linking_columns
        links = problem.matrix[:, self._linking_columns]
        stacks = build_stacks(problem, partition, LinkedStack.COLUMNS)
        self._team = _Team([LinkedStack(stack, links[stack.rows], workers.clock) for stack in stacks], workers)

    def allocate(self, point: Vector) -> QuotaReply:
        point, linking_values = point.copy(), point[self._linking_columns]
        cost, shortfall = (Valuation(*map(np.zeros, self._sizes)) for _ in range(2))
        rays = []

        def fill_in(solver: LinkedStack) -> None:
            reply = solver.allocate(linking_values)
            point[solver.stack.columns] = reply.point
            for whole, own in ((cost, reply.cost), (shortfall, reply.shortfall)):
                whole.values[solver.blocks], whole.duals[solver.stack.rows] = own.values, own.duals
            rays.append(reply.has_ray)

        self._team.run(fill_in)
        return QuotaReply(point, cost, shortfall, any(rays))


class _OwnerBlocks:
    def __init__(self, problem: Problem, partition: Partition, owners: Indices, workers: Workers) -> None:
        self._workers = workers
        rows, columns = partition.rows_by_block(), partition.columns_by_block()
        usage = problem.matrix[partition.coupling_rows].tocsc()
        self._solvers = {
            block: OwnerBlock(
                problem.part(rows[block], columns[block]),
                usage[:, columns[block]].tocsr(),
                np.flatnonzero(owners == block),
                workers.clock,
            )
            for block in np.unique(owners[owners >= 0])
        }

    def respond(self, blocks: Indices, prices: Vector, quotas: Vector, low: Vector, high: Vector) -> list[OwnerReply]:
        def answer(place: int) -> OwnerReply:
            return self._solvers[blocks[place]].respond(prices, quotas[place], low, high)

        with self._workers.clock.charge("blocks"):
            return self._workers.map(answer, range(len(blocks)))
