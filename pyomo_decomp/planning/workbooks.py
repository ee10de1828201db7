"""Tables as the sheets of an Excel workbook."""

import hashlib
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.cells import Formatted
from pyomo_decomp.planning.tables import HEADER_DEPTH, MOST_ROWS, Merge, Table, filled_rows
from pyomo_decomp.planning.workbook_limits import MOST_CELLS, check_limits, overlapping_chunks
from pyomo_decomp.report.extras import import_extra

SUFFIXES = (".xlsx", ".xlsm")
#: The most bytes that a workbook may hold once unpacked.
LARGEST_WORKBOOK = 2**28
_MERGE = re.compile(rb"""mergeCell\s+ref\s*=\s*["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
#: A currency in a number format: `[$€-407]`, a bare sign, or a common code in quotes. `[$-409]` is only a locale.
_CURRENCY = re.compile(
    r"\[\$([^\]-]+)|(?<!\[)([A-Z]{0,2}\$|[€£¥￥₹₩₽₺₪])"
    r"|\b(USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|INR|SEK|NOK|DKK|PLN|CZK|HUF|kr|zł|Kč|Ft)\b"
)
_DIGEST_PREFIX = "pyomo-decomp-sha256:"


class _Uncomputed:
    """Stands in a cell whose formula has no stored result, and fails as a name and as a number."""

    def __repr__(self) -> str:
        return "a formula without a result (open and save the workbook)"


def import_openpyxl(path: Path) -> Any:
    return import_extra("openpyxl", "excel", f"{path}: an Excel workbook")


def recorded_digest(path: Path) -> str | None:
    with _opened(path, results=True) as book:
        identifier = book.properties.identifier or ""
    return identifier if identifier.startswith(_DIGEST_PREFIX) else None


def current_digest(path: Path) -> str:
    with _opened(path, results=False) as book:
        return _digest((name, book[name].values if book[name] in book.worksheets else ()) for name in book.sheetnames)


def first_rows(path: Path) -> dict[str, list[Sequence[Any]]]:
    """The top of each sheet, by its title."""
    with _opened(path, results=True) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()
        return {sheet.title: list(islice(sheet.values, 2 * HEADER_DEPTH)) for sheet in book.worksheets}


def read_sheets(path: Path, titles: Mapping[str, str]) -> dict[str, Table]:
    """For each table's name, the sheet of the given title."""
    with _opened(path, results=True) as results, _opened(path, results=False) as formulas:
        return {
            name: Table(
                f"{path}, sheet {title}",
                # The list comes first, so that a sheet past the limits is refused before its cells are looked at.
                filled_rows(list(_rows(path, results[title], formulas[title]))),
                usual_mark=None,
                merges=_merges(path, results[title]),
            )
            for name, title in titles.items()
        }


def write_workbook(path: Path, tables: Mapping[str, Sequence[Sequence[Any]]], is_result: bool = False) -> None:
    """With `is_result`, the workbook records a digest of its cells, by which later edits are noticed."""
    openpyxl = import_openpyxl(path)
    for name, rows in tables.items():
        if len(rows) > MOST_ROWS:
            raise InputError(f"{path}: the {name} table has more rows than a sheet holds: write to a folder instead.")
    book = openpyxl.Workbook(write_only=True)
    if is_result:
        book.properties.identifier = _digest(tables.items())

    def text_cell(sheet: Any, text: str) -> Any:
        cell = openpyxl.cell.WriteOnlyCell(sheet, text)
        cell.data_type = "s"
        # Without the prefix, editing the cell would turn it into a formula.
        cell.quotePrefix = not text[:1].isalpha()
        return cell

    with path.open("wb") as file:
        for name, rows in tables.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for place, header in enumerate(rows[0], 1):
                sheet.column_dimensions[openpyxl.utils.get_column_letter(place)].width = max(14, len(header) + 2)
            for row in rows:
                sheet.append([text_cell(sheet, cell) if isinstance(cell, str) else cell for cell in row])
        book.save(file)


def _digest(sheets: Iterable[tuple[str, Iterable[Sequence[Any]]]]) -> str:
    """Hash the cells in a form that survives saving: openpyxl writes 16 digits, and no infinity or empty text."""
    digest = hashlib.sha256()
    for name, rows in sheets:
        digest.update(repr(name).encode())
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                if isinstance(cell, int | float):
                    cell = f"{float(f'{cell:.16g}') + 0.0:.12g}" if math.isfinite(cell) else None
                if cell:
                    digest.update(repr((number, place, str(cell))).encode())
    return _DIGEST_PREFIX + digest.hexdigest()


@contextmanager
def _opened(path: Path, results: bool) -> Iterator[Any]:
    """With `results`, a formula's cell holds what it last came to."""
    openpyxl = import_openpyxl(path)
    try:
        # Formulas are only ever read beside the results.
        if results:
            check_limits(path, LARGEST_WORKBOOK)
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(openpyxl.load_workbook(path, read_only=True, data_only=results, keep_links=False)) as book:
                yield book
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: cannot be read as a workbook ({cause}): save it as .xlsx, unprotected.") from None


def _rows(path: Path, results: Any, formulas: Any) -> Iterator[tuple[int, list[Any]]]:
    # Some programs state a sheet's size wrongly.
    results.reset_dimensions()
    formulas.reset_dimensions()
    count = 0
    for number, (cells, written) in enumerate(zip(results.rows, formulas.values, strict=True), 1):
        count += len(cells)
        if number > MOST_ROWS or count > MOST_CELLS:
            size = f"{MOST_ROWS:,} rows" if number > MOST_ROWS else f"{MOST_CELLS:,} cells"
            raise InputError(f"{path}, sheet {results.title}: it has more than {size}, which is the limit.")
        if written.count(None) < len(written):
            pairs = zip(cells, written, strict=True)
            yield number, [None if entry is None else _content(cell) for cell, entry in pairs]


def _merges(path: Path, sheet: Any) -> list[Merge]:
    """openpyxl tells of merged cells only if it holds the whole workbook in memory, so the sheet's text is searched."""
    with sheet._get_source() as part:
        names = dict.fromkeys(
            name.decode() for chunk in overlapping_chunks(part, 256) for name in _MERGE.findall(chunk)
        )
    corners = zip(names, map(import_openpyxl(path).utils.range_boundaries, names), strict=True)
    return [Merge(name, top, bottom, left - 1, right - 1) for name, (left, top, right, bottom) in corners]


def _content(cell: Any) -> Any:
    # A formula that came to "" has no value either, but it has the type of text.
    is_uncomputed = cell.value is None and cell.data_type not in ("s", "str", "inlineStr")
    if is_uncomputed:
        return _Uncomputed()
    if cell.data_type == "n" and (unit := _unit_of(cell.number_format)):
        return Formatted(cell.value, unit)
    return cell.value


@lru_cache(2**10)
def _unit_of(number_format: str) -> str | None:
    """Return `%` or the currency that a number format shows."""
    # The character after `_` or `*` only sets the width of a space, and a backslash only escapes.
    shown = re.sub(r"[_*].|\\", "", number_format)
    if "%" in shown:
        return "%"
    found = _CURRENCY.search(shown)
    return found[found.lastindex or 0] if found else None
