"""A comparison of two plans, as a page and as lines for the terminal."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from rich.cells import cell_len

from pyomo_decomp.planning.comparison import Comparison
from pyomo_decomp.planning.page_parts import cell, listing, omitted, period_grid, write_document
from pyomo_decomp.planning.results import NOISE, Rows, amount
from pyomo_decomp.planning.service import percent
from pyomo_decomp.report.markup import note, table, tag

MOST_MACHINES, MOST_ORDERS = 100, 1000
#: The machines and the orders that the terminal shows.
MOST_LINES = 10
_SHARES = ("gap", "on_time_share")


def write_comparison_page(comparison: Comparison, path: Path) -> None:
    names = comparison.base.name, comparison.other.name
    headings = {"": "text", "base": "number", "other": "number", "change": "number"}
    figures = ([cell(text) for text in line] for line in _figure_lines(comparison))
    machines = ([cell(text) for text in line] for line in _machine_lines(comparison)[:MOST_MACHINES])
    sections = {
        "Cost and service": [
            *(tag("p", text, class_="outcome") for text in comparison.caveats),
            table(headings, figures),
        ],
        "Loads": [
            note("Each machine's hours over the periods that both plans have, and the share of its capacity."),
            table({name or "machine": kind for name, kind in headings.items()}, machines),
            *_load_grid(comparison),
        ],
        "Changed orders": [
            tag("p", f"{_order_counts(comparison).capitalize()}."),
            *(listing(comparison.order_changes, "", MOST_ORDERS) if comparison.order_changes else []),
        ],
    }
    write_document(f"{names[1]} compared with {names[0]}", sections, path)


def comparison_text(comparison: Comparison) -> str:
    machines, orders = _machine_lines(comparison), comparison.order_changes
    lines = [["", "base", "other", "change"], *_figure_lines(comparison), ["", "", "", ""]]
    lines += [["hours on", "", "", ""], *machines[:MOST_LINES]] if machines else []
    text = _aligned(lines)
    text += [f"and {len(machines) - MOST_LINES:,} more machines"] * (len(machines) > MOST_LINES)
    text += ["", f"orders: {_order_counts(comparison)}", *(f"  {_order_line(row)}" for row in orders[:MOST_LINES])]
    text += [f"  and {len(orders) - MOST_LINES:,} more"] * (len(orders) > MOST_LINES)
    return "\n".join([*text, *(f"note: {caveat}" for caveat in comparison.caveats)])


def _aligned(lines: list[list[str]]) -> list[str]:
    """Align the first column to the left and the others to the right. East Asian letters are twice as wide."""
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    text = []
    for line in lines:
        pads = [" " * (width - cell_len(entry)) for entry, width in zip(line, widths, strict=True)]
        text.append("  ".join([line[0] + pads[0], *map(str.__add__, pads[1:], line[1:])]).rstrip())
    return text


def _signed(change: float) -> str:
    return "" if abs(change) <= NOISE else ("+" if change > 0 else "") + amount(change)


def _figure_lines(comparison: Comparison) -> list[list[str]]:
    """Leave out the figures that are zero in both plans, except for those that a reader will look for."""

    def shown(item: str, figure: Any) -> str:
        if figure is None or isinstance(figure, str):
            return figure or "-"
        if item in _SHARES:
            return f"{figure:.2%}" if item == "gap" else percent(figure)
        return f"{figure:,.2f}" if item.endswith("cost") else amount(figure)

    def change(row: dict[str, Any]) -> str:
        if abs(row["change"] or 0) <= NOISE or row["item"] == "gap":
            return ""
        if row["item"] in _SHARES:
            return f"{100 * row['change']:+.1f} points"
        return f"{row['change']:+,.2f}" if row["item"].endswith("cost") else _signed(row["change"])

    return [
        [row["item"].replace("_", " "), shown(row["item"], row["base"]), shown(row["item"], row["other"]), change(row)]
        for row in comparison.figures
        if row["base"] or row["other"] or row["item"] in ("cost", *_SHARES)
    ]


def _by_machine(comparison: Comparison) -> dict[str, Rows]:
    """Return each machine's rows. Those whose loads change most come first."""
    machines = defaultdict(list)
    for row in comparison.load_changes:
        machines[row["machine"]].append(row)
    return dict(sorted(machines.items(), key=lambda entry: -sum(abs(row["change"]) for row in entry[1])))


def _machine_lines(comparison: Comparison) -> list[list[str]]:
    def hours(rows: Rows, side: str) -> str:
        load, capacity = (sum(row[column] for row in rows) for column in (side, f"{side}_capacity"))
        return amount(load) + (f" ({load / capacity:.0%})" if capacity else "")

    return [
        [name, hours(rows, "base"), hours(rows, "other"), _signed(sum(row["change"] for row in rows))]
        for name, rows in _by_machine(comparison).items()
    ]


def _load_grid(comparison: Comparison) -> list[Element]:
    if not (machines := _by_machine(comparison)):
        return []

    def pair(row: dict[str, Any]) -> Element:
        if abs(row["change"]) <= NOISE:
            return tag("td", amount(row["base"]))
        text = f"{amount(row['base'])} → {amount(row['other'])}"
        return tag("td", tag("span", text, class_="up" if row["change"] > 0 else "down"))

    shown = list(machines.items())[:MOST_MACHINES]
    body = [tag("tr", tag("th", cell(name), scope="row"), *map(pair, rows)) for name, rows in shown]
    grid = period_grid(["machine"], [row["period"] for row in shown[0][1]], body)
    return [note("The hours in each period: base → other."), grid, *omitted(len(shown), len(machines), "machines")]


def _order_counts(comparison: Comparison) -> str:
    if not (kinds := Counter(row["kind"] for row in comparison.order_changes)):
        return "none changed"
    return f"{kinds.total():,} changed ({', '.join(f'{count:,} {kind}' for kind, count in kinds.most_common())})"


def _order_line(row: dict[str, Any]) -> str:
    before, after = (
        "nothing" if row[f"{side}_release"] is None else f"{amount(row[side])} in {row[f'{side}_release']}"
        for side in ("base", "other")
    )
    place = f" ({row['place']})" if row["place"] else ""
    return f"{row['action']} {row['product']}{place}: {before} -> {after}"
