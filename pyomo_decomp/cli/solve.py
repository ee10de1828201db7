"""`pyomo-decomp solve`."""

import json
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from pyomo_decomp import pipeline
from pyomo_decomp.cli.cluster import add_cluster_arguments, client_for
from pyomo_decomp.cli.output import report_summary, write_solution
from pyomo_decomp.cli.sources import add_model_arguments, load
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.plugin.options import OPTIONS, checked_option, settings_from
from pyomo_decomp.report.page.document import write_page

HELP = "solve a model"
_FLAGS = [
    name for name in OPTIONS if name not in ("structure", "callback", "warmstart", "seed", "dc_parts", "executor")
]


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)
    for name in _FLAGS:
        parser.add_argument(f"--{name.replace('_', '-')}", help=OPTIONS[name][1])
    add_cluster_arguments(parser)
    parser.add_argument("--solution", type=Path, metavar="FILE", help="Write the solution: .csv, or else JSON.")
    parser.add_argument("--report", type=Path, metavar="FILE", help="Write a report of the solve as one HTML page.")
    parser.add_argument("--quiet", action="store_true", help="Show no progress.")


def run(arguments: Namespace) -> int:
    options = {name: checked_option(name, getattr(arguments, name)) for name in (*_FLAGS, "seed")}
    settings, target = settings_from(options), arguments.solution
    if target is not None and (target.is_dir() or not target.parent.is_dir()):
        raise InputError(f"{target}: the solution cannot be written there; name a file in a folder that exists.")
    if arguments.report is not None:
        _check_report_path(arguments)
    _check_checkpoint_path(arguments)
    streams = [] if arguments.quiet or arguments.json else [sys.stdout]
    with client_for(arguments) as client:
        clock = Clock(options["time_limit"])
        with clock.charge("reading"):
            labelled = load(arguments)
        with clock.stopped_by_ctrl_c():
            solution, report = pipeline.solve(
                labelled, replace(settings, executor=client), arguments.dec, clock, streams
            )
    print(json.dumps(report_summary(report), indent=2) if arguments.json else "\n" * len(streams) + str(report))
    if target is not None and solution.point is not None:
        write_solution(target, labelled, solution)
    if arguments.report is not None:
        try:
            write_page(report, arguments.report, arguments.model.name)
        except InputError as error:
            # The result is printed, and raising would put a second JSON object after it.
            print(f"error: {error}", file=sys.stderr)
            return 2
    return 0 if solution.status.is_solved else 1


def _check_checkpoint_path(arguments: Namespace) -> None:
    for name in ("solution", "report") if arguments.checkpoint else ():
        if (other := getattr(arguments, name)) is not None and other.resolve() == Path(arguments.checkpoint).resolve():
            raise InputError(f"{other} is the checkpoint; writing the {name} to it would destroy it.")


def _check_report_path(arguments: Namespace) -> None:
    page = arguments.report
    if page.is_dir() or not page.parent.is_dir():
        raise InputError(f"{page}: the report cannot be written there; name a file in a folder that exists.")
    for name in ("model", "data", "dec", "solution"):
        if (other := getattr(arguments, name)) is None:
            continue
        if page.samefile(other) if page.exists() and other.exists() else page.resolve() == other.resolve():
            raise InputError(f"{page} is the {name} file; writing the report to it would destroy it.")
