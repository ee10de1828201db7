"""Branch-and-price, for integer blocks that share only rows."""

import numpy as np

from pyomo_decomp.backends.protocol import LONG_RUN
from pyomo_decomp.blocks.kernels.catalogue import recognise
from pyomo_decomp.portfolio.member import Proposal, Role
from pyomo_decomp.portfolio.members.decomposition import decomposition
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.structure.identical import identical_blocks

#: The blocks of these kernels give a better bound than the LP relaxation does.
STRONG_KERNELS = ("knapsack", "lot sizing", "inventory", "stable set", "decision diagram")


def propose(survey: Survey) -> Proposal | None:
    problem, partition, parameters = survey.problem, survey.partition, survey.parameters
    in_block = partition.column_block >= 0
    if not survey.layout.score.is_split or len(partition.linking_columns) or not problem.integer[in_block].any():
        return None
    widths = np.bincount(partition.column_block[in_block], problem.integer[in_block], partition.block_count)
    kernels = [kernel.blocks for kernel in recognise(problem, partition) if kernel.name in STRONG_KERNELS]
    is_quick = sum(widths[each].sum() for each in kernels) >= parameters.min_kernel_share * widths.sum()
    kinds = partition.block_count
    if not is_quick:
        kinds -= sum(len(group) - 1 for group in identical_blocks(problem, partition))
    has_few_kinds = (
        len(partition.coupling_rows) * parameters.blocks_per_row <= partition.block_count
        and kinds * parameters.blocks_per_kind <= partition.block_count
    )
    if partition.block_count >= parameters.min_priced_blocks and (is_quick or has_few_kinds):
        how = "have quick pricing kernels" if is_quick else "are copies of a few"
        reason = f"The model's {survey.blocks} {how}, so branch-and-price should beat solving it whole."
        return decomposition(survey, "price", "dantzig_wolfe", reason, role=Role.FAVOURITE)
    in_rows = partition.row_block >= 0
    if (
        not is_quick
        and np.bincount(partition.row_block[in_rows], np.diff(problem.matrix.indptr)[in_rows]).max() > LONG_RUN
    ):
        # One pricing problem of this size is as hard as many a model, and could not be stopped promptly.
        return None
    unmatched = partition.block_count - sum(map(len, kernels))
    which = "" if unmatched == partition.block_count else f"{unmatched:,} of "
    reason = f"No pricing kernel matches {which}the model's {survey.blocks}, so each is priced as a MILP."
    if is_quick:
        reason = f"The model's {survey.blocks} have pricing kernels, but may be too few for branch-and-price to pay."
    # Identical blocks are priced once, and their symmetry holds the backend's search back.
    share = parameters.shares.identical_trial if 2 * kinds <= partition.block_count else None
    return decomposition(survey, "price", "dantzig_wolfe", reason, role=Role.TRIAL, share=share)
