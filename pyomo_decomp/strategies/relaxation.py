"""The LP relaxation of an integer model, by whichever of our methods is quickest on it."""

from contextlib import closing, suppress

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.certificate import dual_bound
from pyomo_decomp.core.effort import count, is_counting
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.strategies.barrier import schur, solve_by_barrier, suits_barrier
from pyomo_decomp.strategies.direct import solve_directly
from pyomo_decomp.strategies.nested import solve_nested

#: It is solved to this gap. An interior point then has the integers that it decides nearer than this to whole.
RELAXATION_GAP, UNDECIDED = 2e-6, 1e-3


def solve_relaxation(
    problem: Problem, workers: Workers, gap: float = RELAXATION_GAP, analysis: Analysis | None = None
) -> Iterate | None:
    """A proven bound, its duals, and values `near` the optimum that need not be quite feasible. `None` if infeasible.

    It raises `Halt` without a verdict if the relaxation is unbounded, which says little about the model.
    `analysis` is that of the relaxation, if one has been begun.
    """
    analysis = analysis or Analysis(problem.relaxed(), workers.clock)
    relaxed, limits = analysis.problem, Settings(rel_gap=gap, backend=workers.backend.name)

    def iterates() -> Iterates:
        yield from _by_barrier(analysis, limits, workers)
        yield from solve_directly(relaxed, limits, workers.clock, may_use_barrier=False, is_counted=is_counting())

    try:
        with closing(iterates()) as steps:
            for step in steps:
                workers.clock.check()
                count(step.effort)
                if step.duals is not None and step.near is not None:
                    objective, bound = relaxed.objective(step.near), dual_bound(relaxed, step.duals, step.near)
                    if objective - bound <= limits.gap_at(objective, relaxed):
                        return Iterate("relaxation", duals=step.duals, near=step.near, proven_bound=bound)
    except Halt as halt:
        if halt.status is Status.INFEASIBLE:
            return None
        if halt.status is not Status.UNBOUNDED:
            raise
    raise Halt(Status.UNKNOWN, detail="it found no bound on the LP relaxation")


def interior_optimum(problem: Problem, workers: Workers, gap: float) -> Vector | None:
    """A feasible point of the relaxation within the gap, if an interior point method finds one. For heuristics."""
    relaxed, limits = problem.relaxed(), Settings(rel_gap=gap, backend=workers.backend.name)
    return solve_nested(relaxed, limits, workers, _by_barrier(Analysis(relaxed, workers.clock), limits, workers)).point


def _by_barrier(analysis: Analysis, limits: Settings, workers: Workers) -> Iterates:
    if not workers.backend.kind.HAS_FULL_BARRIER and suits_barrier(analysis):
        with suppress(SubsolverError):
            if not analysis.is_small and analysis.has_thin_border(None):
                yield from schur(analysis.problem, None, workers, limits, analysis)
            else:
                yield from solve_by_barrier(analysis, limits, workers.backend)
