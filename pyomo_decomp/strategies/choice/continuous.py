"""The choice for a model without integers."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.effort import lp_effort, pricing_effort
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.barrier import is_in_doubt, suits_barrier
from pyomo_decomp.strategies.catalogue import default_method
from pyomo_decomp.strategies.choice.decision import (
    ANY_EFFORT,
    NO_SPLIT,
    SMALL,
    Choice,
    master_sizes,
    strategy_with_smaller_master,
)
from pyomo_decomp.strategies.choice.probe import pivots_a_row
from pyomo_decomp.structure.curvature import is_coupled_by_objective
from pyomo_decomp.structure.detectors.network import shared_rows
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.pattern import Pattern

#: A model whose direct solve is expected to take less effort than this is not searched for blocks.
SMALL_EFFORT = 1.0
#: `auto` decomposes when it expects to be this many times quicker.
LEAST_GAIN = 1.5
#: A probe may take the first share of the whole solve's effort. A coordination runs alone for at least the second.
PROBE_SHARE, HEAD_START_SHARE = 0.02, 0.25
#: Blocks are searched for if an interior point method would take as long as so many passes over them.
WORTH_DETECTING = 60
#: A multicommodity flow is priced from this many commodities, and this many times the small effort.
FEW_NETWORKS, LONG_EFFORT = 10, 5
#: A split goes to Benders's method from so many blocks, and so many for each shared variable.
MANY_LP_BLOCKS, SCENARIOS_A_QUOTA = 200, 4
#: Such a split is searched for only if its blocks have so many nonzeros.
LARGE_SCENARIO = 500
#: A QP goes to ADMM from this many nonzeros and blocks, if this share of its coupling terms have curvature.
SMALL_QUADRATIC, MANY_BLOCKS, CURVED_SHARE = 300_000, 100, 0.9
#: ADMM then hands over after so many passes, which take about as long as the direct solve.
MOST_PASSES = 120


def for_lp(analysis: Analysis, settings: Settings, find: Callable[[], Layout], given: Partition | None) -> Choice:
    """By the work that each is expected to take: the simplex method, an interior point method, or a coordination."""
    problem = analysis.problem
    simplex_effort = lp_effort(problem.row_count, problem.matrix.nnz)
    if simplex_effort < SMALL_EFFORT:
        return SMALL
    backend = Backend(analysis.clock, settings.backend)
    if backend.kind.HAS_FULL_BARRIER:
        return _by_coordination(problem, find(), backend)
    passes_effort = WORTH_DETECTING * pricing_effort(problem.matrix.nnz)
    is_long = simplex_effort >= LONG_EFFORT * SMALL_EFFORT
    if is_long and shared_rows(problem) is not None and _has_many_priced_blocks(layout := find()):
        reason = f"The model's {layout.partition.block_count:,} blocks are networks, which are quick to price."
        return _with_rival(Choice("price", reason, "active_set", effort_limit=simplex_effort), layout)
    # Only a coordination can use these.
    is_wanted = settings.executor is not None or settings.checkpoint is not None
    if is_wanted and (choice := _by_coordination(problem, find(), backend)).method is not None:
        return choice
    split = find().partition if is_long and given is None and _may_have_large_scenarios(problem) else given
    if is_long and split is not None and _has_many_scenarios(problem, split):
        reason = f"The model's {split.block_count:,} blocks share few variables, so their cuts should settle them soon."
        choice = Choice("resource", reason, "benders", effort_limit=min(simplex_effort, passes_effort))
        return _with_rival(choice, find())
    if not suits_barrier(analysis):
        if analysis.reduction is not None and analysis.simplex_effort < 2 * SMALL_EFFORT:
            return Choice("direct", "Presolve leaves so little that solving it whole is quickest.")
        choice = _with_rival(_by_coordination(problem, layout := find(), backend), layout)
        if choice.method is None and is_in_doubt(analysis):
            reason = f"{choice.reason.rstrip('.')}, so the simplex and an interior point method race on it whole."
            return Choice("direct", reason, is_in_doubt=True)
        return choice
    if analysis.is_small:
        return Choice("direct", "After presolve it is small and sparse, so an interior point method is quickest.")
    # An interior point method starts afresh each time, where `active_set` goes on from its prices and bases.
    is_worth_a_look = analysis.barrier_effort > passes_effort or (settings.warmstart and _shares_only_rows(analysis))
    effort = max(analysis.barrier_effort, passes_effort)
    if is_worth_a_look and (choice := _by_coordination(problem, find(), backend, effort)).method is not None:
        return choice if settings.warmstart else _with_rival(choice, find())
    return _by_barrier(analysis, given)


def _with_rival(choice: Choice, layout: Layout) -> Choice:
    """The whole solve starts beside a coordination that has had the effort expected of it, and still has a gap."""
    if choice.method is None:
        return choice
    return replace(choice, head_start=max(layout.score.effort, HEAD_START_SHARE * choice.effort_limit))


def _may_have_large_scenarios(problem: Problem) -> bool:
    """Whether it falls apart without a few long columns. Small scenarios cost an interior point method too little."""
    is_long = np.bincount(problem.matrix.indices, minlength=problem.column_count) >= MANY_LP_BLOCKS
    most_blocks = problem.matrix.nnz // LARGE_SCENARIO
    if not 0 < (least_blocks := SCENARIOS_A_QUOTA * is_long.sum()) <= most_blocks:
        return False
    pattern = Pattern(problem.matrix)
    labels = pattern.components(np.ones(problem.row_count, dtype=bool), ~is_long)[0]
    sizes = np.bincount(labels[labels >= 0], pattern.row_lengths[labels >= 0])
    sizes = sizes[sizes >= LARGE_SCENARIO]
    return bool(len(sizes) >= max(MANY_LP_BLOCKS, least_blocks) and sizes.sum() > 0.9 * problem.matrix.nnz)


def _has_many_scenarios(problem: Problem, partition: Partition) -> bool:
    """Each round of Benders's method gives a cut for each block, so it needs few where blocks far outnumber quotas."""
    quotas = master_sizes(problem, partition)[1] if len(partition.linking_columns) else math.inf
    return partition.block_count >= max(MANY_LP_BLOCKS, SCENARIOS_A_QUOTA * quotas)


