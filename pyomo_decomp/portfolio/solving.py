"""Run a model's portfolio from what is known of earlier solves, and say which member the result is due to."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.core.solution import Solution
from pyomo_decomp.portfolio.lineup import Pause, lineup
from pyomo_decomp.portfolio.member import Contribution, Role
from pyomo_decomp.portfolio.scheduler import Scheduler
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.presolve.conditioning import Conditioned
from pyomo_decomp.strategies.driver import Driver


@dataclass(frozen=True)
class Credits:
    """The member that gave the final bound, or else the one that was expected to, and what all the members did."""

    strategy: str = "direct"
    method: str | None = None
    reason: str = "Time ran out before a method was chosen."
    ended_by: str | None = None
    members: tuple[Contribution, ...] = ()
    uses_subtrees: bool = False
    traffic: tuple[int, int] = (0, 0)


def solve_by_portfolio(
    survey: Survey,
    conditioned: Conditioned,
    driver: Driver,
    workers: Workers,
    say: Callable[[str], None],
    users_point: Callable[[], Vector | None],
) -> tuple[Solution, Credits]:
    scheduler = Scheduler(survey, driver, workers, say)
    solution = scheduler.run(
        _added(survey, scheduler), _earlier_results(conditioned, driver, workers, survey, users_point)
    )
    proposals = scheduler.proposals
    if not proposals:
        return solution, Credits()
    expected = next((each for each in proposals if each.is_favoured), proposals[0])
    reserves = [each for each in proposals if each.role is Role.RESERVE]
    named = reserves[-1] if reserves else scheduler.prover or expected
    if named.role is Role.HEURISTIC and not named.is_favoured:
        # Its bound is that of the full model's relaxation.
        named = next((each for each in proposals if each.role is Role.FULL), named)
    if named.role is Role.FULL and expected.strategy != "direct":
        cause = scheduler.ending_of(expected) or "the solve of the full model beside it had the better bound"
        reason = f"The {expected.strategy} strategy handed over, because {cause}."
        named = replace(named, reason=reason, ended_by="hand-over")
    members = tuple(scheduler.contributions(solution.status))
    return solution, Credits(
        named.strategy, named.method, named.reason, named.ended_by, members, expected.uses_subtrees, scheduler.traffic
    )


def _added(survey: Survey, scheduler: Scheduler) -> Iterator[Callable[[], bool]]:
    """Add the members to the scheduler, and at each pause yield the condition on which to go on."""
    for each in lineup(survey):
        if isinstance(each, Pause):
            yield partial(scheduler.has_done, each.member, each.work)
            continue
        survey.clock.check()
        if each.overrules_user:
            warnings.warn(f"decomp is solving the model directly. {each.reason}", stacklevel=2)
        scheduler.add(each)


def _earlier_results(
    conditioned: Conditioned, driver: Driver, workers: Workers, survey: Survey, users_point: Callable[[], Vector | None]
) -> Iterates:
    """Yield the best point and bound of an earlier solve, and the user's start. They are checked like any others."""
    problem, topic = conditioned.problem, workers.memory.about("best", conditioned.original)
    if survey.settings.method == "dc":
        # A local method has to end at a point of its own.
        return
    known, is_same = topic.recall(), topic.recall(only_if_unchanged=True) is not None
    topic.keep(lambda: conditioned.restored_notes(driver.certifier.notes()))
    if known is not None:
        known = conditioned.scaled_notes(known)
        proven = known["bound"] if is_same and not problem.is_lp else -float("inf")
        if problem.integer.any():
            yield Iterate("resumed", known["point"], proven_bound=proven, prices=known["duals"] if is_same else None)
        else:
            # Terms are convex only within the bounds, which may have moved.
            near = None if known["near"] is None else known["near"].clip(problem.lower, problem.upper)
            yield Iterate("resumed", known["point"], known["duals"], near, proven)
    if (known is None or problem.integer.any()) and (point := users_point()) is not None:
        yield Iterate("resumed", conditioned.scaled_point(point))
