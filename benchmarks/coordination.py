"""How close each method gets on inventory models, with `finish=False`, within 5,000 iterations.

    python -m benchmarks.coordination [--seeds 10] [--first-seed 0] [NAME ...]

A name may also be options of your own, such as `method=subgradient,step=geometric`; their bound is then judged.
"""

import argparse
import math
import statistics
import sys
from typing import Any

import pyomo.environ as pyo

import pyomo_decomp  # noqa: F401
from examples.inventory import COUPLINGS, inventory

#: Name: the options, which figures of the report are judged, and the relative distance to reach.
TARGETS: dict[str, tuple[dict[str, Any], tuple[str, ...], float]] = {
    "dantzig_wolfe": ({"method": "dantzig_wolfe"}, ("objective", "bound"), 1e-6),
    "composite": ({"method": "composite"}, ("objective", "bound"), 1e-6),
    "benders": ({"method": "benders"}, ("objective", "bound"), 1e-6),
    "bundle": ({"method": "bundle"}, ("objective", "bound"), 1e-5),
    "mixed": ({"strategy": "mixed"}, ("objective",), 1e-5),
    "mixed_jacobi": ({"strategy": "mixed", "sweep": "jacobi"}, ("objective",), 1e-5),
    "price_subgradient": ({"strategy": "price", "method": "subgradient"}, ("bound",), 1e-3),
    "primal_dual": ({"method": "primal_dual"}, ("bound",), 1e-3),
    "primal_dual_sequential": ({"method": "primal_dual", "schedule": "sequential"}, ("bound",), 1e-3),
    "resource_subgradient": ({"strategy": "resource", "method": "subgradient"}, ("objective",), 5e-3),
}


def distances(seed: int, options: dict[str, Any], figures: tuple[str, ...], limit: int) -> list[float]:
    """After each iteration. Seeds take turns at weak, medium and strong coupling."""
    model, solver = inventory(seed, list(COUPLINGS)[seed % 3]), pyo.SolverFactory("decomp")
    optimum = pyo.SolverFactory("highs").solve(model).problem.upper_bound
    solver.solve(model, finish=False, iteration_limit=limit, load_solutions=False, **options)
    rows = ([getattr(record, figure) for figure in figures] for record in solver.report.history)
    return [math.inf if None in row else max(abs(value / optimum - 1) for value in row) for row in rows]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(TARGETS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--iterations", type=int, default=5000)
    args = parser.parse_args()
    misses = 0
    for name in args.names:
        options, figures, target = TARGETS.get(name) or (dict(o.split("=") for o in name.split(",")), ("bound",), 1e-3)
        seeds = range(args.first_seed, args.first_seed + args.seeds)
        runs = [distances(seed, options, figures, args.iterations) for seed in seeds]
        reached = [next(i for i, far in enumerate(run, 1) if far <= target) for run in runs if run[-1] <= target]
        misses += len(runs) - len(reached)
        speed = f"median {statistics.median(reached):.0f}, most {max(reached)}" if reached else "never"
        print(
            f"{name:<24} within {target:.0e} on {len(reached)}/{len(runs)} seeds; iterations to get there: {speed}; "
            f"worst final distance {max(run[-1] for run in runs):.1e}",
            flush=True,
        )
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
