"""The methods for integer models, each put together from the parts in `search` and `masters`."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from pyomo_decomp.backends.rays import has_descent_ray
from pyomo_decomp.blocks.protocol import RayFoundError
from pyomo_decomp.blocks.small.layout import suit_compiled_loops
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.partition import Partition, meetings
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.masters.column_master import ColumnMaster
from pyomo_decomp.presolve.propagation import implied_bounds
from pyomo_decomp.reformulations.counting import with_count
from pyomo_decomp.reformulations.first_stage import in_groups, with_integers_first, with_own_copies
from pyomo_decomp.reformulations.merging import merge_copies
from pyomo_decomp.reformulations.quotas import share_out_rows
from pyomo_decomp.reformulations.reformulation import Reformulation
from pyomo_decomp.reformulations.tenders import with_tenders
from pyomo_decomp.search.aggregation import Aggregate
from pyomo_decomp.search.branch_and_cut import BranchAndCut
from pyomo_decomp.search.branch_and_price import BranchAndPrice
from pyomo_decomp.search.column_generation import ColumnGeneration
from pyomo_decomp.search.context import Search
from pyomo_decomp.search.dual_decomposition import DualDecomposition
from pyomo_decomp.search.fixed_charge.branch_and_bound import LagrangianBranchAndBound
from pyomo_decomp.search.fixed_charge.form import fixed_charge_form
from pyomo_decomp.search.heuristics.hedging import hedged_points
from pyomo_decomp.search.lagrangian import PricedIntegerBlocks, climb
from pyomo_decomp.search.networks.design import ALWAYS_OPEN, NetworkDesign, network_design
from pyomo_decomp.search.networks.inequalities import NetworkInequalities
from pyomo_decomp.search.pricing import Pricer
from pyomo_decomp.search.pseudo_costs import PseudoCosts
from pyomo_decomp.search.tree import Tree
from pyomo_decomp.search.user_pricing import PricingFunction, UserPricing
from pyomo_decomp.strategies.commitment import first_schedule
from pyomo_decomp.strategies.nested import solve_nested
from pyomo_decomp.strategies.patience import rounds_of, until_spent
from pyomo_decomp.strategies.price.bundle import proximal_bundle
from pyomo_decomp.strategies.price.methods import active_set
from pyomo_decomp.strategies.resource.methods import Allocating, first_guess
from pyomo_decomp.structure.units import schedules_units

#: Checkpoints hold these names.
COLUMNS_TOPIC, CUTS_TOPIC, PRICED_TREE, CUT_TREE = "plans", "whole cuts", "priced tree", "cut tree"
#: Branch-and-price goes on to a child while its bound is within this share of the gap.
PLUNGE = 0.5
#: Lagrangian cuts take models from so many nonzeros on, whose blocks each see at most so many tenders.
LEAST_FOR_LAGRANGIAN_CUTS, MOST_TENDERS = 500, 24
#: Up to so many scenarios can each afford a copy of the whole first stage, integers included, which bounds better.
FEW_SCENARIOS = 10


def branch_and_price(
    problem: Problem,
    partition: Partition,
    workers: Workers,
    settings: Settings,
    duals: Vector | None = None,
    points: Iterator[Vector] | None = None,
) -> Iterates:
    """On linking columns this is dual decomposition. `duals` are another method's, and `points` a heuristic's."""
    copied = with_own_copies(problem, partition, may_add_rows=settings.pricing_function is None)

    def search(problem: Problem, partition: Partition) -> Iterates:
        aggregate, pricer = _priced(copied, problem, workers, settings, True, settings.formulation.leaves_twins_apart)
        # A saved tree's nodes are in the columns of its own aggregate, so one with twins apart has its own name.
        topic = workers.memory.about("priced tree of twins" if aggregate.has_twins else PRICED_TREE, problem, partition)
        tree, generation = (
            Tree(problem, settings, workers.backend, workers.best_known),
            _column_generation(copied, pricer, workers, settings),
        )

        def take(count: int | None) -> Iterates:
            for point in islice(points or (), count):
                tree.offer(point[copied.sources])
                yield Iterate("hedging", tree.point)

        yield from take(1)
        _, first, family = np.unique(copied.sources[aggregate.columns], True, True)
        prices = None if duals is None else np.append(duals, np.zeros(problem.row_count - len(duals)))
        method = BranchAndPrice(
            Search(aggregate, generation, tree, first[family], PseudoCosts(len(family))),
            problem.row_count,
            None if prices is None else prices[aggregate.coupling_rows],
        )
        method.remember(workers.memory.about(COLUMNS_TOPIC, aggregate.problem, aggregate.partition))
        # Copies of a first stage do better from zero, where each block has it to itself.
        if method.first_prices is None and not pricer.is_quick and copied.copied_columns is None:
            found = yield from _relaxation_duals(problem, partition, workers, settings, tree)
            method.first_prices = None if found is None else found[aggregate.coupling_rows]
        steps = tree.search(method, topic, PLUNGE)
        with closing(steps):
            # A first bound comes before any more points.
            yield from islice(steps, 1)
            yield from take(None)
            yield from steps

    return copied.solved_by(_with_rays(search, workers))


def _column_generation(
    copied: Reformulation, pricer: Pricer, workers: Workers, settings: Settings
) -> ColumnGeneration[Pricer]:
    """Where slow blocks must agree on a first stage, proximal steps save more rounds than their QPs cost."""
    aggregate = pricer.aggregate
    master = ColumnMaster(aggregate.problem, aggregate.partition, workers.backend, aggregate.counts)
    asked = settings.stabilization if "stabilization" in settings.given else None
    if asked is None and copied.copied_columns is not None and not pricer.is_quick:
        asked = "proximal"
    return ColumnGeneration.stabilized(pricer, master, workers.backend, asked)


def _relaxation_duals(
    problem: Problem, partition: Partition, workers: Workers, settings: Settings, tree: Tree
) -> Generator[Iterate, None, Vector | None]:
    """A commitment model gets its first schedule on the way."""
    if (
        schedules_units(problem)
        and (found := (yield from first_schedule(problem, settings, workers, tree))) is not None
    ):
        return found
    relaxed, limits = problem.relaxed(), Settings(rel_gap=1e-4, iteration_limit=50)
    return solve_nested(relaxed, limits, workers, active_set(relaxed, partition, workers, settings)).duals


def _with_copies_merged(
    problem: Problem, partition: Partition, workers: Workers, method: Callable[[Problem, Partition, Workers], Iterates]
) -> Iterates:
    """Run a method on the merged problem, and give it the portfolio's incumbent in that problem's terms."""
    merger, own = merge_copies(problem, partition), copy(workers)
    own.best_known = lambda: merger.merged_point(workers.best_known())
    return merger.solved_by(lambda merged, split: method(merged, split, own))


def branch_and_cut(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    return _with_copies_merged(problem, partition, workers, partial(_branch_and_cut, settings=settings))


def _branch_and_cut(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    if not takes_cuts(problem, partition):
        partition = with_integers_first(problem, partition)
    design = network_design(problem, partition)
    method = partial(_with_cuts, workers=workers, settings=settings, design=design)
    if design is None or not settings.formulation.counts_open_arcs:
        return method(problem, partition)
    return with_count(problem, partition, np.setdiff1d(design.switches, ALWAYS_OPEN)).solved_by(method)


def _with_cuts(
    problem: Problem, partition: Partition, workers: Workers, settings: Settings, design: NetworkDesign | None
) -> Iterates:
    allocating = Allocating(
        workers, settings.seed, first_guess(problem, partition), settings.regularization, may_compile=True
    )

    def search(problem: Problem, partition: Partition) -> Iterates:
        tree = Tree(problem, settings, workers.backend, workers.best_known)
        root = allocating.prepare(problem.relaxed(), partition)
        separator = None if design is None else NetworkInequalities(design, root[0].cutter.columns, workers.clock)
        method = BranchAndCut(problem, partition, workers, tree, root, separator)
        method.remember(workers.memory.about(CUTS_TOPIC, problem, partition))
        return tree.search(method, workers.memory.about(CUT_TREE, problem, partition), plunge=0.0)

    return share_out_rows(problem, partition).solved_by(_with_rays(search, workers))


def dual_decomposition(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    """By Lagrangian cuts where they suit. Branch-and-price takes the rest, and any gap that those cannot close."""

    def by_cuts(problem: Problem, partition: Partition, workers: Workers) -> Iterates:
        tree = Tree(problem, settings, workers.backend, workers.best_known)
        method = DualDecomposition(problem, partition, workers, tree)
        return tree.search(method, workers.memory.about("box tree", problem, partition), plunge=0.0)

    def search(problem: Problem, partition: Partition, workers: Workers) -> Iterates:
        has_few = partition.block_count <= FEW_SCENARIOS
        boxed = None if has_few else boxed_tenders(problem, partition, workers.clock)
        if boxed is not None and settings.block_solver is None:
            try:
                yield from boxed.solved_by(partial(by_cuts, workers=workers))
            except (RayFoundError, SubsolverError):
                pass
            except Halt as halt:
                if halt.status is not Status.UNKNOWN:
                    raise
            if settings.strategy == "auto":
                raise Halt(Status.UNKNOWN, detail="branching on the first stage left a gap")
        points: Iterator[Vector] = iter(())
        if (
            boxed is None
            and problem.matrix.nnz >= LEAST_FOR_LAGRANGIAN_CUTS
            and not partition.has_quotas(problem.matrix)
        ):
            points = hedged_points(problem, partition, workers, settings.relative_gap(True) / 10)
            if not has_few and settings.formulation.groups_scenarios:
                partition = in_groups(problem, partition)
        yield from branch_and_price(problem, partition, workers, settings, points=points)

    return _with_copies_merged(problem, partition, workers, search)


def boxed_tenders(problem: Problem, partition: Partition, clock: Clock) -> Reformulation | None:
    """The form that Lagrangian cuts need, if each block is small, and sees a few bounded tenders and nothing else."""
    in_block = partition.column_block >= 0
    if problem.matrix.nnz < LEAST_FOR_LAGRANGIAN_CUTS or partition.has_quotas(problem.matrix):
        return None
    if not problem.magnitudes.sum(axis=0)[in_block].any():
        return None
    tendered = with_tenders(problem, partition)
    own, split, linking = tendered.problem, tendered.partition, tendered.partition.linking_columns
    columns = np.flatnonzero(split.column_block < 0)
    lower, upper = (side.copy() for side in own.integer_bounds)
    implied = implied_bounds(own.part(split.coupling_rows, columns), clock)
    lower[linking], upper[linking] = (side[np.searchsorted(columns, linking)] for side in implied)
    own, seen = replace(own, lower=lower, upper=upper), np.bincount(meetings(own.matrix, split).indices, minlength=1)
    if not 0 < seen.max() <= MOST_TENDERS or not np.isfinite([lower[linking], upper[linking]]).all():
        return None
    return replace(tendered, problem=own) if suit_compiled_loops(own, split, is_solved_often=True) else None


def lagrangian(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    """For a fixed-charge model, whose blocks are its sites."""
    if (form := fixed_charge_form(problem)) is None:
        raise Halt(Status.UNKNOWN, detail="the model is not of the fixed-charge kind")
    tree = Tree(problem, settings, workers.backend, workers.best_known)
    method = LagrangianBranchAndBound(problem, form, tree, workers)
    yield from tree.search(method, workers.memory.about("lagrangian tree", problem), PLUNGE)


def takes_cuts(problem: Problem, partition: Partition) -> bool:
    """Whether Benders cuts can be exact: the blocks are continuous, or see nothing of the master but binaries."""
    in_block, linking = partition.column_block >= 0, partition.linking_columns
    if not problem.integer[in_block].any():
        return True
    is_binary = problem.integer[linking] & (
        np.floor(problem.upper[linking] + 1e-9) - np.ceil(problem.lower[linking] - 1e-9) <= 1
    )
    return bool(is_binary.all() and not partition.has_quotas(problem.matrix))


def subgradient(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    copied = with_own_copies(problem, partition, may_add_rows=settings.pricing_function is None)

    def iterate(problem: Problem, partition: Partition) -> Iterates:
        aggregate, pricer = _priced(copied, problem, workers, settings, may_merge=False)
        tree = Tree(problem, settings, workers.backend, workers.best_known)
        for step in climb(aggregate, pricer, settings):
            if step.bound == math.inf:
                raise Halt(Status.INFEASIBLE)
            yield _lagrangian_iterate("subgradient", aggregate, tree, step.prices, step.bound, step.total, problem)

    return until_spent(copied.solved_by(iterate), rounds_of(problem, 50, 20), settings)


def bundle(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    copied = with_own_copies(problem, partition, may_add_rows=settings.pricing_function is None)

    def iterate(problem: Problem, partition: Partition) -> Iterates:
        aggregate, pricer = _priced(copied, problem, workers, settings, may_merge=False)
        tree, blocks = (
            Tree(problem, settings, workers.backend, workers.best_known),
            PricedIntegerBlocks(aggregate, pricer),
        )
        with closing(
            proximal_bundle(aggregate.problem.relaxed(), aggregate.partition, blocks, workers.backend)
        ) as steps:
            for step in steps:
                assert step.duals is not None and step.near is not None
                yield _lagrangian_iterate("price", aggregate, tree, step.duals, step.proven_bound, step.near, problem)

    return until_spent(copied.solved_by(iterate), rounds_of(problem, 100, 20), settings)


def _lagrangian_iterate(
    phase: str, aggregate: Aggregate, tree: Tree, prices: Vector, bound: float, values: Vector, problem: Problem
) -> Iterate:
    duals = np.zeros(problem.row_count)
    duals[aggregate.coupling_rows] = prices[: len(aggregate.coupling_rows)]
    return Iterate(phase, aggregate.expand(values, []), proven_bound=tree.rounded(bound), prices=duals)


def _priced(
    copied: Reformulation,
    problem: Problem,
    workers: Workers,
    settings: Settings,
    may_merge: bool,
    may_leave_twins: bool = False,
) -> tuple[Aggregate, Pricer]:
    with workers.clock.charge("detection"):
        aggregate = Aggregate(problem, copied.partition, may_merge, may_leave_twins)
    given: PricingFunction | None = settings.pricing_function
    guess = None if given is None else UserPricing(given, aggregate, copied.sources[aggregate.columns])
    return aggregate, Pricer(
        aggregate, workers.integer_blocks(aggregate.problem, aggregate.partition, aggregate.rows), guess
    )


def _with_rays(
    search: Callable[[Problem, Partition], Iterates], workers: Workers
) -> Callable[[Problem, Partition], Iterates]:
    """With rational data, a model whose relaxation has a ray is unbounded as soon as it has one integral point."""

    def iterate(problem: Problem, partition: Partition) -> Iterates:
        try:
            yield from search(problem, partition)
        except RayFoundError:
            # Bounds of 1e9 beside huge costs can pass for a ray in a master.
            if not has_descent_ray(problem, workers.backend):
                raise Halt(
                    Status.UNKNOWN, detail="a master was called unbounded, though the model has no ray"
                ) from None
            with closing(search(problem.without_objective(), partition)) as steps:
                for step in steps:
                    yield Iterate("feasibility", step.point)
                    if step.point is not None:
                        raise Halt(Status.UNBOUNDED) from None

    return iterate
