"""The schedules of a commitment model: sets of integers that rows of integers alone tie together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.problem import Problem, entry_rows

#: There must be so many units, each with so many equations, and they must hold this share of the integers.
FEW_UNITS, FEW_EQUATIONS, UNIT_SHARE = 15, 8, 0.8
#: No unit may hold more than this share of the integers, and this share of all columns must be continuous.
LARGEST_SHARE, CONTINUOUS_SHARE = 0.2, 0.25


def schedules_units(problem: Problem) -> bool:
    """A unit's equations are those that relate being on to starting and stopping, so their entries have both signs."""
    integer, count = problem.integer, problem.column_count
    if integer.mean() > 1 - CONTINUOUS_SHARE:
        return False
    own = np.flatnonzero((problem.magnitudes @ ~integer == 0) & (np.diff(problem.matrix.indptr) > 1))
    matrix = problem.matrix[own]
    firsts = matrix.indices[matrix.indptr[:-1]]
    ties = sparse.csr_array((np.ones(matrix.nnz), (firsts[entry_rows(matrix)], matrix.indices)), shape=(count, count))
    unit = connected_components(ties, directed=False)[1]
    is_mixed = np.abs(matrix.sign().sum(axis=1)) < np.diff(matrix.indptr)
    is_logic = is_mixed & (problem.row_lower == problem.row_upper)[own]
    sizes, equations = np.bincount(unit[integer], minlength=count), np.bincount(unit[firsts], is_logic, count)
    # Equations that leave one choice only tie the copies of a variable, as the scenarios of any design do.
    sizes = sizes[(equations >= FEW_EQUATIONS) & (sizes != equations + 1)]
    if len(sizes) < FEW_UNITS or sizes.max() > LARGEST_SHARE * integer.sum():
        return False
    return bool(sizes.sum() >= UNIT_SHARE * integer.sum())
