"""Give the solver a plan to start from where it would be slow to find one, and put what is known into its report."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.protocol import Answer
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import LabelledProblem, Problem
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.planning.arrays import load_values
from pyomo_decomp.planning.lot_search import LotSearch
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.results import Prices
from pyomo_decomp.planning.runs import Session, run_solver
from pyomo_decomp.plugin.options import gather, settings_from
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.plugin.solver import Decomp
from pyomo_decomp.report.messages import PLAIN
from pyomo_decomp.report.progress import Progress
from pyomo_decomp.report.report import Report
from pyomo_decomp.strategies.driver import Record

#: With fewer integer variables, the solver's own tree is soon past its root.
LEAST_INTEGERS = 500
#: The search may take this share of a time limit.
TIME_SHARE = 0.9
#: A user who gives one of these wants a certain method, or to watch every step of it.
_STEERING = ("method", "callback", "checkpoint", "iteration_limit", "block_solver", "executor", "warmstart")


def solve_with_head_start(
    plant: Plant, model: Any, integers: int, options: dict[str, Any], session: Session
) -> tuple[Report | None, Prices | None]:
    """Solve the model, after a lot search if that pays. There is no report if the LP relaxation is infeasible."""
    config, clock = gather(Decomp().config, options), session.clock
    settings = settings_from(config)

    def solve(**more: Any) -> tuple[Report, Prices | None]:
        limit = {} if config.time_limit is None else {"time_limit": clock.remaining}
        return run_solver(model, {name: each for name, each in options.items() if name != "timelimit"} | limit | more)

    is_steered = settings.strategy != "auto" or any(config[name] not in (None, False) for name in _STEERING)
    if is_steered or integers < LEAST_INTEGERS:
        return solve()
    reading = read_pyomo(model)
    problem = reading.problem
    if problem.is_curved or problem.objective_unit != 1 or problem.integer.sum() < LEAST_INTEGERS:
        return solve()
    own = Clock(TIME_SHARE * clock.remaining)
    backend, search, history = Backend(own, settings.backend), None, list[Record]()
    with own.stopped_by_ctrl_c(), Progress(config.tee) as progress, suppress(Halt, SubsolverError):
        status, root = _relaxation(problem, backend)
        if status is Status.INFEASIBLE:
            return None, None
        if root is not None and not _is_plain_lot_sizing(plant):
            progress.say("planning: a search over the lots of a few products at a time")
            search = LotSearch(plant, reading, backend, root, settings.seed)
            for phase in search.run():
                history.append(
                    Record(len(history) + 1, phase, _finite(search.cost), _finite(search.bound), clock.elapsed)
                )
                progress.show(history[-1])
                if search.point is not None and search.cost - search.bound <= settings.gap_at(search.cost, problem):
                    break
    seconds, more = clock.elapsed, dict[str, Any]({"time_limit": 0.0} if own.is_stopped else {})
    if search is None:
        report, _ = solve(**more)
    else:
        if search.point is not None:
            load_values(reading, search.point)
        is_closed = search.point is not None and search.cost - search.bound <= settings.gap_at(search.cost, problem)
        with _strengthened(reading, search, is_closed):
            report, _ = solve(warmstart=search.point is not None, **more)
        if search.point is not None and (report.objective is None or report.objective > search.cost):
            load_values(reading, search.point)
        report = _after_search(report, search, history, seconds)
    if own.is_stopped:
        report = replace(report, status=Status.INTERRUPTED, message=PLAIN[Status.INTERRUPTED])
    return report, None


def rough_plan(plant: Plant, model: Any, session: Session) -> bool:
    """Load the plan of a short lot search into the model, and return whether there is one."""
    reading, search = read_pyomo(model), None
    with session.clock.stopped_by_ctrl_c(), suppress(Halt, SubsolverError):
        if (root := _relaxation(reading.problem, session.backend())[1]) is not None:
            search = LotSearch(plant, reading, session.backend(), root)
            for phase in search.run():
                if search.point is not None and phase != "rounding":
                    break
    if search is None or search.point is None:
        return False
    load_values(reading, search.point)
    return True


def _is_plain_lot_sizing(plant: Plant) -> bool:
    """Return whether the model is left to the solver, which has a pricing kernel for it."""
    has_lots = any(each.min_lot or each.lot_multiple or each.whole_units for each in plant.products.values())
    return not (plant.data.bom or has_lots or plant.changeovers or plant.lanes or plant.shelf_lives or plant.common)


def _relaxation(problem: Problem, backend: Backend) -> tuple[Status, Answer | None]:
    """Solve the LP relaxation. The simplex method can take minutes to find that an overloaded plant has no plan."""
    solver = backend.open(problem.relaxed(), algorithm="barrier")
    status = solver.solve()
    return status, solver.answer() if status is Status.OPTIMAL else None


@contextmanager
def _strengthened(reading: LabelledProblem, search: LotSearch, is_closed: bool) -> Iterator[None]:
    """Add the search's cuts to the model for the time being. If they have closed the gap, their bound is enough."""
    model: Any = reading.model
    model.decomp_cuts = pyo.ConstraintList()
    try:
        if is_closed:
            objective = next(model.component_data_objects(pyo.Objective, active=True))
            model.decomp_cuts.add(objective.expr >= search.bound)
        elif search.cuts is not None:
            matrix, sides = search.cuts
            for start, end, side in zip(matrix.indptr, matrix.indptr[1:], sides.tolist(), strict=False):
                terms = zip(matrix.data[start:end].tolist(), matrix.indices[start:end], strict=True)
                model.decomp_cuts.add(pyo.quicksum(entry * reading.variables[at] for entry, at in terms) >= side)
        yield
    finally:
        model.del_component(model.decomp_cuts)


def _after_search(report: Report, search: LotSearch, history: list[Record], seconds: float) -> Report:
    """Return the solver's report with the search's phases, plan and bound. The status is the solver's alone."""
    if report.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return report

    def best(objective: float | None, bound: float | None) -> tuple[float | None, float | None]:
        objective = min(search.cost, math.inf if objective is None else objective)
        return _finite(objective), _finite(min(max(search.bound, -math.inf if bound is None else bound), objective))

    for record in report.history:
        history.append(
            Record(len(history) + 1, record.phase, *best(record.objective, record.bound), seconds + record.seconds)
        )
    objective, bound = best(report.objective, report.bound)
    return replace(
        report,
        reason=f"{report.reason} A search over the lots of a few products at a time came first.",
        objective=objective,
        bound=bound,
        history=history,
        timing={"lot search": seconds, **report.timing, "total": seconds + report.timing["total"]},
    )


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
