"""Dantzig and Wolfe's master: each block's plan is a mix of the points that it has sent, plus its rays."""

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.protocol import PriceReply
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import lp_effort, pricing_effort
from pyomo_decomp.core.partition import BORDER, Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.strategies.price.coupling import Coupling
from pyomo_decomp.strategies.price.master import ElasticRows, PriceBox, Proposal, solve_elastic
from pyomo_decomp.subsolvers.highs import PRIMAL_SIMPLEX, Highs, has_descent_ray

#: A column that has had no weight in this many rounds with a better bound is dropped.
LONGEST_IDLE = 10


class ColumnMaster:
    """Its rows are the coupling rows and one for each block. Its columns are the elastic ones, then the pool.

    The pool holds the master variables, the points and the rays, each as a vector in the problem's own columns.
    """

    def __init__(self, problem: Problem, partition: Partition, coupling: Coupling, clock: Clock) -> None:
        self._problem = problem
        self._partition = partition
        self._coupling = coupling
        self._clock = clock
        self._elastic = ElasticRows(coupling)
        self._masters = partition.master_columns
        self._pool = sparse.eye_array(problem.column_count, format="csc")[:, self._masters]
        #: The block whose mix each column is part of; `BORDER` for master variables and rays.
        self._mixed_in: Indices = np.full(len(self._masters), BORDER)
        self._idle = np.zeros(len(self._masters), dtype=int)
        self._duals: Vector | None = None
        self._own_costs = True
        anywhere = PriceBox(np.zeros(len(coupling)), np.zeros(len(coupling)))
        self._highs = Highs(
            self._elastic.added_to(self._restricted(), anywhere),
            clock,
            presolve="off",
            simplex_strategy=PRIMAL_SIMPLEX,
            dual_feasibility_tolerance=1e-8,
        )
        self._weights = np.zeros(len(self._masters))

    def learn(self, reply: PriceReply, is_best: bool) -> bool:
        if is_best:
            self._drop_idle_columns()
        blocks = np.arange(self._partition.block_count)
        rays = self._by_block(reply.ray)
        rays = rays[:, np.flatnonzero(np.diff(rays.indptr))]
        offered = sparse.hstack([self._by_block(reply.point), rays], format="csc")
        mixed_in = np.append(blocks, np.full(rays.shape[1], BORDER))
        cost, entries = self._problem.cost @ offered, self._entries(offered, mixed_in)
        wanted = np.arange(len(mixed_in))
        if self._duals is not None:
            charged = cost * self._own_costs
            noise = 2e-8 + 1e-12 * (np.abs(charged) + np.abs(self._duals) @ abs(entries))
            wanted = np.flatnonzero(charged - self._duals @ entries < -noise)
            wanted = wanted[~self._already_held(offered[:, wanted], mixed_in[wanted])]
        self._highs.add_columns(cost[wanted], entries[:, wanted])
        self._pool = sparse.hstack([self._pool, offered[:, wanted]], format="csc")
        self._mixed_in = np.append(self._mixed_in, mixed_in[wanted])
        self._idle = np.append(self._idle, np.zeros(len(wanted), dtype=int))
        self._weights = np.append(self._weights, np.ones(len(wanted)))
        return len(wanted) > 0

    def propose(self, box: PriceBox, own_costs: bool) -> Proposal | None:
        elastic, highs = self._elastic, self._highs
        cost = np.append(elastic.cost(box), self._problem.cost @ self._pool * own_costs)
        highs.set_costs(np.arange(len(cost)), cost)
        highs.set_bounds(np.arange(elastic.count), np.zeros(elastic.count), elastic.upper(box))
        answer = solve_elastic(highs)
        if answer is None:
            return None
        self._duals, self._own_costs, self._weights = answer.duals, own_costs, answer.point[elastic.count :]
        effort = lp_effort(len(answer.duals), self._pool.nnz) + pricing_effort(self._problem.matrix.nnz)
        return elastic.proposal(answer, box, self._pool @ self._weights, self._problem.offset * own_costs, effort)

    def has_ray(self) -> bool:
        return has_descent_ray(self._restricted(), self._clock)

    def _restricted(self) -> Problem:
        problem, coupling = self._problem, self._coupling
        ones, generated = np.ones(self._partition.block_count), len(self._mixed_in) - len(self._masters)
        return Problem.linear(
            problem.cost @ self._pool,
            self._entries(self._pool, self._mixed_in),
            (np.append(coupling.lower, ones), np.append(coupling.upper, ones)),
            (
                np.append(problem.lower[self._masters], np.zeros(generated)),
                np.append(problem.upper[self._masters], np.full(generated, np.inf)),
            ),
        )

    def _by_block(self, vector: Vector) -> sparse.csc_array:
        """A column for each block, holding its part of the vector."""
        block = self._partition.column_block
        held = np.flatnonzero((vector != 0) & (block != BORDER))
        return sparse.csc_array((vector[held], (held, block[held])), shape=(len(vector), self._partition.block_count))

    def _entries(self, columns: sparse.csc_array, mixed_in: Indices) -> sparse.csc_array:
        points = np.flatnonzero(mixed_in != BORDER)
        shape = self._partition.block_count, len(mixed_in)
        convexity = sparse.csc_array((np.ones(len(points)), (mixed_in[points], points)), shape=shape)
        return sparse.vstack([self._coupling.matrix @ columns, convexity], format="csc")

    def _already_held(self, columns: sparse.csc_array, mixed_in: Indices) -> Mask:
        """A column that only looks cheap within HiGHS's tolerance would otherwise be added for ever."""
        probe = np.random.default_rng(0).random(self._problem.column_count)
        return np.isin(probe @ columns + 1j * mixed_in, probe @ self._pool + 1j * self._mixed_in)

    def _drop_idle_columns(self) -> None:
        if self._duals is None:
            return
        self._idle = np.where(self._weights > 0, 0, self._idle + 1)
        # Rays and master variables stay, so that the master stays bounded only where the problem is.
        dropped = (self._idle > LONGEST_IDLE) & (self._mixed_in != BORDER)
        if dropped.any():
            self._highs.delete_columns(self._elastic.count + np.flatnonzero(dropped))
            kept = np.flatnonzero(~dropped)
            self._pool, self._mixed_in = self._pool[:, kept], self._mixed_in[kept]
            self._idle, self._weights = self._idle[kept], self._weights[kept]
