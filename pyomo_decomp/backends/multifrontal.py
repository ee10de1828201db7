"""Partial `L D L'` factors of a quasi-definite matrix, which leave the Schur complement of its last lines.

Short columns update their targets by lists of places. The others go through dense fronts (Duff and Reid, 1983).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.elimination import Elimination, plan_elimination
from pyomo_decomp.backends.jit import cached_jit
from pyomo_decomp.core.clock import stoppable
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: So many pivots of a front are applied to its other columns together, while they stay in the cache.
PANEL = 32
#: A pivot below this share of the terms that it was added up from is only their rounding.
LEAST_PIVOT = 1e-14


class PartialFactors:
    """Its pattern is fixed, and only the diagonal changes. Vectors are indexed like the lines in `order`."""

    def __init__(self, matrix: sparse.csr_array, inside: int) -> None:
        """`matrix` is symmetric, with no diagonal. Its lines from `inside` on are not eliminated."""
        self.plan: Elimination = plan_elimination(matrix, inside)
        self.order, self.inside = self.plan.order, inside
        self._values = np.empty(0)
        #: The size of the terms that each pivot was added up from.
        self.sizes = np.empty(matrix.shape[0])

    @property
    def complement(self) -> Vector:
        """After `factorise`: the lower triangle of the Schur complement, column by column."""
        return self._values[self.plan.starts[self.inside] :]

    def factorise(self, diagonal: Vector, signs: Vector) -> None:
        """`signs` are those that the pivots have in exact arithmetic."""
        plan = self.plan
        if not len(self._values):
            self._values, self._front = np.empty(len(plan.rows)), np.empty(plan.largest_front**2)
            self._stack = np.empty(plan.stack_size)
        values, sizes = self._values, self.sizes
        _assemble(values, plan.places, plan.entries)
        _eliminate_short(values, plan.starts, plan.rows, plan.short, plan.targets, diagonal, signs, sizes)
        stoppable(
            _eliminate_fronts, values, plan.starts, plan.rows, *plan.fronts, self._front, self._stack, signs, sizes
        )

    def forward(self, vector: Vector) -> None:
        """In place. The lines that are left then hold the right-hand side of the Schur complement."""
        _forward(self._values, self.plan.starts, self.plan.rows, self.inside, vector)

    def backward(self, vector: Vector) -> None:
        """In place, once the lines that are left hold their solution."""
        _backward(self._values, self.plan.starts, self.plan.rows, self.inside, vector)


class DenseFactors:
    """Of the Schur complement that several `PartialFactors` leave together."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        """`matrix` holds the entries among its own lines."""
        self._own, self._size = sparse.triu(matrix, format="coo"), matrix.shape[0]
        self._square, self._inverses = np.empty(self._size**2), np.empty(self._size)

    def factorise(self, diagonal: Vector, signs: Vector, parts: Sequence[tuple[Indices, PartialFactors]]) -> None:
        """Each part comes with the lines that it has left, in rising order."""
        square, size, sizes = self._square, self._size, np.abs(diagonal)
        square[:] = 0.0
        square[self._own.row.astype(int) * size + self._own.col], square[:: size + 1] = self._own.data, diagonal
        for lines, part in parts:
            _add_triangle(square, size, lines, part.complement)
            sizes[lines] += part.sizes[part.inside :]
        count, lines = np.uint64(size), np.arange(size, dtype=np.uint32)
        stoppable(_eliminate_dense, square, count, count, lines, np.uint64(0), signs, sizes, self._inverses)

    def solve(self, vector: Vector) -> None:
        """In place."""
        _solve_dense(self._square, self._inverses, vector)


@cached_jit()
def _add_triangle(square: Vector, size: int, lines: Indices, triangle: Vector) -> None:
    source = np.uint64(0)
    for place in range(np.uint64(len(lines))):
        base = np.uint64(lines[place] * size)
        for below in range(place, np.uint64(len(lines))):
            square[base + np.uint64(lines[below])] += triangle[source]
            source += np.uint64(1)


@cached_jit(fastmath={"contract", "reassoc"})
def _solve_dense(square: Vector, inverses: Vector, vector: Vector) -> None:
    size, one = np.uint64(len(vector)), np.uint64(1)
    for place in range(size):
        known = vector[place] * inverses[place]
        for below in range(place + one, size):
            vector[below] -= square[place * size + below] * known
    for back in range(size):
        line = size - one - back
        known = vector[line]
        for below in range(line + one, size):
            known -= square[line * size + below] * vector[below]
        vector[line] = known * inverses[line]


@cached_jit()
def _assemble(values: Vector, places: Indices, entries: Vector) -> None:
    for place in range(len(values)):
        values[place] = 0.0
    for entry in range(len(places)):
        values[places[entry]] = entries[entry]


@cached_jit(error_model="numpy", inline="always")
def _inverse(pivot: float, sign: float, size: float) -> float:
    if pivot * sign > 0:
        return sign / max(pivot * sign, LEAST_PIVOT * size)
    return sign / max(-pivot * sign, 1e4 * LEAST_PIVOT * size)


@cached_jit(error_model="numpy", fastmath={"contract"})
def _eliminate_short(
    values: Vector,
    starts: Indices,
    rows: Indices,
    short: Indices,
    targets: Indices,
    diagonal: Vector,
    signs: Vector,
    sizes: Vector,
) -> None:
    """A column's first entry is its diagonal, and ends as the inverse of the pivot."""
    one, target = np.uint64(1), np.uint64(0)
    for line in range(len(diagonal)):
        values[starts[line]] += diagonal[line]
        sizes[line] = abs(values[starts[line]])
    for column in short:
        first, last = np.uint64(starts[column]), np.uint64(starts[column + one])
        values[first] = inverse = _inverse(values[first], signs[column], sizes[column])
        for entry in range(first + one, last):
            multiplier = values[entry] * inverse
            sizes[rows[entry]] += abs(multiplier * values[entry])
            for below in range(entry, last):
                values[targets[target]] -= multiplier * values[below]
                target += one
            values[entry] = multiplier


