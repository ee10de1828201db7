"""Several blocks in one warm HiGHS object, which is quicker and smaller than an object each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_decomp.core.certificate import ROUNDING
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.partition import Partition, members
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.subsolvers.highs import DUAL_SIMPLEX, PRIMAL_SIMPLEX, Answer, Highs, is_descent, steepest_ray

STACK_COLUMNS = 2000
#: Devex pricing and no perturbation are each about a third quicker on LPs this small.
_COLD_OPTIONS = {
    "presolve": "off",
    "simplex_strategy": DUAL_SIMPLEX,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_simplex_bound_perturbation_multiplier": 0.0,
}


@dataclass(frozen=True, eq=False)
class Stack:
    """Whole blocks, as one block-diagonal problem. `rows` and `columns` say where it lies in the whole."""

    problem: Problem
    rows: Indices
    columns: Indices
    row_block: Indices
    column_block: Indices


def build_stacks(problem: Problem, partition: Partition) -> Iterator[Stack]:
    """Stacks depend on the problem alone, never on the thread count, so that results do not either."""
    sizes = np.bincount(partition.column_block[partition.column_block >= 0], minlength=partition.block_count)
    _, stack_of_block = np.unique((np.cumsum(sizes) - sizes) // STACK_COLUMNS, return_inverse=True)
    count = int(stack_of_block.max(initial=-1)) + 1
    stack_of_block = np.append(stack_of_block, [-1, -1])  # so that border rows and columns map to no stack
    row_groups = members(stack_of_block[partition.row_block], count)
    column_groups = members(stack_of_block[partition.column_block], count)
    position = np.full(problem.column_count, -1, dtype=np.int32)
    for rows, columns in zip(row_groups, column_groups, strict=True):
        # `Problem.part` would take time in proportion to the whole problem's width, for each stack.
        position[columns] = np.arange(len(columns))
        wide = problem.matrix[rows]
        matrix = sparse.csr_array((wide.data, position[wide.indices], wide.indptr), shape=(len(rows), len(columns)))
        row_bounds = problem.row_lower[rows], problem.row_upper[rows]
        own = Problem.linear(
            problem.cost[columns], matrix, row_bounds, (problem.lower[columns], problem.upper[columns])
        )
        yield Stack(own, rows, columns, partition.row_block[rows], partition.column_block[columns])


class PricedStack:
    """Solves a stack for prices. `usage` holds its columns of the coupling rows, transposed."""

    def __init__(self, stack: Stack, usage: sparse.csr_array, clock: Clock) -> None:
        self.stack = stack
        self._usage = usage
        self._clock = clock
        self._all_columns = np.arange(stack.problem.column_count, dtype=np.int32)
        self._highs: Highs | None = None

    def price(self, prices: Vector, own_costs: bool) -> tuple[Answer, Vector | None]:
        """A point of every block, optimal for the bounded ones, and a ray of every unbounded one."""
        own = self.stack.problem.cost if own_costs else 0.0
        cost = own - self._usage @ prices
        cost[np.abs(cost) <= ROUNDING * np.abs(own)] = 0.0
        if self._highs is None:
            self._highs = Highs(self.stack.problem, self._clock, **_COLD_OPTIONS)
        highs = self._highs
        highs.set_costs(self._all_columns, cost)
        status = highs.solve(distrust=(Status.INFEASIBLE,))
        if status is Status.INFEASIBLE:
            raise Halt(status, self._conflict())
        # New costs leave the basis primal feasible.
        highs.configure(simplex_strategy=PRIMAL_SIMPLEX)
        if status is Status.OPTIMAL:
            return highs.answer(), None
        return self._set_rays_apart(highs, cost)

    def _set_rays_apart(self, highs: Highs, cost: Vector) -> tuple[Answer, Vector | None]:
        problem = self.stack.problem
        priced = Problem.linear(
            cost, problem.matrix, (problem.row_lower, problem.row_upper), (problem.lower, problem.upper)
        )
        ray = steepest_ray(priced, self._clock)
        _, block = np.unique(self.stack.column_block, return_inverse=True)
        unbounded = is_descent(np.bincount(block, cost * ray), np.bincount(block, np.abs(cost * ray)))[block]
        highs.set_costs(self._all_columns, np.where(unbounded, 0.0, cost))
        # What slope remains is rounding. The certificate judges the duals, whatever tolerance found them.
        for tolerance in (1e-7, 1e-6, 1e-4, 1e-2):
            with highs.configured(dual_feasibility_tolerance=tolerance):
                status = highs.solve(distrust=(Status.INFEASIBLE,))
            if status is Status.INFEASIBLE:
                raise Halt(status, self._conflict())
            if status is Status.OPTIMAL:
                return highs.answer(), np.where(unbounded, ray, 0.0) if unbounded.any() else None
        raise SubsolverError("HiGHS calls a block unbounded that has no ray; the model may be badly scaled.")

    def _conflict(self) -> Conflict:
        stack = self.stack
        for block in np.unique(stack.row_block):
            rows, columns = np.flatnonzero(stack.row_block == block), np.flatnonzero(stack.column_block == block)
            highs = Highs(stack.problem.part(rows, columns).without_objective(), self._clock, presolve="off")
            if highs.solve() is Status.INFEASIBLE:
                return Conflict.weighing(stack.rows[rows], highs.conflict_weights())
        raise SubsolverError("HiGHS calls blocks infeasible together that are feasible apart.")
