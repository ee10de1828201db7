"""A set of tables in a folder of CSV files or in a workbook."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import csv_files, workbooks
from pyomo_decomp.planning.cells import plain_word
from pyomo_decomp.planning.csv_files import Dialect
from pyomo_decomp.planning.data import Inventory, JobShop, formats_of
from pyomo_decomp.planning.errors import Errors
from pyomo_decomp.planning.records import (
    ADDED_TABLES,
    INVENTORY_TABLES,
    JOB_SHOP_TABLES,
    OPTIONAL_TABLES,
    Column,
    columns_of,
)
from pyomo_decomp.planning.spelling import misspelling_of
from pyomo_decomp.planning.tables import Table, headers_in

#: The shipped data sets, a folder each.
SAMPLES = Path(__file__).with_name("samples")
#: Names that planners give to a table, for when its header does not tell which one it is.
_ALSO_CALLED = {
    "bill_of_materials": "bom",
    "recipes": "bom",
    "holidays": "calendar",
    "shifts": "calendar",
    "orders": "demand",
    "forecast": "demand",
    "items": "products",
    "resources": "machines",
    "purchases": "suppliers",
    "receipts": "open_orders",
    "weeks": "periods",
}
#: For each file, sheet or key: the name to go by, and its first rows if they are at hand.
Candidates = Mapping[str, tuple[str, Sequence[Sequence[Any]] | None]]


def read_data(
    source: str | os.PathLike[str] | Mapping[str, Any], *, encoding: str | None = None
) -> JobShop | Inventory:
    """Read a folder of CSV files, a workbook, or a dict of tables. With a `routes` table it is a job shop.

    `encoding` is that of CSV files that are not Unicode.
    """
    errors = Errors()
    if isinstance(source, Mapping):
        found = _find_tables("The dict", "key", {key: (key, None) for key in source}, errors)
        tables = {name: source[key] for name, key in found.items()}
    elif isinstance(source, str | os.PathLike):
        try:
            tables = _read_path(Path(source), encoding, errors)
        except OSError as error:
            raise InputError(f"{error.filename or source}: cannot be read ({error.strerror}).") from None
    else:
        raise InputError(f"Expected a folder, a workbook or a dict of tables, not {type(source).__name__}.")
    with errors.collecting():
        data = JobShop(**tables) if "routes" in tables else Inventory(**tables)
    errors.raise_any()
    return data


def write_data(data: JobShop | Inventory, path: str | os.PathLike[str]) -> None:
    """Write the tables to a new workbook (`.xlsx`), or to a new or empty folder."""
    path = Path(path)
    if path.exists() and (not path.is_dir() or is_workbook(path) or any(path.iterdir())):
        raise InputError(f"{path} exists already, and data are never written over: give a new name.")
    formats = {
        name: record for name, record in formats_of(data).items() if name not in ADDED_TABLES or getattr(data, name)
    }
    write_tables(
        path, {name: _rows(getattr(data, name), columns_of(record)) for name, record in formats.items()}, Dialect()
    )


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def table_files(folder: Path) -> list[Path]:
    """Hidden files and the lock files of spreadsheet programs are left out."""
    files = (path for path in sorted(folder.iterdir()) if path.suffix.lower() in csv_files.SUFFIXES)
    return [path for path in files if not path.name.startswith((".", "~"))]


def check_writable(path: Path) -> None:
    if is_workbook(path):
        workbooks.import_openpyxl(path)
    elif path.suffix.lower() in (*csv_files.SUFFIXES, ".xls", ".xlsm", ".ods", ".json") and not path.is_dir():
        raise InputError(f"{path}: there are several tables, so name a folder or an .xlsx workbook.")
    folder = path.absolute().parent if is_workbook(path) else path.absolute()
    nearest = next(each for each in (folder, *folder.parents) if each.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{path}: cannot be written, because {nearest} is not a folder that you may write to.")


def write_tables(
    path: Path, tables: Mapping[str, Sequence[Sequence[Any]]], dialect: Dialect, is_result: bool = False
) -> list[Path]:
    """Each table starts with its header. Return the files written."""
    check_writable(path)
    if is_workbook(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        workbooks.write_workbook(path, tables, is_result)
        return [path]
    path.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        csv_files.write_csv(path / f"{name}.csv", rows, dialect)
    return [path / f"{name}.csv" for name in tables]


def _rows(records: Sequence[Any], columns: Sequence[Column]) -> list[list[Any]]:
    """Added columns are written only if they are in use, which keeps a simple plant's tables narrow."""

    def cell(record: Any, column: Column) -> Any:
        content = getattr(record, column.attribute)
        if content == math.inf:
            return None if column.default == math.inf else "inf"
        if isinstance(content, bool):
            return "yes" if content else None
        return None if content == "" else content

    def is_used(column: Column) -> bool:
        return any(getattr(record, column.attribute) != column.default for record in records)

    columns = [column for column in columns if not column.is_added or is_used(column)]
    return [[column.header for column in columns], *([cell(record, each) for each in columns] for record in records)]


