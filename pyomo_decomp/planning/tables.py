"""From rows of cells, wherever they came from, to typed records that remember their place."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.cells import decimal_mark, is_empty, plain_word, read_name, read_number, shown
from pyomo_decomp.planning.records import INVENTORY_TABLES, JOB_SHOP_TABLES, Column, Kind, columns_of

#: As many as a worksheet holds.
MOST_ROWS, MOST_COLUMNS = 2**20, 2**14
#: The header is among so many first rows, not counting empty ones.
HEADER_DEPTH = 20
_REMARKS = ("note", "notes", "comment", "comments", "description")
_ALL_HEADERS = {
    column.header for record in (*JOB_SHOP_TABLES.values(), *INVENTORY_TABLES.values()) for column in columns_of(record)
}


class Row(NamedTuple):
    #: As the user's editor shows it.
    number: int
    cells: Sequence[Any]


@dataclass(frozen=True)
class Table:
    """The rows that are not empty, the header and any title included."""

    source: str
    rows: list[Row]
    #: The decimal mark that goes with this kind of source, if one does.
    usual_mark: str | None = "."
    is_split_at_commas: bool = False


@dataclass(frozen=True)
class Records:
    source: str
    records: tuple[Any, ...]
    row_numbers: list[int]

    def refuse(self, position: int, column: str, cause: str) -> NoReturn:
        raise _error(self.source, self.row_numbers[position], column, cause)

    def refuse_repeats(self, attributes: Sequence[str], remedy: str) -> None:
        first: dict[tuple[Any, ...], int] = {}
        for position, record in enumerate(self.records):
            key = tuple(getattr(record, attribute) for attribute in attributes)
            if (earlier := first.setdefault(key, position)) != position:
                what = " with ".join(f"{name} {part!r}" for name, part in zip(attributes, key, strict=True))
                cause = f"duplicate of row {self.row_numbers[earlier]}, which has {what} too: {remedy}"
                self.refuse(position, attributes[-1], cause)


def filled_rows(rows: Iterable[tuple[int, Sequence[Any]]]) -> list[Row]:
    return [Row(number, cells) for number, cells in rows if not all(map(is_empty, cells))]


def headers_in(cells: Iterable[Any], record: type) -> int:
    """How many of the table's columns these cells name."""
    return len({plain_word(cell) for cell in cells} & {column.header for column in columns_of(record)})


def misspelling_of(word: str, known: Iterable[str]) -> str | None:
    return next(iter(get_close_matches(word, list(known), n=1, cutoff=0.8)), None)


def read_records(table: Table, record: type) -> Records:
    if not table.rows:
        return Records(table.source, (), [])
    start = max(range(min(HEADER_DEPTH, len(table.rows))), key=lambda at: headers_in(table.rows[at].cells, record))
    header, body = table.rows[start], table.rows[start + 1 :]
    places = _places(table.source, header, record)
    _refuse_strays(table.source, header, body, table.is_split_at_commas)
    numeric = [place for column, place in places.items() if column.kind is not Kind.NAME]
    mark = decimal_mark((_cell(row, place) for row in body for place in numeric), table.usual_mark)

    def read(row: Row, column: Column, place: int) -> Any:
        cell = _cell(row, place)
        try:
            if not is_empty(cell):
                return read_name(cell) if column.kind is Kind.NAME else read_number(cell, column.kind, mark)
            if column.is_required:
                raise ValueError("the cell is empty, and this column needs a value")
        except ValueError as error:
            raise _error(table.source, row.number, column.header, str(error)) from None
        return column.default

    made = (record(**{column.attribute: read(row, column, at) for column, at in places.items()}) for row in body)
    records = Records(table.source, tuple(made), [row.number for row in body])
    records.refuse_repeats([column.attribute for column in columns_of(record) if column.is_key], "keep one of the rows")
    return records


def _places(source: str, header: Row, record: type) -> dict[Column, int]:
    """Where in a row each column that the header names is."""
    columns = {column.header: column for column in columns_of(record)}
    required = [name for name, column in columns.items() if column.is_required]
    if not headers_in(header.cells, record):
        raise InputError(
            f"{source}, row {header.number}: no header was found here or below. "
            f"Put a row above the data that names the columns: {', '.join(required)}."
        )
    words = {place: plain_word(cell) for place, cell in enumerate(header.cells) if not is_empty(cell)}
    places: dict[Column, int] = {}
    ignored = []
    for place, word in words.items():
        if word in columns:
            if places.setdefault(columns[word], place) != place:
                raise _error(source, header.number, word, "the header has this column twice: keep one")
        elif word in _ALL_HEADERS:
            model = "job shop (data with routes)" if record in JOB_SHOP_TABLES.values() else "plan without routes"
            cause = f"in a {model} this table has no such column. Its columns are {', '.join(columns)}"
            raise _error(source, header.number, word, cause)
        elif word not in _REMARKS and not word.startswith("#"):
            if meant := misspelling_of(word, columns.keys() - words.values()):
                cause = f"there is no such column: write {meant!r}, or put # before the name to have it ignored"
                raise _error(source, header.number, word, cause)
            ignored.append(shown(header.cells[place]))
    for name in required:
        if columns[name] not in places:
            raise _error(source, header.number, name, "the header lacks this column, which is needed")
    if ignored:
        message = f"{source}: unknown columns are ignored: {', '.join(ignored)}. Put # before a name to confirm it."
        warnings.warn(message, stacklevel=2)
    return places


def _refuse_strays(source: str, header: Row, body: list[Row], may_split_numbers: bool) -> None:
    """A value right of the last header means that its row has slipped, as after an unquoted comma."""
    width = 1 + max(place for place, cell in enumerate(header.cells) if not is_empty(cell))
    usual_length = max(len(header.cells), min((len(row.cells) for row in body), default=0))
    for row in body:
        for place in range(width, len(row.cells)):
            if not is_empty(row.cells[place]):
                cause = "name the column, or put quotes around a value that holds the separator"
                raise _error(source, row.number, str(place + 1), f"{shown(row.cells[place])} has no header: {cause}")
        # The slip may have pushed out only an empty cell.
        if may_split_numbers and len(row.cells) > usual_length:
            for place, (whole, decimals) in enumerate(pairwise(row.cells), 1):
                if whole.strip().isdigit() and decimals.strip().isdigit():
                    cause = f"the row has a cell too many, so {whole},{decimals} may be one number"
                    raise _error(
                        source, row.number, str(place), f"{cause}: use a decimal point, or drop the last comma"
                    )


def _cell(row: Row, place: int) -> Any:
    return row.cells[place] if place < len(row.cells) else None


def _error(source: str, row: int, column: str, cause: str) -> InputError:
    return InputError(f"{source}, row {row}, column {column}: {cause}{'' if cause.endswith('?') else '.'}")
