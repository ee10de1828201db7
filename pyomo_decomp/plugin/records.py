"""A solve as Pyomo's older interface records it: in a results object, and in `model.solutions`."""

from array import array
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.core.base import SymbolMap
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_decomp.core.auxiliary import own_count
from pyomo_decomp.core.garbage import paused_garbage_collector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.plugin.kernel import is_kernel
from pyomo_decomp.plugin.loader import DecompSolutionLoader
from pyomo_decomp.plugin.reading import ModelReading
from pyomo_decomp.report.report import Report

#: As Pyomo's HiGHS interface has them.
_STATUSES = {
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.LOCALLY_OPTIMAL: (SolverStatus.ok, TerminationCondition.locallyOptimal, SolutionStatus.locallyOptimal),
    Status.INFEASIBLE: (SolverStatus.error, TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.UNBOUNDED: (SolverStatus.error, TerminationCondition.unbounded, SolutionStatus.unbounded),
    Status.TIME_LIMIT: (SolverStatus.aborted, TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    Status.ITERATION_LIMIT: (SolverStatus.aborted, TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    Status.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.resourceInterrupt, SolutionStatus.error),
    Status.UNKNOWN: (SolverStatus.unknown, TerminationCondition.unknown, SolutionStatus.unknown),
}


def results_of(name: str, reading: ModelReading, report: Report) -> SolverResults:
    """Without the solution."""
    results, problem = SolverResults(), reading.problem
    solver, summary = results.solver, results.problem
    solver.name, solver.message, solver.termination_message = name, report.message, report.message
    solver.status, solver.termination_condition, _ = _STATUSES[report.status]
    solver.time = solver.wallclock_time = report.timing["total"]
    columns, rows = own_count(reading.variables), own_count(reading.constraints)
    integers = int(problem.integer[:columns].sum())
    summary.name, summary.number_of_objectives = reading.source.name, int(reading.objective is not None)
    summary.number_of_constraints, summary.number_of_nonzeros = rows, int(problem.matrix.indptr[rows])
    summary.number_of_variables, summary.number_of_integer_variables = columns, integers
    summary.number_of_continuous_variables = columns - integers
    if reading.objective is not None:
        summary.sense, is_minimum = reading.objective.sense, problem.objective_unit > 0
        summary.lower_bound, summary.upper_bound = (report.bound, report.objective)[:: 1 if is_minimum else -1]
    results._smap_id = None
    return results


@dataclass(frozen=True, eq=False)
class Figures:
    """What a solution holds, without the matrix and the rest that its loader keeps alive."""

    status: SolutionStatus
    message: str
    gap: float | None
    #: By kind of component: the components, and for each field their numbers.
    tables: dict[str, tuple[list[Any], dict[str, Any]]]

    @classmethod
    def of(cls, loader: DecompSolutionLoader, report: Report, suffixes: Collection[str]) -> "Figures":
        reading = loader.reading
        of_variables, of_constraints = {"Value": array("d", loader.values())}, {}
        if loader.has_duals and "rc" in suffixes:
            of_variables["Rc"] = array("d", loader.reduced_costs())
        if loader.has_duals and "dual" in suffixes:
            of_constraints["Dual"] = array("d", loader.duals())
        if "slack" in suffixes:
            of_constraints["Slack"] = array("d", loader.slacks())
        # A kernel model refuses a value for a fixed variable. Those come last.
        count = own_count(reading.variables) if is_kernel(reading.source) else None
        tables: dict[str, tuple[list[Any], dict[str, Any]]] = {
            "variable": (loader.variables[:count], of_variables),
            "constraint": (loader.constraints if of_constraints else [], of_constraints),
            "objective": ([] if reading.objective is None else [reading.objective], {"Value": [report.objective]}),
        }
        gap = None if report.objective is None or report.bound is None else abs(report.objective - report.bound)
        return cls(_STATUSES[report.status][2], report.message, gap, tables)

    def entries(self, kind: str) -> tuple[list[Any], list[dict[str, float]]]:
        components, fields = self.tables[kind]
        if len(fields) == 1:
            # The usual case, in half the time.
            ((field, numbers),) = fields.items()
            return components, [{field: number} for number in numbers[: len(components)]]
        entries: list[dict[str, float]] = [{} for _ in components]
        for field, numbers in fields.items():
            for entry, number in zip(entries, numbers, strict=False):
                entry[field] = number
        return components, entries


class _Symbols(SymbolMap):
    """Loading a solution only looks symbols up, so the way back is worked out if someone asks for it."""

    def __init__(self) -> None:
        super().__init__()
        del self.byObject

    @cached_property
    def byObject(self) -> dict[int, str]:
        return dict(zip(map(id, self.bySymbol.values()), self.bySymbol, strict=True))


def add_to_results(results: SolverResults, figures: Figures) -> None:
    """Put the solution where `model.solutions.load_from` and a kernel model's `load_solution` look for it."""
    solution, symbols = Solution(), _Symbols()
    solution.status, solution.gap, solution._cuid = figures.status, figures.gap, False
    with paused_garbage_collector():
        for kind, prefix in (("variable", "x"), ("constraint", "c"), ("objective", "o")):
            components, entries = figures.entries(kind)
            table = {f"{prefix}{at}": component for at, component in enumerate(components)}
            # `addSymbols` checks for clashes, which cannot occur here. A whole table is copied without hashing.
            symbols.bySymbol.update(table)
            table.update(zip(table, entries, strict=True))
            setattr(solution, kind, table)
    solution.symbol_map = symbols
    if results.solver.status in (SolverStatus.unknown, SolverStatus.error):
        # The point is feasible, and with that status `load_from` would refuse it.
        results.solver.status = SolverStatus.warning
    results.solution.insert(solution)
    results._smap_id, results._smap = id(symbols), symbols


class _LateSolution(ModelSolution):
    """Its entries, a dictionary for each variable and constraint, take seconds to make, and few programs read them."""

    def __init__(self, figures: Figures) -> None:
        self._metadata = {"status": figures.status, "message": figures.message, "gap": figures.gap}
        self._figures = figures

    @cached_property
    def _entry(self) -> dict[str, dict[int, tuple[Any, dict[str, float]]]]:
        with paused_garbage_collector():
            pairs = {kind: zip(*self._figures.entries(kind), strict=True) for kind in self._figures.tables}
            return {"problem": {}} | {kind: {id(pair[0]): pair for pair in own} for kind, own in pairs.items()}

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A copy is Pyomo's own kind, so a pickled model opens without this package."""
        return ModelSolution, (), self.__getstate__()


def add_to_model(model: Any, figures: Figures) -> None:
    """Leave `model.solutions` as if it had loaded the solution, so that its `store_to` has the duals too."""
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions.append(_LateSolution(figures))
    model.solutions.index = 0
