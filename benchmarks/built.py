"""Planning products that are built on Dask workers, and never in one place.

python benchmarks/built.py [--size 30000] [--workers 2]

The last line is JSON. The exit code is 1 if the gap or the coordinator's memory misses its target.
"""

import argparse
import json
import resource
import sys
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp as decomp

STAGES, PERIODS, PER_STAGE = 3, 24, 4
GAP, MOST_MEGABYTES = 1e-4, 2000


def draw_load(product: int) -> tuple[np.random.Generator, Any, Any, Any]:
    """The product's random numbers, then its demand, and its machine and hours at each stage."""
    rng = np.random.default_rng(product)
    season = 1 + 0.6 * np.sin(np.arange(PERIODS) * np.pi / 6 + rng.uniform(0, 1.5))
    demand = rng.uniform(0, 20, PERIODS) * season
    machine = rng.integers(0, PER_STAGE, STAGES) + PER_STAGE * np.arange(STAGES)
    return rng, demand, machine, rng.uniform(0.5, 2, STAGES)


def capacities(products: int) -> dict[tuple[int, int], float]:
    load = np.zeros(STAGES * PER_STAGE)
    for product in range(products):
        _, demand, machine, hours = draw_load(product)
        load[machine] += hours * demand.mean()
    return {(k, t): 1.15 * float(load[k]) for k in range(len(load)) for t in range(PERIODS)}


def product_model(product: int) -> pyo.ConcreteModel:
    """One product of `planning` in families.py."""
    rng, *drawn = draw_load(product)
    demand, machine, hours = (each.tolist() for each in drawn)
    good = rng.uniform(0.85, 1, STAGES).tolist()
    make_cost = rng.uniform(1, 3, (STAGES, PERIODS)).tolist()
    hold_cost = np.cumsum(rng.uniform(0.05, 0.3, STAGES)).tolist()
    short_cost = float(rng.uniform(20, 60))

    m = pyo.ConcreteModel()
    m.periods = pyo.Set(initialize=range(PERIODS))
    m.steps = pyo.Set(initialize=[(s, t) for s in range(STAGES) for t in range(PERIODS)])
    m.make = pyo.Var(m.steps, bounds=(0, 60))
    m.stock = pyo.Var(m.steps, bounds=(0, 100))
    m.short = pyo.Var(m.periods, bounds=lambda m, t: (0, demand[t]))
    make, stock, short = (dict(each.items()) for each in (m.make, m.stock, m.short))

    def balance(_: Any, s: int, t: int) -> Any:
        change = good[s] * make[s, t] - stock[s, t] + (stock[s, t - 1] if t else 0)
        return change - make[s + 1, t] == 0 if s < STAGES - 1 else change + short[t] == demand[t]

    m.balance = pyo.Constraint(m.steps, rule=balance)
    m.capacity = pyo.Expression(pyo.Any)
    for s, t in make:
        m.capacity[machine[s], t] = hours[s] * make[s, t]
    m.cost = pyo.Objective(
        expr=pyo.quicksum(make_cost[s][t] * make[s, t] for s, t in make)
        + pyo.quicksum(hold_cost[s] * stock[s, t] for s, t in stock)
        + pyo.quicksum(short_cost * each for each in short.values())
    )
    return m


def main() -> int:
    from distributed import Client, LocalCluster

    parser = argparse.ArgumentParser(description="Solve planning products that are built on Dask workers.")
    parser.add_argument("--size", type=int, default=30_000, help="products")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    coupling = {"capacity": (None, capacities(arguments.size))}
    options = {"threads_per_worker": 1, "memory_limit": 0, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=arguments.workers, **options) as cluster, Client(cluster) as client:
        result = decomp.solve_blocks(
            product_model, range(arguments.size), coupling=coupling, executor=client, rel_gap=GAP, tee=True
        )
    # The scheduler runs in this process, so its memory counts too.
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    rounds, gap = len(result.history), result.history[-1].gap if result.history else None
    figures = {
        "products": arguments.size,
        "workers": arguments.workers,
        "status": result.status,
        "objective": result.objective,
        "gap": gap,
        "building_seconds": round(result.timing["building"], 1),
        "solving_seconds": round(result.timing["total"] - result.timing["building"], 1),
        "timing": {name: round(seconds, 1) for name, seconds in result.timing.items()},
        "coordinator_peak_mb": round(megabytes),
        "rounds": rounds,
        "bytes_per_round": result.traffic["rounds"] // max(1, rounds),
        "traffic": result.traffic,
    }
    print(json.dumps(figures))
    return int(gap is None or gap > GAP or megabytes > MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
