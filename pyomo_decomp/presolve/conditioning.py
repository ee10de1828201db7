"""The problem in the units in which it is solved, and the way back to the user's."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.solution import Solution
from pyomo_decomp.presolve.outliers import penalties
from pyomo_decomp.presolve.scaling import BADLY_SCALED, Scaling, equilibrate


@dataclass(frozen=True, eq=False)
class Conditioned:
    """It has the original's rows, columns and pattern. All factors are powers of two, so no digit is lost."""

    original: Problem
    problem: Problem
    scaling: Scaling

    @classmethod
    def of(cls, original: Problem, least_fixed_terms: Vector | None = None) -> "Conditioned":
        scaling = equilibrate(original, least_fixed_terms)
        problem = scaling.applied_to(original)
        return cls(original, _with_moderate_costs(problem, has_new_units=not scaling.is_identity), scaling)

    @classmethod
    def unchanged(cls, original: Problem) -> "Conditioned":
        return cls(original, original, Scaling.identity(original))

    def scaled_point(self, point: Vector | None) -> Vector | None:
        return None if point is None else point / self.scaling.columns

    def restored(self, solution: Solution) -> Solution:
        """In the user's own units and sense."""
        point, duals = _times(solution.point, self.scaling.columns), _times(solution.duals, self.scaling.rows)
        return replace(solution, point=point, duals=duals).in_units_of(self.problem.objective_unit)

    def restored_notes(self, notes: Notes) -> Notes:
        """The driver's, in the original's units, which do not change with a model's numbers or with a release."""
        return self._converted(notes, 1)

    def scaled_notes(self, notes: Notes) -> Notes:
        return self._converted(notes, -1)

    def _converted(self, notes: Notes, power: int) -> Notes:
        unit, columns = self.problem.objective_unit / self.original.objective_unit, self.scaling.columns**power
        return {
            "point": _times(notes["point"], columns),
            "near": _times(notes["near"], columns),
            "duals": _times(notes["duals"], (unit * self.scaling.rows) ** power),
            "bound": notes["bound"] * unit**power,
        }


def _times(numbers: Vector | None, factors: Vector) -> Vector | None:
    return None if numbers is None else numbers * factors


def _with_moderate_costs(problem: Problem, has_new_units: bool) -> Problem:
    """Penalties are left out of the measure: beside them, the costs that decide the optimum would vanish."""
    is_penalty = penalties(problem)
    is_extreme = is_penalty.any() or np.abs(problem.cost).max(initial=0.0) > 2.0 ** (3 * BADLY_SCALED)
    if problem.curves is not None or not (has_new_units or is_extreme):
        return problem
    sizes = np.abs(np.append(problem.cost[~is_penalty], [] if problem.hessian is None else problem.hessian.data))
    if not len(sizes := np.log2(sizes[sizes > 0])):
        return problem
    # The least cost may be all that an objective has, if its terms are added up in a row.
    usual = min(max(np.median(sizes) - 2, sizes.max() - 2 * BADLY_SCALED), sizes.min() + BADLY_SCALED)
    exponent = round(max(usual, sizes.max() - 3 * BADLY_SCALED))
    return problem if abs(exponent) < 5 else problem.in_units_of(2.0**exponent)
