"""Columns of an LP that an equation defines, put into the other rows where that adds no entries."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, entry_rows, inner
from pyomo_decomp.presolve.removal import TIE, by_sign

#: A pivot is at least this share of its row's largest entry, unless no other row holds its column.
LEAST_PIVOT = 1e-3
#: A difference below this share of its terms is a zero.
CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class Substitution:
    """Each pivot's row stays, to keep its column within bounds. It is often redundant, or a bound itself."""

    #: The columns that are left.
    columns: Indices
    pivot_rows: Indices
    pivot_columns: Indices
    pivots: Vector
    #: A pivot's column is `constants - definitions @ the columns that are left`.
    constants: Vector
    definitions: sparse.csr_array
    #: Their costs, and their entries outside the pivots' rows.
    costs: Vector
    others: sparse.csr_array

    @property
    def rows(self) -> slice:
        return slice(None)

    def reduced_duals(self, duals: Vector) -> Vector:
        reduced = duals.copy()
        reduced[self.pivot_rows] -= (self.costs - duals @ self.others) / self.pivots
        return reduced

    def restored(self, reduced_point: Vector, reduced_duals: Vector) -> tuple[Vector, Vector]:
        point, duals = np.empty(len(self.columns) + len(self.pivots)), reduced_duals.copy()
        point[self.columns], point[self.pivot_columns] = (
            reduced_point,
            self.constants - self.definitions @ reduced_point,
        )
        duals[self.pivot_rows] += (self.costs - reduced_duals @ self.others) / self.pivots
        return point, duals


def substitute_defined(problem: Problem) -> tuple[Problem, Substitution] | None:
    matrix = problem.matrix
    chosen = _pivots(problem)
    if not len(chosen):
        return None
    rows, defined, pivots = (
        np.searchsorted(matrix.indptr, chosen, "right") - 1,
        matrix.indices[chosen],
        matrix.data[chosen],
    )
    is_left = np.ones(problem.column_count, dtype=bool)
    is_left[defined] = False
    columns = np.flatnonzero(is_left)
    left, others = matrix[:, columns], matrix[:, defined]
    others.data[entry_rows(others) == rows[others.indices]] = 0.0
    others.eliminate_zeros()
    definitions, sides, costs = left[rows], problem.row_lower[rows], problem.cost[defined]
    definitions.data /= np.repeat(pivots, np.diff(definitions.indptr))
    constants = sides / pivots

    taken = others @ constants
    row_lower, row_upper = problem.row_lower - taken, problem.row_upper - taken
    ends = sides - pivots * problem.upper[defined], sides - pivots * problem.lower[defined]
    row_lower[rows], row_upper[rows] = np.where(pivots > 0, *ends), np.where(pivots > 0, *ends[::-1])
    cost = problem.cost[columns] - costs @ definitions
    cost[np.abs(cost) <= CANCELLED * (np.abs(costs) @ abs(definitions))] = 0.0
    reduced = Problem(
        *(cost, _less_product(left, others, definitions), row_lower, row_upper),
        *(problem.lower[columns], problem.upper[columns], problem.integer[columns]),
        problem.offset + inner(costs, constants),
        objective_unit=problem.objective_unit,
    )
    return reduced, Substitution(columns, rows, defined, pivots, constants, definitions, costs, others)


def _pivots(problem: Problem) -> Indices:
    """Entries of equations, such that no pivot's column is in another pivot's row."""
    matrix = problem.matrix
    equations = np.flatnonzero((problem.row_lower == problem.row_upper) & (np.diff(matrix.indptr) > 1))
    if not len(equations):
        return equations
    own = matrix[equations]
    rows, columns, sizes, starts = entry_rows(own), own.indices, np.abs(own.data), own.indptr[:-1]
    width, height = np.diff(own.indptr)[rows], np.bincount(matrix.indices, minlength=problem.column_count)[columns]
    is_stable = sizes >= LEAST_PIVOT * np.maximum.reduceat(sizes, starts)[rows]
    is_candidate = (is_stable & (width == 2)) | ((height == 1) & (problem.cost[columns] == 0) & is_stable)
    adds_nothing = (width - 1.0) * (height - 1) <= width + height - 1
    tried = np.flatnonzero(~is_candidate & adds_nothing & (is_stable | (height == 1)))
    is_candidate[tried] = _is_implied_free(problem, own, problem.row_lower[equations], tried, rows[tried])

    # Short columns first. Ties fall at random, so that a chain of equations halves in each round.
    keys = np.where(is_candidate, height + np.random.default_rng(0).random(len(rows)), np.inf)
    chosen = np.flatnonzero(is_candidate & (keys == np.minimum.reduceat(keys, starts)[rows]))
    row_key, column_key = np.full(len(equations), np.inf), np.full(problem.column_count, np.inf)
    row_key[rows[chosen]] = keys[chosen]
    np.minimum.at(column_key, columns[chosen], keys[chosen])
    is_first = np.minimum.reduceat(column_key[columns], starts) == row_key
    column_key[:] = np.inf
    np.minimum.at(column_key, columns, np.where(is_first, row_key, np.inf)[rows])
    chosen = chosen[is_first[rows[chosen]] & (column_key[columns[chosen]] == keys[chosen])]
    return matrix.indptr[equations[rows[chosen]]] + chosen - starts[rows[chosen]]


def _is_implied_free(
    problem: Problem, equations: sparse.csr_array, sides: Vector, entries: Indices, rows: Indices
) -> Mask:
    """Whether the bounds of the row's other columns keep the entry's column within its own."""
    rising, falling = by_sign(equations)
    columns, pivots = equations.indices[entries], equations.data[entries]
    holds = np.ones(len(entries), dtype=bool)
    for sign, near, far in ((1, problem.lower, problem.upper), (-1, problem.upper, problem.lower)):
        # The term is at its extreme where all the others are at the opposite one.
        is_endless = 1.0 * np.isinf(near), 1.0 * np.isinf(far)
        finite = np.where(is_endless[0], 0.0, near), np.where(is_endless[1], 0.0, far)
        own_start, own_end = (pivots * np.where(pivots > 0, a[columns], b[columns]) for a, b in (finite, (far, near)))
        own_endless = np.where(pivots > 0, is_endless[0][columns], is_endless[1][columns])
        endless = (rising.sign() @ is_endless[0] - falling.sign() @ is_endless[1])[rows] - own_endless
        term = (sides - rising @ finite[0] - falling @ finite[1])[rows] + own_start
        holds &= np.isinf(own_end) | ((endless == 0) & (sign * (term - own_end) <= TIE * (1 + np.abs(term))))
    return holds


def _less_product(left: sparse.csr_array, first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """`left - first @ second`, without the rounding that is left where terms cancel, also within the product."""
    product = first @ second
    product.sort_indices()
    difference = left - product
    largest = np.abs(first.data).max(initial=0.0) * np.abs(second.data).max(initial=0.0)
    doubtful = np.flatnonzero(np.abs(difference.data) <= CANCELLED * largest)
    if len(doubtful):
        rows = np.searchsorted(difference.indptr, doubtful, "right") - 1
        terms = (abs(first) @ abs(second))[rows, difference.indices[doubtful]]
        difference.data[doubtful[np.abs(difference.data[doubtful]) <= CANCELLED * terms]] = 0.0
        difference.eliminate_zeros()
    return difference
