"""The cost of each unit by which an order differs from the previous plan."""

from typing import NamedTuple

import numpy as np

from pyomo_decomp.core.problem import Vector
from pyomo_decomp.planning.plant import Key, Plant
from pyomo_decomp.planning.worth import worths

#: By default, changing an order by a unit costs this share of the unit's worth, plus keeping it for so many periods.
CHANGE_SHARE, CHANGE_PERIODS = 0.1, 2
#: That cost counts so many times in the first period that may change, and falls evenly to nothing.
NEAREST_WEIGHT = 5
#: So many periods after the frozen ones are shielded from needs in the second half of the plan.
SHIELDED_PERIODS = 2
#: Covering such a need in those periods costs so many new lots of the item. Leaving it late costs so many of each item.
TOP_UP_LOTS, LATE_LOTS = 2, 3
#: A smaller shortfall is the rounding of the previous plan's figures.
LEAST_SHORTFALL = 1e-4


class _Shortfall(NamedTuple):
    #: The position of the first period in which the previous plan's orders do not suffice.
    first: int
    units: float


class ChangeCosts:
    """A cost for each unit does not keep a small, distant need from adding a little to many of the next orders.

    The default therefore makes such top-ups dearer than a new lot later on, and makes lateness dearer than either.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant, self._worths = plant, worths(plant)
        periods = [period for period in plant.periods if plant.may_change(period)]
        self._weights = {period: NEAREST_WEIGHT * (1 - at / len(periods)) for at, period in enumerate(periods)}
        self._shielded = periods[:SHIELDED_PERIODS]
        start = max(len(plant.periods) / 2, plant.frozen + 2 * SHIELDED_PERIODS)
        shortfalls = _shortfalls(plant).items()
        self._distant = {name: each for name, each in shortfalls if each.first >= start and self._given(name) is None}

    def of(self, order: Key, is_decrease: bool) -> float:
        plant, name, period = self._plant, order[0], order[-1]
        if (given := self._given(name)) is not None:
            return given
        worth = self._worths[name]
        cost = CHANGE_SHARE * worth.unit + CHANGE_PERIODS * plant.holding_costs[name, period]
        is_shielded = period in self._shielded and name in self._distant
        if is_decrease:
            # Neither saving its set-up nor making room for a later minimum lot is then a reason to cut an order.
            cost += worth.setups.get(name, 0.0) / plant.previous[order]
            return self._weights[period] * cost + is_shielded * TOP_UP_LOTS * worth.unit
        top_up = TOP_UP_LOTS * self._new_lot(name) / self._distant[name].units if is_shielded else 0.0
        return self._weights[period] * cost + top_up

    def of_lateness(self) -> dict[Key, float]:
        """Return, by item and period, what a late unit of a distant need costs beyond its shortage cost."""
        plant, costs = self._plant, dict[Key, float]()
        ordered = {key[0] for key in plant.previous if key[-1] in self._shielded} & self._distant.keys()
        for name, (first, units) in self._distant.items():
            lots = sum(self._new_lot(each) for each in self._worths[name].setups if each in ordered)
            keys = ((name, period) for period in plant.periods[first:] if period in self._weights)
            costs |= {key: LATE_LOTS * lots / units for key in keys if key in plant.shortage_costs}
        return costs

    def _given(self, name: str) -> float | None:
        own = self._plant.products[name].change_cost
        return self._plant.baseline.change_cost if own is None else float(own)

    def _new_lot(self, name: str) -> float:
        worth = self._worths[name]
        return worth.setups.get(name, 0.0) + worth.unit * worth.lot


def _shortfalls(plant: Plant) -> dict[str, _Shortfall]:
    """Return what each item would lack within the previous plan's periods, if all of that plan's orders were kept."""
    count, found = len(plant.periods), {}
    flows = {name: np.zeros(count + 1) for name in plant.products}

    def add(name: str, at: int, units: float) -> None:
        flows[name][min(max(at, 0), count)] += units

    for totals, sign in ((plant.arriving, 1), (plant.due, -1)):
        for (name, period), units in totals.items():
            add(name, plant.position[period] if period in plant.baseline.periods else count, sign * units)
    for order, units in ((key, each) for key, each in plant.previous.items() if plant.has_source(key)):
        name, variable, detail, at = order[0], order[1], order[2], plant.position[order[-1]]
        if variable == "buy":
            add(name, at + next(row.lead_time for row in plant.suppliers[name] if row.supplier == detail), units)
        elif variable == "ship":
            add(name, at, -units)
            add(detail, at + next(lane.lead_time for lane in plant.lanes_from[name] if lane.target == detail), units)
        elif (name, *order[2:-1]) == plant.steps[name][0].key:
            add(name, at + plant.duration(name), units * plant.overall_yield(name))
            for component, drawn in plant.components[name].items():
                add(component, at, -drawn * units)
    for name in plant.top_down:
        stock: Vector = plant.products[name].initial_stock + np.cumsum(flows[name][:count])
        lacking = np.maximum.accumulate((plant.least_stock(name) - stock).clip(0))
        if lacking[-1] > LEAST_SHORTFALL:
            found[name] = _Shortfall(int(np.argmax(lacking > LEAST_SHORTFALL)), float(lacking[-1]))
            for at, units in enumerate(np.diff(lacking, prepend=0) / plant.overall_yield(name)):
                for component, drawn in plant.components[name].items():
                    add(component, at - plant.duration(name), -drawn * units)
    return found
