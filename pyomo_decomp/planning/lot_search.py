"""A good plan and a bound for a plant with many set-ups, found a few products at a time.

On such a plant a tree search spends minutes at its root. Here each group of products is planned in turn, in the
capacity that the others leave: by relax-and-fix, and then by local search. Priced, and with cuts, the groups
give the bound.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.protocol import Answer, Solver
from pyomo_decomp.core import certificate
from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.core.problem import Indices, LabelledProblem, Mask, Problem, Vector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.echelons import Echelons
from pyomo_decomp.planning.families import families_of
from pyomo_decomp.planning.plant import Plant

#: A group has about so many integer variables. Families are kept together if they have at most twice as many.
GROUP_SIZE = 300
#: Rounds of cuts on a group.
MOST_ROUNDS = 8
#: Passes of local search end at this number, or when one closes less than this share of the gap.
MOST_PASSES, LEAST_PROGRESS = 6, 0.03
#: While the first plan is sought, breaking a shared limit costs this many times the highest price of one.
PENALTY = 30


@dataclass(frozen=True, eq=False)
class _Group:
    products: list[str]
    #: Its own columns; and those with its components' and the columns of no product.
    own: Mask
    free: Mask


class LotSearch:
    def __init__(self, plant: Plant, labelled: LabelledProblem, backend: Backend, root: Answer) -> None:
        self._root = root
        self._problem, self._backend, self._echelons = labelled.problem, backend, Echelons(plant, labelled)
        self._relaxed = self._problem.relaxed()
        arrays = ModelArrays(plant, labelled)
        owner, self._series, self._period = arrays.owner, arrays.series, arrays.period
        self._groups = list(_groups(plant, owner, self._problem.integer))
        self._shared, self._penalty = self._shared_rows(), 0.0
        #: The best plan so far, and a bound on the cost of any.
        self.point: Vector | None = None
        self.bound = -math.inf

    @property
    def cost(self) -> float:
        return math.inf if self.point is None else self._problem.objective(self.point)

    def run(self) -> Iterator[str]:
        """Yield the name of each stage as it ends. The clock may halt it anywhere."""
        root = self._root
        self.bound = certificate.dual_bound(self._relaxed, root.duals, root.point)
        yield "relaxation"
        self._penalty = PENALTY * max(np.abs(root.duals[self._shared]).max(initial=0), np.abs(self._problem.cost).max())
        point, is_planned = root.point, np.zeros(len(root.point), dtype=bool)
        for group in self._groups:
            point = self._round(group, point, is_planned)
            is_planned |= group.own
        point = self._with_best_quantities(point)
        yield "rounding"
        for done in range(MOST_PASSES):
            before = self.cost
            for group in self._groups:
                point = self._shift_lots(group, point)
            point = self._with_best_quantities(point)
            yield "shifting"
            if not done:
                self._raise_bound(root)
                yield "cuts"
            elif self.point is None or before - self.cost <= LEAST_PROGRESS * (self.cost - self.bound):
                return

    def _shared_rows(self) -> Mask:
        """Those that are not within one group."""
        held, lengths = (self._problem.magnitudes > 0).astype(int), np.diff(self._problem.matrix.indptr)
        return ~np.any([held @ group.own.astype(int) == lengths for group in self._groups], axis=0)

    def _part(self, free: Mask, point: Vector) -> Problem:
        """The problem in the free columns. Until there is a plan, further columns let it break the shared rows."""
        whole = self._problem
        rows = np.flatnonzero(whole.magnitudes @ free)
        part, used = whole.part(rows, np.flatnonzero(free)), (whole.matrix @ np.where(free, 0.0, point))[rows]
        part = replace(part, row_lower=part.row_lower - used, row_upper=part.row_upper - used)
        if self.point is not None:
            return part
        identity, is_shared = sparse.eye_array(len(rows), format="csc"), self._shared[rows]
        over, under = (np.flatnonzero(is_shared & np.isfinite(side)) for side in (part.row_upper, part.row_lower))
        slacks = sparse.hstack([-identity[:, over], identity[:, under]])
        return part.with_columns(np.full(slacks.shape[1], self._penalty), 0.0, np.inf, slacks)

    def _round(self, group: _Group, point: Vector, is_planned: Mask) -> Vector:
        """Round the group's integers period by period. Components that are not planned yet stay fractional."""
        integer = self._problem.integer
        free = group.free & ~(integer & is_planned)
        columns, part = np.flatnonzero(free), self._part(free, point)
        whole = np.flatnonzero((integer & group.own)[columns])
        solver = self._backend.open(part.relaxed(), edge_weights="devex")
        found = _rounded(solver, part, whole, self._period[columns[whole]])
        return point if found is None else self._moved(point, columns, found)

    def _moved(self, point: Vector, columns: Indices, values: Vector) -> Vector:
        point = point.copy()
        point[columns] = values[: len(columns)]
        self._offer(point)
        return point

    def _offer(self, point: Vector) -> None:
        point = certificate.within_bounds(self._problem, point)
        if self._problem.objective(point) < self.cost and certificate.is_feasible(self._problem, point):
            self.point = point

    def _with_best_quantities(self, point: Vector) -> Vector:
        """Share the capacity out again among all groups, with the integers as they are."""
        problem, whole = self._relaxed, point.round()
        lower, upper = (np.where(self._problem.integer, whole, side) for side in (problem.lower, problem.upper))
        solver = self._backend.open(replace(problem, lower=lower, upper=upper))
        if solver.solve() is Status.OPTIMAL:
            self._offer(solver.answer().point)
        return point if self.point is None else self.point

    def _raise_bound(self, root: Answer) -> None:
        """The Lagrangian bound at the relaxation's prices of the shared rows, each group with its cuts."""
        problem, duals = self._relaxed, np.where(self._shared, root.duals, 0.0)
        priced, tightened = replace(problem, cost=problem.reduced_costs(root.point, duals)), []
        duals = root.duals.copy()
        for group in self._groups:
            rows = np.flatnonzero((problem.magnitudes @ group.own > 0) & ~self._shared)
            if found := self._with_cuts(priced.part(rows, np.flatnonzero(group.own)), group, root.point):
                duals[rows], weights = np.split(found[2], [len(rows)])
                tightened.append((*found[:2], weights))
        if tightened:
            cuts, sides, cut_duals = zip(*tightened, strict=True)
            lower = np.concatenate(sides)
            problem = problem.with_rows(sparse.vstack(cuts), lower, np.full(len(lower), np.inf))
            bound = certificate.dual_bound(problem, np.concatenate([duals, *cut_duals]), root.point)
            self.bound = max(self.bound, bound)

    def _with_cuts(self, part: Problem, group: _Group, point: Vector) -> tuple[sparse.csr_array, Vector, Vector] | None:
        """The cuts that a group's LP ends with, their sides, and the duals of its rows and then of those."""
        solver, point = self._backend.open(part, edge_weights="devex"), point.copy()
        cuts, sides = sparse.csr_array((0, len(point))), np.empty(0)
        for done in range(MOST_ROUNDS + 1):
            if solver.solve() is not Status.OPTIMAL:
                return None
            answer = solver.answer()
            point[group.own] = answer.point
            new, new_sides = self._echelons.violated_by(point, group.products * (done < MOST_ROUNDS))
            # A cut that holds another group's variables would tie the two.
            if not (is_own := abs(new) @ ~group.own == 0).any():
                break
            is_slack = solver.basic_lines()[0][part.row_count :]
            solver.delete_rows(part.row_count + np.flatnonzero(is_slack))
            solver.add_rows(new_sides[is_own], new[is_own][:, np.flatnonzero(group.own)])
            cuts = sparse.vstack([cuts[~is_slack], new[is_own]], format="csr")
            sides = np.append(sides[~is_slack], new_sides[is_own])
        return cuts, sides, answer.duals

    def _shift_lots(self, group: _Group, point: Vector) -> Vector:
        """Drop each lot, or move it to the next period or the one before, wherever an LP finds that cheaper."""
        integer = self._problem.integer
        free = group.free & ~(integer & ~group.own)
        columns, part = np.flatnonzero(free), self._part(free, point)
        values, whole = point[columns].round(), np.flatnonzero(part.integer)
        solver = self._backend.open(part.relaxed(), edge_weights="devex")
        solver.set_bounds(whole, values[whole], values[whole])
        if solver.solve() is not Status.OPTIMAL:
            return point
        best = solver.answer()
        places = list(zip(self._series[columns[whole]].tolist(), self._period[columns[whole]].tolist(), strict=True))
        column_at = dict(zip(places, whole.tolist(), strict=True))
        for (series, period), column in column_at.items():
            for other in (column, column_at.get((series, period + 1)), column_at.get((series, period - 1))):
                if other is None or values[column] < part.lower[column] + 1:
                    continue
                moved = np.unique([column, other])
                trial = values[moved] + np.where(moved == column, -1, 1)
                if (trial <= part.upper[moved]).all():
                    solver.set_bounds(moved, trial, trial)
                    if solver.run() is Status.OPTIMAL and solver.objective < best.objective - 1e-9 * abs(
                        best.objective
                    ):
                        best, values[moved] = solver.answer(), trial
                    solver.set_bounds(moved, values[moved], values[moved])
                    self._backend.clock.check()
        return self._moved(point, columns, best.point)


