"""A plant's tables, arranged for look-up. A product without a route is one with a single step.

With sites or scenarios, `products` and `machines` hold the copies that `network` makes.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from graphlib import TopologicalSorter
from operator import attrgetter
from typing import Any, NamedTuple

from pyomo_decomp.planning.baseline import Baseline
from pyomo_decomp.planning.data import Inventory, JobShop, machines_by_period
from pyomo_decomp.planning.network import Lane, expand, label
from pyomo_decomp.planning.records import Changeover, Supplier

Key = tuple[str, ...]


class Step(NamedTuple):
    #: Its index in `make`, but for the period: the product and, in a job shop, the shop.
    key: Key
    yield_: float
    #: The units that wait in front of it at the start.
    waiting: float = 0.0


class Changeovers(NamedTuple):
    """The families of one machine."""

    #: The machine's operations for each family. The initial family may have none.
    runs: dict[str, list[Any]]
    #: The hours and the cost from one family to another.
    moves: dict[tuple[str, str], Changeover]
    initial: str | None


class Plant:
    def __init__(self, data: JobShop | Inventory, baseline: Baseline | None = None) -> None:
        network, self.baseline = expand(data), baseline or Baseline()
        self.data = data = network.data
        self.has_routes = isinstance(data, JobShop)
        #: What the user calls each item and each machine.
        self.places, self.machine_places = network.items, network.machines
        self.periods = [each.period for each in data.periods]
        self.position = {period: at for at, period in enumerate(self.periods)}
        self.products: dict[str, Any] = {each.product: each for each in data.products}
        self.machines = machines_by_period(data)
        self.suppliers: dict[str, list[Supplier]] = self._by_product(data.suppliers)
        self.operations = self._by_product(data.operations)

        #: The units of each component in one unit started, by parent and by component.
        self.components: dict[str, dict[str, float]] = {name: {} for name in self.products}
        self.parents: dict[str, dict[str, float]] = {name: {} for name in self.products}
        for line in (each for each in data.bom if each.quantity):
            units = line.quantity / line.yield_
            self.components[line.parent][line.component] = self.parents[line.component][line.parent] = units
        #: The products, each before its components.
        self.top_down = list(TopologicalSorter(self.parents).static_order())
        self.steps = self._steps(network.made)
        #: The items of each of the user's products. A product comes before its components.
        self.pools = self._pools()
        self.lanes = network.lanes
        self.lanes_from: dict[str, list[Lane]] = {name: [] for name in self.products}
        self.lanes_to: dict[str, list[Lane]] = {name: [] for name in self.products}
        for lane in self.lanes:
            self.lanes_from[lane.source].append(lane)
            self.lanes_to[lane.target].append(lane)
        #: The shelf life of each item that can expire within the plan.
        self.shelf_lives: dict[str, int] = {
            name: each.shelf_life
            for name, each in self.products.items()
            if each.shelf_life is not None and each.shelf_life < len(self.periods)
        }

        self.users: dict[str, list[Any]] = {each.machine: [] for each in data.machines}
        #: The operations that share a job, by product and usual machine. The usual one comes first.
        self.alternatives: dict[Key, list[Any]] = {}
        usual = {(each.product, each.machine): each for each in data.operations}
        for operation in data.operations:
            self.users[operation.machine].append(operation)
            if operation.alternative_to is not None:
                job = operation.product, operation.alternative_to
                self.alternatives.setdefault(job, [usual[job]]).append(operation)
        #: The operations, by product and machine, that get only a part of what is made.
        self.assigned = {(each.product, each.machine): each for group in self.alternatives.values() for each in group}

        self.changeovers = self._changeovers()
        #: The operations, by product and machine, that can run only after a changeover to their family.
        self.sequenced = {
            (each.product, machine)
            for machine, own in self.changeovers.items()
            for run in own.runs.values()
            for each in run
        }
        #: The least that a machine makes of a family after changing over to it.
        self.least_run = min([1.0, *(line.quantity for line in data.demand if line.quantity)])

        self.due = _added_up(data.demand)
        self.must_meet = _added_up([line for line in data.demand if line.must_meet])
        self.arriving = _added_up(data.open_orders)
        self.production_costs = self._costs("production_cost")
        self.holding_costs = self._costs("surplus_cost" if self.has_routes else "holding_cost")
        #: Only where demand may be late, and where it may be lost.
        self.shortage_costs = self._costs("shortage_cost")
        self.lost_sale_costs = {key: cost for key, cost in self._costs("lost_sale_cost").items() if self.flexible(key)}
        #: The products that may fall below their safety stock, at a cost.
        self.cushioned = {
            name: each
            for name, each in self.products.items()
            if each.safety_stock and each.below_safety_cost < math.inf
        }
        claimed = {
            name for name, each in self.products.items() if self.parents[name] or each.min_stock or each.safety_stock
        }
        claimed |= {*self.shelf_lives, *(lane.source for lane in self.lanes)}
        #: The products that may be late, and whose stock has other claims on it.
        self.rationed = {name for name, _ in self.shortage_costs} & (claimed | {name for name, _ in self.must_meet})

        self.probabilities = network.probabilities
        everything = self.places | self.machine_places if self.probabilities else {}
        #: The probability of the scenario that each item and each machine belongs to.
        self.weights = {name: self.probabilities[each.scenario or ""] for name, each in everything.items()}
        first = next(iter(self.probabilities), None)
        #: The copy of each item and each machine in the first scenario.
        self.twins = {
            name: label(name.removesuffix(label("", None, each.scenario)), None, first)
            for name, each in everything.items()
        }
        #: The number of first periods in which all scenarios have the same orders.
        self.common = self._common_periods()

        #: The number of first periods whose orders are given.
        self.frozen = self.baseline.frozen
        #: Quantities by item, variable (`make`, `buy` or `ship`) and the rest of that variable's index.
        self.firm, self.previous = self._firm_orders(), self._previous_orders()

    def is_frozen(self, period: str) -> bool:
        return self.position[period] < self.frozen

    def may_change(self, period: str) -> bool:
        """Return whether the period's orders may differ from the previous plan's, at a cost."""
        return period in self.baseline.periods and not self.is_frozen(period)

    def has_source(self, order: Key) -> bool:
        """Return whether the data have the step, the supplier or the lane that an order is for."""
        name, variable, *detail, _ = order
        if variable == "make":
            return any(step.key == (name, *detail) for step in self.steps[name])
        own = (
            [row.supplier for row in self.suppliers[name]]
            if variable == "buy"
            else [each.target for each in self.lanes_from[name]]
        )
        return detail[0] in own

    def committed(self, order: Key) -> float:
        """Return the quantity that is exempt from the lot rules. The previous plan already holds its firm orders."""
        firm = self.firm.get(order, 0.0)
        return max(firm, self.previous.get(order, 0.0)) if self.is_frozen(order[-1]) else firm

    def flexible(self, key: Key) -> float:
        """The demand for a product in a period that is not marked `must_meet`."""
        return self.due.get(key, 0.0) - self.must_meet.get(key, 0.0)

    def least_stock(self, name: str) -> float:
        product = self.products[name]
        return product.min_stock if name in self.cushioned else max(product.min_stock, product.safety_stock)

    def step_of(self, operation: Any) -> Key:
        if not self.has_routes:
            return (operation.product,)
        return operation.product, self.machines[operation.machine, self.periods[0]].shop

    def is_assigned(self, operation: Any) -> bool:
        return (operation.product, operation.machine) in self.assigned

    def variables_of(self, operation: Any) -> tuple[str, str, Key]:
        """Return the names of the variables for an operation's units and set-ups, and their index without a period."""
        if self.is_assigned(operation):
            return "assign", "machine_setup", (operation.product, operation.machine)
        return "make", "setup", self.step_of(operation)

    def needs_setup(self, operation: Any) -> bool:
        return bool(operation.setup_hours) or (operation.product, operation.machine) in self.sequenced

    def duration(self, name: str) -> int:
        """The periods from starting a unit to having it in stock."""
        return max(len(self.steps[name]) - 1, 0) + self.products[name].lead_time

    def overall_yield(self, name: str) -> float:
        return math.prod(step.yield_ for step in self.steps[name])

    def starts(self, lead_time: int) -> list[str]:
        """The periods from which something with this lead time arrives within the plan."""
        return self.periods[: max(len(self.periods) - lead_time, 0)]

    def _by_product(self, rows: Sequence[Any]) -> dict[str, list[Any]]:
        grouped: dict[str, list[Any]] = {name: [] for name in self.products}
        for row in rows:
            grouped[row.product].append(row)
        return grouped

    def _steps(self, made: set[str]) -> dict[str, list[Step]]:
        """An item that is not made has no steps."""
        if isinstance(self.data, JobShop):
            routes = self._by_product(sorted(self.data.routes, key=attrgetter("step")))
            return {
                name: [Step((name, step.shop), step.yield_, step.initial_stock) for step in route]
                for name, route in routes.items()
            }
        return {name: [Step((name,), each.yield_)] if name in made else [] for name, each in self.products.items()}

    def _pools(self) -> dict[str, list[str]]:
        items, parents = defaultdict(list), defaultdict[str, list[str]](list)
        for name, place in self.places.items():
            items[place.name].append(name)
            parents[place.name] += [self.places[each].name for each in self.parents[name]]
        return {product: items[product] for product in TopologicalSorter(parents).static_order()}

    def _changeovers(self) -> dict[str, Changeovers]:
        """A product without a family takes part only if the machine's rows name it."""
        tables: dict[str, dict[tuple[str | None, str | None], Changeover]] = defaultdict(dict)
        for row in self.data.changeovers:
            tables[row.machine][row.from_family, row.to_family] = row
        found = {}
        for machine, table in tables.items():
            initial = self.machines[machine, self.periods[0]].initial_family
            named = {initial, *(family for pair in table for family in pair)}
            runs: dict[str, list[Any]] = {} if initial is None else {initial: []}
            for operation in self.users[machine]:
                family, product = self.products[operation.product].family, self.places[operation.product].name
                if family is not None or product in named:
                    runs.setdefault(family or product, []).append(operation)
            moves = {}
            for pair in ((earlier, later) for earlier in runs for later in runs if earlier != later and runs[later]):
                # The row for the pair comes first, then one that names only its end, only its start, or neither.
                rows = (table.get(key) for key in (pair, (None, pair[1]), (pair[0], None), (None, None)))
                moves[pair] = next(filter(None, rows), Changeover(machine))
            if any(move.hours or move.cost for move in moves.values()):
                found[machine] = Changeovers(runs, moves, initial)
        return found

    def _common_periods(self) -> int:
        """Unless it is given, count the periods before the scenarios' demands differ. The first is always common."""
        given = [each.common_periods for each in self.data.scenarios if each.common_periods is not None]
        if given or not self.probabilities:
            return given[0] if given else 0
        differing = (
            at
            for at, period in enumerate(self.periods)
            if any(
                self.due.get((name, period), 0) != self.due.get((self.twins[name], period), 0) for name in self.places
            )
        )
        return max(next(differing, len(self.periods)), 1)

    def _firm_orders(self) -> dict[Key, float]:
        orders: dict[Key, float] = defaultdict(float)
        for row in self.data.firm_orders:
            name, suppliers = row.product, [each.supplier for each in self.suppliers[row.product]]
            if row.supplier is None and self.steps[name]:
                orders[name, "make", *self.steps[name][0].key[1:], row.period] += row.quantity
            else:
                orders[name, "buy", row.supplier or min(suppliers), row.period] += row.quantity
        return dict(orders)

    def _previous_orders(self) -> dict[Key, float]:
        """A scenario that the previous plan lacks inherits the orders of that plan's first scenario."""
        orders: dict[Key, float] = {}
        earlier = self.baseline.orders
        scenarios: list[str | None] = [*self.probabilities] or [None]
        for scenario in scenarios if earlier else []:
            for release, units in earlier.get(scenario, next(iter(earlier.values()))).items():
                name, detail = label(release.product, release.site, scenario), release.detail
                if units and name in self.products and release.period in self.position:
                    detail = label(release.product, detail, scenario) if release.variable == "ship" else detail
                    orders[name, release.variable, *([] if detail is None else [detail]), release.period] = units
        return orders

    def _costs(self, column: str) -> dict[Key, float]:
        """A cost of each product in each period, with what the demand table changes, wherever it is finite."""
        usual = {name: cost for name, each in self.products.items() if (cost := getattr(each, column)) < math.inf}
        costs: dict[Key, float] = {(name, period): cost for name, cost in usual.items() for period in self.periods}
        for line in self.data.demand:
            if (cost := getattr(line, column)) == math.inf:
                costs.pop((line.product, line.period), None)
            elif cost is not None:
                costs[line.product, line.period] = cost
        return costs


def _added_up(lines: Sequence[Any]) -> dict[Key, float]:
    totals: dict[Key, float] = defaultdict(float)
    for line in lines:
        totals[line.product, line.period] += line.quantity
    return dict(totals)
