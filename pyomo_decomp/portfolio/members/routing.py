"""Branch-cut-and-price, for a model that is recognised as vehicle routing."""

from functools import partial

from pyomo_decomp.blocks.kernels.routing.fleet import Fleet, find_fleet
from pyomo_decomp.core.iterate import Iterates
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.strategies.routing import route


def propose(survey: Survey) -> Proposal | None:
    if (fleet := find_fleet(survey.problem)) is None:
        return None
    is_favourite = survey.problem.matrix.nnz >= survey.parameters.min_routing_nonzeros
    reason = f"The model routes vehicles to {fleet.customer_count} customers, so branch-cut-and-price should win."
    return Proposal(
        "price", "dantzig_wolfe", reason, partial(run, fleet), Role.FAVOURITE if is_favourite else Role.TRIAL
    )


def run(fleet: Fleet, seat: Seat) -> Iterates:
    return route(seat.problem, fleet, seat.workers, seat.settings)
