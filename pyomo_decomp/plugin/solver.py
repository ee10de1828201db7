"""The solver of `pyomo.contrib.solver`'s factory."""

import io
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core import ConcreteModel
from pyomo.core.staleflag import StaleFlagManager

from pyomo_decomp import pipeline
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.garbage import fewer_full_collections, return_free_memory
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.plugin.loader import DecompSolutionLoader
from pyomo_decomp.plugin.options import DecompConfig, gather, settings_from
from pyomo_decomp.plugin.reading import ModelReading, read_pyomo
from pyomo_decomp.plugin.registration import NAME
from pyomo_decomp.plugin.rows import Rows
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


class Decomp(SolverBase):
    """Finds a model's blocks and solves it by decomposition."""

    name = NAME
    CONFIG = DecompConfig()
    #: What happened in the last solve.
    report: Report | None = None
    _last: pipeline.LastSolve | None = None
    _rows: Rows | None = None

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("pyomo-decomp").split(".")[:3])

    def solve(self, model: Any, **keywords: Any) -> Results:
        started, self.report = datetime.now(UTC), None
        config = gather(self.config, keywords)
        settings, clock, log = settings_from(config), Clock(config.time_limit), io.StringIO()
        self._last = last = self._last or pipeline.LastSolve()
        with clock.stopped_by_ctrl_c(), fewer_full_collections():
            try:
                with clock.charge("reading"):
                    reading = read_pyomo(model, clock=clock, earlier=self._rows if settings.warmstart else None)
                self._rows = reading.rows
            except Halt:
                reading = replace(read_pyomo(ConcreteModel()), model=model)
                solution, report = pipeline.unread(clock, lambda: read_pyomo(model))
            else:
                solution, report = pipeline.solve(reading, settings, config.structure, clock, [log, *config.tee], last)
        self.report = report
        if reading.problem.matrix.nnz > WORTH_TRIMMING:
            return_free_memory()
        StaleFlagManager.mark_all_as_stale()

        results = self._results(reading, solution)
        results.solver_config, results.solver_log = config, log.getvalue()
        results.extra_info.message = report.message
        if not solution.status.is_solved and config.raise_exception_on_nonoptimal_result:
            raise NoOptimalSolutionError(f"{report.message} {NoOptimalSolutionError.default_message}")
        if config.load_solutions:
            if solution.point is None:
                raise NoFeasibleSolutionError(
                    f"No feasible solution was found, so none can be loaded. {report.message} "
                    "Pass load_solutions=False to get the status instead of this error."
                )
            with clock.charge("loading"):
                results.solution_loader.load_solution()
            del report.timing["total"]
            report.timing.update(loading=clock.timing["loading"], total=clock.elapsed)
        results.timing_info.start_timestamp, results.timing_info.wall_time = started, clock.elapsed
        return results

    def _results(self, reading: ModelReading, solution: Solution) -> Results:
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
