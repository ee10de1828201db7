"""Which lines of the order book are late, lost or still open at the end."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_decomp.planning.plant import Key, Plant
from pyomo_decomp.planning.priorities import rank_of
from pyomo_decomp.planning.results import NOISE, Rows, tidy


@dataclass
class _OpenLine:
    rank: float
    row: dict[str, Any]
    lacking: float


def late_orders(plant: Plant, shortages: Rows, causes_of: Callable[[list[Key]], Mapping[Key, str]]) -> Rows:
    """Return a row for each line that is not served on time. `causes_of` gives the reasons by item and period.

    A product's open lines are served by priority, then by due date, then by row. The last of a period is lost first.
    """
    affected = {row["product"] for row in shortages if max(row["quantity"], row.get("lost", 0)) > NOISE}
    lines: dict[Key, list[Any]] = defaultdict(list)
    for line in sorted(
        (each for each in plant.data.demand if each.product in affected), key=lambda each: rank_of(each.priority)
    ):
        if not line.must_meet:
            lines[line.product, line.period].append(line)
    by_product: dict[str, Rows] = defaultdict(list)
    for row in (row for row in shortages if row["product"] in affected):
        by_product[row["product"]].append(row)
    rows = [row for own in by_product.values() for row in _of_product(own, lines)]
    rows.sort(key=lambda row: plant.position[row["period"]])
    causes = causes_of(list(dict.fromkeys((row["product"], row["period"]) for row in rows))) if rows else {}
    return [row | {"cause": causes[row["product"], row["period"]]} for row in rows]


def undelivered(plant: Plant, shortages: Rows) -> dict[str, float]:
    """Return the units that are lost, and those that are open at the end. With scenarios these are expected values."""
    totals = {"lost": 0.0, "open": 0.0}
    for row in shortages:
        weight = plant.weights.get(row["product"], 1.0)
        totals["lost"] += weight * row.get("lost", 0.0)
        totals["open"] += weight * row["quantity"] * (row["period"] == plant.periods[-1])
    return {fate: tidy(units) for fate, units in totals.items()}


def _of_product(shortages: Rows, lines: Mapping[Key, list[Any]]) -> Rows:
    found: Rows = []
    waiting: list[_OpenLine] = []
    for shortage in shortages:
        name, period, to_lose = shortage["product"], shortage["period"], shortage.get("lost", 0.0)
        new: list[_OpenLine] = []
        for line in reversed(lines.get((name, period), ())):
            to_lose -= (lost := min(line.quantity, to_lose))
            row = {"order": line.order, "product": name, "period": period, "quantity": line.quantity, "late": 0.0}
            row |= {"lost": tidy(lost), "completed": None, "cause": None, "open": 0.0}
            new.append(_OpenLine(rank_of(line.priority), row, line.quantity - lost))
        new.reverse()
        waiting = sorted(waiting + new, key=lambda each: each.rank)
        delivered = sum(each.lacking for each in waiting) - shortage["quantity"]
        for each in waiting:
            served = min(each.lacking, max(delivered, 0.0))
            delivered, each.lacking = delivered - served, each.lacking - served
            if each.lacking <= NOISE and each.row["lost"] < each.row["quantity"] - NOISE:
                each.row["completed"] = period
        for each in new:
            each.row["late"] = tidy(each.lacking) if each.lacking > NOISE else 0.0
            if max(each.lacking, each.row["lost"]) > NOISE:
                found.append(each.row)
        waiting = [each for each in waiting if each.lacking > NOISE]
    for each in waiting:
        each.row["open"] = tidy(each.lacking)
    return found
