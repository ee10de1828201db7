"""The price methods, each a master and a way to steady its prices."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.blocks.threaded import Workers
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.strategies.driver import Driver, Iterates
from pyomo_decomp.strategies.price.active_set import ActiveSetMaster
from pyomo_decomp.strategies.price.coordination import Coordination
from pyomo_decomp.strategies.price.copies import copy_linking_columns
from pyomo_decomp.strategies.price.coupling import Coupling
from pyomo_decomp.strategies.price.dantzig_wolfe import ColumnMaster
from pyomo_decomp.strategies.price.master import Master
from pyomo_decomp.strategies.price.sampling import draw_sample, sample_size
from pyomo_decomp.strategies.price.stabilization import Smoothing, Stabilizer, TrustRegion

#: From the coupling rows, the first prices, their bound and their expected relative error, to a stabiliser.
STABILIZATIONS: dict[str, Callable[[Coupling, Vector, float, float], Stabilizer]] = {
    "smoothing": lambda coupling, start, bound, _: Smoothing(coupling, start, bound, weight=0.7),
    "box": TrustRegion,
    "none": lambda coupling, start, bound, _: Smoothing(coupling, start, bound, weight=0.0),
}
#: The expected relative error of prices guessed to be zero, and that of a sample's over the root of its size.
BLIND_ERROR, SAMPLE_ERROR = 0.5, 0.4
#: A sample's prices are rough anyway, so its solve ends at this gap or this many rounds.
SAMPLE_GAP, SAMPLE_ROUNDS = 2e-3, 20


def active_set(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    return _on_copies(problem, partition, _Pricing(ActiveSetMaster, "box", workers, settings.seed))


def dantzig_wolfe(problem: Problem, partition: Partition, workers: Workers, settings: Settings) -> Iterates:
    return _on_copies(problem, partition, _Pricing(ColumnMaster, settings.stabilization, workers, settings.seed))


@dataclass(frozen=True)
class _Pricing:
    master: Callable[[Problem, Partition, Coupling, Clock], Master]
    stabilization: str
    workers: Workers
    seed: int

    def iterate(self, problem: Problem, partition: Partition) -> Iterates:
        coupling, clock = Coupling(problem, partition), self.workers.clock
        start, error = self._first_prices(problem, partition, coupling)
        blocks, master = self.workers.blocks(problem, partition), self.master(problem, partition, coupling, clock)
        stabilizer = STABILIZATIONS[self.stabilization]
        yield from Coordination(problem, coupling, blocks, master, clock).iterate(
            start, lambda prices, bound: stabilizer(coupling, prices, bound, error)
        )

    def _first_prices(self, problem: Problem, partition: Partition, coupling: Coupling) -> tuple[Vector, float]:
        """Those of a sample of the blocks, found by this same method, where blocks are many; and their error."""
        if size := sample_size(partition, coupling):
            sample = draw_sample(problem, partition, coupling, size, np.random.default_rng(self.seed))
            limits = Settings(rel_gap=SAMPLE_GAP, iteration_limit=SAMPLE_ROUNDS)
            driver = Driver(sample.problem, limits, self.workers.clock, watch=lambda _: None)
            duals = driver.run(self.iterate(sample.problem, sample.partition)).duals
            if duals is not None:
                return coupling.project(duals[: len(coupling)]), SAMPLE_ERROR / np.sqrt(size)
        return np.zeros(len(coupling)), BLIND_ERROR


def _on_copies(problem: Problem, partition: Partition, pricing: _Pricing) -> Iterates:
    copied = copy_linking_columns(problem, partition)
    try:
        with closing(pricing.iterate(copied.problem, copied.partition)) as iterates:
            yield from map(copied.restore, iterates)
    except Halt as halt:
        if halt.conflict is not None:
            halt.conflict = copied.restore_conflict(halt.conflict)
        raise
