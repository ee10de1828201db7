"""Branch-cut-and-price for routing models, put together from the parts in `search.routing`."""

import numpy as np

from pyomo_decomp.blocks.kernels.routing.fleet import Fleet
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.iterate import Iterates
from pyomo_decomp.core.memory import Memory
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.masters.column_master import ColumnMaster
from pyomo_decomp.search.column_generation import ColumnGeneration
from pyomo_decomp.search.pricing import Pricer
from pyomo_decomp.search.pseudo_costs import PseudoCosts
from pyomo_decomp.search.routing.context import RouteSearch
from pyomo_decomp.search.routing.method import BranchCutAndPrice
from pyomo_decomp.search.routing.pricing import FleetAggregate, RoutePricer
from pyomo_decomp.search.tree import Tree

#: It goes on to a child while its bound is within this share of the gap.
PLUNGE = 0.3


def route(problem: Problem, fleet: Fleet, workers: Workers, settings: Settings) -> Iterates:
    aggregate, tree = FleetAggregate(fleet), Tree(problem, settings, workers.backend, workers.best_known)
    master = ColumnMaster(aggregate.problem, aggregate.partition, workers.backend, aggregate.counts)
    pricer, width = RoutePricer(aggregate, workers.clock), aggregate.problem.column_count
    stabilization = settings.stabilization if "stabilization" in settings.given else None
    generation = ColumnGeneration[Pricer].stabilized(pricer, master, workers.backend, stabilization)
    search = RouteSearch(aggregate, generation, tree, np.arange(width), PseudoCosts(width), fleet, pricer)
    # Its nodes hold cuts, which a checkpoint does not store. The driver keeps the best point and bound.
    yield from tree.search(BranchCutAndPrice(search, problem.row_count), Memory().about("routes", problem), PLUNGE)
