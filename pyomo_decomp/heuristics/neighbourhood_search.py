"""The large-neighbourhood search: fix most integers at the incumbent's values, and let the backend search the rest.

Each neighbourhood adapts its size to whether its last subproblem was solved within the limit on work, and is chosen
more often the more it has gained for its work.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.core.effort import count, pricing_effort
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Mask, Vector
from pyomo_decomp.heuristics.neighbourhoods import blocks, graph, relaxation, windows
from pyomo_decomp.heuristics.neighbourhoods.protocol import Neighbourhood, Source
from pyomo_decomp.heuristics.state import State

NEIGHBOURHOODS: list[Source] = [
    relaxation.neighbourhoods,
    windows.neighbourhoods,
    blocks.neighbourhoods,
    graph.neighbourhoods,
]
PHASE = "neighbourhood"
#: While there is no point to improve, the search asks for one after this much counted work.
WAIT = 0.25
#: The search asks for the portfolio's point after its first failure, and again after each so many more.
FAILURES_BEFORE_ASKING = 3
#: No subproblem frees more than this share of the integers, since the backend searches the full model anyway.
LARGEST_SHARE = 0.8


@dataclass(eq=False)
class _Arm:
    neighbourhood: Neighbourhood
    fixes_continuous: bool
    #: The share of the integers that it frees.
    size: float
    #: The work that it has had, less a credit for each gain. The arm with the least is tried next.
    debt: float = 0.0


def search_neighbourhoods(state: State) -> Iterates:
    problem, parameters = state.problem, state.parameters
    while (point := state.best_point()) is None:
        state.workers.clock.check()
        count(WAIT)
        yield Iterate(PHASE)
    arms, effort, idle = _arms(state), parameters.subproblem_effort, 0
    while True:
        # Asking for the portfolio's point may mean waiting for other members, so it is done only after failures.
        point = state.best_point() if idle % FAILURES_BEFORE_ASKING == 1 else state.incumbent.point
        arm = min(arms, key=lambda each: each.debt)
        assert point is not None
        count(pricing_effort(problem.matrix.nnz))
        is_fixed, before = _fixed_columns(state, arm, point), state.incumbent.objective
        subproblem = problem.with_bounds(is_fixed, point[is_fixed], point[is_fixed])
        searched = yield from state.search(subproblem, PHASE, effort, start=point)
        gain = before - state.incumbent.objective
        has_gained = gain > 0.05 * state.settings.gap_at(before, problem)
        if not has_gained:
            is_quick = searched.is_solved and searched.effort < effort / 4
            factor = parameters.size_factor ** (1 + is_quick if searched.is_solved else -1)
            arm.size = min(arm.size * factor, LARGEST_SHARE)
        arm.debt += searched.effort * (0.15 if has_gained else 1.0)
        idle = 0 if has_gained else idle + 1
        if idle and not idle % (2 * len(arms)):
            effort *= parameters.effort_growth
        yield Iterate(PHASE)


def _arms(state: State) -> list[_Arm]:
    problem, parameters = state.problem, state.parameters
    size = min(parameters.first_share, parameters.first_count / problem.integer.sum())
    size = max(size, parameters.first_share / 5)
    has_many_continuous = (~problem.integer).sum() > parameters.many_continuous
    return [
        _Arm(neighbourhood, fixes_continuous, size)
        for source in NEIGHBOURHOODS
        for neighbourhood in source(state)
        for fixes_continuous in ((True, False) if has_many_continuous and neighbourhood.is_local else (False,))
    ]


def _fixed_columns(state: State, arm: _Arm, point: Vector) -> Mask:
    integer, distances = state.problem.integer, arm.neighbourhood.distances(point)
    ranked = np.sort(distances[integer & (distances >= 0)])

    def reach(share: float) -> float:
        return float(ranked[min(math.ceil(share * len(ranked)), len(ranked) - 1)]) if len(ranked) else math.inf

    continuous_reach = reach(state.parameters.continuous_reach * arm.size) if arm.fixes_continuous else math.inf
    return distances > np.where(integer, reach(arm.size), continuous_reach)
