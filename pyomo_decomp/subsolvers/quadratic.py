"""Convex QPs, by PIQP: HiGHS's own QP solver can cycle when the Hessian is singular."""

import numpy as np
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.subsolvers.highs import Answer


def solve_quadratic(problem: Problem, clock: Clock) -> Answer:
    """Raises `SubsolverError` unless it finds an optimum."""
    import piqp

    clock.check()
    equal = problem.row_lower == problem.row_upper
    sided = ~equal & (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    hessian, equalities, inequalities = map(
        sparse.csc_matrix, (sparse.triu(problem.hessian), problem.matrix[equal], problem.matrix[sided])
    )
    for accuracy in (1e-10, 1e-7):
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
