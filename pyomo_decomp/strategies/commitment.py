"""A first schedule for branch-and-price on a unit commitment model, whose LP relaxation leaves little undecided."""

from collections.abc import Generator
from contextlib import suppress

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.heuristics.first_points import rens
from pyomo_decomp.heuristics.parameters import HeuristicParameters
from pyomo_decomp.heuristics.state import State
from pyomo_decomp.search.tree import Tree
from pyomo_decomp.strategies.relaxation import solve_relaxation


def first_schedule(
    problem: Problem, settings: Settings, workers: Workers, tree: Tree
) -> Generator[Iterate, None, Vector | None]:
    """Offer the tree the best rounding of the relaxation, and return the relaxation's duals, if it has an optimum."""
    with suppress(Halt, SubsolverError):
        if (relaxed := solve_relaxation(problem, workers)) is not None:
            yield Iterate(relaxed.phase, proven_bound=relaxed.proven_bound)
            assert relaxed.near is not None
            with workers.clock.charge("heuristics"):
                for iterate in rens(State(problem, settings, workers, HeuristicParameters(), relaxed), relaxed.near):
                    assert iterate.point is not None
                    tree.offer(iterate.point)
                    yield iterate
            return relaxed.duals
    return None
