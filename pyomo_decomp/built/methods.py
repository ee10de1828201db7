"""The usual methods, set up on the shards. Only pricing proves a bound there, so each prices from time to time."""

from collections.abc import Callable
from contextlib import closing
from itertools import chain, islice

import numpy as np

from pyomo_decomp.blocks.protocol import RayFoundError
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.built.blocks import LinkedShards, ProximalShards, ShardedActiveSet
from pyomo_decomp.built.certifier import ShardCertifier
from pyomo_decomp.built.outline import Outline
from pyomo_decomp.built.shards import Shards
from pyomo_decomp.core.errors import InputError, SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates, in_phase
from pyomo_decomp.core.memory import Memory
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.masters.active_set import ActiveSetMaster, Ties
from pyomo_decomp.masters.benders import Benders
from pyomo_decomp.strategies.driver import Driver
from pyomo_decomp.strategies.patience import until_spent
from pyomo_decomp.strategies.price.coordination import Coordination
from pyomo_decomp.strategies.price.methods import (
    BLIND_ERROR,
    KNOWN_ERROR,
    SAMPLE_ERROR,
    SAMPLE_GAP,
    SAMPLE_ROUNDS,
    WARM_ERROR,
)
from pyomo_decomp.strategies.price.sampling import FEW_BLOCKS, LEAST_SAMPLE
from pyomo_decomp.strategies.proximal.admm import alternate
from pyomo_decomp.strategies.proximal.setting import Setting

STRATEGIES = ("auto", "price", "resource", "proximal")
#: From this many columns an active-set master goes to the interior point method whose time is linear in the blocks.
LARGE_MASTER = 30_000
#: Benders's bound is proven in this round and at each such multiple of it, and ADMM's after so many feasible points.
PROOF_SPACING = 4


def choose(outline: Outline, asked: str) -> str:
    if asked == "resource" and outline.is_curved:
        raise InputError("solve_blocks cannot solve a quadratic objective by 'resource': use strategy='proximal'.")
    if asked != "auto":
        return asked
    if outline.is_curved:
        return "proximal"
    values = len(outline.terms) + len(outline.links)
    is_thin = not len(outline.terms) or 2 * values < outline.problem.row_count
    return "resource" if outline.links and is_thin else "price"


def run(strategy: str, shards: Shards, driver: Driver, certifier: ShardCertifier, workers: Workers) -> Solution:
    topic = workers.memory.about("best", shards.outline.problem)
    known = topic.recall()
    # Until the saved point and prices have been checked again, they are still the ones to save.
    topic.keep(lambda: certifier.notes() if driver.history or known is None else known)

    def iterates() -> Iterates:
        try:
            yield from chain(
                () if known is None else certifier.resume(known), _method(strategy, shards, certifier, workers)
            )
        except RayFoundError:
            # Whether the model is feasible too is for the finish to find out.
            return

    solution = driver.run(iterates())
    if solution.status is not Status.UNKNOWN or strategy == "price":
        return solution
    coupling, latest = shards.outline.coupling, driver.latest
    prices = shards.best_prices if shards.best_prices is not None or latest is None else latest.duals
    if prices is not None:
        # On an infeasible model they will have run away.
        prices = coupling.project(np.clip(prices, -1e3 * coupling.typical_price, 1e3 * coupling.typical_price))
    return driver.run(in_phase("finish", active_set(shards, prices, KNOWN_ERROR)))


def _method(strategy: str, shards: Shards, certifier: ShardCertifier, workers: Workers) -> Iterates:
    outline = shards.outline
    if strategy == "price":
        yield from active_set(shards, shards.best_prices, WARM_ERROR)
    elif strategy == "resource":
        # Cuts learn one direction a round for each shard, which is slow where each has many quotas.
        patience = shards.rounds(200, 50) if len(outline.terms) else shards.rounds(2500, 1000)
        yield from until_spent(benders(shards, workers.memory, certifier.is_close), patience, Settings())
    else:
        patience = shards.rounds(400, 400) if outline.is_curved else shards.rounds(200, 30)
        yield from until_spent(admm(shards, workers), patience, Settings())


