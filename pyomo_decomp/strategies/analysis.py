"""What an LP looks like to an interior point method: presolved, ordered, and split by its elimination tree."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyomo_decomp.backends.fill import factor_operations
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.effort import barrier_effort, lp_effort
from pyomo_decomp.core.partition import LINKED, NONE, Partition
from pyomo_decomp.core.problem import Indices, Problem, Vector, entry_rows
from pyomo_decomp.presolve.reduction import Reduction, reduce_lp

if TYPE_CHECKING:
    # These load numba, which a small solve should not wait for.
    from pyomo_decomp.backends.ordering import Ordering
    from pyomo_decomp.backends.schur import Stacks

#: Up to so many nonzeros and multiplications, PIQP is done by the time that our compiled loops are loaded.
FEW_NONZEROS, FEW_OPERATIONS = 200_000, 2e7


class Analysis:
    """Each part is worked out when it is first needed, and once for the choice of a method and its run."""

    def __init__(self, problem: Problem, clock: Clock, row_units: Vector | None = None) -> None:
        """`row_units` are the factors by which the user's rows have been scaled."""
        self.problem, self.row_units, self.clock = problem, row_units, clock

    def of(self, problem: Problem) -> "Analysis":
        """This one, unless that is another form of its problem."""
        return self if problem is self.problem else Analysis(problem, self.clock)

    @cached_property
    def relaxed(self) -> "Analysis":
        return Analysis(self.problem.relaxed(), self.clock, self.row_units)

    @cached_property
    def reduction(self) -> Reduction | None:
        """`None` if the LP is plainly infeasible."""
        with self.clock.charge("presolve"):
            return self.clock.in_background(lambda: reduce_lp(self.problem, self.clock))

    @property
    def reduced(self) -> Problem:
        return self.problem if self.reduction is None else self.reduction.problem

    @cached_property
    def is_small(self) -> bool:
        matrix = self.reduced.matrix
        return matrix.nnz < FEW_NONZEROS and factor_operations(matrix, self.clock) < FEW_OPERATIONS

    @cached_property
    def ordering(self) -> "Ordering":
        matrix = self.reduced.matrix
        with self.clock.charge("detection"):
            from pyomo_decomp.backends.ordering import Ordering

            return self.clock.in_background(lambda: Ordering.of(matrix))

    @property
    def simplex_effort(self) -> float:
        return lp_effort(self.reduced.row_count, self.reduced.matrix.nnz)

    @property
    def barrier_effort(self) -> float:
        """Infinite where the method has nothing to work on."""
        if self.reduction is None or not self.reduced.matrix.nnz:
            return math.inf
        return 3e-6 * self.reduced.matrix.nnz if self.is_small else barrier_effort(self.ordering.operations)

    @cached_property
    def subtrees(self) -> Indices:
        return self.ordering.subtrees()

    def blocks(self, partition: Partition | None) -> Indices:
        """For each column and then each row that presolve left. Without a partition, those of the elimination tree."""
        if partition is None or self.reduction is None:
            return self.subtrees
        matrix = self.reduced.matrix
        columns, rows = partition.column_block[self.reduction.columns], partition.row_block[self.reduction.rows]
        # A substitution may have put one block's column into the rows of another.
        holders = rows[entry_rows(matrix)]
        columns[matrix.indices[(holders >= 0) & (holders != columns[matrix.indices])]] = LINKED
        return np.append(columns, rows)

    def stacks(self, partition: Partition | None) -> "Stacks":
        from pyomo_decomp.backends.schur import Stacks

        return Stacks.of(self.ordering, self.blocks(partition))

    def has_thin_border(self, partition: Partition | None) -> bool:
        """Whether there are blocks, and their Schur complement takes much less work than the whole."""
        if self.blocks(partition).max() <= 0:
            return False
        return self.stacks(partition).border_operations < self.ordering.operations / 2

    def original_labels(self) -> tuple[Indices, Indices]:
        """The subtree of each of the problem's own rows and columns."""
        if self.reduction is None:
            return np.full(self.problem.row_count, NONE), np.full(self.problem.column_count, NONE)
        columns, rows = np.split(self.subtrees, [self.reduced.column_count])
        return self.reduction.original_labels(rows, columns, self.problem.matrix.shape)
