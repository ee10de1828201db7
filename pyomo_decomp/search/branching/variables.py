"""Branching on one of the problem's own variables, which leaves the pricing problems as they are."""

import math
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.leaks import around
from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.core.problem import Mask
from pyomo_decomp.masters.restriction import Restriction
from pyomo_decomp.search.context import Origin, Search, SolvedNode, with_bounds

Children = list[tuple[Restriction, Origin | None]]

#: Strong branching tries so many candidates. Where kernels make nodes cheap, only at the root.
CANDIDATES = 8


def on_fractional(search: Search, node: SolvedNode) -> Children:
    return on_best_of(search, node, search.fractions(node.values) > INTEGRALITY)


def on_leak(search: Search, node: SolvedNode) -> Children:
    """For a solution that is integral within the tolerances, and yet has not passed the certificate."""
    restriction, values, aggregate = node.restriction, node.values, search.aggregate
    bounds = lower, upper = restriction.lower, restriction.upper
    if children := on_best_of(search, node, (search.fractions(values) > 0) & (values > lower) & (values < upper)):
        return children
    unfixed = np.flatnonzero(aggregate.problem.integer & ~aggregate.is_merged & (lower < upper))
    if not len(unfixed):
        return []
    column = int(unfixed[np.argmax(aggregate.coupling.magnitudes.sum(axis=0)[unfixed])])
    return [(replace(restriction, lower=low, upper=high), None) for low, high in around(values[column], column, bounds)]


def on_best_of(search: Search, node: SolvedNode, is_candidate: Mask) -> Children:
    """By pseudo-costs, and then by strong branching on the columns at hand, which adds to those."""
    columns, values, objective = np.flatnonzero(is_candidate), node.values, node.solution.value
    if not len(columns):
        return []
    columns = columns[np.argsort(-search.pseudo_costs.scores(columns, values[columns]), kind="stable")[:CANDIDATES]]

    def halves(column: int) -> list[Restriction]:
        return split(node.restriction, column, math.floor(values[column]), math.ceil(values[column]))

    def score(column: int) -> float:
        bounds = (search.generation.master.value_within(half.lower, half.upper) for half in halves(column))
        gains = [min(bound, search.tree.objective) - objective for bound in bounds]
        for is_up, gain in enumerate(gains):
            if gain < math.inf:
                search.pseudo_costs.record(column, bool(is_up), abs(is_up - values[column] % 1), gain)
        return math.prod(max(min(gain, 1e9), 1e-6) for gain in gains)

    column = int(columns[0])
    if len(columns) > 1 and not (node.depth and search.generation.pricer.is_quick):
        with search.generation.clock.charge("master"):
            column = max(columns.tolist(), key=score)
    (down, up), part = halves(column), values[column] % 1
    children: Children = [(up, (column, True, 1 - part, objective)), (down, (column, False, part, objective))]
    return children if part > 0.3 else children[::-1]


def split(restriction: Restriction, column: int, most: float, least: float) -> list[Restriction]:
    down, up = with_bounds(restriction, column, -np.inf, np.inf), with_bounds(restriction, column, -np.inf, np.inf)
    down.upper[column], up.lower[column] = most, least
    return [down, up]
