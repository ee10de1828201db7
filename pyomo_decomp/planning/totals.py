"""Leave out the rows that only add up the others. A product or machine that is really called Total stays."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_decomp.planning.cells import is_empty, read_name
from pyomo_decomp.planning.errors import remark
from pyomo_decomp.planning.records import DEFINED_IN, Column, Kind
from pyomo_decomp.planning.tables import Grid, Row

_WORD = (
    "(?:grand |sub-?)?totals?|sum|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?"
    "|totale|totaal|total général|合計|合计|итого"
)
_TOTAL = re.compile(rf"\s*(?:{_WORD})\s*:?\s*", re.IGNORECASE)
_SUBTOTAL = re.compile(rf"\s*(?:(?:{_WORD}):? (?P<after>.+?)|(?P<before>.+) (?:{_WORD}))\s*:?\s*", re.IGNORECASE)
_LONGEST = 250


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) < _LONGEST and _TOTAL.fullmatch(cell) is not None


def without_totals(grids: Mapping[str, Grid], periods: set[str]) -> dict[str, Grid]:
    kept, known = dict(grids), {"periods": periods}
    for home in ("products", "machines"):
        grid = grids[home]
        kept[home] = grid = replace(grid, body=[row for row in grid.body if not _adds_up(grids, home, row)])
        known[home] = {grid.read(row, column) for column in grid.places if column.is_key for row in grid.body}
    for name, grid in grids.items():
        if name not in known:
            named = [column for column in grid.places if column.kind is Kind.NAME]
            cells = {
                grid.cell(row, column)
                for column in named
                for row in grid.body
                if isinstance(grid.cell(row, column), str)
            }
            if labels := {cell for cell in cells if is_total(cell) or _subject(cell)}:
                body = [row for row in grid.body if not _is_labelled_total(grid, row, named, labels, known)]
                kept[name] = replace(grid, body=body)
    return kept


def _subject(cell: str) -> str | None:
    """What a subtotal is of: `Table` in `Table Total`."""
    found = _SUBTOTAL.fullmatch(cell) if len(cell) < _LONGEST else None
    return found and (found["after"] or found["before"])


def _is_labelled_total(
    grid: Grid, row: Row, named: list[Column], labels: set[str], known: Mapping[str, set[str]]
) -> bool:
    """It has a total's label, and cannot be read as data."""
    cells = {column: grid.cell(row, column) for column in named}
    labelled = {column: cell for column, cell in cells.items() if isinstance(cell, str) and cell in labels}
    if any(is_total(cell) for cell in labelled.values()) and any(
        is_empty(cell) for column, cell in cells.items() if column.is_required
    ):
        return True
    return any(
        grid.read(row, column) not in (names := known[DEFINED_IN[column.header]])
        and (is_total(cell) or _subject(cell) in names)
        for column, cell in labelled.items()
        if column.header in DEFINED_IN
    )


def _adds_up(grids: Mapping[str, Grid], home: str, row: Row) -> bool:
    """In the table that defines the names, a label is not enough: the row is incomplete, or holds the sums."""
    grid = grids[home]
    key = next(column for column in grid.places if column.is_key)
    if not is_total(grid.cell(row, key)):
        return False
    name = grid.read(row, key)
    if any(_mentions(other, home, name) for table, other in grids.items() if table not in (home, "demand")):
        return False
    if any(is_empty(grid.cell(row, column)) for column in grid.places if column.is_required):
        return True
    others = [other for other in grid.body if not is_total(grid.cell(other, key))]
    filled = [
        each for each in grid.places if each.kind in (Kind.AMOUNT, Kind.LIMIT) and not is_empty(grid.cell(row, each))
    ]
    for column in filled:
        parts = (grid.read(other, column) for other in others if not is_empty(grid.cell(other, column)))
        if not others or not math.isclose(grid.read(row, column), sum(parts), rel_tol=1e-3):
            return False
    cause = f"{name!r} holds the sums of the other rows, and is not read as a {key.header}"
    warnings.warn(remark(grid.source, row.number, key.header, cause), stacklevel=2)
    return True


def _mentions(grid: Grid, home: str, name: str) -> bool:
    """Whether a complete row has the name."""
    columns = [column for column in grid.places if DEFINED_IN.get(column.header) == home]
    required = [column for column in grid.places if column.is_required]
    return any(
        is_total(cell := grid.cell(row, column))
        and read_name(cell) == name
        and not any(is_empty(grid.cell(row, each)) for each in required)
        for column in columns
        for row in grid.body
    )
