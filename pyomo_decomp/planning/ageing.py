"""The model's shelf lives. The stock of a perishable item is kept by age, and what reaches its shelf life expires.

Units have age 0 in the period in which they come into stock, and they keep their age when they change sites.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.planning.flows import finished_stock, receipts
from pyomo_decomp.planning.plant import Plant


def add_shelf_lives(model: Any, plant: Plant) -> None:
    periods, position, lives = plant.periods, plant.position, plant.shelf_lives
    ages = [
        (name, age, period)
        for name, life in lives.items()
        for period in periods
        for age in range(min(life, position[period]) + 1)
    ]
    kept = [key for key in ages if key[1] < lives[key[0]]]
    model.stock_of_age = pyo.Var(pyo.Set(initialize=kept, dimen=3), domain=pyo.NonNegativeReals)
    shipped = {
        (lane.source, lane.target, period): range(min(lives[lane.source] - lane.lead_time, position[period]) + 1)
        for lane in plant.lanes
        if lane.source in lives
        for period in plant.starts(lane.lead_time)
    }
    keys = [(source, target, age, period) for (source, target, period), own in shipped.items() for age in own]
    model.ship_of_age = pyo.Var(pyo.Set(initialize=keys, dimen=4), domain=pyo.NonNegativeReals)

    @model.Constraint(ages)
    def ageing(model: Any, name: str, age: int, period: str) -> Any:
        """What is neither kept, shipped nor expired has been used."""
        at = position[period]
        if age:
            available = model.stock_of_age[name, age - 1, periods[at - 1]]
        else:
            available = sum(receipts(model, plant, name, at)) + plant.arriving.get((name, period), 0.0)
            available += plant.products[name].initial_stock * (at == 0)
        for lane in plant.lanes_to[name]:
            if age >= lane.lead_time:
                available += model.ship_of_age[lane.source, name, age - lane.lead_time, periods[at - lane.lead_time]]
        leaving = ((name, lane.target, age, period) for lane in plant.lanes_from[name])
        left = model.stock_of_age[name, age, period] if age < lives[name] else model.expired[name, period]
        return left + sum(model.ship_of_age[key] for key in leaving if key in model.ship_of_age) - available <= 0

    @model.Constraint(list(lives), model.periods)
    def shelf_life(model: Any, name: str, period: str) -> Any:
        own = range(min(lives[name], position[period] + 1))
        return (
            finished_stock(model, plant)[name, period] - sum(model.stock_of_age[name, age, period] for age in own) == 0
        )

    @model.Constraint(pyo.Set(initialize=list(shipped), dimen=3))
    def shipped_ages(model: Any, source: str, target: str, period: str) -> Any:
        by_age = (model.ship_of_age[source, target, age, period] for age in shipped[source, target, period])
        return model.ship[source, target, period] - sum(by_age) == 0
