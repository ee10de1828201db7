"""The model that a command is given: a file of numbers, or a Python file that builds a Pyomo model."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pyomo_decomp.cli.script import Script
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.problem import LabelledProblem
from pyomo_decomp.formats.files import read_file
from pyomo_decomp.formats.smps.reader import smps_files
from pyomo_decomp.plugin.options import checked_option


def add_model_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", type=Path, help="An MPS, LP or SMPS core file, or a Python file with a model.")
    parser.add_argument("data", type=Path, nargs="?", help="The data file of an AbstractModel.")
    parser.add_argument("--dec", type=Path, metavar="FILE", help="Use the split in this .dec file.")
    parser.add_argument("--scenarios", type=int, metavar="N", help="Draw so many scenarios of an SMPS file.")
    parser.add_argument("--seed", help="The seed of all random choices. By default 0.")


def input_files(arguments: Namespace) -> dict[Path, str]:
    named = {getattr(arguments, name): name for name in ("model", "data", "dec") if getattr(arguments, name)}
    return dict.fromkeys(smps_files(arguments.model), "model's SMPS") | named


def load(arguments: Namespace) -> tuple[LabelledProblem, Script | None]:
    """Return the model, and the script if one built it. Other files go straight to arrays, without a Pyomo model."""
    path, data = arguments.model, arguments.data
    if path.suffix.lower() == ".py" and arguments.scenarios is None:
        script = Script(path, data)
        return script.reading, script
    if data is not None:
        raise InputError(f"{data}: a data file goes with a Python model file, and {path} is not one.")
    return read_file(path, arguments.scenarios, checked_option("seed", arguments.seed) or 0), None
