"""The farmer's problem with a whole model for each scenario, and non-anticipativity rows that tie their plantings."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp  # noqa: F401  (registers "decomp")

#: Tons an acre, planting cost an acre, price within the quota and beyond it, quota, purchase price, tons of feed.
CROPS = {
    "wheat": (2.5, 150, 170, 100, 400, 238, 200),
    "corn": (3.0, 230, 150, 90, 400, 210, 240),
    "beets": (20.0, 260, 36, 10, 6000, 1000, 0),
}
FIELDS, ACRES = ["hill", "river", "heath", "marsh"], 125


def build(size: int, seed: int = 0, ties: str = "chain") -> pyo.ConcreteModel:
    """`size` scenarios. Each plants as the one before (`chain`), the first (`star`) or the mean (`expectation`)."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel("farmer")
    m.scenarios = pyo.Set(initialize=[f"scen{number}" for number in range(size)])
    m.crops, m.fields = pyo.Set(initialize=list(CROPS)), pyo.Set(initialize=FIELDS)
    m.probability = pyo.Param(m.scenarios, initialize=1 / size)
    m.soil = pyo.Param(m.fields, m.crops, initialize=lambda *_: rng.uniform(0.9, 1.1))

    @m.Block(m.scenarios)
    def scenario(s: pyo.Block, _: str) -> None:
        weather = rng.uniform(0.8, 1.2)
        s.harvest = pyo.Param(
            m.fields, m.crops, initialize=lambda s, f, c: CROPS[c][0] * m.soil[f, c] * weather * rng.uniform(0.7, 1.3)
        )
        s.acres = pyo.Var(m.fields, m.crops, bounds=(0, ACRES))
        s.sold = pyo.Var(m.crops, bounds=lambda s, c: (0, CROPS[c][4]))
        s.dumped = pyo.Var(m.crops, domain=pyo.NonNegativeReals)
        s.bought = pyo.Var(m.crops, domain=pyo.NonNegativeReals)
        s.land = pyo.Constraint(m.fields, rule=lambda s, f: sum(s.acres[f, c] for c in m.crops) <= ACRES)
        s.grown = pyo.Expression(m.crops, rule=lambda s, c: sum(s.harvest[f, c] * s.acres[f, c] for f in m.fields))
        s.feed = pyo.Constraint(
            m.crops, rule=lambda s, c: s.grown[c] + s.bought[c] - s.sold[c] - s.dumped[c] >= CROPS[c][6]
        )
        s.sales = pyo.Constraint(m.crops, rule=lambda s, c: s.sold[c] + s.dumped[c] <= s.grown[c])
        s.profit = pyo.Expression(
            expr=sum(CROPS[c][2] * s.sold[c] + CROPS[c][3] * s.dumped[c] - CROPS[c][5] * s.bought[c] for c in m.crops)
            - sum(CROPS[c][1] * s.acres[f, c] for f, c in s.acres)
        )

    @m.Expression(m.fields, m.crops)
    def mean_acres(m: pyo.ConcreteModel, f: str, c: str) -> Any:
        return sum(m.probability[s] * m.scenario[s].acres[f, c] for s in m.scenarios)

    @m.Constraint(m.scenarios, m.fields, m.crops)
    def non_anticipativity(m: pyo.ConcreteModel, s: str, f: str, c: str) -> Any:
        if ties == "expectation":
            return m.scenario[s].acres[f, c] == m.mean_acres[f, c]
        if s == m.scenarios.first():
            return pyo.Constraint.Skip
        other = m.scenarios.prev(s) if ties == "chain" else m.scenarios.first()
        return m.scenario[s].acres[f, c] == m.scenario[other].acres[f, c]

    m.profit = pyo.Objective(expr=sum(m.probability[s] * m.scenario[s].profit for s in m.scenarios), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model, solver = build(50), pyo.SolverFactory("decomp")
    solver.solve(model, strategy="resource")
    print(solver.report)
    for crop in CROPS:
        print(f"Plant {sum(pyo.value(model.mean_acres[field, crop]) for field in FIELDS):.1f} acres of {crop}")
