"""Benders on what presolve leaves of an LP, whose definition rows would otherwise hide blocks and need quotas."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import lp_effort
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import LabelledProblem, Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.presolve.reduction import Reduction
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.structure.detection import default_budget, find_layout
from pyomo_decomp.structure.layout import Layout
from pyomo_decomp.structure.pattern import Pattern
from pyomo_decomp.structure.scoring import CutScorer

#: The LP must take this effort whole, and presolve must leave at most this share of its rows.
LEAST_EFFORT, MOST_LEFT = 1.0, 0.8


def worthwhile_reduction(analysis: Analysis, settings: Settings) -> Reduction | None:
    """Not where cuts are to be kept, since other numbers may lead to another reduction; nor for the user's solver."""
    problem = analysis.problem
    is_kept = settings.warmstart or settings.checkpoint is not None or settings.block_solver is not None
    if is_kept or not problem.is_lp or lp_effort(problem.row_count, problem.matrix.nnz) < LEAST_EFFORT:
        return None
    return analysis.reduction if 0 < analysis.reduced.row_count <= MOST_LEFT * problem.row_count else None


def layout_after(reduction: Reduction, labelled: LabelledProblem, within: Clock) -> Layout:
    """The best split of what presolve left, with the other lines put where their neighbours are."""
    constraints = [labelled.constraints[row] for row in reduction.rows.tolist()]
    variables = [labelled.variables[column] for column in reduction.columns.tolist()]
    left = LabelledProblem(reduction.problem, constraints, variables, labelled.model)
    found, matrix = find_layout(left, default_budget(left), within=within, scorer=CutScorer), labelled.problem.matrix
    labels = reduction.original_labels(found.partition.row_block, found.partition.column_block, matrix.shape)
    return replace(found, partition=Pattern(matrix).spread(*labels))


def solved_after(
    reduction: Reduction, problem: Problem, partition: Partition, method: Callable[[Problem, Partition], Iterates]
) -> Iterates:
    """A verdict is found again on the problem itself, so that it names the user's rows."""
    split = Pattern(reduction.problem.matrix).split_rows(partition.row_block[reduction.rows])
    if split.block_count > 1:
        try:
            with closing(method(reduction.problem, split)) as iterates:
                yield from (_restored(reduction, problem, iterate) for iterate in iterates)
            return
        except Halt as halt:
            if halt.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
                raise
    yield from method(problem, partition)


def _restored(reduction: Reduction, problem: Problem, iterate: Iterate) -> Iterate:
    point, duals, near = None, None, None
    if iterate.point is not None:
        point = reduction.restored(iterate.point, np.zeros(reduction.problem.row_count))[0]
    if iterate.duals is not None and iterate.near is not None:
        near, duals = reduction.restored(iterate.near, iterate.duals)
        near = near.clip(problem.lower, problem.upper)
    return replace(iterate, point=point, duals=duals, near=near)
