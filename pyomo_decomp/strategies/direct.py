"""The full continuous model in one call to a subsolver, whose answer has to pass the certificate like any other."""

from contextlib import closing, suppress

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.convex import ConvexSolver, Subsolvers
from pyomo_decomp.backends.highs_options import ends_at_basis, has_hipo, is_work_limit, needing_full_solve
from pyomo_decomp.backends.protocol import Options, Solver
from pyomo_decomp.backends.quadratic import solve_quadratic
from pyomo_decomp.backends.rays import has_descent_ray
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.memory import Topic
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.barrier import solve_by_barrier, suits_barrier

PHASE = "direct"
#: Each of these is added to the options when the answer before did not pass the certificate.
ATTEMPTS: tuple[Options, ...] = (
    {},
    {"primal_tolerance": 1e-9, "dual_tolerance": 1e-9, "regularization": 1e-11},
    {"presolve": False, "integer_tolerance": 1e-9},
)


def solve_directly(
    problem: Problem,
    settings: Settings,
    clock: Clock,
    is_hard: bool = False,
    topic: Topic | None = None,
    analysis: Analysis | None = None,
    may_use_barrier: bool = True,
    is_counted: bool = False,
) -> Iterates:
    """Solve a continuous problem. If it `is_hard`, an interior point method is preferred to the simplex method.

    If it `is_counted`, the simplex method yields its effort as it goes.
    """
    backend = Backend(clock, settings.backend, settings.highs_options)
    is_for_highs = bool(needing_full_solve(settings.highs_options, problem))
    if not problem.column_count:
        nothing = np.empty(0)
        yield Iterate(PHASE, nothing, np.zeros(problem.row_count), nothing)
        return
    if problem.curves is not None:
        yield from _solve_nonlinear(problem, Subsolvers(backend, settings.block_solver))
        return
    if problem.hessian is not None and not is_for_highs:
        # HiGHS's QP solver is slow on large problems and fails on some small ones, so it is only the second opinion.
        with suppress(SubsolverError), clock.charge("direct"):
            answer = solve_quadratic(problem, backend)
            yield Iterate(PHASE, answer.point, answer.duals, answer.point)
    notes = topic.recall() if topic is not None and problem.is_lp else None
    basis, algorithm = None if notes is None else notes["basis"], Options(algorithm="barrier") if is_hard else Options()
    is_for_backend = basis is not None or is_for_highs or backend.kind.HAS_FULL_BARRIER
    if problem.is_lp and not is_for_backend and (may_use_barrier or is_hard):
        analysis = Analysis(problem, clock) if analysis is None else analysis.of(problem)
        if suits_barrier(analysis):
            if may_use_barrier:
                yield from solve_by_barrier(analysis, settings, backend)
            algorithm = Options(algorithm="factorising") if is_hard or has_hipo() else algorithm
    solver, is_idle = backend.open(problem, seed=settings.seed % 2**31), False
    if problem.is_lp:
        solver.configure(**algorithm)
    if topic is not None and problem.is_lp:
        if basis is not None:
            solver.set_basis(basis)
        topic.keep(lambda: {"basis": solver.basis()} if is_idle else None, lasts=False)
    solver.tune(settings.highs_options)
    for options in ATTEMPTS:
        solver.configure(**options)
        with clock.charge("direct"):
            is_idle = False
            if is_counted:
                with closing(solver.run_in_stretches()) as efforts:
                    yield from (Iterate(PHASE, effort=effort) for effort in efforts)
            status, is_idle = solver.status if is_counted else solver.run(), True
        is_at_limit = status is Status.TIME_LIMIT or solver.has_met_users_limit
        if status is Status.OPTIMAL or (is_at_limit and solver.has_feasible_point):
            answer = solver.answer()
            is_basic = status is Status.OPTIMAL and ends_at_basis(settings.highs_options)
            yield Iterate(PHASE, answer.point, answer.duals, answer.point, is_basic=is_basic)
        elif not is_at_limit:
            yield from diagnose(problem, status, backend, solver)
        if is_at_limit:
            raise Halt(status)
        solver.forget_basis()
        # The user's algorithm or tolerances may be why the answer did not pass.
        solver.tune(option for option in settings.highs_options if is_work_limit(option[0]))
    raise Halt(Status.UNKNOWN, detail=f"{solver.NAME} gave no answer that passed the check of optimality")


def _solve_nonlinear(problem: Problem, subsolvers: Subsolvers) -> Iterates:
    solver = ConvexSolver(problem, subsolvers)
    with subsolvers.clock.charge("direct"):
        status = solver.solve()
        if status is Status.UNBOUNDED:
            yield Iterate(PHASE, subsolvers.open(problem.without_objective()).optimum().point)
    if status is not Status.OPTIMAL:
        raise Halt(status)
    answer = solver.answer()
    yield Iterate(PHASE, answer.point, answer.duals, answer.point)
    raise Halt(Status.UNKNOWN, detail=f"{subsolvers.external.name} gave no answer that passed the check of optimality")


def diagnose(problem: Problem, status: Status, backend: Backend, solver: Solver | None = None) -> Iterates:
    """Halt if the problem is infeasible or unbounded. Presolve can mistake either for the other."""
    costs_are_boxed = np.isfinite(np.where(problem.cost > 0, problem.lower, problem.upper)[problem.cost != 0]).all()
    with backend.clock.charge("direct"):
        if not (status is Status.INFEASIBLE and costs_are_boxed):
            solver = backend.open(problem.without_objective())
            status = solver.solve()
        if status is Status.INFEASIBLE:
            weights = None if solver is None or problem.integer.any() else solver.dual_ray()
            raise Halt(status, None if weights is None else Conflict.weighing(np.arange(problem.row_count), weights))
        is_unbounded = has_descent_ray(problem, backend)
    assert solver is not None
    yield Iterate(PHASE, solver.answer().point)
    if is_unbounded:
        raise Halt(Status.UNBOUNDED)
