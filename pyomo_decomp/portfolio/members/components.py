"""Independent components, each solved by itself. One tree for all of them would have to close all gaps at once."""

from functools import partial

from pyomo_decomp.core.iterate import Iterates
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.strategies.components import Components, solve_components


def propose(survey: Survey) -> Proposal | None:
    integers = Components.of(survey.problem, survey.clock).integer_counts
    if (integers > 1).sum() < 2:
        return None
    is_favourite = integers.max() <= survey.parameters.max_component_share * integers.sum()
    reason = f"The model falls into {len(integers):,} independent components, which are solved one by one."
    role = Role.FAVOURITE if is_favourite else Role.TRIAL
    return Proposal("direct", None, reason, _run, role, "components", patience=survey.parameters.component_patience)


def _run(seat: Seat) -> Iterates:
    return seat.tamed(partial(solve_components, workers=seat.workers))
