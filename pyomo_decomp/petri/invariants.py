"""The minimal place and transition invariants, by Farkas's elimination in exact arithmetic."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.petri.exact import rows_of
from pyomo_decomp.petri.net import PetriNet
from pyomo_decomp.petri.search.question import DEFAULT_TIME_LIMIT, clock_for

#: The most nonzero weights that the elimination may hold at a time, which is about a gigabyte.
MOST_WEIGHTS = 10_000_000


def place_invariants(net: PetriNet, *, time_limit: float | None = DEFAULT_TIME_LIMIT) -> list[dict[str, int]]:
    """Return the minimal sets of places, with positive integer weights, whose sum of tokens no firing changes.

    Every invariant without negative weights is a non-negative combination of these. Their number can be exponential
    in the size of the net, and a `DecompError` is raised if the list is not complete within `time_limit` seconds.
    """
    return _invariants(net.incidence, net.places, "place", clock_for(time_limit))


def transition_invariants(net: PetriNet, *, time_limit: float | None = DEFAULT_TIME_LIMIT) -> list[dict[str, int]]:
    """Return the minimal sets of transitions, with numbers of firings that together change no place.

    The net's marking need not allow these firings. `time_limit` acts as in `place_invariants`.
    """
    return _invariants(net.incidence.T.tocsr(), net.transitions, "transition", clock_for(time_limit))


def _invariants(matrix: sparse.csr_array, nodes: Sequence[str], kind: str, clock: Clock) -> list[dict[str, int]]:
    try:
        rays = _Cone(matrix, clock).extreme_rays()
    except Halt:
        raise SubsolverError(f"The {kind} invariants could not all be listed within the time limit.") from None
    if rays is None:
        raise SubsolverError(f"The {kind} invariants are too many to list: they need over {MOST_WEIGHTS:,} weights.")
    return [{nodes[row]: weight for row, weight in ray} for ray in sorted(sorted(ray.items()) for ray in rays)]


@dataclass(frozen=True, eq=False)
class _Ray:
    """Positive weights on some rows of the matrix, and the nonzeros of those rows' weighted sum."""

    weights: dict[int, int]
    total: dict[int, int]


class _Cone:
    """The extreme rays of the non-negative weights that cancel the columns eliminated so far."""

    def __init__(self, matrix: sparse.csr_array, clock: Clock) -> None:
        self._clock, self._size = clock, 0
        #: Each ray is filed under its first row, and under the columns in which it is negative or positive.
        self._by_first_row: dict[int, set[_Ray]] = defaultdict(set)
        self._by_column: list[tuple[set[_Ray], set[_Ray]]] = [(set(), set()) for _ in range(matrix.shape[1])]
        for row, entries in enumerate(rows_of(matrix)):
            self._add(_Ray({row: 1}, dict(entries)))

    def extreme_rays(self) -> list[dict[int, int]] | None:
        """Eliminate every column, the cheapest first. Return `None` if the rays become too many."""
        queue = sorted((self._cost(column), column) for column in range(len(self._by_column)))
        while queue:
            self._clock.check()
            cost, column = heapq.heappop(queue)
            if (current := self._cost(column)) > cost:
                heapq.heappush(queue, (current, column))
                continue
            negative, positive = self._by_column[column]
            combined, size = [], self._size
            for first, second in product(negative, positive):
                self._clock.check()
                if self._are_adjacent(first, second):
                    combined.append(_cancelling(first, second, column))
                    if (size := size + len(combined[-1].weights)) > MOST_WEIGHTS:
                        return None
            for ray in (*negative, *positive):
                self._remove(ray)
            for ray in combined:
                self._add(ray)
        return [ray.weights for rays in self._by_first_row.values() for ray in rays]

    def _cost(self, column: int) -> tuple[int, int]:
        """Return by how many rays the elimination can grow the cone, and the size of the rays that it combines."""
        negative, positive = self._by_column[column]
        growth = len(negative) * len(positive) - len(negative) - len(positive)
        return growth, sum(len(ray.weights) for rays in (negative, positive) for ray in rays)

    def _are_adjacent(self, first: _Ray, second: _Ray) -> bool:
        """Return whether no third ray lies within the rows of these two, so that their combination is minimal."""
        rows = first.weights.keys() | second.weights.keys()
        others = (ray for row in rows for ray in self._by_first_row.get(row, ()))
        return not any(ray is not first and ray is not second and ray.weights.keys() <= rows for ray in others)

    def _add(self, ray: _Ray) -> None:
        self._size += len(ray.weights)
        self._by_first_row[min(ray.weights)].add(ray)
        for column, entry in ray.total.items():
            self._by_column[column][entry > 0].add(ray)

    def _remove(self, ray: _Ray) -> None:
        self._size -= len(ray.weights)
        self._by_first_row[min(ray.weights)].remove(ray)
        for column, entry in ray.total.items():
            self._by_column[column][entry > 0].remove(ray)


def _cancelling(negative: _Ray, positive: _Ray, column: int) -> _Ray:
    """Return the combination of two rays that is zero in the column, in lowest terms."""
    up, down = positive.total[column], -negative.total[column]

    def combined(first: dict[int, int], second: dict[int, int]) -> dict[int, int]:
        return {key: up * first.get(key, 0) + down * second.get(key, 0) for key in first.keys() | second.keys()}

    weights, total = combined(negative.weights, positive.weights), combined(negative.total, positive.total)
    divisor = math.gcd(*weights.values())
    return _Ray(*({key: value // divisor for key, value in each.items() if value} for each in (weights, total)))
