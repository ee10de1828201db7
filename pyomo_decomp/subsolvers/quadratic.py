"""Convex QPs and large LPs, by PIQP. HiGHS's own QP solver can cycle when the Hessian is singular."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.subsolvers.highs import Answer


def solve_quadratic(problem: Problem, clock: Clock, accuracies: tuple[float, ...] = (1e-10, 1e-7)) -> Answer:
    """Raises `SubsolverError` unless it finds an optimum."""
    import piqp

    clock.check()
    equal = problem.row_lower == problem.row_upper
    sided = ~equal & (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    half = (problem.column_count,) * 2 if problem.hessian is None else sparse.triu(problem.hessian)
    hessian, equalities, inequalities = map(
        sparse.csc_matrix, (half, problem.matrix[equal], problem.matrix[sided])
    )
    for accuracy in accuracies:
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = accuracy
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = accuracy / 100
        solver.settings.max_iter = 100
        solver.setup(
            *(hessian, problem.cost, equalities, problem.row_lower[equal]),
            *(inequalities, problem.row_lower[sided], problem.row_upper[sided], problem.lower, problem.upper),
        )
        if solver.solve() == piqp.PIQP_SOLVED:
            result, duals = solver.result, np.zeros(problem.row_count)
            duals[equal], duals[sided] = -result.y, result.z_l - result.z_u
            point = np.clip(result.x, problem.lower, problem.upper)
            return Answer(point, duals, problem.objective(point))
    raise SubsolverError("one of its quadratic programs had no optimum that PIQP could find")


def solve_inside(problem: Problem, clock: Clock) -> Answer | None:
    """An LP's optimum that need be no vertex. With a thin border, the time is linear in the size, ties or no ties."""
    try:
        answer = solve_quadratic(problem, clock, accuracies=(1e-7,))
    except SubsolverError:
        return None
    point, reduced = answer.point, problem.reduced_costs(answer.point, answer.duals)
    nearest = np.where(reduced > 0, problem.lower, problem.upper)
    is_held = np.abs(point - nearest) < np.minimum(1e-2 * np.abs(reduced), 1e-7)
    return replace(answer, point=np.where(is_held, nearest, point))
