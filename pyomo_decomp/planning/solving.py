"""Solve a planning model, and price its machines or say why it has no plan."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import InputError, SubsolverError
from pyomo_decomp.core.garbage import paused_garbage_collector
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.planning.arrays import load_values
from pyomo_decomp.planning.costs import cost_names
from pyomo_decomp.planning.crumbs import has_crumbs, vertex_near
from pyomo_decomp.planning.data import Inventory, JobShop, dialect_of, formats_of
from pyomo_decomp.planning.elastic import find_least_bad
from pyomo_decomp.planning.head_start import head_start
from pyomo_decomp.planning.late_orders import late_orders
from pyomo_decomp.planning.models import build_model
from pyomo_decomp.planning.obstacles import explanation, obstacle_rows
from pyomo_decomp.planning.plan import Plan
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.polishing import polish
from pyomo_decomp.planning.results import NOISE, Prices, result_tables, tidy
from pyomo_decomp.plugin.options import gather, settings_from
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.plugin.solver import Decomp
from pyomo_decomp.report.report import Report

#: With more integer variables than this, a least-bad plan is sought only to within this gap.
FEW_INTEGERS, ROUGH_GAP = 200, 0.05


def solve_plan(data: JobShop | Inventory, model: Any = None, **options: Any) -> Plan:
    """Solve with `decomp` and its `options`. `model` is one that `build_model` made of these data, perhaps extended."""
    formats_of(data)
    config = gather(Decomp().config, options)
    if model is None:
        model = build_model(data)
    plant = Plant(data)
    _check_match(plant, model)
    clock, backend = Clock(config.time_limit), settings_from(config).backend
    machine = {"threads": config.threads, "backend": backend}
    if (start := head_start(plant, model, config, clock)) is None:
        report, prices = _solve(model, options)
    else:
        with start.bound_in(model):
            report, prices = start.completed(_solve(model, options | start.options())[0]), None
    if report.status is Status.INFEASIBLE:
        return _explained(plant, model, report, clock, machine)
    if report.objective is None:
        return Plan(report, _dialect=dialect_of(data))
    has_integers = any(each.value is not None for each in _integers(model))
    if has_integers:
        prices = polish(plant, read_pyomo(model), Backend(Clock(config.time_limit), backend))
    elif prices is not None:
        prices = _without_crumbs(model, report, prices, Backend(clock, backend))
    plan = _plan(plant, model, report, prices)
    return replace(plan, report=_at_cost(report, plan.cost), setups_fixed=has_integers)


def _at_cost(report: Report, cost: float | None) -> Report:
    """Return the report with the objective of the final plan, which may have improved on the solver's."""
    if cost is None or report.objective is None:
        return report
    has_crossed = report.bound is not None and (cost - report.bound) * (report.objective - report.bound) <= 0
    return replace(report, objective=cost, bound=cost if has_crossed and report.status.is_solved else report.bound)


def _check_match(plant: Plant, model: Any) -> None:
    names = {"products": list(plant.products), "machines": list(plant.users), "periods": plant.periods}
    is_same_kind = all(hasattr(model, name) for name in (*names, *cost_names(plant)))
    if not is_same_kind or any(list(model.component(name)) != members for name, members in names.items()):
        raise InputError("The model was not built from these data: pass build_model(data), or no model.")


def _integers(model: Any) -> list[Any]:
    return [each for each in model.component_data_objects(pyo.Var) if each.is_integer()]


def _solve(model: Any, options: dict[str, Any]) -> tuple[Report, Prices | None]:
    """Solve the model and load the best point. Only an LP's optimum has prices."""
    solver = Decomp()
    results = solver.solve(model, **options | {"load_solutions": False, "raise_exception_on_nonoptimal_result": False})
    report, loader = solver.report, results.solution_loader
    assert report is not None
    if loader.get_number_of_solutions():
        loader.load_solution()
    if not loader.has_duals:
        return report, None
    duals = loader.get_duals()
    return report, {key: -duals.get(row, 0.0) for key, row in model.capacity.items()}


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


def _plan(plant: Plant, model: Any, report: Report, prices: Prices | None) -> Plan:
    objective = next(model.component_data_objects(pyo.Objective, active=True), 0.0)
    with paused_garbage_collector():
        tables = result_tables(plant, model, prices)
        return Plan(
            report,
            cost=tidy(pyo.value(objective)),
            costs={name.removesuffix("_cost"): tidy(pyo.value(model.component(name))) for name in cost_names(plant)},
            late_orders=late_orders(plant, tables),
            _dialect=dialect_of(plant.data),
            **tables,
        )


def _explained(plant: Plant, model: Any, report: Report, clock: Clock, machine: dict[str, Any]) -> Plan:
    """The work is done on a copy, in what is left of the time limit."""
    elastic, is_stopped = model.clone(), False
    gap = ROUGH_GAP if len(_integers(elastic)) > FEW_INTEGERS else 1e-6

    def solve(following: int) -> bool:
        nonlocal is_stopped
        if is_stopped:
            return False
        share = None if clock.remaining == math.inf else clock.remaining / (1 + following)
        found, _ = _solve(elastic, machine | {"rel_gap": gap, "abs_gap": 1e-7, "time_limit": share})
        is_stopped = found.status is Status.INTERRUPTED
        return found.objective is not None

    if not (breaches := find_least_bad(elastic, plant, solve)):
        return Plan(report, _dialect=dialect_of(plant.data))
    nearest = _plan(plant, elastic, report, None)
    obstacles = obstacle_rows(plant, breaches, vars(nearest))
    report = replace(report, message=explanation(obstacles))
    least_bad = replace(nearest, report=report, obstacles=obstacles)
    return Plan(report, obstacles=obstacles, least_bad=least_bad, _dialect=dialect_of(plant.data))
