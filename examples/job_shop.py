"""Plan a small job shop, with one rule of its own added to the model."""

import pyomo.environ as pyo

from pyomo_decomp.planning import JobShop, build_model, solve_plan

weeks = ["W1", "W2", "W3", "W4"]
orders = {"gear": [30, 40, 60, 50], "axle": [20, 20, 35, 30]}
shop = JobShop(
    periods=weeks,
    products={"gear": {"shortage_cost": 20, "surplus_cost": 1}, "axle": {"shortage_cost": 35, "surplus_cost": 2}},
    routes=[
        {"product": "gear", "step": 1, "shop": "turning", "yield": 0.95},
        {"product": "gear", "step": 2, "shop": "hardening", "yield": 0.9, "initial_stock": 40},
        {"product": "axle", "step": 1, "shop": "turning", "yield": 0.98},
        {"product": "axle", "step": 2, "shop": "hardening", "initial_stock": 25},
    ],
    machines={
        "lathe": {"shop": "turning", "capacity": 40, "idle_cost": 2},
        "furnace": {"shop": "hardening", "capacity": 30, "buffer_target": 4, "below_buffer_cost": 3},
    },
    operations={("gear", "lathe"): 0.4, ("axle", "lathe"): 0.7, ("gear", "furnace"): 0.3, ("axle", "furnace"): 0.4},
    demand={(name, week): units for name in orders for week, units in zip(weeks, orders[name], strict=True)},
)

model = build_model(shop)
# The rack in front of the furnace holds 12 parts.
model.rack = pyo.Constraint(weeks, rule=lambda m, week: sum(m.stock[name, "hardening", week] for name in orders) <= 12)

plan = solve_plan(shop, model, strategy="price")
print(f"{plan.report.status}, cost {plan.cost:,.2f}")
for row in plan.loads:
    print("{machine:<8}{period}  {load:4.1f} of {capacity:g} hours; one more saves {shadow_price:6.2f}".format_map(row))
