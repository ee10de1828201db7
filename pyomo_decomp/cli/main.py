"""Parse the command line, run one command, and turn bad input into a line of text and exit status 2."""

import json
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib.metadata import version

from pyomo_decomp.cli import compile as compile_loops
from pyomo_decomp.cli import inspect, petri, plan, solve
from pyomo_decomp.cli.console import escape_unprintable_text
from pyomo_decomp.core.errors import InputError

COMMANDS = {"solve": solve, "inspect": inspect, "plan": plan, "petri": petri, "compile": compile_loops}
NOT_SOLVED, BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    escape_unprintable_text()
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            return COMMANDS[arguments.command].run(arguments)
    except BrokenPipeError:
        return NOT_SOLVED
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        if arguments.json:
            print(json.dumps({"status": "error", "message": str(error)}))
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return NOT_SOLVED


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="pyomo-decomp",
        description="Solve optimisation models by decomposition.",
        epilog="Exit status: 0 solved, 1 not solved, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=version("pyomo-decomp"))
    commands = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        # Without abbreviations, a flag added later cannot break a command line that works today.
        own = commands.add_parser(name, help=command.HELP, allow_abbrev=False)
        own.add_argument("--json", action="store_true", help="Print one JSON object and nothing else.")
        command.add_arguments(own)
    return parser
