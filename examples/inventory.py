"""Inventory models of the shape that the thesis tested on: 7 products, 12 periods, 2 shared resources in each."""

import numpy as np
import pyomo.environ as pyo

#: How much of the way the capacities are cut, from what the products would like to use to what a level plan needs.
COUPLINGS = {"weak": 0.3, "medium": 0.65, "strong": 0.95}


def inventory(seed: int, coupling: str = "medium", products: int = 7, periods: int = 12) -> pyo.ConcreteModel:
    """Demand must be met, from production or stock. The model is always feasible."""
    random = np.random.default_rng(seed)
    season = 1 + 0.5 * np.sin(np.arange(periods) * np.pi / 6 + random.uniform(0, 2, (products, 1)))
    demand = random.uniform(20, 60, (products, periods)) * season
    good = random.uniform(0.8, 1, products)
    usage = random.uniform(0.5, 2, (2, products))
    make_cost, hold_cost = random.uniform(8, 12, (products, periods)), random.uniform(0.5, 2, (products, periods))
    # Making the same amount in every period is feasible, given enough stock at the start.
    level = demand.mean(axis=1) / good
    surplus = np.cumsum((good * level)[:, None] - demand, axis=1)
    first_stock = 5 - surplus.min(axis=1).clip(max=0)
    most_stock = first_stock + surplus.max(axis=1) + random.uniform(40, 120, products)
    capacity = (usage @ level)[:, None] * (1 + (1 - COUPLINGS[coupling]) * random.uniform(0.5, 1, (2, periods)))

    m = pyo.ConcreteModel("inventory")
    m.make = pyo.Var(range(products), range(periods), bounds=lambda m, p, t: (0, 2.5 * level[p]))
    m.stock = pyo.Var(range(products), range(periods), bounds=lambda m, p, t: (5, most_stock[p]))

    @m.Constraint(range(products), range(periods))
    def balance(m: pyo.ConcreteModel, p: int, t: int) -> object:
        before = m.stock[p, t - 1] if t else float(first_stock[p])
        return m.stock[p, t] - before - float(good[p]) * m.make[p, t] == -float(demand[p, t])

    @m.Constraint(range(2), range(periods))
    def shared(m: pyo.ConcreteModel, r: int, t: int) -> object:
        return sum(float(usage[r, p]) * m.make[p, t] for p in range(products)) <= float(capacity[r, t])

    m.cost = pyo.Objective(
        expr=sum(float(make_cost[p, t]) * m.make[p, t] + float(hold_cost[p, t]) * m.stock[p, t] for p, t in m.make)
    )
    return m
