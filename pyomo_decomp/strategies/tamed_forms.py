"""Give a method a problem with big Ms, penalties or wide bounds as a series of forms that have moderate numbers."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.iterate import Iterate, Iterates, up_to_effort
from pyomo_decomp.core.problem import Problem, Vector, inner
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.presolve.big_m import BigMs
from pyomo_decomp.presolve.outliers import CAPPED_RATIO, penalties, with_capped_penalties, without_wide_bounds
from pyomo_decomp.strategies.certifier import Certifier
from pyomo_decomp.strategies.direct import PHASE as DIRECT

Solver = Callable[[Problem, Settings], Iterates]

#: To find a first point, each M is guessed to be so many times its row's typical term, and the search is this rough.
GUESSES, ROUGH_GAP = (2.0**7, 2.0**12), 0.2
#: It also ends after so many iterates without a better point.
GUESSED_PATIENCE = 20
#: A relaxation is given up at a point that needs it and is this close to the bound: relatively, and as a share of the
#: incumbent's gap. A point on the way may pay a little of a penalty that the optimum does not.
SETTLED_GAP, SETTLED_SHARE = 1e-3, 0.01
#: A full search that still pays penalties after the first effort gives way to one without slacks, up to the second.
LONG_SEARCH, LONGEST_WITHOUT_SLACKS = 3.0, 60.0
#: No slack is given a tighter bound than this, which a solver could tell from none.
LEAST_SLACK = 1e-4
#: Where penalties are paid, the objective is scaled until no cost is above the first, or the objective is down to the
#: second. Penalties that are then still above the third are capped.
LARGEST_COST, LEAST_OBJECTIVE, MOST_COST = 2.0**20, 2.0**14, 2.0**26
#: A tree search in that unit may overlook costs that add up to the first, and takes a cost under the second for zero.
OVERLOOKED, NEGLIGIBLE_COST = 1e-4, 1e-6


class TamedForms:
    """It remembers which forms have failed, so that a later method, such as the finish, does not try them again."""

    def __init__(self, problem: Problem, settings: Settings, clock: Clock, certifier: Certifier) -> None:
        """The `certifier` must absorb each iterate before the next one is asked for."""
        self._exact, self._settings, self._clock, self._certifier = problem, settings, clock, certifier
        self._has_big_ms = bool(problem.integer.any())
        self._may_relax, self._pays_penalties = True, False

    def solved_by(self, solver: Solver, as_it_is_first: bool) -> Iterates:
        """A whole LP can go `as_it_is_first`: that seldom fails, and its duals show when it has."""
        if as_it_is_first and (tamed := _tamed(self._exact)) is not self._exact:
            with _if_it_fails(), closing(solver(self._exact, self._settings)) as iterates:
                yield from takewhile(partial(_is_off_wide_bounds, self._exact, tamed), iterates)
        if self._has_big_ms:
            yield from self._tighten(solver)
        exact = self._exact
        if self._may_relax and (relaxed := _tamed(exact)) is not exact:
            yield from self._while_it_suffices(relaxed, partial(self._with_bounded_slacks, solver))
            self._may_relax, self._pays_penalties = False, relaxed.cost is not exact.cost
        if self._pays_penalties and (largest := np.abs(exact.cost).max()) > LARGEST_COST:
            objective = max(abs(self._certifier.incumbent.objective), LEAST_OBJECTIVE)
            unit = 2.0 ** math.ceil(math.log2(min(largest / LARGEST_COST, objective / LEAST_OBJECTIVE)))
            coarse = without_wide_bounds(exact).in_units_of(unit)
            coarse = replace(
                coarse, cost=np.where(penalties(exact), coarse.cost.clip(-MOST_COST, MOST_COST), coarse.cost)
            )
            sizes, ranges = np.abs(coarse.cost), np.nan_to_num(exact.upper - exact.lower, posinf=0.0)
            overlooked = OVERLOOKED + inner(sizes * (sizes < NEGLIGIBLE_COST), ranges)
            with _if_it_fails(), closing(solver(coarse, self._settings)) as iterates:
                yield from (_in_units_of(unit, overlooked, iterate) for iterate in iterates)
            # So coarse a unit proves nothing where the first cap was too low, and no penalty is paid after all.
            yield from self._while_it_suffices(
                with_capped_penalties(without_wide_bounds(exact), CAPPED_RATIO**2), solver
            )
        yield from solver(exact, self._settings)

    def _tighten(self, solver: Solver) -> Iterates:
        """Where the bounds leave an M big, the objective of any point may bound what it switches."""
        incumbent, backend = self._certifier.incumbent, Backend(self._clock, self._settings.backend)
        self._exact = BigMs(self._exact).tightened(backend)
        if left := BigMs(self._exact):
            for guess in GUESSES:
                if incumbent.point is None:
                    restricted = _tamed(left.restricted(guess))
                    yield from self._points_of(restricted, partial(self._with_bounded_slacks, solver))
            if incumbent.point is not None:
                self._exact = left.tightened(backend, incumbent.objective)
        self._has_big_ms = False

    def _with_bounded_slacks(self, solver: Solver, capped: Problem, settings: Settings) -> Iterates:
        """Rows with cheap slacks prune nothing. A point that pays no penalty leaves the slacks almost no room."""
        incumbent, unpaid, bound = self._certifier.incumbent, self._exact.cost - capped.cost, -math.inf
        patience = LONG_SEARCH
        has_soft_rows = capped.integer.any() and unpaid.any()
        with closing(solver(capped, settings)) as iterates:
            for iterate in iterates:
                yield iterate
                bound = max(bound, iterate.proven_bound)
                is_long = 0 <= patience < iterate.effort and iterate.phase == DIRECT and has_soft_rows
                patience -= iterate.effort
                if is_long and (incumbent.point is None or self._needs(capped, incumbent.point)):
                    break
            else:
                return
        with closing(self._points_of(capped.with_bounds(unpaid != 0, 0.0, 0.0), solver, "no slack")) as iterates:
            yield from up_to_effort(iterates, LONGEST_WITHOUT_SLACKS)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = (incumbent.objective - bound) / np.abs(unpaid)
        room = np.where(unpaid == 0, np.inf, np.maximum(room, LEAST_SLACK))
        bounded = replace(capped, lower=np.maximum(capped.lower, -room), upper=np.minimum(capped.upper, room))
        yield from solver(bounded, settings)

    def _points_of(self, restricted: Problem, solver: Solver, phase: str = "guessed M") -> Iterates:
        """Its bounds and verdicts say nothing about the problem."""
        rough, improved = replace(self._settings, rel_gap=ROUGH_GAP), math.inf
        try:
            with suppress(SubsolverError), closing(solver(restricted, rough)) as iterates:
                for count, iterate in enumerate(iterates):
                    yield Iterate(phase, iterate.point, effort=iterate.effort)
                    improved = improved if iterate.point is None else count
                    if count > improved + GUESSED_PATIENCE:
                        return
        except Halt as halt:
            if halt.status is Status.TIME_LIMIT or not self._clock.remaining:
                raise

    def _while_it_suffices(self, relaxed: Problem, solver: Solver) -> Iterates:
        """Ends when the relaxation turns out unbounded, or its optimum is none of the problem's."""
        objective, certifier = math.inf, self._certifier
        try:
            with suppress(SubsolverError), closing(solver(relaxed, self._settings)) as iterates:
                for iterate in iterates:
                    yield iterate
                    if iterate.point is not None:
                        needs_it = self._needs(relaxed, iterate.point)
                        objective = relaxed.objective(iterate.point) if needs_it else math.inf
                    gap, exact_gap = abs(objective - certifier.bound), certifier.incumbent.objective - certifier.bound
                    if gap <= min(SETTLED_GAP * abs(objective), SETTLED_SHARE * exact_gap) < math.inf:
                        return
        except Halt as halt:
            is_in_doubt = halt.status is Status.UNKNOWN and objective < math.inf
            if halt.status is not Status.UNBOUNDED and not is_in_doubt:
                raise

    def _needs(self, relaxed: Problem, point: Vector) -> bool:
        exact = self._exact
        unpaid = inner(exact.cost - relaxed.cost, np.where(np.abs(point) > 1e-6, point, 0.0))
        return unpaid > 0 or bool(((point < exact.lower - 1) | (point > exact.upper + 1)).any())


