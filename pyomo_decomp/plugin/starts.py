"""A first solution from values of the integer variables alone, which `warmstart_discrete_vars` asks for."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.milp_search import best_point
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.formats.nl.reader import NlReading
from pyomo_decomp.plugin.reading import ModelReading

Reading = TypeVar("Reading", ModelReading, NlReading)

#: Of the search for the integers that have no value. HiGHS allows itself as many.
MOST_NODES = 500


def with_completed_start(reading: Reading, backend: Backend) -> Reading:
    """Return the reading with a feasible start that has the integers' values, or unchanged if none turns up."""
    problem = reading.problem
    values = np.array([getattr(variable, "value", None) for variable in reading.variables], dtype=float).round()
    if reading.start is not None:
        values[: len(reading.start)] = reading.start.round()
    is_given = problem.integer & (values >= problem.lower) & (values <= problem.upper)
    if problem.is_curved or not is_given.any():
        return reading
    lower, upper = (np.where(is_given, values, bounds) for bounds in (problem.lower, problem.upper))
    with suppress(Halt):
        point = best_point(replace(problem, lower=lower, upper=upper), backend, node_limit=MOST_NODES)
        if point is not None:
            return replace(reading, start=point)
    return reading
