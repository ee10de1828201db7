"""One block with quotas of some coupling rows, and prices for the others."""

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.protocol import OwnerReply
from pyomo_decomp.blocks.stack import StackSolver
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.subsolvers.highs import Highs


class OwnerBlock:
    """Its quotas are elastic, so it is never infeasible for their sake. Its columns must be bounded."""

    def __init__(self, own: Problem, usage: sparse.csr_array, owned: Indices, clock: Clock) -> None:
        """`usage` holds the block's columns of the coupling rows, of which `owned` are its quotas."""
        self._own, self._usage, self._owned = own, usage, owned
        count = len(owned)
        breach = sparse.eye_array(count + own.row_count, count)
        zeros = np.zeros(count)
        elastic = Problem.linear(
            np.zeros(own.column_count + 2 * count),
            sparse.hstack([sparse.vstack([usage[owned], own.matrix]), breach, -breach]),
            (np.append(zeros, own.row_lower), np.append(zeros, own.row_upper)),
            (np.append(own.lower, np.zeros(2 * count)), np.append(own.upper, np.full(2 * count, np.inf))),
        )
        self._highs = Highs(elastic, clock, **StackSolver.OPTIONS, dual_feasibility_tolerance=1e-9)

    def respond(self, prices: Vector, quotas: Vector, low: Vector, high: Vector) -> OwnerReply:
        owned, width = self._owned, self._own.column_count
        charged = prices.copy()
        charged[owned] = 0.0
        cost = np.concatenate([self._own.cost - charged @ self._usage, high[owned], -low[owned]])
        self._highs.set_costs(np.arange(len(cost)), cost)
        self._highs.set_row_bounds(np.arange(len(owned)), quotas[owned], quotas[owned])
        answer = self._highs.optimum()
        point = answer.point[:width]
        return OwnerReply(point, self._usage @ point, answer.duals[: len(owned)], answer.duals[len(owned) :])
