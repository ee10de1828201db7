"""Linear algebra without rounding: products, fractions from floats, elimination and the dual simplex method."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Vector

#: 64-bit integers where they cannot overflow, and Python's own otherwise.
Integers = NDArray[Any]
#: A linear form, from each variable to its coefficient. The key `CONSTANT` holds its constant term.
Form = dict[int, Fraction]
CONSTANT = -1

#: Operations on fractions that one LP may take, besides a few for each of its nonzeros: some seconds' worth.
MOST_OPERATIONS = 1_000_000
_LARGEST_DENOMINATOR = 10**6
_SAFE = 2.0**61


class OutOfWorkError(Exception):
    """Exact arithmetic would take too long."""


@dataclass(frozen=True, eq=False)
class Fractions:
    """A vector of fractions over one denominator."""

    numerators: Integers
    denominator: int

    @classmethod
    def of(cls, values: Mapping[int, Fraction], size: int) -> "Fractions":
        denominator = math.lcm(*(value.denominator for value in values.values()))
        numerators = np.zeros(size, dtype=object)
        for position, value in values.items():
            numerators[position] = int(value * denominator)
        return cls(numerators, denominator)

    @classmethod
    def near(cls, values: Vector) -> "Fractions | None":
        """Simple fractions that the floats may stand for. A guess, which the caller must check."""
        denominator = 1
        while np.abs(scaled := values * denominator).max(initial=0) < 2**52 and denominator < 2**40:
            rounded = np.rint(scaled)
            uneven = np.abs(scaled - rounded) > 1e-9 * denominator + 1e-13 * np.abs(scaled)
            if not uneven.any():
                return cls(rounded.astype(np.int64), denominator)
            own = Fraction(float(values[uneven.argmax()])).limit_denominator(_LARGEST_DENOMINATOR).denominator
            if denominator % own == 0:
                break
            denominator = math.lcm(denominator, own)
        return None


def product(matrix: sparse.csr_array, vector: Integers) -> Integers:
    if vector.dtype != object and _largest(vector) * _largest(matrix.data) * max(1, matrix.shape[1]) < _SAFE:
        return matrix @ vector
    terms = matrix.data.astype(object) * vector.astype(object)[matrix.indices]
    return np.diff(np.cumsum(np.append(np.zeros(1, dtype=object), terms))[matrix.indptr])


def times(vector: Integers, factor: int) -> Integers:
    return vector * factor if max(1.0, _largest(vector)) < 2**61 / factor else vector.astype(object) * factor


def dot(left: Integers, right: Integers) -> int:
    both = np.flatnonzero((left != 0) & (right != 0))
    return sum(first * second for first, second in zip(left[both].tolist(), right[both].tolist(), strict=True))


def rows_of(matrix: sparse.csr_array) -> list[list[tuple[int, int]]]:
    """The columns and values of each row's nonzeros, in Python's integers."""
    entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    return [[entry for entry in entries[start:end] if entry[1]] for start, end in pairwise(matrix.indptr.tolist())]


def _largest(vector: Integers) -> float:
    return float(np.abs(vector).max(initial=0))


class Tableau:
    """Sparse linear forms by key, from which variables are eliminated one at a time."""

    def __init__(self, forms: dict[int, Form], work: int | None = None, clock: Clock | None = None) -> None:
        """`work` is the most operations allowed."""
        self._forms, self._clock = forms, clock or Clock()
        self._holders: dict[int, set[int]] = defaultdict(set)
        for key, form in forms.items():
            for variable in form:
                self._holders[variable].add(key)
        self.work_left = MOST_OPERATIONS + 4 * sum(map(len, forms.values())) if work is None else work

    def root(self) -> dict[int, Fraction]:
        """Values at which every form is zero, if the forms are independent. A variable left free is zero."""
        # Short forms and rare variables go first, which keeps the rest sparse.
        queue = [(len(form), key) for key, form in self._forms.items()]
        heapq.heapify(queue)
        eliminated = []
        while queue:
            length, key = heapq.heappop(queue)
            if key not in self._forms or len(self._forms[key]) != length:
                continue
            form = self._take(key)
            if variables := form.keys() - {CONSTANT}:
                variable = min(variables, key=lambda each: len(self._holders[each]))
                eliminated.append((variable, _solved_for(variable, form)))
                for changed in self._substitute(*eliminated[-1]):
                    heapq.heappush(queue, (len(self._forms[changed]), changed))
        values = {CONSTANT: Fraction(1)}
        for variable, form in reversed(eliminated):
            values[variable] = sum((factor * values.get(each, 0) for each, factor in form.items()), Fraction())
        del values[CONSTANT]
        return values

    def minimum(self, objective: int) -> dict[int, Fraction] | None:
        """Minimise one form while the variables and the other forms stay non-negative; `None` if they cannot.

        A form's key is its slack variable. The objective has no negative coefficient, so the dual simplex method
        starts at once, and Bland's rule keeps it from cycling.
        """
        forms, costs = self._forms, self._forms[objective]
        while negative := [key for key in self._holders[CONSTANT] if key != objective and forms[key][CONSTANT] < 0]:
            self._spend(len(self._holders[CONSTANT]) // 4)
            leaving = min(negative)
            form = self._take(leaving)
            ratios = [(costs.get(variable, 0) / factor, variable) for variable, factor in form.items() if factor > 0]
            if not ratios:
                return None
            entering = min(ratios)[1]
            forms[entering] = _solved_for(entering, form | {leaving: Fraction(-1)})
            self._substitute(entering, forms[entering])
            for variable in forms[entering]:
                self._holders[variable].add(entering)
        return {key: forms[key][CONSTANT] for key in self._holders[CONSTANT] if key != objective}

    def _take(self, key: int) -> Form:
        form = self._forms.pop(key)
        for variable in form:
            self._holders[variable].remove(key)
        return form

    def _substitute(self, variable: int, replacement: Form) -> set[int]:
        changed = self._holders.pop(variable, set())
        # Long numbers cost more.
        words = 1 + max((each.denominator.bit_length() for each in replacement.values()), default=0) // 256
        self._spend(len(changed) * len(replacement) * words)
        for key in changed:
            form = self._forms[key]
            multiple = form.pop(variable)
            for other, factor in replacement.items():
                if total := form.get(other, 0) + multiple * factor:
                    form[other] = total
                    self._holders[other].add(key)
                else:
                    del form[other]
                    self._holders[other].remove(key)
        return changed

    def _spend(self, operations: int) -> None:
        self._clock.check()
        self.work_left -= operations
        if self.work_left < 0:
            raise OutOfWorkError


def _solved_for(variable: int, form: Form) -> Form:
    return {other: -factor / form[variable] for other, factor in form.items() if other != variable}
