"""Expand sites and scenarios into copies of the products and machines, so that the model need know of neither.

A product at a site is an item named `Yoghurt @ North`. In a scenario, an item or a machine has a name such as
`Filler [high]`. A plant without sites or scenarios keeps its names.
"""

import copy
from collections import defaultdict
from dataclasses import dataclass, fields, replace
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.data import JobShop

#: The figures of a product that hold at its home site only.
_AT_HOME = ("initial_stock", "min_stock", "safety_stock", "min_production")
#: The columns that name an item or a machine, and the tables that are copied for each scenario.
_NAME_COLUMNS = ("product", "parent", "component", "machine", "alternative_to")
_COPIED = (
    *("products", "routes", "machines", "operations", "demand", "calendar"),
    *("bom", "suppliers", "open_orders", "firm_orders", "changeovers"),
)


class Place(NamedTuple):
    """What the user calls an item or a machine."""

    name: str
    site: str | None = None
    scenario: str | None = None


class Lane(NamedTuple):
    """A way to ship an item to another site, where it becomes the `target` item."""

    source: str
    target: str
    lead_time: int
    cost: float
    max_transfer: float


@dataclass(frozen=True)
class Network:
    #: The user's data with a row for each item and each copy of a machine.
    data: Any
    items: dict[str, Place]
    machines: dict[str, Place]
    #: The items that can be made.
    made: set[str]
    lanes: list[Lane]
    probabilities: dict[str, float]


def label(name: str, site: str | None = None, scenario: str | None = None) -> str:
    """Return the name by which the model knows an item. The name of a machine has no site."""
    return name + ("" if site is None else f" @ {site}") + ("" if scenario is None else f" [{scenario}]")


def name_in(row: dict[str, Any], column: str) -> str:
    """Return the model's name for the `product` or the `machine` of a result row."""
    return label(row[column], row.get("site") if column == "product" else None, row.get("scenario"))


def expand(data: Any) -> Network:
    if isinstance(data, JobShop):
        made = {step.product for step in data.routes}
    else:
        made = {each.product for each in data.products} - {row.product for row in data.suppliers}
        made |= {row.product for row in data.operations} | {line.parent for line in data.bom}
    items = {each.product: Place(each.product) for each in data.products}
    network = Network(data, items, {each.machine: Place(each.machine) for each in data.machines}, made, [], {})
    if data.transfers or data.site_products:
        network = _by_site(network)
    return _by_scenario(network) if data.scenarios else network


def _with_tables(data: Any, tables: dict[str, list[Any]]) -> Any:
    """Return a copy with other tables. They were derived from checked data, so they are not checked again."""
    data = copy.copy(data)
    for name, rows in tables.items():
        object.__setattr__(data, name, tuple(rows))
    return data


def _named(places: list[Place], has_site_in_name: bool = True) -> dict[str, Place]:
    names: dict[str, Place] = {}
    for place in places:
        name = label(place.name, place.site if has_site_in_name else None, place.scenario)
        if names.setdefault(name, place) != place:
            raise InputError(f"{place.name!r} and {names[name].name!r} would both be called {name!r}: rename one.")
    return names


def _sites_of_products(data: Any, made: set[str]) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """Return the sites at which each product is made, and those at which it is kept. Its home site comes first."""
    site_of, making = {each.machine: each.site for each in data.machines}, defaultdict(list)
    for row in data.operations:
        making[row.product].append(site_of[row.machine])
    named, parents = defaultdict[str, list[str]](list), {each.product: list[str]() for each in data.products}
    for row in (*data.suppliers, *data.demand, *data.open_orders, *data.firm_orders, *data.site_products):
        named[row.product] += [row.site] * (row.site is not None)
    for row in reversed(data.transfers):
        named[row.product] = [row.from_site, *named[row.product], row.to_site]
    for line in data.bom:
        parents[line.component].append(line.parent)
    kept = {}
    for name in TopologicalSorter(parents).static_order():
        used = [site for parent in parents[name] for site in making[parent]]
        supplied = [row.site for row in data.suppliers if row.product == name and row.site is not None]
        kept[name] = list(dict.fromkeys([*making[name], *supplied, *used, *named[name]])) or [data.machines[0].site]
        # A product that is made without any machine can be made wherever it is kept.
        making[name] = list(dict.fromkeys(making[name])) or kept[name] * (name in made)
    return making, kept


