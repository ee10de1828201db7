"""Whole numbers: how far values are from them, and what they imply for the objective."""

from fractions import Fraction

import numpy as np

from pyomo_decomp.core.problem import Problem, Vector

#: A value this close to a whole number is one, as in the certificate.
INTEGRALITY = 1e-6


def fractions_of(values: Vector) -> Vector:
    """The distance of each from the nearest whole number."""
    return np.abs(values - np.round(values))


def objective_granularity(problem: Problem) -> float:
    """The greatest common divisor of the costs, if only integer variables have any and it is not minute."""
    return 0.0 if problem.cost[~problem.integer].any() else common_divisor(problem.cost)


def common_divisor(numbers: Vector) -> float:
    """The greatest; zero if it is minute beside them."""
    if not len(sizes := np.unique(np.abs(numbers[numbers != 0]))):
        return 0.0
    granularity = sizes[0]
    while len(uneven := np.flatnonzero(fractions_of(sizes / granularity) > 1e-11 * sizes / granularity)):
        finer = Fraction(sizes[uneven[0]] / granularity).limit_denominator(10**6).denominator
        granularity /= finer
        if finer == 1 or sizes[-1] > 1e7 * granularity:
            return 0.0
    return float(granularity)
