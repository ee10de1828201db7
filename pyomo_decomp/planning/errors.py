"""Collect the errors in a data set, so that the user can correct them all in one pass."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.report.messages import some_names

#: The most distinct errors that are listed for one column. A column with more is usually wrong as a whole.
MOST_PER_COLUMN = 20


class TableErrors(InputError):
    """One or more errors in a data set. `messages` has each of them."""

    def __init__(self, *messages: str) -> None:
        super().__init__(*messages)
        self.messages = messages

    def __str__(self) -> str:
        if len(self.messages) == 1:
            return self.messages[0]
        return "\n- ".join([f"The data have {len(self.messages):,} errors:", *self.messages])


class Errors:
    """The errors found so far. Rows of one column that have the same cause are reported together."""

    def __init__(self) -> None:
        self._general: dict[str, None] = {}
        #: The row numbers, by source and column and then by cause. The cause `None` holds the rows beyond the limit.
        self._cells: dict[tuple[str, str], dict[str | None, set[int]]] = defaultdict(dict)

    def __bool__(self) -> bool:
        return bool(self._general or self._cells)

    def add(self, message: str) -> None:
        self._general[message] = None

    def add_cell(self, source: str, row: int, column: str, cause: str) -> None:
        causes = self._cells[source, column]
        is_listed = cause in causes or len(causes) < MOST_PER_COLUMN
        causes.setdefault(cause if is_listed else None, set()).add(row)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an `InputError` that the block raises, and continue after the block."""
        try:
            yield
        except InputError as error:
            for message in error.messages if isinstance(error, TableErrors) else [str(error)]:
                self.add(message)

    def raise_any(self) -> None:
        located = []
        for (source, column), causes in self._cells.items():
            for cause, rows in causes.items():
                first, *others = sorted(rows)
                text = cause or f"this cell is wrong too, and only {MOST_PER_COLUMN} errors of a column are explained"
                located.append((source, first, remark(source, first, column, text) + also_in(others)))
        if self:
            raise TableErrors(*self._general, *(message for *_, message in sorted(located))) from None


def remark(source: str, row: int, column: str, cause: str) -> str:
    return f"{source}, row {row}, column {column}: {cause}{'' if cause.endswith('?') else '.'}"


def also_in(rows: list[int]) -> str:
    """Return the sentence that lists further rows with the same cause, or nothing if there are none."""
    return f" The same goes for row{'s' * (len(rows) > 1)} {some_names(rows)}." if rows else ""
