"""An outcome in words, with the user's names for things."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_decomp.core.partition import BORDER
from pyomo_decomp.core.problem import Indices, LabelledProblem
from pyomo_decomp.core.solution import Conflict, Solution, Status
from pyomo_decomp.report.numerics import widest_ranges
from pyomo_decomp.structure.layout import Layout

MOST_NAMES = 8
PLAIN = {
    Status.OPTIMAL: "The solution is feasible and a bound proves it optimal.",
    Status.LOCALLY_OPTIMAL: "The solution is feasible and stationary. A better one may exist elsewhere.",
    Status.UNBOUNDED: "The model is feasible and its objective can improve without end.",
    Status.TIME_LIMIT: "The time limit was reached.",
    Status.ITERATION_LIMIT: "The iteration limit was reached.",
    Status.INTERRUPTED: "The solve was stopped on request.",
}


def describe(solution: Solution, labelled: LabelledProblem, layout: Layout | None) -> str:
    if solution.status is Status.INFEASIBLE:
        return _describe_conflict(solution.conflict or Conflict(), labelled, layout)
    if solution.status is Status.UNKNOWN:
        ranges = widest_ranges(labelled)
        advice = (
            f"{ranges} Rescale the model, or try another strategy." if ranges else " Another strategy may do better."
        )
        return f"Nothing was proven: {solution.detail}.{advice}"
    if solution.status is Status.OPTIMAL and solution.detail:
        return f"{PLAIN[solution.status]} {solution.detail}"
    return PLAIN[solution.status]


def _describe_conflict(conflict: Conflict, labelled: LabelledProblem, layout: Layout | None) -> str:
    if conflict.columns:
        return f"The lower bound exceeds the upper bound of {_names(labelled.variables, conflict.columns)}."
    if conflict.disputed:
        given = f" that satisfies {_names(labelled.constraints, conflict.rows)}" if conflict.rows else ""
        return f"The blocks can agree on no value of {_names(labelled.variables, conflict.disputed)}{given}."
    if not conflict.rows:
        return "No point satisfies all constraints."
    rows = _names(labelled.constraints, conflict.rows)
    if layout is None or layout.partition.block_count < 2:
        return f"No point within the bounds satisfies {rows}."
    blocks = set(layout.partition.row_block[list(conflict.rows)].tolist())
    if blocks == {BORDER}:
        return f"The coupling constraints are at fault: no solution that the blocks allow satisfies {rows}."
    if len(blocks) > 1:
        return f"No point within the bounds satisfies {rows}."
    block = blocks.pop()
    return f"Block {layout.keys[block] if layout.keys else block!r} is infeasible on its own: it cannot satisfy {rows}."


def name_blocks(labelled: LabelledProblem, layout: Layout | None, rows: Indices) -> str:
    """The blocks that have these rows. Rows past the model's own were added by a method."""
    rows = rows[rows < labelled.problem.row_count]
    if layout is None or not len(rows):
        return "a block"
    blocks = np.unique(layout.partition.row_block[rows]).tolist()
    keys = some_names([repr(layout.keys[block] if layout.keys else block) for block in blocks])
    return f"block{'s' * (len(blocks) > 1)} {keys} (with constraint {labelled.constraints[int(rows[0])]})"


def shorten(term: Any) -> str:
    text = str(term)
    return text if len(text) <= 80 else f"{text[:77]}..."


def some_names(labels: Sequence[Any]) -> str:
    shown = ", ".join(map(str, labels[:MOST_NAMES]))
    return shown if len(labels) <= MOST_NAMES else f"{shown} and {len(labels) - MOST_NAMES:,} more"


def _names(labels: Sequence[Any], positions: Sequence[int]) -> str:
    return some_names([labels[position] for position in positions])
