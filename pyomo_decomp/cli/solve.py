"""`pyomo-decomp solve`."""

import json
import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from pyomo_decomp import pipeline
from pyomo_decomp.cli.cluster import add_cluster_arguments, client_for
from pyomo_decomp.cli.output import report_summary, write_solution
from pyomo_decomp.cli.overwriting import check_outputs, replacing
from pyomo_decomp.cli.sources import add_model_arguments, input_files, load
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
    checkpoint = Path(arguments.checkpoint) if arguments.checkpoint else None
    outputs = {"checkpoint": checkpoint, "solution": target, "report": arguments.report}
    check_outputs(input_files(arguments), outputs)
    streams = [] if arguments.quiet or arguments.json else [sys.stdout]
    with ExitStack() as outputs_open:
        with client_for(arguments) as client:
            clock = Clock(options["time_limit"])
            with clock.charge("reading"):
                labelled, script = load(arguments)
            # Not before the model is read: a mistyped command must lose nothing, and a script may read the last result.
            outputs_open.enter_context(replacing(target, arguments.report))
            with clock.running(), clock.stopped_by_ctrl_c():
                solution, report = pipeline.solve(
                    labelled, replace(settings, executor=client), arguments.dec, clock, streams
                )
        print(json.dumps(report_summary(report), indent=2) if arguments.json else "\n" * len(streams) + str(report))
        try:
            if target is not None and solution.point is not None:
                write_solution(target, labelled, solution)
            if arguments.report is not None:
                write_page(report, arguments.report, arguments.model.name)
            if script is not None:
                script.finish(solution, report)
        except (InputError, OSError) as error:
            # The result is printed, and raising would put a second JSON object after it.
            print(f"error: {error}", file=sys.stderr)
            return 2
    return 0 if solution.status.is_solved else 1