def _rounded(solver: Solver, part: Problem, whole: Indices, periods: Indices) -> Vector | None:
    """Round the earliest fractions up. If that is infeasible, take fewer at once, and at last round one down."""
    if solver.solve() is not Status.OPTIMAL:
        return None
    lower, upper, point = part.lower.copy(), part.upper.copy(), solver.answer().point

    def is_feasible(columns: Indices, least: Vector, most: Vector) -> bool:
        if (least > most).any():
            return False
        solver.set_bounds(columns, least, most)
        if solver.solve() is not Status.OPTIMAL:
            solver.set_bounds(columns, lower[columns], upper[columns])
            return False
        lower[columns], upper[columns] = least, most
        return True

    while (is_open := np.abs(point[whole] - point[whole].round()) > INTEGRALITY).any():
        chosen = whole[is_open & (periods == periods[is_open].min())]
        while not is_feasible(chosen, np.ceil(point[chosen]), upper[chosen]):
            if len(chosen) == 1:
                if is_feasible(chosen, lower[chosen], np.floor(point[chosen])):
                    break
                return None
            chosen = chosen[: len(chosen) // 2]
        point = solver.answer().point
    return point


def _groups(plant: Plant, owner: Indices, integer: Mask) -> Iterator[_Group]:
    """Parents come before their components. Integers of no product, which a user has added, go with the first."""
    position = {name: at for at, name in enumerate(plant.top_down)}
    sizes = np.bincount(owner + 1, integer, len(position) + 1)[1:]
    families, family_of = defaultdict(list), families_of(plant)
    for name in plant.top_down:
        families[family_of[name]].append(name)
    groups: list[list[str]] = []
    size = math.inf
    for members in families.values():
        is_large = sizes[[position[name] for name in members]].sum() > 2 * GROUP_SIZE
        for names in [[name] for name in members] if is_large else [members]:
            if size >= GROUP_SIZE:
                groups.append([])
                size = 0
            groups[-1] += names
            size += sizes[[position[name] for name in names]].sum()
    for names in groups:
        below = set(names)
        for name in plant.top_down:
            if name in below:
                below.update(plant.components[name])
        own, free = (np.isin(owner, [position[name] for name in each]) for each in (names, below))
        own |= (owner < 0) & integer & (names is groups[0])
        if (own & integer).any():
            yield _Group(names, own, free | (owner < 0))
