"""The model's flows: what is made, bought, kept and delivered, and the balances between them."""

import math
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.planning.plant import Key, Plant


def finished_stock(model: Any, plant: Plant) -> Any:
    """In a job shop, `stock` and `balance` are of the work in process."""
    return model.surplus if plant.has_routes else model.stock


def finished_balance(model: Any, plant: Plant) -> Any:
    return model.delivery if plant.has_routes else model.balance


def upper(limit: float) -> float | None:
    return None if limit == math.inf else limit


def add_flows(model: Any, plant: Plant) -> None:
    _add_production(model, plant)
    if plant.has_routes:
        _add_routes(model, plant)
    if plant.data.suppliers:
        _add_purchases(model, plant)
    if plant.lanes:
        _add_transfers(model, plant)
    _add_stocks(model, plant)
    _add_balances(model, plant)


def is_counted(plant: Plant, order: Key) -> bool:
    """Return whether an order is for whole units. A firm or frozen order may be for a fraction all the same."""
    return bool(plant.products[order[0]].whole_units) and float(plant.committed(order)).is_integer()


def _domain(plant: Plant, variable: str, key: Key) -> Any:
    return pyo.Integers if is_counted(plant, (key[0], variable, *key[1:])) else pyo.Reals


def receipts(model: Any, plant: Plant, name: str, at: int) -> list[Any]:
    """Return the terms for the good units that are finished, or that a supplier delivers, in a period."""
    terms, lead_time = [], plant.products[name].lead_time
    if plant.steps[name] and at >= lead_time:
        last = plant.steps[name][-1]
        terms.append(last.yield_ * model.make[*last.key, plant.periods[at - lead_time]])
    return terms + [
        model.buy[name, row.supplier, plant.periods[at - row.lead_time]]
        for row in plant.suppliers[name]
        if at >= row.lead_time
    ]


def _add_production(model: Any, plant: Plant) -> None:
    bounds: dict[Key, tuple[float, float | None]] = {}
    for name, steps in plant.steps.items():
        product = plant.products[name]
        for step in steps:
            own = (product.min_production, upper(product.max_production)) if step is steps[0] else (0, None)
            # What would be finished after the last period is not started, unless it is firm or frozen.
            count = len(plant.starts(product.lead_time if step is steps[-1] else 0))
            bounds |= {(*step.key, period): own for period in plant.periods[:count]}
            for period in plant.periods[count:]:
                bounds[*step.key, period] = 0, plant.committed((name, "make", *step.key[1:], period))
    keys = [step.key for steps in plant.steps.values() for step in steps]
    made = model.products
    if plant.has_routes:
        made = model.steps = pyo.Set(initialize=keys, dimen=2)
    elif len(keys) < len(plant.products):
        made = model.made_products = pyo.Set(initialize=[name for (name,) in keys])
    model.make = pyo.Var(made, model.periods, bounds=lambda _, *key: bounds[key])
    for key in (key for key in keys if plant.products[key[0]].whole_units):
        for period in plant.periods:
            model.make[*key, period].domain = _domain(plant, "make", (*key, period))


def _add_routes(model: Any, plant: Plant) -> None:
    steps = {
        step.key: (before, step)
        for route in plant.steps.values()
        for before, step in zip([None, *route], route, strict=False)
    }
    most = {name: upper(each.max_supply) if plant.steps[name] else 0 for name, each in plant.products.items()}
    earlier = dict(zip(plant.periods, [None, *plant.periods], strict=False))

    model.supply = pyo.Var(model.products, model.periods, bounds=lambda _, product, period: (0, most[product]))
    model.stock = pyo.Var(model.steps, model.periods, domain=pyo.NonNegativeReals)

    @model.Constraint(model.steps, model.periods)
    def balance(model: Any, product: str, shop: str, period: str) -> Any:
        last, (before, step) = earlier[period], steps[product, shop]
        at_hand = step.waiting if last is None else model.stock[product, shop, last]
        if before is None:
            at_hand += model.supply[product, period]
        elif last is not None:
            at_hand += before.yield_ * model.make[*before.key, last]
        return model.stock[product, shop, period] + model.make[product, shop, period] - at_hand == 0