def active_set(shards: Shards, start: Vector | None = None, error: float = BLIND_ERROR) -> Iterates:
    """`error` is the expected relative error of the prices `start`. Without those, a sample's are used."""
    problem, coupling = shards.outline.problem, shards.outline.coupling
    if start is None:
        start, error = _sample_prices(shards)
    master = ActiveSetMaster(problem, coupling, ShardedActiveSet(shards), shards.backend, Ties(False, LARGE_MASTER))
    yield from Coordination(problem, coupling, shards, master, shards.clock).iterate(start, error)


def _sample_prices(shards: Shards) -> tuple[Vector, float]:
    """Those of the first shards, found by this same method, where blocks are many; and their error."""
    outline = shards.outline
    blind, sizes = (np.zeros(len(outline.coupling)), BLIND_ERROR), [len(each.signatures) for each in outline.summaries]
    if sum(sizes) <= FEW_BLOCKS or outline.links or not outline.rows:
        return blind
    count = -(-max(LEAST_SAMPLE, sum(sizes) // 8) // sizes[0])
    if count >= len(sizes):
        return blind
    sample = Shards(shards.team, outline.sample(count), shards.backend)
    terms = np.concatenate([each.lengths for each in sample.outline.summaries])
    if np.median(np.bincount(sample.outline.subjects[sample.outline.shares], terms, len(outline.rows))) < 4:
        return blind
    try:
        with closing(active_set(sample)) as iterates:
            for iterate in islice(iterates, SAMPLE_ROUNDS):
                if iterate.point is not None:
                    objective = sample.outline.problem.objective(iterate.point)
                    if objective - sample.bound <= SAMPLE_GAP * abs(objective):
                        break
    except (Halt, SubsolverError):
        # A sample's verdict may be no more than its bad luck.
        shards.clock.check()
        return blind
    return blind if sample.best_prices is None else (sample.best_prices, SAMPLE_ERROR / np.sqrt(sum(sizes[:count])))


def benders(shards: Shards, memory: Memory, is_close: Callable[[float], bool]) -> Iterates:
    """The master's duals are prices, and the blocks' reply to them proves its bound once that `is_close`."""
    linked = LinkedShards(shards)
    method = Benders(linked.problem, linked.partition, linked, shards.backend)
    known = method.remember(memory.about("cuts", linked.problem, linked.partition))
    regularizer, next_proof, prices = method.regularizer(linked.scale, known is not None), PROOF_SPACING, None
    try:
        with closing(method.iterate(linked.even if known is None else known, regularizer, _suspect_ray)) as iterates:
            for number, iterate in enumerate(iterates, 1):
                prices = prices if iterate.duals is None else linked.prices(iterate.duals)
                point = None if iterate.point is None else linked.totals
                yield Iterate("resource", point, prices, effort=shards.effort + method.master.effort)
                if iterate.duals is not None and (number >= next_proof or is_close(method.master_bound)):
                    next_proof = PROOF_SPACING * number
                    shards.price(linked.prices(iterate.duals))
                    yield Iterate("bound", effort=shards.effort)
    except Halt as halt:
        if halt.conflict is not None:
            halt.conflict = linked.conflict(halt.conflict)
        raise
    if prices is not None:
        shards.price(prices)
        yield Iterate("bound", effort=shards.effort)


def _suspect_ray() -> None:
    raise Halt(Status.UNKNOWN, detail="the linking values or quotas kept growing")


def admm(shards: Shards, workers: Workers) -> Iterates:
    outline, proximal, feasible = shards.outline, ProximalShards(shards), 0
    setting = Setting(outline.problem, outline.partition, outline.coupling, proximal.sharing, workers, shards.effort)
    # Totals cannot show a ray, so the finish looks for one.
    setting.blocks, setting.priced, setting.recession = proximal, shards, None
    with closing(alternate(setting, wants_points=False)) as iterates:
        for iterate in iterates:
            yield iterate
            if iterate.point is not None and iterate.duals is not None:
                if not feasible % PROOF_SPACING:
                    yield setting.lagrangian(iterate.duals)
                feasible += 1
