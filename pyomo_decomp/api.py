"""The public functions."""

import os
from pathlib import Path
from typing import Any

from pyomo_decomp.formats.mps import read_mps_or_lp
from pyomo_decomp.formats.pyomo_model import build_model
from pyomo_decomp.plugin.options import checked_option
from pyomo_decomp.plugin.reading import paused_garbage_collector, read_pyomo
from pyomo_decomp.structure.detection import default_budget, find_layout
from pyomo_decomp.structure.structure import Structure, given_layout


def detect(
    model: Any, structure: Structure | str | os.PathLike[str] | None = None, *, time_limit: float | None = None
) -> Structure:
    """The split that a decomposition of the model would use: a single block if there is none.

    It is `structure` (such as the path of a `.dec` file) if given, else the model's annotations, completed, else
    the best split that a search of at most about `time_limit` seconds finds.
    """
    budget = checked_option("time_limit", time_limit)
    reading = read_pyomo(model)
    layout = given_layout(reading, checked_option("structure", structure))
    return Structure(reading, layout or find_layout(reading, default_budget(reading) if budget is None else budget))


def read_model(path: str | os.PathLike[str]) -> Any:
    """A Pyomo model from an MPS or LP file, gzipped or not.

    It has the variables `x` and the constraints `c`, each indexed by the file's names, and `objective`.
    """
    labelled = read_mps_or_lp(path)
    with paused_garbage_collector():
        return build_model(labelled, Path(path).name.split(".")[0])
