"""From rows of cells, wherever they came from, to typed records that remember their place."""

import math
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.cells import is_empty, plain_word, read_flag, read_name, read_number, shown
from pyomo_decomp.planning.errors import Errors, also_in, remark
from pyomo_decomp.planning.records import (
    ADDED_TABLES,
    INVENTORY_TABLES,
    JOB_SHOP_TABLES,
    Column,
    FirmOrder,
    Kind,
    columns_of,
)
from pyomo_decomp.planning.spelling import misspelling_of

#: As many as a worksheet holds.
MOST_ROWS, MOST_COLUMNS = 2**20, 2**14
#: The header is among so many first rows, not counting empty ones.
HEADER_DEPTH = 20
_REMARKS = ("note", "notes", "comment", "comments", "description")
_OTHER_TABLES_HEADERS = {
    column.header
    for record in {*JOB_SHOP_TABLES.values(), *INVENTORY_TABLES.values()} - {*ADDED_TABLES.values()}
    for column in columns_of(record)
    if not column.is_added
}
#: They stand for `period` in a header that lacks it.
_DATE_HEADERS = ("due_date", "due", "date")
#: The same for firm orders, whose period is that of their release.
_RELEASE_HEADERS = ("release_date", "release", "date")


class Row(NamedTuple):
    #: As the user's editor shows it.
    number: int
    cells: Sequence[Any]
    #: The header that its quantity stood under, if the table had a column for each period.
    heading: str | None = None


class Merge(NamedTuple):
    """Cells merged into one: the numbers of the rows, and the places of the columns from 0, ends included."""

    name: str
    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Table:
    """The rows that are not empty, the header and any title included."""

    source: str
    rows: list[Row]
    #: The decimal mark that goes with this kind of source, if one does.
    usual_mark: str | None = "."
    #: That of a CSV file.
    separator: str | None = None
    merges: Sequence[Merge] = ()
    #: Why the file could not be read. It is reported together with the errors of the other tables.
    failure: str | None = None


@dataclass(frozen=True)
class Grid:
    """The rows below a table's header, and where in them each column is."""

    source: str
    record: type
    places: dict[Column, int]
    body: list[Row]
    errors: Errors
    #: The decimal mark, if it is known.
    mark: str | None = None
    separator: str | None = None
    #: Where the column `currency` is, which is only checked for holding one currency.
    currency_place: int | None = None
    #: Whether rows were left out because of an error.
    is_partial: bool = False

    @property
    def shows_mark(self) -> bool:
        """Whether some number is written with the decimal mark."""
        cells = (self.cell(row, column) for column in self.places if column.kind is not Kind.NAME for row in self.body)
        return self.mark is not None and any(isinstance(cell, str) and self.mark in cell for cell in cells)

    def cell(self, row: Row, column: Column) -> Any:
        return cell_at(row, self.places[column])

    def names(self, header: str) -> set[str]:
        """Return the names in a column, including those of rows that have an error in another cell."""
        columns = [column for column in self.places if column.header == header]
        return {name for column in columns for row in self.body if isinstance(name := self.read(row, column), str)}

    def read(self, row: Row, column: Column) -> Any:
        """Return the cell's value. For a bad cell, record the error and return NaN."""
        cell = self.cell(row, column)
        try:
            if is_empty(cell):
                if column.is_required:
                    raise ValueError("the cell is empty, and this column needs a value")
                return column.default
            if column.kind is Kind.NAME:
                return read_name(cell)
            return read_flag(cell) if column.kind is Kind.FLAG else read_number(cell, column, self.mark)
        except ValueError as error:
            header = row.heading if row.heading and column.header == "quantity" else column.header
            self.errors.add_cell(self.source, row.number, header, str(error))
            return math.nan


