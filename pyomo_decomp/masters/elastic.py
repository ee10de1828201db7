"""What the masters of the price methods share: an LP whose coupling rows can be broken at a price."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.convex import ConvexSolver
from pyomo_decomp.backends.protocol import Answer, Solver
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Mask, Problem, Vector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.masters.coupling import Coupling


@dataclass(frozen=True, eq=False)
class PriceBox:
    """The least and the most that a master may charge for each coupling row."""

    low: Vector
    high: Vector


@dataclass(frozen=True, eq=False)
class Proposal:
    """A master's answer. `point` satisfies the blocks' rows; `value` caps the bound that any price in the box gives."""

    point: Vector
    prices: Vector
    value: float
    #: The rows whose price the box held back.
    pressed: Mask
    effort: float
    #: Whether the master took more work than a pass over the blocks, so that shorter steps would pay.
    is_crowded: bool = False


class ElasticRows:
    """Two columns for each coupling row, which buy a shortfall at the box's high price and sell at its low one.

    They come first among the columns of an LP whose first rows are the coupling rows.
    """

    def __init__(self, coupling: Coupling) -> None:
        self._coupling = coupling
        self.count = 2 * len(coupling)

    def cost(self, box: PriceBox) -> Vector:
        return np.concatenate([box.high, -box.low])

    def upper(self, box: PriceBox) -> Vector:
        """Zero where the box's side is only the sign that the row's price has anyway."""
        coupling = self._coupling
        binds = np.concatenate([box.high < coupling.highest_price, box.low > coupling.lowest_price])
        return np.where(binds, np.inf, 0.0)

    def added_to(self, restricted: Problem, box: PriceBox) -> Problem:
        identity = sparse.eye_array(restricted.row_count, len(self._coupling))
        linear = Problem.linear(
            np.concatenate([self.cost(box), restricted.cost]),
            sparse.hstack([identity, -identity, restricted.matrix], format="csr"),
            (restricted.row_lower, restricted.row_upper),
            (np.concatenate([np.zeros(self.count), restricted.lower]), np.append(self.upper(box), restricted.upper)),
        )
        if restricted.hessian is None:
            return linear
        flat = sparse.csr_array((self.count, self.count))
        return replace(linear, hessian=sparse.block_diag([flat, restricted.hessian], format="csr"))

    def pressed(self, point: Vector) -> Mask:
        """The rows whose price the box held back, from a point that starts with these columns."""
        return point[: self.count].reshape(2, -1).max(axis=0) > 0.1 * self._coupling.tolerance


def solve_elastic(solver: Solver | ConvexSolver) -> Answer | None:
    """Solve an LP that is feasible by construction; `None` if it is unbounded."""
    status = solver.solve(distrust=(Status.INFEASIBLE,))
    if status is Status.INFEASIBLE:
        raise SubsolverError("The solver called a feasible master problem infeasible; the model may be badly scaled.")
    return solver.answer() if status is Status.OPTIMAL else None
