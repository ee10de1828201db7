"""An optimisation problem as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_decomp.core.curves import OBJECTIVE, Curves
from pyomo_decomp.core.errors import InputError

Vector = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

#: HiGHS reads a bound or cost of this size as infinite.
INFINITE = 1e20
#: However it is set, HiGHS drops a matrix entry up to this size.
SMALLEST_COEFFICIENT = 1e-12


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `offset + cost x + x hessian x / 2` with `row_lower <= matrix x <= row_upper`, `lower <= x <= upper`.

    The matrix stores no zeros and no duplicates, and the Hessian is whole and symmetric. The user's objective is
    this one times `objective_unit`, which is negative when they maximise. `curves` adds nonlinear terms to the
    objective and the rows.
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
    curves: Curves | None = None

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
        return not self.is_curved and not self.integer.any()

    @property
    def is_curved(self) -> bool:
        return self.hessian is not None or self.curves is not None

    @cached_property
    def curved_columns(self) -> Mask:
        """Those in a quadratic or nonlinear term."""
        curved = np.zeros(self.column_count, dtype=bool) if self.hessian is None else np.diff(self.hessian.indptr) > 0
        if self.curves is not None:
            curved[self.curves.columns] = True
        return curved

    @cached_property
    def lone_curvature(self) -> Vector:
        """The Hessian's diagonal for the columns that are in no cross term; zero for the others."""
        if self.hessian is None:
            return np.zeros(self.column_count)
        return np.where(np.diff(self.hessian.indptr) == 1, self.hessian.diagonal(), 0.0)

    @property
    def ties(self) -> Indices:
        """Two rows of columns: pairs that are in one quadratic or nonlinear term."""
        pairs = [np.empty((2, 0), dtype=int)]
        if self.hessian is not None:
            pairs.append(np.array([entry_rows(self.hessian), self.hessian.indices]))
        if (curves := self.curves) is not None:
            pairs.append(np.array([curves.first_columns[curves.entry_terms], curves.columns]))
        return np.hstack(pairs)

    @cached_property
    def skeleton(self) -> "Problem":
        """With a matrix entry wherever a row holds a column, if only in a nonlinear term. For its pattern alone."""
        if self.curves is None:
            return self
        held = self.curves.matrix(np.ones(len(self.curves.columns)), self.row_count, self.column_count)
        return replace(self, matrix=self.magnitudes + held[:-1], curves=None)

    @property
    def integer_bounds(self) -> tuple[Vector, Vector]:
        """The bounds, with those of integer columns rounded inward."""
        lower, upper = np.ceil(self.lower - 1e-9), np.floor(self.upper + 1e-9)
        return np.where(self.integer, lower, self.lower), np.where(self.integer, upper, self.upper)

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        """The matrix in absolute values."""
        return abs(self.matrix)

    def objective(self, point: Vector) -> float:
        if self.is_curved:
            return self.offset + float(self.costs_at(point).sum())
        return self.offset + inner(self.cost, point)

    def costs_at(self, point: Vector) -> Vector:
        """The objective less its constant, shared out to the columns. A nonlinear term goes to its first."""
        costs = point * (self.cost if self.hessian is None else self.cost + self.hessian @ point / 2)
        if (curves := self.curves) is not None:
            own = curves.rows == OBJECTIVE
            np.add.at(costs, curves.first_columns[own], curves.evaluate(point)[0][own])
        return costs

    def activity(self, point: Vector) -> Vector:
        if self.curves is None:
            return self.matrix @ point
        return self.matrix @ point + self.curves.by_row(self.curves.evaluate(point)[0], self.row_count)[:-1]

    def gradient(self, point: Vector) -> Vector:
        cost = self.tangent(point).cost
        return cost if self.hessian is None else cost + self.hessian @ point

    def reduced_costs(self, point: Vector, duals: Vector) -> Vector:
        tangent = self.tangent(point)
        return tangent.gradient(point) - duals @ tangent.matrix

    def tangent(self, point: Vector) -> "Problem":
        """With each nonlinear term replaced by its tangent at the point. Of a convex problem, it is a relaxation."""
        if (curves := self.curves) is None:
            return self
        values, slopes = curves.evaluate(point)
        with np.errstate(invalid="ignore"):
            linear = curves.matrix(slopes, self.row_count, self.column_count)
            constants = curves.by_row(values, self.row_count) - linear @ point
            return replace(
                self,
                cost=self.cost + linear[-1:].toarray().ravel(),
                matrix=self.matrix + linear[:-1],
                row_lower=self.row_lower - constants[:-1],
                row_upper=self.row_upper - constants[:-1],
                offset=self.offset + constants[-1],
                curves=None,
            )

    def part(self, rows: Indices | slice, columns: Indices | slice) -> "Problem":
        """The problem on some rows and columns, as if the other columns were zero, less the terms that hold one."""
        hessian = None if self.hessian is None else self.hessian[columns][:, columns]
        return Problem(
            self.cost[columns],
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            hessian=hessian if hessian is not None and hessian.nnz else None,
            curves=self.curves_within(rows, columns),
        )

    def curves_within(self, rows: Indices | slice, columns: Indices | slice) -> Curves | None:
        """The terms of those rows and of the objective that hold only those columns, renumbered to match."""
        if (curves := self.curves) is None:
            return None
        row_place, column_place = _places(rows, self.row_count), _places(columns, self.column_count)
        is_kept = np.minimum.reduceat(column_place[curves.columns], curves.starts[:-1]) >= 0
        kept = curves.where(is_kept & ((curves.rows == OBJECTIVE) | (row_place[curves.rows] >= 0)))
        return kept and replace(kept, rows=row_place[kept.rows], columns=column_place[kept.columns])

    def with_rows(self, matrix: sparse.sparray, lower: Vector, upper: Vector) -> "Problem":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def with_columns(self, cost: Vector, lower: Any, upper: Any, matrix: sparse.sparray | None = None) -> "Problem":
        """With more columns, continuous and in linear terms alone. Each bound may be one number for all."""
        count = len(cost)
        added = sparse.csr_array((self.row_count, count)) if matrix is None else matrix
        return replace(
            self,
            cost=np.append(self.cost, cost),
            matrix=sparse.hstack([self.matrix, added], format="csr"),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
            integer=np.append(self.integer, np.zeros(count, dtype=bool)),
            hessian=padded(self.hessian, self.column_count + count),
        )

    def with_bounds(self, columns: Indices | Mask, lower: Vector | float, upper: Vector | float) -> "Problem":
        """With other bounds on those columns."""
        changed = replace(self, lower=self.lower.copy(), upper=self.upper.copy())
        changed.lower[columns], changed.upper[columns] = lower, upper
        return changed

    def with_breaches(self, rows: Indices) -> "Problem":
        """With two more columns for each of those rows, which cost 1 and let it be broken either way."""
        slack = sparse.eye_array(self.row_count, format="csc")[:, rows]
        return self.with_columns(np.ones(2 * len(rows)), 0.0, np.inf, sparse.hstack([slack, -slack]))

    def in_units_of(self, unit: float) -> "Problem":
        """The same problem with its objective divided by `unit`. A unit of -1 turns a maximum into a minimum."""
        curves = self.curves
        if curves is not None:
            curves = replace(curves, weights=curves.weights / np.where(curves.rows == OBJECTIVE, unit, 1.0))
        return replace(
            self,
            cost=self.cost / unit,
            offset=self.offset / unit,
            hessian=None if self.hessian is None else self.hessian / unit,
            objective_unit=self.objective_unit * unit,
            curves=curves,
        )

    def well_scaled(self) -> "Problem":
        """With costs that are all huge, or mostly tiny, brought to a moderate size: HiGHS's tolerances are absolute.

        The unit is a power of two, so that no digit is lost. Costs of mixed sizes stay as they are: shrinking the
        large ones would hide the small ones.
        """
        sizes = np.abs(self.cost if self.hessian is None else np.append(self.cost, self.hessian.data))
        sizes = sizes[sizes > 0]
        if not len(sizes) or self.curves is not None:
            return self
        unit = max(1.0, sizes.min() / 1024) if sizes.min() > 1 else min(1.0, max(np.median(sizes), sizes.max() / 1e6))
        exponent = int(np.log2(unit))
        return self if abs(exponent) < 5 else self.in_units_of(2.0**exponent)

    def relaxed(self) -> "Problem":
        return replace(self, integer=np.zeros(self.column_count, dtype=bool))

    def without_objective(self) -> "Problem":
        return replace(self.with_linear_objective(np.zeros(self.column_count)), offset=0.0)

    def with_linear_objective(self, cost: Vector) -> "Problem":
        curves = self.curves and self.curves.where(self.curves.rows != OBJECTIVE)
        return replace(self, cost=cost, hessian=None, curves=curves)

    def recession(self) -> "Problem":
        """The directions in which a feasible point can move for ever, cut to the unit box.

        Its optimum is negative exactly when the objective has no floor along one of them. Directions that move a
        column of a nonlinear term are left out, so with such terms a floor may be missing all the same.
        """

        def cone(sides: Vector, reach: float) -> Vector:
            return np.where(np.isfinite(sides), 0.0, reach)

        matrix, row_lower, row_upper = self.matrix, cone(self.row_lower, -np.inf), cone(self.row_upper, np.inf)
        if self.hessian is not None:
            # A convex objective can fall for ever only where it has no curvature.
            matrix, flat = sparse.vstack([matrix, self.hessian]), np.zeros(self.column_count)
            row_lower, row_upper = np.append(row_lower, flat), np.append(row_upper, flat)
        bounds = cone(self.lower, -1.0), cone(self.upper, 1.0)
        if self.curves is not None:
            bounds[0][self.curves.columns] = bounds[1][self.curves.columns] = 0.0
        return Problem.linear(self.cost, matrix, (row_lower, row_upper), bounds)

    @property
    def largest_side(self) -> float:
        """Of the finite bounds and right-hand sides; at least 1."""
        sides = np.abs(np.concatenate([self.lower, self.upper, self.row_lower, self.row_upper]))
        return float(sides[np.isfinite(sides)].max(initial=1.0))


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
    #: The user's own expression for each nonlinear term.
    terms: Sequence[Any] = ()
    #: The problem before its fixed values were rounded, by which checkpoints know it.
    as_written: Problem | None = None
    #: For each row and each column, the block key or `Role` that the user gave it, or `None`. In place of annotations.
    keys: tuple[Sequence[Any], Sequence[Any]] | None = None
    #: For each of the user's rows, the least term that fixed variables moved into its side, which tells its unit.
    least_fixed_terms: Vector | None = None

    def with_objective(self, expression: Any) -> "LabelledProblem":
        """The same rows, minimising another of the model's expressions. Variables that only it has come last."""
        raise InputError("dc_parts are Pyomo expressions, so they need a Pyomo model.")

    def values(self) -> Vector | None:
        """Those that the user's variables have now, if all have one."""
        values = np.array([getattr(variable, "value", None) for variable in self.variables], dtype=float)
        return values if np.isfinite(values).all() else None


