"""From a labelled problem to a checked solution and its report. The plugin and the command line both come here."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TextIO

from pyomo_decomp.admission import admit
from pyomo_decomp.backends.protocol import LONG_RUN
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.contradiction import plain_contradiction
from pyomo_decomp.core.fingerprint import fingerprint, pattern_of
from pyomo_decomp.core.memory import Archive, Memory
from pyomo_decomp.core.problem import Indices, LabelledProblem, Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Solution
from pyomo_decomp.formats.saving import Checkpoint
from pyomo_decomp.portfolio.migration import migrate
from pyomo_decomp.portfolio.parameters import Parameters
from pyomo_decomp.portfolio.solving import Credits, solve_by_portfolio
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.presolve.conditioning import Conditioned
from pyomo_decomp.report.messages import PLAIN, describe, name_blocks
from pyomo_decomp.report.numerics import lost_coefficients
from pyomo_decomp.report.progress import Progress
from pyomo_decomp.report.report import Report
from pyomo_decomp.report.structure import Structure, given_layout
from pyomo_decomp.report.wording import model_name
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.certifier import Certifier
from pyomo_decomp.strategies.driver import Driver, Record
from pyomo_decomp.strategies.presolved import layout_after, worthwhile_reduction
from pyomo_decomp.strategies.selection import fit_to_options
from pyomo_decomp.strategies.vertex import at_vertex
from pyomo_decomp.structure.detection import default_budget, find_layout, find_nodes
from pyomo_decomp.structure.detectors.families import variable_indices
from pyomo_decomp.structure.layout import Layout, Trial
from pyomo_decomp.structure.pattern import Pattern
from pyomo_decomp.structure.scoring import Scorer


@dataclass
class LastSolve:
    """What a solver keeps for `warmstart=True`. Each solve overwrites it."""

    archive: Archive = field(default_factory=dict)
    #: The split that detection found, and the pattern that it was found in.
    detected: tuple[str, Layout] | None = None


def solve(
    labelled: LabelledProblem,
    settings: Settings,
    structure: Any,
    clock: Clock,
    streams: Sequence[TextIO],
    last: LastSolve | None = None,
    parameters: Parameters | None = None,
) -> tuple[Solution, Report]:
    """Return the solution, with its objective, bound and duals in the model's own sense, and the report."""
    settings, selection = fit_to_options(settings, labelled.problem)
    admitted, settings, caveat = admit(labelled, settings)
    conditioned = Conditioned.unchanged(admitted)
    if not settings.is_tied_to_units:
        conditioned = _conditioned(admitted, labelled.least_fixed_terms, clock)
    problem = conditioned.problem
    if admitted.curves is None and (lost := lost_coefficients(labelled, problem)):
        warnings.warn(lost, stacklevel=2)
    checkpoint = None
    if settings.checkpoint is not None:
        checkpoint = Checkpoint(settings.checkpoint, fingerprint(labelled.as_written or labelled.problem), clock)
    earlier = replace(last) if last is not None and settings.warmstart else LastSolve()
    survey = _survey(
        labelled, conditioned, settings, structure, clock, partial(_detected, labelled, clock, earlier, last)
    )
    survey.parameters = parameters or Parameters()
    saved: Archive = {}
    if checkpoint is not None:
        saved, formulation = migrate(checkpoint.archive, survey)
        survey.settings = settings = replace(settings, formulation=formulation)
    if settings.pricing_function is not None:
        pricing_function = replace(settings.pricing_function, keys=survey.layout.keys)
        survey.settings = settings = replace(settings, pricing_function=pricing_function)
    memory, shown = Memory(earlier.archive | saved), list[Layout]()

    def watch(record: Record) -> None:
        progress.show(record)
        if checkpoint is not None:
            checkpoint.save_if_due(memory)

    def say(line: str) -> None:
        if (layout := survey.known_layout) is not None and layout not in shown:
            shown.append(layout)
            progress.say(f"structure: {Structure(labelled, layout)}")
        progress.say(line)

    workers = Workers(settings, clock, memory, lambda rows: name_blocks(labelled, survey.known_layout, rows))
    with Progress(streams) as progress, workers:
        progress.say(f"decomp: {problem.row_count:,} constraints, {problem.column_count:,} variables")
        driver = Driver(problem, settings, clock, watch, Certifier(problem, settings, clock, conditioned.scaling.rows))
        solution, credits = plain_contradiction(problem), Credits(reason="No method was needed.")
        if solution is None:
            users_point = labelled.values if settings.warmstart else lambda: None
            solution, credits = solve_by_portfolio(survey, conditioned, driver, workers, say, users_point)
            solution = at_vertex(solution, driver.latest, survey.analysis, settings)
        layout, late = survey.known_layout, partial(_detect_late, lambda: labelled)
        if credits.uses_subtrees:
            layout, late = None, partial(_subtrees_as_structure, labelled, survey.analysis.original_labels())
        if checkpoint is not None:
            checkpoint.save(memory)
        if last is not None:
            last.archive = memory.archive(lasting_only=False)
        solution = conditioned.restored(solution)
        message = describe(solution, labelled, layout) + caveat
        progress.say(f"{solution.status}: {message}")

    reason = credits.reason + selection
    if memory.recalled:
        reason += " It resumed from the checkpoint." if checkpoint and checkpoint.archive else " It started warm."
    return solution, Report(
        *(solution.status, message, credits.strategy, credits.method, reason, solution.objective, solution.bound),
        history=driver.history,
        timing={**clock.timing, "total": clock.elapsed},
        _structure=late if layout is None else Structure(labelled, layout),
        _solution=solution,
        traffic=dict(zip(("blocks", "rounds"), credits.traffic, strict=True)),
        ended_by=credits.ended_by,
        members=credits.members,
        _uses_subtrees=credits.uses_subtrees,
        _model_name=model_name(labelled.model),
    )


