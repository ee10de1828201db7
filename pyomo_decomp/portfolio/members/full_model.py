"""The full model, given to the backend: alone, as a reserve, or beside the other members."""

from dataclasses import replace
from functools import partial

from pyomo_decomp.core.effort import SearchEffort
from pyomo_decomp.core.iterate import Iterates, up_to_effort
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.strategies.direct import solve_directly
from pyomo_decomp.strategies.full_search import search_in_full

NO_SPLIT = "The model does not split into blocks."


def direct(survey: Survey, reason: str, given_up: str | None = None) -> Proposal:
    """Propose the full model as the lead. `given_up` is the method that has handed over to it, if one has."""
    return Proposal("direct", None, reason, partial(_run, survey, given_up))


def after(survey: Survey, lead: Proposal) -> Proposal:
    """Propose the full model as the reserve of a decomposition."""
    reason = f"The {lead.strategy} strategy handed over, because {{}}."
    return replace(direct(survey, reason, lead.method), role=Role.RESERVE, ended_by="hand-over")


def beside_others(survey: Survey) -> Proposal:
    """Propose the backend's search of an integer model, which always takes part under `auto`."""
    is_small = survey.problem.matrix.nnz < survey.parameters.min_nonzeros
    reason = "The model is small, so the backend starts alone." if is_small else "The backend searches the full model."
    first_effort = SearchEffort(survey.problem.matrix.nnz).set_up
    run = partial(_run_beside_others, survey, survey.parameters.head_start * is_small)
    return Proposal("direct", None, reason, run, Role.FULL, first_effort=first_effort)


def _run(survey: Survey, given_up: str | None, seat: Seat) -> Iterates:
    workers = seat.workers

    def solve(problem: Problem, settings: Settings) -> Iterates:
        if problem.integer.any():
            return search_in_full(problem, settings, workers.backend, workers.best_known)
        return solve_directly(
            *(problem, settings, workers.clock),
            is_hard=given_up is not None,
            topic=workers.memory.about("basis", problem),
            analysis=survey.analysis,
            may_use_barrier=given_up != "schur",
        )

    return seat.tamed(solve, as_it_is_first=seat.problem.is_lp)


def _run_beside_others(survey: Survey, head_start: float, seat: Seat) -> Iterates:
    workers, has_own_core = seat.workers, survey.settings.thread_count > 1
    if head_start and has_own_core:
        # Starting a process would take longer than most small models do. One that goes on needs it to escape the GIL.
        yield from up_to_effort(_run(survey, None, seat), head_start)
    yield from seat.tamed(
        partial(search_in_full, backend=workers.backend, best_known=workers.best_known, runs_ahead=has_own_core)
    )
