"""The model's integer rules: set-ups, minimum lots and lot multiples, for what is made and for what is bought."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_decomp.planning.commitments import ORDERS, orders_in
from pyomo_decomp.planning.lot_limits import LotLimits
from pyomo_decomp.planning.lot_sizes import multiple_of
from pyomo_decomp.planning.plant import Key, Plant
from pyomo_decomp.planning.worth import open_worths


class Switches(NamedTuple):
    """Binaries that allow quantities above zero, and the names of their components in the model."""

    binary: str
    link: str
    quantity: str
    #: By index, but for the period: what it costs to switch on.
    costs: dict[Key, float]
    largest: Callable[[LotLimits, Key, str], float]


def _has_minimum(terms: Any, product: Any) -> bool:
    """A minimum that every multiple meets needs no binary."""
    return terms.min_lot > multiple_of(terms, product)


def setups(plant: Plant) -> Switches:
    timed = {
        plant.step_of(each) for each in plant.data.operations if plant.needs_setup(each) and not plant.is_assigned(each)
    }
    costs: dict[Key, float] = {}
    for name, steps in plant.steps.items():
        product = plant.products[name]
        for step in steps:
            is_first = step is steps[0]
            if step.key in timed or (is_first and (product.setup_cost or _has_minimum(product, product))):
                costs[step.key] = product.setup_cost * is_first
    return Switches("setup", "needs_setup", "make", costs, LotLimits.of_step)


def machine_setups(plant: Plant) -> Switches:
    def largest(limits: LotLimits, key: Key, period: str) -> float:
        return limits.of_operation(plant.assigned[key[0], key[1]], period)

    costs: dict[Key, float] = {key: 0.0 for key, each in plant.assigned.items() if plant.needs_setup(each)}
    return Switches("machine_setup", "needs_machine_setup", "assign", costs, largest)


def orders(plant: Plant) -> Switches:
    terms: dict[Key, Any] = {
        (row.product, row.supplier): row
        for row in plant.data.suppliers
        if row.order_cost or _has_minimum(row, plant.products[row.product])
    }
    costs = {key: row.order_cost for key, row in terms.items()}
    return Switches("order", "needs_order", "buy", costs, lambda limits, key, at: limits.of_purchase(terms[key], at))


def open_lots(plant: Plant) -> Switches:
    """Demand that is open at the end pays for the lot that it will need."""
    costs: dict[Key, float] = {(name,): worth.fixed for name, worth in open_worths(plant).items() if worth.fixed}
    return Switches("open_lot", "needs_open_lot", "shortage", costs, LotLimits.of_open_demand)


def all_switches(plant: Plant) -> list[Switches]:
    return [each for each in (setups(plant), machine_setups(plant), orders(plant), open_lots(plant)) if each.costs]


def links(model: Any, switches: Switches, limits: LotLimits) -> Iterator[tuple[Key, Any]]:
    """The index and the expression of each row that holds a quantity at zero while its binary is."""
    quantity = model.component(switches.quantity)
    for key, binary in model.component(switches.binary).items():
        yield key, quantity[key] <= switches.largest(limits, key[:-1], key[-1]) * binary


def add_lots(model: Any, plant: Plant) -> None:
    switched = all_switches(plant)
    limits = LotLimits(plant) if switched else None
    if not plant.has_routes:
        model.setup_products = pyo.Set(initialize=[name for (name,) in setups(plant).costs])
        if not model.setup_products:
            model.setup = pyo.Var(model.setup_products, model.periods, domain=pyo.Binary)
            model.needs_setup = pyo.Constraint(model.setup_products, model.periods)
    for switches in switched:
        assert limits is not None
        keys = [key for key in model.component(switches.quantity) if key[:-1] in switches.costs]
        if switches.binary == "open_lot":
            keys = [key for key in keys if key[-1] == plant.periods[-1]]
        model.add_component(switches.binary, pyo.Var(keys, domain=pyo.Binary))
        _add_rows(model, switches.link, dict(links(model, switches, limits)))

    made = {steps[0].key: plant.products[name] for name, steps in plant.steps.items() if steps}
    _add_sizes(model, plant, made, "make", "setup", ("min_lot", "lots", "lot_multiple"))
    if plant.data.suppliers:
        bought: dict[Key, Any] = {(row.product, row.supplier): row for row in plant.data.suppliers}
        _add_sizes(model, plant, bought, "buy", "order", ("min_order", "packs", "order_multiple"))


def counts(model: Any) -> list[Any]:
    """Return the integer variables that count units or multiples."""
    return [each for _, each in orders_in(model, (*ORDERS, "assign", "lots", "packs")) if each.is_integer()]


def _add_sizes(
    model: Any, plant: Plant, terms: Mapping[Key, Any], quantity: str, binary: str, names: tuple[str, str, str]
) -> None:
    """Add the rows of the minimums, the counts of multiples, and the rows of those, under these three `names`.

    A firm or frozen quantity is exempt from both rules. Whatever is added to a firm order comes in multiples.
    """
    amounts = model.component(quantity)

    def given(key: Key) -> float:
        return plant.committed((key[0], quantity, *key[1:]))

    least = {key: each.min_lot for key, each in terms.items() if _has_minimum(each, plant.products[key[0]])}
    if least:
        on = model.component(binary)
        minimums = {
            key: amounts[key] >= least[key[:-1]] * each
            for key, each in on.items()
            if key[:-1] in least and not given(key)
        }
        _add_rows(model, names[0], minimums)
    sizes = {key: each.lot_multiple for key, each in terms.items() if each.lot_multiple}
    if sizes and (keys := [key for key in amounts if key[:-1] in sizes]):
        model.add_component(names[1], number := pyo.Var(keys, domain=pyo.NonNegativeIntegers))
        _add_rows(model, names[2], {key: amounts[key] == given(key) + sizes[key[:-1]] * number[key] for key in keys})


def _add_rows(model: Any, name: str, expressions: Mapping[Key, Any]) -> None:
    model.add_component(name, pyo.Constraint(list(expressions), rule=lambda _, *key: expressions[key]))
