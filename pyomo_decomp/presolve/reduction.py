"""An LP without what its modeller wrote only for convenience, and the way back for values and duals."""

from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import NONE, SEVERAL
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.presolve.removal import Infeasible, Removal, remove_settled
from pyomo_decomp.presolve.substitution import Substitution, substitute_defined

MOST_ROUNDS = 30
#: A round that removes less than this share of the lines is not worth repeating, unless it removes the second share of
#: the equations: a chain of copies shrinks by about a third in each round.
LEAST_SHARE, EQUATION_SHARE = 0.01, 0.1


@dataclass(frozen=True, eq=False)
class Reduction:
    problem: Problem
    #: The original's row and column behind each of the problem's.
    rows: Indices
    columns: Indices
    steps: tuple[Removal | Substitution, ...]

    def reduced(self, point: Vector, duals: Vector) -> tuple[Vector, Vector]:
        """Return the values and duals of the presolved problem that belong to those of the original."""
        for step in self.steps:
            duals = step.reduced_duals(duals)
        return point[self.columns], duals

    def restored(self, point: Vector, duals: Vector) -> tuple[Vector, Vector]:
        """Return the original's values and duals. They need not be basic, but they are if the given ones are."""
        for step in reversed(self.steps):
            point, duals = step.restored(point, duals)
        return point, duals

    def original_labels(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Indices, Indices]:
        """From the blocks of its own lines, those of the original's: `SEVERAL` in the border, `NONE` if removed."""
        labels = np.full(shape[0], NONE), np.full(shape[1], NONE)
        labels[0][self.rows], labels[1][self.columns] = (np.where(own < 0, SEVERAL, own) for own in (rows, columns))
        return labels


def reduce_lp(problem: Problem, clock: Clock) -> Reduction | None:
    """`None` if the LP is plainly infeasible."""
    rows, columns = np.arange(problem.row_count), np.arange(problem.column_count)
    steps: list[Removal | Substitution] = []

    def take(reduced: Problem, step: Removal | Substitution) -> None:
        nonlocal problem, rows, columns
        problem, rows, columns = reduced, rows[step.rows], columns[step.columns]
        steps.append(step)
        clock.check()

    try:
        take(*remove_settled(problem))
        for _ in range(MOST_ROUNDS):
            lines, equations = _sizes(problem)
            if (substituted := substitute_defined(problem)) is not None:
                take(*substituted)
            take(*remove_settled(problem))
            lines_left, equations_left = _sizes(problem)
            if lines_left >= (1 - LEAST_SHARE) * lines and equations_left >= (1 - EQUATION_SHARE) * equations:
                break
    except Infeasible:
        return None
    return Reduction(problem, rows, columns, tuple(steps))


def _sizes(problem: Problem) -> tuple[int, int]:
    return sum(problem.matrix.shape), int((problem.row_lower == problem.row_upper).sum())
