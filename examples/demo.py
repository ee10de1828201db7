"""Solve one production plan twice: with decomp, then with HiGHS.

python examples/demo.py [products]
"""

import sys
import time

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp  # noqa: F401  (registers "decomp")


def production_plan(products: int, weeks: int = 26, stages: int = 3, lines: int = 3) -> pyo.ConcreteModel:
    """Each product passes every stage on one of its lines. Only the lines' hours tie the products together."""
    random = np.random.default_rng(0)
    peak = random.uniform(0, 2, (products, 1))
    demand = random.uniform(0, 20, (products, weeks)) * (1 + 0.6 * np.sin(np.arange(weeks) / 2 + peak))
    line = random.integers(0, lines, (products, stages))
    hours = random.uniform(0.5, 2, (products, stages))
    make_cost = random.uniform(1, 3, (products, stages, weeks))
    hold_cost = random.uniform(0.05, 0.3, (products, stages)).cumsum(axis=1)

    m = pyo.ConcreteModel("production plan")
    m.make = pyo.Var(range(products), range(stages), range(weeks), bounds=(0, 60))
    m.stock = pyo.Var(range(products), range(stages), range(weeks), bounds=(0, 100))
    m.lost = pyo.Var(range(products), range(weeks), bounds=lambda m, p, t: (0, demand[p, t]))

    @m.Constraint(range(products), range(stages), range(weeks))
    def balance(m: pyo.ConcreteModel, p: int, s: int, t: int) -> object:
        leaving = m.make[p, s + 1, t] if s + 1 < stages else float(demand[p, t]) - m.lost[p, t]
        return m.stock[p, s, t] == (m.stock[p, s, t - 1] if t else 0) + 0.95 * m.make[p, s, t] - leaving

    @m.Constraint(range(stages), range(lines), range(weeks))
    def capacity(m: pyo.ConcreteModel, s: int, k: int, t: int) -> object:
        users = np.flatnonzero(line[:, s] == k).tolist()
        available = 1.1 * float(hours[users, s] @ demand[users].mean(axis=1))
        return sum(float(hours[p, s]) * m.make[p, s, t] for p in users) <= available if users else pyo.Constraint.Skip

    m.cost = pyo.Objective(
        expr=sum(float(make_cost[p, s, t]) * m.make[p, s, t] for p, s, t in m.make)
        + sum(float(hold_cost[p, s]) * m.stock[p, s, t] for p, s, t in m.stock)
        + 40 * sum(m.lost.values())
    )
    return m


def main(products: int) -> None:
    print("Loading the compiled loops. The first time, that takes some seconds.", flush=True)
    pyo.SolverFactory("decomp").solve(production_plan(5), method="schur")
    model, seconds, costs = production_plan(products), {}, {}
    for name in ("decomp", "highs"):
        print(f"\nSolving {products:,} products with {name}...", flush=True)
        start = time.perf_counter()
        pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(model, tee=name == "decomp"))
        seconds[name], costs[name] = time.perf_counter() - start, pyo.value(model.cost)
    print(f"\n{'':8}{'decomp':>16}{'HiGHS':>16}")
    print(f"{'cost':8}{costs['decomp']:16,.2f}{costs['highs']:16,.2f}")
    print(f"{'seconds':8}{seconds['decomp']:16.1f}{seconds['highs']:16.1f}")
    print(f"HiGHS took {seconds['highs'] / seconds['decomp']:.1f} times as long as decomp.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 800)
