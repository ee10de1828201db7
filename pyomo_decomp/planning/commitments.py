"""The model's rows for orders that are not free: firm, frozen, planned before, or common to all scenarios."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.planning.plant import Key, Plant

#: The variables that hold orders.
ORDERS = ("make", "buy", "ship")
#: The variables that are decided before the scenario is known, if they belong to a common period.
_DECISIONS = (
    *(*ORDERS, "assign", "setup", "machine_setup", "order", "lots", "packs"),
    *("changeover", "first_family"),
)


def orders_in(model: Any, names: tuple[str, ...] = ORDERS) -> Iterator[tuple[Key, Any]]:
    """Yield each variable with its index, into which its name is put second, as in `("gear", "make", "W1")`."""
    for name in names:
        if (family := model.component(name)) is not None:
            yield from (((key[0], name, *key[1:]), variable) for key, variable in family.items())


def add_commitments(model: Any, plant: Plant) -> None:
    if plant.firm or plant.frozen:
        orders = dict(orders_in(model))
        _add_rows(model, "firm", {key: orders[key] >= units for key, units in plant.firm.items() if units})
        frozen = [key for key in orders if plant.is_frozen(key[-1])]
        _add_rows(model, "frozen", {key: orders[key] == plant.committed(key) for key in frozen})
    if plant.baseline.periods:
        orders = dict(orders_in(model))
        planned = [key for key in plant.previous if key in orders and plant.may_change(key[-1])]
        model.planned_orders = pyo.Set(initialize=planned, dimen=None)
        model.increase = pyo.Var(model.planned_orders, domain=pyo.NonNegativeReals)
        model.decrease = pyo.Var(model.planned_orders, domain=pyo.NonNegativeReals)
        changes = {
            key: orders[key] - model.increase[key] + model.decrease[key] == plant.previous[key] for key in planned
        }
        _add_rows(model, "change", changes)


def add_common_periods(model: Any, plant: Plant) -> None:
    """Tie each decision in the common periods to its twin in the first scenario."""
    decisions = {key: each for key, each in orders_in(model, _DECISIONS) if plant.position[key[-1]] < plant.common}
    twins = {key: tuple(plant.twins.get(part, part) for part in key) for key in decisions}
    _add_rows(model, "common", {key: decisions[key] == decisions[twin] for key, twin in twins.items() if twin != key})


def _add_rows(model: Any, name: str, rows: dict[Key, Any]) -> None:
    if rows:
        keys = pyo.Set(initialize=list(rows), dimen=None)
        model.add_component(name, pyo.Constraint(keys, rule=lambda _, *key: rows[key]))
