"""The primal heuristics: a first point from the LP relaxation, and then a large-neighbourhood search."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from pyomo_decomp.core.effort import count, pricing_effort
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.heuristics.first_points import first_points
from pyomo_decomp.heuristics.neighbourhood_search import search_neighbourhoods
from pyomo_decomp.heuristics.state import State
from pyomo_decomp.portfolio.member import Proposal, Role, Seat
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.strategies.relaxation import solve_relaxation
from pyomo_decomp.structure.units import schedules_units

#: Reading the indices and presolving the relaxation take about as long as this many passes over the matrix.
SET_UP_PASSES = 6


def propose(survey: Survey) -> Proposal:
    reason = "They round the LP relaxation, and then search the neighbourhoods of the incumbent."
    return Proposal("direct", None, reason, partial(_run, survey), Role.HEURISTIC, "heuristics")


def propose_for_commitment(survey: Survey) -> Proposal | None:
    """The relaxation of a commitment model is so tight that a good rounding of it often closes the gap."""
    if survey.problem.matrix.nnz < survey.parameters.min_commitment_nonzeros or not schedules_units(survey.problem):
        return None
    reason = "The model schedules many units, so those that its relaxation decides are fixed, and the rest searched."
    return replace(propose(survey), reason=reason, may_suffice=True)


def _run(survey: Survey, seat: Seat) -> Iterates:
    problem, workers, relaxed = seat.problem, seat.workers, None
    count(SET_UP_PASSES * pricing_effort(problem.matrix.nnz))
    try:
        with suppress(SubsolverError):
            if (relaxed := solve_relaxation(problem, workers)) is None:
                return
    except Halt as halt:
        if halt.status is not Status.UNKNOWN:
            raise
    # A named method has to prove the optimum itself.
    if relaxed is not None and seat.settings.strategy == "auto":
        yield Iterate(relaxed.phase, proven_bound=relaxed.proven_bound)
    layout = survey.known_layout
    blocks = layout.partition.column_block if layout is not None and layout.score.is_split else None
    state = State(problem, seat.settings, workers, survey.parameters.heuristics, relaxed, survey.find_indices, blocks)
    with workers.clock.charge("heuristics"):
        yield from first_points(state)
        yield from search_neighbourhoods(state)
