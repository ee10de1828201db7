"""Infeasibility that takes no solve to see."""

import numpy as np

from pyomo_decomp.core.certificate import FEASIBILITY
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.solution import Conflict, Solution, Status


def plain_contradiction(problem: Problem) -> Solution | None:
    """Crossed bounds, and rows without variables that do not hold: no method need see these."""
    columns = np.flatnonzero(problem.lower > problem.upper + 0.1 * FEASIBILITY)
    is_empty = np.diff(problem.skeleton.matrix.indptr) == 0
    breach = np.where(
        is_empty, np.maximum(problem.row_lower, -problem.row_upper), problem.row_lower - problem.row_upper
    )
    rows = np.flatnonzero(breach > 0.1 * FEASIBILITY)
    if not len(rows) and not len(columns):
        return None
    return Solution(Status.INFEASIBLE, conflict=Conflict(tuple(rows.tolist()), tuple(columns.tolist())))
