"""What the branching rules and the primal heuristics of branch-and-price work with."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_decomp.core.integrality import INTEGRALITY, fractions_of
from pyomo_decomp.core.problem import Indices, Mask, Vector
from pyomo_decomp.masters.column_master import MasterSolution
from pyomo_decomp.masters.columns import ColumnPool
from pyomo_decomp.masters.restriction import BlockPoint, Restriction
from pyomo_decomp.search.aggregation import Aggregate
from pyomo_decomp.search.column_generation import ColumnGeneration
from pyomo_decomp.search.pricing import Pricer, PricingResult
from pyomo_decomp.search.pseudo_costs import PseudoCosts
from pyomo_decomp.search.tree import NOISE, Tree


@dataclass(frozen=True, eq=False)
class Search:
    aggregate: Aggregate
    generation: ColumnGeneration[Pricer]
    tree: Tree
    #: For each variable, the first of those that are copies of one linking variable.
    originals: Indices
    pseudo_costs: PseudoCosts

    @property
    def pool(self) -> ColumnPool:
        return self.generation.master.pool

    @cached_property
    def is_shared(self) -> Mask:
        return np.bincount(self.originals)[self.originals] > 1

    def fractions(self, values: Vector) -> Vector:
        return np.where(self.aggregate.problem.integer & ~self.aggregate.is_merged, fractions_of(values), 0.0)

    def patterns(self, weights: Vector, block: int) -> tuple[Vector, Vector]:
        """The block's points in use and their weights, with those averaged that differ only in continuous variables."""
        used, span = np.flatnonzero((self.pool.blocks == block) & (weights > 1e-9)), self.aggregate.span(block)
        table, is_integer = self.pool.dense(used, span), self.aggregate.problem.integer[span]
        _, first, pattern = np.unique(table * is_integer + 0.0, True, True, axis=0)
        shares = (pattern.ravel() == np.arange(len(first))[:, None]) * weights[used]
        totals = shares.sum(axis=1)
        return np.where(is_integer, table[first], shares @ table / totals[:, None]), totals

    def offer(self, restriction: Restriction, weights: Vector, master_values: Vector) -> bool:
        """Whether this solution of the master is integral, so that the tree has been offered its point."""
        values = self.pool.combination(weights, master_values)
        if self.fractions(values).max(initial=0.0) > INTEGRALITY:
            return False
        points: list[BlockPoint] = list(restriction.taken)
        for block in np.flatnonzero((self.aggregate.counts > 1) & (restriction.counts > 0)).tolist():
            table, totals = self.patterns(weights, block)
            if fractions_of(totals).max() > INTEGRALITY:
                return False
            points += [(block, point) for point in np.repeat(table, np.round(totals).astype(int), axis=0)]
        self.tree.offer(self.aggregate.expand(values, points))
        return True

    def is_attained(self, restriction: Restriction, solution: MasterSolution) -> bool:
        """Whether the solution is integral, and the incumbent is then as good."""
        is_integral = self.offer(restriction, solution.weights, solution.master_values)
        return is_integral and self.tree.objective - solution.value <= 100 * NOISE * (1 + abs(solution.value))


@dataclass(frozen=True, eq=False)
class SolvedNode:
    """A node whose master has been solved."""

    depth: int
    restriction: Restriction
    solution: MasterSolution
    #: The solution in the problem's variables, and the pricing behind the node's bound.
    values: Vector
    best: PricingResult


#: The variable that was branched on, whether upward, how far it has to move, and the parent's value.
Origin = tuple[int, bool, float, float]
#: The children, the most promising first; none if the rule does not apply.
BranchingRule = Callable[[Search, SolvedNode], list[tuple[Restriction, Origin | None]]]
#: It offers its points to the tree, and yields the name of its phase when there is something to report.
Heuristic = Callable[[Search, SolvedNode], Iterator[str]]


def with_bounds(
    restriction: Restriction, columns: Indices | int, low: Vector | float, high: Vector | float
) -> Restriction:
    """The bounds are only ever tightened."""
    lower, upper = restriction.lower.copy(), restriction.upper.copy()
    lower[columns], upper[columns] = (np.clip(side, lower[columns], upper[columns]) for side in (low, high))
    return replace(restriction, lower=lower, upper=upper)


def fixed(restriction: Restriction, columns: Indices, values: Vector) -> Restriction:
    return with_bounds(restriction, columns, values, values)
