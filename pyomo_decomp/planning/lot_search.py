"""A good plan and a bound for a plant with many set-ups, found a few products at a time.

On such a plant a tree search spends minutes at its root. Here each group of products is planned in turn, in the
capacity that the others leave: by diving, by shifting lots, and by solving small neighbourhoods exactly. Whole units
are treated as fractions meanwhile, and are rounded after each stage. The (l, S) inequalities give the bound.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.protocol import Answer, Solver
from pyomo_decomp.core import certificate
from pyomo_decomp.core.problem import LabelledProblem, Mask, Problem, Vector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.echelons import CutPool, Echelons
from pyomo_decomp.planning.groups import Group, Grouping
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.rounding import Dive, rounded_by_period, rounded_by_probing, rounded_in_order
from pyomo_decomp.planning.whole_units import in_whole_units, rounding_margins

#: A group has about so many integer variables.
GROUP_SIZE = 300
#: Neighbourhoods have about so many integer variables in turn, and each is searched for at most so many nodes.
NEIGHBOURHOOD_SIZES, MOST_NODES = (25, 40, 60), 50
#: Up to so many columns, the LP of the whole plant is rounded and cut. Beyond, each group's LP is.
MOST_COLUMNS_AT_ONCE = 12_000
#: Up to so many integer variables, a second dive probes both directions of each fraction.
MOST_PROBED = 800
#: Rounds of cuts end at this number, or when one closes less than this share of the gap.
MOST_ROUNDS, LEAST_RISE = 20, 0.01
#: Lots are shifted in at most so many further passes, while each closes this share of the gap.
MOST_SHIFTS, LEAST_SHIFT = 6, 0.03
#: On a small plant the neighbourhoods pay sooner.
LEAST_SHIFT_IF_SMALL = 0.25
#: The neighbourhoods of one size are searched again while a pass closes this share of the gap.
LEAST_PROGRESS = 0.01
#: The plan is completed and reported after every so many neighbourhoods.
NEIGHBOURHOODS_A_STAGE = 40
#: While the first plan is sought, breaking a shared limit costs this many times the highest price of one.
PENALTY = 30


class _Best:
    """The cheapest feasible point of a problem that has been seen."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.cost = problem, math.inf
        self.point: Vector | None = None

    def offer(self, point: Vector) -> None:
        point = certificate.within_bounds(self._problem, point)
        if (cost := self._problem.objective(point)) < self.cost and certificate.is_feasible(self._problem, point):
            self.point, self.cost = point, cost


