"""From data to a Pyomo model with its blocks annotated."""

from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.garbage import paused_garbage_collector
from pyomo_decomp.planning import inventory, job_shop
from pyomo_decomp.planning.data import Inventory, JobShop, formats_of
from pyomo_decomp.structure.annotations import write_annotations
from pyomo_decomp.structure.marks import Role

SPLITS = ("product", "period")


def build_model(data: JobShop | Inventory, *, split: str = "product") -> pyo.ConcreteModel:
    """An ordinary Pyomo model that minimises `cost`, annotated with one block for each product or each period."""
    formats_of(data)
    if split not in SPLITS:
        raise InputError(f"{split!r} is not a valid split. The choices are {', '.join(SPLITS)}.")
    model = pyo.ConcreteModel("job shop" if isinstance(data, JobShop) else "inventory")
    with paused_garbage_collector():
        model.products = pyo.Set(initialize=[each.product for each in data.products])
        model.machines = pyo.Set(initialize=[each.machine for each in data.machines])
        model.periods = pyo.Set(initialize=[each.period for each in data.periods])
        if isinstance(data, JobShop):
            own, shared = job_shop.add_job_shop(model, data)
        else:
            own, shared = inventory.add_inventory(model, data)
        model.cost = pyo.Objective(expr=sum(model.component(name) for name in cost_names(data)))

        # Every index ends with the period, and that of a product's own constraint starts with the product.
        marks: list[tuple[Any, Any]]
        if split == "product":
            marks = [(row, index[0]) for family in own for index, row in family.items()]
            marks += [(family, Role.COUPLING) for family in shared]
        else:
            marks = [(row, index[-1]) for family in own + shared for index, row in family.items()]
        write_annotations(model, marks)
    return model


def cost_names(data: JobShop | Inventory) -> tuple[str, ...]:
    """The expressions whose sum is the objective."""
    return job_shop.COSTS if isinstance(data, JobShop) else inventory.COSTS
