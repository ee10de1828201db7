"""A plan's work orders, purchases and shipments, seen as one list."""

from collections.abc import Mapping
from typing import Any

#: The tables of orders, and what each does.
ACTIONS = {"work_orders": "make", "purchase_orders": "buy", "shipments": "ship"}


def place_of(order: Mapping[str, Any]) -> str | None:
    """Return where an order is carried out, such as `from Mill, at North`, or `None` if there is no choice."""
    site = "from" if order.get("to_site") else "at"
    words = {"shop": "in", "supplier": "from", "site": site, "to_site": "to", "scenario": "in scenario"}
    return ", ".join(f"{word} {order[column]}" for column, word in words.items() if order.get(column)) or None
