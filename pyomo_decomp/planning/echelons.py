"""The (l, S) inequalities of lot sizing, on echelon stocks: a product's own, and what is in its parents.

They are derived from the model's rows as they stand, so they hold for a model that its user has changed. Adding up
the balances of a product and of its parents up to period t gives

    made[1..t] = demand[t] + above[t] - below[t]

where `above` (stocks) and `below` (shortages, purchases) are sums of variables that are never negative. Then for a
period l and a set S of periods up to l, with `net` the demand from t to l,

    sum over S of (made[t] - net[t, l] * setup[t] - below[t - 1]) <= above[l]

For an item that is only bought, `made` is what one supplier delivers and `setup` is the order.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.protocol import Solver
from pyomo_decomp.core.problem import Indices, Mask, Vector
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.flows import finished_balance

#: The most periods from the first of S to l.
LONGEST = 16
#: The most terms of an echelon in a period. A part that goes into more products than that gives dense, weak cuts.
MOST_TERMS = 100
#: A cut is violated by at least this share of its product's mean demand in a period.
LEAST_VIOLATION = 0.02
#: The same two figures for a rough separator.
ROUGH_LONGEST, ROUGH_VIOLATION = 8, 0.15


class _Echelon(NamedTuple):
    #: Three rows for each period, in three runs: `above`, `below[t - 1] - made`, and `setup`. They apply to the
    #: variables less their lower bounds. A period that cannot be in S has no terms in the last two runs.
    terms: sparse.csr_array
    #: By l and t.
    net: Vector
    mean_demand: float


class Echelons:
    def __init__(self, arrays: ModelArrays) -> None:
        self._arrays, plant, problem = arrays, arrays.plant, arrays.problem
        self._floor = np.where(np.isfinite(problem.lower), problem.lower, 0.0)
        self._setup_of = dict(zip(*self._plain_switches().tolist(), strict=True))
        self._echelons: dict[str, list[_Echelon]] = {}
        count, sums = len(plant.periods), dict[str, tuple[sparse.csr_array, Vector]]()
        so_far, balances = sparse.csr_array(np.tri(count)), finished_balance(arrays.model, plant)
        for name in plant.top_down:
            own = arrays.rows(balances[name, period] for period in plant.periods)
            if len(own) < count or (problem.row_lower[own] != problem.row_upper[own]).any():
                continue
            terms, sides = so_far @ problem.matrix[own], so_far @ problem.row_lower[own]
            for parent, units in plant.parents[name].items():
                if parent in sums and len(plant.steps[parent]) == 1:
                    later = np.minimum(np.arange(count) + plant.duration(parent), count - 1)
                    weight = units / plant.overall_yield(parent)
                    terms, sides = terms + weight * sums[parent][0][later], sides + weight * sums[parent][1][later]
            terms.data[np.abs(terms.data) < 1e-11] = 0.0
            terms.eliminate_zeros()
            if terms.nnz <= count * (MOST_TERMS + 2 * count):
                sums[name] = terms, sides
                found = (self._echelon(*source, terms, sides) for source in self._sources(name))
                self._echelons[name] = [each for each in found if each is not None]

    def _plain_switches(self) -> Indices:
        """Return the quantities and their binaries, where no change to the model has touched what the cuts rest on."""
        (binaries, quantities, links), problem = self._arrays.switches, self._arrays.problem
        linked, places = problem.matrix[links], np.arange(len(links))
        if not len(links):
            return np.empty((2, 0), dtype=int)
        is_plain = (np.diff(linked.indptr) == 2) & (linked[places, quantities] > 0) & (linked[places, binaries] < 0)
        is_plain &= (problem.row_upper[links] == 0) & problem.integer[binaries]
        is_plain &= (problem.lower[quantities] == 0) & (problem.lower[binaries] == 0)
        return np.array([quantities[is_plain], binaries[is_plain]])

    def _sources(self, name: str) -> Iterable[tuple[list[Any], int, float]]:
        """Yield the orders of each source of an item by period, with their lead time and their yield."""
        plant, model = self._arrays.plant, self._arrays.model
        if plant.steps[name]:
            step, lead_time = plant.steps[name][-1], plant.products[name].lead_time
            yield [model.make[*step.key, each] for each in plant.starts(lead_time)], lead_time, step.yield_
        for row in plant.suppliers[name]:
            yield [model.buy[name, row.supplier, each] for each in plant.starts(row.lead_time)], row.lead_time, 1.0

    def _echelon(
        self, orders: list[Any], lead_time: int, good: float, terms: sparse.csr_array, sides: Vector
    ) -> _Echelon | None:
        problem, count = self._arrays.problem, len(orders)
        columns = {at: column for at, column in enumerate(map(self._arrays.column, orders)) if column is not None}
        switched = {at: self._setup_of[column] for at, column in columns.items() if column in self._setup_of}
        if not switched or (problem.lower[list(columns.values())] < 0).any():
            return None

        def by_period(chosen: dict[int, int], entry: float) -> sparse.csr_array:
            places = list(chosen), list(chosen.values())
            return sparse.csr_array((np.full(len(chosen), entry), places), (count, problem.column_count))

        made = by_period(columns, good)
        others = sparse.csr_array(terms[lead_time:] - sparse.csr_array(np.tri(count)) @ made)
        others.data[np.abs(others.data) < 1e-11] = 0.0
        others.eliminate_zeros()
        if np.isinf(problem.lower[others.indices]).any():
            return None
        demand = sides[lead_time:] - others @ self._floor
        others.data[(problem.lower == problem.upper)[others.indices]] = 0.0
        # What stays in `below` up to the last period, as a purchase does, spares as much at l as at t - 1.
        below = others.maximum(0).tocsc()
        own = below[:, used := np.unique(others.indices)].toarray()
        lasting = np.minimum.accumulate(own[::-1], axis=0)[::-1]
        passing = sparse.coo_array(own - lasting)
        below = sparse.csr_array((passing.data, (passing.row, used[passing.col])), shape=made.shape)
        is_switched = sparse.diags_array(np.isin(np.arange(count), list(switched)).astype(float))
        spared = is_switched @ (sparse.csr_array(np.eye(count, k=-1)) @ below - made)
        return _Echelon(
            sparse.vstack([(-others).maximum(0), spared, by_period(switched, 1.0)], format="csr"),
            np.subtract.outer(demand, np.append(0, demand[:-1])).clip(0).clip(None, demand.clip(0)[:, None]),
            max(demand[-1], 1e-3) / count,
        )

    def separator(self, items: Iterable[str], is_rough: bool = False) -> "Separator":
        """A rough separator finds fewer and shorter cuts, for an LP that is solved many times."""
        return Separator([each for name in items for each in self._echelons.get(name, ())], self._floor, is_rough)


class Separator:
    """Finds the most violated cut of each echelon and each l."""

    def __init__(self, echelons: list[_Echelon], floor: Vector, is_rough: bool) -> None:
        self._floor, size = floor, max((len(each.net) for each in echelons), default=0)
        self._net = np.zeros((len(echelons), size, size))
        self._least = np.array([each.mean_demand for each in echelons]).reshape(-1, 1)
        self._least *= ROUGH_VIOLATION if is_rough else LEAST_VIOLATION
        #: The row of `_terms` for each echelon, run and period. A period that an echelon lacks has an empty one.
        self._rows, start = np.zeros((3, len(echelons), size), dtype=int), 1
        for at, each in enumerate(echelons):
            count = len(each.net)
            self._net[at, :count, :count] = each.net
            self._rows[:, at, :count] = start + np.arange(3 * count).reshape(3, -1)
            start += 3 * count
        self._terms = sparse.vstack(
            [sparse.csr_array((1, len(floor))), *(each.terms for each in echelons)], format="csr"
        )
        ahead = np.subtract.outer(np.arange(size), np.arange(size))
        self._may_choose = (
            (ahead >= 0) & (ahead < (ROUGH_LONGEST if is_rough else LONGEST)) & (self._rows[0] > 0)[:, :, None]
        )

    def violated_by(self, point: Vector) -> tuple[sparse.csr_array, Vector]:
        """Return the cuts as `matrix x >= lower`."""
        above, spared, setup = (self._terms @ (point - self._floor))[self._rows]
        gains = -spared[:, None] - self._net * setup[:, None]
        chosen = (gains > 1e-3 * self._least[:, None]) & self._may_choose
        echelon, last = np.nonzero((gains * chosen).sum(axis=2) - above > self._least)
        cut, period = np.nonzero(chosen[echelon, last])
        weights = np.concatenate([np.ones(len(last) + len(cut)), self._net[echelon[cut], last[cut], period]])
        rows = np.concatenate([self._rows[0, echelon, last], *self._rows[1:, echelon[cut], period]])
        places = np.concatenate([np.arange(len(last)), cut, cut]), rows
        matrix = sparse.csr_array((weights, places), shape=(len(last), self._terms.shape[0])) @ self._terms
        matrix.eliminate_zeros()
        return matrix, matrix @ self._floor


class CutPool:
    """The cuts in an LP over some of the model's columns. The other columns keep their values in `point`."""

    def __init__(self, separator: Separator, solver: Solver, rows: int, is_free: Mask, point: Vector) -> None:
        self._separator, self._solver, self._rows = separator, solver, rows
        self._columns, self._point = np.flatnonzero(is_free), point.copy()
        self._fixed = np.where(is_free, 0.0, point)
        #: The cuts in all of the model's columns, in the order of the LP's last rows.
        self.matrix, self.sides = sparse.csr_array((0, len(point))), np.empty(0)
        self._is_free, self._kept = is_free, 0

    def add(self, values: Vector, only_own: bool = False) -> bool:
        """Add the cuts that the LP's solution violates, and return whether there were any."""
        self._point[self._columns] = values[: len(self._columns)]
        new, sides = self._separator.violated_by(self._point)
        if only_own:
            is_own = abs(new) @ ~self._is_free == 0
            new, sides = new[is_own], sides[is_own]
        if not len(sides):
            return False
        if len(self.sides) > 1.2 * self._kept + 50:
            self._drop_slack()
        self._solver.add_rows(sides - new @ self._fixed, new[:, self._columns])
        self.matrix, self.sides = sparse.vstack([self.matrix, new], format="csr"), np.append(self.sides, sides)
        return True

    def _drop_slack(self) -> None:
        is_slack = self.matrix @ self._point > self.sides + 1e-4 * (1 + np.abs(self.sides))
        self._solver.delete_rows(self._rows + np.flatnonzero(is_slack))
        self.matrix, self.sides = self.matrix[~is_slack], self.sides[~is_slack]
        self._kept = len(self.sides)
