"""Solve one model in several ways and draw what happened: `python examples/pictures.py FOLDER`.

It needs the `plot` extra. Without a folder it only prints.
"""

import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp as decomp

PRODUCTS, WEEKS, MACHINES = range(8), range(10), ("press", "oven")
random = np.random.default_rng(0)
demand = (random.uniform(5, 15, (len(PRODUCTS), len(WEEKS))) * np.linspace(0.6, 1.5, len(WEEKS))).tolist()
hours = {(product, machine): random.uniform(0.5, 1.5) for product in PRODUCTS for machine in MACHINES}
holding = random.uniform(0.2, 1, len(PRODUCTS)).tolist()

model = pyo.ConcreteModel("two machines")
model.make = pyo.Var(PRODUCTS, MACHINES, WEEKS, bounds=(0, 40))
model.stock = pyo.Var(PRODUCTS, MACHINES, WEEKS, bounds=(0, 100))
model.overtime = pyo.Var(MACHINES, WEEKS, bounds=(0, 60))


@model.Constraint(PRODUCTS, MACHINES, WEEKS)
def balance(m: pyo.Model, product: int, machine: str, week: int) -> object:
    before = m.stock[product, machine, week - 1] if week else 0
    taken = m.make[product, "oven", week] if machine == "press" else demand[product][week]
    return m.stock[product, machine, week] == before + m.make[product, machine, week] - taken


@model.Constraint(MACHINES, WEEKS)
def capacity(m: pyo.Model, machine: str, week: int) -> object:
    load = sum(hours[product, machine] * m.make[product, machine, week] for product in PRODUCTS)
    return load <= 88 + m.overtime[machine, week]


model.cost = pyo.Objective(
    expr=sum(holding[index[0]] * stock for index, stock in model.stock.items()) + 6 * sum(model.overtime.values())
)

if __name__ == "__main__":
    solver, reports = pyo.SolverFactory("decomp"), []
    for method in ("dantzig_wolfe", "bundle", "admm"):
        solver.solve(model, method=method)
        reports.append(solver.report)
    report = reports[0]
    print(report)
    if len(sys.argv) > 1:
        folder = Path(sys.argv[1])
        folder.mkdir(parents=True, exist_ok=True)
        report.structure.plot(folder / "blocks.png")
        report.plot(folder / "convergence.png")
        report.plot_prices(folder / "prices.png")
        decomp.plot_comparison(reports, folder / "comparison.png")
        report.write_html(folder / "report.html")
