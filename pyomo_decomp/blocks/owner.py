"""One block with quotas of some coupling rows, and prices for the others."""

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.protocol import OwnerReply
from pyomo_decomp.blocks.stack import StackSolver
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.subsolvers.convex import Subsolvers


class OwnerBlock:
    """Its quotas are elastic, so it is never infeasible for their sake. Its columns must be bounded."""

    def __init__(self, own: Problem, usage: sparse.csr_array, owned: Indices, subsolvers: Subsolvers) -> None:
        """`usage` holds the block's columns of the coupling rows, of which `owned` are its quotas."""
        self._own, self._usage, self._owned = own, usage, owned
        self._quota_rows, zeros = own.row_count + np.arange(len(owned)), np.zeros(len(owned))
        elastic = own.with_rows(usage[owned], zeros, zeros).with_breaches(self._quota_rows)
        self._solver = subsolvers.open(elastic, **StackSolver.OPTIONS, dual_feasibility_tolerance=1e-9)

    def respond(self, prices: Vector, quotas: Vector, low: Vector, high: Vector) -> OwnerReply:
        owned, width, height = self._owned, self._own.column_count, self._own.row_count
        charged = prices.copy()
        charged[owned] = 0.0
        cost = np.concatenate([self._own.cost - charged @ self._usage, high[owned], -low[owned]])
        self._solver.set_costs(np.arange(len(cost)), cost)
        self._solver.set_row_bounds(self._quota_rows, quotas[owned], quotas[owned])
        answer = self._solver.optimum()
        point = answer.point[:width]
        return OwnerReply(point, self._usage @ point, answer.duals[self._quota_rows], answer.duals[:height])
