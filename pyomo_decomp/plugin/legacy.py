"""The solver of `pyomo.environ.SolverFactory`, which `pyomo solve` and the frameworks use too."""

import sys
from collections.abc import Collection, Mapping
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.core.base import Var
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt import OptSolver

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.plugin.compatibility import LegacySolverWrapper
from pyomo_decomp.plugin.kernel import is_kernel
from pyomo_decomp.plugin.loader import import_suffixes
from pyomo_decomp.plugin.records import Figures, add_to_model, add_to_results, results_of
from pyomo_decomp.plugin.solver import Decomp
from pyomo_decomp.report.progress import print_escaped

#: Keywords about the files and processes through which Pyomo reaches other solvers. There are none here.
_FILE_KEYWORDS = (
    "available",
    "column_order",
    "executable",
    "export_nonlinear_variables",
    "file_determinism",
    "include_all_variable_bounds",
    "io_options",
    "keepfiles",
    "manage_env",
    "output_fixed_variable_bounds",
    "row_order",
    "select",
    "show_section_timing",
    "skip_trivial_constraints",
    "solnfile",
    "solver_io",
    "use_signal_handling",
    "validate",
    "warmstart_file",
    "writer_config",
)
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2")


class _Options(ConfigDict):
    __slots__ = ()

    def update(self, options: Mapping[str, Any]) -> None:
        """Pyomo's own would drop the options that were set before."""
        for name, setting in options.items():
            self[name] = setting


class LegacyDecomp(LegacySolverWrapper, Decomp, OptSolver):
    """Unlike Pyomo's wrapper, it takes our options as keywords and keeps nothing of one call for the next."""

    _serves_pyomo_command = False

    def __init__(self, options: Mapping[str, Any] | str | None = None, **keywords: Any) -> None:
        keywords = _without_file_keywords(keywords)
        options = _one_table(options, keywords.pop("solver_options", None))
        own = {name: keywords.pop(name) for name in list(keywords) if name in self.CONFIG or name == "name"}
        Decomp.__init__(self, **own)
        object.__setattr__(self.config.solver_options, "__class__", _Options)
        self.options.update(options | keywords)

    @property
    def options(self) -> Any:
        return self.config.solver_options

    @options.setter
    def options(self, options: Mapping[str, Any]) -> None:
        self.config.solver_options.set_value(_as_mapping(options))

    def solve(
        self,
        model: Any = None,
        tee: Any = None,
        load_solutions: bool = True,
        logfile: str | None = None,
        *,
        timelimit: float | None = None,
        report_timing: bool = False,
        suffixes: Collection[str] | None = None,
        options: Mapping[str, Any] | str | None = None,
        options_string: str | None = None,
        raise_exception_on_nonoptimal_result: bool = False,
        save_results: bool = True,
        **keywords: Any,
    ) -> Any:
        keywords = _without_file_keywords(keywords)
        keywords["solver_options"] = _one_table(options, keywords.get("solver_options")) | _as_mapping(options_string)
        if timelimit is not None:
            keywords.setdefault("time_limit", timelimit)
        if logfile is not None:
            keywords.setdefault("log_file", logfile)
        solved = Decomp.solve(
            self,
            model,
            tee=tee,
            load_solutions=load_solutions,
            raise_exception_on_nonoptimal_result=raise_exception_on_nonoptimal_result,
            **keywords,
        )
        loader, model, report = solved.solution_loader, self._instance, self.report
        assert report is not None
        results = results_of(self.name, loader.reading, report)
        results.timing_info = solved.timing_info.value()
        if save_results and loader.get_number_of_solutions():
            figures = Figures.of(loader, report, {*(suffixes or ()), *import_suffixes(model)})
            # The command writes what `model.solutions` holds, and fails there on a variable without a value.
            is_writable = not self._serves_pyomo_command or all(
                variable.value is not None for variable in model.component_data_objects(Var)
            )
            if not load_solutions or is_kernel(model):
                add_to_results(results, figures)
            elif is_writable and isinstance(getattr(model, "solutions", None), ModelSolutions):
                add_to_model(model, figures)
        if report_timing:
            print_escaped(str(report), sys.stdout)
        return results

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, cap: str) -> bool:
        return cap in _CAPABILITIES

    def default_variable_value(self) -> None:
        return None

    def config_block(self, init: bool = False) -> Any:
        return OptSolver.config_block(self, init)

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        options = _as_mapping(options)
        # `pyomo solve` gives no other sign of itself than this key, which it always passes.
        self._serves_pyomo_command |= "timelimit" in options
        self.options.update(options)


def _without_file_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: setting for name, setting in keywords.items() if name not in _FILE_KEYWORDS}


def _one_table(options: Any, solver_options: Any) -> dict[str, Any]:
    if options is not None and solver_options is not None:
        raise InputError("Pass either options or solver_options, not both.")
    return _as_mapping(solver_options if options is None else options)


def _as_mapping(options: Any) -> dict[str, Any]:
    if isinstance(options, str):
        return dict(OptSolver._options_string_to_dict(options))
    if options is not None and not hasattr(options, "items"):
        raise InputError(f"The options must be a dictionary, not {type(options).__name__}.")
    return {} if options is None else dict(options.items())
