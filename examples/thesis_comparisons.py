"""Repeat the thesis's two comparisons on generated inventory models.

python examples/thesis_comparisons.py [seeds]
"""

import statistics
import sys
from typing import Any

import pyomo.environ as pyo
from inventory import COUPLINGS, inventory

import pyomo_decomp  # noqa: F401  (registers "decomp")

LIMIT = 5000
COMPOSITE = {"composite": {"method": "composite"}}
ON_PRICES = {
    "Dantzig-Wolfe, plain": {"method": "dantzig_wolfe", "stabilization": "none"},
    "Dantzig-Wolfe, smoothed": {"method": "dantzig_wolfe"},
    "subgradient, plain": {"method": "subgradient", "direction": "plain"},
    **COMPOSITE,
}


def measure(model: pyo.ConcreteModel, options: dict[str, Any]) -> dict[str, float]:
    solver = pyo.SolverFactory("decomp")
    solver.solve(model, strategy="direct")
    optimum, binding = solver.report.objective, sum(abs(price) > 1e-9 for price in solver.report.prices.values())
    solver.solve(model, finish=False, iteration_limit=LIMIT, load_solutions=False, **options)
    report = solver.report
    is_close = [record.bound is not None and record.bound >= (1 - 1e-3) * optimum for record in report.history]
    return {
        "binding rows": binding,
        "rounds to 0.1%": is_close.index(True) + 1 if True in is_close else LIMIT,
        "rounds": len(report.history),
        "master solves": max(0, sum(record.phase == "price" for record in report.history) - 1),
        "seconds": report.timing["total"],
        "proven": report.status == "optimal",
    }


def compare(title: str, coupling: str, entrants: dict[str, dict[str, Any]], seeds: int) -> None:
    """Medians over the seeds, and on how many the optimum was proven."""
    print(f"\n{title}")
    for name, options in entrants.items():
        runs = [measure(inventory(seed, coupling), options) for seed in range(seeds)]
        medians = [f"{key} {statistics.median(run[key] for run in runs):.4g}" for key in runs[0] if key != "proven"]
        print(f"  {name:<24} {', '.join(medians)}, proven {sum(run['proven'] for run in runs)}/{seeds}", flush=True)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 9
    compare("Dantzig-Wolfe, subgradient and composite, under medium coupling", "medium", ON_PRICES, seeds)
    for strength in COUPLINGS:
        compare(
            f"Composite and mixed, under {strength} coupling",
            strength,
            COMPOSITE | {"mixed": {"strategy": "mixed"}},
            seeds,
        )
