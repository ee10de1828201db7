"""Even parts with few entries between them, for a matrix whose blocks nothing else reveals.

They come from METIS where it is installed. It has no wheel for Windows or for Linux on ARM, where spectral bisection
takes its place.
"""

from collections.abc import Iterator
from importlib.util import find_spec

from scipy import sparse

from pyomo_decomp.core import subprocesses
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Indices, LabelledProblem
from pyomo_decomp.structure.candidates import Candidate, ColumnGroups, RowGroups
from pyomo_decomp.structure.detectors.bare_metis import part_graph
from pyomo_decomp.structure.detectors.spectral import nested_parts
from pyomo_decomp.structure.pattern import Pattern

PART_COUNTS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 32, 64)
#: A large graph gets few calls, in a process that can be ended.
LARGE, PART_COUNTS_WHEN_LARGE = 100_000, (4, 16, 64)
SOURCE = "graph partitioning"


def propose(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    arcs = pattern.graph()
    graph, is_large = (arcs + arcs.T).tocsr(), arcs.nnz > LARGE
    most = min(pattern.row_count, pattern.column_count) // 2
    counts = [parts for parts in (PART_COUNTS_WHEN_LARGE if is_large else PART_COUNTS) if parts <= most]
    has_metis = find_spec("pymetis") is not None
    for part in (
        _by_metis(graph, counts, pattern.clock, is_large) if has_metis else nested_parts(graph, counts, pattern.clock)
    ):
        yield ColumnGroups(SOURCE, part[pattern.row_count :])
        yield RowGroups(SOURCE, part[: pattern.row_count])


def _by_metis(graph: sparse.csr_array, counts: list[int], clock: Clock, is_large: bool) -> Iterator[Indices]:
    for batch in [counts] if is_large else [[parts] for parts in counts]:
        yield from subprocesses.call(part_graph, (graph.indptr, graph.indices, batch), clock, is_large)
