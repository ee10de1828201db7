"""The whole problem in one call to a subsolver, its answer held to the same certificate as any other."""

import math
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.convex import ConvexSolver, Subsolvers
from pyomo_decomp.backends.highs_options import ends_at_basis, has_hipo, is_work_limit, needing_full_solve
from pyomo_decomp.backends.leaks import branch_on_leaks
from pyomo_decomp.backends.protocol import Options, Solver
from pyomo_decomp.backends.quadratic import solve_quadratic
from pyomo_decomp.backends.rays import has_descent_ray
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.memory import Topic
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.search.beside import LEAST_EFFORT, Rival, beside, open_as_asked
from pyomo_decomp.search.incumbent import Incumbent
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.barrier import is_in_doubt, solve_by_barrier, suits_barrier

PHASE = "direct"
#: In a race a pivot counts for the least that it takes, on networks, or the simplex method could end and have to wait.
PIVOT_SHARE = 0.1
#: It runs alone for so many pivots a row.
HEAD_START_PIVOTS = 2
#: For when the last attempt's answer did not pass the certificate.
_ATTEMPTS: tuple[Options, ...] = (
    {},
    {"primal_tolerance": 1e-9, "dual_tolerance": 1e-9, "regularization": 1e-11},
    {"presolve": False, "integer_tolerance": 1e-9},
)


def solve_directly(
    problem: Problem,
    settings: Settings,
    clock: Clock,
    known: Vector | None = None,
    is_hard: bool = False,
    topic: Topic | None = None,
    analysis: Analysis | None = None,
    may_use_barrier: bool = True,
    is_counted: bool = False,
) -> Iterates:
    """`known` is a feasible point, which a tree search starts with. On a hard LP, simplex may take far too long.

    If it `is_counted`, the simplex method yields its effort as it goes, and a tree search each of its reports.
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
        elif not (is_hard or is_counted) and is_in_doubt(analysis):
            yield from _race(analysis, settings, backend, topic)
            raise Halt(Status.UNKNOWN, detail="neither method gave an answer that passed the check of optimality")
    solver, is_integer, is_idle = open_as_asked(problem, settings, backend), bool(problem.integer.any()), False
    if problem.is_lp:
        solver.configure(**algorithm)
    if topic is not None and problem.is_lp:
        if basis is not None:
            solver.set_basis(basis)
        topic.keep(lambda: {"basis": solver.basis()} if is_idle else None, lasts=False)
    solver.tune(settings.highs_options)
    for options in _ATTEMPTS:
        solver.configure(**options)
        if is_integer and known is not None:
            solver.suggest(known)
        with clock.charge("direct"):
            is_idle = False
            if is_integer:
                yield from _search(solver, settings.threads, is_counted)
            elif is_counted:
                with closing(solver.run_in_stretches()) as efforts:
                    yield from (Iterate(PHASE, effort=effort) for effort in efforts)
            status, is_idle = solver.status if is_integer or is_counted else solver.run(), True
        is_at_limit = status is Status.TIME_LIMIT or solver.has_met_users_limit
        if status is Status.OPTIMAL or (is_at_limit and solver.has_feasible_point):
            answer = solver.answer()
            if is_integer:
                yield Iterate(PHASE, answer.point, proven_bound=solver.tree_bound)
                if status is Status.OPTIMAL and not options:
                    yield from _without_leaks(problem, settings, backend)
            else:
                is_basic = status is Status.OPTIMAL and ends_at_basis(settings.highs_options)
                yield Iterate(PHASE, answer.point, answer.duals, answer.point, is_basic=is_basic)
        elif is_at_limit and is_integer:
            yield Iterate(PHASE, proven_bound=solver.tree_bound)
        elif not is_at_limit:
            yield from _diagnose(problem, solver, status, backend)
        if is_at_limit:
            raise Halt(status)
        solver.forget_basis()
        # The user's algorithm or tolerances may be why the answer did not pass.
        solver.tune(option for option in settings.highs_options if is_work_limit(option[0]))
    raise Halt(Status.UNKNOWN, detail=f"{solver.NAME} gave no answer that passed the check of optimality")


def _race(analysis: Analysis, settings: Settings, backend: Backend, topic: Topic | None) -> Iterates:
    """The simplex method runs alone at first, and then beside an interior point method."""
    problem, head_start = analysis.problem, HEAD_START_PIVOTS * PIVOT_SHARE * analysis.simplex_effort

    def simplex(clock: Clock) -> Iterates:
        with closing(
            solve_directly(problem, settings, clock, topic=topic, may_use_barrier=False, is_counted=True)
        ) as steps:
            yield from (replace(step, effort=PIVOT_SHARE * step.effort) for step in steps)

    with closing(Rival(simplex, backend.clock, 0.0, is_threaded=settings.thread_count > 1)) as rival:
        yield from rival.news(head_start)
        yield from beside(solve_by_barrier(analysis, settings, backend), rival, -head_start)
        yield from rival.news()


def _without_leaks(problem: Problem, settings: Settings, backend: Backend) -> Iterates:
    """For when the backend's optimum has not passed the certificate."""
    clock = backend.clock
    best = Incumbent(problem, settings, clock)

    def solve(part: Problem) -> tuple[Vector | None, float]:
        solver = open_as_asked(part, settings, backend)
        # A repaired point costs a little more, so the search may not use up the gap.
        solver.configure(integer_tolerance=1e-8, rel_gap=settings.relative_gap(True) / 2)
        with clock.charge("direct"):
            return solver.integer_optimum()

    def is_settled(bound: float) -> bool:
        return best.point is not None and best.objective - bound <= settings.gap_at(best.objective, problem)

    bound = -math.inf
    for point, bound in branch_on_leaks(problem, solve, is_settled):
        if point is not None:
            best.offer(point)
            best.review(math.inf, None)
        if bound < math.inf:
            yield Iterate(PHASE, best.point, proven_bound=min(bound, best.objective))
    if bound == math.inf:
        raise Halt(Status.INFEASIBLE)


def _search(solver: Solver, threads: int | None, is_counted: bool) -> Iterates:
    try:
        with closing(solver.search(threads, with_bounds=is_counted)) as search:
            for point, bound in search:
                yield Iterate(PHASE, point, proven_bound=bound, effort=LEAST_EFFORT * (point is None))
    except Halt:
        yield Iterate(PHASE, proven_bound=solver.latest_bound)
        raise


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


def _diagnose(problem: Problem, solver: Solver, status: Status, backend: Backend) -> Iterates:
    """Halt if the problem is infeasible or unbounded. Presolve can mistake either for the other."""
    costs_are_boxed = np.isfinite(np.where(problem.cost > 0, problem.lower, problem.upper)[problem.cost != 0]).all()
    with backend.clock.charge("direct"):
        if not (status is Status.INFEASIBLE and costs_are_boxed):
            solver = backend.open(problem.without_objective())
            status = solver.solve()
        if status is Status.INFEASIBLE:
            weights = None if problem.integer.any() else solver.dual_ray()
            raise Halt(status, None if weights is None else Conflict.weighing(np.arange(problem.row_count), weights))
        is_unbounded = has_descent_ray(problem, backend)
    yield Iterate(PHASE, solver.answer().point)
    if is_unbounded:
        raise Halt(Status.UNBOUNDED)
