"""An LP by an interior point method after presolve, whole or by blocks, and the clean-up of a rough answer."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.protocol import Answer
from pyomo_decomp.backends.quadratic import by_piqp
from pyomo_decomp.backends.repair import feasible_duals
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.certificate import dual_bound, violation
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import barrier_effort, lp_effort
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.farkas import descent_ray, infeasibility_ray
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.search.incumbent import STRICT_TOLERANCE, Incumbent
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.vertex import vertices

if TYPE_CHECKING:
    from pyomo_decomp.backends.central_path import CentralPath, Progress
    from pyomo_decomp.backends.schur import InParallel, Stacks

PHASE = "barrier"
#: An LP is left to the simplex method if that is expected to take less effort than this; or, if our compiled loops
#: would have to be loaded, less than twice this after presolve.
LEAST_EFFORT = 1.0
#: A factorisation's time is sure, where that of the simplex method may be ten times what is expected.
SIMPLEX_RISK = 3
#: Up to this ratio the two race, unless each step would keep a simplex method that has ended waiting for long.
DOUBTED_RATIO, MOST_DOUBTED_EFFORT = 100, 200.0
#: The share of its expected effort that one step takes.
STEP_SHARE = 0.02
#: The method aims at this share of the gap. The last steps gain digits quickly, and the duals need them.
GAP_SHARE = 0.1
#: Before a crossover it goes on to this relative gap, or until so many steps have failed to halve the gap. A few more
#: steps show which bounds are tight, and save thousands of pivots.
SHARP_GAP, SLOW_STEPS = 1e-11, 4
#: So many steps before a limit, the method heads for a feasible point.
LANDING_STEPS = 12
#: A point that stalls within this relative gap is a better start for the simplex method than none.
NEARLY_OPTIMAL = 1e-3
#: No Schur complement is factorised that takes more multiplications.
MOST_BORDER_OPERATIONS = 1e11
#: A step of fewer multiplications is over too soon to overrun a time limit.
BRIEF_STEP = 2e9
#: With its usual proximal terms, PIQP takes three times the steps on LPs whose values are large.
_SETTINGS = {"rho_init": 1e-10, "delta_init": 1e-10, "reg_lower_limit": 1e-13, "eps_rel": 1e-9, "max_iter": 200}


def suits_barrier(analysis: Analysis) -> bool:
    problem = analysis.problem
    if lp_effort(problem.row_count, problem.matrix.nnz) < LEAST_EFFORT:
        return False
    if analysis.is_small:
        return analysis.barrier_effort < np.inf
    simplex_effort = analysis.simplex_effort
    return simplex_effort >= 2 * LEAST_EFFORT and analysis.barrier_effort < SIMPLEX_RISK * simplex_effort


def is_in_doubt(analysis: Analysis) -> bool:
    """For an LP that does not suit the method by the estimates, both of which can be far off."""
    problem = analysis.problem
    if lp_effort(problem.row_count, problem.matrix.nnz) < LEAST_EFFORT or analysis.simplex_effort < 2 * LEAST_EFFORT:
        return False
    return analysis.barrier_effort < min(DOUBTED_RATIO * analysis.simplex_effort, MOST_DOUBTED_EFFORT)


def schur(
    problem: Problem, partition: Partition | None, workers: Workers, settings: Settings, known: Analysis | None = None
) -> Iterates:
    """Each Newton step is solved block by block, given the border's step from its Schur complement."""
    analysis = Analysis(problem, workers.clock) if known is None else known.of(problem)
    if analysis.reduction is None:
        raise SubsolverError("presolve found a contradiction")
    if not analysis.reduced.matrix.nnz:
        nothing = np.zeros(analysis.reduced.column_count), np.zeros(analysis.reduced.row_count)
        yield _iterate(_restored(analysis, *nothing))
        return
    stacks = analysis.stacks(partition)
    if stacks.border_operations > MOST_BORDER_OPERATIONS or analysis.ordering.operations == np.inf:
        raise SubsolverError("its factors would be too dense")
    is_brief = analysis.ordering.operations + stacks.border_operations < BRIEF_STEP
    in_parallel = workers.alongside if is_brief else workers.in_parallel
    yield from _followed(analysis, stacks, in_parallel, settings, workers.backend)


def solve_by_barrier(analysis: Analysis, settings: Settings, backend: Backend) -> Iterates:
    """The whole LP at once. It returns if it finds neither an optimum nor a ray."""
    clock = backend.clock
    if analysis.is_small:
        # PIQP measures its gap without the objective's constant.
        tuned = _SETTINGS | {"eps_duality_gap_rel": min(1e-7, GAP_SHARE * settings.relative_gap(False))}
        with suppress(SubsolverError):
            with clock.charge("direct"):
                found = by_piqp(analysis.reduced, clock, [(1e-8, tuned)], most_seconds=20 * analysis.barrier_effort)
            yield from _cleaned_up(analysis, _restored(analysis, found.point, found.duals), backend)
            return
        if analysis.simplex_effort < 2 * LEAST_EFFORT:
            return
    from pyomo_decomp.backends.schur import Stacks, in_turn

    def watched(calls: Sequence[Callable[[], Any]]) -> list[Any]:
        return clock.in_background(lambda: in_turn(calls))

    how = in_turn if analysis.ordering.operations < BRIEF_STEP else watched
    with suppress(SubsolverError):
        yield from _followed(analysis, Stacks.whole(analysis.ordering), how, settings, backend)