def inner(left: Vector, right: Vector) -> float:
    """A dot product that bypasses BLAS, whose threads would spin beside ours and change the rounding."""
    return float(np.einsum("i,i->", left, right))


def padded(hessian: sparse.csr_array | None, size: int) -> sparse.csr_array | None:
    """The Hessian of a problem that has gained columns."""
    if hessian is None:
        return None
    starts = np.pad(hessian.indptr, (0, size - hessian.shape[0]), mode="edge")
    return sparse.csr_array((hessian.data, hessian.indices, starts), shape=(size, size))


def side_sizes(lower: Vector, upper: Vector) -> Vector:
    """The size of each line's larger finite side; zero if it has none."""
    return np.abs(np.nan_to_num([lower, upper], posinf=0.0, neginf=0.0)).max(axis=0)


def _places(chosen: Indices | slice, count: int) -> Indices:
    """Each line's position among the chosen ones, or -1; and a last -1, so that -1 maps to itself."""
    lines, places = np.arange(count)[chosen], np.full(count + 1, -1)
    places[lines] = np.arange(len(lines))
    return places


def widen_infinite(sides: Vector) -> Vector:
    return np.where(np.abs(sides) >= INFINITE, np.copysign(np.inf, sides), sides)


def entry_rows(matrix: sparse.csr_array) -> Indices:
    """The row of each stored entry; `matrix.indices` holds its column."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
