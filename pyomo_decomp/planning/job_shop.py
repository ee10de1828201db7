"""The job-shop model."""

import math
from collections import defaultdict
from operator import attrgetter
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.planning.data import JobShop, costs_by_period, earlier_periods, machines_by_period
from pyomo_decomp.planning.records import RouteStep

COSTS = ("demand_cost", "idle_cost", "buffer_cost")


def routes_of(shop: JobShop) -> dict[str, list[RouteStep]]:
    routes: dict[str, list[RouteStep]] = {product.product: [] for product in shop.products}
    for step in sorted(shop.routes, key=attrgetter("step")):
        routes[step.product].append(step)
    return routes


def add_job_shop(model: Any, shop: JobShop) -> tuple[list[Any], list[Any]]:
    """Return the constraints that belong to one product, and those that the products share."""
    _add_flows(model, shop)
    _add_deliveries(model, shop)
    _add_machines(model, shop)
    return [model.balance, model.delivery], [model.capacity, model.buffer]


def _add_flows(model: Any, shop: JobShop) -> None:
    steps, upstream = {}, {}
    for route in routes_of(shop).values():
        for before, step in zip([None, *route], route, strict=False):
            steps[step.product, step.shop], upstream[step.product, step.shop] = step, before
    most = {each.product: None if each.max_supply == math.inf else each.max_supply for each in shop.products}
    earlier = earlier_periods(shop)

    model.steps = pyo.Set(initialize=list(steps), dimen=2)
    model.supply = pyo.Var(model.products, model.periods, bounds=lambda _, product, period: (0, most[product]))
    model.make = pyo.Var(model.steps, model.periods, domain=pyo.NonNegativeReals)
    model.stock = pyo.Var(model.steps, model.periods, domain=pyo.NonNegativeReals)

    @model.Constraint(model.steps, model.periods)
    def balance(model: Any, product: str, place: str, period: str) -> Any:
        last, before = earlier[period], upstream[product, place]
        at_hand = steps[product, place].initial_stock if last is None else model.stock[product, place, last]
        if before is None:
            at_hand += model.supply[product, period]
        elif last is not None:
            at_hand += before.yield_ * model.make[product, before.shop, last]
        return model.stock[product, place, period] + model.make[product, place, period] - at_hand == 0


def _add_deliveries(model: Any, shop: JobShop) -> None:
    final = {product: route[-1] for product, route in routes_of(shop).items()}
    initial = {each.product: each.initial_stock for each in shop.products}
    due = {(row.product, row.period): row.quantity for row in shop.demand}
    earlier = earlier_periods(shop)

    model.surplus = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.shortage = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)

    def net_stock(product: str, period: str | None) -> Any:
        return initial[product] if period is None else model.surplus[product, period] - model.shortage[product, period]

    @model.Constraint(model.products, model.periods)
    def delivery(model: Any, product: str, period: str) -> Any:
        finished = final[product].yield_ * model.make[product, final[product].shop, period]
        delivered = net_stock(product, earlier[period]) + finished - net_stock(product, period)
        return delivered == due.get((product, period), 0)

    shortage_costs, surplus_costs = costs_by_period(shop, "shortage_cost"), costs_by_period(shop, "surplus_cost")
    model.demand_cost = pyo.Expression(
        expr=sum(
            shortage_costs[key] * model.shortage[key] + surplus_costs[key] * model.surplus[key]
            for key in shortage_costs
        )
    )


def _add_machines(model: Any, shop: JobShop) -> None:
    machines = machines_by_period(shop)
    users = defaultdict(list)
    for operation in shop.operations:
        users[operation.machine].append(operation)
    buffered = {key: each for key, each in machines.items() if each.below_buffer_cost or each.above_buffer_cost}

    def hours_of(units: Any, machine: str, period: str) -> Any:
        place = machines[machine, period].shop
        return sum(operation.hours * units[operation.product, place, period] for operation in users[machine])

    model.buffers = pyo.Set(initialize=list(buffered), dimen=2)
    model.idle = pyo.Var(model.machines, model.periods, domain=pyo.NonNegativeReals)
    model.below_buffer = pyo.Var(model.buffers, domain=pyo.NonNegativeReals)
    model.above_buffer = pyo.Var(model.buffers, domain=pyo.NonNegativeReals)

    @model.Constraint(model.machines, model.periods)
    def capacity(model: Any, machine: str, period: str) -> Any:
        return hours_of(model.make, machine, period) + model.idle[machine, period] == machines[machine, period].capacity

    @model.Constraint(model.buffers)
    def buffer(model: Any, machine: str, period: str) -> Any:
        deviation = model.above_buffer[machine, period] - model.below_buffer[machine, period]
        return hours_of(model.stock, machine, period) - deviation == machines[machine, period].buffer_target

    model.idle_cost = pyo.Expression(expr=sum(each.idle_cost * model.idle[key] for key, each in machines.items()))
    model.buffer_cost = pyo.Expression(
        expr=sum(
            each.below_buffer_cost * model.below_buffer[key] + each.above_buffer_cost * model.above_buffer[key]
            for key, each in buffered.items()
        )
    )
