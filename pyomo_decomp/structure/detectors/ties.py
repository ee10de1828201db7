"""Scenarios that each have a copy of the shared decisions: the rows that tie the copies are the border."""

from collections.abc import Iterator

import numpy as np

from pyomo_decomp.core.problem import LabelledProblem
from pyomo_decomp.structure.candidates import Border, Candidate
from pyomo_decomp.structure.copies import find_copies
from pyomo_decomp.structure.detectors import dense
from pyomo_decomp.structure.pattern import Pattern

SOURCE = "the rows that tie copies of a variable"


def propose(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    copies = find_copies(labelled.problem)
    sizes = np.bincount(copies.group)[copies.tie_group]
    if len(sizes):
        # Blocks that are apart with the ties in place owe nothing to them.
        yield Border.of_rows(dense.SOURCE, np.zeros(pattern.row_count, dtype=bool), pattern)
    # The smaller groups may be later stages of a scenario tree, or only one block's two names for a quantity.
    for least in np.unique(sizes)[::-1][:4]:
        rows = np.zeros(pattern.row_count, dtype=bool)
        rows[copies.ties[sizes >= least]] = True
        yield Border.of_rows(SOURCE, rows, pattern)
