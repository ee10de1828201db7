"""The data of the two models. An instance has passed every check, within its tables and between them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import records
from pyomo_decomp.planning.objects import as_table
from pyomo_decomp.planning.tables import Records, read_records

#: The most that the rows of products, routes, machines and operations, times the periods, may come to.
LARGEST_PLAN = 20_000_000
_DEFINED_IN = {"product": "products", "machine": "machines", "period": "periods"}


@dataclass(frozen=True, init=False, repr=False)
class JobShop:
    """Products that pass through sub-shops, a period in each. A table is a list of dicts, a dict or a data frame."""

    periods: tuple[records.Period, ...]
    products: tuple[records.ShopProduct, ...]
    routes: tuple[records.RouteStep, ...]
    machines: tuple[records.ShopMachine, ...]
    operations: tuple[records.ShopOperation, ...]
    demand: tuple[records.ShopDemand, ...]
    calendar: tuple[records.ShopCalendarEntry, ...]

    def __init__(
        self,
        *,
        periods: Any,
        products: Any,
        routes: Any,
        machines: Any,
        operations: Any,
        demand: Any,
        calendar: Any = (),
    ) -> None:
        given = (periods, products, routes, machines, operations, demand, calendar)
        _check_routes(_fill(self, records.JOB_SHOP_TABLES, given))

    def __repr__(self) -> str:
        return f"<JobShop: {sizes(self)}>"


@dataclass(frozen=True, init=False, repr=False)
class Inventory:
    """Products made to stock on shared machines. A table is a list of dicts, a dict or a data frame."""

    periods: tuple[records.Period, ...]
    products: tuple[records.Product, ...]
    machines: tuple[records.Machine, ...]
    operations: tuple[records.Operation, ...]
    demand: tuple[records.Demand, ...]
    calendar: tuple[records.CalendarEntry, ...]

    def __init__(
        self, *, periods: Any, products: Any, machines: Any, operations: Any, demand: Any, calendar: Any = ()
    ) -> None:
        given = (periods, products, machines, operations, demand, calendar)
        _check_bounds(_fill(self, records.INVENTORY_TABLES, given)["products"])

    def __repr__(self) -> str:
        return f"<Inventory: {sizes(self)}>"


def formats_of(data: JobShop | Inventory) -> dict[str, type]:
    if not isinstance(data, JobShop | Inventory):
        raise InputError(f"Expected a JobShop or an Inventory, not {type(data).__name__}: make one with read_data.")
    return records.JOB_SHOP_TABLES if isinstance(data, JobShop) else records.INVENTORY_TABLES


def sizes(data: JobShop | Inventory) -> str:
    return f"{len(data.products):,} products, {len(data.machines):,} machines, {len(data.periods):,} periods"


def check_size(rows: int, periods: int) -> None:
    if rows * periods > LARGEST_PLAN:
        raise InputError(
            f"{rows:,} rows of products, routes, machines and operations over {periods:,} periods come to more than "
            f"{LARGEST_PLAN:,}, which is the limit: plan fewer periods, or group the products."
        )


def earlier_periods(data: JobShop | Inventory) -> dict[str, str | None]:
    """For each period, in order, the one before it."""
    names = [each.period for each in data.periods]
    return dict(zip(names, [None, *names], strict=False))


def machines_by_period(data: JobShop | Inventory) -> dict[tuple[str, str], Any]:
    """Each machine's record in each period, with what the calendar changes."""
    table = {(machine.machine, each.period): machine for machine in data.machines for each in data.periods}
    for entry in data.calendar:
        key = entry.machine, entry.period
        changes = {each.name: getattr(entry, each.name) for each in fields(entry) if each.name != "period"}
        table[key] = replace(table[key], **{name: cell for name, cell in changes.items() if cell is not None})
    return table


def costs_by_period(data: JobShop | Inventory, column: str) -> dict[tuple[str, str], float]:
    """A cost of each product in each period, with what the demand table changes."""
    usual = {(row.product, each.period): getattr(row, column) for row in data.products for each in data.periods}
    return usual | {
        (row.product, row.period): cost for row in data.demand if (cost := getattr(row, column)) is not None
    }


def _fill(data: JobShop | Inventory, formats: Mapping[str, type], given: tuple[Any, ...]) -> dict[str, Records]:
    tables = {
        name: read_records(as_table(name, table, record), record)
        for (name, record), table in zip(formats.items(), given, strict=True)
    }
    for column, home in _DEFINED_IN.items():
        if not tables[home].records:
            raise InputError(f"{tables[home].source}: there is no row, and a plan needs at least one {column}.")
        known = {getattr(record, column) for record in tables[home].records}
        for table in tables.values():
            if table.records and hasattr(table.records[0], column):
                _check_known(table, column, known, home)
    repeated = (tables[name] for name in ("products", "routes", "machines", "operations") if name in tables)
    check_size(sum(len(table.records) for table in repeated), len(tables["periods"].records))
    for name, table in tables.items():
        object.__setattr__(data, name, table.records)
    return tables


def _check_known(table: Records, column: str, known: Collection[str], home: str) -> None:
    for position, record in enumerate(table.records):
        if (name := getattr(record, column)) not in known:
            by_lower_case = {each.casefold(): each for each in sorted(known)}
            near = get_close_matches(name.casefold(), by_lower_case, n=1)
            offer = f". Did you mean {by_lower_case[near[0]]!r}?" if near else ""
            table.refuse(position, column, f"unknown {column} {name!r}: it is not in the {home} table{offer}")


def _check_routes(tables: Mapping[str, Records]) -> None:
    routes, operations = tables["routes"], tables["operations"]
    routes.refuse_repeats(["product", "shop"], "a route passes a shop once")
    routed = {step.product for step in routes.records}
    for position, product in enumerate(tables["products"].records):
        if product.product not in routed:
            tables["products"].refuse(position, "product", f"{product.product!r} has no row in the routes table")
    visits = {(step.product, step.shop) for step in routes.records}
    shop_of = {machine.machine: machine.shop for machine in tables["machines"].records}
    for position, operation in enumerate(operations.records):
        if (operation.product, shop := shop_of[operation.machine]) not in visits:
            cause = f"{operation.machine!r} is in shop {shop!r}, which is not on the route of {operation.product!r}"
            operations.refuse(position, "machine", cause)


def _check_bounds(products: Records) -> None:
    for position, product in enumerate(products.records):
        for what in ("stock", "production"):
            least, most = getattr(product, f"min_{what}"), getattr(product, f"max_{what}")
            if least > most:
                products.refuse(position, f"min_{what}", f"{least:g} is above max_{what}, which is {most:g}")
