"""A plan as one HTML file that needs no other. Names are the page's own text, so the browser draws every script."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.chart import by_machine, utilisation
from pyomo_decomp.planning.obstacles import amount, sentences
from pyomo_decomp.planning.ownership import GENERATOR
from pyomo_decomp.planning.results import NOISE, Rows
from pyomo_decomp.report.markup import Content, as_html, facts, note, table, tag

#: The page is for reading. The tables have everything.
MOST_CARDS, MOST_ROWS, MOST_CELLS = 48, 100, 10_000
#: The browser is to run nothing and fetch nothing.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_NUMBERS = ("quantity", "late", "lost", "shadow_price", "load", "capacity", "amount")


def write_page(plan: Any, path: Path) -> None:
    title = "Least-bad plan: it cannot be run" if plan.obstacles else "Production plan"
    sheets = (files("pyomo_decomp.report.page") / "style.css", files(__package__) / "page.css")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=GENERATOR),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", *(sheet.read_text(encoding="utf-8") for sheet in sheets)),
    )
    sections = {"Summary": _summary(plan)}
    if plan.obstacles:
        sections["Obstacles"] = _listing(plan.obstacles, "")
    sections["Late orders"] = _listing(
        plan.late_orders, "No order is late or lost." if not plan.obstacles else "None but for the obstacles."
    )
    if not plan.obstacles:
        sections["Bottlenecks"] = _bottlenecks(plan)
    sections |= {"Loads": _loads(plan), "Stocks": _stocks(plan), "Schedule": _schedule(plan)}
    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    body = tag(
        "body",
        tag("h1", title),
        tag("nav", *(part for heading in sections for part in (tag("a", heading, href=f"#{anchors[heading]}"), " "))),
        *(tag("section", tag("h2", heading), *parts, id=anchors[heading]) for heading, parts in sections.items()),
    )
    try:
        path.write_text(f"<!DOCTYPE html>\n{as_html(tag('html', head, body, lang='en'))}\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: the page cannot be written there ({error.strerror}).") from None


def _summary(plan: Any) -> list[Element]:
    report = plan.report
    if plan.obstacles:
        lead = tag(
            "p", tag("strong", "Infeasible."), " No plan keeps within all the limits. This one breaks them least:"
        )
        items = (tag("li", sentence) for sentence in sentences(plan.obstacles)[:MOST_ROWS])
        outcome = tag("div", lead, tag("ul", *items), class_="outcome broken")
    else:
        status = tag("strong", f"{str(report.status).replace('_', ' ').capitalize()}.")
        outcome = tag("p", status, f" {report.message}", class_="outcome" + " solved" * report.status.is_solved)
    lines = {"Cost": f"{plan.cost:,.2f}"}
    if report.bound is not None and not report.status.is_solved:
        lines["Bound on the cost"] = f"{report.bound:,.2f}"
    lines |= {kind.replace("_", " ").capitalize(): f"{cost:,.2f}" for kind, cost in plan.costs.items() if cost}
    lines["Orders"] = f"{len(plan.work_orders):,} to make, {len(plan.purchase_orders):,} to buy"
    return [outcome, facts(lines)]


def _listing(rows: Rows, if_empty: str) -> list[Element]:
    if not rows:
        return [tag("p", if_empty)]
    columns = [column for column in rows[0] if any(row[column] is not None for row in rows)]
    kinds = {column.replace("_", " "): "number" if column in _NUMBERS else "text" for column in columns}
    cells = ([_cell(row[column]) for column in columns] for row in rows[:MOST_ROWS])
    return [table(kinds, cells), *_omitted(min(MOST_ROWS, len(rows)), len(rows), "rows")]


def _cell(content: Any) -> Content:
    return "" if content is None else tag("bdi", content) if isinstance(content, str) else amount(content)


def _omitted(shown: int, count: int, what: str) -> list[Element]:
    return [note(f"These are {shown:,} of {count:,} {what}. The result tables have them all.")] * (shown < count)


def _bottlenecks(plan: Any) -> list[Element]:
    if plan.loads[0]["shadow_price"] is None:
        return [tag("p", "The solve ended before the machines were priced.")]
    meaning = f"A shadow price is what one more hour would save{', with the set-ups as planned' * plan.setups_fixed}."
    return [note(meaning), *_listing(plan.bottlenecks, "Another hour would save nothing on any machine.")]


def _loads(plan: Any) -> list[Element]:
    shown, count = by_machine(plan.loads, MOST_CARDS)
    cards = []
    for name, rows in shown.items():
        bars = [
            (
                row["load"],
                "full" if row["load"] >= (1 - NOISE) * row["capacity"] else "free",
                f"{row['period']}: {amount(row['load'])} of {amount(row['capacity'])} hours",
            )
            for row in rows
        ]
        caption = f"{utilisation(rows):.0%} used, at most {amount(max(row['load'] for row in rows))} hours"
        cards.append(_card(name, caption, rows, bars, [row["capacity"] for row in rows]))
    key = note("The line is the capacity without overtime. A bar that reaches it is orange.")
    return [key, tag("div", *cards, class_="cards"), *_omitted(len(shown), count, "machines, the busiest")]


def _stocks(plan: Any) -> list[Element]:
    stocks, overdue = defaultdict(list), defaultdict(list)
    for row in (row for row in plan.stocks if row.get("shop") is None):
        stocks[row["product"]].append(row)
    for row in plan.shortages:
        overdue[row["product"]].append(row["quantity"])
    ranked = sorted(stocks, key=lambda name: (-sum(overdue[name]), -sum(row["quantity"] for row in stocks[name])))
    chosen, cards = set(ranked[:MOST_CARDS]), []
    for name in (name for name in stocks if name in chosen):
        bars = [
            (
                missing if missing > NOISE else row["quantity"],
                "overdue" if missing > NOISE else "free",
                f"{row['period']}: {amount(row['quantity'])} in stock, {amount(missing)} overdue",
            )
            for row, missing in zip(stocks[name], overdue[name], strict=True)
        ]
        caption = f"at most {amount(max(row['quantity'] for row in stocks[name]))} in stock"
        caption += f", {amount(max(overdue[name]))} overdue" * (max(overdue[name]) > NOISE)
        cards.append(_card(name, caption, stocks[name], bars, ()))
    key = note("Finished units at the end of each period. A red bar shows the units that are overdue.")
    what = "products, those most overdue and then those with most stock"
    return [key, tag("div", *cards, class_="cards"), *_omitted(len(chosen), len(stocks), what)]


def _card(name: str, caption: str, rows: Rows, bars: list[tuple[float, str, str]], line: Sequence[float]) -> Element:
    """A bar is its height, its class and its tooltip."""
    scale = 96 / (max([*line, *(height for height, _, _ in bars)]) or 1)
    shapes = [
        tag(
            "rect",
            tag("title", tip),
            x=f"{at + 0.1:g}",
            y=f"{100 - scale * height:.1f}",
            width="0.8",
            height=f"{max(scale * height, 0):.1f}",
            class_=kind,
        )
        for at, (height, kind, tip) in enumerate(bars)
    ]
    if line:
        corners = (f"{at + side},{100 - scale * level:.1f}" for at, level in enumerate(line) for side in (0, 1))
        shapes.append(tag("polyline", points=" ".join(corners)))
    return tag(
        "figure",
        tag("figcaption", tag("strong", tag("bdi", name)), tag("br"), tag("span", caption, class_="note")),
        tag("svg", *shapes, viewBox=f"0 0 {len(bars)} 100", preserveAspectRatio="none", role="img", aria_label=name),
        tag(
            "div", *(tag("bdi", each) for each in dict.fromkeys([rows[0]["period"], rows[-1]["period"]])), class_="ends"
        ),
    )


def _schedule(plan: Any) -> list[Element]:
    periods = list(dict.fromkeys(row["period"] for row in plan.loads))
    lanes: dict[tuple[str, str, str], dict[str, Mapping[str, Any]]] = defaultdict(dict)
    for kind, orders, place in (("make", plan.work_orders, "shop"), ("buy", plan.purchase_orders, "supplier")):
        for row in orders:
            lanes[row["product"], kind, row.get(place) or ""][row["release"]] = row
    if not lanes:
        return [tag("p", "Nothing is to be made or bought.")]
    position = {name: at for at, name in enumerate(dict.fromkeys(row["product"] for row in plan.stocks))}
    shown = sorted(lanes, key=lambda lane: position[lane[0]])[: max(MOST_CELLS // len(periods), 1)]

    def cell(kind: str, order: Mapping[str, Any] | None) -> Element:
        lot = (
            [] if order is None else [tag("span", amount(order["quantity"]), class_=kind, title=f"due {order['due']}")]
        )
        return tag("td", *lot, class_="number")

    head = tag("tr", tag("th", "product"), tag("th", "action"), *(tag("th", each, class_="number") for each in periods))
    body = [
        tag(
            "tr",
            tag("td", _cell(name), class_="text"),
            tag("td", kind, *([" in " if kind == "make" else " from ", _cell(place)] if place else []), class_="text"),
            *(cell(kind, lanes[name, kind, place].get(period)) for period in periods),
        )
        for name, kind, place in shown
    ]
    grid = tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="wide")
    return [note("The units to start or to order in each period."), grid, *_omitted(len(shown), len(lanes), "rows")]