class LotSearch:
    def __init__(self, plant: Plant, labelled: LabelledProblem, backend: Backend, root: Answer, seed: int = 0) -> None:
        """`root` is the optimum of the LP relaxation."""
        self._arrays = arrays = ModelArrays(plant, labelled)
        self._backend, self._root, self._random = backend, root, np.random.default_rng(seed)
        self._is_unit = arrays.is_unit & arrays.problem.integer
        self._problem = replace(arrays.problem, integer=arrays.problem.integer & ~self._is_unit)
        self._relaxed, self._by_column = self._problem.relaxed(), self._problem.matrix.tocsc()
        #: For each row, the hours that are kept free for rounding units up.
        self._margins = rounding_margins(arrays) * self._is_unit.any()
        self._problem = _lowered(self._problem, self._margins)
        self._grouping = Grouping(arrays, self._problem.integer)
        self._groups = self._grouping.partition(GROUP_SIZE)
        self._shared, depths = self._shared_rows(), self._grouping.levels()
        #: Each column's depth in the bill of materials.
        self._levels = np.array([*map(depths.__getitem__, plant.top_down), 0])[arrays.owner]
        # Stages run through the periods; in each from components to parents; and for each, set-ups come before counts.
        kinds = np.select([arrays.is_of("lots", "packs"), arrays.owner < 0], [2, 1])
        self._stages = 3 * (arrays.period * (self._levels.max() + 1) - self._levels) + kinds
        self._stages[arrays.is_of("open_lot")] = self._stages.max() + 1
        self._penalty = PENALTY * max(np.abs(root.duals[self._shared]).max(initial=0), np.abs(self._problem.cost).max())
        #: The best plan in fractions of units, and the best plan.
        self._lots, self._best = _Best(self._problem), _Best(arrays.problem)
        self._completed: Vector | None = None
        self.bound = certificate.dual_bound(self._relaxed, root.duals, root.point)
        #: The cuts that hold the bound up, as `matrix x >= sides`, if the whole plant's LP has been cut.
        self.cuts: tuple[sparse.csr_array, Vector] | None = None

    @property
    def point(self) -> Vector | None:
        return self._best.point

    @property
    def cost(self) -> float:
        return self._best.cost

    def run(self) -> Iterator[str]:
        """Yield the name of each stage as it ends. The clock may halt the search anywhere."""
        yield "relaxation"
        problem, root = self._problem, self._root.point
        is_small, everything = problem.column_count <= MOST_COLUMNS_AT_ONCE, np.ones(len(root), dtype=bool)
        whole = [Group(self._arrays.plant.top_down, everything, everything)]
        point = self._complete(self._dived(whole if is_small else self._groups, root, is_elastic=not is_small))
        if self._lots.point is None:
            point = self._complete(self._dived(self._groups, root, is_elastic=is_small))
        yield "rounding"
        point = self._complete(self._shifted(point))
        yield "shifting"
        echelons = Echelons(self._arrays)
        if is_small:
            yield from ("cuts" for _ in self._cut_at_once(echelons))
        else:
            self._cut_by_group(echelons)
            yield "cuts"
        if is_small and problem.integer.sum() <= MOST_PROBED:
            point = self._complete(self._shifted(self._dived(whole, root, is_elastic=True, echelons=echelons)))
            yield "diving"
        for _ in range(MOST_SHIFTS):
            before, point = self._lots.cost, self._complete(self._shifted(point))
            yield "shifting"
            if not self._has_progressed(before, LEAST_SHIFT_IF_SMALL if is_small else LEAST_SHIFT):
                break
        for size in NEIGHBOURHOOD_SIZES:
            while True:
                before = self._lots.cost
                for done, group in enumerate(self._grouping.neighbourhoods(self._random, size), 1):
                    point = self._solved_exactly(group, point)
                    if done % NEIGHBOURHOODS_A_STAGE == 0:
                        point = self._complete(point)
                        yield "local search"
                point = self._complete(point)
                yield "local search"
                if not self._has_progressed(before, LEAST_PROGRESS):
                    break

    def _has_progressed(self, before: float, share: float) -> bool:
        """Return whether the cost has fallen from `before` by this share of the gap."""
        return self._lots.point is not None and before - self._lots.cost > share * max(self._lots.cost - self.bound, 0)

    def _shared_rows(self) -> Mask:
        """Return the capacities, and the other rows that are not within one group."""
        held, lengths = (self._problem.magnitudes > 0).astype(int), np.diff(self._problem.matrix.indptr)
        is_own = [held @ group.own.astype(int) == lengths for group in self._groups]
        is_shared = ~np.any(is_own, axis=0) if is_own else np.ones(len(lengths), dtype=bool)
        is_shared[self._arrays.rows(self._arrays.model.capacity.values())] = True
        return is_shared

    def _part(self, free: Mask, point: Vector, is_elastic: bool) -> Problem:
        """Return the problem in the free columns. If it is elastic, further columns let it break the shared rows."""
        whole, columns = self._problem, np.flatnonzero(free)
        rows = np.unique(self._by_column[:, columns].indices)
        part, used = whole.part(rows, columns), whole.matrix[rows] @ np.where(free, 0.0, point)
        part = replace(part, row_lower=part.row_lower - used, row_upper=part.row_upper - used)
        if not is_elastic:
            return part
        identity, is_shared = sparse.eye_array(len(rows), format="csc"), self._shared[rows]
        over, under = (np.flatnonzero(is_shared & np.isfinite(side)) for side in (part.row_upper, part.row_lower))
        slacks = sparse.hstack([-identity[:, over], identity[:, under]])
        return part.with_columns(np.full(slacks.shape[1], self._penalty), 0.0, np.inf, slacks)

    def _dived(self, groups: list[Group], point: Vector, is_elastic: bool, echelons: Echelons | None = None) -> Vector:
        """Round each group's integers period by period: all up, or with `echelons` by probing under their cuts."""
        integer, is_planned = self._problem.integer, np.zeros(len(point), dtype=bool)
        for group in groups:
            # Components that are not planned yet stay fractional.
            free = group.free & ~(integer & is_planned)
            columns, part = np.flatnonzero(free), self._part(free, point, is_elastic)
            whole = np.flatnonzero((integer & group.own)[columns])
            paths = self._arrays.machine[columns]
            dive = Dive(self._backend.open(part.relaxed(), edge_weights="devex"), part, paths)
            periods = self._arrays.period[columns[whole]]
            if echelons is None:
                found = rounded_by_period(dive, whole, periods)
                if found is None:
                    dive = Dive(self._backend.open(part.relaxed(), edge_weights="devex"), part, paths)
                    found = rounded_in_order(dive, whole, self._stages[columns[whole]])
            else:
                pool = CutPool(echelons.separator(group.items, is_rough=True), dive.solver, part.row_count, free, point)
                for _ in range(MOST_ROUNDS):
                    if not (dive.solve() and pool.add(dive.point)):
                        break
                found = rounded_by_probing(dive, whole, periods, part.cost[whole] * (paths[whole] < 0), pool.add)
            point = point if found is None else self._moved(point, free, found)
            is_planned |= group.own
        return point

    def _moved(self, point: Vector, free: Mask, values: Vector) -> Vector:
        point = point.copy()
        point[free] = values[: free.sum()]
        self._lots.offer(point)
        if not self._is_unit.any() and self._lots.point is not None:
            self._best.point, self._best.cost = self._lots.point, self._lots.cost
        return point

    def _with_best_quantities(self, point: Vector) -> Vector:
        """Share the capacity out again among all groups, with the integers as they are."""
        integer = self._problem.integer
        solver = self._backend.open(self._problem.relaxed().with_bounds(integer, *[point[integer].round()] * 2))
        return (
            self._moved(point, np.ones(len(point), dtype=bool), solver.answer().point) if _is_solved(solver) else point
        )

    def _complete(self, point: Vector) -> Vector:
        """Round the best plan's units, and return the point to go on from."""
        point = self._with_best_quantities(point)
        if (best := self._lots.point) is None:
            return point
        if self._is_unit.any() and best is not self._completed:
            self._completed = best
            found = in_whole_units(self._arrays, best, self._levels, self._margins, self._backend)
            if found is not None:
                self._best.offer(found)
        return best

    def _cut_at_once(self, echelons: Echelons) -> Iterator[None]:
        """Add rounds of cuts to the whole LP, and yield after each."""
        problem, solver = self._relaxed, self._backend.open(self._relaxed, edge_weights="devex")
        separator, point = echelons.separator(self._arrays.plant.top_down), self._root.point
        pool = CutPool(separator, solver, problem.row_count, np.ones(len(point), dtype=bool), point)
        for _ in range(MOST_ROUNDS):
            if not (pool.add(point) and _is_solved(solver)):
                return
            answer, before = solver.answer(), self.bound
            point, is_tight = answer.point, np.abs(answer.duals[problem.row_count :]) > 0
            self._raise_bound(pool.matrix, pool.sides, answer.duals)
            self.cuts = pool.matrix[is_tight], pool.sides[is_tight]
            yield
            if self.bound - before < LEAST_RISE * min(self._lots.cost - self.bound, 0.1 * abs(self.bound)):
                return

    def _cut_by_group(self, echelons: Echelons) -> None:
        """Compute the Lagrangian bound at the relaxation's prices of the shared rows, each group with its cuts."""
        problem, root = self._relaxed, self._root
        priced = replace(problem, cost=problem.reduced_costs(root.point, np.where(self._shared, root.duals, 0.0)))
        duals, found = root.duals.copy(), []
        for group in self._groups:
            rows = np.flatnonzero((problem.magnitudes @ group.own > 0) & ~self._shared)
            solver = self._backend.open(priced.part(rows, np.flatnonzero(group.own)), edge_weights="devex")
            pool = CutPool(echelons.separator(group.items), solver, len(rows), group.own, root.point)
            for done in range(MOST_ROUNDS // 2, -1, -1):
                if not _is_solved(solver):
                    break
                answer = solver.answer()
                # A cut that holds another group's variables would tie the two.
                if not (done and pool.add(answer.point, only_own=True)):
                    duals[rows], weights = np.split(answer.duals, [len(rows)])
                    found.append((pool.matrix, pool.sides, weights))
                    break
        if found:
            cuts, sides, cut_duals = zip(*found, strict=True)
            self._raise_bound(sparse.vstack(cuts), np.concatenate(sides), np.concatenate([duals, *cut_duals]))

    def _raise_bound(self, cuts: sparse.csr_array, sides: Vector, duals: Vector) -> None:
        problem = self._relaxed.with_rows(cuts, sides, np.full(len(sides), np.inf))
        self.bound = max(self.bound, certificate.dual_bound(problem, duals, self._root.point))

    def _shifted(self, point: Vector) -> Vector:
        is_elastic = not certificate.is_feasible(self._problem, certificate.within_bounds(self._problem, point))
        for group in self._groups:
            point = self._shift_lots(group, point, is_elastic)
        return point

    def _shift_lots(self, group: Group, point: Vector, is_elastic: bool) -> Vector:
        """Drop each lot, or move it to the next period or the one before, wherever an LP finds that cheaper."""
        free = group.free & ~(self._problem.integer & ~group.own)
        columns, part = np.flatnonzero(free), self._part(free, point, is_elastic)
        values, whole = point[columns].round(), np.flatnonzero(part.integer)
        solver = self._backend.open(part.relaxed(), edge_weights="devex")
        solver.set_bounds(whole, values[whole], values[whole])
        if not _is_solved(solver):
            return point
        best, arrays = solver.answer(), self._arrays
        places = zip(arrays.series[columns[whole]].tolist(), arrays.period[columns[whole]].tolist(), strict=True)
        column_at = dict(zip(places, whole.tolist(), strict=True))
        for (series, period), column in column_at.items():
            for other in (column, column_at.get((series, period + 1)), column_at.get((series, period - 1))):
                if other is None or values[column] < part.lower[column] + 1:
                    continue
                moved = np.unique([column, other])
                trial = values[moved] + np.where(moved == column, -1, 1)
                if (trial <= part.upper[moved]).all():
                    solver.set_bounds(moved, trial, trial)
                    goal = best.objective - 1e-9 * abs(best.objective)
                    if solver.run() is Status.OPTIMAL and solver.objective < goal:
                        best, values[moved] = solver.answer(), trial
                    solver.set_bounds(moved, values[moved], values[moved])
                    self._backend.clock.check()
        return self._moved(point, free, best.point)

    def _solved_exactly(self, group: Group, point: Vector) -> Vector:
        """Solve the MILP in the group's own integers, starting from the point."""
        free, is_elastic = group.free & ~(self._problem.integer & ~group.own), self._lots.point is None
        part = self._part(free, point, is_elastic)
        if not is_elastic:
            # The gap is measured on the saving.
            part = replace(part, offset=-float(part.cost @ point[free]))
        solver = self._backend.open(
            part, is_small=True, node_limit=MOST_NODES, rel_gap=0.05, abs_gap=1e-6 * abs(self.bound)
        )
        if not is_elastic:
            solver.suggest(point[free])
        solver.run()
        if solver.has_feasible_point:
            moved = self._moved(point, free, solver.answer().point)
            point = moved if self._lots.point is None else self._lots.point
        self._backend.clock.check()
        return point


def _lowered(problem: Problem, margins: Vector) -> Problem:
    return replace(problem, row_lower=problem.row_lower - margins, row_upper=problem.row_upper - margins)


def _is_solved(solver: Solver) -> bool:
    return solver.solve() is Status.OPTIMAL
