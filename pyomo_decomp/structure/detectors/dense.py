"""Borders that show in the bare matrix: long rows and columns, and rows of one kind."""

from collections.abc import Iterator

import numpy as np

from pyomo_decomp.core.problem import Indices, LabelledProblem, Mask, Problem
from pyomo_decomp.structure.candidates import Border, Candidate
from pyomo_decomp.structure.pattern import Pattern


def propose(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    problem = labelled.problem
    long_rows, long_columns = _longest(pattern.row_lengths), _longest(pattern.column_lengths)
    borders = [Border.of_rows("the connected parts of the matrix", np.zeros(pattern.row_count, dtype=bool), pattern)]
    borders += [Border.of_rows("its longest rows", rows, pattern) for rows in long_rows]
    borders += [Border.of_columns("its longest columns", columns, pattern) for columns in long_columns]
    borders += [Border.of_columns("its integer variables", problem.integer, pattern)]

    kinds = _row_kinds(problem, pattern)
    for name, kind in kinds.items():
        borders.append(Border.of_rows(f"its {name}", kind, pattern))
        for rows in _longest(np.where(kind, pattern.row_lengths, 0))[:2]:
            borders.append(Border.of_rows(f"its longest {name}", rows, pattern))
    for columns in long_columns[:3]:
        borders += [Border("its longest rows and columns", rows, columns) for rows in long_rows[:3]]
        borders += [Border(f"its {name} and longest columns", kind, columns) for name, kind in kinds.items()]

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


def _row_kinds(problem: Problem, pattern: Pattern) -> dict[str, Mask]:
    """Kinds that do not change when a row is multiplied by a number."""
    entries = problem.matrix.data
    first = entries[problem.matrix.indptr[pattern.rows]]

    def in_every_entry(holds: Mask) -> Mask:
        return np.bincount(pattern.rows[~holds], minlength=pattern.row_count) == 0

    equal = problem.row_lower == problem.row_upper
    one_sign, one_size = in_every_entry(entries * first > 0), in_every_entry(np.abs(entries) == np.abs(first))
    kinds = {
        "inequalities": ~equal,
        "equalities": equal,
        "rows of one sign": one_sign,
        "inequalities of one sign": one_sign & ~equal,
        "plain sums": one_sign & one_size,
        "weighted rows": ~one_size,
    }
    return {name: kind for name, kind in kinds.items() if kind.any() and not kind.all()}
