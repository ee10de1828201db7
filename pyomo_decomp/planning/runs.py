"""One run of the solver on a planning model, and the `Plan` that its values make."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.garbage import paused_garbage_collector
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.balances import balance_rows
from pyomo_decomp.planning.causes import NOT_EXAMINED, Causes
from pyomo_decomp.planning.costs import cost_names
from pyomo_decomp.planning.data import dialect_of
from pyomo_decomp.planning.late_orders import late_orders, undelivered
from pyomo_decomp.planning.plan import Plan
from pyomo_decomp.planning.plant import Key, Plant
from pyomo_decomp.planning.results import Prices, in_users_names, result_tables, tidy
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.plugin.solver import Decomp
from pyomo_decomp.report.report import Report


@dataclass(frozen=True)
class Session:
    """What all the solves of one call of `solve_plan` share."""

    clock: Clock
    #: The options `threads` and `backend`.
    machine: dict[str, Any]

    def backend(self) -> Backend:
        return Backend(self.clock, self.machine["backend"])


def run_solver(model: Any, options: dict[str, Any]) -> tuple[Report, Prices | None]:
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


def plan_of(plant: Plant, model: Any, report: Report, prices: Prices | None, session: Session) -> Plan:
    objective = next(model.component_data_objects(pyo.Objective, active=True), 0.0)
    with paused_garbage_collector():
        tables = result_tables(plant, model, prices)
        tables["balances"] = balance_rows(plant, tables)

    def causes_of(keys: list[Key]) -> dict[Key, str]:
        reading = read_pyomo(model) if session.clock.remaining else None
        if reading is None or reading.problem.is_curved or reading.values() is None:
            return dict.fromkeys(keys, NOT_EXAMINED)
        families = [getattr(model, name, {}) for name in ("shortage", "lost")]
        unserved = {key: [family[key] for family in families if key in family] for key in keys}
        return Causes(ModelArrays(plant, reading), tables["loads"], session.backend()).of_all(unserved)

    with session.clock.stopped_by_ctrl_c():
        tables["late_orders"] = late_orders(plant, tables["shortages"], causes_of)
    named: dict[str, Any] = in_users_names(plant, tables)
    return Plan(
        report,
        cost=tidy(pyo.value(objective)),
        costs={name.removesuffix("_cost"): tidy(pyo.value(model.component(name))) for name in cost_names(plant)},
        undelivered=undelivered(plant, tables["shortages"]),
        probabilities=plant.probabilities,
        _dialect=dialect_of(plant.data),
        **named,
    )
