"""The members for a model without integers: a lead that is chosen by expected work, its rival and its reserve."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.catalogue import BACKENDS, Backend
from pyomo_decomp.core.effort import lp_effort, pricing_effort
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.iterate import Iterates, in_phase
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.portfolio.master_sizes import master_sizes, strategy_with_smaller_master
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.members import full_model
from pyomo_decomp.portfolio.members.decomposition import decomposition, finish, interior_point
from pyomo_decomp.portfolio.members.full_model import NO_SPLIT, direct
from pyomo_decomp.portfolio.probe import pivots_a_row
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.barrier import SIMPLEX_RISK, is_in_doubt, solve_by_barrier, suits_barrier
from pyomo_decomp.strategies.catalogue import default_method
from pyomo_decomp.strategies.direct import solve_directly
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
#: A solve of the full model first reports after presolve and an ordering, which take about this many passes.
SET_UP_PASSES = 6
#: In a race, a pivot counts for this share of its usual effort, which is what it takes on a network. If it counted for
#: more, the simplex method could end and then have to wait. It runs alone for this many pivots for each row.
PIVOT_SHARE, HEAD_START_PIVOTS = 0.1, 2
SMALL = "The model is small enough that solving it whole is quickest."


def members(survey: Survey, strategy: str) -> list[Proposal]:
    if strategy != "auto":
        lead = _as_asked(survey, strategy)
        may_finish = survey.settings.finish and lead.strategy != "direct"
        return [lead, *filter(None, [finish(survey, lead) if may_finish else None])]
    lead, *rivals = [_for_curved(survey)] if survey.problem.is_curved else _for_lp(survey)
    return [lead, *rivals, *([] if lead.method is None else [full_model.after(survey, lead)])]


def _for_lp(survey: Survey) -> list[Proposal]:
    """Choose by the work expected of the simplex method, of an interior point method and of a coordination."""
    problem, analysis, settings = survey.problem, survey.analysis, survey.settings
    given = survey.partition if survey.is_given else None
    simplex_effort = lp_effort(problem.row_count, problem.matrix.nnz)
    if simplex_effort < SMALL_EFFORT:
        return [direct(survey, SMALL)]
    if BACKENDS[settings.backend].HAS_FULL_BARRIER:
        return [_by_coordination(survey)]
    passes_effort = WORTH_DETECTING * pricing_effort(problem.matrix.nnz)
    is_long = simplex_effort >= LONG_EFFORT * SMALL_EFFORT
    is_flow = is_long and shared_rows(problem) is not None and _has_many_priced_blocks(survey.layout)
    # The ordering takes time, so a flow gets one only if its coordination is expected to be slow.
    is_slow = is_flow and survey.layout.score.effort > SIMPLEX_RISK * simplex_effort
    if is_flow and not (is_slow and suits_barrier(analysis) and analysis.barrier_effort < passes_effort):
        reason = f"The model's {survey.blocks} are networks, which are quick to price."
        return _with_rival(survey, decomposition(survey, "price", "active_set", reason, effort_limit=simplex_effort))
    # Only a coordination can use a cluster or a checkpoint.
    is_wanted = settings.executor is not None or settings.checkpoint is not None
    if is_wanted and (lead := _by_coordination(survey)).method is not None:
        return [lead]
    split = survey.partition if is_long and given is None and _may_have_large_scenarios(problem) else given
    if is_long and split is not None and _has_many_scenarios(problem, split):
        reason = f"The model's {survey.blocks} share few variables, so their cuts should settle them soon."
        limit = min(simplex_effort, passes_effort)
        return _with_rival(survey, decomposition(survey, "resource", "benders", reason, effort_limit=limit))
    if not suits_barrier(analysis):
        if analysis.reduction is not None and analysis.simplex_effort < 2 * SMALL_EFFORT:
            return [direct(survey, "Presolve leaves so little that solving it whole is quickest.")]
        if (lead := _by_coordination(survey)).method is None and is_in_doubt(analysis):
            return _simplex_and_barrier(survey, lead.reason)
        return _with_rival(survey, lead)
    if analysis.is_small:
        return [direct(survey, "After presolve it is small and sparse, so an interior point method is quickest.")]
    # An interior point method starts afresh each time, where `active_set` goes on from its prices and bases.
    is_worth_a_look = analysis.barrier_effort > passes_effort or (settings.warmstart and _shares_only_rows(analysis))
    effort = max(analysis.barrier_effort, passes_effort)
    if is_worth_a_look and (lead := _by_coordination(survey, effort)).method is not None:
        return [lead] if settings.warmstart else _with_rival(survey, lead)
    return [_by_barrier(survey, given)]


def _with_rival(survey: Survey, lead: Proposal) -> list[Proposal]:
    """The full model is solved beside a coordination that has had the work expected of it, and still has a gap."""
    if lead.method is None:
        return [lead]

    def run(seat: Seat) -> Iterates:
        return in_phase("whole", solve_directly(seat.problem, seat.settings, seat.workers.clock, is_counted=True))

    # An estimate above the limit is one that the choice of this coordination has overruled.
    expected = survey.layout.score.effort
    start = max(expected * (expected < lead.effort_limit), HEAD_START_SHARE * lead.effort_limit)
    first_effort = SET_UP_PASSES * pricing_effort(survey.problem.matrix.nnz)
    reason = "The coordination has taken longer than expected, so the full model is solved beside it."
    return [lead, Proposal("direct", None, reason, run, Role.FULL, start=start, first_effort=first_effort)]


def _simplex_and_barrier(survey: Survey, why_whole: str) -> list[Proposal]:
    """The simplex method runs alone at first, and then beside an interior point method."""

    def by_simplex(seat: Seat) -> Iterates:
        problem, clock = seat.problem, seat.workers.clock
        topic = seat.workers.memory.about("basis", problem)
        steps = solve_directly(problem, seat.settings, clock, topic=topic, may_use_barrier=False, is_counted=True)
        with closing(steps):
            yield from (replace(step, effort=PIVOT_SHARE * step.effort) for step in steps)

    def by_barrier(seat: Seat) -> Iterates:
        return solve_by_barrier(survey.analysis, seat.settings, seat.workers.backend)

    reason = f"{why_whole.rstrip('.')}, so the simplex and an interior point method race on it whole."
    start = HEAD_START_PIVOTS * PIVOT_SHARE * survey.analysis.simplex_effort
    lead = Proposal("direct", None, reason, by_barrier, title="interior point", start=start)
    simplex = Proposal("direct", None, reason, by_simplex, Role.FULL, "simplex", keeps_notes=True)
    return [lead, simplex]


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


def _by_barrier(survey: Survey, given: Partition | None) -> Proposal:
    """Use the user's blocks if their border is thin enough, or else those of the elimination tree, or else none."""
    analysis = survey.analysis
    for partition in dict.fromkeys([given, None]):
        if analysis.has_thin_border(partition):
            blocks = analysis.blocks(partition)
            columns, rows = (int(each.sum()) for each in np.split(blocks < 0, [analysis.reduced.column_count]))
            reason = (
                f"After presolve its {blocks.max() + 1:,} blocks share {columns:,} variables and {rows:,} constraints, "
                "and their factors are sparse, so an interior point method by blocks should be quickest."
            )
            strategy = "resource" if columns >= rows else "price"
            return interior_point(survey, strategy, reason, partition)
    return direct(survey, "No border is thin enough to pay, and an interior point method is quick on it whole.")


