"""Explain a plant that has no plan, and find the plan that breaks its limits least."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.solution import Solution, Status
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.causes import Causes
from pyomo_decomp.planning.data import dialect_of
from pyomo_decomp.planning.elastic import RANKS, Elastic, Slack
from pyomo_decomp.planning.head_start import rough_plan
from pyomo_decomp.planning.lot_limits import Allowance
from pyomo_decomp.planning.obstacles import explanation, obstacle_rows
from pyomo_decomp.planning.plan import Plan
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.results import Rows, result_tables
from pyomo_decomp.planning.runs import Session, plan_of, run_solver
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.report.report import Report

#: With more integer variables than this, the obstacles come from the LP relaxation and the plan from the lot search.
FEW_INTEGERS = 200


def explained(plant: Plant, model: Any, report: Report | None, allowance: Allowance, session: Session) -> Plan:
    """Work on a copy of the model, in the time that is left. There is no `report` if the solver has not been run."""
    clock, elastic = session.clock, Elastic(model.clone(), plant, allowance)
    integers = [each for each in elastic.model.component_data_objects(pyo.Var) if each.is_integer()]
    is_large, reports = len(integers) > FEW_INTEGERS, list[Report]()

    def solve(following: int, gap: float = 1e-6) -> bool:
        share = None if clock.remaining == math.inf else clock.remaining / (2 + following)
        options = {"rel_gap": gap, "abs_gap": 1e-7, "time_limit": share}
        reports.append(run_solver(elastic.model, session.machine | options)[0])
        if reports[-1].status is Status.INTERRUPTED:
            clock.stop()
        return reports[-1].objective is not None

    with _relaxed(integers if is_large else []):
        is_found = elastic.minimise_by_rank(solve)
        proven = _obstacles(plant, elastic, session) if is_found and is_large else []
    if is_large:
        problem = read_pyomo(model).problem
        with elastic.penalised(max(np.abs(problem.cost).max(initial=0), 1.0)):
            own = Clock(0.8 * clock.remaining, within=clock)
            is_found = is_found and (
                rough_plan(plant, elastic.model, replace(session, clock=own)) or solve(0, gap=0.05)
            )
    elif is_found:
        solve(0)
    obstacles = _obstacles(plant, elastic, session) if is_found else []
    report = report or _as_infeasible(reports[0], clock)
    if proven or obstacles:
        report = replace(report, message=explanation(proven or obstacles, is_relaxed=bool(proven)))
    if not obstacles:
        return Plan(report, obstacles=proven, _dialect=dialect_of(plant.data))
    elastic.release(limits=())
    least_bad = replace(plan_of(plant, elastic.model, report, None, session), obstacles=obstacles)
    return Plan(report, obstacles=proven or obstacles, least_bad=least_bad, _dialect=dialect_of(plant.data))


def _as_infeasible(report: Report, clock: Clock) -> Report:
    """Turn the report of a solve of the elastic model into that of the plant, whose LP relaxation is infeasible."""
    return replace(
        report,
        status=Status.INFEASIBLE,
        message="No point satisfies all constraints.",
        reason="The LP relaxation has no solution, so the limits that must give were sought at once.",
        objective=None,
        bound=None,
        history=[],
        timing={"total": clock.elapsed},
        _solution=Solution(Status.INFEASIBLE),
    )


def _obstacles(plant: Plant, elastic: Elastic, session: Session) -> Rows:
    tables = result_tables(plant, elastic.model, None)

    @cache
    def causes(rank: int) -> Causes:
        # The later ranks were free when it was found that this one must give.
        elastic.release(limits=tuple(limit for later in RANKS[rank + 1 :] for limit in later))
        return Causes(ModelArrays(plant, read_pyomo(elastic.model)), tables["loads"], session.backend())

    def cause(breach: Slack) -> str:
        rank = next(at for at, limits in enumerate(RANKS) if breach.limit in limits)
        return causes(rank).lead_times_of(breach.key, breach.variable) if rank < 2 else ""

    return obstacle_rows(plant, elastic.breaches(), tables["schedule"], cause)


@contextmanager
def _relaxed(integers: list[Any]) -> Iterator[None]:
    saved = [(each, each.domain, each.bounds) for each in integers]
    for variable, _, bounds in saved:
        variable.domain, variable.bounds = pyo.Reals, bounds
    try:
        yield
    finally:
        for variable, domain, _ in saved:
            variable.domain = domain
