"""A plant's data, with routes or without. An instance has passed every check, within its tables and between them."""

from dataclasses import dataclass, fields, replace
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import records
from pyomo_decomp.planning.csv_files import Dialect
from pyomo_decomp.planning.reading import read_tables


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
    bom: tuple[records.BomLine, ...]
    suppliers: tuple[records.Supplier, ...]
    open_orders: tuple[records.OpenOrder, ...]
    firm_orders: tuple[records.FirmOrder, ...]
    changeovers: tuple[records.Changeover, ...]
    transfers: tuple[records.Transfer, ...]
    site_products: tuple[records.SiteProduct, ...]
    scenarios: tuple[records.Scenario, ...]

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
        bom: Any = (),
        suppliers: Any = (),
        open_orders: Any = (),
        firm_orders: Any = (),
        changeovers: Any = (),
        transfers: Any = (),
        site_products: Any = (),
        scenarios: Any = (),
    ) -> None:
        added = bom, suppliers, open_orders, firm_orders, changeovers, transfers, site_products, scenarios
        _fill(self, (periods, products, routes, machines, operations, demand, calendar, *added))

    def __repr__(self) -> str:
        return f"<JobShop: {sizes(self)}>"


@dataclass(frozen=True, init=False, repr=False)
class Inventory:
    """Products made in one step each, or bought. A table is a list of dicts, a dict or a data frame."""

    periods: tuple[records.Period, ...]
    products: tuple[records.Product, ...]
    machines: tuple[records.Machine, ...]
    operations: tuple[records.Operation, ...]
    demand: tuple[records.Demand, ...]
    calendar: tuple[records.CalendarEntry, ...]
    bom: tuple[records.BomLine, ...]
    suppliers: tuple[records.Supplier, ...]
    open_orders: tuple[records.OpenOrder, ...]
    firm_orders: tuple[records.FirmOrder, ...]
    changeovers: tuple[records.Changeover, ...]
    transfers: tuple[records.Transfer, ...]
    site_products: tuple[records.SiteProduct, ...]
    scenarios: tuple[records.Scenario, ...]

    def __init__(
        self,
        *,
        periods: Any,
        products: Any,
        machines: Any,
        operations: Any,
        demand: Any,
        calendar: Any = (),
        bom: Any = (),
        suppliers: Any = (),
        open_orders: Any = (),
        firm_orders: Any = (),
        changeovers: Any = (),
        transfers: Any = (),
        site_products: Any = (),
        scenarios: Any = (),
    ) -> None:
        added = bom, suppliers, open_orders, firm_orders, changeovers, transfers, site_products, scenarios
        _fill(self, (periods, products, machines, operations, demand, calendar, *added))

    def __repr__(self) -> str:
        return f"<Inventory: {sizes(self)}>"


def formats_of(data: JobShop | Inventory) -> dict[str, type]:
    if not isinstance(data, JobShop | Inventory):
        raise InputError(f"Expected a JobShop or an Inventory, not {type(data).__name__}: make one with read_data.")
    return records.JOB_SHOP_TABLES if isinstance(data, JobShop) else records.INVENTORY_TABLES


def sizes(data: JobShop | Inventory) -> str:
    return f"{len(data.products):,} products, {len(data.machines):,} machines, {len(data.periods):,} periods"


def dialect_of(data: JobShop | Inventory) -> Dialect:
    """That of the CSV files that the data were read from. It is no field, since it is no part of the data."""
    return getattr(data, "_dialect", Dialect())


def machines_by_period(data: JobShop | Inventory) -> dict[tuple[str, str], Any]:
    """Each machine's record in each period, with what the calendar changes."""
    table = {(row.machine, each.period): _scaled(row, each) for row in data.machines for each in data.periods}
    for entry in data.calendar:
        key = entry.machine, entry.period
        changes = {each.name: getattr(entry, each.name) for each in fields(entry) if each.name != "period"}
        table[key] = replace(table[key], **{name: cell for name, cell in changes.items() if cell is not None})
    return table


def _scaled(machine: Any, period: records.Period) -> Any:
    """Return the machine with its hours for this period, if they are given for a unit of time."""
    if machine.capacity_per is None:
        return machine
    assert period.length_days is not None
    units = period.length_days / records.DAYS_IN[machine.capacity_per.casefold()]
    return replace(machine, capacity=machine.capacity * units, max_overtime=machine.max_overtime * units)


def _fill(data: JobShop | Inventory, given: tuple[Any, ...]) -> None:
    formats = formats_of(data)
    tables, dialect = read_tables(dict(zip(formats, given, strict=True)), formats)
    for name, table in tables.items():
        object.__setattr__(data, name, table.records)
    object.__setattr__(data, "_dialect", dialect)
