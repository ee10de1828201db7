"""Convex QPs, by the backend's barrier method or else by PIQP. HiGHS's QP solver cycles on singular Hessians."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.protocol import Answer
from pyomo_decomp.core import subprocesses
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.solution import Status

Attempt = tuple[float, dict[str, Any]]

#: From this many nonzeros, PIQP may take seconds.
LONG_SOLVE = 100_000
#: Accuracies and settings, in turn. On a degenerate problem PIQP may stall, and other scaling or shorter steps free it.
ATTEMPTS: tuple[Attempt, ...] = (
    (1e-10, {}),
    (1e-7, {}),
    (1e-7, {"preconditioner_scale_cost": True}),
    (1e-7, {"tau": 0.9}),
)


def solve_quadratic(problem: Problem, backend: Backend) -> Answer:
    """Raises `SubsolverError` unless it finds an optimum."""
    if backend.kind.HAS_FULL_BARRIER and (solver := backend.open(problem)).run() is Status.OPTIMAL:
        return solver.answer()
    return by_piqp(problem, backend.clock, ATTEMPTS)


def by_piqp(problem: Problem, clock: Clock, attempts: Sequence[Attempt], most_seconds: float = math.inf) -> Answer:
    """PIQP has no time limit, so it runs in another process unless it is small, or sure to end in the time left."""
    curvature = sparse.csr_array((problem.column_count,) * 2) if problem.hessian is None else problem.hessian
    equal = problem.row_lower == problem.row_upper
    sided = ~equal & (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    hessian, equalities, inequalities = map(
        sparse.csc_matrix, (sparse.triu(curvature), problem.matrix[equal], problem.matrix[sided])
    )
    arrays = (
        *(hessian, problem.cost, equalities, problem.row_lower[equal]),
        *(inequalities, problem.row_lower[sided], problem.row_upper[sided], problem.lower, problem.upper),
    )
    for attempt in attempts:
        is_long = problem.matrix.nnz + hessian.nnz > LONG_SOLVE and most_seconds >= clock.remaining
        found = subprocesses.call(_solve_by_piqp, (*attempt, *arrays), clock, is_long)
        if found is not None:
            point, duals = np.clip(found[0], problem.lower, problem.upper), np.zeros(problem.row_count)
            duals[equal], duals[sided] = found[1:]
            return Answer(point, duals, problem.objective(point))
    raise SubsolverError("one of its quadratic programs had no optimum that PIQP could find")


def _solve_by_piqp(accuracy: float, settings: dict[str, Any], *arrays: Any) -> tuple[Any, Any, Any] | None:
    """Return the point, and the duals of the equations and the inequalities. `arrays` go to PIQP's `setup`."""
    import piqp

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = accuracy
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = accuracy / 100
    solver.settings.max_iter = 100
    for name, setting in settings.items():
        setattr(solver.settings, name, setting)
    solver.setup(*arrays)
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    result = solver.result
    return result.x.copy(), -result.y, result.z_l - result.z_u
