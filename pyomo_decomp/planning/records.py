"""The table format: a class for each table's rows, and a field for each column.

Users' files are stored in this format. A release may add a table or a column with a default, and change nothing else.
"""

import math
from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, auto
from functools import cache
from typing import Any, ClassVar, NamedTuple


class Kind(Enum):
    NAME = auto()
    #: A number, zero or more.
    AMOUNT = auto()
    #: An amount that may be infinite.
    LIMIT = auto()
    #: A number in (0, 1].
    SHARE = auto()
    #: A whole amount.
    RANK = auto()
    #: Yes or no.
    FLAG = auto()


class Column(NamedTuple):
    attribute: str
    header: str
    kind: Kind
    default: Any
    #: Whether it is one of the columns that together tell a row from the others.
    is_key: bool
    #: Whether it is an extra that most plants do without. `write_data` writes it only if it is in use.
    is_added: bool
    #: Whether it is a ratio, which may be written as a percentage.
    is_ratio: bool = False

    @property
    def is_required(self) -> bool:
        return self.default is MISSING

    @property
    def is_money(self) -> bool:
        return self.header.endswith(("cost", "price"))

    @property
    def is_hours(self) -> bool:
        return self.header.endswith("hours") or self.header in ("capacity", "max_overtime", "buffer_target")


@cache
def columns_of(record: Any) -> tuple[Column, ...]:
    return tuple(
        Column(
            each.name,
            each.name.rstrip("_"),
            each.metadata.get("kind", Kind.AMOUNT),
            each.default,
            each.metadata.get("is_key", False),
            each.metadata.get("is_added", False),
            each.metadata.get("is_ratio", each.metadata.get("kind") is Kind.SHARE),
        )
        for each in fields(record)
    )


def _column(kind: Kind, default: Any = MISSING, is_key: bool = False) -> Any:
    return field(default=default, metadata={"kind": kind, "is_key": is_key})


def _key() -> Any:
    return _column(Kind.NAME, is_key=True)


def _ratio() -> Any:
    return field(metadata={"is_ratio": True})


def _added(default: Any, kind: Kind = Kind.AMOUNT) -> Any:
    return field(default=default, metadata={"kind": kind, "is_added": True})


@dataclass(frozen=True, slots=True)
class Period:
    period: str = _key()
    length_days: float | None = _added(None)


@dataclass(frozen=True)
class _Policies:
    """The last columns of either kind of product. An infinite cost forbids what it is the cost of."""

    lead_time: int = _added(0, Kind.RANK)
    min_lot: float = _added(0.0)
    lot_multiple: float = _added(0.0)
    whole_units: bool = _added(False, Kind.FLAG)
    lost_sale_cost: float = _added(math.inf, Kind.LIMIT)
    safety_stock: float = _added(0.0)
    below_safety_cost: float = _added(math.inf, Kind.LIMIT)
    family: str | None = _added(None, Kind.NAME)
    shelf_life: int | None = _added(None, Kind.RANK)
    waste_cost: float = _added(0.0)
    change_cost: float | None = _added(None)


@dataclass(frozen=True)
class _ShopProduct:
    product: str = _key()
    shortage_cost: float = _column(Kind.LIMIT)
    surplus_cost: float = 0.0
    initial_stock: float = 0.0
    max_supply: float = _column(Kind.LIMIT, math.inf)
    production_cost: float = _added(0.0)
    setup_cost: float = _added(0.0)
    min_stock: float = _added(0.0)
    max_stock: float = _added(math.inf, Kind.LIMIT)
    min_production: float = _added(0.0)
    max_production: float = _added(math.inf, Kind.LIMIT)


@dataclass(frozen=True)
class ShopProduct(_Policies, _ShopProduct):
    pass


@dataclass(frozen=True, slots=True)
class RouteStep:
    product: str = _key()
    step: int = _column(Kind.RANK, is_key=True)
    shop: str = _column(Kind.NAME)
    yield_: float = _column(Kind.SHARE, 1.0)
    initial_stock: float = 0.0


@dataclass(frozen=True, slots=True)
class ShopMachine:
    machine: str = _key()
    shop: str = _column(Kind.NAME)
    capacity: float = _column(Kind.AMOUNT)
    idle_cost: float = 0.0
    buffer_target: float = 0.0
    below_buffer_cost: float = 0.0
    above_buffer_cost: float = 0.0
    max_overtime: float = _added(0.0, Kind.LIMIT)
    overtime_cost: float = _added(0.0)
    capacity_per: str | None = _added(None, Kind.NAME)
    initial_family: str | None = _added(None, Kind.NAME)
    site: str | None = _added(None, Kind.NAME)