def _followed(
    analysis: Analysis, stacks: "Stacks", in_parallel: "InParallel", settings: Settings, backend: Backend
) -> Iterates:
    """Yield a step at a time, and raise `Halt` at a ray. If the steps stall, go on from the best of them."""
    from pyomo_decomp.backends.central_path import CentralPath

    problem, clock, account = analysis.problem, backend.clock, "blocks" if stacks.count > 1 else "direct"
    effort = STEP_SHARE * barrier_effort(analysis.ordering.operations)
    with clock.charge(account):
        path = CentralPath(analysis.reduced, stacks, in_parallel)
    best, least_gap, slow_steps, has_ray, began = None, np.inf, 0, False, clock.elapsed
    judge, harm, quickest = Incumbent(problem, settings, clock, analysis.row_units), np.inf, np.inf
    for count, progress in enumerate(_charged(path.follow(), clock, account), 1):
        with clock.charge("checking"):
            _halt_if_infeasible(analysis, path, progress)
            if has_ray := progress.values_diverge and _has_ray(analysis, path):
                break
        # A constant in the objective changes no decision, so it must not widen the gap.
        asked = settings.gap_at(min(abs(progress.objective), progress.size), problem)
        is_close = progress.gap <= _aim(settings, asked, progress)
        slow_steps += is_close and progress.gap > least_gap / 2
        if progress.gap < min(least_gap, max(asked, NEARLY_OPTIMAL * progress.size)):
            best, least_gap = path.solution(), progress.gap
        # The first step may have had to compile the loops, and any step may have been held up.
        quickest = min(quickest, max(clock.elapsed - began, 1e-9))
        steps_left = min(
            clock.remaining / quickest if count > 1 else np.inf, (settings.iteration_limit or np.inf) - count
        )
        path.is_landing |= is_close or steps_left < LANDING_STEPS
        is_sharp = not settings.crossover or progress.gap <= SHARP_GAP * progress.size or slow_steps >= SLOW_STEPS
        offered = Iterate(PHASE)
        if (is_close and is_sharp) or steps_left < 4:
            with clock.charge("checking"):
                answer = _restored(analysis, *path.solution())
                before, harm = harm, judge.harm_of(answer.point, answer.duals)
                gap = answer.objective - dual_bound(problem, answer.duals, answer.point)
            is_proof = gap <= settings.gap_at(answer.objective, problem)
            # While the breaches shrink, another step is cheaper than the repair that they would set off.
            is_ready = harm < np.inf and (steps_left < 4 or (is_proof and (harm <= 1 or harm > before / 2)))
            offered = replace(_iterate(answer), point=answer.point if is_ready else None)
        yield replace(offered, estimated_gap=float(progress.gap / max(abs(progress.objective), 1e-10)), effort=effort)
        began = clock.elapsed
    last = _restored(analysis, *(best or path.solution()))
    del path
    if best is not None and not has_ray:
        yield from _cleaned_up(analysis, last, backend)
        return
    if not has_ray and np.isfinite(last.objective + last.duals.sum()):
        yield _iterate(last)
    # A ray proves nothing without a feasible point. And where the steps stall, the costs may hide a contradiction.
    with clock.charge(account):
        path = CentralPath(analysis.reduced.without_objective(), stacks, in_parallel)
    if (yield from _until_feasible(analysis, path, account, effort)) and has_ray:
        raise Halt(Status.UNBOUNDED)


def _charged(steps: Iterator["Progress"], clock: Clock, account: str) -> Iterator["Progress"]:
    """Yield the steps, and charge the time that each takes to the account."""
    while True:
        with clock.charge(account):
            if (progress := next(steps, None)) is None:
                return
        yield progress


def _aim(settings: Settings, asked: float, progress: "Progress") -> float:
    """Return the gap from which the method heads for a feasible point. A wide gap needs no exact duals."""
    if settings.relative_gap(False) <= 1e-6:
        return GAP_SHARE * asked
    return min(0.8 * asked, GAP_SHARE * 1e-6 * progress.size if settings.crossover else np.inf)


def _halt_if_infeasible(analysis: Analysis, path: "CentralPath", progress: "Progress") -> None:
    if progress.duals_diverge:
        problem = analysis.problem
        if (ray := infeasibility_ray(problem, _restored(analysis, *path.solution()).duals)) is not None:
            raise Halt(Status.INFEASIBLE, Conflict.weighing(np.arange(problem.row_count), ray))


def _has_ray(analysis: Analysis, path: "CentralPath") -> bool:
    return descent_ray(analysis.problem, _restored(analysis, *path.solution()).point) is not None


def _until_feasible(
    analysis: Analysis, path: "CentralPath", account: str, effort: float
) -> Generator[Iterate, None, bool]:
    """Follow the path of the LP without its objective, and return whether it has yielded a feasible point."""
    for progress in _charged(path.follow(), analysis.clock, account):
        with analysis.clock.charge("checking"):
            _halt_if_infeasible(analysis, path, progress)
            point = _restored(analysis, *path.solution()).point
            is_feasible = violation(analysis.problem, point) <= STRICT_TOLERANCE
        yield Iterate(PHASE, point if is_feasible else None, effort=effort)
        if is_feasible:
            return True
    return False


def _restored(analysis: Analysis, point: Vector, duals: Vector) -> Answer:
    assert analysis.reduction is not None
    problem, (point, duals) = analysis.problem, analysis.reduction.restored(point, duals)
    point = point.clip(problem.lower, problem.upper)
    return Answer(point, duals, problem.objective(point))


def _iterate(answer: Answer) -> Iterate:
    return Iterate(PHASE, answer.point, answer.duals, answer.point)


def _cleaned_up(analysis: Analysis, answer: Answer, backend: Backend) -> Iterates:
    """Yield a nearly optimal answer, then the same with feasible duals, and then vertices near it."""
    yield _iterate(answer)
    with backend.clock.charge("direct"):
        duals = feasible_duals(analysis.problem, answer.duals, backend)
    yield _iterate(replace(answer, duals=duals))
    yield from vertices(analysis, answer.point, answer.duals, backend)
