"""From data to a Pyomo model with its blocks annotated."""

from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.garbage import paused_garbage_collector
from pyomo_decomp.planning.ageing import add_shelf_lives
from pyomo_decomp.planning.baseline import Baseline
from pyomo_decomp.planning.capacities import MACHINE_VARIABLES, add_alternatives, add_capacities
from pyomo_decomp.planning.commitments import add_commitments, add_common_periods
from pyomo_decomp.planning.costs import add_costs
from pyomo_decomp.planning.data import Inventory, JobShop, formats_of
from pyomo_decomp.planning.echelon_stocks import add_echelon_stocks
from pyomo_decomp.planning.families import families_of
from pyomo_decomp.planning.flows import add_flows, finished_balance
from pyomo_decomp.planning.lots import add_lots
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.previous import baseline_of, check_baseline
from pyomo_decomp.planning.sequences import add_changeovers
from pyomo_decomp.structure.annotations import write_annotations
from pyomo_decomp.structure.marks import Role

SPLITS = ("product", "period", "item", "site", "scenario")


class Origin(NamedTuple):
    """What `build_model` leaves on a model, so that `solve_plan` can tell what its user has changed."""

    baseline: Baseline
    constraints: frozenset[str]
    objective: Any


def build_model(
    data: JobShop | Inventory,
    *,
    split: str | None = None,
    previous: Any = None,
    frozen: int = 0,
    change_cost: float | None = None,
) -> pyo.ConcreteModel:
    """Return an ordinary Pyomo model that minimises `cost`, with its blocks annotated.

    A block is a scenario if there are any, or else a site, or else a product family. `previous` is the last plan, or
    the folder or workbook that holds it. Its orders stand in the first `frozen` periods, and each unit by which a later
    order differs costs `change_cost`.
    """
    formats_of(data)
    if split is not None and split not in SPLITS:
        raise InputError(f"{split!r} is not a valid split. The choices are {', '.join(SPLITS)}.")
    baseline = baseline_of(previous, frozen, change_cost)
    model = pyo.ConcreteModel("job shop" if isinstance(data, JobShop) else "inventory")
    with paused_garbage_collector():
        plant = Plant(data, baseline)
        check_baseline(plant)
        model.products = pyo.Set(initialize=list(plant.products))
        model.machines = pyo.Set(initialize=list(plant.users))
        model.periods = pyo.Set(initialize=plant.periods)
        add_flows(model, plant)
        if plant.assigned:
            add_alternatives(model, plant)
        add_lots(model, plant)
        if plant.shelf_lives:
            add_shelf_lives(model, plant)
        add_commitments(model, plant)
        if split == "item":
            add_echelon_stocks(model, plant)
        own = list(model.component_objects(pyo.Constraint))
        if plant.changeovers:
            add_changeovers(model, plant)
        add_capacities(model, plant)
        shared = list(model.component_objects(pyo.Constraint))[len(own) :]
        add_costs(model, plant)
        if plant.common:
            add_common_periods(model, plant)
        write_annotations(model, _blocks(model, plant, split, own, shared))
    names = frozenset(rows.name for rows in model.component_objects(pyo.Constraint))
    model._origin = Origin(baseline, names, model.cost.expr)
    return model


def _blocks(model: Any, plant: Plant, split: str | None, own: list[Any], shared: list[Any]) -> list[tuple[Any, Any]]:
    """Mark each row. The index of an `own` row starts with an item, and that of a `shared` row with a machine."""
    place = next(iter(plant.places.values()))
    common = [model.common] if hasattr(model, "common") else []
    if split is None:
        split = "scenario" if len(plant.probabilities) > 1 else "product" if place.site is None else "site"
    if split == "period":
        return [(row, index[-1]) for rows in own + shared + common for index, row in rows.items()]
    if split == "product":
        return _by_family(model, plant, own) + [(rows, Role.COUPLING) for rows in shared + common]
    if split == "item":
        return _by_item(model, plant, own) + [(rows, Role.COUPLING) for rows in shared + common]
    if getattr(place, split) is None:
        raise InputError(f"The data have no {split}s to split by.")
    # Transfers link the sites, and the first scenario's decisions in the common periods link the scenarios.
    marks = [(row, plant.places[index[0]]) for rows in own for index, row in rows.items()]
    marks += [(row, plant.machine_places[index[0]]) for rows in shared for index, row in rows.items()]
    for index, row in (pair for rows in common for pair in rows.items()):
        marks.append((row, (plant.machine_places if index[1] in MACHINE_VARIABLES else plant.places)[index[0]]))
    return [(row, getattr(each, split)) for row, each in marks]


def _by_item(model: Any, plant: Plant, own: list[Any]) -> list[tuple[Any, Any]]:
    """An item's echelon balance is in its block, and its ordinary balance couples it to the other items."""
    balance = finished_balance(model, plant)
    return [
        (row, Role.COUPLING if is_coupling else index[0])
        for rows in own
        for index, row in rows.items()
        for is_coupling in [
            rows is model.echelon_link or (rows is balance and bool(plant.steps[index[0]] or plant.parents[index[0]]))
        ]
    ]


def _by_family(model: Any, plant: Plant, own: list[Any]) -> list[tuple[Any, Any]]:
    """The balance of a part that families share couples them."""
    families, balance = families_of(plant), finished_balance(model, plant)
    common = {
        name for name, parents in plant.parents.items() if any(families[each] != families[name] for each in parents)
    }
    return [
        (row, Role.COUPLING if rows is balance and index[0] in common else families[index[0]])
        for rows in own
        for index, row in rows.items()
    ]
