"""What it costs to provide an item, all the way down its bill of materials.

Demand that is still open at the end of the plan pays this cost, and the default cost of changing an order follows it.
"""

from typing import Any, NamedTuple

from pyomo_decomp.planning.lot_sizes import smallest_lot
from pyomo_decomp.planning.plant import Plant


class Worth(NamedTuple):
    #: For each good unit.
    unit: float
    #: By item: the costs of the set-ups, changeovers and purchase orders that one lot needs.
    setups: dict[str, float]
    #: The good units of the smallest lot, if the item has a minimum or a multiple.
    lot: float

    @property
    def fixed(self) -> float:
        """The cost of providing any quantity at all, with a smallest lot for rounding the quantity up."""
        return sum(self.setups.values()) + self.unit * self.lot


def worths(plant: Plant) -> dict[str, Worth]:
    """Return the worth of each item from its cheapest source, at the costs of the last period."""
    found: dict[str, Worth] = {}
    entering = _changeover_costs(plant)
    for items in reversed(plant.pools.values()):
        offers = {name: _own_sources(plant, name, found, entering) for name in items}
        best = {name: min(own, key=_cheapness) for name, own in offers.items() if own}
        lanes = [lane for name in items for lane in plant.lanes_to[name]]
        for lane in lanes * len(items):
            if source := best.get(lane.source):
                shipped = source._replace(unit=source.unit + lane.cost)
                best[lane.target] = min(best.get(lane.target, shipped), shipped, key=_cheapness)
        found |= {name: best.get(name, Worth(0.0, {}, 0.0)) for name in items}
    return found


def open_worths(plant: Plant) -> dict[str, Worth]:
    """Return the worths of the items whose demand may still be open at the end."""
    names = {name for name, _ in plant.due if (name, plant.periods[-1]) in plant.shortage_costs}
    return {name: worth for name, worth in worths(plant).items() if name in names} if names else {}


def _cheapness(worth: Worth) -> tuple[float, float]:
    return worth.unit, worth.fixed


def _changeover_costs(plant: Plant) -> dict[str, float]:
    """Return the most that it can cost to change each item's machines over to it."""
    costs: dict[str, float] = {}
    for own in plant.changeovers.values():
        for family, operations in own.runs.items():
            dearest = max((move.cost for pair, move in own.moves.items() if pair[1] == family), default=0.0)
            costs |= {each.product: costs.get(each.product, 0.0) + dearest for each in operations}
    return costs


def _own_sources(plant: Plant, name: str, known: dict[str, Worth], entering: dict[str, float]) -> list[Worth]:
    product = plant.products[name]

    def lot(terms: Any) -> float:
        return smallest_lot(terms, product) if terms.min_lot or terms.lot_multiple else 0.0

    sources = [Worth(row.price, {name: row.order_cost}, lot(row)) for row in plant.suppliers[name]]
    if plant.steps[name]:
        unit = plant.production_costs[name, plant.periods[-1]]
        unit += sum(each.extra_cost for each in plant.operations[name] if each.alternative_to is None)
        setups, good = {name: product.setup_cost + entering.get(name, 0.0)}, plant.overall_yield(name)
        for component, units in plant.components[name].items():
            unit += units * known[component].unit
            setups |= known[component].setups
        sources.append(Worth(unit / good, setups, good * lot(product)))
    return sources
