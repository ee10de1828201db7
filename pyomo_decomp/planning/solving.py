"""Solve a planning model, and price its machines."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.solution import Status
from pyomo_decomp.planning.data import Inventory, JobShop
from pyomo_decomp.planning.models import build_model, cost_names
from pyomo_decomp.planning.plan import Plan
from pyomo_decomp.planning.results import Prices, result_tables, tidy
from pyomo_decomp.plugin.solver import Decomp
from pyomo_decomp.report.report import Report


def solve_plan(data: JobShop | Inventory, model: Any = None, **options: Any) -> Plan:
    """Solve with `decomp` and its `options`. `model` is one that `build_model` made of these data, perhaps extended."""
    if model is None:
        model = build_model(data)
    _check_match(data, model)
    report, prices = _solve(model, options)
    if report.objective is None:
        return Plan(report)
    integers = [each for each in model.component_data_objects(pyo.Var) if each.is_integer() and each.value is not None]
    if integers:
        with _fixed(model, integers):
            limits = {name: setting for name, setting in options.items() if name in ("time_limit", "threads")}
            _, prices = _solve(model, limits, only_optimum=True)
    objective = next(model.component_data_objects(pyo.Objective, active=True), 0.0)
    return Plan(
        report,
        cost=tidy(pyo.value(objective)),
        costs={name.removesuffix("_cost"): tidy(pyo.value(model.component(name))) for name in cost_names(data)},
        setups_fixed=bool(integers),
        **result_tables(data, model, prices),
    )


def _check_match(data: JobShop | Inventory, model: Any) -> None:
    names = {
        "products": [each.product for each in data.products],
        "machines": [each.machine for each in data.machines],
        "periods": [each.period for each in data.periods],
    }
    is_same_kind = all(hasattr(model, name) for name in (*names, *cost_names(data)))
    if not is_same_kind or any(list(model.component(name)) != members for name, members in names.items()):
        raise InputError("The model was not built from these data: pass build_model(data), or no model.")


def _solve(model: Any, options: dict[str, Any], only_optimum: bool = False) -> tuple[Report, Prices | None]:
    """Load the best point, if there is one. Only an LP's optimum has prices."""
    solver = Decomp()
    results = solver.solve(model, **options | {"load_solutions": False, "raise_exception_on_nonoptimal_result": False})
    report, loader = solver.report, results.solution_loader
    assert report is not None
    if report.status is Status.OPTIMAL or (loader.get_number_of_solutions() and not only_optimum):
        loader.load_solution()
    if not loader.has_duals:
        return report, None
    duals = loader.get_duals()
    return report, {key: -duals.get(row, 0.0) for key, row in model.capacity.items()}


@contextmanager
def _fixed(model: Any, integers: list[Any]) -> Iterator[None]:
    free = [each for each in integers if not each.fixed]
    # A lot's upper bound is derived from capacities, and where it binds it would take a share of their price.
    links = getattr(model, "needs_setup", {})
    lifted = [row for key, row in links.items() if row.active and model.setup[key].value > 0.5]
    for variable in free:
        variable.fix(round(variable.value))
    for row in lifted:
        row.deactivate()
    try:
        yield
    finally:
        for variable in free:
            variable.unfix()
        for row in lifted:
            row.activate()
