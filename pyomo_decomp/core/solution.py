"""How a solve ends."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from pyomo_decomp.core.problem import Indices, Vector


class Status(StrEnum):
    OPTIMAL = "optimal"
    #: No step of a local method improves the point. There is no bound.
    LOCALLY_OPTIMAL = "locally_optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    #: Nothing was proven, and nothing more could be tried.
    UNKNOWN = "unknown"

    @property
    def is_solved(self) -> bool:
        return self in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)


@dataclass(frozen=True)
class Conflict:
    """What makes a problem infeasible: rows, the weightiest first, or columns with crossed bounds."""

    rows: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()
    #: Linking columns on which the blocks cannot agree.
    disputed: tuple[int, ...] = ()

    @classmethod
    def weighing(cls, rows: Indices, weights: Vector | None) -> "Conflict":
        """The rows that a proof of infeasibility gives weight to; all of them when there is no proof to go by."""
        if weights is not None and weights.any():
            size = np.abs(weights)
            order = np.argsort(-size, kind="stable")
            rows = rows[order[size[order] > 1e-9 * size.max()]]
        return cls(tuple(rows.tolist()))


class Halt(Exception):
    """Ends a method from any depth, with a limit or a verdict. The driver catches it."""

    def __init__(
        self, status: Status, conflict: Conflict | None = None, detail: str = "", duals: Vector | None = None
    ) -> None:
        """`duals` are those of a local optimum, which prove no bound."""
        super().__init__(status)
        self.status = status
        self.conflict = conflict
        self.detail = detail
        self.duals = duals


@dataclass(frozen=True, eq=False)
class Solution:
    """The best checked point and bound, in the terms of the `Problem`. `duals` are those that prove `bound`."""

    status: Status
    point: Vector | None = None
    duals: Vector | None = None
    objective: float | None = None
    bound: float | None = None
    conflict: Conflict | None = None
    detail: str = ""
    #: For each coupling row, the block that had it as a quota when `point` was found; negative for none.
    owners: Indices | None = None
    #: Whether `point` and `duals` are known to be an optimal basic solution of an LP.
    is_vertex: bool = False

    def in_units_of(self, unit: float) -> "Solution":
        """With the objective, the bound and the duals multiplied by `unit`."""
        figures = self.objective, self.bound
        objective, bound = (None if figure is None else float(unit * figure) + 0.0 for figure in figures)
        duals = None if self.duals is None else unit * self.duals + 0.0
        return replace(self, objective=objective, bound=bound, duals=duals)
