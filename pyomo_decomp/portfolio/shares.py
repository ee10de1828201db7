"""The share of the work that each member gets, from its role and from what it has contributed."""

import math
from typing import NamedTuple

from pyomo_decomp.portfolio.lanes import Account
from pyomo_decomp.portfolio.member import Proposal, Role
from pyomo_decomp.portfolio.parameters import Shares

#: While there is no incumbent, a member leads if its bound exceeds the rival bound by this fraction of it.
LEAST_LEAD = 1e-3


class Standing(NamedTuple):
    """What a member's share depends on, apart from its own account."""

    objective: float
    #: The bound of the backend's search of the full model, or that of the LP relaxation if it is better.
    rival_bound: float
    #: The present share of the favourite, or 1 if that is less or there is none.
    favourites_share: float
    threads: int


def share_of(proposal: Proposal, account: Account, standing: Standing, shares: Shares) -> float:
    """Return the member's present share, or zero if it should be stopped."""
    work, scale = account.work, 1.0 if standing.threads > 1 else shares.on_one_thread
    is_leading = proposal.role is not Role.HEURISTIC and _leads(account.bound, standing, shares.lead)
    # A lead earns more patience only once there are both an incumbent and a rival bound to measure it by.
    has_measured_lead = is_leading and math.isfinite(standing.objective - standing.rival_bound)
    # The share of a member that was expected to win, once it has been at work for this long.
    expected = shares.favourite_work * proposal.patience * (shares.leading_patience if has_measured_lead else 1.0)
    favoured = shares.favourite * min(1.0, expected / max(work, 1e-9)) ** 2
    if proposal.role is Role.HEURISTIC:
        patience = shares.heuristics_patience + account.work_at_last_point / 4
        usual = shares.heuristics / (1 + (work - account.work_at_last_point) / patience) ** 2
        usual = scale * (proposal.share or 1.0) * standing.favourites_share * max(usual, shares.least_heuristics)
        return favoured if proposal.is_favoured and favoured > shares.heuristics else usual
    if proposal.role not in (Role.FAVOURITE, Role.TRIAL):
        return 1.0
    is_favourite = proposal.role is Role.FAVOURITE
    if is_leading:
        return max(favoured, shares.least_leading) if is_favourite else scale * shares.leading_trial
    patience = shares.patience * (2 * proposal.patience if is_favourite else 1) + proposal.first_effort
    if work <= patience:
        return favoured if is_favourite else scale * (proposal.share or shares.trial)
    is_stopped = not is_favourite and work > shares.stopping_multiple * patience
    return 0.0 if is_stopped else scale * shares.trial * (2 if is_favourite else 1)


def _leads(bound: float, standing: Standing, lead: float) -> bool:
    objective, rival_bound = standing.objective, standing.rival_bound
    if math.isinf(rival_bound):
        return bound > rival_bound
    if math.isinf(objective):
        return bound > rival_bound + LEAST_LEAD * abs(rival_bound)
    return objective - bound < lead * (objective - rival_bound)