def _add_purchases(model: Any, plant: Plant) -> None:
    terms = {
        (row.product, row.supplier, period): row
        for row in plant.data.suppliers
        for at, period in enumerate(plant.periods)
        if at + row.lead_time < len(plant.periods) or plant.committed((row.product, "buy", row.supplier, period))
    }
    model.purchases = pyo.Set(initialize=list(terms), dimen=3)
    model.buy = pyo.Var(
        model.purchases,
        bounds=lambda _, *key: (0, upper(terms[key].max_supply)),
        domain=lambda _, *key: _domain(plant, "buy", key),
    )


def _add_transfers(model: Any, plant: Plant) -> None:
    lanes = {
        (lane.source, lane.target, period): lane for lane in plant.lanes for period in plant.starts(lane.lead_time)
    }
    model.shipments = pyo.Set(initialize=list(lanes), dimen=3)
    model.ship = pyo.Var(
        model.shipments,
        bounds=lambda _, *key: (0, upper(lanes[key].max_transfer)),
        domain=lambda _, *key: _domain(plant, "ship", key),
    )


def _add_stocks(model: Any, plant: Plant) -> None:
    bounds = {name: (plant.least_stock(name), upper(each.max_stock)) for name, each in plant.products.items()}
    stock = pyo.Var(model.products, model.periods, bounds=lambda _, product, period: bounds[product])
    model.add_component("surplus" if plant.has_routes else "stock", stock)
    if plant.shortage_costs or plant.has_routes:
        model.shortage = pyo.Var(list(plant.shortage_costs), domain=pyo.NonNegativeReals)
    if plant.lost_sale_costs:
        model.lost = pyo.Var(list(plant.lost_sale_costs), bounds=lambda _, *key: (0, plant.flexible(key)))
    if plant.shelf_lives:
        expiring = [(name, period) for name, life in plant.shelf_lives.items() for period in plant.periods[life:]]
        model.expired = pyo.Var(expiring, domain=pyo.NonNegativeReals)
    if plant.cushioned:
        model.cushioned_products = pyo.Set(initialize=list(plant.cushioned))
        model.below_safety = pyo.Var(model.cushioned_products, model.periods, domain=pyo.NonNegativeReals)

        @model.Constraint(model.cushioned_products, model.periods)
        def safety(model: Any, product: str, period: str) -> Any:
            return stock[product, period] + model.below_safety[product, period] >= plant.products[product].safety_stock


def _add_balances(model: Any, plant: Plant) -> None:
    stock, periods, position = finished_stock(model, plant), plant.periods, plant.position

    def unserved(name: str, at: int) -> Any:
        """The demand of a period that is put off or lost, less what is caught up."""
        key, before = (name, periods[at]), (name, periods[at - 1]) if at else None
        total = model.shortage[key] if key in plant.shortage_costs else 0
        if before in plant.shortage_costs:
            total -= model.shortage[before]
        return total + model.lost[key] if key in plant.lost_sale_costs else total

    def balance(model: Any, name: str, period: str) -> Any:
        product, at, key = plant.products[name], position[period], (name, period)
        terms = [stock[name, periods[at - 1]] if at else product.initial_stock]
        terms += receipts(model, plant, name, at)
        for lane in plant.lanes_to[name]:
            if at >= lane.lead_time:
                terms.append(model.ship[lane.source, name, periods[at - lane.lead_time]])
        for lane in plant.lanes_from[name]:
            if at + lane.lead_time < len(periods):
                terms.append(-model.ship[name, lane.target, period])
        if at >= plant.shelf_lives.get(name, len(periods)):
            terms.append(-model.expired[key])
        terms += [
            -units * model.make[*plant.steps[parent][0].key, period] for parent, units in plant.parents[name].items()
        ]
        return sum(terms) - stock[key] + unserved(name, at) == plant.due.get(key, 0) - plant.arriving.get(key, 0)

    rows = pyo.Constraint(model.products, model.periods, rule=balance)
    model.add_component("delivery" if plant.has_routes else "balance", rows)

    # Without these rows a shortage could stand in for units that a parent, a safety stock or a firm order needs.
    if guarded := [key for key in plant.shortage_costs if key[0] in plant.rationed]:
        model.backlog = pyo.Constraint(
            guarded, rule=lambda _, name, period: unserved(name, position[period]) <= plant.flexible((name, period))
        )
