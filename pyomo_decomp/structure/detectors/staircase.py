"""Stages in a row: order the lines so that entries hug the diagonal, then cut where few lines cross."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pyomo_decomp.core.problem import Indices, LabelledProblem
from pyomo_decomp.structure.candidates import Candidate, ColumnGroups, RowGroups
from pyomo_decomp.structure.pattern import Pattern

STAGE_COUNTS = (2, 4, 8, 16, 32, 64, 256)
SOURCE = "a staircase of stages"


def propose(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    depth = _depth(pattern)
    for groups, lines, crossers, depths in (
        (RowGroups, pattern.rows, pattern.columns, depth[: pattern.row_count]),
        (ColumnGroups, pattern.columns, pattern.rows, depth[pattern.row_count :]),
    ):
        as_written = np.arange(len(depths))
        by_depth = np.argsort(np.argsort(depths, kind="stable"))
        for place in (as_written, by_depth):
            for cuts in _cuts(place[lines], crossers, len(place)):
                yield groups(SOURCE, np.searchsorted(cuts, place, side="right").astype(np.int32))


def _depth(pattern: Pattern) -> Indices:
    """For each row and column, how much nearer it is to one end of the graph than to the other."""
    graph = pattern.graph()

    def distances(start: int) -> Indices:
        found = dijkstra(graph, directed=False, indices=start, unweighted=True)
        return np.where(np.isfinite(found), found, -1).astype(np.int64)

    from_one_end = distances(int(distances(int(pattern.row_lengths.argmax())).argmax()))
    return from_one_end - distances(int(from_one_end.argmax()))


def _cuts(places: Indices, crossers: Indices, count: int) -> Iterator[Indices]:
    """For several numbers of stages, the places where stages begin: the narrowest near each even share."""
    first, last = np.full(crossers.max() + 1, count), np.full(crossers.max() + 1, -1)
    np.minimum.at(first, crossers, places)
    np.maximum.at(last, crossers, places)
    present = last >= 0
    opened = np.bincount(first[present] + 1, minlength=count + 1)
    crossing = np.cumsum(opened - np.bincount(last[present] + 1, minlength=count + 1))
    filled = np.cumsum(np.bincount(places, minlength=count)) / len(places)
    for stages in STAGE_COUNTS:
        edges = np.searchsorted(filled, (np.arange(stages) + 0.5) / stages) + 1
        windows = [(low, high) for low, high in pairwise(edges) if low < high]
        cuts = np.array([low + crossing[low:high].argmin() for low, high in windows])
        # Finer cuts only get worse once half of the crossing lines are border.
        if len(windows) < stages - 1 or crossing[cuts].sum() > present.sum() / 2:
            return
        yield cuts
