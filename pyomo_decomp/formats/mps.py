"""MPS and LP files, parsed by HiGHS. Whatever HiGHS would skip with a warning is an error here."""

import os
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NoReturn

import highspy
import numpy as np
from scipy import sparse

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.problem import LabelledProblem, Mask, Problem
from pyomo_decomp.core.validation import check_numbers
from pyomo_decomp.formats.text import read_text

_ENDINGS = {"mps": "ENDATA", "lp": "END"}
_QUOTED = re.compile(r'"([^"]+)"|\(([^()\s]+)\)|value (\S+)')


def read_mps_or_lp(path: str | os.PathLike[str]) -> LabelledProblem:
    """The file as arrays, labelled with its own names. Its content decides the format, not its name."""
    return parse_mps_or_lp(read_text(path), path)


def parse_mps_or_lp(text: str, path: str | os.PathLike[str]) -> LabelledProblem:
    kind = _format_of(text, path)
    if not re.search(rf"(?i)(^|\s){_ENDINGS[kind]}\s", text[-2000:] + "\n") and not re.search(
        rf"(?im)^\s*{_ENDINGS[kind]}\b", text
    ):
        last = text.rstrip().count("\n") + 1
        raise InputError(f"{path}, line {last}: the file ends without {_ENDINGS[kind]}, so it is probably truncated.")

    if kind == "mps":
        # Some writers repeat the set's name on the section's line, where HiGHS would read it as data.
        text = re.sub(r"\n(RHS|RANGES|BOUNDS)[ \t]+\S+[ \t]*(?=\n)", r"\n\1", text)

    highs = highspy.Highs()
    messages: list[str] = []
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.cbLogging.subscribe(lambda event: messages.append(event.message.strip()))
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder, f"model.{kind}")
        clean.write_text(text + "\n", encoding="utf-8", newline="\n")
        failed = highs.readModel(str(clean)) == highspy.HighsStatus.kError
    for message in messages:
        if _is_fault(message, failed) and not _repeats_a_side(message, highs):
            _refuse(message.replace(str(clean), str(path)), text, path)
    if failed:
        raise InputError(f"{path}: this is not a valid {kind.upper()} file.")

    labelled = _as_arrays(highs.getModel(), path)
    try:
        check_numbers(labelled)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return labelled


def _format_of(text: str, path: str | os.PathLike[str]) -> str:
    first = re.search(r"(?m)^[ \t]*([^\s*\\]\S*)", text)
    word = first.group(1).lower() if first else ""
    if word in ("name", "rows", "objsense", "objname"):
        return "mps"
    if word.startswith(("min", "max")):
        return "lp"
    for suffix in reversed(Path(path).suffixes):
        if suffix.lower()[1:] in _ENDINGS:
            return suffix.lower()[1:]
    raise InputError(f"{path}: this is neither an MPS nor an LP file; it begins with {word[:30]!r}.")


def _is_fault(message: str, failed: bool) -> bool:
    if message.startswith("ERROR"):
        return True
    if not message.startswith("WARNING"):
        return False
    # After a failure, a line that HiGHS took for fixed columns with spaces in a name was a line with a wrong name.
    if failed and "with spaces" in message:
        return True
    # A section's tally follows the messages that it counts, and counts harmless things too.
    is_tally = "section: ignored" in message
    return ("ignored" in message and "tolerance" not in message and not is_tally) or "the same name" in message


def _repeats_a_side(message: str, highs: Any) -> bool:
    """A right-hand side that is given twice with one value loses nothing."""
    repeat = re.search(r'Row name "(.*)" in RHS section has duplicate value (\S+):', message)
    if repeat is None:
        return False
    sides = highs.getRow(highs.getRowByName(repeat.group(1))[1])[1:3]
    return repeat.group(2) in (f"{side:g}" for side in sides)


def _refuse(message: str, text: str, path: str | os.PathLike[str]) -> NoReturn:
    cause = message.splitlines()[0].split(":", 1)[-1].strip().removesuffix(": ignored")
    cause = re.sub(r" interprets .* with spaces$", " names something that was not declared", cause)
    cause = cause.replace(" is ignored", " cannot be read: move it to the right-hand side")
    place = re.search(r"--> .*:(\d+):\d+", message)
    line = int(place.group(1)) if place else _line_quoted(cause, text)
    raise InputError(f"{path}{f', line {line}' if line else ''}: {cause}.")


def _line_quoted(message: str, text: str) -> int | None:
    """HiGHS's MPS reader gives no line numbers, but it quotes the words at fault. Find the last line with the most."""
    words = {word for match in _QUOTED.findall(message) for word in "".join(match).split()}
    shared = [len(words.intersection(line.split())) for line in text.split("\n")]
    return len(shared) - shared[::-1].index(max(shared)) if max(shared) else None


def _as_arrays(model: Any, path: str | os.PathLike[str]) -> LabelledProblem:
    lp, stored = model.lp_, model.lp_.a_matrix_
    shape = lp.num_row_, lp.num_col_
    matrix = sparse.csc_array((np.array(stored.value_, dtype=float), *_pattern(stored)), shape=shape).tocsr()
    hessian = None
    if len(model.hessian_.value_):
        half = sparse.csc_array((model.hessian_.value_, *_pattern(model.hessian_)), shape=(model.hessian_.dim_,) * 2)
        half.resize((lp.num_col_, lp.num_col_))
        whole = (half + sparse.tril(half, k=-1).T).tocsr()
        whole.eliminate_zeros()
        hessian = whole if whole.nnz else None
    variables = lp.col_names_
    cost, *sides = (
        np.array(numbers, dtype=float)
        for numbers in (lp.col_cost_, lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)
    )
    row_lower, row_upper, lower, upper = sides
    integer = _integrality(lp, variables, path)
    problem = Problem(cost, matrix, row_lower, row_upper, lower, upper, integer, lp.offset_, hessian)
    if lp.sense_ == highspy.ObjSense.kMaximize:
        problem = problem.in_units_of(-1.0)
    constraints = lp.row_names_ or [f"row{row + 1}" for row in range(lp.num_row_)]
    if len(set(constraints)) < len(constraints):
        raise InputError(f"{path}: several constraints are named {Counter(constraints).most_common(1)[0][0]}.")
    return LabelledProblem(problem, constraints, variables)


def _pattern(stored: Any) -> tuple[Any, Any]:
    return np.array(stored.index_, dtype=np.int32), np.array(stored.start_, dtype=np.int32)


def _integrality(lp: Any, variables: list[str], path: str | os.PathLike[str]) -> Mask:
    kinds = np.array([int(kind) for kind in lp.integrality_] or [0] * lp.num_col_, dtype=int)
    if (kinds > int(highspy.HighsVarType.kInteger)).any():
        name = variables[int(kinds.argmax())]
        raise InputError(f"{path}: variable {name} is semi-continuous: model that with a binary variable.")
    return kinds > 0
