"""The backend's own branch-and-cut search of the full integer model."""

import math
from collections.abc import Callable, Generator
from contextlib import closing

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.highs_options import is_work_limit
from pyomo_decomp.backends.leaks import branch_on_leaks
from pyomo_decomp.backends.milp_search import Ending, MilpSearch, Progress, exact_optimum
from pyomo_decomp.backends.protocol import Options
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.search.incumbent import Incumbent
from pyomo_decomp.strategies.direct import ATTEMPTS, PHASE, diagnose


def search_in_full(
    problem: Problem,
    settings: Settings,
    backend: Backend,
    best_known: Callable[[], Vector | None],
    runs_ahead: bool = False,
) -> Iterates:
    """Yield the search's points, bounds and efforts. It takes the `best_known` point, at its start and later.

    A search that `runs_ahead` does so in a process of its own, and does not wait for its iterates to be taken.
    """
    options, tuning = _as_asked(problem, settings), settings.highs_options
    for attempt in ATTEMPTS:
        options = options | attempt
        search = MilpSearch(problem, options, best_known(), settings.threads, tuning=tuning, pauses=not runs_ahead)
        with backend.clock.charge("direct"):
            ending = yield from _iterates(search.run(backend, runs_ahead or None, best_known))
        is_at_limit = ending.status is Status.TIME_LIMIT or ending.has_met_users_limit
        if ending.status is Status.OPTIMAL or is_at_limit:
            yield Iterate(PHASE, ending.point, proven_bound=ending.bound)
        else:
            yield from diagnose(problem, ending.status, backend)
        if is_at_limit:
            raise Halt(ending.status)
        if ending.status is Status.OPTIMAL and not attempt:
            yield from _without_leaks(problem, settings, backend)
        # The user's algorithm or tolerances may be why the answer did not pass.
        tuning = tuple(option for option in tuning if is_work_limit(option[0]))
    raise Halt(Status.UNKNOWN, detail=f"{backend.kind.NAME} gave no answer that passed the check of optimality")


def _as_asked(problem: Problem, settings: Settings) -> Options:
    return Options(
        seed=settings.seed % 2**31,
        rel_gap=settings.relative_gap(True),
        abs_gap=settings.abs_gap / abs(problem.objective_unit),
    )


def _iterates(reports: Generator[Progress, None, Ending]) -> Generator[Iterate, None, Ending]:
    with closing(reports):
        try:
            while True:
                progress = next(reports)
                yield Iterate(PHASE, progress.point, proven_bound=progress.bound, effort=progress.effort)
        except StopIteration as end:
            return end.value


def _without_leaks(problem: Problem, settings: Settings, backend: Backend) -> Iterates:
    """Branch on the integers that the backend took for integral, after its optimum has failed the certificate."""
    best = Incumbent(problem, settings, backend.clock)
    # A repaired point costs a little more, so the search may not use up the gap.
    options = _as_asked(problem, settings) | Options(integer_tolerance=1e-8, rel_gap=settings.relative_gap(True) / 2)

    def solve(part: Problem) -> tuple[Vector | None, float]:
        with backend.clock.charge("direct"):
            return exact_optimum(part, backend, options)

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
