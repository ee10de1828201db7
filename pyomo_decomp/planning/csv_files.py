"""One table as a CSV file."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.formats.formulas import as_text, from_text
from pyomo_decomp.formats.text import open_text
from pyomo_decomp.planning.tables import HEADER_DEPTH, MOST_COLUMNS, MOST_ROWS, Table, filled_rows, headers_in
from pyomo_decomp.planning.workbook_limits import MOST_CELLS

SUFFIXES = (".csv", ".tsv", ".txt")
LARGEST_FILE = 2**26
#: Each separator, and the decimal mark that goes with it.
_SEPARATORS = {",": ".", ";": ",", "\t": None, "|": None}
_LINE = re.compile(r".*\n|.+")
_FILLED_LINE = re.compile(r"^.*\w.*$", re.MULTILINE)
#: Left around a table that was copied out of Markdown.
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)


class Dialect(NamedTuple):
    separator: str = ","
    decimal_mark: str = "."


def read_csv(path: Path, record: type | None, encoding: str | None) -> Table:
    """The separator is the one that shows most of the record's columns. Without one, the first row decides."""
    text = _CODE_FENCE.sub("", _text(path, encoding))
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: the file has more than {MOST_ROWS:,} lines, which is the limit.")
    top = [line.group()[:MOST_COLUMNS] for line in islice(_FILLED_LINE.finditer(text), HEADER_DEPTH)]

    def headers_found(separator: str) -> tuple[int, int]:
        lines = (line.replace('"', "").split(separator) for line in top)
        if record is None:
            return 0, len(next(lines, ()))
        return max(((headers_in(cells, record), len(cells)) for cells in lines), default=(0, 0))

    separator = max(_SEPARATORS, key=headers_found)
    if text.count(separator) > MOST_CELLS:
        raise InputError(f"{path}: the file has more than {MOST_CELLS:,} cells, which is the limit.")
    return Table(str(path), filled_rows(_rows(path, text, separator)), _SEPARATORS[separator], separator)


def first_rows(path: Path) -> list[list[str]]:
    """A rough look at the top of any file, for its header."""
    with path.open("rb") as file:
        top = file.read(2**14).replace(b"\0", b"").decode("ascii", "ignore").replace('"', "")
    return [re.split(r"[,;\t|]", line) for line in top.splitlines() if line.strip()][:HEADER_DEPTH]


def write_csv(path: Path, rows: Iterable[Sequence[Any]], dialect: Dialect) -> None:
    def spelled(cell: Any) -> Any:
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", dialect.decimal_mark)
        return as_text(cell) if isinstance(cell, str) else cell

    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=dialect.separator).writerows(map(spelled, row) for row in rows)


def _text(path: Path, encoding: str | None) -> str:
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(f"{path}: the file holds more than {LARGEST_FILE:,} bytes, which is the limit.")
    with path.open("rb") as file:
        if file.read(4).startswith((b"\x1f\x8b", b"PK\x03\x04")):
            raise InputError(f"{path}: this is a compressed file or a workbook, not text: save it as CSV.")
    with open_text(path) as text:
        if text.encoding.startswith("utf"):
            return text.read()
        if encoding is None:
            remedy = "If names come out wrong, give its encoding (such as cp1250) or save it as UTF-8."
            warnings.warn(f"{path} is not Unicode, and is read as Windows-1252. {remedy}", stacklevel=2)
            return text.read()
    try:
        return path.read_text(encoding=encoding)
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding: give a name such as cp1250 or shift_jis.") from None
    except UnicodeError as error:
        raise InputError(f"{path}: the file is not in {encoding} ({error}).") from None


def _rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    # Strict reading catches a quote that is never closed, but would refuse padding after a closed one too.
    padding = re.compile(rf'(?<=") +(?={re.escape(separator)}|$)', re.MULTILINE)
    lines = (found.group() for found in _LINE.finditer(padding.sub("", text)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    # Equal cells share one string, which takes many times the room of a short cell in the file.
    line, content = 1, lru_cache(2**16)(from_text)
    try:
        for cells in reader:
            if len(cells) > MOST_COLUMNS:
                raise InputError(
                    f"{path}, row {line}: the row has more than {MOST_COLUMNS:,} cells, which is the limit."
                )
            yield line, list(map(content, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: the row cannot be read ({error}): check its quotes.") from None
