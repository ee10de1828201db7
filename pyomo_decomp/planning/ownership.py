"""Tell results that the planner wrote, and may therefore replace, from files that hold a user's work.

The planner records a digest of what it writes: in a hidden file for a folder, and in the properties of a workbook. A
result that the user has edited since no longer matches it. Results that come without digests, because the hidden file
was not copied or release 0.2.0 wrote them, are recognised by their summary and their headers.
"""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo_decomp.core.solution import Status
from pyomo_decomp.planning import csv_files, workbooks

#: The program's name in the metadata of a page or a chart.
GENERATOR = "pyomo-decomp plan"
DIGESTS = ".plan-digests.json"
#: The columns that a result table has only for some plants.
_OPTIONAL_COLUMNS = ("shop", "site", "scenario", "setup", "lost", "expired", "buffer", "buffer_target", "overtime")
Headers = Mapping[str, Collection[str]]


def foreign_tables(folder: Path, headers: Headers) -> list[Path]:
    """Return the files that have the name of a result table, but are not results as they were written."""
    files = [file for name in headers if (file := folder / f"{name}.csv").exists() or file.is_symlink()]
    if (digests := _recorded_digests(folder)) is not None:
        return [file for file in files if not file.is_file() or digests.get(file.name) != _digest(file)]
    tops = {file.stem: csv_files.first_rows(file) for file in files if file.is_file()}
    return [file for file in files if not _is_result(file.stem, tops, headers)]


def record_digests(folder: Path, files: Iterable[Path]) -> None:
    digests = {file.name: _digest(file) for file in files if file.is_file()}
    (folder / DIGESTS).write_text(json.dumps(digests, indent=1) + "\n", encoding="utf-8")


def is_result_workbook(path: Path, headers: Headers) -> bool:
    if (digest := workbooks.recorded_digest(path)) is not None:
        return digest == workbooks.current_digest(path)
    tops = workbooks.first_rows(path)
    return all(_is_result(name, tops, headers) for name in tops)


def has_results_without_digests(target: Path, headers: Headers) -> bool:
    if target.is_dir():
        is_summarised = (target / "summary.csv").is_file()
        return is_summarised and _recorded_digests(target) is None and not foreign_tables(target, headers)
    return target.is_file() and workbooks.recorded_digest(target) is None


def has_mark(view: Path, mark: str) -> bool:
    """Return whether the metadata at the start of a page or a chart name the given program."""
    if not view.is_file():
        return False
    with view.open("rb") as file:
        return mark.encode() in file.read(512)


def _is_result(name: str, tops: Mapping[str, Sequence[Sequence[Any]]], headers: Headers) -> bool:
    """Return whether a table has a result's header, and stands beside a summary that starts with a status."""
    summary = [list(row[:2]) for row in tops.get("summary", ())[:2]]
    if not any(summary == [["item", "value"], ["status", status]] for status in Status):
        return False
    if name not in headers or not tops.get(name):
        return False
    known = {*_OPTIONAL_COLUMNS, *headers[name]}
    return len(found := set(tops[name][0]) - {None}) > 1 and found <= known


def _recorded_digests(folder: Path) -> dict[str, str] | None:
    with suppress(OSError, ValueError):
        if isinstance(digests := json.loads((folder / DIGESTS).read_bytes()), dict):
            return digests
    return None


def _digest(file: Path) -> str:
    """Line ends do not count, because version control and file transfer change them."""
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
