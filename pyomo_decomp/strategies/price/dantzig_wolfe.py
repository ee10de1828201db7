"""Dantzig and Wolfe's master: each block's plan is a mix of the points that it has sent, plus its rays."""

from typing import ClassVar

import numpy as np

from pyomo_decomp.blocks.protocol import PriceReply
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import pricing_effort
from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.strategies.price.coupling import Coupling
from pyomo_decomp.strategies.price.master import ElasticRows, PriceBox, Proposal, solve_elastic
from pyomo_decomp.strategies.price.pool import ColumnPool
from pyomo_decomp.subsolvers.highs import PRIMAL_SIMPLEX, Highs
from pyomo_decomp.subsolvers.rays import has_descent_ray


class ColumnMaster:
    """A warm LP whose columns are the elastic ones, then the pool's."""

    TOPIC: ClassVar[str] = "columns"

    def __init__(self, problem: Problem, partition: Partition, coupling: Coupling, clock: Clock) -> None:
        self._problem = problem
        self._clock = clock
        self._elastic = ElasticRows(coupling)
        self._pool = ColumnPool(problem, partition, coupling)
        self._duals: Vector | None = None
        self._weights: Vector | None = None
        self._own_costs = True
        anywhere = PriceBox(np.zeros(len(coupling)), np.zeros(len(coupling)))
        self._highs = Highs(
            self._elastic.added_to(self._pool.restricted(), anywhere),
            clock,
            presolve="off",
            simplex_strategy=PRIMAL_SIMPLEX,
            dual_feasibility_tolerance=1e-8,
        )

    def notes(self) -> Notes:
        return self._pool.notes()

    def restore(self, notes: Notes) -> None:
        self._highs.add_columns(*self._pool.restore(notes))

    def learn(self, reply: PriceReply, is_best: bool) -> bool:
        if is_best and self._weights is not None:
            self._highs.delete_columns(self._elastic.count + self._pool.drop_idle(self._weights > 0))
            self._weights = None
        cost, entries = self._pool.add(reply, self._duals, self._own_costs)
        self._highs.add_columns(cost, entries)
        # The last solve's duals can judge only the reply to its own prices.
        self._duals = None
        return len(cost) > 0

    def propose(self, box: PriceBox, own_costs: bool) -> Proposal | None:
        elastic, highs, vectors = self._elastic, self._highs, self._pool.vectors
        cost = np.append(elastic.cost(box), self._pool.costs * own_costs)
        highs.set_costs(np.arange(len(cost)), cost)
        highs.set_bounds(np.arange(elastic.count), np.zeros(elastic.count), elastic.upper(box))
        answer = solve_elastic(highs)
        if answer is None:
            return None
        self._duals, self._own_costs, self._weights = answer.duals, own_costs, answer.point[elastic.count :]
        effort = highs.effort + pricing_effort(self._problem.matrix.nnz)
        return elastic.proposal(answer, box, vectors @ self._weights, self._problem.offset * own_costs, effort)

    def has_ray(self) -> bool:
        return has_descent_ray(self._pool.restricted(), self._clock)
