"""Crossover for many small blocks that share long columns, such as the scenarios of a two-stage LP.

HiGHS factorises a basis with those columns in time that grows with the square of the blocks. So the columns are held
while each block gets a basis of its own. In the tableau of that basis each row only keeps one variable within a bound,
and near the optimum few of them matter. A small LP of those rows then gives the optimal basis of the full model.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.crossover import by_pushes, can_push, complementary, with_slack_columns
from pyomo_decomp.backends.protocol import Answer
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.core.solution import Status

#: A column is long from so many entries. The full basis is slow once the squares of their lengths add up to the second.
LONG_COLUMN, SLOW_FACTORS = 1000, 5e9
#: A block with more rows than this would make the rows of the tableau too long.
LARGEST_BLOCK = 2000
#: A round adds up to so many rows for each long column. The method gives up if it needs more than the second in all.
ROWS_A_ROUND, MOST_ROWS = 4, 20_000
#: A variable this close to a bound counts as being there.
TOLERANCE = 1e-8


def by_scenarios(problem: Problem, point: Vector, duals: Vector, backend: Backend) -> Iterator[Answer]:
    """Yield an optimal basic solution near an optimal point, if the LP has that structure and is not too degenerate."""
    lengths, width = np.bincount(problem.matrix.indices, minlength=problem.column_count), problem.column_count
    is_shared = lengths >= LONG_COLUMN
    is_inside = is_shared & (np.minimum(point - problem.lower, problem.upper - point) > TOLERANCE)
    if not can_push(backend) or np.square(lengths[is_inside], dtype=float).sum() < SLOW_FACTORS:
        return
    widened, rows = with_slack_columns(problem)
    point, is_shared = np.append(point, problem.matrix[rows] @ point), np.pad(is_shared, (0, len(rows)))
    if np.bincount(blocks := _row_components(widened.matrix[:, ~is_shared])).max() > LARGEST_BLOCK:
        return
    if (held := _held_basis(widened, point, duals, is_shared, backend)) is None:
        return
    point, is_basic = held
    try:
        tableau = backend.clock.in_background(lambda: _Tableau(widened, is_basic, blocks))
    except RuntimeError:
        # SuperLU found the basis singular.
        return
    if answer := _by_row_generation(tableau, point, ROWS_A_ROUND * int(is_shared.sum()), backend):
        yield replace(answer, point=answer.point[:width])


def _row_components(matrix: sparse.csr_array) -> Indices:
    graph = sparse.block_array([[None, matrix], [sparse.csr_array(matrix.shape[::-1]), None]], format="csr")
    return connected_components(graph, directed=False)[1][: matrix.shape[0]]


def _held_basis(
    problem: Problem, point: Vector, duals: Vector, is_shared: Mask, backend: Backend
) -> tuple[Vector, Mask] | None:
    """Return the optimum with the shared columns held, and which columns and then slacks are basic in it."""
    rows, columns = np.flatnonzero(problem.magnitudes @ ~is_shared), np.flatnonzero(~is_shared)
    held, taken = problem.part(rows, columns), problem.matrix[rows] @ np.where(is_shared, point, 0.0)
    held = replace(held, row_lower=held.row_lower - taken, row_upper=held.row_upper - taken)
    solver = by_pushes(held, *complementary(held, point[columns], duals[rows]), backend)
    if solver is None or solver.run() is not Status.OPTIMAL:
        return None
    point, is_basic = point.copy(), np.append(np.zeros(len(point), dtype=bool), np.ones(len(duals), dtype=bool))
    point[columns] = solver.answer().point
    is_basic[len(point) + rows], is_basic[columns] = solver.basic_lines()
    return point, is_basic


class _Tableau:
    """An LP's basic variables as linear functions of the others. Its variables are the columns and then the slacks.

    Each basic variable has two limits, first all lower bounds and then all upper ones, each written `row >= side`.
    """

    def __init__(self, problem: Problem, is_basic: Mask, row_blocks: Indices) -> None:
        lines = sparse.hstack([problem.matrix, -sparse.eye_array(problem.row_count)], format="csc")
        cost = np.pad(problem.cost, (0, problem.row_count))
        lower, upper = np.append(problem.lower, problem.row_lower), np.append(problem.upper, problem.row_upper)
        basis, self._others = lines[:, is_basic], lines[:, ~is_basic].tocsr()
        self.problem, self.is_basic, self._factors = problem, is_basic, splu(basis)
        self._cost, self._row_blocks = cost[is_basic], row_blocks
        self._blocks = row_blocks[basis.indices[basis.indptr[:-1]]]
        self.sides = np.append(lower[is_basic], -upper[is_basic])
        reduced = cost[~is_basic] - self._factors.solve(self._cost, "T") @ self._others
        no_rows = sparse.csr_array((0, len(reduced))), (np.empty(0), np.empty(0))
        #: The LP in the nonbasic variables, without any limit.
        self.relaxation = Problem.linear(reduced, *no_rows, (lower[~is_basic], upper[~is_basic]))

    def basic_values(self, others: Vector) -> Vector:
        return self._factors.solve(-(self._others @ others))

    def margins(self, others: Vector) -> Vector:
        """Return by how much each limit is met."""
        values = self.basic_values(others)
        return np.append(values, -values) - self.sides

    def rows(self, limits: Indices) -> sparse.csr_array:
        """Return the limits' rows. The basis is block diagonal, so one solve gives a row for each block."""
        height, waiting, parts = len(self._blocks), np.arange(len(limits)), []
        while len(waiting):
            blocks, first = np.unique(self._blocks[limits[waiting] % height], return_index=True)
            owners, units = np.full(self._row_blocks.max() + 1, -1), np.zeros(height)
            owners[blocks] = turn = waiting[first]
            units[limits[turn] % height] = np.where(limits[turn] < height, -1.0, 1.0)
            rows = np.flatnonzero(weights := self._factors.solve(units, "T"))
            parts.append((weights[rows], owners[self._row_blocks[rows]], rows))
            waiting = np.delete(waiting, first)
        entries, places, rows = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((entries, (places, rows)), shape=(len(limits), height)) @ self._others

    def restored(self, others: Vector, limits: Indices, multipliers: Vector) -> Answer:
        """Return the LP's solution, given the optimum of the relaxation with those limits, and their duals."""
        values, height = np.empty(len(self.is_basic)), len(self._blocks)
        values[self.is_basic], values[~self.is_basic] = self.basic_values(others), others
        reduced = np.bincount(limits % height, np.where(limits < height, multipliers, -multipliers), height)
        point = values[: self.problem.column_count]
        return Answer(point, self._factors.solve(self._cost - reduced, "T"), self.problem.objective(point))


