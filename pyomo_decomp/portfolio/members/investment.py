"""A tree with an interior point method at its nodes, for a large LP with a few integers."""

from functools import partial

from pyomo_decomp.backends.catalogue import BACKENDS
from pyomo_decomp.core.effort import lp_effort
from pyomo_decomp.core.iterate import Iterates
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.strategies.barrier import suits_barrier
from pyomo_decomp.strategies.investment import branch_on_investments


def propose(survey: Survey) -> Proposal | None:
    if not is_nearly_an_lp(survey):
        return None
    reason = (
        f"The model is a large LP with {survey.problem.integer.sum():,} integers, "
        "so a tree with an interior point method at its nodes should be quickest."
    )
    return Proposal("resource", "schur", reason, partial(run, survey), Role.FAVOURITE)


def is_nearly_an_lp(survey: Survey) -> bool:
    problem, parameters = survey.problem, survey.parameters
    if problem.integer.sum() > min(parameters.max_investments, parameters.investment_share * problem.column_count):
        return False
    is_long = lp_effort(problem.row_count, problem.matrix.nnz) >= parameters.min_root_effort
    if BACKENDS[survey.settings.backend].HAS_FULL_BARRIER or not is_long:
        return False
    return suits_barrier(relaxed := survey.analysis.relaxed) and relaxed.simplex_effort >= parameters.min_root_effort


def run(survey: Survey, seat: Seat) -> Iterates:
    return seat.tamed(
        lambda problem, settings: branch_on_investments(survey.analysis.of(problem), settings, seat.workers)
    )
