"""Sixty workshops share timber and steel. Their model is never built as a whole, only one workshop at a time.

Pass `executor=dask.distributed.Client(...)` as well, and the workshops are built and solved on its workers.
"""

import random

import pyomo.environ as pyo

import pyomo_decomp as decomp

GOODS = ["table", "shelf", "stool"]
STOCK = {"timber": 2400, "steel": 900}


def workshop(number: int) -> pyo.ConcreteModel:
    draw = random.Random(number).uniform  # Seeded by the key: a block may be built more than once.
    m = pyo.ConcreteModel()
    m.make = pyo.Var(GOODS, bounds=(0, 20))
    m.hours = pyo.Constraint(expr=sum(draw(1, 3) * m.make[good] for good in GOODS) <= 40)
    m.use = pyo.Expression(list(STOCK), rule=lambda m, material: sum(draw(0.5, 3) * m.make[good] for good in GOODS))
    m.profit = pyo.Objective(expr=sum(draw(10, 30) * m.make[good] for good in GOODS), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    result = decomp.solve_blocks(workshop, range(60), coupling={"use": (None, STOCK)})
    print(f"{result.status} by {result.strategy}: profit {result.objective:.4f}")
    for material, price in result.prices["use"].items():
        print(f"{material} is worth {price:.2f}")
    first = result.block(0)
    print("workshop 0 makes", {good: round(first.make[good].value, 1) for good in GOODS})
    print(f"an hour more there is worth {first.dual[first.hours]:.2f}")
