"""Checks of the tables for priorities, firm orders, changeovers, sites and scenarios."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

from pyomo_decomp.planning.priorities import rank_of
from pyomo_decomp.planning.tables import Records
from pyomo_decomp.report.messages import some_names

Tables = Mapping[str, Records]
#: The tables in which each row must name its site, once there are sites.
_AT_A_SITE = ("machines", "demand", "open_orders", "firm_orders")
#: Probabilities may miss a sum of 1 by this much, as three times 0.33 does.
PROBABILITY_ROUNDING = 0.0101


def check_features(tables: Tables) -> None:
    demand = tables["demand"]
    unranked = [at for at, line in enumerate(demand.records) if line.priority and rank_of(line.priority) == math.inf]
    demand.warn(unranked, "priority", "this counts as no priority: write a number, with 1 to be served first")
    _check_firm_orders(tables)
    _check_changeovers(tables)
    _check_scenarios(tables)
    if tables["transfers"].records or tables["site_products"].records:
        _check_sites(tables)
        return
    for table in (tables[name] for name in (*_AT_A_SITE, "suppliers")):
        cause = "sites have no effect without a transfers or site_products table, so all stock is in one place"
        table.warn([at for at, row in enumerate(table.records) if row.site][:1], "site", cause)
    tables["suppliers"].refuse_repeats(["product", "supplier"], "keep one of the rows")


def _check_known(table: Records, column: str, known: Collection[str], noun: str) -> None:
    for at, row in enumerate(table.records):
        if (name := getattr(row, column)) is not None and name not in known:
            choices = f": the choices are {some_names(sorted(known))}" if known else ", since there is none"
            table.refuse(at, column, f"{name!r} is not {noun}{choices}")


def _made_at(tables: Tables) -> dict[str, set[str | None]]:
    """Return the sites at which each product has operations."""
    site_of, sites = {row.machine: row.site for row in tables["machines"].records}, defaultdict(set)
    for row in tables["operations"].records:
        sites[row.product].add(site_of.get(row.machine))
    return sites


def _check_firm_orders(tables: Tables) -> None:
    orders, made_at = tables["firm_orders"], _made_at(tables)
    has_sites = bool(tables["transfers"].records or tables["site_products"].records)
    made = {*made_at, *(line.parent for line in tables["bom"].records)}
    made |= {step.product for step in tables["routes"].records} if "routes" in tables else set()
    for at, order in enumerate(orders.records):
        offers = [row for row in tables["suppliers"].records if row.product == order.product]
        sources = {row.supplier for row in offers if not has_sites or row.site in (None, order.site)}
        is_made = order.product in made or not offers
        if has_sites and order.product in made_at:
            is_made = order.site in made_at[order.product]
        if order.supplier is not None and order.supplier not in sources:
            orders.refuse(at, "supplier", f"{order.supplier!r} has no row in suppliers that supplies this order")
        elif order.supplier is None and not is_made and not sources:
            orders.refuse(at, "site", f"{order.product!r} is neither made nor bought at {order.site!r}")
        elif order.supplier is None and not is_made and len(sources) > 1 and "" not in sources:
            orders.refuse(at, "supplier", f"{order.product!r} has several suppliers: name one")


def _check_changeovers(tables: Tables) -> None:
    changeovers, machines = tables["changeovers"], tables["machines"]
    families = {row.family or row.product for row in tables["products"].records}
    noun = "a family in the products table, nor a product without one"
    for table, column in ((changeovers, "from_family"), (changeovers, "to_family"), (machines, "initial_family")):
        _check_known(table, column, families, noun)
    same = [
        at
        for at, row in enumerate(changeovers.records)
        if row.from_family and row.from_family == row.to_family and (row.hours or row.cost)
    ]
    changeovers.warn(same, "to_family", "there is no changeover within a family: use setup_hours and setup_cost")
    if not any(row.family for row in tables["products"].records):
        unnamed = [at for at, row in enumerate(changeovers.records) if not (row.from_family or row.to_family)]
        changeovers.warn(unnamed, "from_family", "no product has a family, so this holds only for products named here")


def _check_scenarios(tables: Tables) -> None:
    scenarios, demand = tables["scenarios"], tables["demand"]
    if not scenarios.records:
        cause = "scenarios have no effect without a scenarios table, so the lines of all of them add up"
        demand.warn([at for at, line in enumerate(demand.records) if line.scenario][:1], "scenario", cause)
        return
    _check_known(demand, "scenario", {row.scenario for row in scenarios.records}, "in the scenarios table")
    if abs((total := sum(row.probability for row in scenarios.records)) - 1) > PROBABILITY_ROUNDING:
        scenarios.refuse(0, "probability", f"the probabilities add up to {total:g}, and must add up to 1")
    given = [(at, row.common_periods) for at, row in enumerate(scenarios.records) if row.common_periods is not None]
    for at, count in given:
        if count != given[0][1]:
            cause = f"row {scenarios.row_numbers[given[0][0]]} gives {given[0][1]}, and all scenarios share the periods"
            scenarios.refuse(at, "common_periods", f"{cause}: give one figure")


def _check_sites(tables: Tables) -> None:
    transfers, suppliers, operations = tables["transfers"], tables["suppliers"], tables["operations"]
    sites = {row.site for name in ("machines", "site_products") for row in tables[name].records if row.site}
    sites |= {site for row in transfers.records for site in (row.from_site, row.to_site)}
    for table in (tables[name] for name in _AT_A_SITE):
        for at in [at for at, row in enumerate(table.records) if row.site is None][:1]:
            table.refuse(at, "site", f"the plant has sites, so each row needs one of {some_names(sorted(sites))}")
    for name in (*_AT_A_SITE, "suppliers"):
        _check_known(tables[name], "site", sites, "a site in machines, transfers or site_products")
    for at, row in enumerate(transfers.records):
        if row.from_site == row.to_site:
            transfers.refuse(at, "to_site", "a transfer goes to another site")
    for at, row in enumerate(suppliers.records):
        if row.site is None and row.max_supply < math.inf and len(sites) > 1:
            suppliers.refuse(at, "site", "max_supply holds for one site: give a row for each site that is supplied")
    machines = {row.machine: row for row in tables["machines"].records}
    shops: dict[str, dict[str, set[str | None]]] = defaultdict(lambda: defaultdict(set))
    for at, row in enumerate(operations.records):
        machine = machines[row.machine]
        shops[row.product][machine.site].add(getattr(machine, "shop", None))
        if machines.get(row.alternative_to, machine).site != machine.site:
            cause = f"{row.alternative_to!r} is at another site: leave this empty, since each site can make the product"
            operations.refuse(at, "alternative_to", cause)
    for at, row in enumerate(operations.records):
        if len({frozenset(each) for each in shops.pop(row.product, {}).values()}) > 1:
            cause = f"each site that makes {row.product!r} runs its whole route, so each needs a machine in every shop"
            operations.refuse(at, "machine", cause)
