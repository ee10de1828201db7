"""How large a lot can usefully be. These are the big Ms of the set-ups."""

import math
from itertools import accumulate
from typing import Any

from pyomo_decomp.planning.plant import Key, Plant


def multiple_of(terms: Any, product: Any) -> float:
    """`terms` is the product, or one of its suppliers."""
    return terms.lot_multiple or float(product.whole_units)


def rounded_up(quantity: float, terms: Any, product: Any) -> float:
    """The smallest lot of at least this quantity that the terms allow."""
    quantity, multiple = max(quantity, terms.min_lot), multiple_of(terms, product)
    if not multiple:
        return quantity
    lots = math.ceil(quantity / multiple - 1e-9)
    if product.whole_units:
        lots = next(
            (each for each in range(lots, lots + 1000) if abs(each * multiple - round(each * multiple)) < 1e-9), lots
        )
    return multiple * lots


def smallest_lot(terms: Any, product: Any) -> float:
    return rounded_up(multiple_of(terms, product), terms, product)


class LotLimits:
    """No cost is negative, so no lot need exceed what is still to be used, unless making more saves something else.

    With `within_limits` false, they hold even if machines and suppliers give more than they can.
    """

    def __init__(self, plant: Plant, within_limits: bool = True) -> None:
        self._plant, self._within_limits = plant, within_limits
        self._position = {period: at for at, period in enumerate(plant.periods)}
        #: By product: the units that may be worth starting although nothing needs them.
        self._spare: dict[str, float] = {}
        #: By product: the units that could be made of components that come into stock whether needed or not.
        self._convertible: dict[str, float] = {}
        #: By product and period: the most that is taken from stock from then on, with what must be left.
        self._needed: dict[str, list[float]] = {}
        #: By product and period: the most that is started from then on.
        self._started: dict[str, list[float]] = {}
        for name in reversed(plant.top_down):
            components = plant.components[name].items()
            self._convertible[name] = sum(self._unavoidable(each) / units for each, units in components)
            self._spare[name] = self._spare_units(name)
        for name in plant.top_down:
            self._needed[name] = self._still_needed(name)
            self._started[name] = self._still_started(name)

    def of_step(self, key: Key, period: str) -> float:
        plant, name = self._plant, key[0]
        product, is_first = plant.products[name], key == plant.steps[name][0].key
        at = self._position[period]
        if is_first:
            lot = rounded_up(max(self._useful(name, at), product.min_production), product, product)
        else:
            lot = self._started[name][0]
        if not self._within_limits:
            return lot
        own = [each for each in plant.operations[name] if plant.step_of(each) == key and each.alternative_to is None]
        groups = (plant.alternatives.get((name, each.machine), [each]) for each in own)
        room = (sum(self._room(each, period) for each in group) for group in groups)
        return min(lot, product.max_production if is_first else math.inf, *room)

    def of_operation(self, operation: Any, period: str) -> float:
        lot = self.of_step(self._plant.step_of(operation), period)
        return min(lot, self._room(operation, period)) if self._within_limits else lot

    def of_purchase(self, supplier: Any, period: str) -> float:
        needed = self._needed[supplier.product][self._position[period] + supplier.lead_time]
        lot = rounded_up(needed, supplier, self._plant.products[supplier.product])
        return min(lot, supplier.max_supply) if self._within_limits else lot

    def _room(self, operation: Any, period: str) -> float:
        machine = self._plant.machines[operation.machine, period]
        hours = max(0.0, machine.capacity + machine.max_overtime - operation.setup_hours)
        return hours / operation.hours if operation.hours else math.inf

    def _useful(self, name: str, at: int) -> float:
        plant = self._plant
        ready = min(at + plant.duration(name), len(plant.periods) - 1)
        return self._needed[name][ready] / plant.overall_yield(name) + self._spare[name]

    def _still_needed(self, name: str) -> list[float]:
        plant, product = self._plant, self._plant.products[name]
        due = [plant.due.get((name, period), 0.0) for period in plant.periods]
        needed = list(accumulate(reversed(due), initial=max(product.min_stock, product.safety_stock)))[:0:-1]
        for at in range(1, len(due)):
            if (name, plant.periods[at - 1]) in plant.shortage_costs:
                needed[at] = needed[at - 1]
        for parent, units in plant.parents[name].items():
            needed = [own + units * started for own, started in zip(needed, self._started[parent], strict=True)]
        return needed

    def _still_started(self, name: str) -> list[float]:
        product, count = self._plant.products[name], len(self._plant.periods)
        forced = rounded_up(product.min_production, product, product) if product.min_production else 0.0
        overshoot = smallest_lot(product, product) + len(self._plant.steps[name]) * product.whole_units
        return [self._useful(name, at) + overshoot + forced * (count - at) for at in range(count)]

    def _spare_units(self, name: str) -> float:
        """Making what nothing needs can use up components, fill idle hours or a buffer, or clear work in process."""
        plant = self._plant
        spare = 0.0
        if plant.components[name] and (plant.has_routes or self._saves_by_using_up(name)):
            spare = self._convertible[name]
        if not plant.has_routes:
            return spare
        for operation in (each for each in plant.operations[name] if each.hours):
            for machine in (plant.machines[operation.machine, period] for period in plant.periods):
                hours = machine.capacity * bool(machine.idle_cost)
                spare += (hours + machine.buffer_target * bool(machine.below_buffer_cost)) / operation.hours
        return (spare + sum(step.waiting for step in plant.steps[name])) / plant.overall_yield(name)

    def _saves_by_using_up(self, name: str) -> bool:
        """Whether, in some period, it is better to keep a unit to the end than to keep its components."""
        plant, lead_time = self._plant, self._plant.products[name].lead_time
        components = plant.components[name].items()
        if any(plant.products[each].max_stock < math.inf for each, _ in components):
            return True
        saving = 0.0
        for at, period in reversed(list(enumerate(plant.periods))):
            saving += sum(units * plant.holding_costs[each, period] for each, units in components)
            if at + lead_time < len(plant.periods):
                saving -= plant.overall_yield(name) * plant.holding_costs[name, plant.periods[at + lead_time]]
                if saving > plant.production_costs[name, period]:
                    return True
        return False

    def _unavoidable(self, name: str) -> float:
        """Return the most units that may come into stock unneeded, or be made of components that do.

        The latter count even if making them saves nothing, because a parent may be cheaper to keep than either.
        """
        plant, product = self._plant, self._plant.products[name]
        lots = sum(smallest_lot(terms, product) for terms in (product, *plant.suppliers[name]))
        arriving = sum(plant.arriving.get((name, period), 0.0) for period in plant.periods)
        made = max(self._spare[name], self._convertible[name])
        kept = product.initial_stock + product.safety_stock
        return kept + arriving + len(plant.periods) * (lots + product.min_production) + made
