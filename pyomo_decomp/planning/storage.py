"""A set of tables in a folder of CSV files or in a workbook."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import csv_files, workbooks
from pyomo_decomp.planning.cells import plain_word
from pyomo_decomp.planning.data import Inventory, JobShop, formats_of
from pyomo_decomp.planning.records import INVENTORY_TABLES, JOB_SHOP_TABLES, OPTIONAL_TABLES, Column, columns_of
from pyomo_decomp.planning.tables import misspelling_of

#: The shipped data sets, a folder each.
SAMPLES = Path(__file__).with_name("samples")


def read_data(
    source: str | os.PathLike[str] | Mapping[str, Any], *, encoding: str | None = None
) -> JobShop | Inventory:
    """Read a folder of CSV files, a workbook, or a dict of tables. With a `routes` table it is a job shop.

    `encoding` is that of CSV files that are not Unicode.
    """
    if isinstance(source, Mapping):
        found = _find_tables("The dict", "key", ((key, key) for key in source))
        tables = {name: source[key] for name, key in found.items()}
    elif isinstance(source, str | os.PathLike):
        try:
            tables = _read_path(Path(source), encoding)
        except OSError as error:
            raise InputError(f"{error.filename or source}: cannot be read ({error.strerror}).") from None
    else:
        raise InputError(f"Expected a folder, a workbook or a dict of tables, not {type(source).__name__}.")
    return JobShop(**tables) if "routes" in tables else Inventory(**tables)


def write_data(data: JobShop | Inventory, path: str | os.PathLike[str]) -> None:
    """Write every table with all its columns, to a new workbook (`.xlsx`) or to a new or empty folder."""
    path = Path(path)
    if path.exists() and (not path.is_dir() or is_workbook(path) or any(path.iterdir())):
        raise InputError(f"{path} exists already, and data are never written over: give a new name.")
    tables = {name: _rows(getattr(data, name), columns_of(record)) for name, record in formats_of(data).items()}
    write_tables(path, tables)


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


def write_tables(path: Path, tables: Mapping[str, Sequence[Sequence[Any]]]) -> list[Path]:
    """Each table starts with its header. Return the files written."""
    check_writable(path)
    if is_workbook(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        workbooks.write_workbook(path, tables)
        return [path]
    path.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        csv_files.write_csv(path / f"{name}.csv", rows)
    return [path / f"{name}.csv" for name in tables]


def _rows(records: Iterable[Any], columns: Sequence[Column]) -> list[list[Any]]:
    def cell(record: Any, column: Column) -> Any:
        content = getattr(record, column.attribute)
        if content == math.inf:
            return None if column.default == math.inf else "inf"
        return content

    return [[column.header for column in columns], *([cell(record, each) for each in columns] for record in records)]


def _read_path(path: Path, encoding: str | None) -> dict[str, Any]:
    if path.is_dir():
        files = _find_tables(str(path), "CSV file", ((file.stem, file.name) for file in table_files(path)))
        formats = JOB_SHOP_TABLES if "routes" in files else INVENTORY_TABLES
        return {name: csv_files.read_csv(path / file, formats[name], encoding) for name, file in files.items()}
    if not path.exists():
        raise InputError(f"{path}: cannot be read (No such file or directory).")
    if path.suffix.lower() not in workbooks.SUFFIXES:
        raise InputError(f"{path}: give the folder that holds the CSV files, or a workbook saved as .xlsx.")
    titles = _find_tables(str(path), "sheet", ((title, title) for title in workbooks.sheet_names(path)))
    return workbooks.read_sheets(path, titles)


def _find_tables(source: str, holder: str, candidates: Iterable[tuple[str, str]]) -> dict[str, str]:
    """From the candidates' names and labels, the label of each table. Other candidates are none of our business."""
    found: dict[str, str] = {}
    others: dict[str, str] = {}
    for name, label in candidates:
        word = plain_word(name)
        if word not in JOB_SHOP_TABLES:
            others[word] = label
        elif found.setdefault(word, label) != label:
            raise InputError(f"{source}: {found[word]!r} and {label!r} are both the {word} table: keep one.")
    absent = [name for name in JOB_SHOP_TABLES if name not in found]
    for word, label in others.items():
        if meant := misspelling_of(word, absent):
            raise InputError(f"{source}: there is no {meant} table. If {label!r} is it, name it so; if not, rename it.")
    if missing := [name for name in absent if name in INVENTORY_TABLES and name not in OPTIONAL_TABLES]:
        raise InputError(f"{source} has no {holder} named {', '.join(missing)}: each of these tables is needed.")
    return found
