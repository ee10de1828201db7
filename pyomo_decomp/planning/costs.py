"""The model's costs, by kind."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.planning.capacities import overtime_slots
from pyomo_decomp.planning.change_costs import ChangeCosts
from pyomo_decomp.planning.commitments import orders_in
from pyomo_decomp.planning.flows import finished_stock
from pyomo_decomp.planning.lots import all_switches
from pyomo_decomp.planning.network import Lane
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.worth import open_worths

_KIND_OF_SWITCH = {"buy": "purchase", "shortage": "open_demand"}


def cost_names(plant: Plant) -> list[str]:
    """The expressions whose sum is the objective. Some are there only if the data ask for them."""
    data, is_inventory = plant.data, not plant.has_routes
    has_production_cost = any(plant.production_costs.values()) or any(each.extra_cost for each in data.operations)
    is_present = {
        "demand": plant.has_routes,
        "idle": plant.has_routes,
        "buffer": plant.has_routes,
        "production": is_inventory or has_production_cost,
        "holding": is_inventory,
        "setup": is_inventory or any(each.setup_cost for each in data.products),
        "overtime": is_inventory or overtime_slots(plant),
        "purchase": data.suppliers,
        "shortage": is_inventory and plant.shortage_costs,
        "lost_sale": plant.lost_sale_costs,
        "below_safety": plant.cushioned,
        "open_demand": any(each.unit or each.fixed for each in open_worths(plant).values()),
        "changeover": plant.changeovers,
        "waste": plant.shelf_lives,
        "transfer": plant.lanes,
        "change": plant.baseline.periods,
    }
    return [f"{kind}_cost" for kind, present in is_present.items() if present]


def add_costs(model: Any, plant: Plant) -> None:
    terms: dict[str, list[Any]] = {name: [] for name in cost_names(plant)}
    for kind, cost, variable in _terms(model, plant):
        if cost:
            weight = plant.weights[variable.index()[0]] if plant.weights else 1
            terms[f"{kind}_cost"].append(weight * cost * variable)
    for name, parts in terms.items():
        model.add_component(name, pyo.Expression(expr=pyo.quicksum(parts)))
    model.cost = pyo.Objective(expr=sum(model.component(name) for name in terms))


def _terms(model: Any, plant: Plant) -> Iterator[tuple[str, float, Any]]:
    """Yield the kind of each cost, the cost of a unit, and the variable."""
    for (name, period), cost in plant.production_costs.items():
        if cost and plant.steps[name]:
            yield "production", cost, model.make[*plant.steps[name][0].key, period]
    for operation in (each for each in plant.data.operations if each.extra_cost):
        units, _, key = plant.variables_of(operation)
        yield from (("production", operation.extra_cost, model.component(units)[*key, each]) for each in plant.periods)
    for key, stock in finished_stock(model, plant).items():
        yield "demand" if plant.has_routes else "holding", plant.holding_costs[key], stock
    for key, cost in plant.shortage_costs.items():
        yield "demand" if plant.has_routes else "shortage", cost, model.shortage[key]
    for key, cost in plant.lost_sale_costs.items():
        yield "lost_sale", cost, model.lost[key]
    for name, product in plant.cushioned.items():
        yield from (
            ("below_safety", product.below_safety_cost, model.below_safety[name, each]) for each in plant.periods
        )
    if prices := {(row.product, row.supplier): row.price for row in plant.data.suppliers}:
        yield from (("purchase", prices[key[:-1]], buy) for key, buy in model.buy.items())
    for switches in all_switches(plant):
        for key, binary in model.component(switches.binary).items():
            yield _KIND_OF_SWITCH.get(switches.quantity, "setup"), switches.costs[key[:-1]], binary
    for key, machine in overtime_slots(plant).items():
        yield "overtime", machine.overtime_cost, model.overtime[key]
    if plant.has_routes:
        yield from (("idle", plant.machines[key].idle_cost, idle) for key, idle in model.idle.items())
        for key in model.buffers:
            yield "buffer", plant.machines[key].below_buffer_cost, model.below_buffer[key]
            yield "buffer", plant.machines[key].above_buffer_cost, model.above_buffer[key]
    for name, worth in open_worths(plant).items():
        yield "open_demand", worth.unit, model.shortage[name, plant.periods[-1]]
    if plant.changeovers:
        for key, changeover in model.changeover.items():
            yield "changeover", plant.changeovers[key[0]].moves[key[1:3]].cost, changeover
    if plant.shelf_lives:
        yield from (("waste", plant.products[key[0]].waste_cost, expired) for key, expired in model.expired.items())
    for lane in plant.lanes:
        for at, period in enumerate(plant.starts(lane.lead_time)):
            yield "transfer", transfer_cost(plant, lane, at), model.ship[lane.source, lane.target, period]
    if plant.baseline.periods:
        costs = ChangeCosts(plant)
        yield from (("change", cost, model.shortage[key]) for key, cost in costs.of_lateness().items())
        for key, order in (each for each in orders_in(model) if plant.may_change(each[0][-1])):
            yield "change", costs.of(key, is_decrease=False), model.increase[key] if key in plant.previous else order
            if key in plant.previous:
                yield "change", costs.of(key, is_decrease=True), model.decrease[key]


def transfer_cost(plant: Plant, lane: Lane, at: int) -> float:
    """Return the cost of shipping a unit. On its way it costs as much to keep as at the site that it left."""
    return lane.cost + sum(plant.holding_costs[lane.source, each] for each in plant.periods[at : at + lane.lead_time])
