"""The scenario tree: every combination of the factors' outcomes, or a sample of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.errors import InputError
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
    """Return a sample of `count` scenarios, or of at most so many if there are more than two stages."""
    random = np.random.default_rng(seed)
    if stage_count > 2:
        return _sampled_by_stage(factors, stage_count, count, random)
    chances = [np.array(factor.probabilities) / sum(factor.probabilities) for factor in factors]
    outcomes = [random.choice(len(chance), count, p=chance) for chance in chances]
    return _grown(np.full(count, 1 / count), outcomes, factors, stage_count)


def _sampled_by_stage(factors: list[Factor], stage_count: int, count: int, random: np.random.Generator) -> Tree:
    """Give every node several children, drawn given its history.

    Independent paths would soon have a node each, and the decision at such a node would know the whole future.
    """
    stages = [[_Branches(factor, stage) for factor in factors] for stage in range(1, stage_count)]
    widths = [math.prod(branches.most for branches in stage) for stage in stages]
    # For each factor, an outcome that has each node's history. At the root, any outcome has.
    probabilities, outcomes = np.ones(1), [np.zeros(1, dtype=int) for _ in factors]
    for stage, width, children in zip(stages, widths, _children_by_stage(widths, count), strict=True):
        if children < width:
            probabilities = np.repeat(probabilities / children, children)
            pairs = zip(stage, outcomes, strict=True)
            outcomes = [branches.drawn(np.repeat(outcome, children), random) for branches, outcome in pairs]
            continue
        for place, branches in enumerate(stage):
            parents, own, chances = branches.all_of(outcomes[place])
            probabilities, outcomes = probabilities[parents] * chances, [outcome[parents] for outcome in outcomes]
            outcomes[place] = own
    return _grown(probabilities, outcomes, factors, stage_count)


def _children_by_stage(widths: list[int], count: int) -> list[int]:
    """Return how many children a node has in each stage: as even as the `widths` allow, within `count` scenarios."""
    children = [min(2, width) for width in widths]
    if (least := math.prod(children)) > count:
        raise InputError(
            f"A sample of {count:,} scenarios would let later stages see the future, since each of the model's "
            f"{children.count(2)} random stages needs two branches: sample at least {least:,}."
        )
    while growing := [
        stage
        for stage, (own, width) in enumerate(zip(children, widths, strict=True))
        if own < width and math.prod(children) // own * (own + 1) <= count
    ]:
        children[min(growing, key=children.__getitem__)] += 1
    return children


class _Branches:
    """The ways in which one factor's history can go on in one stage. An outcome stands for each history."""

    def __init__(self, factor: Factor, stage: int) -> None:
        histories = np.array(factor.histories)
        _, self._parent_of = np.unique(histories[:, stage - 1], return_inverse=True)
        _, outcomes, branch_of = np.unique(histories[:, stage], return_index=True, return_inverse=True)
        masses = np.bincount(branch_of, factor.probabilities)
        order = np.argsort(self._parent_of[outcomes], kind="stable")
        order = order[masses[order] > 0]
        self._outcomes, parents = outcomes[order], self._parent_of[outcomes[order]]
        self._chances = masses[order] / np.bincount(parents, masses[order])[parents]
        self._counts = np.bincount(parents, minlength=self._parent_of.max() + 1)
        self._starts = np.cumsum(self._counts) - self._counts
        self.most = int(self._counts.max())

    def drawn(self, outcomes: Indices, random: np.random.Generator) -> Indices:
        """Return a random continuation of each history."""
        parents, totals = self._parent_of[outcomes], np.append(0.0, np.cumsum(self._chances))
        first = self._starts[parents]
        branches = np.searchsorted(totals, totals[first] + random.random(len(outcomes)), side="right") - 1
        return self._outcomes[np.minimum(branches, first + self._counts[parents] - 1)]

    def all_of(self, outcomes: Indices) -> tuple[Indices, Indices, Vector]:
        """Return every continuation: the position of its history, its outcome, and its conditional probability."""
        parents = self._parent_of[outcomes]
        counts = self._counts[parents]
        positions = np.repeat(np.arange(len(outcomes)), counts)
        branches = np.arange(len(positions)) + (self._starts[parents] - np.cumsum(counts) + counts)[positions]
        return positions, self._outcomes[branches], self._chances[branches]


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
