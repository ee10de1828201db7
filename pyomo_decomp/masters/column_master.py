"""Dantzig and Wolfe's restricted master (1960), kept warm from round to round and from node to node."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.partition import BORDER, Partition
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector, entry_rows, side_sizes
from pyomo_decomp.core.solution import Status
from pyomo_decomp.masters.columns import ColumnPool
from pyomo_decomp.masters.coupling import Coupling
from pyomo_decomp.masters.elastic import PriceBox, solve_elastic
from pyomo_decomp.masters.restriction import BranchingRow, PathRow, Restriction
from pyomo_decomp.masters.validity import still_valid

#: Breaking a coupling row costs this many times the dearest variable, to begin with.
PENALTY = 10
#: The longest idle columns are dropped when there are this many for each row, and this many more.
COLUMNS_A_ROW, SPARE_COLUMNS = 3, 300
#: What a solve costs besides its pivots.
LEAST_EFFORT = 1e-3


@dataclass(frozen=True, eq=False)
class MasterSolution:
    value: float
    #: The duals of the coupling rows, then of the branching rows; and those of the convexity rows.
    prices: Vector
    convexity_duals: Vector
    weights: Vector
    master_values: Vector
    #: The artificial variables. While one is positive, this is no solution of the problem.
    breaches: Vector
    is_artificial: bool


@dataclass(frozen=True, eq=False)
class PathColumns:
    """A row for each column: its variables in order, filled up with -1, and its entries in the path rows."""

    blocks: Indices
    paths: Indices
    entries: Vector


class ColumnMaster:
    """Its columns are artificial ones, the master variables and the pool's.

    Its rows are the coupling rows, a convexity row for each block, and branching rows.
    """

    def __init__(self, problem: Problem, partition: Partition, backend: Backend, counts: Vector | None = None) -> None:
        """For a partition without linking variables. Each block stands for so many identical ones."""
        self.pool, self.coupling = ColumnPool(problem, partition), Coupling(problem, partition)
        self._problem, self._partition, self._masters = problem, partition, partition.master_columns
        self.counts = counts = np.ones(partition.block_count) if counts is None else counts
        coupling, blocks = self.coupling, partition.block_count
        self._rows, self._rules = len(coupling), tuple[BranchingRow, ...]()
        self._path_rows: tuple[PathRow, ...] = ()
        #: The effort of all its solves.
        self.spent = 0.0
        #: Its last solution, until a column is dropped.
        self.solution: MasterSolution | None = None
        #: The artificial variables' costs while feasibility is sought. The last one serves all branching rows.
        units = np.maximum(coupling.unit_price, 2 / (1 + side_sizes(coupling.lower, coupling.upper)))
        self.units = np.concatenate([units, units, [1.0]])
        self._tolerance = np.concatenate([coupling.tolerance, coupling.tolerance, [1e-7]])
        dearest = max(np.abs(problem.cost).max(initial=0.0), 1e-3)
        prices = np.maximum(dearest * coupling.unit_price, coupling.typical_price * problem.is_curved)
        self.penalties = PENALTY * np.append([prices] * 2, dearest)
        own, slack = self.pool.as_problem(counts), sparse.eye_array(self._rows + blocks, self._rows)
        self._first = len(self.units) + own.column_count
        start = Problem.linear(
            np.append(self.penalties, own.cost),
            sparse.hstack([slack, -slack, sparse.csr_array((own.row_count, 1)), own.matrix]),
            (own.row_lower, own.row_upper),
            (np.append(0 * self.units, own.lower), np.append(np.inf * self.units, own.upper)),
        )
        self.backend, self._posed = backend, own
        self._solver = backend.open(start, presolve=False, dual_tolerance=1e-8, edge_weights="steepest")
        self._is_allowed: Mask = np.empty(0, dtype=bool)
        self._own_costs, self._constant = True, problem.offset

        # A column's entries are sums over pairs of its block and a row, among them its convexity row.
        owners, height = partition.column_block[coupling.matrix.indices].astype(np.int64), self._rows + blocks
        inside = np.flatnonzero(owners >= 0)
        keys = (owners * height + entry_rows(coupling.matrix))[inside]
        pairs, pair_of = np.unique(np.append(keys, np.arange(blocks) * (height + 1) + self._rows), return_inverse=True)
        self._pair_block, self._pair_row = np.divmod(pairs, height)
        entries = coupling.matrix.data[inside], (pair_of[: len(inside)], coupling.matrix.indices[inside])
        self._pairs = sparse.csr_array(entries, shape=(len(pairs), problem.column_count))
        self._convexity = pair_of[len(inside) :]

    @property
    def effort(self) -> float:
        return self._solver.effort

    def notes(self) -> Notes:
        return {"vectors": self.pool.matrix, "blocks": np.where(self.pool.is_ray, BORDER, self.pool.blocks)}

    def restore(self, notes: Notes) -> None:
        """Add an earlier solve's columns that are still valid. With nonlinear terms, only the blocks could say."""
        problem, vectors, is_ray = self._problem, notes["vectors"], notes["blocks"] == BORDER
        of_first_entry = np.append(self._partition.column_block[vectors.indices], BORDER)[vectors.indptr[:-1]]
        blocks = np.where(is_ray, of_first_entry, notes["blocks"])
        is_usable = (blocks >= 0) & (problem.curves is None) & (~is_ray | (problem.hessian is None))
        is_usable &= still_valid(problem, self._partition, vectors, notes["blocks"])
        for kind in (False, True):
            left = np.flatnonzero(is_usable & (is_ray == kind))
            while len(left):
                owners, first = np.unique(blocks[left], return_index=True)
                self._add(vectors[:, left[first]].sum(axis=1), np.isin(np.arange(len(self.counts)), owners), kind, None)
                left = np.delete(left, first)

    def restrict(self, restriction: Restriction, row_lower: Vector, row_upper: Vector, constant: float) -> None:
        """The sides and the objective's constant are those that the restriction's points leave."""
        solver, counts, self._constant = self._solver, restriction.counts, constant
        rows = np.arange(self._rows + len(counts))
        self._posed = posed = replace(
            self._posed,
            row_lower=np.append(row_lower, counts),
            row_upper=np.append(row_upper, counts),
            lower=restriction.lower[self._masters],
            upper=restriction.upper[self._masters],
        )
        solver.set_row_bounds(rows, posed.row_lower, posed.row_upper)
        self._bound_masters(restriction.lower, restriction.upper)
        self.limit_breaches(np.full(len(self.units), np.inf))
        self.drop_idle_columns()
        is_allowed = self.pool.within(restriction.lower, restriction.upper)
        changed = np.flatnonzero(is_allowed != self._is_allowed)
        solver.set_bounds(self._first + changed, np.zeros(len(changed)), np.where(is_allowed[changed], np.inf, 0.0))
        self._is_allowed = is_allowed
        self._set_branching_rows(restriction.rules, len(rows))
        self.set_path_rows(restriction.path_rows)

    def set_path_rows(self, rows: tuple[PathRow, ...]) -> None:
        """Those that it has already stay, with their part of the basis, as far as they are in the same order."""
        first_row, wanted, kept = self._rows + len(self.counts), set(map(id, rows)), list[int]()
        for place, row in enumerate(self._path_rows):
            if id(row) in wanted and row is rows[len(kept)]:
                kept.append(place)
        if len(kept) < len(self._path_rows):
            self._solver.delete_rows(first_row + np.delete(np.arange(len(self._path_rows)), kept))
        if new := rows[len(kept) :]:
            paths = self.pool.paths()
            entries = np.zeros((len(new), self._first + len(paths)))
            entries[:, self._first :] = [row.entries(paths) for row in new]
            counts, is_least = np.array([row.count for row in new]), np.array([row.is_least for row in new])
            entries[:, len(self.units) - 1] = np.where(is_least, 1.0, -1.0)
            self._solver.add_rows(counts, sparse.csr_array(entries))
            caps = np.flatnonzero(~is_least)
            self._solver.set_row_bounds(first_row + len(kept) + caps, np.full(len(caps), -np.inf), counts[caps])
        self._path_rows = rows
        self._solver.configure(algorithm="dual")

    def add_paths(self, found: PathColumns, against: MasterSolution | None) -> int:
        """Like `add`, for many columns of a block."""
        costs = np.append(self._problem.cost, 0.0)[found.paths].sum(axis=1)
        convexity = found.blocks[:, None] == np.arange(len(self.counts))
        owners, steps = np.nonzero(found.paths >= 0)
        shape = len(costs), self._problem.column_count
        vectors = sparse.csr_array((np.ones(len(owners)), (owners, found.paths[owners, steps])), shape=shape)
        entries, wanted = (
            np.hstack([(vectors @ self._usage).toarray(), convexity, found.entries]),
            np.arange(len(costs)),
        )
        if against is not None:
            wanted = np.flatnonzero(self._improves(costs, np.einsum("ij,j->i", entries, self._duals(against))))
        new = wanted[self.pool.add_paths(found.blocks[wanted], found.paths[wanted], costs[wanted])]
        if len(new):
            owners, rows = np.nonzero(entries[new])
            starts = np.searchsorted(owners, np.arange(len(new)))
            self._solver.add_columns(costs[new] * self._own_costs, starts, rows, entries[new[owners], rows])
            self._is_allowed = np.append(self._is_allowed, np.ones(len(new), dtype=bool))
        return len(new)

    def add(self, point: Vector, ray: Vector | None, has_point: Mask, against: MasterSolution | None) -> int:
        """Add the blocks' columns; against a solution, those with a negative reduced cost. Return how many are new."""
        added = self._add(point, has_point, False, against)
        if ray is not None and ray.any():
            added += self._add(ray, self.pool.by_block(ray != 0) > 0, True, against)
        return added

    def solve(self) -> MasterSolution | None:
        """`None` if it is unbounded."""
        answer = solve_elastic(self._solver)
        self.spent += LEAST_EFFORT + self.effort
        self._solver.configure(algorithm="primal")
        if answer is None:
            self.solution = None
            return None
        rows, counted = self._rows, self._rows + len(self.counts)
        breaches, weights = answer.point[: len(self.units)], answer.point[self._first :]
        self.pool.age(weights > 0)
        self.solution = MasterSolution(
            answer.objective + self._constant * self._own_costs,
            np.concatenate([answer.duals[:rows], answer.duals[counted:]]),
            answer.duals[rows:counted],
            weights,
            answer.point[len(self.units) : self._first],
            breaches,
            bool((breaches > self._tolerance).any()),
        )
        return self.solution

    def as_problem(self) -> Problem | None:
        """At this node, without the artificial columns. `None` if it has branching rows, or seeks feasibility."""
        if self._rules or self._path_rows or not self._own_costs:
            return None
        posed, allowed = self._posed, np.flatnonzero(self._is_allowed)
        return replace(
            self.pool.as_problem(self.counts, allowed),
            offset=self._constant,
            row_lower=posed.row_lower,
            row_upper=posed.row_upper,
            lower=np.append(posed.lower, np.zeros(len(allowed))),
            upper=np.append(posed.upper, np.full(len(allowed), np.inf)),
        )

    def point(self, solution: MasterSolution) -> Vector:
        """In the problem's variables. Columns may have been added since."""
        weights = np.pad(solution.weights, (0, len(self.pool) - len(solution.weights)))
        return self.pool.combination(weights, solution.master_values)

    def prices_past(self, value: float) -> Vector | None:
        """Right after `restrict`: prices at which the dual simplex method passes that value, if it does."""
        duals = self._solver.duals_past(value - self._constant)
        return None if duals is None else np.delete(duals, self._rows + np.arange(len(self.counts)))

    def value_within(self, lower: Vector, upper: Vector) -> float:
        """Its value with only the columns within those bounds: an estimate, from above, of that node's bound."""
        solver = self._solver
        lost = self._first + np.flatnonzero(self._is_allowed & ~self.pool.within(lower, upper))
        zeros = np.zeros(len(lost))
        solver.configure(algorithm="dual")
        self._bound_masters(lower, upper)
        solver.set_bounds(lost, zeros, zeros)
        value = solver.objective + self._constant if solver.run() is Status.OPTIMAL else np.inf
        solver.set_bounds(lost, zeros, zeros + np.inf)
        return value

    def seek(self, feasibility: bool) -> None:
        """Minimise the artificial variables alone, or the true costs with penalties on those."""
        self._own_costs = not feasibility
        own = np.append(self._problem.cost[self._masters], self.pool.costs) * self._own_costs
        cost = np.append(self.units if feasibility else self.penalties, own)
        self._solver.set_costs(np.arange(len(cost)), cost)

    def confine_prices(self, box: PriceBox) -> None:
        """A stabiliser's box, which holds until the next `seek`."""
        self._solver.set_costs(np.arange(2 * self._rows), np.append(box.high, -box.low))

    def limit_breaches(self, most: Vector) -> None:
        self._solver.set_bounds(np.arange(len(most)), np.zeros(len(most)), most)

    def drop_idle_columns(self) -> None:
        """Those in use stay. So do rays, so that the master is bounded only where the problem is."""
        pool, room = self.pool, SPARE_COLUMNS + COLUMNS_A_ROW * (self._rows + len(self.counts) + len(self._path_rows))
        if len(pool) > 1.3 * room:
            self.keep_columns(pool.is_ray | (pool.idle <= np.partition(pool.idle, room)[room]))

    def keep_columns(self, kept: Mask) -> None:
        self._solver.delete_columns(self._first + np.flatnonzero(~kept))
        self.pool.keep(kept)
        self._is_allowed, self.solution = self._is_allowed[kept], None

    def _duals(self, solution: MasterSolution) -> Vector:
        return np.concatenate([solution.prices[: self._rows], solution.convexity_duals, solution.prices[self._rows :]])

    def _improves(self, costs: Vector, worth: Vector) -> Mask:
        charged = costs * self._own_costs
        return charged - worth < -2e-8 - 1e-11 * np.abs(charged)

    @cached_property
    def _usage(self) -> sparse.csr_array:
        return self.coupling.matrix.T.tocsr()

    def _bound_masters(self, lower: Vector, upper: Vector) -> None:
        self._solver.set_bounds(np.arange(len(self.units), self._first), lower[self._masters], upper[self._masters])

    def _add(self, vector: Vector, wanted: Mask, is_ray: bool, against: MasterSolution | None) -> int:
        costs, entries, count = self.pool.costs_of(vector, is_ray), self._pairs @ vector, len(wanted)
        entries[self._convexity] = not is_ray
        block, row = self._pair_block, self._pair_row
        if self._rules:
            meets = [
                ((rule.box[0] <= (own := vector[self._variables[rule.block]])) & (own <= rule.box[1])).all()
                for rule in self._rules
            ]
            block = np.append(block, [rule.block for rule in self._rules])
            order = np.argsort(block, kind="stable")
            row = np.append(row, self._rows + count + np.arange(len(meets)))[order]
            block, entries = block[order], np.append(entries, meets)[order]
        if against is not None:
            worth = np.bincount(block, self._duals(against)[row] * entries, count)
            wanted = wanted & self._improves(costs, worth.astype(float))
        new = self.pool.add(vector, wanted, costs, is_ray) if wanted.any() else ()
        if len(new):
            is_new = np.zeros(count, dtype=bool)
            is_new[new] = True
            kept = np.flatnonzero(is_new[block] & (entries != 0))
            starts = np.searchsorted(block[kept], new)
            self._solver.add_columns(costs[new] * self._own_costs, starts, row[kept], entries[kept])
            self._is_allowed = np.concatenate([self._is_allowed, is_new[new]])
        return len(new)

    @cached_property
    def _variables(self) -> list[Indices]:
        return self._partition.columns_by_block()

    def _set_branching_rows(self, rules: tuple[BranchingRow, ...], first_row: int) -> None:
        """Rows that the last node had too stay, with their part of the basis."""
        same = sum(1 for old, new in zip(self._rules, rules, strict=False) if old is new)
        if same < len(self._rules):
            self._solver.delete_rows(first_row + np.arange(same, len(self._rules)))
        for place, rule in enumerate(rules[same:], start=first_row + same):
            lower, upper = np.full((2, self._problem.column_count), [[-np.inf], [np.inf]])
            lower[self._variables[rule.block]], upper[self._variables[rule.block]] = rule.box
            inside = np.flatnonzero(self.pool.within(lower, upper) & (self.pool.blocks == rule.block))
            columns = np.append(len(self.units) - 1, self._first + inside)
            entries = np.append(1.0 if rule.is_least else -1.0, np.ones(len(inside)))
            row = sparse.csr_array((entries, columns, [0, len(columns)]), shape=(1, self._first + len(self.pool)))
            self._solver.add_rows(np.array([rule.count]), row)
            if not rule.is_least:
                self._solver.set_row_bounds(np.array([place]), np.array([-np.inf]), np.array([rule.count]))
        self._rules = rules
