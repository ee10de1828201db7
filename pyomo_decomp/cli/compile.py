"""`pyomo-decomp compile`."""

import json
from argparse import ArgumentParser, Namespace

HELP = "compile all loops ahead, so that no solve has to wait for them"


def add_arguments(parser: ArgumentParser) -> None:
    """The command has no arguments of its own."""


def run(arguments: Namespace) -> int:
    from pyomo_decomp.backends.signatures import recorded

    loops = recorded()
    for number, (name, loop, types) in enumerate(loops, 1):
        if not arguments.json:
            print(f"{number} of {len(loops)}: {name}", flush=True)
        loop.compile(types)
    if arguments.json:
        print(json.dumps({"status": "compiled", "loops": len(loops)}))
    return 0
