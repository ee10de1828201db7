"""The resource methods, with where Benders starts and how it proves a problem unbounded."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_decomp.backends.rays import is_descent
from pyomo_decomp.blocks.protocol import RayFoundError
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.effort import lp_effort
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.partition import BORDER, Partition, meetings
from pyomo_decomp.core.problem import Indices, Problem, Vector, inner, side_sizes
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.masters.benders import Benders
from pyomo_decomp.masters.nested import staged_blocks
from pyomo_decomp.reformulations.merging import merge_copies
from pyomo_decomp.reformulations.quotas import even_quotas, share_out_rows
from pyomo_decomp.strategies.nested import solve_nested
from pyomo_decomp.strategies.patience import rounds_of, until_spent
from pyomo_decomp.strategies.price.methods import climb
from pyomo_decomp.strategies.price.subgradient import Bracket
from pyomo_decomp.strategies.resource.primal_dual import SCHEDULES
from pyomo_decomp.strategies.resource.subgradient import descend
from pyomo_decomp.strategies.resource.windows import window_start
from pyomo_decomp.structure.stages import Staging, split_after, stages_of_copies

FEW_BLOCKS, LEAST_SAMPLE = 60, 8
SAMPLE_GAP, SAMPLE_ROUNDS = 1e-4, 150
#: With a finish at hand, Benders may spend this effort, and more on a large model.
LEAST_PATIENCE = 5.0


def benders(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    return merge_copies(problem, partition).solved_by(partial(_cut, workers=workers, settings=settings))


def nested_benders(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    merged = merge_copies(problem, partition)
    stages = None if merged.copies is None else stages_of_copies(np.bincount(merged.copies.group))
    if stages is None:
        stages = Staging(merged.problem.matrix, merged.partition).of_columns()
    return merged.solved_by(partial(_cut, workers=workers, settings=settings, stages=stages))


def _cut(
    problem: Problem, partition: Partition, workers: Workers, settings: Settings, stages: Indices | None = None
) -> Iterates:
    shared = share_out_rows(problem, partition)
    guess = first_guess(problem, partition)
    allocating = Allocating(workers, settings.seed, guess, settings.regularization, samples_windows=stages is None)
    if stages is not None:
        # Quotas are set in the first stage.
        stages = np.pad(stages, (0, shared.problem.column_count - len(stages)))
        if (split := split_after(shared.problem, stages, stages.min())).block_count:
            shared, allocating = replace(shared, partition=split), replace(allocating, stages=stages)
    iterates = shared.solved_by(allocating.iterate)
    # Cuts learn one direction a round for each block, which is slow where each block has hundreds of quotas.
    has_quotas = shared.problem is not problem
    patience = rounds_of(problem, 0, 50) if has_quotas else 2 * lp_effort(problem.row_count, problem.matrix.nnz)
    return until_spent(iterates, LEAST_PATIENCE + patience, settings)


def subgradient(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    iterates = _follow_slopes(problem, partition, workers, settings, Bracket())
    return until_spent(iterates, rounds_of(problem, 200, 20), settings)


def primal_dual(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    bracket = Bracket()
    sides = (side(problem, partition, workers, settings, bracket) for side in (climb, _follow_slopes))
    return until_spent(SCHEDULES[settings.schedule](*sides), rounds_of(problem, 300, 40), settings)


def _follow_slopes(
    problem: Problem, partition: Partition, workers: Workers, settings: Settings, bracket: Bracket
) -> Iterates:
    start = first_guess(problem, partition)

    def iterate(problem: Problem, partition: Partition) -> Iterates:
        blocks, scale = workers.linked_blocks(problem, partition), column_scales(problem, partition)
        return descend(problem, partition, blocks, start, scale, settings, workers.backend, bracket)

    return share_out_rows(problem, partition).solved_by(iterate)


def first_guess(problem: Problem, partition: Partition) -> Vector:
    """For the columns of the problem with its rows shared out."""
    return np.append(np.zeros(problem.column_count), even_quotas(problem, partition))


@dataclass(frozen=True, eq=False)
class Allocating:
    workers: Workers
    seed: int
    guess: Vector | None = None
    regularization: str = "in_out"
    #: Whether small blocks go to the compiled simplex method, which pays over the many rounds of a tree.
    may_compile: bool = False
    samples_windows: bool = False
    #: Of each column, if the blocks are masters of later stages.
    stages: Indices | None = None

    def iterate(self, problem: Problem, partition: Partition) -> Iterates:
        try:
            yield from self.prepare(problem, partition)[1]
        except RayFoundError:
            with closing(self.prepare(problem.without_objective(), partition)[1]) as search:
                for iterate in search:
                    yield Iterate("feasibility", iterate.point, effort=iterate.effort)
                    if iterate.point is not None:
                        raise Halt(Status.UNBOUNDED) from None

    def prepare(self, problem: Problem, partition: Partition) -> tuple[Benders, Iterates]:
        leaves, backend = partial(self.workers.linked_blocks, may_compile=self.may_compile), self.workers.backend
        if self.stages is None:
            blocks = leaves(problem, partition)
        else:
            blocks = staged_blocks(problem, partition, self.stages, leaves, backend)
        method = Benders(problem, partition, blocks, backend)
        columns, start = method.cutter.columns, method.remember(self.workers.memory.about("cuts", problem, partition))
        start = self._sample_solution(problem, partition) if start is None else start
        if start is None and self.samples_windows and self.guess is not None:
            start = window_start(problem, partition, self.guess, self.workers)
        regularizer = method.regularizer(
            column_scales(problem, partition)[columns], start is not None, self.regularization
        )
        if start is None:
            start = np.zeros(len(columns)) if self.guess is None else self.guess[columns]
        return method, method.iterate(start, regularizer, lambda: self._rule_out_rays(problem, partition))

    def _rule_out_rays(self, problem: Problem, partition: Partition) -> None:
        """The directions of the problem have its blocks, and are bounded, so the same method finds the steepest."""
        if np.isfinite([problem.lower, problem.upper])[:, partition.linking_columns].all():
            return
        ray = self._solve(problem.recession(), partition, Settings(rel_gap=0.5)).point
        if ray is not None and is_descent(inner(problem.cost, ray), inner(np.abs(problem.cost), np.abs(ray))):
            raise RayFoundError

    def _sample_solution(self, problem: Problem, partition: Partition) -> Vector | None:
        """The master's columns at the optimum of some of the blocks, weighted to stand for all."""
        count, linking = partition.block_count, len(partition.linking_columns)
        if count <= FEW_BLOCKS or not linking or problem.is_curved or self.stages is not None:
            return None
        if meetings(problem.matrix, partition).nnz < 0.25 * count * linking:
            return None
        rows, columns, split = partition.sample(max(LEAST_SAMPLE, count // 8), self.seed)
        sample = replace(problem.part(rows, columns), offset=problem.offset)
        in_blocks = split.column_block >= 0
        if weight := np.abs(sample.cost[in_blocks]).sum():
            sample.cost[in_blocks] *= np.abs(problem.cost[partition.column_block >= 0]).sum() / weight
        point = self._solve(sample, split, Settings(rel_gap=SAMPLE_GAP, iteration_limit=SAMPLE_ROUNDS)).point
        return None if point is None else point[~in_blocks]

    def _solve(self, problem: Problem, partition: Partition, limits: Settings) -> Solution:
        return solve_nested(problem, limits, self.workers, replace(self, guess=None).iterate(problem, partition))


def column_scales(problem: Problem, partition: Partition) -> Vector:
    """For each column, about how far it has to move to matter in its rows."""
    sides = side_sizes(problem.row_lower, problem.row_upper)
    in_blocks = sides[(partition.row_block != BORDER) & (sides > 0)]
    sides = in_blocks if len(in_blocks) else sides[sides > 0]
    lengths = np.bincount(problem.matrix.indices, minlength=problem.column_count)
    coefficient = np.where(lengths > 0, problem.magnitudes.sum(axis=0) / np.maximum(lengths, 1), 1.0)
    typical = (np.quantile(sides, 0.75) if len(sides) else 1.0) / coefficient
    width = problem.upper - problem.lower
    return np.where(width > 0, np.minimum(width, 2 * typical), 1.0)
