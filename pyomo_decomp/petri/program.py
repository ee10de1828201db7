"""The LP behind every analysis. HiGHS proposes a vertex, and only exact arithmetic accepts it."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.highs import Highs
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Mask, Problem, Vector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.petri.exact import CONSTANT, Form, Fractions, Integers, OutOfWorkError, Tableau, dot, product, times
from pyomo_decomp.petri.net import Counts

#: A multiplier this much smaller than the largest is rounding error.
_NOISE = 1e-11


@dataclass(eq=False)
class Query:
    """Minimise `cost x`, with `x >= lower`, `x = 0` outside `usable`, and `matrix x >= floor` on the `enforced` rows.

    `cost` and `lower` are never negative, so the LP has an optimum unless it is infeasible.
    """

    cost: Counts
    lower: Counts
    usable: Mask
    floor: Counts
    enforced: Mask

    def as_floats(self) -> tuple[Vector, Vector, Vector, Vector]:
        upper, floor = np.where(self.usable, np.inf, 0.0), np.where(self.enforced, self.floor, -np.inf)
        return self.cost.astype(float), self.lower.astype(float), upper, floor


class Program:
    """One integer matrix in one warm HiGHS object, for any number of queries."""

    def __init__(self, matrix: sparse.sparray, *, reused: bool = False, clock: Clock | None = None) -> None:
        self.matrix, self._clock = sparse.csr_array(matrix, dtype=np.int64), clock or Clock()
        #: After `solve` has returned `None`: rows that have been proven to contradict each other, if there is a proof.
        self.conflict: Mask | None = None
        # Presolve leaves no basis behind when it finds an LP infeasible.
        self._presolve = "off" if reused else "on"
        self._loaded: tuple[Highs, tuple[Vector, ...]] | None = None

    def add_rows(self, rows: sparse.csr_array) -> None:
        """Append rows to the matrix, and keep the basis."""
        self.matrix = sparse.vstack([self.matrix, rows], format="csr")
        if self._loaded is not None:
            highs, (*columns, floor) = self._loaded
            self._loaded, unenforced = None, np.full(rows.shape[0], -np.inf)
            highs.add_rows(unenforced, rows.astype(float))
            self._loaded = highs, (*columns, np.append(floor, unenforced))

    def query(self) -> Query:
        """To be edited: as it comes, it minimises the sum of `x >= 0` with `matrix x >= 0`."""
        rows, columns = self.matrix.shape
        cost, lower, floor = np.ones(columns, np.int64), np.zeros(columns, np.int64), np.zeros(rows, np.int64)
        return Query(cost, lower, np.ones(columns, bool), floor, np.ones(rows, bool))

    def nonzero_query(self) -> Query:
        """For any `x >= 0` with `matrix x >= 0` at which the last row is at least 1.

        It has no costs: with them, a dense last row makes HiGHS many times slower.
        """
        query = self.query()
        query.cost[:] = 0
        query.floor[-1] = 1
        return query

    def solve(self, query: Query, *, insist: bool = True, cutoff: float = np.inf) -> Fractions | None:
        """An exactly feasible optimum, or `None` if there seems to be none that costs at most `cutoff`.

        HiGHS can miss a solution whose entries span many orders of magnitude. To `insist` is to look for it in exact
        arithmetic, unless HiGHS's proof of infeasibility holds there too.
        """
        self.conflict = None
        if self._satisfies(query, least := Fractions(query.lower, 1)):
            return least
        status = Status.UNKNOWN
        with suppress(SubsolverError, OutOfWorkError):
            highs = self._load(query)
            status = highs.solve(distrust=(Status.UNBOUNDED,))
            if status is Status.INFEASIBLE:
                self.conflict = self._refuted_rows(query, highs.dual_ray()) if insist else None
                if not insist or self.conflict is not None:
                    return None
            if status is Status.OPTIMAL:
                answer = highs.answer()
                if answer.objective > cutoff:
                    return None
                if self._satisfies(query, found := Fractions.near(answer.point)):
                    return found
                if self._satisfies(query, found := self._vertex(query, *highs.basic_lines())):
                    return found
        try:
            found = self._exact_optimum(query)
        except OutOfWorkError:
            if status is Status.INFEASIBLE:
                return None
            raise SubsolverError(
                "The net's weights span more digits than HiGHS can hold, and it is too large for exact arithmetic."
            ) from None
        if found is None:
            self.conflict = query.enforced
        return found if self._satisfies(query, found) else None

    def _load(self, query: Query) -> Highs:
        wanted = cost, lower, upper, floor = query.as_floats()
        loaded, self._loaded = self._loaded, None
        if loaded is None:
            rows = floor, np.full(len(floor), np.inf)
            problem = Problem.linear(cost, self.matrix.astype(float), rows, (lower, upper))
            highs = Highs(problem, self._clock, presolve=self._presolve != "off")
        else:
            highs, (old_cost, old_lower, old_upper, old_floor) = loaded
            changed = np.flatnonzero(cost != old_cost)
            highs.set_costs(changed, cost[changed])
            changed = np.flatnonzero((lower != old_lower) | (upper != old_upper))
            highs.set_bounds(changed, lower[changed], upper[changed])
            changed = np.flatnonzero(floor != old_floor)
            highs.set_row_bounds(changed, floor[changed], np.full(len(changed), np.inf))
        self._loaded = highs, wanted
        return highs

    def _satisfies(self, query: Query, point: Fractions | None) -> bool:
        if point is None or len(point.numerators) != len(query.lower):
            return False
        values, scale = point.numerators, point.denominator
        if (values < times(query.lower, scale)).any() or values[~query.usable].any():
            return False
        return bool((product(self.matrix, values) >= times(query.floor, scale))[query.enforced].all())

    def _refuted_rows(self, query: Query, ray: Vector | None) -> Mask | None:
        """Return the rows that the ray uses, if their sum with its multipliers asks for more than any `x` can give."""
        if ray is None or not ray.any():
            return None
        ray, columns = np.where(query.enforced, np.abs(ray) / np.abs(ray).max(), 0.0), self.matrix.T.tocsr()
        ray[ray < _NOISE] = 0

        def contradicts(guess: Fractions | None) -> bool:
            if guess is None or (guess.numerators < 0).any():
                return False
            total = product(columns, guess.numerators)
            return not (total[query.usable] > 0).any() and dot(total, query.lower) < dot(guess.numerators, query.floor)

        if contradicts(Fractions.near(ray)):
            return ray > 0
        # The columns that the multipliers cancel determine them exactly, once the largest is set to 1.
        cancelled = query.usable & (np.abs(columns @ ray) < 1e-9 * (abs(columns) @ ray))
        forms = _forms(columns, cancelled, ray > 0, np.zeros(len(cancelled), dtype=object))
        forms[CONSTANT] = {int(ray.argmax()): Fraction(1), CONSTANT: Fraction(-1)}
        return ray > 0 if contradicts(Fractions.of(Tableau(forms, clock=self._clock).root(), len(ray))) else None

    def _vertex(self, query: Query, slack_rows: Mask, basic_columns: Mask) -> Fractions:
        forms = self._surpluses(query, ~slack_rows, basic_columns & query.usable)
        return self._above_lower(query, Tableau(forms, clock=self._clock).root())

    def _exact_optimum(self, query: Query) -> Fractions | None:
        forms, objective = self._surpluses(query, query.enforced, query.usable), sum(self.matrix.shape)
        forms[objective] = {column: Fraction(cost) for column, cost in enumerate(query.cost.tolist()) if cost}
        rises = Tableau(forms, clock=self._clock).minimum(objective)
        return None if rises is None else self._above_lower(query, rises)

    def _surpluses(self, query: Query, rows: Mask, moving: Mask) -> dict[int, Form]:
        """By how much each row exceeds its floor, as the moving columns rise above their lower bounds."""
        floor = np.where(query.enforced, query.floor, 0).astype(object)
        return _forms(self.matrix, rows, moving, product(self.matrix, query.lower).astype(object) - floor)

    @staticmethod
    def _above_lower(query: Query, rises: dict[int, Fraction]) -> Fractions:
        values = {column: rises.get(column, Fraction()) + lower for column, lower in enumerate(query.lower.tolist())}
        return Fractions.of(values, len(values))


def _forms(matrix: sparse.csr_array, rows: Mask, columns: Mask, constants: Integers) -> dict[int, Form]:
    """Part of a matrix in fractions. The rows' keys follow on from the columns'."""
    starts, indices, factors, forms = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist(), {}
    for row in np.flatnonzero(rows).tolist():
        terms = [(indices[at], factors[at]) for at in range(starts[row], starts[row + 1]) if columns[indices[at]]]
        terms.append((CONSTANT, constants[row]))
        forms[matrix.shape[1] + row] = {column: Fraction(factor) for column, factor in terms if factor}
    return forms
