"""Branch-and-Benders-cut and dual decomposition, for blocks that share the variables of a first stage."""

import numpy as np

from pyomo_decomp.blocks.small.layout import suit_compiled_loops
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.portfolio.master_sizes import master_sizes
from pyomo_decomp.portfolio.member import Proposal, Role
from pyomo_decomp.portfolio.members.decomposition import decomposition
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.search.networks.design import network_design
from pyomo_decomp.strategies.integer import boxed_tenders, takes_cuts


def propose_benders(survey: Survey) -> Proposal | None:
    if not survey.layout.score.is_split:
        return None
    problem, partition = survey.merged.problem, survey.merged.partition
    if not problem.integer[partition.column_block < 0].any() or not takes_cuts(problem, partition):
        return None
    if _designs_a_network(problem, partition):
        role, why = Role.FAVOURITE, "are flows on one network, so Benders cuts with cut-set inequalities should win"
    elif (obstacle := _obstacle(survey)) is None:
        role, why = Role.FAVOURITE, "share few variables, so one tree with Benders cuts should be quickest"
    else:
        role, why = Role.TRIAL, f"take exact Benders cuts, but {obstacle}"
    return decomposition(survey, "resource", "benders", f"The model's {survey.blocks} {why}.", role=role)


def propose_dual_decomposition(survey: Survey) -> Proposal | None:
    if not survey.layout.score.is_split:
        return None
    problem, partition, parameters = survey.merged.problem, survey.merged.partition, survey.parameters
    if takes_cuts(problem, partition) or (boxed := boxed_tenders(problem, partition, survey.clock)) is None:
        return None
    split = boxed.partition
    integers = np.bincount(split.column_block[boxed.problem.integer & (split.column_block >= 0)], minlength=1)
    is_favourite = (
        partition.block_count >= parameters.min_scenarios
        and len(split.linking_columns) <= parameters.max_tenders
        and 0 < integers.max() <= parameters.max_block_integers
        and _obstacle(survey) is None
    )
    prospect = "should be quickest" if is_favourite else "may pay"
    reason = f"The model's {survey.blocks} are small and share few variables, so dual decomposition {prospect}."
    role = Role.FAVOURITE if is_favourite else Role.TRIAL
    return decomposition(survey, "resource", "dual_decomposition", reason, role=role)


def _obstacle(survey: Survey) -> str | None:
    """Return why cuts in the first stage are unlikely to pay, or `None` if they should."""
    problem, partition, parameters = survey.merged.problem, survey.merged.partition, survey.parameters
    _, quotas = master_sizes(problem, partition)
    if quotas > parameters.max_quotas:
        return "are tightly coupled"
    # One tree for the full model must close the gaps of all integer blocks at once, so those pay at a smaller size.
    is_hard = partition.block_count >= parameters.min_hard_blocks and _are_knapsacks(survey)
    for_each = parameters.columns_per_quota_if_hard if is_hard else parameters.columns_per_quota
    is_large = (partition.column_block >= 0).sum() >= max(parameters.min_block_columns, for_each * quotas)
    return None if is_large else "are small"


def _designs_a_network(problem: Problem, partition: Partition) -> bool:
    """Where each flow has one source and one sink, and fits any arc, the backend's relaxation is strong as it is."""
    if (design := network_design(problem, partition)) is None:
        return False
    return bool((design.supplies != 0).sum(axis=0).mean() > 2 or np.median(design.capacities) < 1)


def _are_knapsacks(survey: Survey) -> bool:
    """Return whether the blocks are small, and nearly all their entries are weights of integer variables."""
    problem, partition = survey.merged.problem, survey.merged.partition
    rows = problem.matrix[partition.row_block >= 0]
    is_own = partition.column_block[rows.indices] >= 0
    weights = (problem.integer[rows.indices] & (np.abs(rows.data) != 1))[is_own]
    is_weighted = weights.sum() > survey.parameters.min_kernel_share * len(weights)
    return bool(is_weighted) and suit_compiled_loops(problem, partition)
