"""Checks between rows and tables: an error for what cannot be planned, a warning for what cannot be meant."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from pyomo_decomp.planning.errors import MOST_PER_COLUMN
from pyomo_decomp.planning.feature_checks import check_features
from pyomo_decomp.planning.records import DEFINED_IN, ORDER_BOOKS, columns_of
from pyomo_decomp.planning.tables import Grid, Records, is_bad

Tables = Mapping[str, Records]
#: The columns of `demand` that change a product's cost in one period.
PERIOD_COSTS = ("production_cost", "holding_cost", "surplus_cost", "shortage_cost", "lost_sale_cost")
_OF_MAKING = ("production_cost", "setup_cost", "min_production", "lead_time", "min_lot", "lot_multiple")


def check_names(tables: Tables, homes: Mapping[str, Grid]) -> dict[str, Records]:
    """Refuse repeated keys and unknown names, and return the tables without the rows that have any error.

    `homes` has the tables that define names.
    """
    # If a table that defines names lacks rows, no name can be said to be missing from it.
    known = {
        home: grid.names(home.removesuffix("s")) for home, grid in homes.items() if grid.body and not grid.is_partial
    }
    sound = {}
    for name, table in tables.items():
        columns = columns_of(table.records[0].__class__) if table.records else ()
        refused: list[int] = []
        if table.errors:
            values = ((getattr(record, each.attribute) for each in columns) for record in table.records)
            refused += [position for position, row in enumerate(values) if any(map(is_bad, row))]
        if keys := [each.attribute for each in columns if each.is_key]:
            refused += table.refuse_repeats(keys, "keep one of the rows")
        for column, home in DEFINED_IN.items():
            if table.has(column) and home in known:
                refused += _refuse_unknown(table, column, known[home], home)
        sound[name] = table.without_refused(refused)
    return sound


def check_meaning(tables: Tables) -> None:
    _check_bounds(tables["products"])
    _check_cycles(tables["bom"])
    _check_period_costs(tables["demand"])
    if not tables["operations"].is_partial:
        _check_alternatives(tables)
    # The remaining checks look up rows of other tables, and would report follow-up errors if some were left out.
    if any(table.is_partial for name, table in tables.items() if name not in ORDER_BOOKS) or not all(
        tables[name].records for name in ("products", "machines", "periods")
    ):
        return
    names = {name: {row.product for row in tables[name].records} for name in ("operations", "suppliers")}
    parents = {line.parent for line in tables["bom"].records}
    routed = {step.product for step in tables["routes"].records} if "routes" in tables else set()
    only_bought = names["suppliers"] - names["operations"] - parents - routed
    if "routes" in tables:
        _check_routes(tables, routed | only_bought)
    check_features(tables)
    _warn_of_overtime(tables)
    _warn_of_products(tables, names["operations"] | only_bought, only_bought)


def _refuse_unknown(table: Records, column: str, known: Collection[str], home: str) -> list[int]:
    """Return the positions of the rows that are refused."""
    names = (getattr(record, column) for record in table.records)
    unknown = {at: name for at, name in enumerate(names) if isinstance(name, str) and name not in known}
    offers = {}
    for name in list(dict.fromkeys(unknown.values()))[:MOST_PER_COLUMN]:
        by_lower_case = {each.casefold(): each for each in sorted(known)}
        if near := get_close_matches(name.casefold(), by_lower_case, n=1):
            offers[name] = f". Did you mean {by_lower_case[near[0]]!r}?"
    for position, name in unknown.items():
        cause = f"unknown {home.removesuffix('s')} {name!r}: it is not in the {home} table{offers.get(name, '')}"
        table.refuse(position, column, cause)
    return list(unknown)


def _check_routes(tables: Tables, supplied: set[str]) -> None:
    routes, operations = tables["routes"], tables["operations"]
    routes.refuse_repeats(["product", "shop"], "a route passes a shop once")
    for position, product in enumerate(tables["products"].records):
        if product.product not in supplied:
            tables["products"].refuse(position, "product", f"{product.product!r} has no row in the routes table")
    visits = {(step.product, step.shop) for step in routes.records}
    shop_of = {machine.machine: machine.shop for machine in tables["machines"].records}
    for position, operation in enumerate(operations.records):
        if (operation.product, shop := shop_of[operation.machine]) not in visits:
            cause = f"{operation.machine!r} is in shop {shop!r}, which is not on the route of {operation.product!r}"
            operations.refuse(position, "machine", cause)
        if shop_of.get(operation.alternative_to, shop) != shop:
            cause = f"{operation.alternative_to!r} is not in shop {shop!r}, and alternatives must share a shop"
            operations.refuse(position, "alternative_to", cause)


def _check_bounds(products: Records) -> None:
    for position, product in enumerate(products.records):
        pairs = [("min_stock", "max_stock"), ("min_production", "max_production")]
        if product.below_safety_cost == math.inf:
            pairs.append(("safety_stock", "max_stock"))
        for lower, upper in pairs:
            if (least := getattr(product, lower)) > (most := getattr(product, upper)):
                products.refuse(position, lower, f"{least:g} is above {upper}, which is {most:g}")


def _check_cycles(bom: Records) -> None:
    parents = defaultdict(list)
    for line in bom.records:
        parents[line.component].append(line.parent)
    try:
        TopologicalSorter(parents).prepare()
    except CycleError as error:
        cycle = error.args[1]
        positions = {(line.parent, line.component): position for position, line in enumerate(bom.records)}
        last = max(positions[pair] for pair in pairwise(cycle))
        chain = " needs ".join(map(repr, cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[-1]]))
        bom.refuse(last, "component", f"the bill of materials has a cycle: {chain}")


def _check_alternatives(tables: Tables) -> None:
    operations = tables["operations"]
    usual = {(row.product, row.machine) for row in operations.records if row.alternative_to is None}
    for position, row in enumerate(operations.records):
        if row.alternative_to is not None and (row.product, row.alternative_to) not in usual:
            cause = f"{row.product!r} needs a row for machine {row.alternative_to!r} with this column left empty"
            operations.refuse(position, "alternative_to", cause)


def _check_period_costs(demand: Records) -> None:
    for column in (name for name in PERIOD_COSTS if demand.records and hasattr(demand.records[0], name)):
        first: dict[tuple[str, str], int] = {}
        for position, line in enumerate(demand.records):
            if (cost := getattr(line, column)) is not None:
                earlier = first.setdefault((line.product, line.period), position)
                if cost != (other := getattr(demand.records[earlier], column)):
                    cause = f"row {demand.row_numbers[earlier]} gives {other:g} for the same product and period"
                    demand.refuse(position, column, f"{cause}, and the cost holds for both: give one figure")


def _warn(table: Records, column: str, is_odd: Callable[[Any], Any], cause: str) -> None:
    """`cause` is formatted with the first odd record."""
    if odd := [position for position, record in enumerate(table.records) if is_odd(record)]:
        table.warn(odd, column, cause.format(table.records[odd[0]]))


def _warn_of_overtime(tables: Tables) -> None:
    machines, calendar = tables["machines"], tables["calendar"]
    usual = {row.machine: row.max_overtime for row in machines.records}
    extended = {row.machine for row in calendar.records if row.max_overtime}
    cause = "the overtime cost of {0.machine!r} has no effect without max_overtime, the extra hours that it may work"
    _warn(
        machines,
        "overtime_cost",
        lambda row: row.overtime_cost and not (row.max_overtime or row.machine in extended),
        cause,
    )
    _warn(
        calendar,
        "overtime_cost",
        lambda row: row.overtime_cost and row.max_overtime is None and not usual[row.machine],
        cause,
    )


def _warn_of_products(tables: Tables, supplied: set[str], only_bought: set[str]) -> None:
    products, suppliers, horizon = tables["products"], tables["suppliers"], len(tables["periods"].records)
    needed = {line.product for line in tables["demand"].records if line.quantity}
    needed |= {line.component for line in tables["bom"].records}
    _warn(
        products,
        "product",
        lambda row: row.product in needed and row.product not in supplied,
        "{0.product!r} is needed but has no operation, so making it takes no machine's time: "
        "give it a row in operations, or in suppliers if it is bought",
    )
    _warn(
        products,
        "below_safety_cost",
        lambda row: 0 < row.below_safety_cost < math.inf and not row.safety_stock,
        "the cost has no effect, since {0.product!r} has no safety_stock",
    )
    for column in _OF_MAKING:
        _warn(
            products,
            column,
            lambda row, column=column: row.product in only_bought and getattr(row, column),  # type: ignore[misc]
            "this has no effect, since {0.product!r} is only bought: the terms of a purchase go in suppliers",
        )
    for table, limit in ((products, "max_production"), (suppliers, "max_supply")):
        _warn(
            table,
            "lead_time",
            lambda row: row.lead_time >= horizon,
            "no {0.product!r} can arrive within the plan: lead times count periods, not days",
        )
        _warn(
            table,
            "min_lot",
            lambda row, limit=limit: max(row.min_lot, row.lot_multiple) > getattr(row, limit) > 0,  # type: ignore[misc]
            f"the smallest lot of {{0.product!r}} is above its {limit}, so there can be none",
        )
