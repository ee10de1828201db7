"""A stack of blocks with integer variables, each solved by a kernel where one fits, and otherwise by HiGHS."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_decomp.blocks.kernels.catalogue import recognise
from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, Kernel
from pyomo_decomp.blocks.protocol import IntegerReply
from pyomo_decomp.blocks.stack import Stack
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, inner
from pyomo_decomp.core.solution import Status
from pyomo_decomp.subsolvers.convex import Subsolvers
from pyomo_decomp.subsolvers.highs import Highs, steepest_ray

#: What is left out here takes longer than it saves on a small block.
EXACT_SEARCH = {
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}
#: A point, a ray, and a proven bound on the cost, which is infinite if there is no point.
_Outcome = tuple[Vector | float, Vector | None, float]


class IntegerStack:
    def __init__(self, stack: Stack, subsolvers: Subsolvers, is_quick: bool) -> None:
        """`is_quick` if kernels solve all its blocks."""
        self.is_quick = is_quick
        self._at_work: int | None = None
        self.stack = stack
        self.subsolvers = subsolvers
        self.blocks, position = np.unique(np.append(stack.row_block, stack.column_block), return_inverse=True)
        self._partition = Partition(position[: len(stack.rows)], position[len(stack.rows) :], len(self.blocks))
        self._general: dict[int, _GeneralBlock] = {}

    def solve(self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask) -> IntegerReply:
        """Indexed like the stack's own columns and blocks."""
        self.subsolvers.clock.check()
        point, ray, statuses = np.zeros(len(cost)), None, np.full(len(chosen), DECLINED)
        for kernel in self._kernels:
            asked = np.flatnonzero(chosen[kernel.blocks])
            if len(asked):
                statuses[kernel.blocks[asked]] = kernel.solve(asked, cost, lower, upper, point)
        if statuses.any():
            point[statuses[self._partition.column_block] != 0] = 0.0
        bounds = np.bincount(self._partition.column_block, cost * point, len(chosen)).astype(float)
        bounds[statuses == INFEASIBLE] = np.inf
        for block in np.flatnonzero(chosen & (statuses == DECLINED)).tolist():
            own, self._at_work = self._columns[block], block
            if block not in self._general:
                self._general[block] = _GeneralBlock(self.stack.problem.part(self._rows[block], own), self.subsolvers)
            point[own], own_ray, bounds[block] = self._general[block].solve(cost[own], lower[own], upper[own])
            if own_ray is not None:
                ray = np.zeros(len(cost)) if ray is None else ray
                ray[own] = own_ray
        self._at_work = None
        return IntegerReply(point, ray, bounds)

    def reset(self) -> None:
        self._general.clear()

    def posed(self, cost: Vector, lower: Vector, upper: Vector, _: Mask) -> Iterator[tuple[Problem, Indices]]:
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
    def _columns(self) -> list[Indices]:
        return self._partition.columns_by_block()

    @cached_property
    def _rows(self) -> list[Indices]:
        return self._partition.rows_by_block()


class _GeneralBlock:
    """Its warm LP goes first: an optimum of that is often whole already, and it settles whether there is a ray."""

    def __init__(self, problem: Problem, subsolvers: Subsolvers) -> None:
        self._problem = problem
        self._subsolvers = subsolvers
        self._columns = np.arange(problem.column_count, dtype=np.int32)
        self._relaxed = Highs(problem.relaxed(), subsolvers.clock, presolve="off", dual_feasibility_tolerance=1e-9)
        self._last: tuple[bytes, _Outcome] | None = None

    def solve(self, cost: Vector, lower: Vector, upper: Vector) -> _Outcome:
        request = np.array([cost, lower, upper]).tobytes()
        if self._last is None or self._last[0] != request:
            self._last = request, self._solve(replace(self._problem, cost=cost, lower=lower, upper=upper))
        return self._last[1]

    def _solve(self, problem: Problem) -> _Outcome:
        relaxed, cost = self._relaxed, problem.cost
        relaxed.set_costs(self._columns, cost)
        relaxed.set_bounds(self._columns, problem.lower, problem.upper)
        status = Status.INFEASIBLE if (problem.lower > problem.upper).any() else relaxed.solve()
        if status is Status.INFEASIBLE:
            return 0.0, None, math.inf
        if status is Status.UNBOUNDED:
            point, _, bound = self._search(problem.without_objective())
            ray = steepest_ray(problem, self._subsolvers.clock)
            return (point, None, bound) if bound == math.inf else (point, ray, -math.inf)
        point = relaxed.answer().point
        whole = np.where(problem.integer, np.round(point), point)
        if np.abs(whole - point).max(initial=0.0) <= 1e-10 and self._subsolvers.named is None:
            return whole, None, inner(cost, whole)
        return self._search(problem)

    def _search(self, problem: Problem) -> _Outcome:
        subsolvers = self._subsolvers
        answer = None if subsolvers.named is None else subsolvers.external.solve(problem, subsolvers.clock)
        if answer is not None:
            point, bound = answer.point, answer.objective
        else:
            highs = Highs(problem, subsolvers.clock, **EXACT_SEARCH)
            status = highs.solve()
            if status is Status.INFEASIBLE:
                return 0.0, None, math.inf
            if status is not Status.OPTIMAL or subsolvers.named is not None:
                name = "HiGHS" if subsolvers.named is None else subsolvers.external.name
                raise SubsolverError(f"{name} found no optimum of an integer block that has one")
            point, bound = highs.answer().point, highs.tree_bound
        point = np.where(problem.integer, np.round(point), point)
        return point, None, min(bound, inner(problem.cost, point))