@dataclass(frozen=True)
class Records:
    source: str
    records: tuple[Any, ...]
    row_numbers: list[int]
    errors: Errors
    #: Whether rows were left out because of an error. Then the absence of a row proves nothing.
    is_partial: bool = False

    def has(self, attribute: str) -> bool:
        return bool(self.records) and hasattr(self.records[0], attribute)

    def taken(self, positions: Sequence[int]) -> "Records":
        records = tuple(self.records[at] for at in positions)
        return replace(self, records=records, row_numbers=[self.row_numbers[at] for at in positions])

    def without_refused(self, positions: Iterable[int]) -> "Records":
        if not (refused := set(positions)):
            return self
        return replace(self.taken([at for at in range(len(self.records)) if at not in refused]), is_partial=True)

    def refuse(self, position: int, column: str, cause: str) -> None:
        """Record an error. It is raised with all others when the checks have ended, so this method returns."""
        self.errors.add_cell(self.source, self.row_numbers[position], column, cause)

    def warn(self, positions: Sequence[int], column: str, cause: str) -> None:
        """Give one warning, if there are any `positions`. `cause` is about the first, and the others are listed."""
        if positions and not self.errors:
            first, *others = dict.fromkeys(self.row_numbers[position] for position in positions)
            warnings.warn(remark(self.source, first, column, cause) + also_in(others), stacklevel=2)

    def refuse_repeats(self, attributes: Sequence[str], remedy: str) -> list[int]:
        """Refuse each row that has the same values as an earlier one, and return their positions."""
        first: dict[tuple[Any, ...], int] = {}
        repeats = []
        for position, record in enumerate(self.records):
            key = tuple(getattr(record, attribute) for attribute in attributes)
            if not any(map(is_bad, key)) and (earlier := first.setdefault(key, position)) != position:
                what = " with ".join(f"{name} {part!r}" for name, part in zip(attributes, key, strict=True))
                cause = f"duplicate of row {self.row_numbers[earlier]}, which has {what} too: {remedy}"
                self.refuse(position, attributes[-1], cause)
                repeats.append(position)
        return repeats


def is_bad(value: Any) -> bool:
    """Return whether a record's value stands for a cell that could not be read."""
    return value is math.nan


def filled_rows(rows: Iterable[tuple[int, Sequence[Any]]]) -> list[Row]:
    return [Row(number, cells) for number, cells in rows if not all(map(is_empty, cells))]


def headers_in(cells: Iterable[Any], record: type) -> int:
    """How many of the table's columns these cells name."""
    return len({plain_word(cell) for cell in cells} & {column.header for column in columns_of(record)})


def is_remark(word: str) -> bool:
    return word in _REMARKS or word.startswith("#")


def header_and_body(table: Table, record: type) -> tuple[Row, list[Row]]:
    """Of a table that has rows. What a merged cell holds is put in each of its rows."""
    start = max(range(min(HEADER_DEPTH, len(table.rows))), key=lambda at: headers_in(table.rows[at].cells, record))
    header, body = table.rows[start], table.rows[start + 1 :]
    if not headers_in(header.cells, record):
        required = ", ".join(column.header for column in columns_of(record) if column.is_required)
        raise InputError(
            f"{table.source}, row {header.number}: no header was found here or below. "
            f"Put a row above the data that names the columns: {required}."
        )
    return header, _unmerged(table, header, body) if table.merges else body


def as_grid(table: Table, record: type, errors: Errors) -> Grid:
    """The grid's decimal mark is the one that goes with its source, until the whole data set has been seen."""
    grid = Grid(table.source, record, {}, [], errors, table.usual_mark, table.separator)
    if not table.rows:
        return grid
    header, body = header_and_body(table, record)
    places = _places(table.source, header, record, errors)
    if any(column.is_required and column not in places for column in columns_of(record)):
        return replace(grid, is_partial=True)
    aligned = without_strays(table, header, body, errors)
    currency = next((place for place, cell in enumerate(header.cells) if plain_word(cell) == "currency"), None)
    is_partial = len(aligned) < len(body)
    return replace(grid, places=places, body=aligned, currency_place=currency, is_partial=is_partial)


def read_records(grid: Grid) -> Records:
    """A cell that cannot be read is recorded as an error, and `is_bad` holds for its value in the record."""
    made = (grid.record(**{column.attribute: grid.read(row, column) for column in grid.places}) for row in grid.body)
    return Records(grid.source, tuple(made), [row.number for row in grid.body], grid.errors, grid.is_partial)


