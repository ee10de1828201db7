"""The last step of an LP's solve: move its proven optimum to a vertex, and prove that too."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.crossover import basic_optima, rounded_to_bounds
from pyomo_decomp.backends.protocol import LONG_RUN
from pyomo_decomp.backends.scenario_crossover import by_scenarios
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate
from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Solution, Status
from pyomo_decomp.presolve.outliers import without_wide_bounds
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.certifier import Certifier

PHASE = "crossover"
#: On a large optimal face, blocks of about so many rows and columns are moved to vertices first, in one pass each.
BLOCK_SIZES = (10_000, 45_000)


def at_vertex(solution: Solution, latest: Iterate | None, analysis: Analysis, settings: Settings) -> Solution:
    """Return an optimal solution of an LP as a basic one. If that fails, return it as it is, with the cause.

    `latest` is the last iterate that had duals. It tells whether the solution is basic already.
    """
    point, duals, clock = solution.point, solution.duals, analysis.clock
    if solution.status is not Status.OPTIMAL or point is None or not analysis.problem.is_lp:
        return solution
    if latest is not None and latest.is_basic and _agree(latest.point, point) and _agree(latest.duals, duals):
        return replace(solution, is_vertex=True)
    if not settings.crossover:
        return solution
    duals = np.zeros(analysis.problem.row_count) if duals is None else duals
    backend, cause = Backend(clock, settings.backend), "no basis passed the check of optimality"
    try:
        clock.check()
        for vertex in vertices(analysis, point, duals, backend):
            certifier = Certifier(analysis.problem, settings, clock, analysis.row_units)
            certifier.absorb(vertex)
            with suppress(SubsolverError), clock.charge("checking"):
                if certifier.is_proven():
                    best = certifier.incumbent
                    figures = best.objective, min(certifier.bound, best.objective)
                    return Solution(
                        Status.OPTIMAL, best.point, certifier.duals, *figures, owners=solution.owners, is_vertex=True
                    )
        clock.check()
    except Halt:
        cause = f"{'a request to stop' if clock.is_stopped else 'the time limit'} cut the crossover short"
    except (SubsolverError, MemoryError):
        cause = "the crossover failed"
    return replace(solution, detail=f"It is no vertex, because {cause}.")


def vertices(analysis: Analysis, point: Vector, duals: Vector, backend: Backend) -> Iterator[Iterate]:
    """Yield basic solutions near an optimal point. Each is meant for a caller who rejected the one before."""
    problem, clock = analysis.problem, backend.clock
    for form in _forms(analysis):
        reduction = form.reduction if problem.matrix.nnz >= LONG_RUN else None
        if reduction is None:
            answers = basic_optima(form.problem, point, duals, backend)
        else:
            start = reduction.problem, *reduction.reduced(point, duals), backend
            answers = chain(by_scenarios(*start), basic_optima(*start, _splits(form)))
        while True:
            with clock.charge(PHASE):
                if (answer := next(answers, None)) is None:
                    break
                found = answer.point, answer.duals
                values, prices = found if reduction is None else reduction.restored(*found)
                values = values.clip(problem.lower, problem.upper)
                rounded = rounded_to_bounds(values, problem.lower, problem.upper)
            yield Iterate(PHASE, rounded, prices, rounded, is_basic=True)
            if not np.array_equal(rounded, values):
                yield Iterate(PHASE, values, prices, values, is_basic=True)


def _forms(analysis: Analysis) -> Iterator[Analysis]:
    """Yield the LP, and then the LP without bounds that stand for none, since a vertex out there loses its digits."""
    yield analysis
    if (opened := without_wide_bounds(analysis.problem)) is not analysis.problem:
        yield analysis.of(opened)


def _splits(analysis: Analysis) -> Iterator[Indices]:
    """Yield a block for each column that presolve left, from neighbouring subtrees of the elimination tree."""
    from pyomo_decomp.backends.schur import stacked

    for size in BLOCK_SIZES:
        if (count := len(analysis.subtrees) // size) > 1:
            yield stacked(analysis.ordering, analysis.subtrees, count)[: analysis.reduced.column_count]


def _agree(first: Vector | None, second: Vector | None) -> bool:
    return first is not None and second is not None and np.allclose(first, second, rtol=1e-7, atol=1e-7)
