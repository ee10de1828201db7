"""An order book with a column for each period, turned into one with a row for each."""

from dataclasses import replace
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.cells import is_empty, plain_word, read_name
from pyomo_decomp.planning.dates import read_date
from pyomo_decomp.planning.errors import Errors
from pyomo_decomp.planning.records import columns_of
from pyomo_decomp.planning.tables import MOST_ROWS, Row, Table, cell_at, header_and_body, without_strays
from pyomo_decomp.planning.totals import is_total

#: Planners write these where nothing is due.
_DASHES = ("-", "\u2013", "\u2014")


def lengthened(table: Table, record: type, known: set[str], errors: Errors) -> Table:
    """`known` has the names of the periods. A table of any other shape is returned as it is."""
    if not table.rows:
        return table
    header, body = header_and_body(table, record)
    if {"period", "quantity"} & set(map(plain_word, header.cells)):
        return table
    columns = {column.header for column in columns_of(record)}
    is_dated = all(map(_is_date, known))
    names = {place: _name(cell) for place, cell in enumerate(header.cells) if not is_empty(cell)}
    periods = {
        place: name
        for place, name in names.items()
        if plain_word(name) not in columns and (name in known or (is_dated and _is_date(name)))
    }
    if not periods:
        return table
    body = without_strays(table, header, body, errors)
    others = [place for place, name in names.items() if place not in periods and not is_total(name)]
    rows = [Row(header.number, [*(header.cells[place] for place in others), "period", "quantity"])]
    for row in body:
        shared = [cell_at(row, place) for place in others]
        cells = ((name, cell_at(row, place)) for place, name in periods.items())
        rows += [Row(row.number, [*shared, name, cell], name) for name, cell in cells if not _is_nothing(cell)]
        if len(rows) > MOST_ROWS:
            raise InputError(f"{table.source}: it has more than {MOST_ROWS:,} quantities, which is the limit.")
    return replace(table, rows=rows, merges=())


def _is_date(name: str) -> bool:
    return bool(read_date(name, True) or read_date(name, False))


def _is_nothing(cell: Any) -> bool:
    return is_empty(cell) or (isinstance(cell, str) and cell.strip() in _DASHES)


def _name(cell: Any) -> str:
    try:
        return read_name(cell)
    except ValueError:
        return ""
