"""Solve a planning model, and price its machines or say why it has no plan."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import InputError, SubsolverError
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.planning.arrays import load_values
from pyomo_decomp.planning.costs import cost_names
from pyomo_decomp.planning.crumbs import has_crumbs, vertex_near
from pyomo_decomp.planning.data import Inventory, JobShop, dialect_of, formats_of
from pyomo_decomp.planning.extensions import allowance_of, widen_lots
from pyomo_decomp.planning.head_start import solve_with_head_start
from pyomo_decomp.planning.least_bad import explained
from pyomo_decomp.planning.lot_limits import Allowance
from pyomo_decomp.planning.lots import all_switches
from pyomo_decomp.planning.models import build_model
from pyomo_decomp.planning.plan import Plan
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.polishing import polish
from pyomo_decomp.planning.results import NOISE, Prices
from pyomo_decomp.planning.runs import Session, plan_of
from pyomo_decomp.plugin.options import gather, settings_from
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.plugin.solver import Decomp
from pyomo_decomp.report.report import Report

#: With integers, this share of a time limit is kept for prices and the causes of late orders, up to so many seconds.
CLOSING_SHARE, MOST_CLOSING = 0.1, 30.0
#: The closing steps get so many seconds even if the search has overrun its time.
LEAST_CLOSING = 0.5


def solve_plan(
    data: JobShop | Inventory,
    model: Any = None,
    *,
    previous: Any = None,
    frozen: int = 0,
    change_cost: float | None = None,
    **options: Any,
) -> Plan:
    """Solve with `decomp` and its `options`. `model` is one that `build_model` made of these data, perhaps extended.

    `previous`, `frozen` and `change_cost` are passed to `build_model`.
    """
    formats_of(data)
    config = gather(Decomp().config, options)
    session = Session(Clock(config.time_limit), {"threads": config.threads, "backend": settings_from(config).backend})
    is_users = model is not None
    if not is_users:
        model = build_model(data, previous=previous, frozen=frozen, change_cost=change_cost)
    elif previous is not None or frozen or change_cost is not None:
        raise InputError("previous, frozen and change_cost shape the model: give them to build_model instead.")
    plant = _plant_of(data, model)
    allowance = allowance_of(model, plant) if is_users and all_switches(plant) else Allowance()
    if allowance.units or allowance.capped:
        widen_lots(model, plant, allowance)
    integers = [each for each in model.component_data_objects(pyo.Var) if each.is_integer()]
    left = session.clock.remaining
    if integers and left < math.inf:
        may_be_late = plant.shortage_costs or plant.lost_sale_costs
        left -= min(CLOSING_SHARE * left, MOST_CLOSING) * (1 if may_be_late else 0.1)
    searching = replace(session, clock=Clock(left))
    report, prices = solve_with_head_start(plant, model, len(integers), options, searching)
    if report is None or report.status is Status.INFEASIBLE:
        return explained(plant, model, report, allowance, session)
    if report.objective is None:
        return Plan(report, _dialect=dialect_of(data))
    left = 0.0 if report.status is Status.INTERRUPTED else session.clock.remaining
    closing = replace(session, clock=Clock(max(left, LEAST_CLOSING)))
    if has_integers := any(each.value is not None for each in integers):
        prices = polish(plant, read_pyomo(model), closing.backend())
    elif prices is not None:
        prices = _without_crumbs(model, report, prices, closing.backend())
    plan = plan_of(plant, model, report, prices, closing)
    return replace(plan, report=_at_cost(report, plan.cost), setups_fixed=has_integers)


def _plant_of(data: JobShop | Inventory, model: Any) -> Plant:
    if hasattr(model, "_origin"):
        plant = Plant(data, model._origin.baseline)
        names = {"products": list(plant.products), "machines": list(plant.users), "periods": plant.periods}
        is_same_kind = all(hasattr(model, name) for name in (*names, *cost_names(plant)))
        if is_same_kind and all(list(model.component(name)) == members for name, members in names.items()):
            return plant
    raise InputError("The model was not built from these data: pass build_model(data), or no model.")


def _at_cost(report: Report, cost: float | None) -> Report:
    """Return the report with the objective of the final plan, which may have improved on the solver's."""
    if cost is None or report.objective is None:
        return report
    has_crossed = report.bound is not None and (cost - report.bound) * (report.objective - report.bound) <= 0
    return replace(report, objective=cost, bound=cost if has_crossed and report.status.is_solved else report.bound)


def _without_crumbs(model: Any, report: Report, prices: Prices, backend: Backend) -> Prices:
    """Load a vertex in place of an interior optimum, if there is time. A machine with hours to spare has no price."""
    point, duals = report._solution.point, report._solution.duals
    if point is None or duals is None or not has_crumbs(point):
        return prices
    with suppress(Halt, SubsolverError), backend.clock.stopped_by_ctrl_c():
        reading = read_pyomo(model, clock=backend.clock)
        problem = reading.problem
        vertex = vertex_near(problem, point, duals / problem.objective_unit, backend) if problem.is_lp else None
        if vertex is not None:
            load_values(reading, vertex)
            spare = dict(zip(reading.constraints, (problem.row_upper - problem.matrix @ vertex).tolist(), strict=True))
            return {key: prices[key] * (spare.get(row, 0.0) <= NOISE) for key, row in model.capacity.items()}
    return prices
