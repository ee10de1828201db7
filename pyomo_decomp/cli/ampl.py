"""`decomp`, a solver in AMPL's style. Pyomo finds it on the PATH by itself, and AMPL and JuMP can call it too."""

import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pyomo_decomp import pipeline
from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.cli.console import escape_unprintable_text
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import DecompError, InputError
from pyomo_decomp.core.garbage import fewer_full_collections
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.core.validation import check_numbers
from pyomo_decomp.formats.nl.header import Header, UnsolvableError, read_header
from pyomo_decomp.formats.nl.reader import NlReading, read_nl
from pyomo_decomp.formats.nl.sol import write_sol
from pyomo_decomp.plugin import highs_names
from pyomo_decomp.plugin.options import OPTIONS, DecompConfig, gather, log_streams, settings_from
from pyomo_decomp.plugin.starts import with_completed_start
from pyomo_decomp.reformulations.special_sets import reformulated
from pyomo_decomp.report.messages import PLAIN

USAGE = """usage: decomp MODEL[.nl] [-AMPL] [name=value ...]

Solve MODEL.nl and write MODEL.sol. Options may also stand in the environment variable decomp_options.
  -v  print the version
  -=  list the options"""
BAD_INPUT = 2
#: AMPL's `solve_result_num`. Its hundreds mean solved, probably solved, infeasible, unbounded, a limit and a failure.
CODES = {
    Status.OPTIMAL: 0,
    Status.LOCALLY_OPTIMAL: 100,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.TIME_LIMIT: 400,
    Status.ITERATION_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.UNKNOWN: 500,
}
#: Added to the code of a limit that came before any feasible point.
WITHOUT_POINT = 70
REFUSED = 510
_AMPL_OPTIONS = {
    "outlev": "0 to print no progress.",
    "objno": "The objective to use, counted from 1, or 0 for none. By default 1.",
    "wantsol": "Accepted. The .sol file is always written.",
}
#: Pyomo keeps the key `solver` for the executable's name, and passes `subsolver` on.
_OTHER_NAMES = {"timelim": "time_limit", "subsolver": "solver"}
_IN_PYTHON_ONLY = ("callback", "dc_parts", "executor")
_PHRASE = re.compile(r"""([^\s=]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|(\S+))|(\S+)""")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status 0 means that there is a `.sol` file, whatever it says."""
    escape_unprintable_text()
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["-="]:
        meanings = {name: text for name, (_, text) in OPTIONS.items() if name not in _IN_PYTHON_ONLY} | _AMPL_OPTIONS
        print(*(f"{name:16}{text}" for name, text in meanings.items()), "HiGHS's option names are taken too.", sep="\n")
        return 0
    words = [word for word in words if word not in ("-AMPL", "-s")]
    if not words or words[0].startswith("-"):
        is_asked = words[:1] in (["-h"], ["--help"], ["-?"])
        print(USAGE, file=sys.stdout if is_asked else sys.stderr)
        return 0 if is_asked else BAD_INPUT
    try:
        with warnings.catch_warnings(), fewer_full_collections():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            _run(Path(words[0] if words[0].lower().endswith(".nl") else f"{words[0]}.nl"), words[1:])
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1
    return 0


def _run(path: Path, words: list[str]) -> None:
    answer = path.with_suffix(".sol")
    answer.unlink(missing_ok=True)
    options = dict(_options(os.environ.get("decomp_options", ""), words))  # noqa: SIM112
    own = {name: _whole(name, options.pop(name)) for name in _AMPL_OPTIONS if name in options}
    config = gather(DecompConfig(), {"tee": own.get("outlev", 1) > 0} | options)
    settings_from(config)
    clock, header = Clock(config.time_limit), read_header(path)
    objective = own.get("objno", min(1, header.objectives))
    respond = partial(_answer, answer, header, objective)
    try:
        with clock.charge("reading"):
            reading = read_nl(path, header, objective)
    except UnsolvableError as error:
        return respond(REFUSED, f"refused. {error}")
    try:
        reading, solution, message = _solve(reading, config, clock)
    except InputError as error:
        return respond(REFUSED, f"refused. {error}")
    except DecompError as error:
        return respond(CODES[Status.UNKNOWN], f"failed. {error}")
    code, problem, point, duals = CODES[solution.status], reading.problem, solution.point, solution.duals
    message = f"{solution.status}. {message}"
    if point is None:
        return respond(code + WITHOUT_POINT * (code // 100 == 4), message)
    message += f" Objective {solution.objective:.15g}." if solution.objective is not None else ""
    if duals is None or not solution.status.is_solved or problem.integer.any():
        return respond(code, message, point[: header.variables])
    # Pyomo takes reduced costs as a suffix. AMPL, whose files are binary, computes its own under that name.
    reduced = problem.objective_unit * problem.reduced_costs(point, duals / problem.objective_unit)
    suffixes = {"rc": reduced[: header.variables]} if header.binary_start is None else {}
    respond(code, message, point[: header.variables], duals[: header.constraints], suffixes)


def _solve(reading: NlReading, config: DecompConfig, clock: Clock) -> tuple[NlReading, Solution, str]:
    check_numbers(reading)
    with clock.running(), clock.stopped_by_ctrl_c(), log_streams(config) as streams:
        try:
            reading = reformulated(reading, reading.sets, (), clock)
        except Halt:
            return reading, Solution(clock.verdict), PLAIN[clock.verdict]
        reading, settings = highs_names.applied(config.solver_options.value(), reading, settings_from(config))
        if config.warmstart_discrete_vars:
            reading = with_completed_start(reading, Backend(clock, settings.backend))
            settings = replace(settings, warmstart=True)
        solution, report = pipeline.solve(reading, settings, config.structure, clock, streams)
    return reading, solution, report.message


def _answer(path: Path, header: Header, objective: int, code: int, message: str, *numbers: Any) -> None:
    message = f"decomp {version('pyomo-decomp')}: {message}"
    write_sol(path, header, objective, code, message, *numbers)
    print(message)


def _options(environment: str, words: list[str]) -> Iterator[tuple[str, str]]:
    """Each is `name=value` or `name value`, and a later one wins. An argument is one value, spaces and all."""
    quoted = (re.sub(r"^([^\s=]+=)([^\"']*\s[^\"']*|)$", r'\1"\2"', word) for word in words)
    for text in (environment, " ".join(quoted)):
        for name, *values, alone in _PHRASE.findall(text):
            if alone:
                raise InputError(f"The option {alone!r} has no value: write name=value.")
            if name in _IN_PYTHON_ONLY:
                raise InputError(f"The option {name} takes a Python object, so it needs `import pyomo_decomp`.")
            yield _OTHER_NAMES.get(name, name), "".join(values)


def _whole(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise InputError(f"{text!r} is not a valid {name}. It must be a whole number, zero or more.")
    return int(text)
