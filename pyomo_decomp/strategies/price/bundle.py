"""A proximal bundle method, with a model of each block of its own."""

import math
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.blocks.protocol import PricedBlocks, PriceReply
from pyomo_decomp.core.effort import lp_effort, pricing_effort
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.masters.columns import ColumnPool
from pyomo_decomp.masters.coupling import Coupling
from pyomo_decomp.masters.proximal_step import WIDEST_RANGE, proximal_step, stretched

#: The centre moves when a step gains this share of what was predicted.
SERIOUS = 0.1
#: This many rounds in a row may teach the model nothing.
MOST_EMPTY_ROUNDS = 30
#: A point that has had no weight in this many serious steps is dropped.
LONGEST_IDLE = 10


def proximal_bundle(problem: Problem, partition: Partition, blocks: PricedBlocks, backend: Backend) -> Iterates:
    """Maximise the cutting-plane model of the dual function, less the squared distance from the best prices."""
    coupling = Coupling(problem, partition)
    pool, ones = ColumnPool(problem, partition), np.ones(partition.block_count)
    reply = blocks.price(coupling.project(blocks.last_prices))
    centre, best = reply.prices, reply.bound_on(problem)
    _add(pool, reply)
    yield Iterate("price", reply.point, reply.duals, reply.point, best)

    # The first step changes the prices by about their typical size.
    first_slope = np.abs(coupling.typical_price * coupling.slope(reply, reply.point)).max(initial=0.0)
    first_stride = coupling.typical_price**2 / (first_slope or 1.0)
    stretch, empty_rounds = 1.0, 0
    while empty_rounds < MOST_EMPTY_ROUNDS and len(coupling):
        restricted = pool.as_problem(ones)
        with backend.clock.charge("master"):
            step = proximal_step(restricted, centre, stretch * first_stride, backend)
        prices, (master_values, weights) = step.prices, np.split(step.values, [len(step.values) - len(pool)])
        point, reply = pool.combination(weights, master_values), blocks.price(coupling.project(prices))
        bound = reply.bound_on(problem)
        effort = lp_effort(restricted.row_count, 10 * restricted.matrix.nnz) + pricing_effort(problem.matrix.nnz)
        yield Iterate("price", point if coupling.holds_at(point) else None, reply.duals, reply.point, bound, effort)

        predicted = problem.objective(point) + prices @ coupling.slope(replace(reply, point=point), point)
        gained = 1.0 if best == -math.inf or predicted <= best else (bound - best) / (predicted - best)
        if gained >= SERIOUS:
            centre, best = reply.prices, bound
            pool.age(weights > 1e-8)
            pool.keep(pool.is_ray | (pool.idle <= LONGEST_IDLE))
        empty_rounds = 0 if _add(pool, reply) else empty_rounds + 1
        if empty_rounds:
            stretch = min(WIDEST_RANGE, 10 * stretch)
        elif bound > -math.inf or best > -math.inf:
            stretch = stretched(stretch, float(gained))


def _add(pool: ColumnPool, reply: PriceReply) -> int:
    costs, ray_costs = pool.costs_of(reply.point, False), pool.costs_of(reply.ray, True)
    points = pool.add(reply.point, np.ones(len(costs), dtype=bool), costs, False)
    return len(points) + len(pool.add(reply.ray, pool.by_block(reply.ray != 0) > 0, ray_costs, True))
