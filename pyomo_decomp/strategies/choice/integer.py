"""The choice for a model with integers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_decomp.backends.catalogue import BACKENDS
from pyomo_decomp.blocks.kernels.catalogue import recognise
from pyomo_decomp.blocks.kernels.routing.fleet import find_fleet
from pyomo_decomp.blocks.small.layout import suit_compiled_loops
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import lp_effort
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.partition import BORDER, LINKED, Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.reformulations.first_stage import with_integers_first
from pyomo_decomp.reformulations.merging import merge_copies
from pyomo_decomp.search.fixed_charge.form import fixed_charge_form
from pyomo_decomp.search.networks.design import network_design
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.barrier import suits_barrier
from pyomo_decomp.strategies.catalogue import INTEGER_METHODS, WITHOUT_BLOCK_SOLVER
from pyomo_decomp.strategies.choice.decision import ANY_EFFORT, NO_SPLIT, SMALL, Choice, master_sizes
from pyomo_decomp.strategies.commitment import commit
from pyomo_decomp.strategies.integer import boxed_tenders, takes_cuts
from pyomo_decomp.strategies.investment import branch_on_investments
from pyomo_decomp.structure.identical import identical_blocks
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.units import schedules_units

#: An integer model with fewer nonzeros, or blocks, goes to HiGHS.
SMALL_INTEGER, FEW_INTEGER_BLOCKS = 2000, 5
#: A routing model is hard for HiGHS from this many nonzeros.
SMALL_ROUTING = 1000
#: And a commitment model from this many.
SMALL_COMMITMENT = 20_000
#: Kernels whose blocks give a better bound than the LP's must hold this share of the integer variables.
STRONG_KERNELS, KERNEL_SHARE = ("knapsack", "lot sizing", "inventory", "stable set", "decision diagram"), 0.95
#: With any but these, the outcome is in doubt.
SURE_KERNELS = ("knapsack", "lot sizing")
#: Or else there must be so many blocks for each coupling row that the relaxation decides most of them, and so many
#: for each kind of identical blocks that few need pricing.
BLOCKS_A_ROW, BLOCKS_A_KIND = 4, 20
#: Benders's master may have this many columns, if the blocks have so many in all, and so many for each of those.
MOST_STEERING, LEAST_STEERED, STEERED_EACH = 200, 2000, 50
#: From so many blocks of knapsack rows on, fewer columns for each will do.
HARD_BLOCKS, STEERED_IF_HARD = 10, 10
#: Dual decomposition wants so many blocks, with at most so many tenders in all and integers in each part of a block.
MANY_SCENARIOS, FEW_TENDERS, FEW_INTEGERS = 30, 16, 60
#: Blocks that share rows are no scenarios, so up to so many integers do better in Benders's master.
MOST_MOVED = 50
#: A fixed-charge model wants so many nonzeros, and so many continuous variables for each binary.
SMALL_FIXED_CHARGE, FLOWS_A_SITE = 15_000, 10
#: A network's commodities must be able to fill a typical arc so many times over.
TIGHT_NETWORK = 8
#: A model is nearly an LP with so few integers, also as a share, if the simplex method would take this effort over it.
MOST_INVESTMENTS, INVESTMENT_SHARE, LONG_ROOT = 500, 0.01, 3.0


def integer_as_asked(
    analysis: Analysis, settings: Settings, strategy: str, method: str | None, find_layout: Callable[[], Layout]
) -> Choice:
    problem = analysis.problem
    if strategy not in INTEGER_METHODS:
        raise InputError(
            f"The strategy {strategy} needs continuous variables, and the model has integer ones: use strategy='price' "
            "or 'resource', or relax them with TransformationFactory('core.relax_integer_vars')."
        )
    if method == "lagrangian" and fixed_charge_form(problem) is None:
        raise InputError(
            "The method lagrangian is for fixed-charge models, in which each binary opens its own continuous "
            "variables, and this model is not one: use method='subgradient' or 'bundle' for a Lagrangian bound."
        )
    layout = find_layout()
    if method in WITHOUT_BLOCK_SOLVER:
        return Choice(strategy, "It was asked for.", method)
    if not layout.score.is_split:
        return Choice("direct", NO_SPLIT, overrules_user=True)
    may_solve_blocks_itself = method is None and settings.block_solver is settings.pricing_function is None
    if strategy == "resource":
        return _by_resource(analysis, settings, method, layout, may_solve_blocks_itself)
    if may_solve_blocks_itself and _for_sites(problem, layout, takes_networks=True) is not None:
        return Choice(strategy, "It was asked for; each site is a continuous knapsack.", "lagrangian")
    method = method or "dantzig_wolfe"
    how = "by branch-and-price" if method == "dantzig_wolfe" else "the bounds are Lagrangian"
    return Choice(strategy, f"It was asked for; with integers, {how}.", method)


def _by_resource(
    analysis: Analysis, settings: Settings, method: str | None, layout: Layout, may_solve_blocks_itself: bool
) -> Choice:
    problem = analysis.problem
    if method == "dual_decomposition":
        return Choice("resource", "It was asked for.", method)
    merged = merge_copies(problem, layout.partition)
    if takes_cuts(merged.problem, merged.partition):
        return Choice("resource", "It was asked for; with integers, by branch-and-Benders-cut.", "benders")
    if may_solve_blocks_itself and _for_sites(problem, layout, takes_networks=True) is not None:
        reason = "It was asked for; cuts cannot be exact for sites, so their rows are priced."
        return Choice("resource", reason, "lagrangian")
    is_small = problem.integer.sum() <= MOST_MOVED and merged.partition.has_quotas(merged.problem.matrix)
    if (is_small or method == "benders") and with_integers_first(merged.problem, merged.partition).block_count > 1:
        return Choice("resource", "It was asked for; the integers all join the first stage.", "benders")
    if method == "benders":
        raise InputError(
            "The method benders needs continuous blocks or binary linking variables, and this model's blocks are "
            "integer: use strategy='resource' without a method and without regularization."
        )
    if may_solve_blocks_itself and _is_nearly_an_lp(analysis, settings) and analysis.relaxed.has_thin_border(None):
        reason = "It was asked for; the integers are few, so a tree on them solves each node's LP by blocks."
        return Choice("resource", reason, "schur", search=partial(branch_on_investments, analysis=analysis))
    reason = "It was asked for; cuts cannot be exact for these integer blocks, so each has a copy of what is shared."
    return Choice("resource", reason, "dual_decomposition")


def for_routing(
    problem: Problem, strategy: str, settings: Settings, find_layout: Callable[[], Layout]
) -> Choice | None:
    """Unless the user has asked for another method, solver or split."""
    is_open = settings.method in (None, "dantzig_wolfe") and settings.block_solver is settings.pricing_function is None
    if not is_open or strategy not in ("auto", "price") or (strategy == "auto" and problem.matrix.nnz < SMALL_ROUTING):
        return None
    if (fleet := find_fleet(problem)) is None:
        return None
    if strategy == "auto":
        reason = f"The model routes vehicles to {fleet.customer_count} customers, so branch-cut-and-price should win."
        return Choice("price", reason, "dantzig_wolfe", effort_limit=ANY_EFFORT, fleet=fleet)
    layout = find_layout()
    if layout.trials is None and layout.partition.block_count != sum(map(len, fleet.kinds)):
        return None
    return Choice("price", "It was asked for; with routes, by branch-cut-and-price.", "dantzig_wolfe", fleet=fleet)


def for_integers(analysis: Analysis, settings: Settings, find_layout: Callable[[], Layout]) -> Choice:
    problem = analysis.problem
    if problem.matrix.nnz < SMALL_INTEGER:
        return replace(SMALL, second_thought=partial(_for_a_long_tree, problem, find_layout))
    if problem.matrix.nnz >= SMALL_COMMITMENT and schedules_units(problem):
        reason = (
            "The model schedules many units, so those that its relaxation decides are fixed, and the rest searched."
        )
        return Choice("direct", reason, search=commit)
    choice = _by_blocks(problem, find_layout)
    if choice.strategy == "direct" and _is_nearly_an_lp(analysis, settings):
        reason = (
            f"The model is a large LP with {problem.integer.sum():,} integers, "
            "so a tree with an interior point method at its nodes should be quickest."
        )
        return Choice("direct", reason, search=partial(branch_on_investments, analysis=analysis))
    return choice


def _for_a_long_tree(problem: Problem, find_layout: Callable[[], Layout]) -> tuple[Choice, Partition] | None:
    """A small model can be hard all the same, as an assignment to five agents is."""
    if (choice := _by_blocks(problem, find_layout)).strategy == "direct":
        return None
    reason = f"Solving it whole was taking long. {choice.reason}".replace(". The", ", and the", 1)
    return replace(choice, reason=reason), find_layout().partition


def _has_few_integers(problem: Problem) -> bool:
    return bool(problem.integer.sum() <= min(MOST_INVESTMENTS, INVESTMENT_SHARE * problem.column_count))


def _is_nearly_an_lp(analysis: Analysis, settings: Settings) -> bool:
    problem = analysis.problem
    if not _has_few_integers(problem):
        return False
    if BACKENDS[settings.backend].HAS_FULL_BARRIER or lp_effort(problem.row_count, problem.matrix.nnz) < LONG_ROOT:
        return False
    return suits_barrier(relaxed := analysis.relaxed) and relaxed.simplex_effort >= LONG_ROOT


def _by_blocks(problem: Problem, find_layout: Callable[[], Layout]) -> Choice:
    """Branch-and-price pays where kernels price the blocks, and cuts where few integers steer large blocks."""
    layout = find_layout()
    partition, blocks = layout.partition, f"{layout.partition.block_count:,} blocks"
    if not layout.score.is_split:
        return _for_sites(problem, layout) or Choice("direct", NO_SPLIT)
    merged, in_block = merge_copies(problem, partition), partition.column_block >= 0
    by_resource = _for_first_stage(merged.problem, merged.partition)
    if by_resource.strategy == "resource":
        return by_resource
    if (by_site := _for_sites(problem, layout)) is not None:
        return by_site
    if len(partition.linking_columns) or not problem.integer[in_block].any():
        return by_resource
    if partition.block_count < FEW_INTEGER_BLOCKS:
        return Choice("direct", f"The model's {blocks} are too few for branch-and-price to pay.")
    widths = np.bincount(partition.column_block[in_block], problem.integer[in_block])
    found = [kernel for kernel in recognise(problem, partition) if kernel.name in STRONG_KERNELS]
    kernels, is_in_doubt = [kernel.blocks for kernel in found], any(kernel.name not in SURE_KERNELS for kernel in found)
    is_quick = sum(widths[each].sum() for each in kernels) >= KERNEL_SHARE * widths.sum()
    if is_quick or _has_few_kinds(problem, partition):
        how = "have quick pricing kernels" if is_quick else "are copies of a few"
        reason = f"The model's {blocks} {how}, so branch-and-price should beat solving it whole."
        return Choice("price", reason, "dantzig_wolfe", effort_limit=ANY_EFFORT, is_in_doubt=is_in_doubt)
    unmatched = partition.block_count - sum(map(len, kernels))
    which = "" if unmatched == partition.block_count else f"{unmatched:,} of "
    return Choice("direct", f"No pricing kernel matches {which}the model's {blocks}, and a MILP for each is too slow.")


def _for_first_stage(problem: Problem, partition: Partition) -> Choice:
    blocks, in_block = f"{partition.block_count:,} blocks", partition.column_block >= 0
    _, quotas = master_sizes(problem, partition)
    if _designs_a_network(problem, partition):
        reason = f"The model's {blocks} are flows on one network, so Benders cuts with cut-set inequalities should win."
        return Choice("resource", reason, "benders", effort_limit=ANY_EFFORT)
    if quotas > MOST_STEERING:
        return Choice("direct", f"The model's {blocks} are too tightly coupled for decomposition to pay.")
    # One tree for the whole must close the gaps of all integer blocks at once, so those pay at a smaller size.
    has_hard_blocks = partition.block_count >= HARD_BLOCKS and _are_knapsacks(problem, partition)
    if in_block.sum() < max(LEAST_STEERED, (STEERED_IF_HARD if has_hard_blocks else STEERED_EACH) * quotas):
        return Choice("direct", f"The model's {blocks} are too small for Benders cuts to pay.")
    if problem.integer[~in_block].any() and takes_cuts(problem, partition):
        reason = f"The model's {blocks} share few variables, so one tree with Benders cuts should be quickest."
        return Choice("resource", reason, "benders", effort_limit=ANY_EFFORT)
    if partition.block_count >= MANY_SCENARIOS and (boxed := boxed_tenders(problem, partition, Clock())) is not None:
        split = boxed.partition
        integers = np.bincount(split.column_block[boxed.problem.integer & (split.column_block >= 0)], minlength=1)
        if len(split.linking_columns) <= FEW_TENDERS and 0 < integers.max() <= FEW_INTEGERS:
            reason = (
                f"The model's {blocks} are small and share few variables, so dual decomposition should be quickest."
            )
            return Choice("resource", reason, "dual_decomposition", effort_limit=ANY_EFFORT)
    return Choice("direct", f"The model's {blocks} have integers for which Benders cuts are weak or inexact.")


def _designs_a_network(problem: Problem, partition: Partition) -> bool:
    """Where each flow has one source and one sink, and fits any arc, the backend's relaxation is strong as it is."""
    if not takes_cuts(problem, partition) or (design := network_design(problem, partition)) is None:
        return False
    return bool((design.supplies != 0).sum(axis=0).mean() > 2 or np.median(design.capacities) < 1)


