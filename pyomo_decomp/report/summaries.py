"""A structure as a few labelled lines, for the terminal, the notebook and the page."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_decomp.core.problem import Indices
from pyomo_decomp.report.messages import MOST_NAMES
from pyomo_decomp.report.wording import counted

if TYPE_CHECKING:
    from pyomo_decomp.structure.structure import Structure


def structure_facts(structure: "Structure") -> dict[str, str]:
    """A fact that does not apply has an empty text."""
    labelled, partition = structure._labelled, structure._partition
    problem, is_split = labelled.problem, partition.block_count > 1
    variables = f"{counted(problem.column_count, 'variable')} ({problem.integer.sum():,} integer)"
    widths, heights = (_span(blocks, partition.block_count) for blocks in (partition.column_block, partition.row_block))
    return {
        "model": f"{counted(problem.row_count, 'constraint')}, {variables}, {counted(problem.matrix.nnz, 'nonzero')}",
        "structure": f"{structure.kind}: {structure}" if is_split else str(structure),
        "a block": f"variables: {widths}; constraints: {heights}" if is_split else "",
        "coupling": _first_names(labelled.constraints, partition.coupling_rows),
        "linking": _first_names(labelled.variables, partition.linking_columns),
        "identical": ", ".join(f"{len(group):,} blocks" for group in structure.identical_blocks[:MOST_NAMES]),
    }


def as_lines(facts: Mapping[str, str]) -> str:
    return "\n".join(f"{name:<11}{text}" for name, text in facts.items() if text)


def _span(blocks: Indices, count: int) -> str:
    sizes = np.bincount(blocks[blocks >= 0], minlength=max(1, count))
    return " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))


def _first_names(labels: Sequence[Any], positions: Indices) -> str:
    shown = ", ".join(str(labels[position]) for position in positions[:MOST_NAMES].tolist())
    return shown if len(positions) <= MOST_NAMES else f"{shown} and {len(positions) - MOST_NAMES:,} more"