def _shares_only_rows(analysis: Analysis) -> bool:
    blocks = analysis.subtrees
    return bool(blocks.max() >= MANY_LP_BLOCKS and (blocks[: analysis.reduced.column_count] >= 0).all())


def _has_many_priced_blocks(layout: Layout) -> bool:
    partition = layout.partition
    return partition.block_count >= FEW_NETWORKS and not layout.score.is_lopsided and not len(partition.linking_columns)


def _by_barrier(analysis: Analysis, given: Partition | None) -> Choice:
    """By the user's blocks if their border is thin enough, or else by those of the elimination tree, or else whole."""
    for partition in dict.fromkeys([given, None]):
        if analysis.has_thin_border(partition):
            blocks = analysis.blocks(partition)
            columns, rows = (int(each.sum()) for each in np.split(blocks < 0, [analysis.reduced.column_count]))
            reason = (
                f"After presolve its {blocks.max() + 1:,} blocks share {columns:,} variables and {rows:,} constraints, "
                "and their factors are sparse, so an interior point method by blocks should be quickest."
            )
            strategy = "resource" if columns >= rows else "price"
            return Choice(strategy, reason, "schur", effort_limit=ANY_EFFORT, uses_subtrees=partition is None)
    return Choice("direct", "No border is thin enough to pay, and an interior point method is quick on it whole.")


def _by_coordination(problem: Problem, layout: Layout, backend: Backend, barrier_effort: float | None = None) -> Choice:
    """Against an interior point method of that effort, or else against the simplex method."""
    if not layout.score.is_split:
        return Choice("direct", NO_SPLIT)
    blocks, score = f"{layout.partition.block_count:,} blocks", layout.score
    direct_effort = barrier_effort or lp_effort(problem.row_count, problem.matrix.nnz)
    hardness = pivots_a_row(problem, layout.partition, backend, PROBE_SHARE * direct_effort)
    direct_effort *= 1.0 if barrier_effort else max(hardness, 1.0)
    if direct_effort < LEAST_GAIN * (score.effort + (hardness - 1) * score.block_effort):
        return Choice("direct", f"The model's {blocks} are too tightly coupled for decomposition to pay at this size.")
    strategy = strategy_with_smaller_master(problem, layout.partition)
    border = "share few variables" if strategy == "resource" else "have a thin border"
    reason = f"The model's {blocks} {border}, so decomposition should beat solving it whole."
    return Choice(strategy, reason, default_method(strategy, problem), effort_limit=direct_effort)


def as_asked(problem: Problem, strategy: str, method: str | None, layout: Layout) -> Choice:
    if not layout.score.is_split:
        if method == "dc":
            return Choice(strategy, "It was asked for; the model does not split, so each step is solved whole.", method)
        return Choice("direct", NO_SPLIT, overrules_user=True)
    if method in ("schur", "nested_benders") and problem.is_curved:
        raise InputError(f"The method {method} solves linear models only: leave the method out.")
    if method == "active_set" and problem.curves is not None:
        raise InputError("The method active_set cannot solve nonlinear terms: leave the method out, or use bundle.")
    return Choice(strategy, "It was asked for.", method or default_method(strategy, problem))


def for_curved(problem: Problem, find_layout: Callable[[], Layout]) -> Choice:
    """ADMM converges quickly and surely where all that the blocks share has curvature."""
    if problem.curves is not None:
        return Choice("direct", "The model is nonlinear, and an interior point method is quickest on it whole.")
    if problem.matrix.nnz < SMALL_QUADRATIC:
        return SMALL
    layout = find_layout()
    if not layout.score.is_split:
        return Choice("direct", NO_SPLIT)
    partition, blocks = layout.partition, f"{layout.partition.block_count:,} blocks"
    if layout.score.is_lopsided or len(partition.linking_columns) or is_coupled_by_objective(problem, partition):
        return Choice("direct", f"The model's {blocks} are too tightly coupled for decomposition to pay.")
    shared = problem.matrix[partition.coupling_rows].indices
    if (problem.lone_curvature > 0)[shared].sum() < CURVED_SHARE * len(shared) or partition.block_count < MANY_BLOCKS:
        return Choice("direct", f"The model's {blocks} are too few or too nearly linear for a proximal method to pay.")
    reason = f"The model's {blocks} are strictly convex in what they share, so a proximal method should be quickest."
    return Choice("proximal", reason, "admm", effort_limit=MOST_PASSES * pricing_effort(problem.matrix.nnz))
