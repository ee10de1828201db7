"""Variables that were fixed at a solver's answer, which is right only within that solver's tolerances."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_decomp.core.certificate import FEASIBILITY, LAST_DIGITS, ROUNDING
from pyomo_decomp.core.problem import Problem, Vector, entry_rows
from pyomo_decomp.plugin.refusals import fixed_values

#: The loosest integrality tolerance among the usual solvers' defaults.
NEARLY_WHOLE = 1e-5


def without_solver_noise(problem: Problem, variables: list[Any], table: sparse.csr_array) -> Problem:
    """With integers that are a hair from whole taken as whole, and rows of fixed variables that nearly hold as holding.

    `table` has the fixed variables' coefficients in each row, and last in the objective.
    """
    values = fixed_values(variables)
    hairs = np.round(values) - values
    hairs[np.abs(hairs) > NEARLY_WHOLE] = 0.0
    inexact = np.flatnonzero(hairs)
    hairs[inexact] *= [variables[place].is_integer() for place in inexact.tolist()]
    shift = table @ hairs
    lower, upper = problem.row_lower - shift[:-1], problem.row_upper - shift[:-1]
    terms = (abs(table) @ np.abs(values))[:-1]
    # As in the certificate, a row of small coefficients gets a small tolerance.
    units = np.minimum(abs(table) @ np.ones(len(values)), 1.0)
    tolerance = FEASIBILITY * (units + np.abs(table @ values))[:-1] + ROUNDING * terms
    tolerance = np.where(np.diff(problem.skeleton.matrix.indptr) == 0, tolerance, 0.0)
    # What is left of terms that cancel would be paid for, if only a penalised slack could make up for it.
    for side in (lower, upper):
        side[np.abs(side) <= LAST_DIGITS * terms] = 0.0
    lower[(lower > 0) & (lower <= tolerance)] = 0.0
    upper[(upper < 0) & (upper >= -tolerance)] = 0.0
    return replace(problem, row_lower=lower, row_upper=upper, offset=problem.offset + float(shift[-1]))


def least_fixed_terms(variables: list[Any], table: sparse.csr_array) -> Vector:
    """For each row, the least coefficient of a fixed integer, or term of another fixed variable; infinity if none."""
    is_integer = np.array([variable.is_integer() for variable in variables])
    values, least = np.abs(fixed_values(variables)), np.full(table.shape[0], np.inf)
    np.minimum.at(
        least, entry_rows(table), np.abs(table.data) * np.where(is_integer, 1.0, values.clip(1.0))[table.indices]
    )
    return least[:-1]
