"""The master LP of branch-and-price, kept warm from node to node."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.memory import Notes
from pyomo_decomp.core.partition import BORDER
from pyomo_decomp.core.problem import Mask, Problem, Vector, entry_rows, side_sizes
from pyomo_decomp.core.solution import Status
from pyomo_decomp.strategies.integer.aggregation import Aggregate, Restriction, Rule
from pyomo_decomp.strategies.integer.plans import Plans
from pyomo_decomp.strategies.integer.pricing import Valuation
from pyomo_decomp.strategies.price.coupling import Coupling
from pyomo_decomp.strategies.price.master import solve_elastic
from pyomo_decomp.strategies.price.validity import still_valid
from pyomo_decomp.subsolvers.highs import DUAL_SIMPLEX, PRIMAL_SIMPLEX, Highs

#: Breaking a coupling row costs this many times the dearest column, to begin with.
PENALTY = 10
#: The longest idle plans are dropped when there are this many for each row, and this many more.
PLANS_A_ROW, SPARE_PLANS = 3, 300


@dataclass(frozen=True, eq=False)
class Mix:
    """The master's solution."""

    value: float
    #: Of the coupling rows, then of the rules; and what a plan of each block is worth.
    prices: Vector
    worth: Vector
    weights: Vector
    master_values: Vector
    #: The artificial variables. While one is positive, this is no solution of the problem.
    breaches: Vector
    is_artificial: bool


