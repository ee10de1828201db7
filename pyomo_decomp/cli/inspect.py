"""`pyomo-decomp inspect`."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from pyomo_decomp.cli.output import structure_summary
from pyomo_decomp.cli.overwriting import check_outputs, replacing
from pyomo_decomp.cli.sources import add_model_arguments, input_files, load
from pyomo_decomp.report.obstacles import Obstacles, judge
from pyomo_decomp.report.structure import Structure, given_layout, structure_facts
from pyomo_decomp.report.wording import as_lines
from pyomo_decomp.structure.detection import default_budget, find_layout

HELP = "show a model's blocks, and whether decomposition is likely to pay"


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--write-dec", type=Path, metavar="FILE", help="Save the split as a .dec file.")


def run(arguments: Namespace) -> int:
    check_outputs(input_files(arguments), {"split": arguments.write_dec})
    labelled, _ = load(arguments)
    problem = labelled.problem
    with replacing(arguments.write_dec):
        layout = given_layout(labelled, arguments.dec) or find_layout(labelled, default_budget(labelled))
        structure = Structure(labelled, layout)
        if arguments.write_dec is not None:
            structure.write_dec(arguments.write_dec)
    members, obstacles = judge(labelled, layout)
    choice = members[0]
    pays = choice.strategy != "direct"
    if not arguments.json:
        verdict = {
            "verdict": f"Decomposition is {'likely' if pays else 'unlikely'} to pay.",
            "auto": f"{choice.strategy}. {choice.reason}",
            "members": ", ".join(member.name for member in members),
            "in the way": obstacles.message if obstacles else "",
        }
        print(as_lines(structure_facts(structure) | verdict))
        return 0
    summary = {
        "constraints": problem.row_count,
        "variables": problem.column_count,
        "integer_variables": int(problem.integer.sum()),
        "nonzeros": problem.matrix.nnz,
        **structure_summary(structure),
        "identical_blocks": [len(group) for group in structure.identical_blocks],
        "strategy": choice.strategy,
        "method": choice.method,
        "reason": choice.reason,
        "members": [member.name for member in members],
        "likely_to_pay": pays,
        "obstacles": obstacles and _obstacle_summary(obstacles),
    }
    print(json.dumps(summary, indent=2))
    return 0


def _obstacle_summary(obstacles: Obstacles) -> dict[str, Any]:
    named = {
        f"{kind}s": [{"name": each.name, "count": len(each.lines)} for each in obstacles.suspects if each.kind == kind]
        for kind in ("constraint", "variable")
    }
    return {**named, "strategy_without": obstacles.strategy_without, "message": obstacles.message}
