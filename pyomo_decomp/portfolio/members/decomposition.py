"""A method of the catalogue as a member, and the exact finish that follows it."""

from contextlib import closing
from functools import partial
from typing import Any

from pyomo_decomp.core.iterate import Iterates, in_phase
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.reformulations.separation import separate
from pyomo_decomp.strategies import barrier
from pyomo_decomp.strategies.catalogue import INTEGER_METHODS, METHODS
from pyomo_decomp.strategies.integer import branch_and_price
from pyomo_decomp.strategies.presolved import solved_after, worthwhile_reduction
from pyomo_decomp.strategies.price import methods as price

#: These methods take the problem with its quadratic and nonlinear terms where the user put them.
TAKE_CROSS_TERMS = ("dc", "block_descent")
#: These methods are exact, or local, so no finish follows them.
WITHOUT_FINISH = ("active_set", "dc")
INTEGER_WITHOUT_FINISH = ("dantzig_wolfe", "dual_decomposition")


def decomposition(survey: Survey, strategy: str, method: str, reason: str, **fields: Any) -> Proposal:
    """Propose a method on the survey's split. `fields` are further ones of the proposal."""
    return Proposal(strategy, method, reason, partial(_run, survey, survey.partition, strategy, method), **fields)


def interior_point(survey: Survey, strategy: str, reason: str, partition: Partition | None) -> Proposal:
    """Propose `schur` on the given blocks, or on those of the elimination tree."""
    run = partial(_run_interior_point, survey, partition)
    return Proposal(strategy, "schur", reason, run, uses_subtrees=partition is None)


def finish(survey: Survey, lead: Proposal) -> Proposal | None:
    """Propose the exact finish as the reserve of a named method that may stall."""
    if lead.method in (INTEGER_WITHOUT_FINISH if survey.problem.integer.any() else WITHOUT_FINISH):
        return None
    reason = "It was asked for; the finish took over, because {}."
    return finish_of(lead, reason, partial(_run_finish, survey, lead.strategy == "proximal"))


def finish_of(lead: Proposal, reason: str, run: Any) -> Proposal:
    return Proposal(lead.strategy, lead.method, reason, run, Role.RESERVE, "the finish", ended_by="finish")


def _run(survey: Survey, partition: Partition, strategy: str, name: str, seat: Seat) -> Iterates:
    workers = seat.workers

    def solve(problem: Problem, settings: Settings) -> Iterates:
        listed = (INTEGER_METHODS if problem.integer.any() else METHODS)[strategy][name]

        def method(own: Problem, split: Partition) -> Iterates:
            return listed(own, split, workers, settings)

        may_presolve = name == "benders" and settings.strategy != "auto"
        if may_presolve and (reduction := worthwhile_reduction(survey.analysis.of(problem), settings)) is not None:
            return solved_after(reduction, problem, partition, method)
        if name in TAKE_CROSS_TERMS:
            return method(problem, partition)
        return separate(problem, partition).solved_by(method)

    return seat.tamed(solve)


def _run_interior_point(survey: Survey, partition: Partition | None, seat: Seat) -> Iterates:
    """Leave the last duals in the memory, where a later solve by prices starts from them."""
    duals: Vector | None = None
    seat.workers.memory.about(price.DUALS, seat.problem).keep(lambda: {"duals": duals}, lasts=False)

    def solve(problem: Problem, settings: Settings) -> Iterates:
        return barrier.schur(problem, partition, seat.workers, settings, survey.analysis)

    with closing(seat.tamed(solve, as_it_is_first=True)) as iterates:
        for iterate in iterates:
            duals = duals if iterate.duals is None else iterate.duals
            yield iterate


def _run_finish(survey: Survey, follows_proximal_method: bool, seat: Seat) -> Iterates:
    assert seat.predecessor is not None
    # A proximal method's last point is close to the optimum, whether or not its duals prove anything.
    latest = seat.latest if follows_proximal_method else None
    duals, guess = (seat.predecessor.duals, None) if latest is None else (latest.duals, latest.near)
    return run_finish(survey.partition, duals, guess, seat)


def run_finish(partition: Partition, duals: Vector | None, guess: Vector | None, seat: Seat) -> Iterates:
    workers = seat.workers

    def solve(problem: Problem, settings: Settings) -> Iterates:
        known = None if duals is None else duals * (seat.problem.objective_unit / problem.objective_unit)
        if problem.integer.any():
            return in_phase("finish", branch_and_price(problem, partition, workers, settings, known))
        return separate(problem, partition).solved_by(
            lambda own, split: price.finish(own, split, workers, settings.seed, known, guess)
        )

    return seat.tamed(solve)
