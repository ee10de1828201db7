"""Solve a part of a plan again with some limits relaxed, to see whether a late order improves.

The part holds a product, everything that goes into it, and the overtime and changeovers of their machines. The rest of
the plan stays as it is, and no other demand may be served worse.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.flows import finished_balance
from pyomo_decomp.planning.limits import Limit, limits_of
from pyomo_decomp.planning.lot_limits import LotLimits
from pyomo_decomp.planning.lots import all_switches

#: A trial frees at most so many integer variables, those of the periods nearest to the order's, and searches so many
#: nodes.
MOST_INTEGERS, MOST_NODES = 80, 50
#: An order has improved if it lacks this share fewer units, and this many at least.
LEAST_SHARE, LEAST_UNITS = 1e-3, 1e-5


@dataclass(eq=False)
class Relaxation:
    """One limit of one item or machine, over several periods. Its lines are those of the part."""

    kind: str
    name: str
    #: The supplier or the other site, if the limit is theirs.
    source: str | None = None
    #: For each line: whether it is a row, its position, whether its upper side is relaxed, and its period.
    lines: list[tuple[bool, int, bool, str]] = field(default_factory=list)


class Source(NamedTuple):
    """A way of getting an item that takes time."""

    name: str | None
    lead_time: int
    #: The variable of an order, by the position of its period, and the share of it that arrives.
    orders: list[int | None]
    share: float


class WholePlan:
    """The plan as arrays, with big Ms that hold whatever is relaxed, and with its limits by item and by machine."""

    def __init__(self, arrays: ModelArrays, backend: Backend) -> None:
        self.arrays, self.backend, self.trials = arrays, backend, 0
        point, problem, plant, model = arrays.labelled.values(), arrays.problem, arrays.plant, arrays.model
        assert point is not None
        self.point, self.problem = point, replace(problem, matrix=self._with_loose_links())
        self.activity, self.by_column = self.problem.matrix @ point, self.problem.matrix.tocsc()
        self.limits: dict[tuple[bool, str], list[Limit]] = defaultdict(list)
        for limit in limits_of(model, plant):
            self.limits[limit.kind == "capacity", limit.key[0]].append(limit)
        self.is_unserved = arrays.is_of("shortage", "lost")
        #: The columns that count units or multiples, and those that only price the open demand.
        self.counts = np.flatnonzero(arrays.is_unit | arrays.is_of("lots", "packs", "open_lot"))

    def _with_loose_links(self) -> sparse.csr_array:
        arrays, matrix = self.arrays, self.arrays.problem.matrix.copy()
        switched = all_switches(arrays.plant)
        limits, entries = LotLimits(arrays.plant, within_limits=False) if switched else None, []
        for switches in switched:
            for key, binary in arrays.model.component(switches.binary).items():
                row, column = arrays.row(arrays.model.component(switches.link)[key]), arrays.column(binary)
                if limits and row is not None and column is not None:
                    entries.append((-switches.largest(limits, key[:-1], key[-1]), row, column))
        if not entries:
            return matrix
        sizes, rows, columns = map(np.array, zip(*entries, strict=True))
        growth = np.minimum(sizes - matrix[rows, columns], 0)
        return sparse.csr_array(matrix + sparse.csr_array((growth, (rows, columns)), shape=matrix.shape))


class Part:
    """The part of a plan that bears on one product."""

    def __init__(self, whole: WholePlan, name: str) -> None:
        self._whole, arrays = whole, whole.arrays
        plant = arrays.plant
        #: The items, nearest to the product first, each with the most periods that it is needed ahead of the product.
        self.items = self._items_below(name)
        self.machines = list(dict.fromkeys(each.machine for item in self.items for each in plant.operations[item]))
        is_free = arrays.is_owned_by(self.items, self.machines)
        self._rows = np.unique(whole.by_column[:, np.flatnonzero(is_free)].indices)
        touched = np.unique(whole.problem.matrix[self._rows].indices)
        # Variables that the user has added follow those of the part.
        self._columns = touched[is_free[touched] | arrays.is_foreign[touched]]
        part, start = whole.problem.part(self._rows, self._columns), whole.point[self._columns]
        activity = part.matrix @ start
        others = whole.activity[self._rows] - activity
        self._problem = replace(
            part,
            row_lower=np.minimum(part.row_lower - others, activity),
            row_upper=np.maximum(part.row_upper - others, activity),
            upper=np.where(whole.is_unserved[self._columns], np.maximum(start, part.lower), part.upper),
        )
        self.relaxations = self._of_limits()
        self.relaxations += self._of_lead_times()
        self._start = np.append(start, np.zeros(self._problem.column_count - len(start)))

    def _items_below(self, name: str) -> dict[str, int]:
        plant = self._whole.arrays.plant
        ahead = {plant.places[name].name: 0}
        queue = list(ahead)
        for product in queue:
            for item in plant.pools[product]:
                for component in (plant.places[each].name for each in plant.components[item]):
                    needed = ahead[product] + plant.duration(item) + self._transit(product)
                    if needed > ahead.get(component, -1):
                        ahead[component] = needed
                        queue.append(component)
        return {
            item: periods + self._transit(product)
            for product, periods in ahead.items()
            for item in plant.pools[product]
        }

    def _transit(self, product: str) -> int:
        plant = self._whole.arrays.plant
        return max((lane.lead_time for item in plant.pools[product] for lane in plant.lanes_to[item]), default=0)

    def _line(self, lines: Indices, at: int | None) -> int | None:
        """Return the position in the part of a row or column of the whole plan."""
        found = int(np.searchsorted(lines, -1 if at is None else at))
        return found if found < len(lines) and lines[found] == at else None

    def _of_limits(self) -> list[Relaxation]:
        """The copies of a limit in all scenarios are relaxed together, since they may share their orders."""
        arrays, found = self._whole.arrays, dict[tuple[str, str, str | None], Relaxation]()
        plant = arrays.plant
        for owner in [*((True, each) for each in self.machines), *((False, each) for each in self.items)]:
            for kind, key, holder, is_upper in self._whole.limits[owner]:
                is_row = not holder.is_variable_type()
                at = (
                    self._line(self._rows, arrays.row(holder))
                    if is_row
                    else self._line(self._columns, arrays.column(holder))
                )
                family = holder.parent_component().local_name
                source = key[1] if family in ("buy", "min_order", "order_multiple", "ship") else None
                name = kind, plant.twins.get(key[0], key[0]), source and plant.twins.get(source, source)
                if at is not None:
                    found.setdefault(name, Relaxation(*name)).lines.append((is_row, at, is_upper, key[-1]))
        return list(found.values())

    def _sources(self, item: str) -> Iterable[Source]:
        arrays = self._whole.arrays
        plant, model = arrays.plant, arrays.model

        def orders(family: Any, key: tuple[str, ...]) -> list[int | None]:
            columns = {each: arrays.column(family[*key, each]) for each in plant.periods if (*key, each) in family}
            return [self._line(self._columns, columns.get(each)) for each in plant.periods]

        if plant.steps[item] and plant.duration(item):
            yield Source(
                None, plant.duration(item), orders(model.make, plant.steps[item][0].key), plant.overall_yield(item)
            )
        for row in (each for each in plant.suppliers[item] if each.lead_time):
            yield Source(row.supplier, row.lead_time, orders(model.buy, (item, row.supplier)), 1.0)
        for lane in (each for each in plant.lanes_to[item] if each.lead_time):
            yield Source(
                plant.twins.get(lane.source, lane.source), lane.lead_time, orders(model.ship, (lane.source, item)), 1.0
            )

    def _of_lead_times(self) -> list[Relaxation]:
        """Add a column for each period that lends the units under way to it. They are paid back in the next."""
        arrays, problem, found = self._whole.arrays, self._problem, dict[tuple[str, str | None], Relaxation]()
        plant, entries, count = arrays.plant, list[tuple[float, int, int]](), 0
        for item, ahead in self.items.items():
            balances = [finished_balance(arrays.model, plant)[item, each] for each in plant.periods]
            rows = [*(self._line(self._rows, arrays.row(each)) for each in balances), None]
            for source in self._sources(item):
                name = plant.twins.get(item, item), source.name
                own = found.setdefault(name, Relaxation("lead_time", *name))
                for at, period in enumerate(plant.periods[: plant.frozen + source.lead_time + ahead]):
                    row, column = problem.row_count + count, problem.column_count + count
                    under_way = source.orders[max(at - source.lead_time + 1, 0) : at + 1]
                    lent = [(1.0, rows[at]), (-1.0, rows[at + 1]), (1.0, row)]
                    entries += [(sign, line, column) for sign, line in lent if line is not None]
                    entries += [(-source.share, row, each) for each in under_way if each is not None]
                    own.lines.append((False, column, True, period))
                    count += 1
        if count:
            problem = problem.with_columns(np.zeros(count), 0.0, 0.0)
            empty = sparse.csr_array((count, problem.column_count))
            problem = problem.with_rows(empty, np.full(count, -np.inf), np.zeros(count))
            values, lines, columns = zip(*entries, strict=True)
            added = sparse.csr_array((values, (lines, columns)), shape=problem.matrix.shape)
            self._problem = replace(problem, matrix=sparse.csr_array(problem.matrix + added))
        return list(found.values())

    def _marked(self, columns: Indices) -> Vector:
        marks = np.zeros(self._problem.column_count)
        marks[: len(self._columns)] = np.isin(self._columns, columns)
        return marks

    def quick_trial_of(self, targets: Indices, step: float) -> "Trial":
        """Return trials that are LPs: the set-ups stay as planned, and counts may be fractions.

        An order must then gain a whole `step` more than it gains from the fractions alone, or all that it lacks.
        """
        whole, problem, lateness = self._whole, self._problem, self._marked(targets)
        is_fixed = problem.integer & (self._marked(whole.counts) == 0)
        problem = problem.relaxed().with_bounds(is_fixed, self._start[is_fixed], self._start[is_fixed])
        cheapest = Trial(whole, problem, self._start, lateness, np.inf).improved([], at_least_cost=True)
        late = float(lateness @ (self._start if cheapest is None else cheapest))
        least = max(LEAST_UNITS, LEAST_SHARE * late, (1 - LEAST_SHARE) * min(step, late))
        return Trial(whole, problem, self._start, lateness, late - least)

    def trial_of(self, targets: Indices, at: int) -> "Trial":
        """Return the trials for the units that the `targets` columns leave unserved in the period at this position."""
        arrays, problem, count, lateness = self._whole.arrays, self._problem, len(self._columns), self._marked(targets)
        late = float(lateness @ self._start)
        least, integer = max(LEAST_UNITS, LEAST_SHARE * late), problem.integer.copy()
        if (
            integer.sum() > MOST_INTEGERS
            and late > 2
            and (is_unit := integer[:count] & arrays.is_unit[self._columns]).any()
        ):
            # Whole units are taken as fractions, and an improvement must then be more than their rounding.
            integer[:count] &= ~is_unit
            least = max(least, 1.0)
        columns = np.flatnonzero(integer)
        ahead = np.zeros(len(arrays.plant.products) + 1)
        ahead[arrays.positions_of(self.items)] = list(self.items.values())
        due = at - ahead[arrays.owner[self._columns[columns]]] - 0.75
        fixed = columns[np.argsort(np.abs(arrays.period[self._columns[columns]] - due), kind="stable")[MOST_INTEGERS:]]
        problem = replace(problem, integer=integer).with_bounds(fixed, self._start[fixed], self._start[fixed])
        return Trial(self._whole, problem, self._start, lateness, late - least)


@dataclass(eq=False)
class Trial:
    whole: WholePlan
    problem: Problem
    start: Vector
    #: The late units are this vector times a point, and an order has improved if they are below the `goal`.
    lateness: Vector
    goal: float
    #: Whether a trial has ended at its node limit, so that an improvement may have been missed.
    is_in_doubt: bool = False

    def improved(self, relaxations: Iterable[Relaxation], at_least_cost: bool) -> Vector | None:
        """Return a point that serves the order better, or `None`. It is the cheapest, or else the least late."""
        problem = self._relaxed(relaxations)
        least_late = replace(problem, cost=self.lateness)
        if not problem.is_lp and self._solved(least_late.relaxed()) is None:
            return None
        return self._solved(problem if at_least_cost else least_late)

    def breaches(self, relaxation: Relaxation, point: Vector) -> list[str]:
        """Return the periods in which the point needs the relaxation."""
        problem, activity, periods = self.problem, self.problem.matrix @ point, []
        for is_row, at, is_upper, period in relaxation.lines:
            figures = (
                (activity, problem.row_lower, problem.row_upper) if is_row else (point, problem.lower, problem.upper)
            )
            figure, lower, upper = (each[at] for each in figures)
            if (figure - upper if is_upper else lower - figure) > 1e-7 * (1 + abs(figure)):
                periods.append(period)
        return list(dict.fromkeys(periods))

    def _relaxed(self, relaxations: Iterable[Relaxation]) -> Problem:
        names = {(True, True): "row_upper", (True, False): "row_lower", (False, True): "upper", (False, False): "lower"}
        sides = {name: getattr(self.problem, name).copy() for name in names.values()}
        for is_row, at, is_upper, _ in (line for each in relaxations for line in each.lines):
            sides[names[is_row, is_upper]][at] = np.inf if is_upper else -np.inf if is_row else 0.0
        return replace(self.problem, **sides)

    def _solved(self, problem: Problem) -> Vector | None:
        backend = self.whole.backend
        backend.clock.check()
        self.whole.trials += 1
        # The gap is measured on the saving over the plan.
        problem = replace(problem, offset=-float(problem.cost @ self.start))
        if problem.is_lp:
            solver = backend.open(problem)
        else:
            solver = backend.open(problem, is_small=True, node_limit=MOST_NODES, rel_gap=0.05, integer_tolerance=1e-8)
            solver.suggest(self.start)
        status = solver.run()
        point = solver.answer().point if solver.has_feasible_point else self.start
        if self.lateness @ point < self.goal:
            return point
        backend.clock.check()
        self.is_in_doubt |= status is not Status.OPTIMAL
        return None
