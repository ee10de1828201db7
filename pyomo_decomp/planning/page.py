"""A plan as one HTML file that needs no other. Names are the page's own text, so the browser draws every script."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from pyomo_decomp.planning.chart import by_machine, utilisation
from pyomo_decomp.planning.item_grids import ItemGrids
from pyomo_decomp.planning.network import name_in
from pyomo_decomp.planning.obstacles import sentences
from pyomo_decomp.planning.orders import ACTIONS, place_of
from pyomo_decomp.planning.page_parts import MOST_ROWS, cell, listing, omitted, period_grid, write_document
from pyomo_decomp.planning.results import NOISE, Rows, amount
from pyomo_decomp.planning.service import percent
from pyomo_decomp.report.markup import facts, note, tag

MOST_CARDS, MOST_CELLS = 48, 10_000


def write_page(plan: Any, path: Path) -> None:
    sections, grids = {"Summary": _summary(plan)}, ItemGrids(plan.balances)
    if plan.obstacles:
        sections["Obstacles"] = listing(plan.obstacles, "")
    else:
        sections["Release now"] = _releases(plan, grids)
    sections["Late orders"] = listing(
        [row | {"product": grids.link(row)} for row in plan.late_orders],
        "No order is late or lost." if not plan.obstacles else "None but for the obstacles.",
    )
    if not plan.obstacles:
        sections["Bottlenecks"] = _bottlenecks(plan)
    sections |= {"Loads": _loads(plan), "Stocks": _stocks(plan), "Schedule": _schedule(plan)}
    if plan.sequence:
        sections["Changeovers"] = listing(plan.sequence, "")
    sections["Items"] = grids.section()
    write_document("Least-bad plan: it cannot be run" if plan.obstacles else "Production plan", sections, path)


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
    if not plan.obstacles:
        lines["Gap"] = "unknown" if plan.gap is None else f"{plan.gap:.2%}"
        lines["On time"] = f"{percent(plan.on_time_share)} of the units demanded"
    if any(plan.undelivered.values()):
        lost, still_open = (amount(plan.undelivered[fate]) for fate in ("lost", "open"))
        lines["Not delivered"] = f"{lost} units lost, {still_open} still open at the end"
    lines |= {kind.replace("_", " ").capitalize(): f"{cost:,.2f}" for kind, cost in plan.costs.items() if cost}
    lines["Orders"] = f"{len(plan.work_orders):,} to make, {len(plan.purchase_orders):,} to buy"
    return [outcome, facts(lines)]


def _releases(plan: Any, grids: ItemGrids) -> list[Element]:
    """List all orders of the first period. Scenarios have it in common, so those of the first scenario are shown."""
    first = plan.loads[0]
    rows = [
        {"action": action, "product": grids.link(order), "where": place_of(order | {"scenario": None})}
        | {"quantity": order["quantity"], "due": order["due"] or "after the plan", "cost": order.get("cost")}
        for table, action in ACTIONS.items()
        for order in getattr(plan, table)
        if (order["release"], order.get("scenario")) == (first["period"], first.get("scenario"))
    ]
    lead = tag("p", "The orders to release in the first period, ", cell(first["period"]), ".")
    return [lead, *listing(rows, "There are none.", most=len(rows))]


def _bottlenecks(plan: Any) -> list[Element]:
    if plan.loads[0]["shadow_price"] is None:
        return [tag("p", "The solve ended before the machines were priced.")]
    meaning = f"A shadow price is what one more hour would save{', with the set-ups as planned' * plan.setups_fixed}."
    return [note(meaning), *listing(plan.bottlenecks, "Another hour would save nothing on any machine.")]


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
    return [key, tag("div", *cards, class_="cards"), *omitted(len(shown), count, "machines, the busiest")]


def _stocks(plan: Any) -> list[Element]:
    stocks, overdue = defaultdict(list), defaultdict(list)
    for row in (row for row in plan.stocks if row.get("shop") is None):
        stocks[name_in(row, "product")].append(row)
    for row in plan.shortages:
        overdue[name_in(row, "product")].append(row["quantity"])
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
    return [key, tag("div", *cards, class_="cards"), *omitted(len(chosen), len(stocks), what)]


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
    for table, action in ACTIONS.items():
        for row in getattr(plan, table):
            lanes[row["product"], action, place_of(row) or ""][row["release"]] = row
    if not lanes:
        return [tag("p", "Nothing is to be made or bought.")]
    position = {name: at for at, name in enumerate(dict.fromkeys(row["product"] for row in plan.stocks))}
    shown = sorted(lanes, key=lambda lane: position[lane[0]])[: max(MOST_CELLS // len(periods), 1)]

    def lot(action: str, order: Mapping[str, Any] | None) -> Element:
        if order is None:
            return tag("td")
        due = f"due {order['due'] or 'after the plan'}"
        return tag("td", tag("span", amount(order["quantity"]), class_=action, title=due))

    body = [
        tag(
            "tr",
            tag("th", cell(name), scope="row"),
            tag("td", action, " ", cell(place), class_="text"),
            *(lot(action, lanes[name, action, place].get(period)) for period in periods),
        )
        for name, action, place in shown
    ]
    grid = period_grid(["product", "action"], periods, body)
    return [note("The units to start or to order in each period."), grid, *omitted(len(shown), len(lanes), "rows")]
