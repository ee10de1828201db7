"""Borders that show in the bare matrix: long rows and columns, and rows of one kind."""

from collections.abc import Iterator

import numpy as np

from pyomo_decomp.core.problem import Indices, LabelledProblem, Mask, Problem
from pyomo_decomp.structure.candidates import Border, Candidate
from pyomo_decomp.structure.pattern import Pattern

SOURCE = "the bare matrix"


def propose(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    problem = labelled.problem
    long_rows, long_columns = _longest(pattern.row_lengths), _longest(pattern.column_lengths)
    kinds = _row_kinds(problem, pattern)
    long_of_a_kind = [rows for kind in kinds for rows in _longest(np.where(kind, pattern.row_lengths, 0))[:2]]
    no_rows = np.zeros(pattern.row_count, dtype=bool)

    borders = [Border.of_rows(SOURCE, rows, pattern) for rows in (no_rows, *long_rows, *kinds, *long_of_a_kind)]
    borders += [Border.of_columns(SOURCE, columns, pattern) for columns in (*long_columns, problem.integer)]
    borders += [Border(SOURCE, rows, columns) for rows in (*long_rows[:3], *kinds) for columns in long_columns[:3]]
    # Thin borders first: once one of them works, the thick ones need no trial.
    yield from sorted(borders, key=lambda border: border.rows.sum() + border.columns.sum())


def _longest(lengths: Indices) -> list[Mask]:
    """Sets of the longest lines: cut at the widest gaps between lengths first, then at every doubling."""
    distinct = np.flatnonzero(np.bincount(lengths)[1:]) + 1
    if len(distinct) < 2:
        return []
    widest_gaps = np.argsort(distinct[:-1] / distinct[1:], kind="stable")[:3] + 1
    doublings = np.searchsorted(distinct, 2 ** np.arange(1, np.log2(distinct[-1])) + 1)
    cuts = dict.fromkeys([*widest_gaps, *doublings[::-1]])
    return [lengths >= distinct[cut] for cut in cuts if 0 < cut < len(distinct)]


def _row_kinds(problem: Problem, pattern: Pattern) -> list[Mask]:
    """Kinds that do not change when a row is multiplied by a number."""
    entries = problem.matrix.data
    first = entries[problem.matrix.indptr[pattern.rows]]

    def in_every_entry(holds: Mask) -> Mask:
        return np.bincount(pattern.rows[~holds], minlength=pattern.row_count) == 0

    equal = problem.row_lower == problem.row_upper
    one_sign, one_size = in_every_entry(entries * first > 0), in_every_entry(np.abs(entries) == np.abs(first))
    kinds = ~equal, equal, one_sign, one_sign & ~equal, one_sign & one_size, ~one_size
    return [kind for kind in kinds if kind.any() and not kind.all()]
