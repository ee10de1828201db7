"""The result tables, from the values in a solved model."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pyomo_decomp.planning.costs import transfer_cost
from pyomo_decomp.planning.flows import finished_stock
from pyomo_decomp.planning.lots import setups
from pyomo_decomp.planning.plant import Key, Plant
from pyomo_decomp.planning.sequences import sequence_rows

Rows = list[dict[str, Any]]
#: For a machine and a period, what one more hour would save.
Prices = dict[tuple[str, str], float]
#: A smaller quantity is the solver's noise.
NOISE = 1e-6
MOST_PRODUCTS = 5


def result_tables(plant: Plant, model: Any, prices: Prices | None) -> dict[str, Any]:
    production, schedule = _production(plant, model), _schedule(plant, model)
    sequence = sequence_rows(plant, model)
    loads, (stocks, shortages) = _loads(plant, model, schedule + sequence, prices), _stocks(plant, model)
    return {
        "production": production,
        "stocks": stocks,
        "shortages": shortages,
        "loads": loads,
        "work_orders": _work_orders(plant, production),
        "purchase_orders": _purchase_orders(plant, model),
        "schedule": [row | {"hours": tidy(row["hours"])} for row in schedule],
        "bottlenecks": _bottlenecks(loads, schedule),
        "sequence": sequence,
        "shipments": _shipments(plant, model),
    }


def in_users_names(plant: Plant, tables: dict[str, Rows]) -> dict[str, Rows]:
    """Split the names of items and machines into the user's names, and columns for the site and the scenario."""
    first = next(iter(plant.places.values()))
    if first.site is None and first.scenario is None:
        return tables

    def split(row: dict[str, Any]) -> dict[str, Any]:
        named = {
            column: places[row[column]]
            for column, places in (("product", plant.places), ("machine", plant.machine_places))
            if column in row
        }
        place = next(iter(named.values()))
        added = {"site": place.site, "scenario": place.scenario}
        row = row | {column: each.name for column, each in named.items()}
        return row | {column: name for column, name in added.items() if name is not None}

    return {name: [split(row) for row in rows] for name, rows in tables.items()}


def tidy(number: float) -> float:
    """Without the solver's rounding noise, or a negative zero."""
    return float(f"{round(number, 9):.12g}") + 0.0 if number else 0.0


def value(variable: Any) -> float:
    """A variable that is in no row and costs nothing gets no value from the solver."""
    return variable.value or 0.0


def busiest_products(schedule: Iterable[dict[str, Any]]) -> str:
    """Those with the most hours in these rows of the schedule."""
    hours: dict[str, float] = defaultdict(float)
    for row in schedule:
        hours[row["product"]] += row["hours"]
    return listed(sorted(hours, key=lambda name: -hours[name]))


def amount(number: float) -> str:
    return f"{number:,.2f}".rstrip("0").rstrip(".") if abs(number) >= 0.1 else f"{number:.2g}"


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_PRODUCTS:,} more" if len(names) > MOST_PRODUCTS else ""
    return ", ".join(names[:MOST_PRODUCTS]) + more


def _place(key: Key) -> dict[str, Any]:
    return dict(zip(("product", "shop"), key, strict=False))


def _production(plant: Plant, model: Any) -> Rows:
    rows, switched = [], setups(plant).costs
    for step in (step for steps in plant.steps.values() for step in steps):
        for period in plant.periods:
            made = value(model.make[*step.key, period])
            row = _place(step.key) | {"period": period, "quantity": tidy(made), "good": tidy(step.yield_ * made)}
            if switched or not plant.has_routes:
                row["setup"] = round(value(model.setup[*step.key, period])) if step.key in switched else None
            rows.append(row)
    return rows


def _stocks(plant: Plant, model: Any) -> tuple[Rows, Rows]:
    stocks, shortages, finished = [], [], finished_stock(model, plant)
    for name, steps in plant.steps.items():
        for step in steps * plant.has_routes:
            for period in plant.periods:
                waiting = tidy(value(model.stock[*step.key, period]))
                stocks.append(_place(step.key) | {"period": period, "quantity": waiting})
                if plant.shelf_lives:
                    stocks[-1]["expired"] = 0.0
        place = {"product": name, "shop": None} if plant.has_routes else {"product": name}
        for period in plant.periods:
            key = name, period
            held, overdue = value(finished[key]), value(model.shortage[key]) if key in plant.shortage_costs else 0.0
            if name not in plant.rationed:
                # Where both are free of cost, the solver may leave both above zero.
                held, overdue = max(held - overdue, 0), max(overdue - held, 0)
            stocks.append(place | {"period": period, "quantity": tidy(held)})
            if plant.shelf_lives:
                stocks[-1]["expired"] = tidy(value(model.expired[key])) if key in model.expired else 0.0
            row = {"product": name, "period": period, "demand": plant.due.get(key, 0.0), "quantity": tidy(overdue)}
            if plant.lost_sale_costs:
                row["lost"] = tidy(value(model.lost[key])) if key in plant.lost_sale_costs else 0.0
            shortages.append(row)
    return stocks, shortages


