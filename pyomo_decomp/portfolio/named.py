"""The members of an integer solve under a named strategy: the method, and the reserve that may follow it."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_decomp.blocks.kernels.routing.fleet import find_fleet
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.iterate import Iterates
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.members import fixed_charge, investment, routing
from pyomo_decomp.portfolio.members.decomposition import decomposition, finish, finish_of, run_finish
from pyomo_decomp.portfolio.members.full_model import NO_SPLIT, after, direct
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.reformulations.first_stage import with_integers_first
from pyomo_decomp.search.fixed_charge.form import fixed_charge_form
from pyomo_decomp.strategies.catalogue import INTEGER_METHODS, WITHOUT_BLOCK_SOLVER
from pyomo_decomp.strategies.integer import takes_cuts


def for_integers(survey: Survey, strategy: str) -> list[Proposal]:
    if strategy == "price" and (members := _for_routing(survey)):
        return members
    lead = _lead(survey, strategy)
    if lead.strategy == "direct" or not survey.settings.finish:
        return [lead]
    may_split_again = survey.is_given and survey.settings.pricing_function is None
    is_large = survey.problem.integer.sum() >= survey.parameters.min_hopeless_integers
    if lead.method == "dantzig_wolfe" and may_split_again and is_large:
        return _with_another_split(survey, lead)
    return [lead, *filter(None, [finish(survey, lead)])]


def _for_routing(survey: Survey) -> list[Proposal]:
    """Return no members if the user has asked for another method, solver or split."""
    settings = survey.settings
    if settings.method not in (None, "dantzig_wolfe") or settings.solves_blocks_itself:
        return []
    if (fleet := find_fleet(survey.problem)) is None:
        return []
    if survey.partition.block_count != sum(map(len, fleet.kinds)) and survey.is_given:
        return []
    reason = "It was asked for; with routes, by branch-cut-and-price."
    lead = Proposal("price", "dantzig_wolfe", reason, partial(routing.run, fleet))
    if survey.partition.block_count == 1:
        return [lead, after(survey, lead)]
    reason = "It was asked for; a MILP priced each vehicle, because {}."
    return [lead, decomposition(survey, "price", "dantzig_wolfe", reason, role=Role.RESERVE)]


def _lead(survey: Survey, strategy: str) -> Proposal:
    problem, settings = survey.problem, survey.settings
    method = "dantzig_wolfe" if settings.strategy == "auto" and settings.pricing_function else settings.method
    if strategy not in INTEGER_METHODS:
        raise InputError(
            f"The strategy {strategy} needs continuous variables, and the model has integer ones: use strategy='price' "
            "or 'resource', or relax them with TransformationFactory('core.relax_integer_vars')."
        )
    if method == "lagrangian" and fixed_charge_form(problem) is None:
        raise InputError(
            "The method lagrangian is for fixed-charge models, in which each binary opens its own continuous "
            "variables, and this model is not one: use method='subgradient' or 'bundle' for a Lagrangian bound."
        )
    if method is not None and method in WITHOUT_BLOCK_SOLVER:
        return decomposition(survey, strategy, method, "It was asked for.")
    if not survey.layout.score.is_split:
        return replace(direct(survey, NO_SPLIT), overrules_user=True)
    is_open = method is None and not settings.solves_blocks_itself
    if strategy == "resource":
        return _by_resource(survey, method, is_open)
    if is_open and fixed_charge.suits_named_strategy(survey):
        return decomposition(survey, strategy, "lagrangian", "It was asked for; each site is a continuous knapsack.")
    method = method or "dantzig_wolfe"
    how = "by branch-and-price" if method == "dantzig_wolfe" else "the bounds are Lagrangian"
    return decomposition(survey, strategy, method, f"It was asked for; with integers, {how}.")


def _by_resource(survey: Survey, method: str | None, is_open: bool) -> Proposal:
    """If the choice `is_open`, it may fall on a method that solves no block as a problem of its own."""

    def proposal(method: str, why: str) -> Proposal:
        return decomposition(survey, "resource", method, f"It was asked for; {why}.")

    if method == "dual_decomposition":
        return decomposition(survey, "resource", method, "It was asked for.")
    problem, partition = survey.merged.problem, survey.merged.partition
    if takes_cuts(problem, partition):
        return proposal("benders", "with integers, by branch-and-Benders-cut")
    if is_open and fixed_charge.suits_named_strategy(survey):
        return proposal("lagrangian", "cuts cannot be exact for sites, so their rows are priced")
    if not survey.settings.formulation.moves_integers:
        return proposal("dual_decomposition", "the saved tree has integer blocks")
    is_small = problem.integer.sum() <= survey.parameters.max_moved_integers and partition.has_quotas(problem.matrix)
    if (is_small or method == "benders") and with_integers_first(problem, partition).block_count > 1:
        return proposal("benders", "the integers all join the first stage")
    if method == "benders":
        raise InputError(
            "The method benders needs continuous blocks or binary linking variables, and this model's blocks are "
            "integer: use strategy='resource' without a method and without regularization."
        )
    if is_open and investment.is_nearly_an_lp(survey) and survey.analysis.relaxed.has_thin_border(None):
        reason = "It was asked for; the integers are few, so a tree on them solves each node's LP by blocks."
        return Proposal("resource", "schur", reason, partial(investment.run, survey))
    return proposal(
        "dual_decomposition", "cuts cannot be exact for these integer blocks, so each has a copy of what is shared"
    )


def _with_another_split(survey: Survey, lead: Proposal) -> list[Proposal]:
    """No tree closes a wide gap. If the user's split leaves one at the root, the finish uses detection's instead."""
    given = survey.partition

    def until_hopeless(seat: Seat) -> Iterates:
        is_root = True
        with closing(lead.run(seat)) as iterates:
            for iterate in iterates:
                yield iterate
                if is_root and iterate.phase == "tree":
                    is_root, point = False, seat.workers.best_known()
                    objective = np.nan if point is None else seat.problem.objective(point)
                    if objective - iterate.proven_bound > survey.parameters.hopeless_gap * abs(objective):
                        found = survey.detect()
                        if found.score.is_split and not np.array_equal(
                            found.partition.coupling_rows, given.coupling_rows
                        ):
                            survey.known_layout = found
                            raise Halt(Status.UNKNOWN, detail="the split given left a wide gap at the root")

    def on_the_other_split(seat: Seat) -> Iterates:
        if survey.partition is given:
            assert seat.predecessor is not None
            raise Halt(Status.UNKNOWN, detail=seat.predecessor.detail)
        return run_finish(survey.partition, None, None, seat)

    reason = "It was asked for; the finish took over, because {}."
    return [replace(lead, run=until_hopeless), finish_of(lead, reason, on_the_other_split)]
