"""A split of a model, in the user's own components."""

import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.partition import meetings
from pyomo_decomp.core.problem import Indices, LabelledProblem
from pyomo_decomp.formats import dec
from pyomo_decomp.report.markup import as_html, facts
from pyomo_decomp.report.matrix_picture import draw_matrix
from pyomo_decomp.report.messages import MOST_NAMES
from pyomo_decomp.report.wording import counted
from pyomo_decomp.structure.annotations import annotated_layout, write_annotations
from pyomo_decomp.structure.curvature import is_coupled_by_objective
from pyomo_decomp.structure.identical import identical_blocks
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.marks import UNMARKED, Marks, Role

if TYPE_CHECKING:
    import networkx
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Block:
    """One block. `key` is its annotation, or else its position among the blocks."""

    key: Hashable
    variables: list[Any] = field(repr=False)
    constraints: list[Any] = field(repr=False)


class Structure:
    """The blocks of a model and what ties them together. `detect` makes one.

    It covers the active constraints and the unfixed variables that they or the objective use.
    """

    def __init__(self, labelled: LabelledProblem, layout: Layout) -> None:
        self._labelled = labelled
        self._layout = layout
        self._partition = layout.partition

    @cached_property
    def blocks(self) -> list[Block]:
        partition, labelled = self._partition, self._labelled
        keys = self._layout.keys or range(partition.block_count)
        return [
            Block(key, _pick(labelled.variables, columns), _pick(labelled.constraints, rows))
            for key, columns, rows in zip(keys, partition.columns_by_block(), partition.rows_by_block(), strict=True)
        ]

    @cached_property
    def coupling_constraints(self) -> list[Any]:
        """The constraints of no block."""
        return _pick(self._labelled.constraints, self._partition.coupling_rows)

    @cached_property
    def linking_variables(self) -> list[Any]:
        """The variables that the constraints of several blocks share."""
        return _pick(self._labelled.variables, self._partition.linking_columns)

    @cached_property
    def master_variables(self) -> list[Any]:
        """The variables that are in no block's constraints."""
        return _pick(self._labelled.variables, self._partition.master_columns)

    @cached_property
    def identical_blocks(self) -> list[list[int]]:
        """Groups of positions in `blocks`, each group being copies of one block."""
        return identical_blocks(self._labelled.problem, self._partition)

    @property
    def source(self) -> str:
        """Where the split came from, in words."""
        return self._layout.source

    @cached_property
    def kind(self) -> str:
        """`none`, `independent`, `staircase`, `coupled` (by rows), `linked` (by variables), `both` or `objective`."""
        if self._partition.block_count < 2:
            return "none"
        if self._is_staircase():
            return "staircase"
        has_rows, has_columns = len(self._partition.coupling_rows) > 0, len(self._partition.linking_columns) > 0
        if not (has_rows or has_columns) and is_coupled_by_objective(self._labelled.problem, self._partition):
            return "objective"
        return ("independent", "coupled", "linked", "both")[has_rows + 2 * has_columns]

    def graph(self) -> "networkx.Graph":
        """Which blocks meet which part of the border.

        A block's node is its position in `blocks`. The others are `("coupling", i)` and `("linking", i)`, by
        position in their lists. Each node's `component` is the block, constraint or variable.
        """
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from((position, {"component": block}) for position, block in enumerate(self.blocks))
        border = {("coupling", position): each for position, each in enumerate(self.coupling_constraints)}
        border |= {("linking", position): each for position, each in enumerate(self.linking_variables)}
        graph.add_nodes_from((node, {"component": component}) for node, component in border.items())
        nodes, meetings = list(border), self._meetings().tocoo()
        graph.add_edges_from(zip(_pick(nodes, meetings.row), meetings.col.tolist(), strict=True))
        return graph

    def annotate(self, model: Any) -> None:
        """Write this split into `model.decomp_block`, replacing any annotations that the model has."""
        write_annotations(model, self._entries())

    def write_dec(self, path: str | os.PathLike[str]) -> None:
        """Save this split as a `.dec` file, the format of GCG and SCIP.

        Its names are those of the file that the model was read from, or else those that Pyomo's LP and MPS writers
        use with `symbolic_solver_labels`.
        """
        dec.write_dec(path, self._labelled, self._partition)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the matrix ordered into blocks and border, and save it if given a `.png`, `.svg` or `.pdf` path.

        It needs the `plot` extra.
        """
        return draw_matrix(self._labelled.problem.skeleton.matrix, self._partition, path)

    def __str__(self) -> str:
        partition = self._partition
        if partition.block_count < 2:
            return "no split: the model is one block"
        counts = {
            "block": partition.block_count,
            "coupling row": len(partition.coupling_rows),
            "linking variable": len(partition.linking_columns),
            "master variable": len(partition.master_columns),
        }
        parts = [counted(count, noun) for noun, count in counts.items() if count]
        return f"{', '.join(parts)} (from {self.source})"

    def __repr__(self) -> str:
        return f"<Structure: {self}>"

    def _repr_html_(self) -> str:
        return as_html(facts(structure_facts(self)))

    def _with_names(self) -> "Structure":
        """Return the same split with names in place of components, so that it does not refer to the model."""
        labelled = self._labelled
        names = ([str(label) for label in labels] for labels in (labelled.constraints, labelled.variables))
        keys = self._layout.keys and [str(key) if hasattr(key, "ctype") else key for key in self._layout.keys]
        return Structure(LabelledProblem(labelled.problem, next(names), next(names)), replace(self._layout, keys=keys))

    def _entries(self) -> Iterator[tuple[Any, Hashable]]:
        for block in self.blocks:
            yield from ((component, block.key) for component in (*block.constraints, *block.variables))
        yield from ((component, Role.COUPLING) for component in (*self.coupling_constraints, *self.master_variables))
        yield from ((variable, Role.LINKING) for variable in self.linking_variables)

    def _meetings(self) -> sparse.csr_array:
        return meetings(self._labelled.problem.skeleton.matrix, self._partition)

    def _is_staircase(self) -> bool:
        """Three blocks or more in a chain, each tied only to its neighbours. Specks beside the chain do not count."""
        sizes = np.array([len(rows) for rows in self._partition.rows_by_block()])
        meetings = self._meetings()[:, np.flatnonzero(sizes >= 0.1 * np.median(sizes))]
        count = meetings.shape[1]
        if count < 3 or np.diff(meetings.indptr).max(initial=0) != 2:
            return False
        neighbours = sparse.triu(meetings.T @ meetings, k=1, format="coo")
        degrees = np.bincount(np.append(neighbours.row, neighbours.col), minlength=count)
        is_connected = sparse.csgraph.connected_components(neighbours, directed=False)[0] == 1
        return bool(is_connected and neighbours.nnz == count - 1 and degrees.max() == 2)


def given_layout(labelled: LabelledProblem, structure: "Structure | str | os.PathLike[str] | None") -> Layout | None:
    """The split that the user chose, by the `structure` option or else by annotations, checked against the model."""
    if structure is None:
        stated = labelled.row_blocks
        return annotated_layout(labelled) if stated is None else _stated_layout(labelled, stated)
    if not isinstance(structure, Structure):
        return dec.read_dec(structure, labelled)
    # The model may have changed since, so the structure is applied afresh, like annotations.
    marks = Marks(labelled, "the structure option")
    given = {id(component): marks.number(key) for component, key in structure._entries()}
    marks.rows[:] = [given.get(id(constraint), UNMARKED) for constraint in labelled.constraints]
    marks.columns[:] = [given.get(id(variable), UNMARKED) for variable in labelled.variables]
    if given and (marks.rows == UNMARKED).all() and (marks.columns == UNMARKED).all():
        raise InputError("The structure is of another model. To carry it over, call structure.annotate(model).")
    return marks.complete()


def _stated_layout(labelled: LabelledProblem, row_blocks: Indices) -> Layout:
    marks = Marks(labelled, "the file's scenarios")
    marks.rows[:] = row_blocks
    return marks.complete()


def _pick(labels: Sequence[Any], positions: Indices) -> list[Any]:
    return [labels[position] for position in positions.tolist()]


def structure_facts(structure: Structure) -> dict[str, str]:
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


def _span(blocks: Indices, count: int) -> str:
    sizes = np.bincount(blocks[blocks >= 0], minlength=max(1, count))
    return " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))


def _first_names(labels: Sequence[Any], positions: Indices) -> str:
    shown = ", ".join(str(labels[position]) for position in positions[:MOST_NAMES].tolist())
    return shown if len(positions) <= MOST_NAMES else f"{shown} and {len(positions) - MOST_NAMES:,} more"
