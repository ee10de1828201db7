"""Whole first stages near a fractional one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.milp_search import best_point
from pyomo_decomp.core.certificate import violation
from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.core.problem import Problem, Vector

#: The search for a near point that meets the first stage's rows is this short and this rough.
MOST_NODES, ROUGH_GAP = 100, 0.3


def roundings(stage: Problem, values: Vector, backend: Backend) -> Iterator[Vector]:
    """To the nearest, upward, and as high as may be: more of a first stage usually makes its blocks feasible.

    Each meets the rows of `stage`, the first stage's own problem.
    """
    lower, upper = stage.integer_bounds
    raised = np.ceil(values - INTEGRALITY)
    for wanted in (values, raised, np.where(np.isfinite(upper), upper, raised + 1)):
        wanted = np.clip(np.where(stage.integer, wanted, values), lower, upper)
        rounded = np.where(stage.integer, np.round(wanted), wanted)
        if violation(stage, rounded) <= 1e-9:
            yield rounded
        elif (near := _near(stage, wanted, backend)) is not None:
            yield near


def _near(stage: Problem, wanted: Vector, backend: Backend) -> Vector | None:
    """Each integer takes one of two neighbouring values, at the cost of its distance."""
    lower, upper = stage.integer_bounds
    low = np.where(stage.integer, np.maximum(lower, np.minimum(np.floor(wanted), upper - 1)), lower)
    high, cost = np.where(stage.integer, np.minimum(upper, low + 1), upper), np.zeros(len(low))
    cost[stage.integer] = 1 - 2 * (wanted - low)[stage.integer]
    offset = float((wanted - low)[stage.integer].sum() - cost[stage.integer] @ low[stage.integer])
    with backend.clock.charge("heuristics"):
        nearest = replace(stage, cost=cost, offset=offset, lower=low, upper=high)
        point = best_point(nearest, backend, node_limit=MOST_NODES, rel_gap=ROUGH_GAP)
    backend.clock.check()
    return point
