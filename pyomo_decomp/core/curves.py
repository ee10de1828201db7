"""The nonlinear terms of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_decomp.core.expressions import Node, Tape

_Vector = NDArray[np.float64]
_Indices = NDArray[np.integer[Any]]

#: In `Curves.rows`, a term of the objective.
OBJECTIVE = -1


@dataclass(frozen=True, eq=False)
class Curves:
    """Term `k` adds `weights[k]` times `trees[k]` of `columns[starts[k] : starts[k + 1]]` to row `rows[k]`."""

    trees: Sequence[Node]
    weights: _Vector
    rows: _Indices
    starts: _Indices
    columns: _Indices
    #: For each entry of `columns`, the value that the user gave the variable, or NaN.
    hints: _Vector

    def __len__(self) -> int:
        return len(self.trees)

    def __getitem__(self, terms: _Indices) -> "Curves":
        lengths = np.diff(self.starts)[terms]
        starts = np.append(0, np.cumsum(lengths))
        entries = np.arange(starts[-1]) + np.repeat(self.starts[terms] - starts[:-1], lengths)
        trees = [self.trees[term] for term in terms.tolist()]
        return Curves(trees, self.weights[terms], self.rows[terms], starts, self.columns[entries], self.hints[entries])

    @cached_property
    def entry_terms(self) -> _Indices:
        """The term of each entry of `columns`."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @property
    def first_columns(self) -> _Indices:
        return self.columns[self.starts[:-1]]

    @cached_property
    def tape(self) -> Tape:
        return Tape(self.trees, self.starts.tolist())

    def evaluate(self, point: _Vector) -> tuple[_Vector, _Vector]:
        """Each term's value, and its slope in each of its columns."""
        values, slopes = self.tape.evaluate(point[self.columns])
        return self.weights * values, self.weights[self.entry_terms] * slopes

    def by_row(self, values: _Vector, row_count: int) -> _Vector:
        """Sums of the terms' values for each row, and last for the objective."""
        return np.bincount(self.rows % (row_count + 1), values, minlength=row_count + 1).astype(float)

    def matrix(self, entries: _Vector, row_count: int, column_count: int) -> sparse.csr_array:
        """A number for each entry of `columns`, laid out in the problem's rows and a last one for the objective."""
        places = self.rows[self.entry_terms] % (row_count + 1), self.columns
        return sparse.csr_array((entries, places), shape=(row_count + 1, column_count))

    def where(self, is_kept: NDArray[np.bool_]) -> "Curves | None":
        return self[np.flatnonzero(is_kept)] if is_kept.any() else None
