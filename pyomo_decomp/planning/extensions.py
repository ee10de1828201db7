"""Widen the largest lots of a model whose user has fixed variables, raised bounds, or added constraints or costs.

The largest lots follow from the data. A change that asks for more than the data do must not be cut off by them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from pyomo_decomp.planning.capacities import MACHINE_VARIABLES
from pyomo_decomp.planning.flows import finished_stock
from pyomo_decomp.planning.lot_limits import Allowance, LotLimits
from pyomo_decomp.planning.lot_sizes import smallest_lot
from pyomo_decomp.planning.lots import all_switches, links
from pyomo_decomp.planning.plant import Plant

#: Where nothing bounds what a change may ask for, an item gets this many times the largest quantity in the data.
UNBOUNDED_FACTOR = 100
#: The variables that call for more units when they grow. `idle` and `below_buffer` call for more when they shrink.
_QUANTITIES = ("make", "buy", "ship", "assign", "supply", "stock", "surplus", "expired")
_LOTS = ("setup", "machine_setup", "order", "lots", "packs")


def allowance_of(model: Any, plant: Plant) -> Allowance:
    units, capped, stocks = defaultdict[str, float](float), set[str](), finished_stock(model, plant)
    for variable, least, most in _demands_on(model, plant):
        family, index = variable.parent_component(), variable.index()
        if family.parent_block() is not model or not isinstance(index, tuple):
            continue
        if family.local_name in MACHINE_VARIABLES:
            if most < math.inf and family.local_name in ("idle", "below_buffer"):
                units.update({each.product: math.inf for each in plant.users[index[0]]})
        elif family is stocks and most < math.inf:
            capped.add(index[0])
        if least > 0 and family.local_name in _QUANTITIES:
            units[index[0]] += least
        elif least > 0 and family.local_name in _LOTS:
            product = plant.products[index[0]]
            lot = max(smallest_lot(terms, product) for terms in (product, *plant.suppliers[index[0]]))
            units[index[0]] += lot and lot * min(least, variable.ub or math.inf)
    return Allowance(
        {name: each if each < math.inf else _most(plant, name) for name, each in units.items() if each}, capped
    )


def widen_lots(model: Any, plant: Plant, allowance: Allowance) -> None:
    limits = LotLimits(plant, allowance=allowance)
    for switches in all_switches(plant):
        for key, link in links(model, switches, limits):
            model.component(switches.link)[key].set_value(link)


def _demands_on(model: Any, plant: Plant) -> Iterator[tuple[Any, float, float]]:
    """Yield the variables that a change may push, each with the value that it may be pushed up to and down to."""
    stocks = finished_stock(model, plant)
    for family in filter(None, map(model.component, (*_QUANTITIES, *_LOTS, "idle", "below_buffer"))):
        for key, variable in family.items():
            least, most = _range(variable)
            if family is stocks:
                least = least * (least > plant.least_stock(key[0]))
                most = most if most < plant.products[key[0]].max_stock else math.inf
            elif family is model.make:
                least = least * (least > plant.products[key[0]].min_production)
            yield variable, least, most
    for rows in model.component_objects(pyo.Constraint, active=True):
        if rows.name not in model._origin.constraints:
            for row in (each for each in rows.values() if each.active):
                yield from _demands_of_row(row)
    for objective in model.component_data_objects(pyo.Objective, active=True):
        if objective.expr is not model._origin.objective or objective.sense != pyo.minimize:
            terms = generate_standard_repn(objective.expr, quadratic=False)
            for cost, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True):
                yield variable, math.inf if cost * int(objective.sense) < 0 else 0.0, 0.0


def _demands_of_row(row: Any) -> Iterator[tuple[Any, float, float]]:
    terms = generate_standard_repn(row.body, quadratic=False)
    for sign, side in ((1, row.lb), (-1, row.ub)):
        if side is None:
            continue
        # The row is read as "at least". Its negative terms at their largest are what the positive ones must make up.
        pairs = [(sign * each, variable) for each, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True)]
        lowest = sum(min(each * end for end in _range(variable)) for each, variable in pairs if each)
        for each, variable in pairs:
            if each > 0:
                yield variable, (sign * (side - terms.constant) - lowest) / each + max(_range(variable)[0], 0), math.inf
            elif each < 0:
                yield variable, 0.0, 0.0


def _range(variable: Any) -> tuple[float, float]:
    if variable.fixed and variable.value is not None:
        return variable.value, variable.value
    return -math.inf if variable.lb is None else variable.lb, math.inf if variable.ub is None else variable.ub


def _most(plant: Plant, name: str) -> float:
    """Return all that the machines could make of an item, or a large figure if they set no limit."""
    product, rooms = plant.products[name], []
    for usual in (each for each in plant.operations[name] if each.alternative_to is None):
        group = plant.alternatives.get((name, usual.machine), [usual])
        slots = [(each.hours, plant.machines[each.machine, period]) for each in group for period in plant.periods]
        rooms.append(sum((slot.capacity + slot.max_overtime) / hours if hours else math.inf for hours, slot in slots))
    most = math.inf if plant.suppliers[name] else min([product.max_production * len(plant.periods), *rooms])
    return most if most < math.inf else UNBOUNDED_FACTOR * max(sum(plant.due.values()), product.initial_stock, 1.0)