def unread(clock: Clock, read: Callable[[], LabelledProblem]) -> tuple[Solution, Report]:
    """For a solve whose time was up while its model was being read."""
    solution, reason = Solution(clock.verdict), "It ended while the model was being read."
    return solution, Report(
        *(solution.status, PLAIN[solution.status], "direct", None, reason, None, None),
        history=[],
        timing={**clock.timing, "total": clock.elapsed},
        _structure=partial(_detect_late, read),
        _solution=solution,
    )


def _survey(
    labelled: LabelledProblem,
    conditioned: Conditioned,
    settings: Settings,
    structure: Any,
    clock: Clock,
    detect: Callable[[], Layout],
) -> Survey:
    analysis = Analysis(conditioned.problem, clock, conditioned.scaling.rows)
    with clock.charge("detection"):
        given = given_layout(labelled, structure)
        if settings.method == "nested_benders" and conditioned.problem.is_lp:
            given = find_nodes(labelled, given, clock)

    def find() -> Layout:
        """Benders's method does better with a split of what presolve leaves, if there is one."""
        is_by_cuts = settings.method == "benders" or (settings.strategy, settings.method) == ("resource", None)
        reduction = worthwhile_reduction(analysis, settings) if is_by_cuts else None
        with clock.charge("detection"):
            layout = None if reduction is None else layout_after(reduction, labelled, clock)
            return detect() if layout is None or layout.partition.block_count < 2 else layout

    return Survey(analysis, settings, find, given, partial(variable_indices, labelled))


def _conditioned(problem: Problem, least_fixed_terms: Vector | None, clock: Clock) -> Conditioned:
    """If time runs out first, no method will see the problem anyway."""
    start, conditioned = clock.elapsed, Conditioned.unchanged(problem)
    with suppress(Halt):
        work = partial(Conditioned.of, problem, least_fixed_terms)
        conditioned = work() if problem.matrix.nnz < LONG_RUN else clock.in_background(work)
    clock.timing["checking" if conditioned.scaling.is_identity else "scaling"] += clock.elapsed - start
    return conditioned


def _detected(
    labelled: LabelledProblem,
    clock: Clock,
    earlier: LastSolve,
    last: LastSolve | None,
) -> Layout:
    pattern = "" if last is None else pattern_of(labelled.problem)
    if earlier.detected is not None and earlier.detected[0] == pattern:
        return earlier.detected[1]
    layout = find_layout(labelled, default_budget(labelled), within=clock)
    if last is not None and clock.remaining:
        last.detected = pattern, layout
    return layout


def _subtrees_as_structure(labelled: LabelledProblem, labels: tuple[Indices, Indices]) -> Structure:
    pattern = Pattern(labelled.problem.matrix)
    partition = pattern.spread(*labels)
    score = Scorer(labelled.problem, pattern).score(partition)
    source = "the order of elimination"
    return Structure(labelled, Layout(partition, score, source, trials=[Trial.of(partition, score, source)]))


def _detect_late(read: Callable[[], LabelledProblem]) -> Structure:
    labelled = read()
    return Structure(labelled, given_layout(labelled, None) or find_layout(labelled, default_budget(labelled)))
