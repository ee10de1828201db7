"""The table format: a class for each table's rows, and a field for each column.

Users' files are stored in this format. A release may add a table or a column with a default, and change nothing else.
"""

import math
from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple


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


class Column(NamedTuple):
    attribute: str
    header: str
    kind: Kind
    default: Any
    #: Whether it is one of the columns that together tell a row from the others.
    is_key: bool

    @property
    def is_required(self) -> bool:
        return self.default is MISSING


@cache
def columns_of(record: Any) -> tuple[Column, ...]:
    return tuple(
        Column(
            each.name,
            each.name.rstrip("_"),
            each.metadata.get("kind", Kind.AMOUNT),
            each.default,
            each.metadata.get("is_key", False),
        )
        for each in fields(record)
    )


def _column(kind: Kind, default: Any = MISSING, is_key: bool = False) -> Any:
    return field(default=default, metadata={"kind": kind, "is_key": is_key})


def _key() -> Any:
    return _column(Kind.NAME, is_key=True)


@dataclass(frozen=True, slots=True)
class Period:
    period: str = _key()


@dataclass(frozen=True, slots=True)
class ShopProduct:
    product: str = _key()
    shortage_cost: float = _column(Kind.AMOUNT)
    surplus_cost: float = 0.0
    initial_stock: float = 0.0
    max_supply: float = _column(Kind.LIMIT, math.inf)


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


@dataclass(frozen=True, slots=True)
class ShopOperation:
    product: str = _key()
    machine: str = _key()
    hours: float = _column(Kind.AMOUNT)


@dataclass(frozen=True, slots=True)
class ShopDemand:
    """`None` stands for the product's usual cost."""

    product: str = _key()
    period: str = _key()
    quantity: float = _column(Kind.AMOUNT)
    shortage_cost: float | None = None
    surplus_cost: float | None = None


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


@dataclass(frozen=True, slots=True)
class Product:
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


@dataclass(frozen=True, slots=True)
class Machine:
    machine: str = _key()
    capacity: float = _column(Kind.AMOUNT)
    max_overtime: float = _column(Kind.LIMIT, 0.0)
    overtime_cost: float = 0.0


@dataclass(frozen=True, slots=True)
class Operation:
    product: str = _key()
    machine: str = _key()
    hours: float = _column(Kind.AMOUNT)
    setup_hours: float = 0.0


@dataclass(frozen=True, slots=True)
class Demand:
    """`None` stands for the product's usual cost."""

    product: str = _key()
    period: str = _key()
    quantity: float = _column(Kind.AMOUNT)
    production_cost: float | None = None
    holding_cost: float | None = None


@dataclass(frozen=True, slots=True)
class CalendarEntry:
    """`None` stands for the machine's usual figure."""

    machine: str = _key()
    period: str = _key()
    capacity: float | None = None
    max_overtime: float | None = _column(Kind.LIMIT, None)
    overtime_cost: float | None = None


JOB_SHOP_TABLES: dict[str, type] = {
    "periods": Period,
    "products": ShopProduct,
    "routes": RouteStep,
    "machines": ShopMachine,
    "operations": ShopOperation,
    "demand": ShopDemand,
    "calendar": ShopCalendarEntry,
}
INVENTORY_TABLES: dict[str, type] = {
    "periods": Period,
    "products": Product,
    "machines": Machine,
    "operations": Operation,
    "demand": Demand,
    "calendar": CalendarEntry,
}
OPTIONAL_TABLES = ("calendar",)
