"""A solve within a solve, such as that of a sample. It is in no history and no checkpoint."""

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Solution
from pyomo_decomp.strategies.driver import Driver, Iterates


def solve_aside(problem: Problem, limits: Settings, workers: Workers, iterates: Iterates) -> Solution:
    with workers.aside(problem):
        return Driver(problem, limits, workers.clock, watch=lambda _: None).run(iterates)