def _read_path(path: Path, encoding: str | None, errors: Errors) -> dict[str, Any]:
    if path.is_dir():
        files = _find_tables(str(path), "CSV file", _files_in(path), errors)
        formats = JOB_SHOP_TABLES if "routes" in files else INVENTORY_TABLES
        return {name: _read_file(path / file, formats[name], encoding) for name, file in files.items()}
    if not path.exists():
        raise InputError(f"{path}: cannot be read (No such file or directory).")
    if path.suffix.lower() not in workbooks.SUFFIXES:
        raise InputError(f"{path}: give the folder that holds the CSV files, or a workbook saved as .xlsx.")
    sheets = {title: (title, rows) for title, rows in workbooks.first_rows(path).items()}
    return workbooks.read_sheets(path, _find_tables(str(path), "sheet", sheets, errors))


def _read_file(path: Path, record: type, encoding: str | None) -> Table:
    try:
        return csv_files.read_csv(path, record, encoding)
    except InputError as error:
        return Table(str(path), [], failure=str(error))


def _files_in(folder: Path) -> Candidates:
    """A file that is not CSV goes by its whole name, which is never a table's."""
    tables = set(table_files(folder))
    files = (path for path in sorted(folder.iterdir()) if path in tables or path.is_file())
    return {
        path.name: (path.stem, csv_files.first_rows(path) if _is_readable(path) else None)
        if path in tables
        else (path.name, _top_of_workbook(path))
        for path in files
        if not path.name.startswith((".", "~"))
    }


def _top_of_workbook(path: Path) -> list[Sequence[Any]]:
    """Return the first rows of a workbook that lies among CSV files under a table's name, and none for other files."""
    if path.suffix.lower() in workbooks.SUFFIXES and plain_word(path.stem) in JOB_SHOP_TABLES:
        with suppress(InputError):
            return [row for rows in workbooks.first_rows(path).values() for row in rows]
    return []


def _is_readable(path: Path) -> bool:
    return path.is_file() and os.access(path, os.R_OK)


def _find_tables(source: str, holder: str, candidates: Candidates, errors: Errors) -> dict[str, str]:
    """Return the label of each table.

    A candidate that was probably meant as an absent table is an error. Every other is named in a warning, unless its
    name starts with `#`.
    """
    found: dict[str, str] = {}
    others: dict[str, str] = {}
    for label, (name, top) in candidates.items():
        word = plain_word(name)
        is_namesake = word in ADDED_TABLES and top and _headers_found(top, ADDED_TABLES[word]) < 2
        if word not in JOB_SHOP_TABLES or is_namesake:
            others[label] = word
        elif found.setdefault(word, label) != label:
            errors.add(f"{source}: {found[word]!r} and {label!r} are both the {word} table: keep one.")
    absent = [name for name in JOB_SHOP_TABLES if name not in found]
    misnamed = set()
    for label, word in others.items():
        if word.startswith("#"):
            continue
        if meant := _meant_table(word, candidates[label][1], absent):
            errors.add(
                f"{source}: there is no {meant} table. If {label!r} is it, make it a {holder} named {meant}; "
                "if not, put # before its name."
            )
            misnamed.add(meant)
            continue
        nearest = _nearest_table(word.partition(".")[0], candidates[label][1] or ())
        needed = ", ".join(
            column.header
            for column in columns_of(INVENTORY_TABLES.get(nearest, JOB_SHOP_TABLES[nearest]))
            if column.is_required
        )
        warnings.warn(
            f"{source}: {label!r} was not read. It looks most like the table {nearest}, which is a {holder} of that "
            f"name with the columns {needed}. Put # before its name to confirm that it is no table.",
            stacklevel=2,
        )
    if missing := [name for name in absent if name in INVENTORY_TABLES and name not in OPTIONAL_TABLES]:
        errors.add(f"{source} has no {holder} named {', '.join(missing)}: each of these tables is needed.")
    # Without a table that decides the kind of plant, the others would show errors that are not theirs.
    if missing or "routes" in misnamed:
        errors.raise_any()
    return found


def _meant_table(word: str, top: Sequence[Sequence[Any]] | None, absent: list[str]) -> str | None:
    """Return the absent table that a candidate's name is a near miss of, or another word for, if its header agrees."""
    stem = word.partition(".")[0]
    alias = misspelling_of(stem, _ALSO_CALLED)
    meant = misspelling_of(stem, absent) or (alias and _ALSO_CALLED[alias])
    if not meant or meant not in absent:
        return None
    if top is None:
        return meant
    # A list of suppliers' addresses, say, is not the table.
    required = [column.header for column in columns_of(JOB_SHOP_TABLES[meant]) if column.is_required]
    found = max(
        _headers_found(top, formats[meant]) for formats in (JOB_SHOP_TABLES, INVENTORY_TABLES) if meant in formats
    )
    return meant if found >= min(2, len(required)) else None


def _headers_found(top: Sequence[Sequence[Any]], record: type) -> int:
    return max((headers_in(cells, record) for cells in top), default=0)


def _nearest_table(word: str, top: Sequence[Sequence[Any]]) -> str:
    """The table with the most of the header's columns. The name decides between equals, and if there is no header."""
    found = {
        name: max(_headers_found(top, record), _headers_found(top, INVENTORY_TABLES.get(name, record)))
        for name, record in JOB_SHOP_TABLES.items()
    }
    most = max(found.values())
    best = [name for name, count in found.items() if count == most or most < 2]
    names = {name: name for name in best} | {alias: name for alias, name in _ALSO_CALLED.items() if name in best}
    return names[get_close_matches(word, names, n=1, cutoff=0)[0]]
