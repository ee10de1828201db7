"""From a labelled problem to a checked solution and its report. The plugin and the command line both come here."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TextIO

import numpy as np

from pyomo_decomp.admission import admit
from pyomo_decomp.core.certificate import FEASIBILITY
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import LabelledProblem, Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Conflict, Solution, Status
from pyomo_decomp.report.messages import describe
from pyomo_decomp.report.progress import Progress
from pyomo_decomp.report.report import Report
from pyomo_decomp.strategies.choice import Choice, choose
from pyomo_decomp.strategies.driver import Driver
from pyomo_decomp.strategies.running import run
from pyomo_decomp.structure.detection import default_budget, find_layout
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.structure import Structure, given_layout


def solve(
    labelled: LabelledProblem, settings: Settings, structure: Any, clock: Clock, streams: Sequence[TextIO]
) -> tuple[Solution, Report]:
    """Return the solution, with its objective, bound and duals in the model's own sense, and the report."""
    problem, settings, caveat = admit(labelled, settings)
    with clock.charge("detection"):
        layout = given_layout(labelled, structure)

    def find() -> Layout:
        nonlocal layout
        with clock.charge("detection"):
            layout = layout or find_layout(labelled, min(default_budget(labelled), clock.remaining))
        return layout

    choice = choose(problem, settings, find)
    if layout is not None and not layout.score.is_split and not clock.remaining:
        choice = Choice("direct", "Time ran out before any split was found.")
    if choice.overrules_user:
        warnings.warn(f"decomp is solving the model directly. {choice.reason}", stacklevel=2)

    if settings.pricing_function is not None and layout is not None:
        settings = replace(settings, pricing_function=replace(settings.pricing_function, keys=layout.keys))

    with Progress(streams) as progress:
        progress.say(f"decomp: {problem.row_count:,} constraints, {problem.column_count:,} variables")
        if layout is not None:
            progress.say(f"structure: {Structure(labelled, layout)}")
        driver = Driver(problem, settings, clock, progress.show)
        solution = _plain_contradiction(problem)
        if solution is None:
            choice, solution = run(choice, problem, layout and layout.partition, settings, driver, progress.say)
        solution = solution.in_units_of(problem.objective_unit)
        message = describe(solution, labelled, layout) + caveat
        progress.say(f"{solution.status}: {message}")

    def detect_late() -> Structure:
        return Structure(labelled, find_layout(labelled, default_budget(labelled)))

    return solution, Report(
        *(solution.status, message, choice.strategy, choice.method, choice.reason, solution.objective, solution.bound),
        history=driver.history,
        timing={**clock.timing, "total": clock.elapsed},
        _structure=detect_late if layout is None else Structure(labelled, layout),
        _solution=solution,
    )


def _plain_contradiction(problem: Problem) -> Solution | None:
    """Crossed bounds, and rows without variables that do not hold: no method need see these."""
    columns = np.flatnonzero(problem.lower > problem.upper + 0.1 * FEASIBILITY)
    is_empty = np.diff(problem.skeleton.matrix.indptr) == 0
    breach = np.where(
        is_empty, np.maximum(problem.row_lower, -problem.row_upper), problem.row_lower - problem.row_upper
    )
    rows = np.flatnonzero(breach > 0.1 * FEASIBILITY)
    if not len(rows) and not len(columns):
        return None
    return Solution(Status.INFEASIBLE, conflict=Conflict(tuple(rows.tolist()), tuple(columns.tolist())))
