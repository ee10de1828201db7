"""The result tables, from the values in a solved model."""

from collections import defaultdict
from typing import Any

from pyomo_decomp.planning.data import Inventory, JobShop, machines_by_period
from pyomo_decomp.planning.job_shop import routes_of

Rows = list[dict[str, Any]]
#: For a machine and a period, what one more hour would save.
Prices = dict[tuple[str, str], float]


def result_tables(data: JobShop | Inventory, model: Any, prices: Prices | None) -> dict[str, Any]:
    if isinstance(data, JobShop):
        tables, hours = _job_shop_flows(data, model), _job_shop_hours(data, model)
    else:
        tables, hours = _inventory_flows(data, model), _inventory_hours(data, model)
    loads = [
        {"machine": machine, "period": period}
        | {name: tidy(figure) for name, figure in figures.items()}
        | {"shadow_price": None if prices is None else tidy(prices.get((machine, period), 0.0))}
        for (machine, period), figures in hours.items()
    ]
    return tables | {"loads": loads}


def tidy(number: float) -> float:
    """Without the solver's rounding noise, or a negative zero."""
    return float(f"{round(number, 9):.12g}") + 0.0


def _job_shop_flows(shop: JobShop, model: Any) -> dict[str, Rows]:
    due = {(row.product, row.period): row.quantity for row in shop.demand}
    production, stocks, shortages = [], [], []
    for product, route in routes_of(shop).items():
        for step in route:
            for period in model.periods:
                row = {"product": product, "shop": step.shop, "period": period}
                made = model.make[product, step.shop, period].value
                production.append(row | {"quantity": tidy(made), "good": tidy(step.yield_ * made)})
                stocks.append(row | {"quantity": tidy(model.stock[product, step.shop, period].value)})
        for period in model.periods:
            # Where both are free of cost, the solver may leave both above zero.
            net = model.surplus[product, period].value - model.shortage[product, period].value
            stocks.append({"product": product, "shop": None, "period": period, "quantity": tidy(max(net, 0))})
            shortages.append(_shortage(product, period, due, max(-net, 0)))
    return {"production": production, "stocks": stocks, "shortages": shortages}


def _job_shop_hours(shop: JobShop, model: Any) -> dict[tuple[str, str], dict[str, float]]:
    machines = machines_by_period(shop)
    load: dict[tuple[str, str], float] = defaultdict(float)
    waiting: dict[tuple[str, str], float] = defaultdict(float)
    for operation in shop.operations:
        for period in model.periods:
            key = operation.machine, period
            step = operation.product, machines[key].shop, period
            load[key] += operation.hours * model.make[step].value
            waiting[key] += operation.hours * model.stock[step].value
    return {
        key: {
            "load": load[key],
            "capacity": machine.capacity,
            "idle": max(machine.capacity - load[key], 0),
            "buffer": waiting[key],
            "buffer_target": machine.buffer_target,
        }
        for key, machine in machines.items()
    }


def _inventory_flows(inventory: Inventory, model: Any) -> dict[str, Rows]:
    due = {(row.product, row.period): row.quantity for row in inventory.demand}
    production, stocks, shortages = [], [], []
    for product in inventory.products:
        for period in model.periods:
            key, row = (product.product, period), {"product": product.product, "period": period}
            made = model.make[key].value
            setup = round(model.setup[key].value) if key in model.setup else None
            production.append(row | {"quantity": tidy(made), "good": tidy(product.yield_ * made), "setup": setup})
            stocks.append(row | {"quantity": tidy(model.stock[key].value)})
            # This model meets all demand. The table is there so that both models' results read alike.
            shortages.append(_shortage(*key, due, 0))
    return {"production": production, "stocks": stocks, "shortages": shortages}


def _inventory_hours(inventory: Inventory, model: Any) -> dict[tuple[str, str], dict[str, float]]:
    load: dict[tuple[str, str], float] = defaultdict(float)
    for operation in inventory.operations:
        for period in model.periods:
            lot = operation.product, period
            setting_up = operation.setup_hours * model.setup[lot].value if operation.setup_hours else 0
            load[operation.machine, period] += operation.hours * model.make[lot].value + setting_up
    return {
        key: {
            "load": load[key],
            "capacity": machine.capacity,
            "idle": max(machine.capacity - load[key], 0),
            "overtime": max(load[key] - machine.capacity, 0) if machine.max_overtime else 0,
        }
        for key, machine in machines_by_period(inventory).items()
    }


def _shortage(product: str, period: str, due: dict[tuple[str, str], float], missing: float) -> dict[str, Any]:
    return {"product": product, "period": period, "demand": due.get((product, period), 0.0), "quantity": tidy(missing)}