def _schedule(plant: Plant, model: Any) -> Rows:
    rows = []
    for machine, operations in plant.users.items():
        names = [plant.variables_of(each) for each in operations]
        variables = [(model.component(units), model.component(setup), key) for units, setup, key in names]
        for period in plant.periods:
            for operation, (units, setup, key) in zip(operations, variables, strict=True):
                made = value(units[*key, period])
                setting_up = operation.setup_hours and operation.setup_hours * round(value(setup[*key, period]))
                if (quantity := tidy(made)) or setting_up:
                    row = {"machine": machine, "period": period, "product": operation.product, "quantity": quantity}
                    rows.append(row | {"hours": operation.hours * made + setting_up})
    return rows


def _loads(plant: Plant, model: Any, schedule: Rows, prices: Prices | None) -> Rows:
    loads: dict[Key, float] = defaultdict(float)
    for row in schedule:
        loads[row["machine"], row["period"]] += row["hours"]
    has_overtime = not plant.has_routes or any(each.max_overtime for each in plant.machines.values())
    rows = []
    for key, machine in plant.machines.items():
        figures = {"load": loads[key], "capacity": machine.capacity, "idle": max(machine.capacity - loads[key], 0)}
        if plant.has_routes:
            usual = (each for each in plant.users[key[0]] if each.alternative_to is None)
            figures["buffer"] = sum(
                each.hours * value(model.stock[each.product, machine.shop, key[1]]) for each in usual
            )
            figures["buffer_target"] = machine.buffer_target
        if has_overtime:
            figures["overtime"] = min(max(loads[key] - machine.capacity, 0), machine.max_overtime)
        rows.append(
            {"machine": key[0], "period": key[1]}
            | {name: tidy(figure) for name, figure in figures.items()}
            | {"shadow_price": None if prices is None else tidy(prices.get(key, 0.0))}
        )
    return rows


def _work_orders(plant: Plant, production: Rows) -> Rows:
    position, rows = plant.position, []
    for row in sorted((row for row in production if row["quantity"] > NOISE), key=lambda row: position[row["period"]]):
        name, shop = row["product"], row.get("shop")
        is_last = shop is None or plant.steps[name][-1].key == (name, shop)
        due = _due(plant, position[row["period"]] + is_last * plant.products[name].lead_time)
        place = _place((name,) if shop is None else (name, shop))
        rows.append(place | {"release": row["period"], "due": due, "quantity": row["quantity"], "good": row["good"]})
    return rows


def _purchase_orders(plant: Plant, model: Any) -> Rows:
    return [
        {
            "product": row.product,
            "supplier": row.supplier or None,
            "release": period,
            "due": _due(plant, at + row.lead_time),
            "quantity": tidy(quantity),
            "cost": tidy(row.price * quantity + row.order_cost),
        }
        for at, period in enumerate(plant.periods)
        for row in plant.data.suppliers
        if (row.product, row.supplier, period) in model.buy
        and (quantity := value(model.buy[row.product, row.supplier, period])) > NOISE
    ]


def _shipments(plant: Plant, model: Any) -> Rows:
    return [
        {
            "product": lane.source,
            "to_site": plant.places[lane.target].site,
            "release": period,
            "due": plant.periods[at + lane.lead_time],
            "quantity": tidy(quantity),
            "cost": tidy(quantity * transfer_cost(plant, lane, at)),
        }
        for at, period in enumerate(plant.periods)
        for lane in plant.lanes
        if at + lane.lead_time < len(plant.periods)
        and (quantity := value(model.ship[lane.source, lane.target, period])) > NOISE
    ]


def _due(plant: Plant, at: int) -> str | None:
    """A firm order may be due after the last period."""
    return plant.periods[at] if at < len(plant.periods) else None


def _bottlenecks(loads: Rows, schedule: Rows) -> Rows:
    scarce = sorted((row for row in loads if (row["shadow_price"] or 0) > NOISE), key=lambda row: -row["shadow_price"])
    work = defaultdict(list)
    for row in schedule:
        work[row["machine"], row["period"]].append(row)
    return [
        {column: row[column] for column in ("machine", "period", "shadow_price", "load", "capacity")}
        | {"products": busiest_products(work[row["machine"], row["period"]]) or None}
        for row in scarce
    ]
