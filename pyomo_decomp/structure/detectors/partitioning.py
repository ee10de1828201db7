"""Even parts with few entries between them, from METIS, for a matrix whose blocks nothing else reveals."""

from collections.abc import Iterator

import numpy as np

from pyomo_decomp.core.problem import LabelledProblem
from pyomo_decomp.structure.candidates import Candidate, ColumnGroups, RowGroups
from pyomo_decomp.structure.pattern import Pattern

PART_COUNTS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 32, 64)
#: METIS cannot be interrupted, so a large graph gets few calls.
LARGE, PART_COUNTS_WHEN_LARGE = 100_000, (4, 16, 64)
SOURCE = "graph partitioning"


def propose(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    import pymetis

    arcs = pattern.graph()
    graph = (arcs + arcs.T).tocsr()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    for parts in PART_COUNTS_WHEN_LARGE if arcs.nnz > LARGE else PART_COUNTS:
        if 2 * parts > min(pattern.row_count, pattern.column_count):
            return
        options = pymetis.Options(seed=0, ufactor=200)
        part = np.array(pymetis.part_graph(parts, adjacency, options=options).vertex_part, dtype=np.int32)
        yield ColumnGroups(SOURCE, part[pattern.row_count :])
        yield RowGroups(SOURCE, part[: pattern.row_count])
