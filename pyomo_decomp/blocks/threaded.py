"""Blocks solved on threads of this process. HiGHS releases the GIL while it runs."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from pyomo_decomp.blocks.protocol import PriceReply
from pyomo_decomp.blocks.stack import PricedStack, build_stacks
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector

Item = TypeVar("Item")
Result = TypeVar("Result")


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
        futures = [self._pool.submit(work, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:
            wait([future for future in futures if not future.cancel()])

    def blocks(self, problem: Problem, partition: Partition) -> "ThreadedBlocks":
        return ThreadedBlocks(problem, partition, self)


class ThreadedBlocks:
    """The `Blocks` of a partition without linking columns."""

    def __init__(self, problem: Problem, partition: Partition, workers: Workers) -> None:
        self._workers = workers
        self._row_count = problem.row_count
        self._coupling_rows = partition.coupling_rows
        # Master variables are in no stack; replies leave them at the allowed value nearest zero.
        self._resting_point = np.clip(0.0, problem.lower, problem.upper)
        with workers.clock.charge("blocks"):
            usage = problem.matrix[self._coupling_rows].T.tocsr()
            stacks = build_stacks(problem, partition)
            self._stacks = [PricedStack(stack, usage[stack.columns], workers.clock) for stack in stacks]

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

        with self._workers.clock.charge("blocks"):
            self._workers.map(fill_in, self._stacks)
        return PriceReply(prices, point, ray, duals)
