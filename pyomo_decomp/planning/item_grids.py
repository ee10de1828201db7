"""The page's section with a grid of demand, supply and stock for each item. A grid opens when its name is clicked."""

from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element

from pyomo_decomp.planning.network import name_in
from pyomo_decomp.planning.page_parts import cell, omitted, period_grid
from pyomo_decomp.planning.results import NOISE, Rows, amount
from pyomo_decomp.report.markup import note, tag

#: The grids stop at this many items times periods, where the page has grown to about 10 MB.
MOST_ROWS = 100_000
#: The heading of each column of `balances`, and the class of its line in the grid.
_LINES = {
    "opening_stock": ("Opening stock", "level"),
    "demand": ("Demand", "out"),
    "used": ("Used by parents", "out"),
    "shipped_out": ("Shipped out", "out"),
    "expired": ("Expired", "short"),
    "open_orders": ("Open orders", "in"),
    "made": ("Made", "in"),
    "bought": ("Bought", "in"),
    "shipped_in": ("Shipped in", "in"),
    "stock": ("Closing stock", "level"),
    "overdue": ("Overdue", "short"),
    "lost": ("Lost", "short"),
    "released": ("To release", "release"),
}
_ALWAYS = ("opening_stock", "demand", "stock")


class ItemGrids:
    def __init__(self, balances: Rows) -> None:
        self._items: dict[str, Rows] = defaultdict(list)
        for row in balances:
            self._items[name_in(row, "product")].append(row)
        count = max(MOST_ROWS * len(self._items) // max(len(balances), 1), 1)
        by_need = sorted(self._items, key=lambda name: -sum(row["overdue"] + row["lost"] for row in self._items[name]))
        shown = set(by_need[:count])
        self._anchors = {name: f"item-{number}" for number, name in enumerate(self._items, 1) if name in shown}

    def link(self, row: dict[str, Any]) -> Element:
        """Return the name of the row's product, as a link to its grid if it has one."""
        name, anchor = cell(row["product"]), self._anchors.get(name_in(row, "product"))
        return tag("span", name) if anchor is None else tag("a", name, href=f"#{anchor}")

    def section(self) -> list[Element]:
        lead = note("Click an item. Supply counts when it arrives; the last line shows when its order is released.")
        return [lead, *map(self._grid, self._anchors), *omitted(len(self._anchors), len(self._items), "items")]

    def _grid(self, name: str) -> Element:
        rows = self._items[name]
        lines = [
            tag("tr", tag("th", heading, scope="row"), *(_figure(row[column], kind) for row in rows), class_=kind)
            for column, (heading, kind) in _LINES.items()
            if column in _ALWAYS or any(row[column] > NOISE for row in rows)
        ]
        grid = period_grid([""], [row["period"] for row in rows], lines)
        # A browser opens the details for a link whose target is inside them.
        grid.set("id", self._anchors[name])
        is_short = any(row["overdue"] + row["lost"] > NOISE for row in rows)
        summary = tag("summary", cell(name), " ", tag("span", "(short)" if is_short else "", class_="short"))
        return tag("details", summary, grid)


def _figure(units: float, kind: str) -> Element:
    return tag("td", amount(units) if units > NOISE else "0" if kind == "level" else "")