class PlanMaster:
    """Columns: artificial ones, master variables, plans. Rows: coupling rows, a count for each block, rules."""

    def __init__(self, aggregate: Aggregate, clock: Clock) -> None:
        self.plans = Plans(aggregate)
        self._aggregate = aggregate
        coupling, blocks = aggregate.coupling, len(aggregate.counts)
        self._rows, self._rules = coupling.row_count, tuple[Rule, ...]()
        scales = Coupling(aggregate.problem, aggregate.partition)
        #: The artificial variables' costs while a feasible mix is sought. The last one serves all rules.
        units = np.maximum(scales.unit_price, 2 / (1 + side_sizes(scales.lower, scales.upper)))
        self.units = np.concatenate([units, units, [1.0]])
        self._typical_price = scales.typical_price
        self._least_costs = np.append(scales.lowest_price, -scales.highest_price)
        self._tolerance = np.concatenate([scales.tolerance, scales.tolerance, [1e-7]])
        self.penalties = (
            PENALTY * max(np.abs(coupling.cost).max(initial=0.0), 1e-3) * np.append([scales.unit_price] * 2, 1.0)
        )
        own = coupling.part(slice(None), aggregate.masters).relaxed()
        self._master_cost, self._first = own.cost, len(self.units) + own.column_count
        slack = sparse.eye_array(self._rows)
        artificial = sparse.hstack([slack, -slack, sparse.csr_array((self._rows, 1))])
        start = Problem.linear(
            np.append(self.penalties, own.cost),
            sparse.hstack([artificial, own.matrix]),
            (own.row_lower, own.row_upper),
            (np.zeros(self._first), np.zeros(self._first)),
        ).with_rows(sparse.csr_array((blocks, self._first)), aggregate.counts, aggregate.counts)
        self._highs = Highs(
            start, clock, presolve="off", dual_feasibility_tolerance=1e-8, simplex_dual_edge_weight_strategy=2
        )
        self._is_allowed: Mask = np.empty(0, dtype=bool)
        self._own_costs, self._constant = True, 0.0

        # A plan's entries are sums over pairs of its block and a row, among them the row that counts it.
        inside = coupling.matrix[:, : aggregate.masters.start]
        height, block_of = self._rows + blocks, aggregate.partition.column_block
        keys = np.append(
            block_of[inside.indices] * height + entry_rows(inside), np.arange(blocks) * (height + 1) + self._rows
        )
        pairs, pair_of_key = np.unique(keys, return_inverse=True)
        self._pair_block, self._pair_row = np.divmod(pairs, height)
        self._pairs = sparse.csr_array(
            (inside.data, (pair_of_key[: inside.nnz], inside.indices)), shape=(len(pairs), coupling.column_count)
        )
        self._counting = pair_of_key[inside.nnz :]

    def notes(self) -> Notes:
        return {"vectors": self.plans.matrix, "blocks": np.where(self.plans.is_ray, BORDER, self.plans.blocks)}

    def restore(self, notes: Notes) -> None:
        """Add the plans of an earlier solve that are still valid, one of each block at a time."""
        aggregate, vectors, blocks = self._aggregate, notes["vectors"], notes["blocks"]
        left = np.flatnonzero(still_valid(aggregate.problem, aggregate.partition, vectors, blocks) & (blocks != BORDER))
        while len(left):
            owners, first = np.unique(blocks[left], return_index=True)
            has_one = np.isin(np.arange(len(aggregate.counts)), owners)
            self._add(vectors[:, left[first]].sum(axis=1), has_one, False, None)
            left = np.delete(left, first)

    def price_count(self, restriction: Restriction) -> int:
        return self._rows + len(restriction.rules)

    def restrict(self, restriction: Restriction) -> None:
        highs, plans, masters = self._highs, self.plans, self._aggregate.masters
        lower, upper, self._constant = self._aggregate.sides(restriction)
        rows = np.arange(self._rows + len(restriction.counts))
        highs.set_row_bounds(rows, np.append(lower, restriction.counts), np.append(upper, restriction.counts))
        highs.set_bounds(
            np.arange(len(self.units), self._first), restriction.lower[masters], restriction.upper[masters]
        )
        self.limit_breaches(np.full(len(self.units), np.inf))
        self.forget_idle()
        is_allowed = plans.within(restriction.lower, restriction.upper)
        changed = np.flatnonzero(is_allowed != self._is_allowed)
        highs.set_bounds(self._first + changed, np.zeros(len(changed)), np.where(is_allowed[changed], np.inf, 0.0))
        self._is_allowed = is_allowed
        self._set_rules(restriction.rules, len(rows))
        highs.configure(simplex_strategy=DUAL_SIMPLEX)

    def add(self, valuation: Valuation, against: Mix | None) -> int:
        """Add the replies' plans and rays; with a mix, only those that would improve it. Return how many are new."""
        added = 0
        for reply, has_plan in valuation.replies:
            added += self._add(reply.point, has_plan, False, against)
            if reply.ray is not None:
                added += self._add(reply.ray, self.plans.by_block(reply.ray != 0) > 0, True, against)
        return added

    def solve(self) -> Mix | None:
        """`None` if it is unbounded."""
        answer = solve_elastic(self._highs)
        self._highs.configure(simplex_strategy=PRIMAL_SIMPLEX)
        if answer is None:
            return None
        rows, counted = self._rows, self._rows + len(self._aggregate.counts)
        breaches, weights = answer.point[: len(self.units)], answer.point[self._first :]
        self.plans.idle = np.where(weights > 0, 0, self.plans.idle + 1)
        return Mix(
            answer.objective + self._constant * self._own_costs,
            np.concatenate([answer.duals[:rows], answer.duals[counted:]]),
            answer.duals[rows:counted],
            weights,
            answer.point[len(self.units) : self._first],
            breaches,
            bool((breaches > self._tolerance).any()),
        )

    def prices_past(self, value: float) -> Vector | None:
        """Right after `restrict`: prices at which the dual simplex method passes that value, if it does."""
        duals = self._highs.duals_past(value - self._constant)
        return None if duals is None else np.delete(duals, self._rows + np.arange(len(self._aggregate.counts)))

    def value_within(self, lower: Vector, upper: Vector) -> float:
        """Its value with only the plans known within those bounds: an estimate, from above, of that node's bound."""
        highs, masters, own = self._highs, self._aggregate.masters, np.arange(len(self.units), self._first)
        lost = self._first + np.flatnonzero(self._is_allowed & ~self.plans.within(lower, upper))
        zeros = np.zeros(len(lost))
        highs.configure(simplex_strategy=DUAL_SIMPLEX)
        highs.set_bounds(own, lower[masters], upper[masters])
        highs.set_bounds(lost, zeros, zeros)
        value = highs.objective + self._constant if highs.run() is Status.OPTIMAL else np.inf
        highs.set_bounds(lost, zeros, zeros + np.inf)
        return value

    def seek(self, feasibility: bool) -> None:
        """Minimise the artificial variables alone, or the true costs with penalties on those."""
        self._own_costs = not feasibility
        cost = np.append(
            self.units if feasibility else self.penalties,
            np.append(self._master_cost, self.plans.costs) * self._own_costs,
        )
        self._highs.set_costs(np.arange(len(cost)), cost)

    def hold_prices(self, centre: Vector, radius: float) -> bool:
        """Until the next `seek`, keep prices within so many typical ones of these. Return whether that is tighter."""
        rows, reach = self._rows, radius * self._typical_price
        ends = np.maximum(np.append(centre[:rows] + reach, reach - centre[:rows]), self._least_costs)
        self._highs.set_costs(np.arange(2 * rows), ends)
        return bool((reach < self.penalties[:rows]).any())

    def limit_breaches(self, most: Vector) -> None:
        self._highs.set_bounds(np.arange(len(most)), np.zeros(len(most)), most)

    def forget_idle(self) -> None:
        """Rays stay, and so does what the last mix used."""
        plans, room = self.plans, SPARE_PLANS + PLANS_A_ROW * self._rows + 3 * len(self._aggregate.counts)
        if len(plans) > 1.3 * room:
            kept = plans.is_ray | (plans.idle <= np.partition(plans.idle, room)[room])
            self._highs.delete_columns(self._first + np.flatnonzero(~kept))
            plans.keep(kept)
            self._is_allowed = self._is_allowed[kept]

    def _add(self, vector: Vector, wanted: Mask, is_ray: bool, against: Mix | None) -> int:
        plans, aggregate, count = self.plans, self._aggregate, len(wanted)
        costs, entries = plans.by_block(aggregate.problem.cost * vector), self._pairs @ vector
        entries[self._counting] = not is_ray
        block, row, height = self._pair_block, self._pair_row, self._rows + count
        if self._rules:
            meets = [
                ((rule.box[0] <= (own := vector[aggregate.span(rule.block)])) & (own <= rule.box[1])).all()
                for rule in self._rules
            ]
            block = np.append(block, [rule.block for rule in self._rules])
            order = np.argsort(block, kind="stable")
            block, row, entries = (
                block[order],
                np.append(row, height + np.arange(len(meets)))[order],
                np.append(entries, meets)[order],
            )
        if against is not None:
            duals = np.concatenate([against.prices[: self._rows], against.worth, against.prices[self._rows :]])
            charged = costs * self._own_costs
            wanted = wanted & (
                charged - np.bincount(block, duals[row] * entries, count) < -2e-8 - 1e-11 * np.abs(charged)
            )
        new = plans.add(vector, wanted, costs, is_ray) if wanted.any() else ()
        if len(new):
            is_new = np.zeros(count, dtype=bool)
            is_new[new] = True
            kept = np.flatnonzero(is_new[block] & (entries != 0))
            self._highs.add_listed_columns(
                costs[new] * self._own_costs, np.searchsorted(block[kept], new), row[kept], entries[kept]
            )
            self._is_allowed = np.concatenate([self._is_allowed, is_new[new]])
        return len(new)

    def _set_rules(self, rules: tuple[Rule, ...], first_row: int) -> None:
        """Rows that the last node had too stay, with their part of the basis."""
        same = sum(1 for old, new in zip(self._rules, rules, strict=False) if old is new)
        if same < len(self._rules):
            self._highs.delete_rows(first_row + np.arange(same, len(self._rules)))
        for place, rule in enumerate(rules[same:], start=first_row + same):
            columns = np.append(len(self.units) - 1, self._first + self.plans.meeting(rule))
            entries = np.append(1.0 if rule.is_least else -1.0, np.ones(len(columns) - 1))
            row = sparse.csr_array((entries, columns, [0, len(columns)]), shape=(1, self._first + len(self.plans)))
            self._highs.add_rows(np.array([rule.count]), row)
            if not rule.is_least:
                self._highs.set_row_bounds(np.array([place]), np.array([-np.inf]), np.array([rule.count]))
        self._rules = rules
