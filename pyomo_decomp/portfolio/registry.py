"""The members that `auto` considers for an integer model, beside the backend's search and the heuristics."""

from collections.abc import Callable

from pyomo_decomp.portfolio.member import Proposal
from pyomo_decomp.portfolio.members import (
    branch_and_price,
    components,
    first_stage,
    fixed_charge,
    heuristics,
    investment,
    routing,
)
from pyomo_decomp.portfolio.survey import Survey

#: It returns `None` if the member does not apply to the model.
Member = Callable[[Survey], Proposal | None]

#: They are asked in this order. Once one proposes itself as the favourite, the rest wait until it takes long.
MEMBERS: list[Member] = [
    routing.propose,
    heuristics.propose_for_commitment,
    components.propose,
    first_stage.propose_benders,
    first_stage.propose_dual_decomposition,
    fixed_charge.propose,
    branch_and_price.propose,
    investment.propose,
]