@dataclass(frozen=True, slots=True)
class ShopOperation:
    product: str = _key()
    machine: str = _key()
    hours: float = _column(Kind.AMOUNT)
    setup_hours: float = _added(0.0)
    alternative_to: str | None = _added(None, Kind.NAME)
    extra_cost: float = _added(0.0)


@dataclass(frozen=True, slots=True)
class ShopDemand:
    """A line of the order book. `None` stands for the product's usual cost."""

    product: str = _column(Kind.NAME)
    period: str = _column(Kind.NAME)
    quantity: float = _column(Kind.AMOUNT)
    shortage_cost: float | None = _column(Kind.LIMIT, None)
    surplus_cost: float | None = None
    production_cost: float | None = _added(None)
    lost_sale_cost: float | None = _added(None, Kind.LIMIT)
    must_meet: bool = _added(False, Kind.FLAG)
    order: str | None = _added(None, Kind.NAME)
    priority: str | None = _added(None, Kind.NAME)
    site: str | None = _added(None, Kind.NAME)
    scenario: str | None = _added(None, Kind.NAME)


@dataclass(frozen=True, slots=True)
class ShopCalendarEntry:
    """`None` stands for the machine's usual figure."""

    machine: str = _key()
    period: str = _key()
    capacity: float | None = None
    idle_cost: float | None = None
    buffer_target: float | None = None
    below_buffer_cost: float | None = None
    above_buffer_cost: float | None = None
    max_overtime: float | None = _added(None, Kind.LIMIT)
    overtime_cost: float | None = _added(None)


@dataclass(frozen=True)
class _Product:
    product: str = _key()
    holding_cost: float = _column(Kind.AMOUNT)
    production_cost: float = 0.0
    setup_cost: float = 0.0
    yield_: float = _column(Kind.SHARE, 1.0)
    initial_stock: float = 0.0
    min_stock: float = 0.0
    max_stock: float = _column(Kind.LIMIT, math.inf)
    min_production: float = 0.0
    max_production: float = _column(Kind.LIMIT, math.inf)
    shortage_cost: float = _added(math.inf, Kind.LIMIT)


@dataclass(frozen=True)
class Product(_Policies, _Product):
    pass


@dataclass(frozen=True, slots=True)
class Machine:
    machine: str = _key()
    capacity: float = _column(Kind.AMOUNT)
    max_overtime: float = _column(Kind.LIMIT, 0.0)
    overtime_cost: float = 0.0
    capacity_per: str | None = _added(None, Kind.NAME)
    initial_family: str | None = _added(None, Kind.NAME)
    site: str | None = _added(None, Kind.NAME)
    # These are columns in a job shop only.
    idle_cost: ClassVar[float] = 0.0
    below_buffer_cost: ClassVar[float] = 0.0
    above_buffer_cost: ClassVar[float] = 0.0


@dataclass(frozen=True, slots=True)
class Operation:
    product: str = _key()
    machine: str = _key()
    hours: float = _column(Kind.AMOUNT)
    setup_hours: float = 0.0
    alternative_to: str | None = _added(None, Kind.NAME)
    extra_cost: float = _added(0.0)


@dataclass(frozen=True, slots=True)
class Demand:
    """A line of the order book. `None` stands for the product's usual cost."""

    product: str = _column(Kind.NAME)
    period: str = _column(Kind.NAME)
    quantity: float = _column(Kind.AMOUNT)
    production_cost: float | None = None
    holding_cost: float | None = None
    shortage_cost: float | None = _added(None, Kind.LIMIT)
    lost_sale_cost: float | None = _added(None, Kind.LIMIT)
    must_meet: bool = _added(False, Kind.FLAG)
    order: str | None = _added(None, Kind.NAME)
    priority: str | None = _added(None, Kind.NAME)
    site: str | None = _added(None, Kind.NAME)
    scenario: str | None = _added(None, Kind.NAME)


@dataclass(frozen=True, slots=True)
class CalendarEntry:
    """`None` stands for the machine's usual figure."""

    machine: str = _key()
    period: str = _key()
    capacity: float | None = None
    max_overtime: float | None = _column(Kind.LIMIT, None)
    overtime_cost: float | None = None


