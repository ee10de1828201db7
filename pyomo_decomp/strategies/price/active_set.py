"""The active-set master: the problem itself, in its own sparse variables, with only those free that have moved.

Near the optimal prices only about as many blocks are undecided as there are binding rows, so this LP stays small.
"""

import numpy as np

from pyomo_decomp.blocks.protocol import PriceReply
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import lp_effort, pricing_effort
from pyomo_decomp.core.partition import BORDER, Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, inner
from pyomo_decomp.strategies.price.coupling import Coupling
from pyomo_decomp.strategies.price.master import ElasticRows, PriceBox, Proposal, solve_elastic
from pyomo_decomp.subsolvers.highs import Highs, has_descent_ray
import os,time
#: A variable stays free for this many replies after it last moved.
MEMORY = int(os.environ.get("MEM",7))
#: Above this many rows the interior point method is quicker than simplex.
INTERIOR_POINT_ROWS = int(os.environ.get("IPM",2000))


class ActiveSetMaster:
    def __init__(self, problem: Problem, partition: Partition, coupling: Coupling, clock: Clock) -> None:
        self._problem = problem
        self._coupling = coupling
        self._clock = clock
        self._elastic = ElasticRows(coupling)
        self._by_column = problem.matrix.tocsc()
        self._in_block_row = partition.row_block != BORDER
        self._is_master = partition.column_block == BORDER
        #: For how many more replies each variable stays free.
        self._lease = np.zeros(problem.column_count, dtype=np.int8)
        self._free = self._is_master
        self._plan = self._latest = self._best = np.empty(0)

    def learn(self, reply: PriceReply, is_best: bool) -> bool:
        if not len(self._plan):
            self._plan = self._latest = self._best = reply.point
        if is_best:
            # Forgetting in a round without progress could cycle.
            self._lease -= self._lease > 0
            self._best = reply.point
        on_ray = reply.ray != 0
        off_plan = _differ(reply.point, self._plan) | on_ray
        is_new = off_plan & ~self._free
        self._lease[_differ(reply.point, self._latest) | off_plan] = MEMORY
        self._latest = reply.point
        # With the best reply within reach, the master's value never falls below the best bound.
        self._free = self._is_master | (self._lease > 0) | _differ(self._best, self._plan)
        return bool(is_new.any())

    def propose(self, box: PriceBox, own_costs: bool) -> Proposal | None:
        t=time.time()
        free = np.flatnonzero(self._free)
        fixed_part = np.where(self._free, 0.0, self._plan)
        restricted = self._restricted(free, fixed_part)
        elastic = self._elastic.added_to(restricted if own_costs else restricted.without_objective(), box)
        effort = lp_effort(restricted.row_count, restricted.matrix.nnz) + pricing_effort(self._by_column.nnz)
        if not elastic.column_count:
            return Proposal(self._plan, np.empty(0), self._problem.objective(self._plan), np.empty(0, bool), effort)
        solver = "ipx" if restricted.row_count > INTERIOR_POINT_ROWS else "simplex"
        h=Highs(elastic, self._clock, solver=solver, dual_feasibility_tolerance=1e-8)
        answer = solve_elastic(h)
        if answer is None:
            return None
        constant = self._problem.objective(fixed_part) if own_costs else 0.0
        self._plan = fixed_part
        self._plan[free] = answer.point[self._elastic.count :]
        p= self._elastic.proposal(answer, box, self._plan, constant, effort)
        if os.environ.get("V"): print(f"      master {restricted.matrix.shape} {time.time()-t:.2f}s it {h.info.ipm_iteration_count} {h.info.simplex_iteration_count} value {p.value:.9g} pressed {p.pressed.sum()} width {np.median(box.high-box.low):.3g} price {np.abs(p.prices).mean():.3g} blocks {self._clock.timing['blocks']:.2f}")
        return p

    def has_ray(self) -> bool:
        fixed_part = np.where(self._free, 0.0, self._plan)
        return has_descent_ray(self._restricted(np.flatnonzero(self._free), fixed_part), self._clock)

    def _restricted(self, free: Indices, fixed_part: Vector) -> Problem:
        """The LP in the free variables: the coupling rows, then the block rows that hold one of them."""
        problem = self._problem
        matrix = self._by_column[:, free].tocsr()
        block_rows = np.flatnonzero(self._in_block_row & (np.diff(matrix.indptr) > 0))
        rows = np.concatenate([self._coupling.rows, block_rows])
        taken = (problem.matrix @ fixed_part)[rows]
        row_bounds = problem.row_lower[rows] - taken, problem.row_upper[rows] - taken
        return Problem.linear(problem.cost[free], matrix[rows], row_bounds, (problem.lower[free], problem.upper[free]))


def _differ(left: Vector, right: Vector) -> Mask:
    return np.abs(left - right) > 1e-10 * (1 + 0.01 * np.abs(left))