def _by_coordination(survey: Survey, barrier_effort: float | None = None) -> Proposal:
    """Propose a coordination if it should beat an interior point method of that effort, or else the simplex method."""
    problem, layout, backend = survey.problem, survey.layout, Backend(survey.clock, survey.settings.backend)
    if not layout.score.is_split:
        return direct(survey, NO_SPLIT)
    blocks, score = f"{layout.partition.block_count:,} blocks", layout.score
    direct_effort = barrier_effort or lp_effort(problem.row_count, problem.matrix.nnz)
    hardness = pivots_a_row(problem, layout.partition, backend, PROBE_SHARE * direct_effort)
    direct_effort *= 1.0 if barrier_effort else max(hardness, 1.0)
    if direct_effort < LEAST_GAIN * (score.effort + (hardness - 1) * score.block_effort):
        return direct(survey, f"The model's {blocks} are too tightly coupled for decomposition to pay at this size.")
    strategy = strategy_with_smaller_master(problem, layout.partition)
    border = "share few variables" if strategy == "resource" else "have a thin border"
    reason = f"The model's {blocks} {border}, so decomposition should beat solving it whole."
    return decomposition(survey, strategy, default_method(strategy, problem), reason, effort_limit=direct_effort)


def _as_asked(survey: Survey, strategy: str) -> Proposal:
    problem, method, layout = survey.problem, survey.settings.method, survey.layout
    if not layout.score.is_split:
        if method == "dc":
            return decomposition(
                survey, strategy, method, "It was asked for; the model does not split, so each step is solved whole."
            )
        return replace(direct(survey, NO_SPLIT), overrules_user=True)
    if method in ("schur", "nested_benders") and problem.is_curved:
        raise InputError(f"The method {method} solves linear models only: leave the method out.")
    if method == "active_set" and problem.curves is not None:
        raise InputError("The method active_set cannot solve nonlinear terms: leave the method out, or use bundle.")
    return decomposition(survey, strategy, method or default_method(strategy, problem), "It was asked for.")


def _for_curved(survey: Survey) -> Proposal:
    """ADMM converges quickly and surely where all that the blocks share has curvature."""
    problem = survey.problem
    if problem.curves is not None:
        return direct(survey, "The model is nonlinear, and an interior point method is quickest on it whole.")
    if problem.matrix.nnz < SMALL_QUADRATIC:
        return direct(survey, SMALL)
    layout = survey.layout
    if not layout.score.is_split:
        return direct(survey, NO_SPLIT)
    partition, blocks = layout.partition, f"{layout.partition.block_count:,} blocks"
    if layout.score.is_lopsided or len(partition.linking_columns) or is_coupled_by_objective(problem, partition):
        return direct(survey, f"The model's {blocks} are too tightly coupled for decomposition to pay.")
    shared = problem.matrix[partition.coupling_rows].indices
    if (problem.lone_curvature > 0)[shared].sum() < CURVED_SHARE * len(shared) or partition.block_count < MANY_BLOCKS:
        return direct(survey, f"The model's {blocks} are too few or too nearly linear for a proximal method to pay.")
    reason = f"The model's {blocks} are strictly convex in what they share, so a proximal method should be quickest."
    return decomposition(
        survey, "proximal", "admm", reason, effort_limit=MOST_PASSES * pricing_effort(problem.matrix.nnz)
    )
