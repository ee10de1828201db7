"""What a detector proposes: a guess that `Pattern` completes to a valid partition."""

from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Mask
from pyomo_decomp.structure.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Border:
    """Take out these rows and columns, and see what falls apart."""

    source: str
    rows: Mask
    columns: Mask

    @classmethod
    def of_rows(cls, source: str, rows: Mask, pattern: Pattern) -> "Border":
        return cls(source, rows, np.zeros(pattern.column_count, dtype=bool))

    @classmethod
    def of_columns(cls, source: str, columns: Mask, pattern: Pattern) -> "Border":
        return cls(source, np.zeros(pattern.row_count, dtype=bool), columns)

    def complete(self, pattern: Pattern) -> Partition:
        return pattern.peel(self.rows, self.columns)


@dataclass(frozen=True, eq=False)
class RowGroups:
    """A block for each row; negative for none."""

    source: str
    labels: Indices

    def complete(self, pattern: Pattern) -> Partition:
        return pattern.split_rows(self.labels)


@dataclass(frozen=True, eq=False)
class ColumnGroups:
    """A block for each column; negative for none."""

    source: str
    labels: Indices

    def complete(self, pattern: Pattern) -> Partition:
        return pattern.split_columns(self.labels)


Candidate = Border | RowGroups | ColumnGroups
