"""Benders's master (1962): the first stage and its own rows, with cuts in place of the subproblems."""

import math
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.blocks.protocol import RayFoundError
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.partition import Partition, membership
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, inner
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.masters.cuts import NO_GROUP, Allocation, Cuts, Cutter
from pyomo_decomp.masters.dense_cuts import DenseCuts, suits_dense_simplex

#: A cut that has had no weight in so many solves is dropped; in a tree it goes back to the pool, and sooner.
LONGEST_IDLE, LONGEST_IDLE_IN_TREE = 15, 8
#: At most so many feasibility cuts go from the pool into the LP at once.
MOST_RETURNING = 20


class CutMaster:
    """Its columns are the first stage, then a free estimate for each group of blocks.

    Its rows are the coupling rows, then the active cuts. Until a tree starts, those are all the cuts in the pool.
    """

    def __init__(self, problem: Problem, partition: Partition, cutter: Cutter, backend: Backend) -> None:
        self._rows, self._row_count = partition.coupling_rows, problem.row_count
        self._group_count, self._backend, self._clock = cutter.group_count, backend, backend.clock
        self.own = own = replace(problem.part(self._rows, cutter.columns), offset=problem.offset)
        linear = Problem.linear(own.cost, own.matrix, (own.row_lower, own.row_upper), (own.lower, own.upper))
        whole = linear.with_columns(np.ones(self._group_count), -np.inf, np.inf)
        self._cost, self._columns = whole.cost, np.arange(own.column_count, dtype=np.int32)
        self._solver = backend.open(whole, presolve=False, primal_tolerance=1e-8, dual_tolerance=1e-8)
        #: The pool, in the batches in which it came; and as scaled rows of the LP, for the batches seen so far.
        self.batches: list[Cuts] = []
        self._matrix, self._sides, self._seen = sparse.csr_array((0, whole.column_count)), np.empty(0), 0
        self._groups: Indices = np.empty(0, dtype=int)
        #: The pool's cut in each row of the LP after its own, and for how long that has had no weight.
        self._active, self._idle = np.empty(0, dtype=int), np.empty(0, dtype=int)
        self._duals = np.zeros(own.row_count)
        self._is_in_tree = False
        #: In a tree: the cuts without which the LP could be unbounded.
        self._pinned: Indices | None = None
        self._dense: DenseCuts | None = None

    @property
    def effort(self) -> float:
        return self._solver.effort

    def add(self, cuts: Cuts) -> None:
        if not len(cuts):
            return
        self.batches.append(cuts.without_duals() if self._is_in_tree else cuts)
        if self._dense is not None:
            self._dense.add(cuts)
        if not self._is_in_tree:
            self._activate(self._take_in_batches())

    def drop_idle_cuts(self) -> None:
        """Feasibility cuts stay longer, since finding one again costs a round with no feasible point."""
        kept = self._idle <= np.where(self._groups == NO_GROUP, 5 * LONGEST_IDLE, LONGEST_IDLE)
        if len(kept) and kept.mean() < 0.9:
            self._deactivate(~kept)
            parts = zip(self.batches, self._by_batch(kept), strict=True)
            self.batches = [batch if part.all() else batch[np.flatnonzero(part)] for batch, part in parts if part.any()]
            self._matrix, self._sides, self._groups = self._matrix[kept], self._sides[kept], self._groups[kept]
            self._active, self._seen = np.arange(len(self._sides)), len(self.batches)

    def solve(self, low: Vector, high: Vector) -> Allocation | None:
        """The best first stage in a box, `None` if the box holds none. Halts if there is none anywhere."""
        own = self.own
        allocation = self._solve_lp(self._columns, np.maximum(low, own.lower), np.minimum(high, own.upper), math.inf)
        if allocation is None:
            self._check_feasible()
            return None
        reduced = allocation.reduced_costs
        is_pressed = ((reduced > 1e-9) & (low > own.lower)) | ((reduced < -1e-9) & (high < own.upper))
        return replace(allocation, is_pressed=bool(is_pressed.any()))

    def solve_within(self, lower: Vector, upper: Vector) -> Allocation | None:
        """`None` if those bounds on all its columns hold no first stage."""
        return self._solve_lp(self._columns, lower, upper, math.inf)

    def interior_point(self, low: Vector, high: Vector, level: float) -> Allocation | None:
        """A first stage well inside those of the box whose cuts allow that objective, if the solver finds one."""
        own, whole = self.own, self.as_problem()
        boxed = whole.with_bounds(self._columns, np.maximum(low, own.lower), np.minimum(high, own.upper))
        below = boxed.with_rows(sparse.csr_array(-self._cost[None]), np.array([own.offset - level]), np.array([np.inf]))
        solver = self._backend.open(below.without_objective(), presolve=False, algorithm="interior")
        if solver.run() is not Status.OPTIMAL:
            return None
        values, estimates = solver.answer().point[self._columns], np.full(self._group_count + 1, -np.inf)
        floors = (self._sides - self._matrix[:, self._columns] @ values) / self._scales()
        np.maximum.at(estimates, self._groups, floors)
        objective = own.offset + inner(own.cost, values) + estimates[:-1].sum()
        return Allocation(values, objective, 0 * values, estimates[:-1])

    def nearest_feasible(self, columns: Indices, wanted: Vector) -> tuple[Vector, Vector]:
        """The values of those free columns that its rows and cuts allow, nearest in the 1-norm; and that LP's duals."""
        whole = self.as_problem().without_objective()
        ties = whole.row_count + np.arange(len(columns))
        tied = whole.with_rows(sparse.eye_array(whole.column_count, format="csr")[columns], wanted, wanted)
        solver = self._backend.open(tied.with_breaches(ties), primal_tolerance=1e-9, dual_tolerance=1e-9)
        if solver.solve(distrust=(Status.INFEASIBLE, Status.UNBOUNDED)) is not Status.OPTIMAL:
            self._check_feasible()
            raise SubsolverError("The solver called a feasible master infeasible; the model may be badly scaled.")
        answer = solver.answer()
        own, of_cuts = np.split(answer.duals[: whole.row_count], [len(self._rows)])
        return answer.point[columns], self._spread(own, np.maximum(of_cuts, 0.0) * self._scales())

    def ranges(self, columns: Indices, cutoff: float) -> tuple[Vector, Vector]:
        """After a solve: the least and the most of each column below the cutoff. The master is of no use afterwards."""
        solver, everything = self._solver, np.arange(len(self._cost), dtype=np.int32)
        solver.add_rows(np.array([self.own.offset - cutoff]), sparse.csr_array(-self._cost[None]))
        solver.configure(algorithm="primal")
        ends = np.full((2, len(columns)), -np.inf)
        for (way, place), _ in np.ndenumerate(ends):
            solver.set_costs(everything, (1.0 - 2 * way) * (everything == columns[place]))
            self._clock.check()
            if solver.run() is Status.OPTIMAL:
                ends[way, place] = solver.objective
        return ends[0], -ends[1]

    def duals(self) -> Vector:
        """Right after `solve`: its duals, carried through the cuts to every row of the problem."""
        weights = np.maximum(self._duals[len(self._rows) :], 0.0) * self._scales()
        # Each group's weights add up to 1 only within tolerance, which large costs would magnify.
        totals = weights @ membership(self._groups, self._group_count)
        weights /= np.append(np.where(totals > 0, totals, 1.0), 1.0)[self._groups]
        return self._spread(self._duals[: len(self._rows)], weights)

    def start_tree(self, earlier: list[Cuts]) -> None:
        """From now on idle cuts wait in the pool, and keep no duals. `earlier` are those of a tree that is resumed."""
        own, self._is_in_tree = self.own, True
        self._solver.set_bounds(self._columns, own.lower, own.upper)
        self._solver.configure(dual_tolerance=1e-7, edge_weights="devex")
        self.batches = [each.without_duals() for each in self.batches] + earlier
        self._activate(self._take_in_batches())
        if self.batches and suits_dense_simplex(own, self._group_count):
            self._dense = DenseCuts(own, self._group_count, self.batches)

    def solve_node(self, columns: Indices, lower: Vector, upper: Vector, cutoff: float) -> Allocation | None:
        """With those bounds on the integer columns, unless it reaches the cutoff first. `None` if it is infeasible."""
        with self._clock.charge("master"):
            is_sure, allocation = (
                (False, None) if self._dense is None else self._dense.solve(columns, lower, upper, cutoff)
            )
            if is_sure:
                return allocation
            self._take_in_batches()
            is_idle = self._idle > LONGEST_IDLE_IN_TREE
            if self._pinned is not None and is_idle.sum() > 20 + 0.3 * len(is_idle) and self._solver.basis():
                is_basic = self._solver.basic_lines()[0][len(self._rows) :]
                self._deactivate(is_idle & is_basic & ~np.isin(self._active, self._pinned))
            allocation = self._solve_lp(columns, lower, upper, cutoff)
            if self._pinned is None and allocation is not None:
                is_open = not np.isfinite([self.own.lower, self.own.upper]).all()
                self._pinned = self._active[(self._idle == 0) & is_open]
            return allocation

    @property
    def is_dense(self) -> bool:
        """In a tree: whether the first stage is so small that the compiled simplex method takes the nodes."""
        return self._dense is not None

    def as_problem(self) -> Problem:
        """With every cut in the pool."""
        self._take_in_batches()
        whole = self.own.relaxed().with_columns(np.ones(self._group_count), -np.inf, np.inf)
        return whole.with_rows(self._matrix, self._sides, np.full(len(self._sides), np.inf))

    def value_within(self, columns: Indices, lower: Vector, upper: Vector, cutoff: float) -> float:
        """A quick bound for a node, as strong branching wants."""
        if self._dense is not None:
            allocation = self.solve_node(columns, lower, upper, cutoff)
            return math.inf if allocation is None else allocation.objective
        with self._clock.charge("master"):
            self._solver.set_bounds(columns, lower, upper)
            status = self._solver.run()
        if status is Status.OPTIMAL:
            return self._solver.objective + self.own.offset
        return math.inf if status is Status.INFEASIBLE else -math.inf

    def _solve_lp(self, columns: Indices, lower: Vector, upper: Vector, cutoff: float) -> Allocation | None:
        solver, width = self._solver, self.own.column_count
        solver.set_bounds(columns, lower, upper)
        while (status := solver.solve(distrust=(Status.UNBOUNDED,))) is Status.OPTIMAL:
            answer = solver.answer()
            self._duals, objective = answer.duals, answer.objective + self.own.offset
            self._idle = np.where(answer.duals[len(self._rows) :] > 0, 0, self._idle + 1)
            if objective >= cutoff or not self._is_in_tree or not self._activate(self._most_violated(answer.point)):
                return Allocation(answer.point[:width], objective, solver.reduced_costs()[:width], answer.point[width:])
        if status is Status.UNBOUNDED and self._is_in_tree:
            raise Halt(Status.UNKNOWN, detail="its cuts did not bound the master problem")
        if status is Status.UNBOUNDED:
            raise RayFoundError
        return None

    def _take_in_batches(self) -> Indices:
        """Make rows of the new batches, and return their places in the pool."""
        fresh, self._seen, start = self.batches[self._seen :], len(self.batches), len(self._sides)
        if fresh:
            rows = [sparse.hstack([-cuts.slopes, membership(cuts.groups, self._group_count)]) for cuts in fresh]
            scales = np.concatenate([cuts.scales for cuts in fresh])
            self._matrix = sparse.vstack([self._matrix, sparse.diags_array(scales) @ sparse.vstack(rows)], format="csr")
            self._sides = np.append(self._sides, scales * np.concatenate([cuts.constants for cuts in fresh]))
            self._groups = np.concatenate([self._groups, *(cuts.groups for cuts in fresh)])
        return np.arange(start, len(self._sides))

    def _most_violated(self, point: Vector) -> Indices:
        """Of each group one cut, and some feasibility cuts."""
        breach = self._sides - self._matrix @ point
        breach[self._active] = 0.0
        broken = np.flatnonzero(breach > 2e-8 + 1e-10 * np.abs(self._sides))
        broken = broken[np.argsort(-breach[broken], kind="stable")]
        groups, first = np.unique(self._groups[broken], return_index=True)
        return np.append(broken[first[groups != NO_GROUP]], broken[self._groups[broken] == NO_GROUP][:MOST_RETURNING])

    def _activate(self, cuts: Indices) -> bool:
        if len(cuts):
            self._solver.add_rows(self._sides[cuts], self._matrix[cuts])
            self._active, self._idle = np.append(self._active, cuts), np.append(self._idle, 0 * cuts)
        return len(cuts) > 0

    def _deactivate(self, leaving: Mask) -> None:
        self._solver.delete_rows(len(self._rows) + np.flatnonzero(leaving))
        self._active, self._idle = self._active[~leaving], self._idle[~leaving]

    def _scales(self) -> Vector:
        return np.concatenate([np.empty(0), *(batch.scales for batch in self.batches)])

    def _spread(self, own_weights: Vector, cut_weights: Vector) -> Vector:
        duals = np.zeros(self._row_count)
        for batch, weights in zip(self.batches, self._by_batch(cut_weights), strict=True):
            if len(used := np.flatnonzero(weights)):
                duals += weights[used] @ batch.duals[used]
        duals[self._rows] = own_weights
        return duals

    def _by_batch(self, by_cut: Vector | Mask) -> list[Any]:
        return np.split(by_cut, np.cumsum([len(batch) for batch in self.batches])[:-1])

    def _check_feasible(self) -> None:
        solver, everything = self._solver, np.arange(len(self._cost))
        solver.set_bounds(self._columns, self.own.lower, self.own.upper)
        solver.set_costs(everything, np.zeros(len(everything)))
        if solver.solve(distrust=(Status.INFEASIBLE,)) is Status.INFEASIBLE:
            self._halt_infeasible()
        solver.set_costs(everything, self._cost)

    def _halt_infeasible(self) -> NoReturn:
        weights, count = self._solver.dual_ray(), len(self._rows)
        if weights is None:
            raise Halt(Status.INFEASIBLE)
        if np.abs(weights[:count]).max(initial=0.0) > 1e-9 * np.abs(weights).max():
            raise Halt(Status.INFEASIBLE, Conflict.weighing(self._rows, weights[:count]))
        by_row = self._spread(np.zeros(count), weights[count:] * self._scales())
        raise Halt(Status.INFEASIBLE, Conflict.weighing(np.arange(self._row_count), by_row))
