"""Run what was chosen, then the finish or the direct solver if it falls short."""

import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Solution, Status
from pyomo_decomp.strategies.catalogue import METHODS
from pyomo_decomp.strategies.choice import Choice
from pyomo_decomp.strategies.direct import solve_directly
from pyomo_decomp.strategies.driver import Driver, Iterates
from pyomo_decomp.strategies.price.methods import finish
from pyomo_decomp.strategies.separation import separate

#: These take the problem with its terms where the user put them.
TAKE_CROSS_TERMS = ("dc", "block_descent")
#: The finish has nothing to add to these.
NEED_NO_FINISH = ("active_set", "dc")


def run(
    choice: Choice,
    problem: Problem,
    partition: Partition | None,
    settings: Settings,
    driver: Driver,
    say: Callable[[str], None],
) -> tuple[Choice, Solution]:
    """What really ran, and its solution."""
    if choice.method is not None and partition is not None:
        say(f"strategy: {choice.strategy} ({choice.method}). {choice.reason}")
        is_named = choice.effort_limit == math.inf
        with Workers(settings, driver.clock) as workers:
            solution = driver.run(_iterates(choice, problem, partition, workers, settings), choice.effort_limit)
            needs_finish = solution.status is Status.UNKNOWN and choice.method not in NEED_NO_FINISH
            if needs_finish and is_named and settings.finish:
                choice = replace(choice, reason=f"It was asked for; the finish took over, because {solution.detail}.")
                # A proximal method's last point is close to the optimum, whether or not its duals prove anything.
                latest = driver.latest if choice.strategy == "proximal" else None
                start = (solution.duals, None) if latest is None else (latest.duals, latest.near)
                ending = separate(problem, partition).solved_by(
                    lambda *split: finish(*split, workers, settings.seed, *start)
                )
                solution = driver.run(ending)
        if solution.status is not Status.UNKNOWN or is_named:
            return choice, solution
        choice = Choice("direct", f"The {choice.strategy} strategy handed over, because {solution.detail}.")
    say(f"strategy: direct. {choice.reason}")
    return choice, driver.run(solve_directly(problem, settings, driver.clock))


def _iterates(choice: Choice, problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    method = METHODS[choice.strategy][str(choice.method)]
    if choice.method in TAKE_CROSS_TERMS:
        return method(problem, partition, workers, settings)
    return separate(problem, partition).solved_by(lambda *split: method(*split, workers, settings))
