"""Run what was chosen, then the finish or the direct solver if it falls short."""

import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Solution, Status
from pyomo_decomp.strategies.catalogue import INTEGER_METHODS, METHODS
from pyomo_decomp.strategies.choice import Choice
from pyomo_decomp.strategies.direct import solve_directly
from pyomo_decomp.strategies.driver import Driver, Iterates, in_phase
from pyomo_decomp.strategies.integer.methods import branch_and_price
from pyomo_decomp.strategies.price.methods import finish
from pyomo_decomp.strategies.separation import separate

#: These take the problem with its terms where the user put them.
TAKE_CROSS_TERMS = ("dc", "block_descent")


def run(
    choice: Choice,
    problem: Problem,
    partition: Partition | None,
    settings: Settings,
    driver: Driver,
    say: Callable[[str], None],
) -> tuple[Choice, Solution]:
    """What really ran, and its solution."""
    known, is_hard = None, False
    if choice.method is not None and partition is not None:
        say(f"strategy: {choice.strategy} ({choice.method}). {choice.reason}")
        is_named = choice.effort_limit == math.inf
        with Workers(settings, driver.clock) as workers:
            solution = driver.run(_iterates(choice, problem, partition, workers, settings), choice.effort_limit)
            if solution.status is Status.UNKNOWN and is_named and settings.finish and _has_finish(choice, problem):
                choice = replace(choice, reason=f"It was asked for; the finish took over, because {solution.detail}.")
                # A proximal method's last point is close to the optimum, whether or not its duals prove anything.
                latest = driver.latest if choice.strategy == "proximal" else None
                duals, guess = (solution.duals, None) if latest is None else (latest.duals, latest.near)
                solution = driver.run(_finish(problem, partition, workers, settings, duals, guess))
        if solution.status is not Status.UNKNOWN or is_named:
            return choice, solution
        choice = Choice("direct", f"The {choice.strategy} strategy handed over, because {solution.detail}.")
        known, is_hard = solution.point, True
    say(f"strategy: direct. {choice.reason}")
    return choice, driver.run(solve_directly(problem, settings, driver.clock, known, is_hard))


def _iterates(choice: Choice, problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    method = (INTEGER_METHODS if problem.integer.any() else METHODS)[choice.strategy][str(choice.method)]
    if choice.method in TAKE_CROSS_TERMS:
        yield from method(problem, partition, workers, settings)
    else:
        yield from separate(problem, partition).solved_by(lambda *split: method(*split, workers, settings))


def _has_finish(choice: Choice, problem: Problem) -> bool:
    """Not those that are the finish themselves."""
    if problem.integer.any():
        return choice.method not in ("dantzig_wolfe", "dual_decomposition")
    return choice.method not in ("active_set", "dc")


def _finish(
    problem: Problem,
    partition: Partition,
    workers: Workers,
    settings: Settings,
    duals: Vector | None,
    guess: Vector | None,
) -> Iterates:
    if problem.integer.any():
        return in_phase("finish", branch_and_price(problem, partition, workers, settings, duals))
    return separate(problem, partition).solved_by(lambda *split: finish(*split, workers, settings.seed, duals, guess))
