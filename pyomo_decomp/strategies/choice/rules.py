"""Decide what to run, and say why in one sentence."""

from collections.abc import Callable

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.choice.continuous import as_asked, for_curved, for_lp
from pyomo_decomp.strategies.choice.decision import Choice, strategy_with_smaller_master
from pyomo_decomp.strategies.choice.integer import for_integers, for_routing, integer_as_asked
from pyomo_decomp.structure.layout import Layout


def choose(
    problem: Problem,
    settings: Settings,
    find_layout: Callable[[], Layout],
    analysis: Analysis | None = None,
    given: Partition | None = None,
) -> Choice:
    """`find_layout` is called only when the choice depends on it. `given` is the user's own split."""
    strategy = settings.strategy
    if strategy == "direct":
        return Choice("direct", "It was asked for.")
    if strategy == "auto" and settings.block_solver is not None and problem.curves is None:
        # The user's solver is for blocks, so the model is decomposed whether or not that is faster.
        strategy = strategy_with_smaller_master(problem, find_layout().partition)
    is_named, analysis = strategy != "auto", analysis or Analysis(problem, Clock())
    if problem.integer.any():
        if (routing := for_routing(problem, strategy, settings, find_layout)) is not None:
            return routing
        if is_named:
            return integer_as_asked(analysis, settings, strategy, settings.method, find_layout)
        if settings.pricing_function is not None:
            return integer_as_asked(analysis, settings, "price", "dantzig_wolfe", find_layout)
        return for_integers(analysis, settings, find_layout)
    if is_named:
        return as_asked(problem, strategy, settings.method, find_layout())
    if problem.is_curved:
        return for_curved(problem, find_layout)
    return for_lp(analysis, settings, find_layout, given)