def _by_site(network: Network) -> Network:
    data, site_of = network.data, {each.machine: each.site for each in network.data.machines}
    making, kept = _sites_of_products(data, network.made)
    changes = {(row.product, row.site): row for row in data.site_products}

    def product_at(product: Any, site: str) -> Any:
        figures: dict[str, Any] = {} if site == kept[product.product][0] else dict.fromkeys(_AT_HOME, 0.0)
        if row := changes.get((product.product, site)):
            given = {each.name: getattr(row, each.name) for each in fields(row) if each.name != "site"}
            given["surplus_cost" if isinstance(data, JobShop) else "holding_cost"] = given.pop("holding_cost")
            figures |= {column: figure for column, figure in given.items() if figure is not None}
        return replace(product, **figures | {"product": label(product.product, site)})

    def at(row: Any, site: str, **others: Any) -> Any:
        return replace(row, product=label(row.product, site), **others)

    # A supplier's row for one site takes the place of its row for all sites.
    offers = {
        (row.product, row.supplier, site): at(row, site)
        for row in sorted(data.suppliers, key=lambda row: row.site is not None)
        for site in ([row.site] if row.site else kept[row.product])
    }
    tables = {
        name: [at(row, row.site) for row in getattr(data, name)] for name in ("demand", "open_orders", "firm_orders")
    }
    tables |= {
        "products": [product_at(each, site) for each in data.products for site in kept[each.product]],
        "operations": [at(row, site_of[row.machine]) for row in data.operations],
        "suppliers": list(offers.values()),
        "bom": [
            replace(line, parent=label(line.parent, site), component=label(line.component, site))
            for line in data.bom
            for site in making[line.parent]
        ],
    }
    if isinstance(data, JobShop):
        tables["routes"] = [
            at(step, site, initial_stock=step.initial_stock * (number == 0))
            for step in data.routes
            for number, site in enumerate(making[step.product])
        ]
    ends = [(row, label(row.product, row.from_site), label(row.product, row.to_site)) for row in data.transfers]
    return Network(
        _with_tables(data, tables),
        _named([Place(each.product, site) for each in data.products for site in kept[each.product]]),
        {name: Place(name, site) for name, site in site_of.items()},
        {label(name, site) for name, sites in making.items() for site in sites},
        [Lane(source, target, row.lead_time, row.cost, row.max_transfer) for row, source, target in ends],
        {},
    )


def _by_scenario(network: Network) -> Network:
    data, total = network.data, sum(each.probability for each in network.data.scenarios)
    probabilities = {each.scenario: each.probability / total for each in data.scenarios}

    def copied(row: Any, scenario: str) -> Any:
        names = {column: getattr(row, column, None) for column in _NAME_COLUMNS}
        return replace(row, **{column: label(name, None, scenario) for column, name in names.items() if name})

    def places(own: dict[str, Place]) -> list[Place]:
        return [place._replace(scenario=scenario) for scenario in probabilities for place in own.values()]

    tables = {
        name: [
            copied(row, scenario)
            for scenario in probabilities
            for row in getattr(data, name)
            if getattr(row, "scenario", None) in (None, scenario)
        ]
        for name in _COPIED
        if hasattr(data, name)
    }
    return Network(
        _with_tables(data, tables),
        _named(places(network.items)),
        _named(places(network.machines), has_site_in_name=False),
        {label(name, None, scenario) for name in network.made for scenario in probabilities},
        [
            lane._replace(source=label(lane.source, None, scenario), target=label(lane.target, None, scenario))
            for scenario in probabilities
            for lane in network.lanes
        ],
        probabilities,
    )