def _unmerged(table: Table, header: Row, body: list[Row]) -> list[Row]:
    body, numbers = [Row(row.number, list(row.cells)) for row in body], [row.number for row in body]
    headed = [place for place, cell in enumerate(header.cells) if not (is_empty(cell) or is_remark(plain_word(cell)))]
    taken: set[tuple[int, int]] = set()
    for merge in table.merges:
        first, end = bisect_left(numbers, merge.top), bisect_right(numbers, merge.bottom)
        covered = headed[bisect_left(headed, merge.left) : bisect_right(headed, merge.right)]
        if not covered or first == end or numbers[first] != merge.top:
            continue
        content, place = cell_at(body[first], merge.left), covered[0]
        if len(covered) > 1 and isinstance(content, int | float):
            cause = f"the number is in cells {merge.name}, which are merged across columns: give each column its own"
            raise _error(table.source, merge.top, str(header.cells[place]), cause)
        for position in range(first, end):
            if (position, place) in taken:
                raise _error(table.source, merge.top, str(place + 1), f"merged cells overlap at {merge.name}")
            taken.add((position, place))
            cells: Any = body[position].cells
            cells.extend([None] * (place + 1 - len(cells)))
            cells[place] = content
    return body


def _places(source: str, header: Row, record: type, errors: Errors) -> dict[Column, int]:
    """Return where in a row each column that the header names is."""
    columns = {column.header: column for column in columns_of(record)}
    words = {place: plain_word(cell) for place, cell in enumerate(header.cells) if not is_empty(cell)}
    if "period" in columns and "period" not in words.values():
        aliases = _RELEASE_HEADERS if record is FirmOrder else _DATE_HEADERS
        dated = next((name for name in aliases if name in words.values()), None)
        words = {place: "period" if word == dated else word for place, word in words.items()}
    places: dict[Column, int] = {}
    ignored = []
    for place, word in words.items():
        if word in columns:
            if places.setdefault(columns[word], place) != place:
                errors.add_cell(source, header.number, word, "the header has this column twice: keep one")
        elif word in _OTHER_TABLES_HEADERS:
            model = "job shop (data with routes)" if record not in INVENTORY_TABLES.values() else "plan without routes"
            where = "" if record in ADDED_TABLES.values() else f"in a {model} "
            cause = f"{where}this table has no such column. Its columns are {', '.join(columns)}"
            errors.add_cell(source, header.number, word, cause)
        elif not is_remark(word) and word != "currency":
            if meant := misspelling_of(word, columns.keys() - words.values()):
                cause = f"there is no such column: write {meant!r}, or put # before the name to have it ignored"
                errors.add_cell(source, header.number, word, cause)
                if columns[meant].is_required:
                    # The column is read as the one that was meant, so that its cells are checked too.
                    places.setdefault(columns[meant], place)
            else:
                ignored.append(shown(header.cells[place]))
    for name, column in columns.items():
        if column.is_required and column not in places:
            errors.add_cell(source, header.number, name, "the header lacks this column, which is needed")
    if ignored:
        message = f"{source}: unknown columns are ignored: {', '.join(ignored)}. Put # before a name to confirm it."
        warnings.warn(message, stacklevel=2)
    return places


def without_strays(table: Table, header: Row, body: list[Row], errors: Errors) -> list[Row]:
    """Refuse and leave out the rows whose cells have slipped to the right, as after an unquoted comma."""
    width = 1 + max(place for place, cell in enumerate(header.cells) if not is_empty(cell))
    usual_length = max(len(header.cells), min((len(row.cells) for row in body), default=0))

    def slip(row: Row) -> tuple[int, str] | None:
        for place in range(width, len(row.cells)):
            if not is_empty(row.cells[place]):
                remedy = "name the column, or put quotes around a value that holds the separator"
                return place + 1, f"{shown(row.cells[place])} has no header: {remedy}"
        # The slip may have pushed out only an empty cell.
        if table.separator == "," and len(row.cells) > usual_length:
            for place, (whole, decimals) in enumerate(pairwise(row.cells), 1):
                if whole.strip().isdigit() and decimals.strip().isdigit():
                    cause = f"the row has a cell too many, so {whole},{decimals} may be one number"
                    return place, f"{cause}: use a decimal point, or drop the last comma"
        return None

    aligned = []
    for row in body:
        if found := slip(row):
            errors.add_cell(table.source, row.number, str(found[0]), found[1])
        else:
            aligned.append(row)
    return aligned


def cell_at(row: Row, place: int) -> Any:
    return row.cells[place] if place < len(row.cells) else None


def _error(source: str, row: int, column: str, cause: str) -> InputError:
    return InputError(remark(source, row, column, cause))
