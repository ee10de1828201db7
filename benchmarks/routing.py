"""Solve the corpus's routing models written in other ways. Each must reach the same optimum in three times the time.

python -m benchmarks.routing
"""

import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

import pyomo_decomp  # noqa: F401
from tests.routing_models import Depot, routing

MODELS = "routing_25", "routing_50", "routing_load"
FORMULATIONS: dict[str, dict[str, Any]] = {
    "two indices": {"indices": 2},
    "one depot": {"is_split": False},
    "two indices, one depot": {"indices": 2, "is_split": False},
    "one big M": {"big_m": 100_000},
    "rows shuffled and scaled": {"shuffle": 1},
    "all of these": {"indices": 2, "is_split": False, "big_m": 100_000, "shuffle": 2},
}
GAP, SLOWDOWN = 1e-4, 3


def data_of(model: Any) -> Depot:
    """Arcs that the model leaves out are given a length that no window admits."""
    end, has_times = len(model.visit) + 1, hasattr(model, "t")
    distance, demand = np.full((end + 1, end + 1), 1e4), np.zeros(end + 1)
    costs = generate_standard_repn(next(model.component_data_objects(pyo.Objective)).expr)
    for tail, head, _ in model.x:
        distance[tail, head] = 0
    for cost, arc in zip(costs.linear_coefs, costs.linear_vars, strict=True):
        distance[arc.index()[:2]] = cost
    distance[:, 0] = distance[:, end] = distance[:, end if has_times else 0]
    distance[0, end] = 0
    loads = generate_standard_repn(model.cap[0].body)
    for load, arc in zip(loads.linear_coefs, loads.linear_vars, strict=True):
        demand[arc.index()[0]] = load
    windows = np.array([model.t[place, 0].bounds if has_times else (0, 0) for place in range(end + 1)])
    return Depot(distance, demand, *windows.T, model.cap[0].ub, len(model.cap))


def solved(model: Any) -> tuple[float, float]:
    """The optimum, and the seconds."""
    start = time.perf_counter()
    results = pyo.SolverFactory("decomp").solve(model, options={"rel_gap": GAP}, timelimit=120)
    seconds = time.perf_counter() - start
    return results.problem.upper_bound if pyo.check_optimal_termination(results) else np.nan, seconds


def main() -> int:
    sys.path.insert(0, str(Path(__file__).parent))
    corpus, misses = import_module("corpus"), 0
    for name in MODELS:
        path = corpus.CORPUS / "models" / f"{name}.model"
        # The first solve loads the kernels, which would flatter the others.
        solved(corpus.load(path))
        optimum, seconds = solved(model := corpus.load(path))
        print(f"{name:13} {'as in the corpus':26} {optimum:8.1f} {seconds:5.1f} s", flush=True)
        for label, choices in FORMULATIONS.items():
            value, taken = solved(routing(data_of(model), has_times=hasattr(model, "t"), **choices))
            is_met = abs(value - optimum) <= 2 * GAP * optimum and taken <= SLOWDOWN * seconds
            print(f"{name:13} {label:26} {value:8.1f} {taken:5.1f} s", "" if is_met else "MISSED", flush=True)
            misses += not is_met
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