@contextmanager
def _if_it_fails() -> Iterator[None]:
    """Go on to the next form. The last one settles whether the problem is unbounded."""
    try:
        yield
    except SubsolverError:
        pass
    except Halt as halt:
        if halt.status not in (Status.UNKNOWN, Status.UNBOUNDED):
            raise


def _tamed(problem: Problem) -> Problem:
    return with_capped_penalties(without_wide_bounds(problem))


def _is_off_wide_bounds(exact: Problem, tamed: Problem, iterate: Iterate) -> bool:
    """An optimal face may reach one. Out there, the rounding of the rows alone can be worth more than the gap."""
    if (point := iterate.point) is None:
        return True
    ends = [(point, exact.lower, tamed.lower), (point, exact.upper, tamed.upper)]
    activity = exact.activity(point)
    ends += [(activity, exact.row_lower, tamed.row_lower), (activity, exact.row_upper, tamed.row_upper)]
    return not any((values[end != opened] / end[end != opened] > 0.5).any() for values, end, opened in ends)


def _in_units_of(unit: float, overlooked: float, iterate: Iterate) -> Iterate:
    return replace(
        iterate,
        duals=None if iterate.duals is None else unit * iterate.duals,
        prices=None if iterate.prices is None else unit * iterate.prices,
        proven_bound=unit * (iterate.proven_bound - overlooked),
    )
