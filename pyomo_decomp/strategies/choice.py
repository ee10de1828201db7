"""Decide what to run, and say why in one sentence."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.effort import lp_effort
from pyomo_decomp.core.partition import Partition, meetings
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies.catalogue import default_method, strategy_of
from pyomo_decomp.structure.layout import Layout

#: A model whose direct solve is expected to take less effort than this is not searched for blocks.
SMALL_EFFORT = 1.0
#: `auto` decomposes when it expects to be this many times quicker.
LEAST_GAIN = 1.5


@dataclass(frozen=True)
class Choice:
    strategy: str
    reason: str
    method: str | None = None
    #: Whether the user asked for a decomposition and is not getting one.
    overrules_user: bool = False
    #: A decomposition that spends this much effort, or stalls, hands over to the direct solver.
    effort_limit: float = math.inf


def choose(problem: Problem, settings: Settings, find_layout: Callable[[], Layout]) -> Choice:
    """`find_layout` is called only when the choice depends on it."""
    strategy = settings.strategy
    if strategy == "direct":
        return Choice("direct", "It was asked for.")
    if strategy == "auto" and settings.method is not None:
        strategy = strategy_of(settings.method)
    is_named = strategy != "auto"
    if not problem.is_lp:
        what = "integer variables" if problem.integer.any() else "a quadratic objective"
        return Choice("direct", f"The model has {what}, and only LPs are decomposed.", overrules_user=is_named)

    direct_effort = lp_effort(problem.row_count, problem.matrix.nnz)
    if not is_named and direct_effort < SMALL_EFFORT:
        return Choice("direct", "The model is small enough that solving it whole is quickest.")
    layout = find_layout()
    if not layout.score.is_split:
        return Choice("direct", "The model does not split into blocks.", overrules_user=is_named)
    if is_named:
        return Choice(strategy, "It was asked for.", settings.method or default_method(strategy))

    blocks = f"{layout.partition.block_count:,} blocks"
    if direct_effort < LEAST_GAIN * layout.score.effort:
        return Choice("direct", f"The model's {blocks} are too tightly coupled for decomposition to pay at this size.")
    prices, quotas = _master_sizes(problem, layout.partition)
    strategy, border = ("resource", "share few variables") if 2 * quotas < prices else ("price", "have a thin border")
    reason = f"The model's {blocks} {border}, so decomposition should beat solving it whole."
    return Choice(strategy, reason, default_method(strategy), effort_limit=direct_effort)


def _master_sizes(problem: Problem, partition: Partition) -> tuple[int, int]:
    """How many prices the price strategy would have to find, and how many values the resource strategy."""
    blocks_met = np.diff(meetings(problem.matrix, partition).indptr)
    by_rows, by_columns = np.split(blocks_met, [len(partition.coupling_rows)])
    return len(by_rows) + int(np.maximum(by_columns - 1, 0).sum()), int(by_rows.sum()) + len(by_columns)
