"""The points and rays that the blocks have sent, as the columns of a master."""

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.protocol import PriceReply
from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.partition import BORDER, Partition, membership
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.strategies.price.coupling import Coupling
from pyomo_decomp.strategies.price.validity import still_valid

#: A point that has had no weight in this many rounds with a better bound is dropped.
LONGEST_IDLE = 10


class ColumnPool:
    """The master variables, then points and rays, each as a vector in the problem's own columns.

    A master's rows are the coupling rows, and one for each block that makes its points' weights add up to 1.
    """

    def __init__(self, problem: Problem, partition: Partition, coupling: Coupling) -> None:
        self._problem = problem
        self._partition = partition
        self._coupling = coupling
        self._blocks = membership(partition.column_block, partition.block_count)
        self._masters = partition.master_columns
        self.vectors = sparse.eye_array(problem.column_count, format="csc")[:, self._masters]
        #: The block whose mix each column is part of; `BORDER` for master variables and rays.
        self._mixed_in: Indices = np.full(len(self._masters), BORDER)
        self._idle = np.zeros(len(self._masters), dtype=int)
        #: What a whole weight of each column adds to the objective, at most.
        self.costs = problem.cost[self._masters]
        self._probe = np.random.default_rng(0).random(problem.column_count)

    def add(
        self, reply: PriceReply, duals: Vector | None = None, own_costs: bool = True
    ) -> tuple[Vector, sparse.csc_array]:
        """Keep the reply's new columns, or with a master's duals only those that would improve it.

        Return their costs and their entries in a master's rows.
        """
        rays = self._by_block(reply.ray)
        rays = rays[:, np.flatnonzero(np.diff(rays.indptr))]
        offered = sparse.hstack([self._by_block(reply.point), rays], format="csc")
        mixed_in = np.append(np.arange(self._partition.block_count), np.full(rays.shape[1], BORDER))
        cost, entries = self._problem.cost @ offered, self._entries(offered, mixed_in)
        if self._problem.is_curved:
            cost[: self._partition.block_count] = self._problem.costs_at(reply.point) @ self._blocks
        # A column that only looks cheap within the solver's tolerance would otherwise be added for ever.
        wanted = ~np.isin(self._probe @ offered + 1j * mixed_in, self._probe @ self.vectors + 1j * self._mixed_in)
        if duals is not None:
            charged = cost * own_costs
            wanted &= charged - duals @ entries < -2e-8 - 1e-12 * (np.abs(charged) + np.abs(duals) @ abs(entries))
        chosen = np.flatnonzero(wanted)
        self._append(offered[:, chosen], mixed_in[chosen], cost[chosen])
        return cost[chosen], entries[:, chosen]

    def notes(self) -> Notes:
        return {"vectors": self.vectors, "blocks": self._mixed_in}

    def restore(self, notes: Notes) -> tuple[Vector, sparse.csc_array]:
        """As `add`, for an earlier solve's columns. With nonlinear terms, only the blocks could say what they cost."""
        problem, generated = self._problem, slice(len(self._masters), None)
        vectors, blocks = notes["vectors"][:, generated], notes["blocks"][generated]
        is_usable = (problem.curves is None) & ((blocks != BORDER) | (problem.hessian is None))
        chosen = np.flatnonzero(is_usable & still_valid(problem, self._partition, vectors, blocks))
        vectors, blocks = vectors[:, chosen], blocks[chosen]
        cost = problem.cost @ vectors
        if problem.hessian is not None:
            cost += vectors.multiply(problem.hessian @ vectors).sum(axis=0) / 2
        self._append(vectors, blocks, cost)
        return cost, self._entries(vectors, blocks)

    def _append(self, vectors: sparse.csc_array, mixed_in: Indices, cost: Vector) -> None:
        self.vectors = sparse.hstack([self.vectors, vectors], format="csc")
        self._mixed_in, self.costs = np.append(self._mixed_in, mixed_in), np.append(self.costs, cost)
        self._idle = np.append(self._idle, np.zeros(len(cost), dtype=int))

    def drop_idle(self, is_used: Mask) -> Indices:
        """Age the first columns by whether the last master used them. Return the positions of those dropped."""
        self._idle[: len(is_used)] = np.where(is_used, 0, self._idle[: len(is_used)] + 1)
        # Rays and master variables stay, so that a master is bounded only where the problem is.
        dropped = (self._idle > LONGEST_IDLE) & (self._mixed_in != BORDER)
        kept = np.flatnonzero(~dropped)
        self.vectors, self._mixed_in, self._idle = self.vectors[:, kept], self._mixed_in[kept], self._idle[kept]
        self.costs = self.costs[kept]
        return np.flatnonzero(dropped)

    def restricted(self) -> Problem:
        """The problem in the weights of the columns, without its constant."""
        problem, coupling = self._problem, self._coupling
        ones, generated = np.ones(self._partition.block_count), len(self._mixed_in) - len(self._masters)
        return Problem.linear(
            self.costs,
            self._entries(self.vectors, self._mixed_in),
            (np.append(coupling.lower, ones), np.append(coupling.upper, ones)),
            (
                np.append(problem.lower[self._masters], np.zeros(generated)),
                np.append(problem.upper[self._masters], np.full(generated, np.inf)),
            ),
        )

    def _by_block(self, vector: Vector) -> sparse.csc_array:
        """A column for each block, holding its part of the vector."""
        parts = self._blocks.multiply(vector[:, None]).tocsc()
        parts.eliminate_zeros()
        return parts

    def _entries(self, columns: sparse.csc_array, mixed_in: Indices) -> sparse.csc_array:
        convexity = membership(mixed_in, self._partition.block_count).T
        return sparse.vstack([self._coupling.matrix @ columns, convexity], format="csc")
