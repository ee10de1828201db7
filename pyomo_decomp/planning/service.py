"""How well a plan serves the demand, and how far its cost may be from the optimum."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pyomo_decomp.planning.results import Rows


class Service(NamedTuple):
    """Units of demand. A unit that is late counts once, however long it waits."""

    demand: float
    late: float
    lost: float

    @property
    def on_time_share(self) -> float:
        return max(1 - (self.late + self.lost) / self.demand, 0.0) if self.demand else 1.0


def service_of(shortages: Rows, late_orders: Rows, probabilities: Mapping[str, float]) -> Service:
    """With scenarios, the units are expected values."""

    def total(rows: Rows, column: str) -> float:
        return sum(weight(row, probabilities) * row[column] for row in rows)

    return Service(total(shortages, "demand"), total(late_orders, "late"), total(late_orders, "lost"))


def weight(row: Mapping[str, Any], probabilities: Mapping[str, float]) -> float:
    """Return the probability of a result row's scenario, or 1 if it has none."""
    return probabilities.get(row.get("scenario") or "", 1.0)


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    """Return the share of the cost that a better plan could save at most, or `None` if there is no bound."""
    if cost is None or bound is None or not abs(bound) < float("inf"):
        return None
    return max(cost - bound, 0.0) / abs(cost) if cost else 0.0


def percent(share: float) -> str:
    """Format a share so that only all of the whole is shown as 100%."""
    return f"{min(share, 0.999) if share < 1 else share:.1%}"
