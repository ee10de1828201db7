"""A supply chain of nested Blocks: in each month, plants make products, and depots stock them and serve markets."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp  # noqa: F401  (registers "decomp")

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
PLANTS, DEPOTS = ["Gdansk", "Porto", "Turin"], ["Lyon", "Essen", "Graz"]
MARKETS = ["FR", "DE", "IT", "ES", "PL"]


def build(size: int, seed: int = 0) -> pyo.ConcreteModel:
    """`size` products. The Blocks follow months and sites, and each of them holds every product."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel("supply chain")
    m.products = pyo.Set(initialize=[f"SKU-{number:04}" for number in range(size)])
    m.months = pyo.Set(initialize=MONTHS)
    m.price = pyo.Param(m.products, initialize=lambda *_: rng.uniform(30, 60))
    m.volume = pyo.Param(m.products, initialize=lambda *_: rng.uniform(0.5, 1.5))
    m.peak = pyo.Param(m.products, initialize=lambda *_: rng.uniform(7, 11))
    m.hours = pyo.Param(PLANTS, m.products, initialize=lambda *_: rng.uniform(0.5, 1.5))
    m.unit_cost = pyo.Param(PLANTS, m.products, initialize=lambda *_: rng.uniform(8, 16))
    m.freight = pyo.Param(PLANTS + MARKETS, DEPOTS, initialize=lambda *_: rng.uniform(1, 6))

    @m.Param(m.months, MARKETS, m.products)
    def demand(m: pyo.ConcreteModel, month: str, market: str, p: str) -> float:
        return float(rng.uniform(5, 35) * (1 + 0.6 * np.cos((m.months.ord(month) - m.peak[p]) * np.pi / 6)))

    def plant_rule(plant: pyo.Block, name: str) -> None:
        plant.make = pyo.Var(m.products, domain=pyo.NonNegativeReals)
        plant.ship = pyo.Var(DEPOTS, m.products, domain=pyo.NonNegativeReals)
        plant.overtime = pyo.Var(bounds=(0, 3 * size))
        plant.outflow = pyo.Constraint(m.products, rule=lambda b, p: b.make[p] == sum(b.ship[d, p] for d in DEPOTS))
        plant.line = pyo.Constraint(
            expr=sum(m.hours[name, p] * plant.make[p] for p in m.products) <= 26 * size + plant.overtime
        )
        plant.cost = pyo.Expression(
            expr=sum(m.unit_cost[name, p] * plant.make[p] for p in m.products)
            + sum(m.freight[name, d] * m.volume[p] * shipped for (d, p), shipped in plant.ship.items())
            + 9 * plant.overtime
        )

    def depot_rule(depot: pyo.Block, name: str) -> None:
        depot.stock = pyo.Var(m.products, domain=pyo.NonNegativeReals)
        depot.deliver = pyo.Var(MARKETS, m.products, domain=pyo.NonNegativeReals)
        depot.space = pyo.Constraint(expr=sum(m.volume[p] * depot.stock[p] for p in m.products) <= 40 * size)
        depot.margin = pyo.Expression(
            expr=sum((m.price[p] - m.freight[k, name] * m.volume[p]) * sold for (k, p), sold in depot.deliver.items())
            - 0.6 * sum(depot.stock.values())
        )

    @m.Block(m.months)
    def month(month: pyo.Block, name: str) -> None:
        month.plant, month.depot = pyo.Block(PLANTS, rule=plant_rule), pyo.Block(DEPOTS, rule=depot_rule)

        @month.Constraint(MARKETS, m.products)
        def sales(b: pyo.Block, market: str, p: str) -> Any:
            return sum(b.depot[d].deliver[market, p] for d in DEPOTS) <= m.demand[name, market, p]

        month.profit = pyo.Expression(expr=sum(month.depot[:].margin) - sum(month.plant[:].cost))

    @m.Constraint(m.months, DEPOTS, m.products)
    def inventory(m: pyo.ConcreteModel, t: str, d: str, p: str) -> Any:
        depot = m.month[t].depot[d]
        opening = 0 if t == m.months.first() else m.month[m.months.prev(t)].depot[d].stock[p]
        received = sum(m.month[t].plant[name].ship[d, p] for name in PLANTS)
        return depot.stock[p] == opening + received - sum(depot.deliver[market, p] for market in MARKETS)

    m.profit = pyo.Objective(expr=sum(m.month[:].profit), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model, solver = build(8), pyo.SolverFactory("decomp")
    solver.solve(model, strategy="price")
    print(solver.report)
    line, worth = max(solver.report.prices.items(), key=lambda item: item[1])
    print(f"One more unit of {line.name} is worth {worth:.2f}")
