"""The model's balances in echelon stocks, which make each item a lot-sizing problem of its own.

An item's echelon stock is its own stock and all of it that has gone into parents that are still there. It falls with
the demand for end products, whatever the parents' lots are. The rows follow from the ordinary balances, so they change
no plan. They give each item's block the demand that its set-ups must cover, and so a strong Dantzig-Wolfe bound.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.planning.plant import Plant


def add_echelon_stocks(model: Any, plant: Plant) -> None:
    """`echelon_cover` is the part of an item's need so far that is put off, lost, bought or shipped in."""
    periods, last = plant.periods, len(plant.periods) - 1
    made = [name for name in plant.top_down if plant.steps[name]]
    needs: dict[str, Vector] = {}
    covers: dict[str, list[Any]] = {}
    model.echelon_items = pyo.Set(initialize=made)
    model.echelon_stock = pyo.Var(model.echelon_items, model.periods, domain=pyo.NonNegativeReals)
    model.echelon_cover = pyo.Var(model.echelon_items, model.periods, domain=pyo.NonNegativeReals, dense=False)
    model.echelon_balance = pyo.Constraint(model.echelon_items, model.periods)
    model.echelon_link = pyo.Constraint(model.echelon_items, model.periods)
    for name in made:
        product, step = plant.products[name], plant.steps[name][-1]
        own = [plant.due.get((name, each), 0.0) - plant.arriving.get((name, each), 0.0) for each in periods]
        need, terms = np.cumsum(own) - product.initial_stock, _own_cover(model, plant, name)
        for parent, units in plant.parents[name].items():
            if len(plant.steps[parent]) == 1:
                finished = np.minimum(np.arange(len(periods)) + plant.duration(parent), last)
                weight = units / plant.overall_yield(parent)
                need += weight * needs[parent][finished]
                for at, later in enumerate(finished):
                    terms[at] += [weight * each for each in covers[parent][later]]
        # What is never covered otherwise must be made, and the units made so far cannot fall.
        needs[name] = need = need if any(terms) else np.maximum.accumulate(need.clip(0))
        covers[name] = [[model.echelon_cover[name, each]] if terms[at] else [] for at, each in enumerate(periods)]
        before = 0
        for at, period in enumerate(periods):
            net = model.echelon_stock[name, period] - sum(covers[name][at])
            good = (
                step.yield_ * model.make[*step.key, periods[at - product.lead_time]] if at >= product.lead_time else 0
            )
            model.echelon_balance[name, period] = before + good - net == need[at] - (need[at - 1] if at else 0)
            before = net
            if terms[at]:
                model.echelon_link[name, period] = model.echelon_cover[name, period] == sum(terms[at])


def _own_cover(model: Any, plant: Plant, name: str) -> list[list[Any]]:
    """Return, for each period, the variables that have spared the item's own production so far."""
    periods, so_far, terms = plant.periods, [], []
    for at, period in enumerate(periods):
        so_far += [model.lost[name, period]] if (name, period) in plant.lost_sale_costs else []
        so_far += [
            model.buy[name, row.supplier, periods[at - row.lead_time]]
            for row in plant.suppliers[name]
            if at >= row.lead_time
        ]
        so_far += [
            model.ship[lane.source, name, periods[at - lane.lead_time]]
            for lane in plant.lanes_to[name]
            if at >= lane.lead_time
        ]
        terms.append(so_far + ([model.shortage[name, period]] if (name, period) in plant.shortage_costs else []))
    return terms