def _are_knapsacks(problem: Problem, partition: Partition) -> bool:
    """Whether the blocks are small, and nearly all their entries are weights of integer variables."""
    rows = problem.matrix[partition.row_block >= 0]
    is_own = partition.column_block[rows.indices] >= 0
    weights = (problem.integer[rows.indices] & (np.abs(rows.data) != 1))[is_own]
    return bool(weights.sum() > KERNEL_SHARE * len(weights)) and suit_compiled_loops(problem, partition)


def _for_sites(problem: Problem, layout: Layout, takes_networks: bool = False) -> Choice | None:
    """For a large fixed-charge model with capacities, unless the user has split it in another way.

    On a network with loose capacities, the backend's cutting planes close a gap that ours leaves to the tree.
    """
    if problem.matrix.nnz < SMALL_FIXED_CHARGE or (form := fixed_charge_form(problem)) is None:
        return None
    if form.is_network and form.tightness < TIGHT_NETWORK and not takes_networks:
        return None
    partition, count = layout.partition, len(form.sites)
    is_by_site = len(set(partition.column_block[form.sites].tolist()) - {BORDER, LINKED}) == count
    if (
        not form.is_capacitated
        or len(form.columns) < FLOWS_A_SITE * count
        or (layout.trials is None and not is_by_site)
    ):
        return None
    reason = f"Each of the model's {count:,} binaries opens a continuous knapsack, so Lagrangian bounds are quick."
    return Choice("price", reason, "lagrangian", effort_limit=ANY_EFFORT)


def _has_few_kinds(problem: Problem, partition: Partition) -> bool:
    """Without a kernel, each round of pricing is a MILP for each kind of block, and HiGHS is done before the root."""
    if len(partition.coupling_rows) * BLOCKS_A_ROW > partition.block_count:
        return False
    kinds = partition.block_count - sum(len(group) - 1 for group in identical_blocks(problem, partition))
    return kinds * BLOCKS_A_KIND <= partition.block_count
