#!/usr/bin/env python3
"""decomp beside mpi-sppy's progressive hedging, on the corpus's extensive forms cut back into their scenarios.

    python benchmarks/hedging.py PYTHON [NAME ...]    # a Python with mpi-sppy, mpi4py, highspy and an mpiexec beside it

mpi-sppy runs a hedging hub with a Lagrangian and a shuffling spoke, on HiGHS, so its proximal terms are linearised.
Its clock starts when the scenarios are built, and it is stopped at five times decomp's time.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from corpus import CORPUS, load
from pyomo.core.expr import LinearExpression, identify_variables
from pyomo.repn import generate_standard_repn

PATIENCE = 5
#: The weight of the proximal term, in the units of each model's first stage.
RHO = {"sslp_copies": 1.0, "netdes_copies": 10_000.0, "farmer": 1.0}


def scenarios_of(whole: Any) -> dict[str, Any]:
    """Each top-level Block as a model, with its part of the objective and its tied variables as the first stage."""
    from mpisppy.utils.sputils import attach_root_node

    ties = whole.component_data_objects(pyo.Constraint, descend_into=False)
    tied = {id(variable) for row in ties for variable in identify_variables(row.body)}
    cost = generate_standard_repn(next(whole.component_data_objects(pyo.Objective, active=True)).expr)
    blocks, terms, scenarios = list(whole.component_data_objects(pyo.Block, descend_into=False)), defaultdict(list), {}
    for weight, variable in zip(cost.linear_coefs, cost.linear_vars, strict=True):
        terms[variable.parent_block().name].append((len(blocks) * weight, variable))
    for block in blocks:
        name, model = block.name, pyo.ConcreteModel()
        whole.del_component(block)
        model.part = block
        model.cost = pyo.Objective(expr=LinearExpression([weight * variable for weight, variable in terms[name]]))
        first = [variable for variable in block.component_data_objects(pyo.Var) if id(variable) in tied]
        attach_root_node(model, sum(weight * each for weight, each in terms[name] if id(each) in tied), first)
        model._mpisppy_probability, scenarios[name] = 1 / len(blocks), model
    return scenarios


def hedge(case: dict[str, str], limit: float) -> None:
    """On each of three ranks. The hub prints its bounds, whether it ends or is stopped."""
    from mpi4py import MPI
    from mpisppy.spin_the_wheel import WheelSpinner
    from mpisppy.utils import cfg_vanilla, config

    scenarios, options = scenarios_of(load(CORPUS / case["file"])), config.Config()
    for declare in ("popular", "two_sided", "ph", "lagrangian", "xhatshuffle"):
        getattr(options, f"{declare}_args")()
    options.solver_name, options.default_rho, options.max_iterations = "appsi_highs", RHO[case["name"]], 100_000
    options.rel_gap, options.linearize_proximal_terms, options.max_solver_threads = float(case["gap"]), True, 1
    parts = options, lambda name: scenarios[name], None, list(scenarios)
    spokes = [cfg_vanilla.lagrangian_spoke(*parts), cfg_vanilla.xhatshuffle_spoke(*parts)]
    # Pyomo captures the standard output while a solver runs.
    hub, hubs, output = cfg_vanilla.ph_hub(*parts), [], os.fdopen(os.dup(1), "w")

    class Watched(hub["hub_class"]):
        def setup_hub(self) -> None:
            super().setup_hub()
            hubs.append(self)

    def report() -> None:
        bounds = [hubs[0].BestInnerBound, hubs[0].BestOuterBound] if hubs else [None, None]
        print("\n" + json.dumps({"seconds": time.perf_counter() - start, "bounds": bounds}), file=output, flush=True)
        # An exit ends all ranks, and mpiexec must have passed the line on by then.
        time.sleep(1)
        os._exit(1)

    MPI.COMM_WORLD.Barrier()
    start, is_hub = time.perf_counter(), MPI.COMM_WORLD.rank == 0
    if is_hub:
        threading.Timer(limit, report).start()
    WheelSpinner(hub | {"hub_class": Watched}, spokes).spin()
    if is_hub:
        report()


def main() -> None:
    cases = {case["name"]: case for case in csv.DictReader((CORPUS / "index.csv").read_text().splitlines())}
    if sys.argv[1] == "--child":
        return hedge(cases[sys.argv[2]], float(sys.argv[3]))
    python = Path(sys.argv[1]).absolute()
    for name in sys.argv[2:] or RHO:
        own = [sys.executable, str(Path(__file__).with_name("corpus.py")), "--child", "decomp", name]
        row = json.loads(subprocess.run(own, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()[-1])
        peer = [
            python.with_name("mpiexec"),
            "-n",
            "3",
            python,
            __file__,
            "--child",
            name,
            str(PATIENCE * row["seconds"]),
        ]
        with tempfile.TemporaryDirectory() as logs:
            done = subprocess.run(peer, capture_output=True, text=True, cwd=logs)
        found = next((line for line in done.stdout.splitlines() if line.startswith("{")), done.stderr[-2000:])
        print(
            f"{name}: decomp {row['seconds']:.1f} s, {row['value']}, proven {row['proven']}; mpi-sppy {found}",
            flush=True,
        )
    return None


if __name__ == "__main__":
    main()