@cached_jit(error_model="numpy", fastmath={"contract"})
def _eliminate_fronts(
    values: Vector,
    starts: Indices,
    rows: Indices,
    line_starts: Indices,
    lines: Indices,
    widths: Indices,
    child_counts: Indices,
    front: Vector,
    stack: Vector,
    signs: Vector,
    sizes: Vector,
    stop: Mask,
) -> None:
    """A front holds its pivots' lines, then those that they update. Its update waits on the stack for its parent."""
    one = np.uint64(1)
    local, waiting = np.empty(len(signs), np.uint64), np.empty(len(widths), np.int64)
    inverses, into = np.empty(len(signs)), np.empty(len(signs), np.uint64)
    top, depth = np.uint64(0), 0
    for node in range(len(widths)):
        if stop[0]:
            break
        first, width = np.uint64(line_starts[node]), np.uint64(widths[node])
        size = np.uint64(line_starts[node + 1] - line_starts[node])
        # The last front holds the lines that are left.
        is_last = node == len(widths) - 1
        for place in range(size):
            local[lines[first + place]] = place
            for entry in range(place * size + place, place * size + size):
                front[entry] = 0.0
        for place in range(width):
            column = lines[first + place]
            for entry in range(np.uint64(starts[column]), np.uint64(starts[column + one])):
                front[place * size + local[rows[entry]]] = values[entry]
        for _ in range(child_counts[node]):
            depth -= 1
            child = waiting[depth]
            begin = np.uint64(line_starts[child] + widths[child])
            count = np.uint64(line_starts[child + 1]) - begin
            top -= count * (count + one) >> one
            for place in range(count):
                into[place] = local[lines[begin + place]]
            source = top
            for place in range(count):
                base = into[place] * size
                for below in range(place, count):
                    front[base + into[below]] += stack[source]
                    source += one
        if not is_last:
            _eliminate_dense(front, size, width, lines, first, signs, sizes, inverses, stop)
            for place in range(width, size):
                for entry in range(place * size + place, place * size + size):
                    stack[top] = front[entry]
                    top += one
            waiting[depth] = node
            depth += 1
        for place in range(width):
            column, factor = lines[first + place], 1.0 if is_last else inverses[place]
            for entry in range(np.uint64(starts[column]), np.uint64(starts[column + one])):
                values[entry] = factor * front[place * size + local[rows[entry]]]
            if not is_last:
                values[starts[column]] = factor


@cached_jit(error_model="numpy", fastmath={"contract"})
def _eliminate_dense(
    front: Vector,
    size: int,
    width: int,
    lines: Indices,
    first: int,
    signs: Vector,
    sizes: Vector,
    inverses: Vector,
    stop: Mask,
) -> None:
    """The first so many columns of a square, whose lines stand in `lines` from `first` on."""
    for panel in range(np.uint64(0), width, np.uint64(PANEL)):
        if stop[0]:
            break
        end: Any = min(width, panel + np.uint64(PANEL))
        for place in range(panel, size):
            line = lines[first + place]
            sizes[line] += _update(front, size, place, panel, min(place, end), inverses)
            if place < end:
                inverses[place] = _inverse(front[place * size + place], signs[line], sizes[line])


@cached_jit(error_model="numpy", fastmath={"contract"}, inline="always")
def _update(front: Vector, size: Any, place: Any, pivot: Any, end: Any, inverses: Vector) -> float:
    """Take those pivots' columns from one column of the front, four at a time. Return what its diagonal lost."""
    one, four, own, lost = np.uint64(1), np.uint64(4), place * size, 0.0
    while pivot < end:
        # Past the end a pivot is repeated, with no weight.
        second, third = min(pivot + one, end - one), min(pivot + one + one, end - one)
        fourth = min(pivot + four, end) - one
        a, b, c, d = pivot * size, second * size, third * size, fourth * size
        by_a = front[a + place] * inverses[pivot]
        by_b = front[b + place] * inverses[second] * (second != pivot)
        by_c = front[c + place] * inverses[third] * (third != second)
        by_d = front[d + place] * inverses[fourth] * (fourth != third)
        if by_a != 0 or by_b != 0 or by_c != 0 or by_d != 0:
            lost += abs(by_a * front[a + place]) + abs(by_b * front[b + place])
            lost += abs(by_c * front[c + place]) + abs(by_d * front[d + place])
            for row in range(place, size):
                front[own + row] -= (
                    by_a * front[a + row] + by_b * front[b + row] + by_c * front[c + row] + by_d * front[d + row]
                )
        pivot += four
    return lost


@cached_jit(fastmath={"contract"})
def _forward(values: Vector, starts: Indices, rows: Indices, inside: int, vector: Vector) -> None:
    one = np.uint64(1)
    for column in range(np.uint64(inside)):
        known = vector[column]
        for entry in range(starts[column] + one, np.uint64(starts[column + one])):
            vector[rows[entry]] -= values[entry] * known


@cached_jit(fastmath={"contract"})
def _backward(values: Vector, starts: Indices, rows: Indices, inside: int, vector: Vector) -> None:
    one = np.uint64(1)
    for back in range(inside - 1, -1, -1):
        column = np.uint64(back)
        first, entry = np.uint64(starts[column]), np.uint64(starts[column + one]) - one
        known = vector[column] * values[first]
        # The nearest row was solved last, so it is read last.
        while entry > first:
            known -= values[entry] * vector[rows[entry]]
            entry -= one
        vector[column] = known
