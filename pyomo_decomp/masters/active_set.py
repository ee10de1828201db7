"""The active-set master, which solves the problem in its free variables and so has no columns to generate.

Near the optimal prices only about as many blocks are undecided as there are binding rows, so this LP stays small.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.convex import ConvexSolver, Subsolvers
from pyomo_decomp.backends.protocol import Answer
from pyomo_decomp.backends.rays import has_descent_ray
from pyomo_decomp.blocks.protocol import PriceReply
from pyomo_decomp.core.effort import lp_effort, pricing_effort
from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.solution import Status
from pyomo_decomp.masters.coupling import Coupling
from pyomo_decomp.masters.elastic import ElasticRows, PriceBox, Proposal, solve_elastic
from pyomo_decomp.masters.free_variables import ActiveSet
from pyomo_decomp.masters.interior import at_rest, solve_interior

#: The interior point method beats simplex above the first number of rows, and above the second if they are dense.
MANY_ROWS, SOME_ROWS = 100_000, 5000
#: It also does wherever blocks have so many ties that simplex has once needed more pivots than this.
SOME_PIVOTS, PIVOTS_A_COLUMN, PIVOTS_A_COUPLING_ROW = 2000, 0.15, 4
#: From this many columns, such a master goes to our own interior point method, which takes about so many passes.
MANY_COLUMNS, INTERIOR_PASSES = 10_000, 15
#: Most block rows of the master hold two free variables, and presolve removes them.
PRESOLVE_GAIN = 0.25


@dataclass
class Ties:
    """What the masters of a problem and of its samples have found out about its blocks."""

    are_many: bool = False
    #: From this many columns an LP is taken to have many, without a trial of the simplex method.
    assumed_from: float = np.inf


class ActiveSetMaster:
    def __init__(self, problem: Problem, coupling: Coupling, active: ActiveSet, backend: Backend, ties: Ties) -> None:
        self._problem, self._active, self._backend, self._ties = problem, active, backend, ties
        self._border, self._elastic = len(coupling), ElasticRows(coupling)
        self._point = np.empty(0)

    def notes(self) -> Notes:
        return self._active.notes() | {"ties": self._ties.are_many}

    def restore(self, notes: Notes) -> None:
        self._active.restore(notes)
        self._ties.are_many = notes["ties"]

    def learn(self, reply: PriceReply, is_best: bool) -> bool:
        """Take in a reply, `is_best` if its bound is the best yet. Return whether the master gained by it."""
        self._point = self._point if len(self._point) else reply.point
        return self._active.learn(reply, is_best)

    def propose(self, box: PriceBox, own_costs: bool) -> Proposal | None:
        """Solve it with its prices in the box; `None` if it is unbounded there."""
        first = self._elastic.count
        while True:
            restricted = self._active.restricted()
            elastic = self._elastic.added_to(restricted if own_costs else restricted.without_objective(), box)
            self._ties.are_many |= elastic.column_count > self._ties.assumed_from and not elastic.is_curved
            answer, is_interior = self._solve(elastic, self._suits_interior_point(restricted))
            if answer is None:
                return None
            # Variables must come to rest exactly, or they would stay free for ever.
            resting = at_rest(elastic, answer).point if is_interior else answer.point
            if (point := self._active.settle(answer.point[first:], resting[first:])) is not None:
                break
        self._point, nonzeros = point, restricted.matrix.nnz
        effort = INTERIOR_PASSES * pricing_effort(nonzeros)
        if not is_interior:
            effort = PRESOLVE_GAIN * lp_effort(restricted.row_count, nonzeros)
        return Proposal(
            point,
            np.clip(answer.duals[: self._border], box.low, box.high),
            answer.objective + restricted.offset * own_costs,
            self._elastic.pressed(resting),
            effort + pricing_effort(self._problem.matrix.nnz),
            self._active.is_crowded(restricted.column_count, is_interior),
        )

    def has_ray(self) -> bool:
        """Whether the objective falls for ever along a direction that keeps every row, coupling rows too."""
        return has_descent_ray(self._active.restricted(), self._backend)

    def _solve(self, elastic: Problem, suits_interior_point: bool) -> tuple[Answer | None, bool]:
        """The answer, and whether it lies inside the bounds rather than at a vertex."""
        ties, backend, clock = self._ties, self._backend, self._backend.clock
        if elastic.is_curved:
            return solve_elastic(ConvexSolver(elastic, Subsolvers(backend))), False
        if ties.are_many and elastic.column_count > MANY_COLUMNS and not backend.kind.HAS_FULL_BARRIER:
            gap = 2e-9 * (1 + np.abs(self._problem.costs_at(self._point).sum()))
            if (answer := clock.in_background(lambda: solve_interior(elastic, gap, clock))) is not None:
                return answer, True
        is_simplex = not (suits_interior_point or ties.are_many)
        solver = backend.open(elastic, algorithm="dual" if is_simplex else "barrier", dual_tolerance=1e-8)
        if is_simplex:
            pivots = SOME_PIVOTS + PIVOTS_A_COUPLING_ROW * self._border + PIVOTS_A_COLUMN * elastic.column_count
            status = solver.run(int(pivots))
            if status is Status.OPTIMAL:
                return solver.answer(), False
            if status is Status.ITERATION_LIMIT:
                ties.are_many = True
                return self._solve(elastic, True)
        return solve_elastic(solver), False

    def _suits_interior_point(self, restricted: Problem) -> bool:
        """Presolve leaves about one column for each degree of freedom, holding the entries of those it stands for."""
        freedom = restricted.column_count - (restricted.row_count - self._border)
        is_dense = 0 < 4 * freedom < restricted.matrix.indptr[self._border]
        return restricted.row_count > (SOME_ROWS if is_dense else MANY_ROWS)
