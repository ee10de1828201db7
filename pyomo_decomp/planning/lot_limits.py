"""How large a lot can usefully be. These limits are the big Ms of the set-ups.

No cost is negative, so a lot need not exceed what is still to be used, unless making more saves some other cost. The
limits are found for each product as a whole: its sites are added up, and the largest of its scenarios counts.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.planning.lot_sizes import multiple_of, rounded_up, smallest_lot
from pyomo_decomp.planning.plant import Key, Plant


class Allowance(NamedTuple):
    """What a user's changes to the model may ask for beyond the data."""

    #: By item: the units that may have to be provided although no demand needs them.
    units: Mapping[str, float] = {}
    #: The items whose stock may have to be used up.
    capped: Collection[str] = ()


class LotLimits:
    """With `within_limits` false, the limits hold even if machines, suppliers and frozen orders give way."""

    def __init__(self, plant: Plant, within_limits: bool = True, allowance: Allowance | None = None) -> None:
        self._plant, self._within_limits, self._allowance = plant, within_limits, allowance or Allowance()
        #: By product: one of its items that is made. All of them have the same components, yield and lot rules.
        self._makers = {plant.places[name].name: name for name, steps in plant.steps.items() if steps}
        #: By item and variable, for each period: the units that may be ordered whether or not they are needed.
        self._forced: dict[Key, Vector] = defaultdict(lambda: np.zeros(len(plant.periods)))
        self._add_forced_orders()
        #: By product: the units that may be worth starting although nothing needs them.
        self._spare: dict[str, float] = {}
        #: By product: the units that could be made of components that come into stock unneeded.
        self._convertible: dict[str, float] = {}
        #: By product and period: the most that is taken from stock from then on, with what must be left.
        self._needed: dict[str, Vector] = {}
        #: By product and period: the most that is started from then on.
        self._started: dict[str, Vector] = {}
        # What the common periods provide for one scenario is left over in another, so the needs enter a second pass.
        for _ in range(2 if plant.common else 1):
            for product in reversed(plant.pools):
                self._convertible[product] = self._convertible_units(product)
                self._spare[product] = self._spare_units(product) if product in self._makers else 0.0
            for product in plant.pools:
                self._needed[product] = self._still_needed(product)
                if product in self._makers:
                    self._started[product] = self._still_started(product)

    def of_step(self, key: Key, period: str) -> float:
        plant, name = self._plant, key[0]
        product, is_first = plant.products[name], key == plant.steps[name][0].key
        at, pool, order = plant.position[period], plant.places[name].name, (name, "make", *key[1:], period)
        if self._within_limits and plant.is_frozen(period):
            return plant.committed(order)
        if is_first:
            useful = max(self._useful(pool, at), self._forced[name, "make"][at])
            lot = plant.firm.get(order, 0.0) + rounded_up(useful, product, product)
        else:
            lot = self._started[pool][0]
        if not self._within_limits:
            return float(lot)
        own = [each for each in plant.operations[name] if plant.step_of(each) == key and each.alternative_to is None]
        groups = (plant.alternatives.get((name, each.machine), [each]) for each in own)
        room = (sum(self._room(each, period) for each in group) for group in groups)
        return float(min(lot, product.max_production if is_first else math.inf, *room))

    def of_operation(self, operation: Any, period: str) -> float:
        lot = self.of_step(self._plant.step_of(operation), period)
        return min(lot, self._room(operation, period)) if self._within_limits else lot

    def of_purchase(self, supplier: Any, period: str) -> float:
        plant, name = self._plant, supplier.product
        order, at = (name, "buy", supplier.supplier, period), plant.position[period]
        if self._within_limits and plant.is_frozen(period):
            return plant.committed(order)
        needed = self._needed[plant.places[name].name][min(at + supplier.lead_time, len(plant.periods) - 1)]
        lot = rounded_up(max(needed, self._forced[name, "buy"][at]), supplier, plant.products[name])
        lot += plant.firm.get(order, 0.0)
        return float(min(lot, supplier.max_supply) if self._within_limits else lot)

    def of_open_demand(self, key: Key, _: str) -> float:
        return sum(self._plant.due.get((key[0], period), 0.0) for period in self._plant.periods)

    def _room(self, operation: Any, period: str) -> float:
        machine = self._plant.machines[operation.machine, period]
        hours = max(0.0, machine.capacity + machine.max_overtime - operation.setup_hours)
        return hours / operation.hours if operation.hours else math.inf

    def _add_forced_orders(self) -> None:
        """An order of the previous plan may be kept to save the cost of a change, and a changeover needs a run."""
        plant = self._plant
        for key in {*plant.firm, *plant.previous}:
            self._forced[key[:2]][plant.position[key[-1]]] += max(plant.firm.get(key, 0), plant.previous.get(key, 0))
        sequenced = {name for name, _ in plant.sequenced}
        for name, product in plant.products.items():
            good = plant.overall_yield(name)
            if least := max(product.min_production, plant.least_run / good * (name in sequenced)):
                self._forced[name, "make"] += rounded_up(least, product, product)

    def _total(self, product: str, figure: Callable[[str], Any]) -> Any:
        """Add a figure up over the product's sites, and return the largest total of any scenario."""
        totals: dict[str | None, Any] = defaultdict(float)
        for name in self._plant.pools[product]:
            totals[self._plant.places[name].scenario] += figure(name)
        return np.max(list(totals.values()), axis=0)

    def _components(self, product: str) -> dict[str, float]:
        own = self._plant.components[self._makers[product]] if product in self._makers else {}
        return {self._plant.places[name].name: units for name, units in own.items()}

    def _useful(self, product: str, at: Any) -> Any:
        plant, name = self._plant, self._makers[product]
        ready = np.minimum(at + plant.duration(name), len(plant.periods) - 1)
        return self._needed[product][ready] / plant.overall_yield(name) + self._spare[product]

    def _still_needed(self, product: str) -> Vector:
        plant = self._plant
        needed = self._total(product, self._own_needs)
        parents = {
            plant.places[each].name: units
            for name in plant.pools[product]
            for each, units in plant.parents[name].items()
        }
        return np.asarray(needed + sum(units * self._started[parent] for parent, units in parents.items()))

    def _own_needs(self, name: str) -> Vector:
        plant, product = self._plant, self._plant.products[name]
        taken = np.array([plant.due.get((name, period), 0.0) for period in plant.periods]) + self._forced[name, "ship"]
        kept = max(product.min_stock, product.safety_stock)
        # A stock that expires must be renewed.
        needed = _from_then_on(taken + kept * (name in plant.shelf_lives)) + kept + self._allowance.units.get(name, 0)
        for at in range(1, len(needed)):
            if (name, plant.periods[at - 1]) in plant.shortage_costs:
                needed[at] = needed[at - 1]
        return needed + product.whole_units * len(plant.lanes_to[name]) * len(needed)

    def _still_started(self, product: str) -> Vector:
        plant = self._plant

        def beyond_need(name: str) -> Vector:
            terms = plant.products[name]
            overshoot = (smallest_lot(terms, terms) + len(plant.steps[name]) * terms.whole_units) * bool(
                plant.steps[name]
            )
            # What a lot leaves over may expire or be stuck at its site, and then the next lot overshoots too.
            repeats = name in plant.shelf_lives or bool(plant.lanes_from[name])
            return _from_then_on(self._forced[name, "make"] + overshoot * repeats) + overshoot

        return np.asarray(self._useful(product, np.arange(len(plant.periods))) + self._total(product, beyond_need))

    def _spare_units(self, product: str) -> float:
        """Making what nothing needs can use up components, fill idle hours or a buffer, or clear work in process."""
        plant, spare = self._plant, 0.0
        if self._convertible[product] and (plant.has_routes or any(map(self._saves_by_using_up, plant.pools[product]))):
            spare = self._convertible[product]
        if not plant.has_routes:
            return spare

        def filling(name: str) -> float:
            units = sum(step.waiting for step in plant.steps[name])
            for operation in (each for each in plant.operations[name] if each.hours):
                for machine in (plant.machines[operation.machine, period] for period in plant.periods):
                    hours = machine.capacity * bool(machine.idle_cost)
                    units += (hours + machine.buffer_target * bool(machine.below_buffer_cost)) / operation.hours
            return units

        return float(spare + self._total(product, filling)) / plant.overall_yield(self._makers[product])

    def _saves_by_using_up(self, name: str) -> bool:
        """Return whether, in some period, it is better to keep a unit to the end than to keep its components."""
        plant, lead_time = self._plant, self._plant.products[name].lead_time
        components, sites = plant.components[name].items(), plant.pools[plant.places[name].name]
        for each, _ in components:
            is_capped = plant.products[each].max_stock < math.inf or each in self._allowance.capped
            if (
                is_capped
                or name in plant.shelf_lives
                or (each in plant.shelf_lives and plant.products[each].waste_cost)
            ):
                return True
        saving, weight = 0.0, plant.overall_yield(name)
        for at, period in reversed(list(enumerate(plant.periods))):
            saving += sum(units * plant.holding_costs[each, period] for each, units in components)
            if at + lead_time < len(plant.periods):
                saving -= weight * min(plant.holding_costs[each, plant.periods[at + lead_time]] for each in sites)
                if saving > plant.production_costs[name, period]:
                    return True
        return False

    def _convertible_units(self, product: str) -> float:
        plant, total = self._plant, 0.0
        for component, units in self._components(product).items():
            made, part = plant.products[self._makers[product]], plant.pools[component]
            total += self._unavoidable(component) / units
            # It can take several multiples of a parent to use up a whole number of its component's multiples.
            terms = [each for name in part for each in (plant.products[name], *plant.suppliers[name])]
            if step := multiple_of(made, made):
                ratios = (Fraction(step * units / each.lot_multiple) for each in terms if each.lot_multiple)
                total += step * max((each.limit_denominator(100).denominator for each in ratios), default=0)
        return total

    def _unavoidable(self, product: str) -> float:
        """Return the most units that may come into stock unneeded, or be made of components that do.

        The latter count even if making them saves nothing, because a parent may be cheaper to keep than either.
        """
        plant = self._plant

        def unneeded(name: str) -> float:
            terms = plant.products[name]
            lots = sum(smallest_lot(each, terms) for each in (terms, *plant.suppliers[name]))
            arriving = sum(plant.arriving.get((name, period), 0.0) for period in plant.periods)
            forced = self._forced[name, "make"].sum() + self._forced[name, "buy"].sum()
            kept = max(terms.safety_stock, terms.min_stock * (name in plant.shelf_lives))
            kept *= len(plant.periods) if name in plant.shelf_lives else 1
            given = terms.initial_stock + arriving + forced + self._allowance.units.get(name, 0.0)
            return float(given + kept + len(plant.periods) * lots)

        for_other_scenarios = self._needed[product][0] if product in self._needed else 0.0
        made = max(self._spare[product], self._convertible[product])
        return float(self._total(product, unneeded) + made + for_other_scenarios)


def _from_then_on(figures: Vector) -> Vector:
    return np.cumsum(figures[::-1])[::-1]
