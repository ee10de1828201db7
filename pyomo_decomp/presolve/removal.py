"""The rows and columns of an LP that bounds and signs alone settle (Andersen and Andersen, 1995)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, entry_rows, inner
from pyomo_decomp.presolve.outliers import WIDE

#: Relative to a side: a difference up to the first is rounding, and a breach from the second on is a contradiction.
TIE, CONTRADICTION = 1e-12, 1e-8


class Infeasible(Exception):
    """Presolve gives no verdict itself: the method that then sees the whole problem can say why."""


@dataclass(frozen=True, eq=False)
class _BoundRows:
    """Rows with one entry, each of which gave its column's tightest bound on one side."""

    rows: Indices
    #: Among the columns whose reduced costs postsolve needs.
    places: Indices
    entries: Vector


@dataclass(frozen=True, eq=False)
class Removal:
    """Singleton, redundant and forcing rows; fixed and dominated columns."""

    #: The lines that are left.
    rows: Indices
    columns: Indices
    #: With the value of each column that went.
    point: Vector
    #: The costs and entries of the columns in singleton and forcing rows.
    costs: Vector
    transposed: sparse.csr_array
    floors: _BoundRows
    caps: _BoundRows
    #: The forcing rows, on those columns, and the sign of each one's dual.
    forcing_rows: Indices
    forcing: sparse.csr_array
    forcing_signs: Vector
    #: Rows that a column can satisfy at no cost, and the direction in which each such column does so.
    loose: Problem | None
    directions: Vector | None

    def reduced_duals(self, duals: Vector) -> Vector:
        return duals[self.rows]

    def restored(self, reduced_point: Vector, reduced_duals: Vector) -> tuple[Vector, Vector]:
        point, duals = self.point.copy(), np.zeros(self.transposed.shape[1])
        point[self.columns], duals[self.rows] = reduced_point, reduced_duals
        if self.loose is not None and self.directions is not None:
            point += self.directions * _least_moves(self.loose, self.directions, point)
        reduced = self.costs - self.transposed @ duals
        rows, sizes = entry_rows(self.forcing), np.zeros(len(self.forcing_rows))
        np.maximum.at(sizes, rows, self.forcing_signs[rows] * reduced[self.forcing.indices] / self.forcing.data)
        duals[self.forcing_rows] = self.forcing_signs * sizes
        reduced = self.costs - self.transposed @ duals
        duals[self.floors.rows] += np.maximum(reduced[self.floors.places], 0.0) / self.floors.entries
        duals[self.caps.rows] += np.minimum(reduced[self.caps.places], 0.0) / self.caps.entries
        return point, duals


def remove_settled(problem: Problem) -> tuple[Problem, Removal]:
    matrix = problem.matrix
    is_singleton = np.diff(matrix.indptr) == 1
    lower, upper, floor_rows, cap_rows = _bounds_from(np.flatnonzero(is_singleton), problem)
    rising, falling = by_sign(matrix)
    least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
    with np.errstate(invalid="ignore"):
        above, below = _excess(least, problem.row_upper), -_excess(most, problem.row_lower)
        if (((above > CONTRADICTION) | (below > CONTRADICTION)) & ~is_singleton).any():
            raise Infeasible
        signs = np.where(is_singleton, 0.0, np.where(above >= -TIE, -1.0, 1.0 * (below >= -TIE)))
        is_gone = is_singleton | (signs != 0)
        row_lower = np.where(is_gone | (_excess(least, problem.row_lower) >= -TIE), -np.inf, problem.row_lower)
        row_upper = np.where(is_gone | (_excess(most, problem.row_upper) <= TIE), np.inf, problem.row_upper)

    forcing_rows, is_open = np.flatnonzero(signs), lower < upper
    forcing = matrix[forcing_rows]
    forcing.data *= is_open[forcing.indices]
    forcing.eliminate_zeros()
    pushes = forcing.data * signs[forcing_rows][entry_rows(forcing)]
    is_raised, is_lowered = (
        np.bincount(forcing.indices[way], minlength=len(lower)) > 0 for way in (pushes > 0, pushes < 0)
    )
    if (is_raised & is_lowered & (_excess(upper, lower) > CONTRADICTION)).any():
        raise Infeasible

    has_lower, has_upper = 1.0 * np.isfinite(row_lower), 1.0 * np.isfinite(row_upper)
    is_undecided = is_open & ~is_raised & ~is_lowered
    may_fall = is_undecided & (problem.cost >= 0) & (has_lower @ rising - has_upper @ falling == 0)
    may_rise = is_undecided & (problem.cost <= 0) & (has_upper @ rising - has_lower @ falling == 0)
    is_lowered |= may_fall & np.isfinite(lower)
    is_raised |= may_rise & np.isfinite(upper) & ~is_lowered
    is_loose = (may_fall | may_rise) & (problem.cost == 0) & ~is_lowered & ~is_raised
    point = np.where(is_raised, upper, np.where(is_lowered | ~is_open, lower, 0.0))

    is_kept, loose, directions = has_lower + has_upper > 0, None, None
    if is_loose.any():
        is_loose = _one_to_a_row(matrix[is_kept], is_loose)
        # Postsolve moves each from its bound until a row is tight, so a vertex stays one.
        start: Vector = np.where(may_rise, lower, upper)
        point[is_loose] = np.where(np.abs(start) < WIDE, start, np.clip(0.0, lower, upper))[is_loose]
        held = np.flatnonzero(is_kept & (rising @ is_loose - falling @ is_loose > 0))
        loose = Problem.linear(problem.cost, matrix[held], (row_lower[held], row_upper[held]), (lower, upper))
        directions, is_kept[held] = np.where(may_rise, 1.0, -1.0) * is_loose, False
    rows, columns = np.flatnonzero(is_kept), np.flatnonzero(is_open & ~(is_raised | is_lowered | is_loose))
    left = matrix[rows]
    taken = left @ point
    reduced = Problem(
        *(problem.cost[columns], left[:, columns], row_lower[rows] - taken, row_upper[rows] - taken),
        *(lower[columns], upper[columns], problem.integer[columns], problem.offset + inner(problem.cost, point)),
        objective_unit=problem.objective_unit,
    )

    is_priced: Mask = np.zeros(len(lower), dtype=bool)
    is_priced[np.concatenate([forcing.indices, matrix.indices[matrix.indptr[np.append(floor_rows, cap_rows)]]])] = True
    priced, places = np.flatnonzero(is_priced), np.cumsum(is_priced) - 1
    floors, caps = (
        _BoundRows(each, places[matrix.indices[matrix.indptr[each]]], matrix.data[matrix.indptr[each]])
        for each in (floor_rows, cap_rows)
    )
    return reduced, Removal(
        *(rows, columns, point, problem.cost[priced], matrix[:, priced].T.tocsr(), floors, caps),
        *(forcing_rows, forcing[:, priced], signs[forcing_rows], loose, directions),
    )


