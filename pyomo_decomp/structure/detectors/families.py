"""Splits suggested by components or names: a whole family as the border, or one block for each value of an index."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_decomp.core.partition import membership
from pyomo_decomp.core.problem import Indices, LabelledProblem, Mask
from pyomo_decomp.structure.candidates import Border, Candidate, ColumnGroups, RowGroups
from pyomo_decomp.structure.detectors.names import parsed
from pyomo_decomp.structure.pattern import NONE, Pattern

MOST_FAMILIES = 12
MOST_INDEX_SETS = 6
#: Names that fall into more families follow no scheme.
MOST_NAMED_FAMILIES = 3000
#: An index is cut into so many runs of values, if each then has at least so many.
WINDOW_COUNTS, SHORTEST_WINDOW = (4, 8, 16, 32, 64, 128, 256), 6


@dataclass(frozen=True, eq=False)
class _Family:
    """Components that share a name and a number of indices. `axes` holds a code for each member's each index."""

    name: str
    members: Indices
    axes: list[Indices]
    axis_values: list[frozenset[int]]


def propose(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    codes: dict[Hashable, int] = {}
    row_families, column_families = _families(labelled.constraints, codes), _families(labelled.variables, codes)
    for name, rows in _family_borders(row_families, pattern.row_lengths):
        yield Border.of_rows(f"the constraints {name}", rows, pattern)
    for name, columns in _family_borders(column_families, pattern.column_lengths):
        yield Border.of_columns(f"the variables {name}", columns, pattern)
    for name, labels in _index_groups(row_families, pattern.row_count):
        yield RowGroups(name, labels)
    for name, labels in _index_groups(column_families, pattern.column_count):
        yield ColumnGroups(name, labels)


def variable_indices(labelled: LabelledProblem) -> list[Indices]:
    """Return, for each of the commonest index sets, each variable's position in that set, or `NONE`.

    Positions count the set's values in the order in which they first appear, which for time is usually their own.
    """
    indices: dict[bytes, Indices] = {}
    for _, labels in _index_groups(_families(labelled.variables, {}), labelled.problem.column_count):
        columns = np.flatnonzero(labels >= 0)
        _, first, value = np.unique(labels[columns], return_index=True, return_inverse=True)
        if 1 < len(first) <= len(columns) / 2:
            labels[columns] = np.argsort(np.argsort(first))[value]
            indices[labels.tobytes()] = labels
    return list(indices.values())


def propose_nodes(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    """A block for each value of each set that is a last index, as where each stage of a tree numbers its own nodes."""
    labels, sets, codes = np.full(pattern.row_count, NONE), dict[frozenset[int], int](), dict[Hashable, int]()
    for family in _families(labelled.constraints, codes):
        if family.axes:
            labels[family.members] = len(codes) * sets.setdefault(family.axis_values[-1], len(sets)) + family.axes[-1]
    if sets:
        yield RowGroups(
            "the last index of each family", np.where(labels < 0, NONE, np.unique(labels, return_inverse=True)[1])
        )


def propose_windows(labelled: LabelledProblem, pattern: Pattern) -> Iterator[Candidate]:
    """Runs of an index's values in the order written, such as the weeks of a year of hours that storage ties."""
    for name, labels in _index_groups(_families(labelled.constraints, {}), pattern.row_count):
        rows = np.flatnonzero(labels >= 0)
        _, first, value = np.unique(labels[rows], return_index=True, return_inverse=True)
        place = np.argsort(np.argsort(first))[value]
        if WINDOW_COUNTS[0] * SHORTEST_WINDOW <= len(first) <= len(rows) / 2:
            # Sample days fall apart by themselves, once the capacities are taken out.
            values_met = np.diff(
                (pattern.graph()[: pattern.row_count, pattern.row_count :].T @ membership(labels, labels.max() + 1))
                .tocsr()
                .indptr
            )
            yield Border.of_columns(f"runs of {name}", values_met > SHORTEST_WINDOW, pattern)
            yield Border(f"runs of {name}", labels < 0, values_met > SHORTEST_WINDOW)
        for count in WINDOW_COUNTS:
            if count * SHORTEST_WINDOW <= len(first):
                windows = labels.copy()
                windows[rows] = place * count // len(first)
                yield RowGroups(f"runs of {name}", windows)


def _families(components: Sequence[Any], codes: dict[Hashable, int]) -> list[_Family]:
    grouped: dict[tuple[str, int], list[tuple[Hashable, ...]]] = defaultdict(list)
    names = _file_names(components)
    for position, (name, index) in enumerate(_indexed(components) if names is None else map(parsed, names)):
        grouped[name, len(index)].append((position, *index))
    if names is not None and len(grouped) > MOST_NAMED_FAMILIES:
        return []
    families = []
    for (name, _), indices in grouped.items():
        members, *axes = zip(*indices, strict=True)
        coded = [[codes.setdefault(key, len(codes)) for key in axis] for axis in axes]
        families.append(_Family(name, np.array(members), [*map(np.array, coded)], [*map(frozenset, coded)]))
    return families


def _file_names(components: Sequence[Any]) -> Iterable[str] | None:
    """A file's own, or those that index the one component of a model that was read from a file."""
    if not len(components) or isinstance(first := components[0], str):
        return components
    if not hasattr(first, "parent_component"):
        # Those of `pyomo.kernel` have no indices.
        return ()
    if isinstance(first.index(), str) and all(
        each.parent_component() is first.parent_component() for each in components
    ):
        return (str(each.index()) for each in components)
    return None


def _indexed(components: Sequence[Any]) -> Iterator[tuple[str, Sequence[Hashable]]]:
    """The indices of the Blocks around a component count as its first ones."""
    contexts: dict[int, tuple[str, tuple[Hashable, ...]]] = {}
    for component in components:
        parent = component.parent_component()
        if id(parent) not in contexts:
            contexts[id(parent)] = _context(parent)
        name, outer = contexts[id(parent)]
        yield name, (*outer, *_as_tuple(component.index()))


def _context(component: Any) -> tuple[str, tuple[Hashable, ...]]:
    names, indices = [component.local_name], ()
    block = component.parent_block()
    while block is not None and block.parent_block() is not None:
        names.append(block.parent_component().local_name)
        indices = (*_as_tuple(block.index()), *indices)
        block = block.parent_block()
    return ".".join(reversed(names)), indices


def _as_tuple(index: Any) -> tuple[Any, ...]:
    if index is None:
        return ()
    return index if index.__class__ is tuple else (index,)


def _family_borders(families: list[_Family], lengths: Indices) -> Iterator[tuple[str, Mask]]:
    """Each of the families with the longest lines, alone and together with all longer ones."""
    together = np.zeros(len(lengths), dtype=bool)
    longest_first = sorted(families, key=lambda family: -lengths[family.members].mean())
    for family in longest_first[:MOST_FAMILIES]:
        alone = np.zeros(len(lengths), dtype=bool)
        alone[family.members] = True
        together = together | alone
        yield family.name, alone
        yield f"{family.name} and longer ones", together


def _index_groups(families: list[_Family], count: int) -> Iterator[tuple[str, Indices]]:
    """Label members by the index that runs over one set of values, for the sets that cover the most members.

    Sets are compared by their values, since plain ranges and lists leave no shared Pyomo `Set` behind. Two indices
    can then look alike, so the first and the last are both tried, with and without the near matches (t > 0).
    """
    coverage: dict[frozenset[int], int] = defaultdict(int)
    for family in families:
        for values in dict.fromkeys(family.axis_values):
            coverage[values] += len(family.members) * (len(values) > 1)
    for values in sorted(filter(coverage.get, coverage), key=lambda values: -coverage[values])[:MOST_INDEX_SETS]:
        choices = (
            tuple(_matching_axis(family, values, least, pick) for family in families)
            for least in (1.0, 0.5)
            for pick in (0, -1)
        )
        for choice in dict.fromkeys(choices):
            chosen = [(family, axis) for family, axis in zip(families, choice, strict=True) if axis is not None]
            labels = np.full(count, NONE, dtype=np.int32)
            for family, axis in chosen:
                labels[family.members] = family.axes[axis]
            yield f"index {chosen[0][1] + 1} of {chosen[0][0].name}", labels


def _matching_axis(family: _Family, values: frozenset[int], least_share: float, pick: int) -> int | None:
    exact = [axis for axis, own in enumerate(family.axis_values) if own == values]
    near = [
        axis for axis, own in enumerate(family.axis_values) if len(own) >= least_share * len(values) and own < values
    ]
    return (exact or near)[pick] if exact or near else None
