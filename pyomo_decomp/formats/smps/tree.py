"""The scenario tree: every combination of the factors' outcomes, or a sample of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.formats.smps.stoch import Factor


@dataclass(frozen=True, eq=False)
class Tree:
    probabilities: Vector
    #: For each factor, its outcome in each scenario.
    outcomes: Sequence[Indices]
    #: For each stage, the node that each scenario passes, and for each node a scenario that passes it.
    nodes: list[Indices]
    witnesses: list[Indices]


def scenario_count(factors: list[Factor]) -> int:
    return math.prod(len(factor.probabilities) for factor in factors)


def whole_tree(factors: list[Factor], stage_count: int) -> Tree:
    count = stride = scenario_count(factors)
    probabilities, outcomes = np.ones(count), []
    for factor in factors:
        stride //= len(factor.probabilities)
        outcomes.append(np.arange(count) // stride % len(factor.probabilities))
        probabilities *= np.array(factor.probabilities)[outcomes[-1]]
    return _grown(probabilities, outcomes, factors, stage_count)


def sampled_tree(factors: list[Factor], stage_count: int, count: int, seed: int) -> Tree:
    """Independent draws of equal weight. They share nodes while their histories agree, but never a last one."""
    random = np.random.default_rng(seed)
    chances = [np.array(factor.probabilities) / sum(factor.probabilities) for factor in factors]
    outcomes = [random.choice(len(chance), count, p=chance) for chance in chances]
    return _grown(np.full(count, 1 / count), outcomes, factors, stage_count)


def _grown(probabilities: Vector, outcomes: Sequence[Indices], factors: list[Factor], stage_count: int) -> Tree:
    count = len(probabilities)
    nodes: list[Indices] = [np.zeros(count, dtype=int)]
    for stage in range(1, stage_count - 1):
        node = nodes[-1]
        for factor, outcome in zip(factors, outcomes, strict=True):
            history = np.array(factor.histories)[outcome, stage] + 1
            node = np.unique(node * (len(factor.histories) + 1) + history, return_inverse=True)[1]
        nodes.append(node)
    nodes = [*nodes, np.arange(count)][:stage_count]
    return Tree(probabilities, outcomes, nodes, [np.unique(node, return_index=True)[1] for node in nodes])
