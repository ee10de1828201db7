"""An optimisation problem as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

#: HiGHS reads a bound or cost of this size as infinite.
INFINITE = 1e20


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `offset + cost x + x hessian x / 2` with `row_lower <= matrix x <= row_upper`, `lower <= x <= upper`.

    The matrix stores no zeros and no duplicates, and the Hessian is whole and symmetric. The user's objective is
    this one times `objective_unit`, which is negative when they maximise.
    """

    cost: Vector
    matrix: sparse.csr_array
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    offset: float = 0.0
    hessian: sparse.csr_array | None = None
    objective_unit: float = 1.0

    @classmethod
    def linear(
        cls, cost: Vector, matrix: sparse.sparray, row_bounds: tuple[Vector, Vector], bounds: tuple[Vector, Vector]
    ) -> "Problem":
        return cls(cost, sparse.csr_array(matrix), *row_bounds, *bounds, np.zeros(len(cost), dtype=bool))

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    @property
    def column_count(self) -> int:
        return len(self.cost)

    @property
    def is_lp(self) -> bool:
        return self.hessian is None and not self.integer.any()

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        """The matrix in absolute values."""
        return abs(self.matrix)

    def objective(self, point: Vector) -> float:
        curvature = 0.0 if self.hessian is None else inner(point, self.hessian @ point) / 2
        return self.offset + inner(self.cost, point) + curvature

    def gradient(self, point: Vector) -> Vector:
        return self.cost if self.hessian is None else self.cost + self.hessian @ point

    def reduced_costs(self, point: Vector, duals: Vector) -> Vector:
        return self.gradient(point) - duals @ self.matrix

    def part(self, rows: Indices | slice, columns: Indices | slice) -> "Problem":
        """The linear problem on some rows and columns, as if the other columns were zero."""
        return Problem(
            self.cost[columns],
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
        )

    def in_units_of(self, unit: float) -> "Problem":
        """The same problem with its objective divided by `unit`. A unit of -1 turns a maximum into a minimum."""
        return replace(
            self,
            cost=self.cost / unit,
            offset=self.offset / unit,
            hessian=None if self.hessian is None else self.hessian / unit,
            objective_unit=self.objective_unit * unit,
        )

    def well_scaled(self) -> "Problem":
        """With costs that are all huge, or mostly tiny, brought to a moderate size: HiGHS's tolerances are absolute.

        The unit is a power of two, so that no digit is lost. Costs of mixed sizes stay as they are: shrinking the
        large ones would hide the small ones.
        """
        sizes = np.abs(self.cost if self.hessian is None else np.append(self.cost, self.hessian.data))
        sizes = sizes[sizes > 0]
        if not len(sizes):
            return self
        unit = max(1.0, sizes.min() / 1024) if sizes.min() > 1 else min(1.0, max(np.median(sizes), sizes.max() / 1e6))
        exponent = int(np.log2(unit))
        return self if abs(exponent) < 5 else self.in_units_of(2.0**exponent)

    def without_objective(self) -> "Problem":
        return replace(self, cost=np.zeros(self.column_count), offset=0.0, hessian=None)

    def recession(self) -> "Problem":
        """The directions in which a feasible point can move for ever, cut to the unit box.

        Its optimum is negative exactly when the objective has no floor along one of them.
        """

        def cone(sides: Vector, reach: float) -> Vector:
            return np.where(np.isfinite(sides), 0.0, reach)

        matrix, row_lower, row_upper = self.matrix, cone(self.row_lower, -np.inf), cone(self.row_upper, np.inf)
        if self.hessian is not None:
            # A convex objective can fall for ever only where it has no curvature.
            matrix, flat = sparse.vstack([matrix, self.hessian]), np.zeros(self.column_count)
            row_lower, row_upper = np.append(row_lower, flat), np.append(row_upper, flat)
        bounds = cone(self.lower, -1.0), cone(self.upper, 1.0)
        return Problem.linear(self.cost, matrix, (row_lower, row_upper), bounds)


@dataclass(frozen=True, eq=False)
class LabelledProblem:
    """A problem with what its user calls each row and column: Pyomo components, or a file's names.

    `str` of a label is its name. Names of components are slow to build, so only messages and files ask for them.
    """

    problem: Problem
    constraints: Sequence[Any]
    variables: Sequence[Any]
    #: The Pyomo model, when the labels are its components.
    model: Any = None
    #: The block of each row, or `BORDER`, when the file itself says so.
    row_blocks: Indices | None = None


def inner(left: Vector, right: Vector) -> float:
    """A dot product that bypasses BLAS, whose threads would spin beside ours and change the rounding."""
    return float(np.einsum("i,i->", left, right))


def widen_infinite(sides: Vector) -> Vector:
    return np.where(np.abs(sides) >= INFINITE, np.copysign(np.inf, sides), sides)


def entry_rows(matrix: sparse.csr_array) -> Indices:
    """The row of each stored entry; `matrix.indices` holds its column."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