def by_sign(matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The positive entries and the negative ones. Neither stores a zero, which an infinite bound would turn to NaN."""

    def part(is_taken: Mask) -> sparse.csr_array:
        starts = np.append(0, np.cumsum(is_taken, dtype=matrix.indptr.dtype))[matrix.indptr].astype(matrix.indptr.dtype)
        taken = np.flatnonzero(is_taken)
        return sparse.csr_array((matrix.data[taken], matrix.indices[taken], starts), shape=matrix.shape)

    return part(matrix.data > 0), part(matrix.data < 0)


def _excess(value: Vector, side: Vector) -> Vector:
    """Relative to the side. NaN, which passes no test, where that is infinite."""
    with np.errstate(invalid="ignore"):
        return (value - side) / (1 + np.abs(side))


def _bounds_from(rows: Indices, problem: Problem) -> tuple[Vector, Vector, Indices, Indices]:
    """The bounds with those singleton rows taken in, and the rows that set a lower and an upper one."""
    first = problem.matrix.indptr[rows]
    columns, entries = problem.matrix.indices[first], problem.matrix.data[first]
    ends = problem.row_lower[rows] / entries, problem.row_upper[rows] / entries
    floors, caps = np.where(entries > 0, *ends), np.where(entries > 0, *ends[::-1])
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, columns, floors)
    np.minimum.at(upper, columns, caps)

    def sources(is_source: Mask) -> Indices:
        return rows[is_source][np.unique(columns[is_source], return_index=True)[1]]

    floor_rows = sources((floors == lower[columns]) & (floors > problem.lower[columns]))
    cap_rows = sources((caps == upper[columns]) & (caps < problem.upper[columns]))
    crossing = _excess(lower, upper)
    if (crossing > CONTRADICTION).any():
        raise Infeasible
    met = np.flatnonzero(crossing >= -TIE)
    lower[met] = upper[met] = np.clip(lower[met], problem.lower[met], problem.upper[met])
    return lower, upper, floor_rows, cap_rows


def _one_to_a_row(matrix: sparse.csr_array, is_candidate: Mask) -> Mask:
    """Return candidate columns of which no two share a row. Those that lose are taken in a later round."""
    candidates = np.flatnonzero(is_candidate)
    own, keys = matrix[:, candidates], np.random.default_rng(0).random(len(candidates))
    rows, least = entry_rows(own), np.full(own.shape[0], np.inf)
    np.minimum.at(least, rows, keys[own.indices])
    is_chosen = is_candidate.copy()
    is_chosen[candidates[own.indices[keys[own.indices] > least[rows]]]] = False
    return is_chosen


def _least_moves(loose: Problem, directions: Vector, point: Vector) -> Vector:
    """How far each column must go in its direction to mend all its rows by itself."""
    matrix, activity, moves = loose.matrix, loose.matrix @ point, np.zeros(len(point))
    breach = np.maximum(loose.row_lower - activity, activity - loose.row_upper)
    np.maximum.at(moves, matrix.indices, breach[entry_rows(matrix)] / np.abs(matrix.data))
    return moves * (directions != 0)
