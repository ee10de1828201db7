"""Each of our own numerical methods against the libraries, in a whole solve of the model that it was written for.

python -m benchmarks.numerics [NAME ...]

The exit code is 1 if one of them gains less than its target. A library is stopped at three times our time.
"""

import math
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import pyomo.environ as pyo

from benchmarks import families
from examples.expansion import expansion
from pyomo_decomp import planning
from pyomo_decomp.backends.protocol import Answer
from pyomo_decomp.backends.quadratic import by_piqp
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Problem

TARGET, PATIENCE = 1.3, 3
INTERIOR = "pyomo_decomp.masters.active_set.solve_interior"


def master_by_piqp(problem: Problem, gap: float, clock: Clock) -> Answer | None:
    try:
        return by_piqp(problem, clock, [(1e-8, {"max_iter": 200, "eps_duality_gap_abs": gap})])
    except SubsolverError:
        return None


#: By name: the model, the options, and for each library what puts it in our method's place.
RACES: dict[str, tuple[Callable[[], Any], dict[str, str], dict[str, AbstractContextManager[Any]]]] = {
    "interior": (
        lambda: expansion(876),
        {},
        {
            "HiGHS": patch("pyomo_decomp.strategies.barrier.LEAST_EFFORT", math.inf),
            "PIQP": patch.multiple("pyomo_decomp.strategies.analysis", FEW_NONZEROS=math.inf, FEW_OPERATIONS=math.inf),
        },
    ),
    "interior master": (
        lambda: planning.build_model(planning.random_job_shop(2000)),
        {"strategy": "price"},
        {"HiGHS": patch(INTERIOR, lambda *_: None), "PIQP": patch(INTERIOR, master_by_piqp)},
    ),
    "newton": (
        lambda: families.charging(5000),
        {"strategy": "proximal"},
        {"PIQP": patch("pyomo_decomp.blocks.proximal.MOST_FAILURES", 0)},
    ),
    "simplex": (
        lambda: families.facility(200),
        {},
        {"HiGHS": patch("pyomo_decomp.masters.dense_cuts.MOST_COLUMNS", 0)},
    ),
    "enumeration": (
        lambda: families.assignment(25),
        {},
        {"HiGHS": patch("pyomo_decomp.search.enumeration.closing.LEAST_EFFORT", math.inf)},
    ),
}


def seconds(
    model: Any, options: dict[str, str], replacement: AbstractContextManager[Any], limit: float | None
) -> tuple[float, str]:
    solver, start = pyo.SolverFactory("decomp"), time.perf_counter()
    with replacement:
        solver.solve(model, options=options, load_solutions=False, time_limit=limit)
    return time.perf_counter() - start, solver.report.status


def main() -> int:
    misses = 0
    for name in sys.argv[1:] or RACES:
        build, options, libraries = RACES[name]
        model = build()
        # The first solve may have to compile.
        own, status = min(seconds(model, options, nullcontext(), None) for _ in range(2))
        if status != "optimal":
            sys.exit(f"{name}: the model came out {status}, so there is nothing to time.")
        for library, replacement in libraries.items():
            other, status = seconds(model, options, replacement, PATIENCE * own)
            print(f"{name}: {own:.1f} s, by {library} {other:.1f} s ({status}): {other / own:.1f}x", flush=True)
            misses += other < TARGET * own
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
