"""A stochastic program written as one flat model: order stock now, and sell what each scenario's demand allows."""

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp  # noqa: F401  (registers "decomp")

COST = {"bread": 1.0, "cake": 4.0}
PRICE = {"bread": 2.5, "cake": 7.0}
SCENARIOS = range(300)
random = np.random.default_rng(0)
demand = {(s, item): float(random.gamma(9, 40 / COST[item] / 9)) for s in SCENARIOS for item in COST}

model = pyo.ConcreteModel()
model.order = pyo.Var(list(COST), bounds=(0, None))
model.sell = pyo.Var(SCENARIOS, list(COST), bounds=lambda m, s, item: (0, demand[s, item]))
model.in_stock = pyo.Constraint(SCENARIOS, list(COST), rule=lambda m, s, item: m.sell[s, item] <= m.order[item])
model.counter = pyo.Constraint(SCENARIOS, rule=lambda m, s: m.sell[s, "bread"] + 2 * m.sell[s, "cake"] <= 65)
model.profit = pyo.Objective(
    expr=sum(PRICE[item] * model.sell[s, item] for s, item in model.sell) / len(SCENARIOS)
    - sum(COST[item] * model.order[item] for item in COST),
    sense=pyo.maximize,
)

if __name__ == "__main__":
    solver = pyo.SolverFactory("decomp")
    solver.solve(model, strategy="resource")
    print(solver.report)
    print("Order", ", ".join(f"{model.order[item].value:.1f} {item}" for item in COST))
