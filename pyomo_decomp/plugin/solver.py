"""The solver of `pyomo.contrib.solver`'s factory."""

import io
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any, TextIO

from pyomo.core import ConcreteModel
from pyomo.core.staleflag import StaleFlagManager

from pyomo_decomp import pipeline
from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.garbage import fewer_full_collections, return_free_memory
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.plugin import highs_names
from pyomo_decomp.plugin.compatibility import (
    Availability,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    PersistentSolverBase,
    Results,
    SolutionStatus,
    TerminationCondition,
    error_saying,
)
from pyomo_decomp.plugin.loader import DecompSolutionLoader
from pyomo_decomp.plugin.options import DecompConfig, gather, log_streams, settings_from
from pyomo_decomp.plugin.persistent import Persistent
from pyomo_decomp.plugin.reading import ModelReading, read_pyomo
from pyomo_decomp.plugin.registration import NAME
from pyomo_decomp.plugin.starts import with_completed_start
from pyomo_decomp.plugin.warm import Previous, carry_over
from pyomo_decomp.portfolio.parameters import Parameters
from pyomo_decomp.report.report import Report

#: Nonzeros.
WORTH_TRIMMING = 100_000
_TERMINATIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.LOCALLY_OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.UNKNOWN: TerminationCondition.unknown,
}


class Decomp(Persistent, PersistentSolverBase):
    """Finds a model's blocks and solves it by decomposition."""

    name = NAME
    CONFIG = DecompConfig()
    #: What happened in the last solve.
    report: Report | None = None
    #: The portfolio's tuning parameters, which tests replace.
    _parameters = Parameters()

    def __init__(self, name: str = NAME, **keywords: Any) -> None:
        super().__init__(name=name, **keywords)

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return _version()

    def solve(self, model: Any = None, **keywords: Any) -> Any:
        """Without a model, that of `set_instance` or of the last solve."""
        started, self.report, self._loader = datetime.now(UTC), None, None
        config = gather(self.config, keywords)
        if model is not None and model is not self._instance:
            self.set_instance(model)
        clock, log = Clock(config.time_limit), io.StringIO()
        with clock.running(), clock.stopped_by_ctrl_c(), fewer_full_collections(), log_streams(config) as streams:
            reading, solution, report = self._run(config, clock, [log, *streams])
        self.report = report
        if reading.problem.matrix.nnz > WORTH_TRIMMING:
            return_free_memory()
        StaleFlagManager.mark_all_as_stale()

        results = self._results(reading, solution)
        results["solver_config" if "solver_config" in results else "solver_configuration"] = config
        results.solver_log, self._loader = log.getvalue(), results.solution_loader
        results.extra_info.message = report.message
        if not solution.status.is_solved and config.raise_exception_on_nonoptimal_result:
            raise error_saying(
                NoOptimalSolutionError,
                f"{report.message} Solver did not find the optimal solution. "
                "Pass raise_exception_on_nonoptimal_result=False to get the status instead of this error.",
            )
        if config.load_solutions:
            if solution.point is None:
                raise error_saying(
                    NoFeasibleSolutionError,
                    f"No feasible solution was found, so none can be loaded. {report.message} "
                    "Pass load_solutions=False to get the status instead of this error.",
                )
            with clock.charge("loading"):
                results.solution_loader.load_solution()
            del report.timing["total"]
            report.timing.update(loading=clock.timing["loading"], total=clock.elapsed)
        results.timing_info.start_timestamp, results.timing_info.wall_time = started, clock.elapsed
        return results

    def _run(self, config: DecompConfig, clock: Clock, streams: list[TextIO]) -> tuple[ModelReading, Solution, Report]:
        settings, selection, model = settings_from(config), self._selected(), self._instance
        self._last = last = self._last or pipeline.LastSolve()
        previous = None if config.warmstart is False else self._previous
        is_related = previous is not None and (settings.warmstart or previous.reading.source is model)
        try:
            with clock.charge("reading"):
                earlier = previous.reading.rows if previous is not None and is_related else None
                reading = read_pyomo(model, clock=clock, earlier=earlier, selection=selection)
        except Halt:
            reading = replace(read_pyomo(ConcreteModel()), source=model)
            return reading, *pipeline.unread(clock, lambda: read_pyomo(model))
        reading, settings = highs_names.applied(config.solver_options.value(), reading, settings)
        is_partial = config.warmstart is True and previous is None and reading.values() is None
        if config.warmstart_discrete_vars or is_partial:
            with clock.charge("starting"):
                reading = with_completed_start(reading, Backend(clock, settings.backend))
            settings = replace(settings, warmstart=True)
        if previous is not None and (settings.warmstart or previous.is_continued_by(reading, settings)):
            settings = replace(settings, warmstart=True)
            with clock.charge("reading"):
                carry_over(last, previous.reading, reading)
        # The last reading may be large, and is of no more use.
        self._previous, previous, earlier = Previous(reading, settings), None, None
        return reading, *pipeline.solve(reading, settings, config.structure, clock, streams, last, self._parameters)

    def _results(self, reading: ModelReading, solution: Solution) -> Any:
        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solution_loader = DecompSolutionLoader(reading, solution)
        results.termination_condition = _TERMINATIONS[solution.status]
        if solution.point is not None:
            is_optimal = solution.status is Status.OPTIMAL
            results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
        if reading.objective is not None:
            results.incumbent_objective, results.objective_bound = solution.objective, solution.bound
        return results


@cache
def _version() -> tuple[int, ...]:
    return tuple(int(part) for part in version("pyomo-decomp").split(".")[:3])
