"""Check a split that the user gave, in whole or in part, and complete it."""

from collections.abc import Hashable

import numpy as np

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.partition import BORDER, LINKED, NONE, SEVERAL, common_label
from pyomo_decomp.core.problem import Indices, LabelledProblem, Mask
from pyomo_decomp.core.roles import Role
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.pattern import Pattern
from pyomo_decomp.structure.scoring import Scorer

UNMARKED = -3
#: Blocks grow into unmarked territory one step at a time only where they contest it. What is left then couples.
MOST_GROWTH_STEPS = 100


class Marks:
    """For each row and column: a block's number, `BORDER`, `LINKED` (columns only) or `UNMARKED`."""

    def __init__(self, labelled: LabelledProblem, source: str) -> None:
        self.rows = np.full(labelled.problem.row_count, UNMARKED, dtype=np.int32)
        self.columns = np.full(labelled.problem.column_count, UNMARKED, dtype=np.int32)
        self._labelled = labelled
        self._source = source
        self._numbers: dict[Hashable, int] = {}

    def number(self, key: Hashable) -> int:
        """The mark that stands for a block's key or a role."""
        if isinstance(key, Role):
            return BORDER if key is Role.COUPLING else LINKED
        return self._numbers.setdefault(key, len(self._numbers))

    def complete(self) -> Layout:
        """An unmarked line joins the block that it meets; one that meets several blocks goes to the border."""
        pattern = Pattern(self._labelled.problem.skeleton.matrix)
        self._check(pattern)
        rows, columns = self.rows.copy(), self.columns.copy()
        for _ in range(MOST_GROWTH_STEPS):
            _adopt(columns, pattern.labels_of_columns(rows), LINKED)
            met = pattern.labels_of_rows(columns)
            rows[(rows == UNMARKED) & (met == SEVERAL)] = BORDER
            self._settle_uncontested(pattern, rows, columns, met)
            if not _adopt(rows, met, BORDER):
                break
        rows[rows == UNMARKED] = BORDER
        columns = np.where(self.columns == UNMARKED, pattern.labels_of_columns(rows), self.columns)

        partition, labels = pattern.numbered(rows, columns)
        given = list(self._numbers)
        keys = [given[label] if label < len(given) else ("unmarked", block) for block, label in enumerate(labels)]
        score = Scorer(self._labelled.problem.skeleton, pattern).score(partition)
        return Layout(partition, score, self._source, keys if given else None)

    def _settle_uncontested(self, pattern: Pattern, rows: Indices, columns: Indices, met: Indices) -> None:
        """Give each connected unmarked region to the one block that it meets, or make it a block if it meets none."""
        open_rows = rows == UNMARKED
        held_by_master = pattern.rows[(columns == BORDER)[pattern.columns]]
        rows[held_by_master[open_rows[held_by_master]]] = BORDER
        region, column_region = pattern.components(rows == UNMARKED, columns == UNMARKED)
        inside: Mask = region >= 0
        count = region.max(initial=-1) + 1
        owner = common_label(region[inside], met[inside], count)
        first_new = max(len(self._numbers), rows.max(initial=-1) + 1)
        owner = np.where(owner == NONE, first_new + np.arange(count), np.where(owner == SEVERAL, UNMARKED, owner))
        rows[inside] = owner[region[inside]]
        columns[column_region >= 0] = owner[column_region[column_region >= 0]]

    def _check(self, pattern: Pattern) -> None:
        row_mark, column_mark = self.rows[pattern.rows], self.columns[pattern.columns]
        clashes = (row_mark >= 0) & (column_mark >= BORDER) & (row_mark != column_mark)
        if clashes.any():
            entry, keys = int(clashes.argmax()), list(self._numbers)
            other = column_mark[entry]
            place = f"is in block {keys[other]!r}" if other >= 0 else "is marked as a master variable"
            raise InputError(
                f"The split given by {self._source} is not valid: constraint "
                f"{self._labelled.constraints[pattern.rows[entry]]} is in block {keys[row_mark[entry]]!r}, but its "
                f"variable {self._labelled.variables[pattern.columns[entry]]} {place}. "
                "Mark the constraint as coupling, or the variable as linking."
            )


def _adopt(marks: Indices, met: Indices, border: int) -> bool:
    """Mark the unmarked lines that meet a block. Return whether there were any."""
    adopting = (marks == UNMARKED) & (met != NONE)
    marks[adopting] = np.where(met == SEVERAL, border, met)[adopting]
    return bool(adopting.any())