@dataclass(frozen=True, slots=True)
class BomLine:
    parent: str = _key()
    component: str = _key()
    quantity: float = _ratio()
    yield_: float = _column(Kind.SHARE, 1.0)


@dataclass(frozen=True, slots=True)
class Supplier:
    product: str = _key()
    price: float = _column(Kind.AMOUNT)
    supplier: str = _column(Kind.NAME, "", is_key=True)
    lead_time: int = _column(Kind.RANK, 0)
    max_supply: float = _column(Kind.LIMIT, math.inf)
    min_lot: float = 0.0
    lot_multiple: float = 0.0
    order_cost: float = 0.0
    site: str | None = field(default=None, metadata={"kind": Kind.NAME, "is_key": True, "is_added": True})


@dataclass(frozen=True, slots=True)
class OpenOrder:
    product: str = _column(Kind.NAME)
    period: str = _column(Kind.NAME)
    quantity: float = _column(Kind.AMOUNT)
    order: str | None = _column(Kind.NAME, None)
    site: str | None = _added(None, Kind.NAME)


@dataclass(frozen=True, slots=True)
class FirmOrder:
    """A work order or purchase that is decided. Its period is that of its release."""

    product: str = _column(Kind.NAME)
    period: str = _column(Kind.NAME)
    quantity: float = _column(Kind.AMOUNT)
    supplier: str | None = _column(Kind.NAME, None)
    order: str | None = _column(Kind.NAME, None)
    site: str | None = _added(None, Kind.NAME)


@dataclass(frozen=True, slots=True)
class Changeover:
    """An empty family stands for any family."""

    machine: str = _key()
    from_family: str | None = _column(Kind.NAME, None, is_key=True)
    to_family: str | None = _column(Kind.NAME, None, is_key=True)
    hours: float = 0.0
    cost: float = 0.0


@dataclass(frozen=True, slots=True)
class Transfer:
    product: str = _key()
    from_site: str = _key()
    to_site: str = _key()
    lead_time: int = _column(Kind.RANK, 0)
    cost: float = 0.0
    max_transfer: float = _column(Kind.LIMIT, math.inf)


@dataclass(frozen=True, slots=True)
class SiteProduct:
    """`None` stands for the product's usual figure."""

    product: str = _key()
    site: str = _key()
    initial_stock: float | None = None
    holding_cost: float | None = None
    production_cost: float | None = None
    setup_cost: float | None = None
    min_stock: float | None = None
    max_stock: float | None = _column(Kind.LIMIT, None)
    safety_stock: float | None = None


@dataclass(frozen=True, slots=True)
class Scenario:
    scenario: str = _key()
    probability: float = _column(Kind.SHARE)
    common_periods: int | None = _column(Kind.RANK, None)


#: Tables that the first release lacked. A folder of that time may hold something else under such a name.
ADDED_TABLES: dict[str, type] = {
    "bom": BomLine,
    "suppliers": Supplier,
    "open_orders": OpenOrder,
    "firm_orders": FirmOrder,
    "changeovers": Changeover,
    "transfers": Transfer,
    "site_products": SiteProduct,
    "scenarios": Scenario,
}
JOB_SHOP_TABLES: dict[str, type] = {
    "periods": Period,
    "products": ShopProduct,
    "routes": RouteStep,
    "machines": ShopMachine,
    "operations": ShopOperation,
    "demand": ShopDemand,
    "calendar": ShopCalendarEntry,
} | ADDED_TABLES
INVENTORY_TABLES: dict[str, type] = {
    "periods": Period,
    "products": Product,
    "machines": Machine,
    "operations": Operation,
    "demand": Demand,
    "calendar": CalendarEntry,
} | ADDED_TABLES
OPTIONAL_TABLES = ("calendar", *ADDED_TABLES)
#: The tables whose rows are lines of an order book: they add up, and their dates may fall inside a period.
ORDER_BOOKS = ("demand", "open_orders", "firm_orders")
#: The units of time that `capacity_per` may name, in days.
DAYS_IN = {"day": 1, "week": 7}
#: For each column that holds a name from another table, that table.
DEFINED_IN = {
    "product": "products",
    "parent": "products",
    "component": "products",
    "machine": "machines",
    "period": "periods",
}
