"""The approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).

SciPy's only ordering of this kind holds the GIL, and takes minutes on a matrix with many rows of middling length.
"""

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.jit import cached_jit
from pyomo_decomp.core.clock import stoppable
from pyomo_decomp.core.problem import Indices, Mask

#: Past so many multiplications no factorisation is of use, and the lines that are left stay in their own order.
HOPELESS = 1e13
NOBODY = -1


def fill_reducing_ranks(matrix: sparse.csr_array, is_greedy: bool = False) -> Indices:
    """For a symmetric pattern with no duplicates. Its diagonal is ignored.

    A greedy order goes on beside its last pivot. The other first takes all lines of nearly the least degree, as in
    Liu's multiple elimination, which keeps the elimination tree low and wide. Either may have half as much fill again.
    """
    ranks = np.full(matrix.shape[0], NOBODY, dtype=np.int32)
    work, pool = np.zeros((14, matrix.shape[0] + 1), dtype=np.int32), np.empty(matrix.nnz + 1, dtype=np.int32)
    done = stoppable(
        _eliminate, matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), ranks, work, pool, is_greedy
    )
    ranks[ranks == NOBODY] = np.arange(done, len(ranks))
    return ranks.astype(int)


@cached_jit(inline="always")
def _enqueue(line: int, degree: int, firsts: Indices, lasts: Indices, before: Indices, after: Indices) -> None:
    before[line], after[line] = lasts[degree], NOBODY
    if lasts[degree] == NOBODY:
        firsts[degree] = line
    else:
        after[lasts[degree]] = line
    lasts[degree] = line


@cached_jit(inline="always")
def _dequeue(line: int, degree: int, firsts: Indices, lasts: Indices, before: Indices, after: Indices) -> None:
    if before[line] == NOBODY:
        firsts[degree] = after[line]
    else:
        after[before[line]] = after[line]
    if after[line] == NOBODY:
        lasts[degree] = before[line]
    else:
        before[after[line]] = before[line]


@cached_jit()
def _eliminate(
    starts: Indices, lists: Indices, ranks: Indices, work: Indices, pool: Indices, is_greedy: bool, stop: Mask
) -> int:
    """Return how many lines have a rank.

    An eliminated line becomes an element: the clique of its neighbours, kept in `pool`. A line's own list holds the
    elements that it is in, and then its other neighbours. Lines with the same list merge into one of greater weight.
    """
    size, work[8:] = len(ranks), NOBODY
    # An element's degree is its members' weight, or 0 once another has absorbed it. A merged line has no weight.
    weights, degrees, lengths, element_counts, outside, seen_in = work[0], work[1], work[2], work[3], work[4], work[5]
    keys, last_followers, firsts, lasts, before, after = work[6], work[7], work[8], work[9], work[10], work[11]
    followers, by_key, marks, comparison = work[12], work[13], np.zeros(size, np.int64), 0
    for line in range(size):
        for entry in range(starts[line], starts[line + 1]):
            lists[starts[line] + lengths[line]] = lists[entry]
            lengths[line] += lists[entry] != line
        weights[line], degrees[line], last_followers[line] = 1, lengths[line], line
        _enqueue(line, degrees[line], firsts, lasts, before, after)

    done = least = limit = lowest = end = 0
    operations = 0.0
    while done < size and operations < HOPELESS and not stop[0]:
        while firsts[least] == NOBODY:
            least += 1
            if least > limit:
                least = lowest
                while firsts[least] == NOBODY:
                    least += 1
                limit = min(least + least // 8, size - 1)
                lowest = limit + 1
        pivot = lasts[least] if is_greedy else firsts[least]
        _dequeue(pivot, least, firsts, lasts, before, after)
        if end + least > len(pool):
            larger = np.empty(2 * len(pool) + least, np.int32)
            for entry in range(end):
                larger[entry] = pool[entry]
            pool = larger

        # The new element. Its members' weights are negative while it is at work.
        begin, clique, weights[pivot], turn = end, 0, 0, done + 1
        for place in range(element_counts[pivot] + 1):
            source, first, last = lists, starts[pivot] + element_counts[pivot], starts[pivot] + lengths[pivot]
            if place < element_counts[pivot]:
                element = lists[starts[pivot] + place]
                source, first, last = pool, starts[element], starts[element] + lengths[element]
                degrees[element] = lengths[element] = 0
            for entry in range(first, last):
                line = source[entry]
                if weights[line] > 0:
                    clique, weights[line], pool[end] = clique + weights[line], -weights[line], line
                    end += 1
                    _dequeue(line, degrees[line], firsts, lasts, before, after)

        # How much of each neighbouring element lies outside it.
        for member in range(begin, end):
            line = pool[member]
            for entry in range(starts[line], starts[line] + element_counts[line]):
                element = lists[entry]
                if seen_in[element] != turn:
                    seen_in[element], outside[element] = turn, degrees[element]
                outside[element] += weights[line]

        for member in range(begin, end):
            line = pool[member]
            first = kept = starts[line]
            degree = key = 0
            for entry in range(first, first + element_counts[line]):
                element = lists[entry]
                if outside[element] > 0:
                    lists[kept], degree, key = element, degree + outside[element], key + element
                    kept += 1
                else:
                    degrees[element] = lengths[element] = 0
            seam = kept
            for entry in range(first + element_counts[line], first + lengths[line]):
                other = lists[entry]
                if weights[other] > 0:
                    lists[kept], degree, key = other, degree + weights[other], key + other
                    kept += 1
            if kept == first:
                # It has no neighbour outside the element, so it goes with the pivot.
                clique, weights[line] = clique + weights[line], 0
                followers[last_followers[pivot]], last_followers[pivot] = line, last_followers[line]
                continue
            # The list has lost the pivot or one of the pivot's elements, so there is room.
            lists[kept] = lists[seam]
            lists[seam], element_counts[line], lengths[line] = pivot, seam - first + 1, kept - first + 1
            degrees[line], keys[line] = min(degrees[line], degree), key % size
            after[line], by_key[keys[line]] = by_key[keys[line]], line

        for member in range(begin, end):
            if not weights[pool[member]]:
                continue
            line = by_key[keys[pool[member]]]
            by_key[keys[pool[member]]] = NOBODY
            while line != NOBODY and after[line] != NOBODY:
                other, comparison = after[line], comparison + 1
                for entry in range(starts[line], starts[line] + lengths[line] * (weights[line] != 0)):
                    marks[lists[entry]] = comparison
                while other != NOBODY and weights[line]:
                    entry, last = starts[other], starts[other] + lengths[other]
                    while entry < last and marks[lists[entry]] == comparison:
                        entry += 1
                    if entry == last and weights[other] and lengths[other] == lengths[line]:
                        weights[line], weights[other] = weights[line] + weights[other], 0
                        followers[last_followers[line]], last_followers[line] = other, last_followers[other]
                    other = after[other]
                line = after[line]

        line = pivot
        while line != NOBODY:
            ranks[line], done, operations = done, done + 1, operations + 0.5 * clique * clique
            line = followers[line]
        last, end = end, begin
        for member in range(begin, last):
            line = pool[member]
            if weights[line]:
                weights[line], pool[end] = -weights[line], line
                end += 1
                degrees[line] = min(degrees[line] + clique, size - done) - weights[line]
                lowest, least = min(lowest, degrees[line]), min(least, degrees[line]) if is_greedy else least
                _enqueue(line, degrees[line], firsts, lasts, before, after)
        starts[pivot], lengths[pivot], degrees[pivot] = begin, end - begin, clique
    return done
