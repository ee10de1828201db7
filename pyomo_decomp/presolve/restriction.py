"""A linear problem without its fixed columns, and without the rows that its bounds make redundant."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_decomp.core.certificate import FEASIBILITY
from pyomo_decomp.core.problem import Indices, Problem, Vector, entry_rows


@dataclass(frozen=True, eq=False)
class Restricted:
    problem: Problem
    #: The columns that are left, and the values of the others, with zeros in the places of these.
    columns: Indices
    fixed_values: Vector
    #: Whether the rows that have no columns left hold.
    is_feasible: bool

    @classmethod
    def of(cls, problem: Problem) -> "Restricted":
        is_fixed = problem.lower == problem.upper
        columns, values = np.flatnonzero(~is_fixed), np.where(is_fixed, problem.lower, 0.0)
        matrix, taken = problem.matrix[:, columns], problem.matrix @ values
        row_lower, row_upper = problem.row_lower - taken, problem.row_upper - taken
        ends = matrix.data * np.array([problem.lower[columns], problem.upper[columns]])[:, matrix.indices]
        least, most = (np.bincount(entry_rows(matrix), end, len(taken)) for end in (ends.min(axis=0), ends.max(axis=0)))
        is_empty, slack = np.diff(matrix.indptr) == 0, FEASIBILITY * (1 + np.abs(taken))
        rows = np.flatnonzero(~is_empty & ((least < row_lower) | (most > row_upper)))
        rest = Problem.linear(
            *(problem.cost[columns], matrix[rows]),
            *((row_lower[rows], row_upper[rows]), (problem.lower[columns], problem.upper[columns])),
        )
        rest = replace(rest, integer=problem.integer[columns], offset=problem.objective(values))
        return cls(rest, columns, values, bool(((row_lower <= slack) & (row_upper >= -slack))[is_empty].all()))

    def expanded(self, point: Vector) -> Vector:
        """Return the point of the original problem that has these values in the columns that are left."""
        values = self.fixed_values.copy()
        values[self.columns] = point
        return values