def _by_row_generation(tableau: _Tableau, point: Vector, size: int, backend: Backend) -> Answer | None:
    """Start with the limits nearest to the point, and add those that the way to each new optimum crosses first."""
    start = tableau.margins(np.append(point, tableau.problem.matrix @ point)[~tableau.is_basic]).clip(0.0)
    solver, limits = backend.open(tableau.relaxation, presolve=False), np.empty(0, dtype=int)
    urgency, count = start.copy(), size + int((start <= TOLERANCE).sum())
    while True:
        urgency[limits] = np.inf
        added = np.argsort(urgency, kind="stable")[: min(count, np.isfinite(urgency).sum())]
        if not len(added) or len(limits := np.append(limits, added)) > MOST_ROWS:
            return None
        solver.add_rows(tableau.sides[added], tableau.rows(added))
        if solver.run() is Status.OPTIMAL:
            answer, count = solver.answer(), size
            margins = tableau.margins(answer.point)
            margins[limits] = 0.0
            if not (is_broken := margins < -TOLERANCE).any():
                return tableau.restored(answer.point, limits, answer.duals)
            urgency = np.full(len(start), np.inf)
            urgency[is_broken] = start[is_broken] / (start[is_broken] - margins[is_broken])
        else:
            urgency, count = start.copy(), len(limits)
        backend.clock.check()
