"""The price methods, each put together from the parts beside this file."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.iterate import Iterate, Iterates, in_phase
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.masters.active_set import ActiveSetMaster, Ties
from pyomo_decomp.masters.coupling import Coupling
from pyomo_decomp.masters.free_variables import FreeVariables
from pyomo_decomp.reformulations.copies import copy_linking_columns
from pyomo_decomp.strategies.nested import solve_nested
from pyomo_decomp.strategies.patience import rounds_of, until_spent
from pyomo_decomp.strategies.price.boxing import solved_in_a_box
from pyomo_decomp.strategies.price.bundle import proximal_bundle
from pyomo_decomp.strategies.price.composite import Excursions
from pyomo_decomp.strategies.price.coordination import Coordination
from pyomo_decomp.strategies.price.dantzig_wolfe import DantzigWolfe
from pyomo_decomp.strategies.price.sampling import draw_sample, sample_size
from pyomo_decomp.strategies.price.subgradient import Bracket, PriceAscent

#: The expected relative error of prices: guessed to be zero, another method's, and a sample's times its size's root.
BLIND_ERROR, KNOWN_ERROR, SAMPLE_ERROR = 0.5, 0.1, 0.4
#: That of an earlier solve's.
WARM_ERROR = 0.01
#: The topics of the two masters, and that under which a solve by another method leaves its duals.
ACTIVE_SET, COLUMNS, DUALS = "active set", "columns", "duals"
#: A sample's prices are rough anyway, so its solve ends at this gap or this many rounds.
SAMPLE_GAP, SAMPLE_ROUNDS = 2e-3, 20


def active_set(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    pricing = _Pricing(partial(_coordination, Ties(), None), ACTIVE_SET, workers, settings.seed)
    return copy_linking_columns(problem, partition).solved_by(pricing.iterate)


def dantzig_wolfe(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    pricing = _Pricing(partial(_column_generation, settings.stabilization), COLUMNS, workers, settings.seed)
    return copy_linking_columns(problem, partition).solved_by(pricing.iterate)


def subgradient(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    return until_spent(climb(problem, partition, workers, settings, Bracket()), rounds_of(problem, 200, 20), settings)


def climb(problem: Problem, partition: Partition, workers: Workers, settings: Settings, bracket: Bracket) -> Iterates:
    def iterate(problem: Problem, partition: Partition) -> Iterates:
        coupling, blocks = Coupling(problem, partition), workers.priced_blocks(problem, partition)
        for step, _ in PriceAscent(problem, coupling, blocks, settings.step, settings.direction).climb(bracket):
            yield step

    return solved_in_a_box(problem, partition, workers, iterate)


def composite(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    def iterate(problem: Problem, partition: Partition) -> Iterates:
        coupling, blocks = Coupling(problem, partition), workers.priced_blocks(problem, partition)
        excursions = Excursions(problem, coupling, blocks, settings)
        method = DantzigWolfe(problem, partition, blocks, workers.backend, "box", excursions)
        return method.iterate(coupling.project(blocks.last_prices), BLIND_ERROR)

    iterates = copy_linking_columns(problem, partition).solved_by(iterate)
    return until_spent(iterates, rounds_of(problem, 2000, 100), settings)


def bundle(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    def iterate(problem: Problem, partition: Partition) -> Iterates:
        return proximal_bundle(problem, partition, workers.priced_blocks(problem, partition), workers.backend)

    iterates = copy_linking_columns(problem, partition).solved_by(iterate)
    return until_spent(iterates, rounds_of(problem, 2000, 100), settings)


def finish(
    problem: Problem, partition: Partition, workers: Workers, seed: int, duals: Vector | None, guess: Vector | None
) -> Iterates:
    """The exact end of another method, from its duals and its last point: `active_set`, or with nonlinear terms,
    whose variables never come to rest, `dantzig_wolfe`."""
    copied = copy_linking_columns(problem, partition)
    if duals is not None:
        duals = np.append(duals, np.zeros(copied.problem.row_count - len(duals)))
    if guess is not None and copied.copied_columns is not None:
        guess = np.append(guess, guess[copied.copied_columns]) if len(guess) == problem.column_count else None
    is_usable = guess is not None and len(guess) == copied.problem.column_count and duals is not None
    by_active_set = partial(_coordination, Ties(), guess if is_usable else None)
    method, topic = (partial(_column_generation, "box"), COLUMNS) if problem.curves else (by_active_set, ACTIVE_SET)
    yield from in_phase("finish", copied.solved_by(_Pricing(method, topic, workers, seed, duals).iterate))


def _coordination(
    ties: Ties, guess: Vector | None, problem: Problem, partition: Partition, workers: Workers
) -> Coordination:
    coupling = Coupling(problem, partition)
    master = ActiveSetMaster(problem, coupling, FreeVariables(problem, partition, guess), workers.backend, ties)
    return Coordination(problem, coupling, workers.priced_blocks(problem, partition), master, workers.clock)


def _column_generation(stabilization: str, problem: Problem, partition: Partition, workers: Workers) -> DantzigWolfe:
    return DantzigWolfe(problem, partition, workers.priced_blocks(problem, partition), workers.backend, stabilization)


@dataclass(frozen=True)
class _Pricing:
    method: Callable[[Problem, Partition, Workers], Coordination | DantzigWolfe]
    topic: str
    workers: Workers
    seed: int
    known_duals: Vector | None = None

    def iterate(self, problem: Problem, partition: Partition) -> Iterates:
        coupling = Coupling(problem, partition)
        topic = self.workers.memory.about(self.topic, problem, partition)
        if (known := topic.recall()) is None:
            start, error = self._first_prices(problem, partition, coupling)
        else:
            start, error = coupling.project(known["prices"]), min(max(WARM_ERROR, known["move"]), BLIND_ERROR)
        method, point = self.method(problem, partition, self.workers), None
        if known is not None:
            method.restore(known)
        topic.keep(method.notes)
        with closing(method.iterate(start, error)) as steps:
            for step in steps:
                yield step
                point = point if step.point is None else step.point
        if problem.hessian is not None and problem.curves is None and point is not None:
            objective = problem.objective(point)
            if objective - method.best_bound > 1e-7 * (1 + abs(objective)):
                yield from self._duals_by_simplex(problem, partition, point)

    def _duals_by_simplex(self, problem: Problem, partition: Partition, point: Vector) -> Iterates:
        """A QP solver's duals may be too rough to prove its point. The LP with its slopes there has exact ones."""
        reach = np.where(problem.curved_columns, 1 + np.abs(point), np.inf)
        lower, upper = np.maximum(problem.lower, point - reach), np.minimum(problem.upper, point + reach)
        tangent = replace(problem, cost=problem.gradient(point), hessian=None, lower=lower, upper=upper)
        steps = replace(self, known_duals=None).iterate(tangent, partition)
        duals = solve_nested(tangent, Settings(rel_gap=1e-10, iteration_limit=200), self.workers, steps).duals
        yield Iterate("price", None, duals, point)

    def _first_prices(self, problem: Problem, partition: Partition, coupling: Coupling) -> tuple[Vector, float]:
        """Those of a sample of the blocks, found by this same method, where blocks are many; and their error."""
        if self.known_duals is not None:
            # On an infeasible problem the other method's prices will have run away.
            most = 1e3 * coupling.typical_price
            return coupling.project(np.clip(self.known_duals[coupling.rows], -most, most)), KNOWN_ERROR
        if (duals := (self.workers.memory.about(DUALS, problem).recall() or {}).get("duals")) is not None:
            return coupling.project(duals[coupling.rows]), WARM_ERROR
        if size := sample_size(problem, partition, coupling):
            sample = draw_sample(problem, partition, coupling, size, self.seed)
            limits = Settings(rel_gap=SAMPLE_GAP, iteration_limit=SAMPLE_ROUNDS)
            duals = solve_nested(
                sample.problem, limits, self.workers, self.iterate(sample.problem, sample.partition)
            ).duals
            if duals is not None:
                return coupling.project(duals[: len(coupling)]), SAMPLE_ERROR / np.sqrt(size)
        return np.zeros(len(coupling)), BLIND_ERROR
