"""`.dec` files, in which GCG and SCIP keep a split."""

import os
import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from pyomo.core.base.label import LPFileLabeler, TextLabeler

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.partition import BORDER, LINKED, Partition
from pyomo_decomp.core.problem import Indices, LabelledProblem
from pyomo_decomp.formats.pyomo_model import file_name
from pyomo_decomp.formats.text import read_text
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.marks import UNMARKED, Marks
from pyomo_decomp.structure.pattern import Pattern

_SETTINGS = ("PRESOLVED", "NBLOCKS", "CONSDEFAULTMASTER")
#: Section: whether it lists constraints, and the mark that it gives them (`None` when a block's number follows).
_SECTIONS = {
    "BLOCK": (True, None),
    "BLOCKCONS": (True, None),
    "BLOCKCONSS": (True, None),
    "BLOCKVAR": (False, None),
    "BLOCKVARS": (False, None),
    "MASTERCONS": (True, BORDER),
    "MASTERCONSS": (True, BORDER),
    "MASTERVAR": (False, BORDER),
    "MASTERVARS": (False, BORDER),
    "LINKINGVAR": (False, LINKED),
    "LINKINGVARS": (False, LINKED),
}
#: What Pyomo's LP and MPS writers put around a constraint's name.
_WRITER_DRESS = re.compile(r"[cr]_[elu]_(.*)_")


def write_dec(path: str | os.PathLike[str], labelled: LabelledProblem, partition: Partition) -> None:
    """Variables are listed only where the rows do not imply their place, since SCIP reads rows alone."""
    lines = ["PRESOLVED", "0", "NBLOCKS", str(partition.block_count)]

    def section(title: str, labels: Sequence[Any], positions: Indices, always: bool = False) -> None:
        if always or len(positions):
            lines.extend([title, *(file_name(labels[position]) for position in positions.tolist())])

    for number, rows in enumerate(partition.rows_by_block(), start=1):
        section(f"BLOCK {number}", labelled.constraints, rows, always=True)
    section("MASTERCONSS", labelled.constraints, partition.coupling_rows, always=True)
    unimplied = (
        Pattern(labelled.problem.skeleton.matrix).labels_of_columns(partition.row_block) != partition.column_block
    )
    for number, columns in enumerate(partition.columns_by_block(), start=1):
        section(f"BLOCKVARS {number}", labelled.variables, columns[unimplied[columns]])
    section("LINKINGVARS", labelled.variables, partition.linking_columns[unimplied[partition.linking_columns]])
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_dec(path: str | os.PathLike[str], labelled: LabelledProblem) -> Layout:
    return _Reader(path, labelled).read()


class _Names:
    """Finds a row or column by its name in files, its Pyomo name, or the name that Pyomo's writers give it."""

    def __init__(self, labels: Sequence[Any]) -> None:
        self._labels = labels
        self.exact = {file_name(label): position for position, label in enumerate(labels)}

    def find(self, name: str) -> int | None:
        if name in self.exact:
            return self.exact[name]
        dressed = _WRITER_DRESS.fullmatch(name)
        return self._aliases.get(name, self._aliases.get(dressed.group(1)) if dressed else None)

    @cached_property
    def _aliases(self) -> dict[str, int]:
        components = [(position, label) for position, label in enumerate(self._labels) if not isinstance(label, str)]
        namers = (TextLabeler(), LPFileLabeler(), str)
        return {namer(label): position for namer in namers for position, label in components}


class _Reader:
    def __init__(self, path: str | os.PathLike[str], labelled: LabelledProblem) -> None:
        self._path = path
        self._labelled = labelled
        self._marks = Marks(labelled, str(path))
        self._rows = _Names(labelled.constraints)
        self._settings: dict[str, int] = {}
        self._block_numbers: set[int] = set()
        self._line = 0

    @cached_property
    def _columns(self) -> _Names:
        return _Names(self._labelled.variables)

    def read(self) -> Layout:
        words = self._words()
        section: tuple[bool, int] | None = None
        for word in words:
            keyword = word.upper()
            if word != keyword and section is not None and word in (self._rows if section[0] else self._columns).exact:
                self._mark(word, *section)
            elif keyword in _SETTINGS:
                self._settings[keyword], section = self._number_after(keyword, words), None
            elif keyword in _SECTIONS:
                lists_rows, mark = _SECTIONS[keyword]
                section = lists_rows, self._block_mark(self._number_after(keyword, words)) if mark is None else mark
            elif section is None:
                self._refuse(f"expected a keyword such as NBLOCKS or BLOCK, found {word[:40]!r}")
            else:
                self._mark(word, *section)

        declared, listed = self._settings.get("NBLOCKS"), len(self._block_numbers)
        if declared is None and not listed:
            self._refuse("the file ends without NBLOCKS or any BLOCK")
        if declared is not None and listed < declared and not (self._marks.rows == BORDER).any():
            self._refuse(f"the file ends after {listed} of its {declared} blocks, so it is probably truncated")
        if self._settings.get("CONSDEFAULTMASTER", 1):
            self._marks.rows[self._marks.rows == UNMARKED] = BORDER
        return self._marks.complete()

    def _words(self) -> Iterator[str]:
        for line in read_text(self._path).rstrip().split("\n"):
            self._line += 1
            whole = line.strip()
            # A name may hold spaces or a backslash, so a line that is a name is taken whole.
            if whole in self._rows.exact or (re.search(r"[\s\\]", whole) and whole in self._columns.exact):
                yield whole
            else:
                yield from whole.split("\\")[0].split()

    def _number_after(self, keyword: str, words: Iterator[str]) -> int:
        word = next(words, "")
        if not re.fullmatch(r"[0-9]{1,9}", word):
            self._refuse(f"{keyword} must be followed by a whole number, found {word[:40] or 'the end of the file'!r}")
        return int(word)

    def _block_mark(self, number: int) -> int:
        self._block_numbers.add(number)
        declared = self._settings.get("NBLOCKS", np.inf)
        if max(number, len(self._block_numbers)) > declared:
            self._refuse(f"block {number} is one too many: NBLOCKS is {declared}")
        return self._marks.number(number)

    def _mark(self, name: str, is_row: bool, mark: int) -> None:
        names, marks, noun = (
            (self._rows, self._marks.rows, "constraint") if is_row else (self._columns, self._marks.columns, "variable")
        )
        position = names.find(name)
        if position is None:
            close = get_close_matches(name, list(names.exact)[:20_000], n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            if self._settings.get("PRESOLVED"):
                hint = "; the file says that it is for a presolved model"
            self._refuse(f"the model has no active {noun} named {name[:200]}{hint}")
        if marks[position] not in (UNMARKED, mark):
            self._refuse(f"{noun} {name} is listed a second time, in another section")
        marks[position] = mark

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self._path}, line {self._line}: {cause}{'' if cause.endswith('?') else '.'}")
