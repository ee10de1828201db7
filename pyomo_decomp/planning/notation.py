"""Settle how a data set writes its numbers: one decimal mark and one currency for all its tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from pyomo_decomp.planning.cells import currency_named, currency_of, is_empty, proven_marks
from pyomo_decomp.planning.errors import Errors
from pyomo_decomp.planning.records import Kind
from pyomo_decomp.planning.tables import Grid, cell_at


def with_decimal_marks(grids: Mapping[str, Grid]) -> dict[str, Grid]:
    """Give each table the decimal mark by which to read a number such as `1.250`, or `None` if the data leave it open.

    A number such as `0,5` proves a mark for the whole data set. Only where the tables prove different marks, because
    they come from different programs, does each keep its own.
    """
    texts = {name: _number_texts(grid) for name, grid in grids.items()}
    proven = {name: proven_marks(cells) for name, cells in texts.items()}
    everywhere = set().union(*proven.values())

    def mark_of(name: str, grid: Grid) -> str | None:
        if marks := proven[name] or everywhere:
            if len(marks) > 1:
                return None
            (mark,) = marks
            # If the only proof is in files with another separator, it does not overrule this file's convention.
            is_vouched = any(proven[other] and grids[other].separator == grid.separator for other in grids)
            return mark if is_vouched or grid.mark in (mark, None) else None
        alike = (text for other in grids if grids[other].separator == grid.separator for text in texts[other])
        return grid.mark if {mark for text in alike for mark in ".," if mark in text} <= {grid.mark} else None

    return {name: replace(grid, mark=mark_of(name, grid)) for name, grid in grids.items()}


def check_one_currency(grids: Mapping[str, Grid], errors: Errors) -> None:
    """Refuse costs in several currencies, because the plan would compare them as bare numbers."""
    first: dict[str, str] = {}
    for grid in grids.values():
        for row, column, currency in _currencies(grid):
            first.setdefault(currency, f"{grid.source}, row {row}, column {column}")
    if len(first) > 1:
        places = "; ".join(f"{currency} in {place}" for currency, place in first.items())
        errors.add(f"The costs are in {len(first)} currencies ({places}): convert them all to one currency.")


def _number_texts(grid: Grid) -> set[str]:
    numeric = [column for column in grid.places if column.kind not in (Kind.NAME, Kind.FLAG)]
    cells = (grid.cell(row, column) for column in numeric for row in grid.body)
    return {cell for cell in cells if isinstance(cell, str)}


def _currencies(grid: Grid) -> Iterator[tuple[int, str, str]]:
    """Yield the row, the column and the currency of each cost that shows one."""
    costs = [column for column in grid.places if column.is_money]
    for row in grid.body if costs else ():
        for column in costs:
            if currency := currency_of(grid.cell(row, column)):
                yield row.number, column.header, currency
        if grid.currency_place is not None and not is_empty(cell := cell_at(row, grid.currency_place)):
            yield row.number, "currency", currency_named(str(cell))
