"""Decide what to run, and say why in one sentence."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.effort import lp_effort, pricing_effort
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.partition import Partition, meetings
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies.catalogue import default_method, strategy_of
from pyomo_decomp.structure.curvature import is_coupled_by_objective
from pyomo_decomp.structure.layout import Layout

#: A model whose direct solve is expected to take less effort than this is not searched for blocks.
SMALL_EFFORT = 1.0
#: `auto` decomposes when it expects to be this many times quicker.
LEAST_GAIN = 1.5
#: A QP goes to ADMM from this many nonzeros and blocks, if this share of its coupling terms have curvature.
SMALL_QUADRATIC, MANY_BLOCKS, CURVED_SHARE = 300_000, 100, 0.9
#: ADMM then hands over after so many passes, which take about as long as the direct solve.
MOST_PASSES = 120
_NO_SPLIT = "The model does not split into blocks."


@dataclass(frozen=True)
class Choice:
    strategy: str
    reason: str
    method: str | None = None
    #: Whether the user asked for a decomposition and is not getting one.
    overrules_user: bool = False
    #: A decomposition that spends this much effort, or stalls, hands over to the direct solver.
    effort_limit: float = math.inf


_SMALL = Choice("direct", "The model is small enough that solving it whole is quickest.")


def choose(problem: Problem, settings: Settings, find_layout: Callable[[], Layout]) -> Choice:
    """`find_layout` is called only when the choice depends on it."""
    strategy = settings.strategy
    if strategy == "direct":
        return Choice("direct", "It was asked for.")
    if strategy == "auto" and settings.method is not None:
        strategy = strategy_of(settings.method)
    is_named = strategy != "auto"
    if problem.integer.any():
        return Choice("direct", "The model has integer variables.", overrules_user=is_named)
    if is_named:
        return _as_asked(problem, strategy, settings.method, find_layout())
    if problem.is_curved:
        return _for_curved(problem, find_layout)

    direct_effort = lp_effort(problem.row_count, problem.matrix.nnz)
    if direct_effort < SMALL_EFFORT:
        return _SMALL
    layout = find_layout()
    if not layout.score.is_split:
        return Choice("direct", _NO_SPLIT)
    blocks = f"{layout.partition.block_count:,} blocks"
    if direct_effort < LEAST_GAIN * layout.score.effort:
        return Choice("direct", f"The model's {blocks} are too tightly coupled for decomposition to pay at this size.")
    prices, quotas = _master_sizes(problem, layout.partition)
    strategy, border = ("resource", "share few variables") if 2 * quotas < prices else ("price", "have a thin border")
    reason = f"The model's {blocks} {border}, so decomposition should beat solving it whole."
    return Choice(strategy, reason, default_method(strategy, problem), effort_limit=direct_effort)


def _as_asked(problem: Problem, strategy: str, method: str | None, layout: Layout) -> Choice:
    if not layout.score.is_split:
        if method == "dc":
            return Choice(strategy, "It was asked for; the model does not split, so each step is solved whole.", method)
        return Choice("direct", _NO_SPLIT, overrules_user=True)
    if method == "active_set" and problem.curves is not None:
        raise InputError("The method active_set cannot solve nonlinear terms: leave the method out, or use bundle.")
    return Choice(strategy, "It was asked for.", method or default_method(strategy, problem))


def _for_curved(problem: Problem, find_layout: Callable[[], Layout]) -> Choice:
    """ADMM converges quickly and surely where all that the blocks share has curvature."""
    if problem.curves is not None:
        return Choice("direct", "The model is nonlinear, and an interior point method is quickest on it whole.")
    if problem.matrix.nnz < SMALL_QUADRATIC:
        return _SMALL
    layout = find_layout()
    if not layout.score.is_split:
        return Choice("direct", _NO_SPLIT)
    partition, blocks = layout.partition, f"{layout.partition.block_count:,} blocks"
    if layout.score.is_lopsided or len(partition.linking_columns) or is_coupled_by_objective(problem, partition):
        return Choice("direct", f"The model's {blocks} are too tightly coupled for decomposition to pay.")
    shared = problem.matrix[partition.coupling_rows].indices
    if (problem.lone_curvature > 0)[shared].sum() < CURVED_SHARE * len(shared) or partition.block_count < MANY_BLOCKS:
        return Choice("direct", f"The model's {blocks} are too few or too nearly linear for a proximal method to pay.")
    reason = f"The model's {blocks} are strictly convex in what they share, so a proximal method should be quickest."
    return Choice("proximal", reason, "admm", effort_limit=MOST_PASSES * pricing_effort(problem.matrix.nnz))


def _master_sizes(problem: Problem, partition: Partition) -> tuple[int, int]:
    """How many prices the price strategy would have to find, and how many values the resource strategy."""
    blocks_met = np.diff(meetings(problem.matrix, partition).indptr)
    by_rows, by_columns = np.split(blocks_met, [len(partition.coupling_rows)])
    return len(by_rows) + int(np.maximum(by_columns - 1, 0).sum()), int(by_rows.sum()) + len(by_columns)
