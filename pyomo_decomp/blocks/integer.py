"""A stack of blocks with integer variables, each solved by a kernel where one fits, and otherwise by HiGHS."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_decomp.backends.convex import Subsolvers
from pyomo_decomp.blocks.general import GeneralBlock
from pyomo_decomp.blocks.kernels.catalogue import recognise
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED, Kernel, Statuses
from pyomo_decomp.blocks.kernels.relaxed import RelaxedKernel, relaxed_kernels
from pyomo_decomp.blocks.protocol import IntegerReply
from pyomo_decomp.blocks.stack import Stack
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector

#: The effort of a pass for each column, and of a search by HiGHS for each row and column of its block.
COLUMN_EFFORT, SEARCH_EFFORT = 1e-7, 1e-4
#: A search that stops early takes this share of that.
BRIEF_SHARE = 0.1


class IntegerStack:
    def __init__(self, stack: Stack, subsolvers: Subsolvers, is_quick: bool) -> None:
        """`is_quick` if kernels solve all its blocks."""
        self.is_quick = is_quick
        self._at_work: int | None = None
        self.stack = stack
        self.subsolvers = subsolvers
        self.blocks, position = np.unique(np.append(stack.row_block, stack.column_block), return_inverse=True)
        self._partition = Partition(position[: len(stack.rows)], position[len(stack.rows) :], len(self.blocks))
        self._general: dict[int, GeneralBlock] = {}

    def solve(self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask, briefly: bool = False) -> IntegerReply:
        """Indexed like the stack's own columns and blocks."""
        self.subsolvers.clock.check()
        block_of, spent = self._partition.column_block, [COLUMN_EFFORT * len(cost)]
        point, statuses, floors = self._by_kernels(cost, lower, upper, chosen, spent)
        bounds = np.bincount(block_of, cost * point, len(chosen)).astype(float)
        bounds[statuses == INFEASIBLE] = np.inf
        ray, others, slow = None, [(point.copy(), statuses == SOLVED)] if briefly else [], []
        for block in np.flatnonzero(chosen & (statuses == DECLINED)).tolist():
            own, self._at_work = self._columns[block], block
            if block not in self._general:
                self._general[block] = GeneralBlock(self.stack.problem.part(self._rows[block], own), self.subsolvers)
            outcome = self._general[block].solve(cost[own], lower[own], upper[own], floors[block], briefly)
            bounds[block] = outcome.bound
            if outcome.points and not briefly:
                point[own] = outcome.points[0]
            for place, other in enumerate(outcome.points[not briefly :]):
                if place == len(others):
                    others.append((np.zeros(len(cost)), np.zeros(len(chosen), dtype=bool)))
                others[place][0][own], others[place][1][block] = other, True
            spent.append(SEARCH_EFFORT * (100 + len(own) + len(self._rows[block])) * (BRIEF_SHARE if briefly else 1))
            slow += [block] * outcome.is_slow
            if outcome.ray is not None:
                ray = np.zeros(len(cost)) if ray is None else ray
                ray[own] = outcome.ray
        self._at_work = None
        return IntegerReply(point, ray, bounds, sum(spent), tuple(others), tuple(slow))

    def _by_kernels(
        self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask, spent: list[float]
    ) -> tuple[Vector, Statuses, Vector]:
        """The points of the blocks that they solve, each block's status, and the bounds of relaxations."""
        point, floors, block_of = np.zeros(len(cost)), np.full(len(chosen), -np.inf), self._partition.column_block
        statuses = np.full(len(chosen), DECLINED, dtype=np.int8)

        def ask(kernel: Kernel) -> Indices:
            if len(asked := np.flatnonzero(chosen[kernel.blocks])):
                statuses[kernel.blocks[asked]] = kernel.solve(asked, cost, lower, upper, point, spent)
            return kernel.blocks[asked]

        for kernel in self._kernels:
            ask(kernel)
        for relaxed in self._relaxed_kernels:
            asked = ask(relaxed.kernel)
            point[statuses[block_of] != SOLVED] = 0.0
            broken = np.intersect1d(asked[statuses[asked] == SOLVED], relaxed.broken_blocks(point))
            floors[broken], statuses[broken] = np.bincount(block_of, cost * point, len(chosen))[broken], DECLINED
        if statuses.any():
            point[statuses[block_of] != SOLVED] = 0.0
        return point, statuses, floors

    def reset(self) -> None:
        self._general.clear()

    def posed(self, cost: Vector, lower: Vector, upper: Vector, *_: object) -> Iterator[tuple[Problem, Indices]]:
        problem, block = replace(self.stack.problem, cost=cost, lower=lower, upper=upper), self._at_work
        rows, columns = (slice(None),) * 2 if block is None else (self._rows[block], self._columns[block])
        yield problem.part(rows, columns), self.stack.rows[rows]

    def forcing_costs(self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask) -> Vector:
        rises = np.zeros((2, len(cost)))
        for kernel in self._kernels:
            kernel.forcing_costs(np.flatnonzero(chosen[kernel.blocks]), cost, lower, upper, rises[0], rises[1])
        return rises

    @cached_property
    def _kernels(self) -> list[Kernel]:
        return recognise(self.stack.problem, self._partition) if self.subsolvers.named is None else []

    @cached_property
    def _relaxed_kernels(self) -> list[RelaxedKernel]:
        is_open = np.full(len(self.blocks), self.subsolvers.named is None)
        for kernel in self._kernels:
            is_open[kernel.blocks] = False
        return relaxed_kernels(self.stack.problem, self._partition, is_open)

    @cached_property
    def _columns(self) -> list[Indices]:
        return self._partition.columns_by_block()

    @cached_property
    def _rows(self) -> list[Indices]:
        return self._partition.rows_by_block()
