"""A stack that is asked for its best reply to prices."""

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.stack import Stack, StackSolver
from pyomo_decomp.core.certificate import ROUNDING
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.subsolvers.highs import PRIMAL_SIMPLEX, Answer


class PricedStack(StackSolver):
    def __init__(self, stack: Stack, usage: sparse.csr_array, clock: Clock) -> None:
        """`usage` holds the stack's columns of the coupling rows, transposed."""
        super().__init__(stack, clock)
        self._usage = usage

    def price(self, prices: Vector, own_costs: bool) -> tuple[Answer, Vector | None]:
        """A point of every block, optimal for the bounded ones, and a ray of every unbounded one."""
        own = self.stack.problem.cost if own_costs else 0.0
        cost = own - self._usage @ prices
        cost[np.abs(cost) <= ROUNDING * np.abs(own)] = 0.0
        highs = self._highs
        highs.set_costs(self._all_columns, cost)
        status = highs.solve(distrust=(Status.INFEASIBLE,))
        # From now on only costs change, which leaves the basis primal feasible.
        highs.configure(simplex_strategy=PRIMAL_SIMPLEX)
        if status is Status.OPTIMAL:
            return highs.answer(), None
        answer, ray = self._set_rays_apart(cost) if status is Status.UNBOUNDED else (None, None)
        if answer is None:
            self._halt_at_infeasible_block(np.ones(len(self.stack.rows), dtype=bool))
        return answer, ray
