"""Choose a strategy for the shards, run it, and let the finish take over if it falls short."""

from itertools import chain

import numpy as np

from pyomo_decomp.blocks.protocol import RayFoundError
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.built.driver import FleetDriver
from pyomo_decomp.built.fleet import Fleet
from pyomo_decomp.built.outline import Outline
from pyomo_decomp.built.price import active_set
from pyomo_decomp.built.proximal import admm
from pyomo_decomp.built.resource import benders
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Solution, Status
from pyomo_decomp.strategies.driver import Iterates, in_phase
from pyomo_decomp.strategies.patience import until_spent
from pyomo_decomp.strategies.price.methods import KNOWN_ERROR, WARM_ERROR

STRATEGIES = ("auto", "price", "resource", "proximal")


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


def run(strategy: str, fleet: Fleet, driver: FleetDriver, workers: Workers) -> Solution:
    topic = workers.memory.about("best", fleet.outline.problem)
    known = topic.recall()
    # Until the saved point and prices have been checked again, they are still the ones to save.
    topic.keep(lambda: driver.notes() if driver.history or known is None else known)

    def iterates() -> Iterates:
        try:
            yield from chain(() if known is None else driver.resume(known), _method(strategy, fleet, driver, workers))
        except RayFoundError:
            # Whether the model is feasible too is for the finish to find out.
            return

    solution = driver.run(iterates())
    if solution.status is not Status.UNKNOWN or strategy == "price":
        return solution
    coupling, latest = fleet.outline.coupling, driver.latest
    prices = fleet.best_prices if fleet.best_prices is not None or latest is None else latest.duals
    if prices is not None:
        # On an infeasible model they will have run away.
        prices = coupling.project(np.clip(prices, -1e3 * coupling.typical_price, 1e3 * coupling.typical_price))
    return driver.run(in_phase("finish", active_set(fleet, prices, KNOWN_ERROR)))


def _method(strategy: str, fleet: Fleet, driver: FleetDriver, workers: Workers) -> Iterates:
    outline = fleet.outline
    if strategy == "price":
        yield from active_set(fleet, fleet.best_prices, WARM_ERROR)
    elif strategy == "resource":
        # Cuts learn one direction a round for each shard, which is slow where each has many quotas.
        patience = fleet.rounds(200, 50) if len(outline.terms) else fleet.rounds(2500, 1000)
        yield from until_spent(benders(fleet, workers.memory, driver.is_close), patience, Settings())
    else:
        patience = fleet.rounds(400, 400) if outline.is_curved else fleet.rounds(200, 30)
        yield from until_spent(admm(fleet, workers), patience, Settings())
