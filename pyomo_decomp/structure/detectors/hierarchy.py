"""Blocks that the modeller built as Pyomo `Block`s, at each depth of nesting."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pyomo_decomp.core.problem import Indices, LabelledProblem
from pyomo_decomp.structure.candidates import Candidate, ColumnGroups, RowGroups
from pyomo_decomp.structure.pattern import NONE, Pattern

DEEPEST = 4


def propose(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    model = labelled.model
    if model is None or len(list(model.block_data_objects())) < 3:
        return
    source = "the model's Blocks"
    for groups, components in ((RowGroups, labelled.constraints), (ColumnGroups, labelled.variables)):
        for labels in _ancestors_by_depth(components, model):
            yield groups(source, labels)


def _ancestors_by_depth(components: Sequence[Any], model: Any) -> Iterator[Indices]:
    parents: dict[Any, int] = {}
    parent_of = np.array([parents.setdefault(each.parent_block(), len(parents)) for each in components])
    paths = [_path(parent, model) for parent in parents]
    for depth in range(min(DEEPEST, max(map(len, paths)))):
        numbers: dict[Any, int] = {}
        labels = [numbers.setdefault(path[depth], len(numbers)) if depth < len(path) else NONE for path in paths]
        if len(numbers) > 1:
            yield np.array(labels, dtype=np.int32)[parent_of]


def _path(block: Any, model: Any) -> list[Any]:
    """The Blocks from just below the model down to this one."""
    path = []
    while block is not None and block is not model:
        path.append(block)
        block = block.parent_block()
    return path[::-1]
