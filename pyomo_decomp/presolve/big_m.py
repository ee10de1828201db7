"""Coefficient tightening: a big M cut to what the rest of its row can reach.

An integer that a solver takes for whole may be 1e-6 off, which times an M of 1e9 switches its row off.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.certificate import LAST_DIGITS
from pyomo_decomp.core.problem import Mask, Problem, Vector, entry_rows
from pyomo_decomp.core.solution import Status
from pyomo_decomp.presolve.outliers import typical_value, with_capped_penalties
from pyomo_decomp.presolve.propagation import implied_bounds
from pyomo_decomp.presolve.scaling import pressed_sides

#: An integer column's entry is big from so many times its row's typical term, and is cut to no less than the second.
BIG, LEAST = 2.0**13, 2.0**6
#: Free columns are bounded by an LP each, up to this many.
MOST_LPS = 40
#: In the row that holds the objective below a cutoff, penalties count up to so many times the other costs.
CUTOFF_PENALTY = 2.0**30
#: The last digit of a sum, as a share of the error that the certificate allows it.
LAST_DIGIT = 0.25


class BigMs:
    """The big entries in a problem's one-sided rows, which are all written here as `row <= side`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        matrix, count = problem.matrix, problem.row_count
        self._rows = rows = entry_rows(matrix)
        self._signs = np.where(np.isfinite(problem.row_upper), 1.0, -1.0)
        sizes, is_integer = np.abs(matrix.data), problem.integer[matrix.indices]
        largest, least = np.zeros(count), np.full(count, np.inf)
        np.maximum.at(largest, rows[~is_integer], sizes[~is_integer])
        np.minimum.at(least, rows, sizes)
        sides = pressed_sides(problem, is_integer)
        least = np.minimum(least, np.where(sides > 0, sides, np.inf).min(axis=0).clip(1.0))
        # Rows of integers alone are not scaled to 1, so their sides overstate the values as much as their entries do.
        typical = typical_value(problem)
        self._terms = np.where(largest > 0, largest * typical, np.maximum(least, typical))
        is_one_sided = np.isfinite(problem.row_lower) != np.isfinite(problem.row_upper)
        self._is_big: Mask = is_integer & is_one_sided[rows] & (sizes >= BIG * self._terms[rows])

    def __bool__(self) -> bool:
        return bool(self._is_big.any())

    def tightened(self, backend: Backend, cutoff: float = np.inf) -> Problem:
        """With the same whole points, of those whose objective is at most the cutoff."""
        problem = self._problem
        if not self:
            return problem
        within = problem
        if cutoff < np.inf:
            side = np.array([cutoff - problem.offset + 1e-6 * (1 + abs(cutoff))])
            # A solver takes far larger costs than coefficients.
            cost = with_capped_penalties(problem, CUTOFF_PENALTY).cost
            within = problem.with_rows(sparse.csr_array(cost[None]), -np.inf * np.ones(1), side)
        lower, upper = implied_bounds(within, backend.clock)
        if cutoff < np.inf and (lower <= upper).all():
            lower, upper = self._bounded_by_lps(replace(within, lower=lower, upper=upper), backend)
        if (lower > upper).any():
            return problem
        is_switch = np.bincount(problem.matrix.indices[self._is_big], minlength=problem.column_count) > 0
        return replace(
            self._cut_to(self._excess(lower, upper), lower, upper),
            lower=np.where(is_switch, lower, problem.lower),
            upper=np.where(is_switch, upper, problem.upper),
        )

    def restricted(self, factor: float) -> Problem:
        """With each M cut to so many times its row's typical term, on no evidence. Its points are the problem's."""
        bounds = self._problem.integer_bounds
        return self._cut_to(factor * self._terms + np.maximum(-self._room(*bounds), 0.0), *bounds)

    @cached_property
    def _entries(self) -> Vector:
        return self._problem.matrix.data * self._signs[self._rows]

    @cached_property
    def _sides(self) -> Vector:
        return np.where(self._signs > 0, self._problem.row_upper, -self._problem.row_lower)

    @cached_property
    def _least_ordinary(self) -> Vector:
        """Of each row's integers, or if it has none, of its other columns. A slack's says nothing about the side."""
        problem, is_ordinary = self._problem, ~self._is_big
        least, kinds = np.full((2, problem.row_count), np.inf), problem.integer[problem.matrix.indices].astype(int)
        np.minimum.at(least, (kinds[is_ordinary], self._rows[is_ordinary]), np.abs(self._entries[is_ordinary]))
        return np.where(np.isfinite(least[1]), least[1], least[0])

    def _tightest(self, lower: Vector, upper: Vector) -> Vector:
        """For each entry, the value of its column at which the row is hardest to meet."""
        columns = self._problem.matrix.indices
        return np.where(self._entries > 0, upper[columns], lower[columns])

    def _sums(self, by_entry: Vector, where: Mask) -> Vector:
        return np.bincount(self._rows[where], by_entry[where], self._problem.row_count).astype(float)

    def _room(self, lower: Vector, upper: Vector) -> Vector:
        """What the side leaves for the rest of each row when its big entries all press."""
        with np.errstate(invalid="ignore"):
            return self._sides - self._sums(self._entries * self._tightest(lower, upper), self._is_big)

    def _excess(self, lower: Vector, upper: Vector) -> Vector:
        """The most by which each row can be broken. One step of an integer need give back no more."""
        with np.errstate(invalid="ignore"):
            return self._sums(self._entries * self._tightest(lower, upper), ~self._is_big) - self._room(lower, upper)

    def _cut_to(self, excess: Vector, lower: Vector, upper: Vector) -> Problem:
        problem, rows, entries = self._problem, self._rows, self._entries
        tightest = self._tightest(lower, upper)
        sizes = np.ceil(np.maximum(1.01 * excess, LEAST * self._terms))[rows]
        is_cut = self._is_big & (sizes < np.abs(entries))
        tightest = np.where(is_cut, tightest, 0.0)
        cut = np.where(is_cut, np.copysign(sizes, entries), entries)
        # In this order the two Ms of `x + M z <= M` cancel exactly.
        room = self._sides - self._sums(entries * tightest, is_cut)
        # `M + 4` may have lost its last digits, and a side a hair below 4 would shut an integer out.
        step, error = self._least_ordinary, LAST_DIGITS * self._sums(np.abs(entries * tightest), is_cut)
        with np.errstate(invalid="ignore"):
            whole = np.round(room / step) * step
            # Where no multiple tells what it was, it gets its last digit back, so that no point is shut out by that.
            room = np.where(np.abs(whole - room) <= error, whole, room + LAST_DIGIT * error)
        sides = room + self._sums(cut * tightest, is_cut)
        is_changed, matrix = self._sums(np.ones(len(rows)), is_cut) > 0, problem.matrix
        return replace(
            problem,
            matrix=sparse.csr_array((cut * self._signs[rows], matrix.indices, matrix.indptr), shape=matrix.shape),
            row_lower=np.where(is_changed & (self._signs < 0), -sides, problem.row_lower),
            row_upper=np.where(is_changed & (self._signs > 0), sides, problem.row_upper),
        )

    def _bounded_by_lps(self, within: Problem, backend: Backend) -> tuple[Vector, Vector]:
        """Bounds that only several rows together imply, from the LP relaxation less the rows that are still loose."""
        lower, upper, columns = within.lower.copy(), within.upper.copy(), self._problem.matrix.indices
        has_big = self._sums(np.ones(len(columns)), self._is_big) > 0
        is_loose = has_big & ~(self._excess(lower, upper) < BIG * self._terms)
        far = BIG * typical_value(self._problem)
        is_wanted = is_loose[self._rows] & ~self._is_big & (np.abs(self._tightest(lower, upper)) > far)
        if not is_wanted.any():
            return lower, upper
        kept = np.flatnonzero(np.append(~has_big, True))
        opened = replace(
            within, lower=np.where(lower < -far, -np.inf, lower), upper=np.where(upper > far, np.inf, upper)
        )
        solver, everything = backend.open(opened.part(kept, slice(None)).relaxed()), np.arange(len(lower))
        for sign, near, sought in ((1.0, opened.lower, upper), (-1.0, opened.upper, lower)):
            wanted = np.unique(columns[is_wanted & (sign * self._entries > 0)])
            # Columns that are bounded on their other side share one LP: none can exceed their sum.
            is_free = np.isinf(near[wanted])
            for group in (wanted[~is_free], *wanted[is_free][:MOST_LPS, None]):
                cost, start = np.zeros(len(lower)), np.nan_to_num(near[group], posinf=0.0, neginf=0.0)
                cost[group] = -sign
                solver.set_costs(everything, cost)
                if len(group) and solver.run() is Status.OPTIMAL:
                    reach = -solver.objective - sign * start.sum()
                    limit = sign * start + reach + 0.01 * abs(reach) + 1
                    sought[group] = sign * np.minimum(sign * sought[group], limit)
        return lower, upper
