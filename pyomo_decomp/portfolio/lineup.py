"""Which members take part in a solve, and when each is added."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from pyomo_decomp.portfolio import continuous, named
from pyomo_decomp.portfolio.master_sizes import strategy_with_smaller_master
from pyomo_decomp.portfolio.member import Proposal, Role
from pyomo_decomp.portfolio.members import full_model, heuristics, routing
from pyomo_decomp.portfolio.registry import MEMBERS
from pyomo_decomp.portfolio.survey import Survey


@dataclass(frozen=True)
class Pause:
    """The members after this are added once the given one has done this much work, has lost its share, or has ended."""

    member: Proposal
    work: float


def lineup(survey: Survey) -> Iterator[Proposal | Pause]:
    """Yield the members. Each is proposed only when it is asked for, since that may take detection."""
    problem, settings, strategy = survey.problem, survey.settings, survey.settings.strategy
    if strategy == "direct":
        yield full_model.direct(survey, "It was asked for.")
        return
    if strategy == "auto" and settings.block_solver is not None and problem.curves is None:
        # The user's solver is for blocks, so the model is decomposed whether or not that is faster.
        strategy = strategy_with_smaller_master(problem, survey.partition)
    if not problem.integer.any():
        yield from continuous.members(survey, strategy)
    elif strategy == "auto" and settings.pricing_function is None:
        yield from _for_integers(survey)
    else:
        yield from (members := named.for_integers(survey, "price" if strategy == "auto" else strategy))
        if settings.finish and members[0].strategy != "direct":
            yield Pause(members[0], survey.parameters.heuristics_wait)
            yield replace(heuristics.propose(survey), share=survey.parameters.shares.heuristics_beside_method)


def first_members(survey: Survey) -> list[Proposal]:
    """Return the members that start a solve, with the one that is expected to end it first."""
    members: list[Proposal] = []
    for each in lineup(survey):
        if isinstance(each, Pause):
            break
        if each.role is not Role.RESERVE:
            members.append(each)
    return sorted(members, key=lambda member: not member.is_favoured)


def _for_integers(survey: Survey) -> Iterator[Proposal | Pause]:
    parameters = survey.parameters
    yield (full := full_model.beside_others(survey))
    trials: list[Proposal] = []
    favourite: Proposal | None = None
    for member in MEMBERS:
        if _waits_for_head_start(survey, member, favourite):
            yield Pause(full, parameters.head_start)
        if (proposal := member(survey)) is None:
            continue
        if favourite is None and proposal.is_favoured:
            yield (favourite := proposal)
            if favourite.role is not Role.HEURISTIC:
                yield Pause(favourite, parameters.heuristics_wait)
                yield replace(heuristics.propose(survey), share=parameters.shares.heuristics_beside_method)
            yield Pause(favourite, parameters.others_wait)
        elif proposal.role is not Role.HEURISTIC:
            trials.append(replace(proposal, role=Role.TRIAL, start=parameters.trials_wait))
    if favourite is None:
        yield heuristics.propose(survey)
    yield from trials


def _waits_for_head_start(survey: Survey, member: Callable[[Survey], object], favourite: Proposal | None) -> bool:
    """A routing model is hard for the backend at a smaller size than others are."""
    parameters = survey.parameters
    least = parameters.min_routing_nonzeros if member is routing.propose else parameters.min_nonzeros
    return favourite is None and survey.problem.matrix.nnz < least
