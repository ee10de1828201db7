"""The inventory model."""

import math
from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.planning.data import Inventory, costs_by_period, earlier_periods, machines_by_period

COSTS = ("production_cost", "holding_cost", "setup_cost", "overtime_cost")


def add_inventory(model: Any, inventory: Inventory) -> tuple[list[Any], list[Any]]:
    """Return the constraints that belong to one product, and those that the products share."""
    _add_stocks(model, inventory)
    _add_setups(model, inventory)
    _add_machines(model, inventory)
    return [model.balance, model.needs_setup], [model.capacity]


def _add_stocks(model: Any, inventory: Inventory) -> None:
    products = {each.product: each for each in inventory.products}
    due = {(row.product, row.period): row.quantity for row in inventory.demand}
    earlier = earlier_periods(inventory)
    make_bounds = {name: (each.min_production, _upper(each.max_production)) for name, each in products.items()}
    stock_bounds = {name: (each.min_stock, _upper(each.max_stock)) for name, each in products.items()}

    model.make = pyo.Var(model.products, model.periods, bounds=lambda _, product, period: make_bounds[product])
    model.stock = pyo.Var(model.products, model.periods, bounds=lambda _, product, period: stock_bounds[product])

    @model.Constraint(model.products, model.periods)
    def balance(model: Any, product: str, period: str) -> Any:
        last = earlier[period]
        carried = products[product].initial_stock if last is None else model.stock[product, last]
        made = products[product].yield_ * model.make[product, period]
        return carried + made - model.stock[product, period] == due.get((product, period), 0)

    for name, units in (("production_cost", model.make), ("holding_cost", model.stock)):
        costs = costs_by_period(inventory, name)
        model.add_component(name, pyo.Expression(expr=sum(cost * units[key] for key, cost in costs.items())))


def _add_setups(model: Any, inventory: Inventory) -> None:
    timed = {operation.product for operation in inventory.operations if operation.setup_hours}
    costs = {each.product: each.setup_cost for each in inventory.products if each.setup_cost or each.product in timed}
    largest = _largest_lots(inventory) if costs else {}

    model.setup_products = pyo.Set(initialize=list(costs))
    model.setup = pyo.Var(model.setup_products, model.periods, domain=pyo.Binary)

    @model.Constraint(model.setup_products, model.periods)
    def needs_setup(model: Any, product: str, period: str) -> Any:
        return model.make[product, period] <= largest[product, period] * model.setup[product, period]

    model.setup_cost = pyo.Expression(expr=sum(costs[product] * setup for (product, _), setup in model.setup.items()))


def _largest_lots(inventory: Inventory) -> dict[tuple[str, str], float]:
    """No lot exceeds what its machines can make, and as no cost is negative none need exceed all that is still due."""
    due = {(row.product, row.period): row.quantity for row in inventory.demand}
    periods, machines = list(earlier_periods(inventory)), machines_by_period(inventory)
    largest = {}
    for product in inventory.products:
        needed = product.min_stock
        for period in reversed(periods):
            needed += due.get((product.product, period), 0)
            useful = max(needed / product.yield_, product.min_production)
            largest[product.product, period] = min(useful, product.max_production)
    for operation in (each for each in inventory.operations if each.hours):
        for period in periods:
            machine, key = machines[operation.machine, period], (operation.product, period)
            hours = max(0.0, machine.capacity + machine.max_overtime - operation.setup_hours)
            largest[key] = min(largest[key], hours / operation.hours)
    return largest


def _add_machines(model: Any, inventory: Inventory) -> None:
    machines = machines_by_period(inventory)
    users = defaultdict(list)
    for operation in inventory.operations:
        users[operation.machine].append(operation)
    extensible = {key: each for key, each in machines.items() if each.max_overtime and users[each.machine]}

    model.overtime_slots = pyo.Set(initialize=list(extensible), dimen=2)
    model.overtime = pyo.Var(model.overtime_slots, bounds=lambda _, *key: (0, _upper(machines[key].max_overtime)))

    @model.Constraint(model.machines, model.periods)
    def capacity(model: Any, machine: str, period: str) -> Any:
        if not users[machine]:
            return pyo.Constraint.Skip
        hours = pyo.quicksum(each.hours * model.make[each.product, period] for each in users[machine])
        hours += sum(
            each.setup_hours * model.setup[each.product, period] for each in users[machine] if each.setup_hours
        )
        overtime = model.overtime[machine, period] if (machine, period) in extensible else 0
        return hours - overtime <= machines[machine, period].capacity

    model.overtime_cost = pyo.Expression(
        expr=sum(each.overtime_cost * model.overtime[key] for key, each in extensible.items())
    )


def _upper(limit: float) -> float | None:
    return None if limit == math.inf else limit
