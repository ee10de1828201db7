"""`pyomo-decomp inspect`."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pyomo_decomp.cli.output import structure_summary
from pyomo_decomp.cli.sources import add_model_arguments, load
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.report.messages import some_names
from pyomo_decomp.strategies.choice import choose
from pyomo_decomp.structure.detection import default_budget, find_layout
from pyomo_decomp.structure.structure import Structure, given_layout

HELP = "show a model's blocks without solving it"


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--write-dec", type=Path, metavar="FILE", help="Save the split as a .dec file.")


def run(arguments: Namespace) -> int:
    labelled = load(arguments)
    problem = labelled.problem
    layout = given_layout(labelled, arguments.dec) or find_layout(labelled, default_budget(labelled))
    structure, choice = Structure(labelled, layout), choose(problem, Settings(), lambda: layout)
    summary = {
        "constraints": problem.row_count,
        "variables": problem.column_count,
        "integer_variables": int(problem.integer.sum()),
        "nonzeros": problem.matrix.nnz,
        **structure_summary(structure),
        "identical_blocks": [len(group) for group in structure.identical_blocks],
        "strategy": choice.strategy,
        "reason": choice.reason,
    }
    if arguments.write_dec is not None:
        structure.write_dec(arguments.write_dec)
    if arguments.json:
        print(json.dumps(summary, indent=2))
        return 0
    sizes = "{least:,} to {most:,}".format_map
    lines = {
        "model": "{constraints:,} constraints, {variables:,} variables ({integer_variables:,} integer), "
        "{nonzeros:,} nonzeros".format_map(summary),
        "structure": f"{structure.kind}: {structure}",
        "a block": f"{sizes(summary['block_variables'])} variables, {sizes(summary['block_constraints'])} constraints",
        "coupling": some_names(structure.coupling_constraints),
        "linking": some_names(structure.linking_variables),
        "identical": ", ".join(f"{count:,} blocks" for count in summary["identical_blocks"][:8]),
        "auto": f"{choice.strategy}. {choice.reason}",
    }
    print("\n".join(f"{name:<11}{text}" for name, text in lines.items() if text))
    return 0
