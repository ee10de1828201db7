"""The public functions."""

import os
from pathlib import Path
from typing import Any

from pyomo_decomp import pipeline
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.garbage import paused_garbage_collector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.formats.files import read_file
from pyomo_decomp.formats.pyomo_model import build_model
from pyomo_decomp.mandates.mandate import Mandates, mandates_for, refuse_unless_linear
from pyomo_decomp.plugin import highs_names
from pyomo_decomp.plugin.loader import DecompSolutionLoader
from pyomo_decomp.plugin.options import DecompConfig, checked_option, gather, log_streams, settings_from
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.report.structure import Structure, given_layout
from pyomo_decomp.structure.annotations import write_annotations
from pyomo_decomp.structure.detection import default_budget, find_layout
from pyomo_decomp.structure.marks import Role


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


def decentralize(model: Any, **options: Any) -> Mandates:
    """Solve an LP, load the solution, and return for each block the prices and quotas that lead it there alone.

    `options` are those of a solve.
    """
    config = gather(DecompConfig(), {"rel_gap": 1e-9} | options)
    clock, reading = Clock(config.time_limit), read_pyomo(model)
    reading, settings = highs_names.applied(config.solver_options.value(), reading, settings_from(config))
    refuse_unless_linear(reading)
    with clock.running(), log_streams(config) as streams:
        solution, report = pipeline.solve(reading, settings, config.structure, clock, streams)
    if solution.status is not Status.OPTIMAL:
        raise InputError(f"Mandates lead to an optimum, and the solve ended as {solution.status}. {report.message}")
    mandates, vertex = mandates_for(report.structure, solution)
    if config.load_solutions:
        DecompSolutionLoader(reading, vertex).load_solution()
    return mandates


def read_model(path: str | os.PathLike[str], *, scenarios: int | None = None, seed: int = 0) -> Any:
    """A Pyomo model from an MPS or LP file, or from an SMPS core file and its companions, gzipped or not.

    It has the variables `x` and the constraints `c`, each indexed by the file's names, and `objective`. An SMPS
    model is the extensive form, of all scenarios or of so many drawn with the seed, with its blocks annotated.
    """
    labelled = read_file(path, scenarios, checked_option("seed", seed) or 0)
    with paused_garbage_collector():
        model = build_model(labelled, Path(path).name.split(".")[0])
        if labelled.row_blocks is not None:
            keys = (Role.COUPLING if block < 0 else block for block in labelled.row_blocks.tolist())
            write_annotations(model, zip(model.c.values(), keys, strict=True))
    return model
