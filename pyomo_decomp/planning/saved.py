"""Read a plan's result tables back from the folder or the workbook that they were written to."""

from pathlib import Path
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import csv_files, workbooks
from pyomo_decomp.planning.cells import is_empty, read_name, shown
from pyomo_decomp.planning.errors import remark
from pyomo_decomp.planning.results import Rows
from pyomo_decomp.planning.tables import Table, cell_at

#: The columns that are read as numbers. All others are read as text.
_NUMBERS = ("quantity", "demand", "late", "lost", "load", "capacity", "overtime")


def holds_results(path: Path) -> bool:
    """Return whether a folder or a workbook has a summary and no products table."""
    names = _table_names(path)
    return "summary" in names and "products" not in names


def read_results(path: Path, columns: dict[str, tuple[str, ...]], optional: tuple[str, ...] = ()) -> dict[str, Rows]:
    """Return the tables that `columns` names, each of which must have its columns. An `optional` one may be absent."""
    present = _table_names(path)
    if missing := [name for name in columns if name not in present and name not in optional]:
        raise InputError(f"{path} holds no complete plan: it lacks the table {missing[0]}.")
    names = [name for name in columns if name in present]
    if path.is_dir():
        tables = {name: csv_files.read_csv(path / f"{name}.csv", None, None) for name in names}
    else:
        tables = workbooks.read_sheets(path, {name: name for name in names})
    return {name: _rows(tables[name], columns[name]) if name in tables else [] for name in columns}


def as_number(cell: Any) -> float:
    """Results have either decimal mark, and no thousands separator."""
    return float(cell.replace(",", ".") if isinstance(cell, str) else cell)


def _table_names(path: Path) -> set[str]:
    if path.is_dir():
        return {file.stem for file in path.glob("*.csv")}
    return set(workbooks.first_rows(path)) if path.is_file() and path.suffix.lower() in workbooks.SUFFIXES else set()


def _rows(table: Table, required: tuple[str, ...]) -> Rows:
    header = [str(cell) for row in table.rows[:1] for cell in row.cells]
    if missing := [column for column in required if column not in header]:
        raise InputError(f"{table.source}: this is not a result table, because it lacks the column {missing[0]}.")

    def read(number: int, column: str, cell: Any) -> Any:
        if is_empty(cell):
            return 0.0 if column in _NUMBERS else None
        try:
            if column in _NUMBERS:
                return as_number(cell)
            return cell if isinstance(cell, str) else read_name(cell)
        except (TypeError, ValueError):
            raise InputError(remark(table.source, number, column, f"{shown(cell)} cannot be read")) from None

    return [
        {column: read(row.number, column, cell_at(row, place)) for place, column in enumerate(header)}
        for row in table.rows[1:]
    ]
