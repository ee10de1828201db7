"""A solution on its way back into the Pyomo model."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from pyomo_decomp.core.garbage import paused_garbage_collector
from pyomo_decomp.core.solution import Solution
from pyomo_decomp.plugin.reading import ModelReading


class DecompSolutionLoader(SolutionLoader):
    """As with HiGHS, a fixed variable that the model uses is part of the solution, with a reduced cost of zero."""

    def __init__(self, reading: ModelReading, solution: Solution) -> None:
        #: In the order of `values` and `reduced_costs`.
        self.variables = [*reading.variables, *reading.fixed_variables]
        self._pyomo_model = reading.model
        self._reading = reading
        self._point = solution.point
        self._duals = solution.duals if solution.status.is_solved and not reading.problem.integer.any() else None
        self._fixed_values = [variable.value for variable in reading.fixed_variables]

    @property
    def has_duals(self) -> bool:
        return self._duals is not None

    def get_number_of_solutions(self) -> int:
        return int(self._point is not None)

    def values(self) -> list[float]:
        if self._point is None:
            raise NoSolutionError()
        return (self._point + 0.0).tolist() + self._fixed_values

    def reduced_costs(self) -> list[float]:
        if self._duals is None or self._point is None:
            raise NoReducedCostsError()
        problem, unit = self._reading.problem, self._reading.problem.objective_unit
        reduced = unit * problem.reduced_costs(self._point, self._duals / unit) + 0.0
        return reduced.tolist() + [0.0] * len(self._fixed_values)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return _selected(ComponentMap(zip(self.variables, self.values(), strict=True)), vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return _selected(ComponentMap(zip(self.variables, self.reduced_costs(), strict=True)), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self._duals is None:
            raise NoDualsError()
        return _selected(dict(zip(self._reading.constraints, self._duals.tolist(), strict=True)), cons_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        everything = zip(self.variables, self.values(), strict=True)
        for variable, number in everything if vars_to_load is None else self.get_vars(vars_to_load).items():
            variable.set_value(number, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        """Without duals (an integer model, or a limit) the suffixes are left empty, never stale."""
        with paused_garbage_collector():
            if self.has_duals:
                super().load_import_suffixes()
            else:
                self._collect_and_clear_import_suffixes()


def _selected(everything: Any, wanted: Sequence[Any] | None) -> Any:
    return everything if wanted is None else type(everything)((each, everything[each]) for each in wanted)
