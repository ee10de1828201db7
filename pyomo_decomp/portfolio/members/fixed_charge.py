"""Lagrangian branch-and-bound, for a model in which each binary opens its own continuous knapsack."""

from pyomo_decomp.core.partition import BORDER, LINKED
from pyomo_decomp.portfolio.member import Proposal, Role
from pyomo_decomp.portfolio.members.decomposition import decomposition
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.search.fixed_charge.form import FixedCharge, fixed_charge_form


def propose(survey: Survey) -> Proposal | None:
    if (form := fixed_charge_form(survey.problem)) is None or not _follows_the_split(survey, form):
        return None
    # On a network with loose capacities, the backend's cutting planes close a gap that this method leaves to its tree.
    is_loose = form.is_network and form.tightness < survey.parameters.min_tightness
    role = Role.FAVOURITE if _is_large(survey, form) and not is_loose else Role.TRIAL
    count = len(form.sites)
    reason = f"Each of the model's {count:,} binaries opens a continuous knapsack, so Lagrangian bounds are quick."
    return decomposition(survey, "price", "lagrangian", reason, role=role)


def suits_named_strategy(survey: Survey) -> bool:
    form = fixed_charge_form(survey.problem)
    return form is not None and _is_large(survey, form) and _follows_the_split(survey, form)


def _is_large(survey: Survey, form: FixedCharge) -> bool:
    parameters = survey.parameters
    has_many_flows = len(form.columns) >= parameters.flows_per_site * len(form.sites)
    return form.is_capacitated and has_many_flows and survey.problem.matrix.nnz >= parameters.min_fixed_charge_nonzeros


def _follows_the_split(survey: Survey, form: FixedCharge) -> bool:
    """A split that the user gave must have each site in a block of its own."""
    blocks = set(survey.partition.column_block[form.sites].tolist()) - {BORDER, LINKED}
    return not survey.is_given or len(blocks) == len(form.sites)
