"""The limits of a plant as its model holds them. Explanations relax them to see which one is in the way."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo_decomp.planning.flows import finished_stock
from pyomo_decomp.planning.plant import Key, Plant


class Limit(NamedTuple):
    #: The user's word for it, such as `max_stock`.
    kind: str
    #: An item or a machine comes first, and the period last.
    key: Key
    #: A constraint, or a variable whose bound it is.
    holder: Any
    is_upper: bool


#: The model's constraints that are limits: the user's word, and the sides that it stands for.
_ROWS = {
    "capacity": ("capacity", (True,)),
    "firm": ("firm_orders", (False,)),
    "frozen": ("frozen", (False, True)),
    "safety": ("safety_stock", (False,)),
    "shelf_life": ("shelf_life", (True,)),
    "min_lot": ("min_lot", (False, True)),
    "min_order": ("min_lot", (False, True)),
    "lot_multiple": ("lot_multiple", (False, True)),
    "order_multiple": ("lot_multiple", (False, True)),
}


def limits_of(model: Any, plant: Plant) -> Iterator[Limit]:
    for name, (kind, sides) in _ROWS.items():
        for key, row in getattr(model, name, {}).items():
            yield from (Limit(kind, key, row, is_upper) for is_upper in sides if row.active)
    for key, stock in finished_stock(model, plant).items():
        is_safety = plant.least_stock(key[0]) > plant.products[key[0]].min_stock
        yield from _bounds(key, stock, "safety_stock" if is_safety else "min_stock", "max_stock")
    for key, make in model.make.items():
        yield from _bounds(key, make, "min_production", None if _ends_too_late(plant, key) else "max_production")
    for name, kind in (("supply", "max_supply"), ("buy", "max_supply"), ("ship", "max_transfer")):
        for key, variable in getattr(model, name, {}).items():
            if name != "supply" or plant.steps[key[0]]:
                yield from _bounds(key, variable, None, kind)


def _bounds(key: Key, variable: Any, lower: str | None, upper: str | None) -> Iterator[Limit]:
    if lower and variable.lb and not variable.fixed:
        yield Limit(lower, key, variable, False)
    if upper and variable.ub is not None and not variable.fixed:
        yield Limit(upper, key, variable, True)


def _ends_too_late(plant: Plant, key: Key) -> bool:
    lead_time = plant.products[key[0]].lead_time
    return bool(lead_time) and key[:-1] == plant.steps[key[0]][-1].key and key[-1] in plant.periods[-lead_time:]
