"""Take the orders of a previous plan, from a `Plan` or from its files, as the baseline of a new one."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.baseline import Baseline, Release
from pyomo_decomp.planning.plan import Plan
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.results import Rows
from pyomo_decomp.planning.saved import read_results
from pyomo_decomp.report.messages import some_names

#: The tables of orders: the model's variable, and the column that tells a product's orders of one period apart.
_ORDERS = {"work_orders": ("make", "shop"), "purchase_orders": ("buy", "supplier"), "shipments": ("ship", "to_site")}


def baseline_of(previous: Any, frozen: int, change_cost: float | None) -> Baseline:
    if previous is None:
        return Baseline(frozen=frozen, change_cost=change_cost)
    tables = _tables_of(previous)
    orders: dict[str | None, dict[Release, float]] = {row.get("scenario"): {} for row in tables["loads"]}
    for name, (variable, column) in _ORDERS.items():
        for row in tables[name]:
            detail = row.get(column) or ("" if variable == "buy" else None)
            release = Release(variable, row["product"], row.get("site"), detail, row["release"])
            own = orders.setdefault(row.get("scenario"), {})
            own[release] = own.get(release, 0.0) + row["quantity"]
    dates = tuple((row["product"], row["release"], row["due"]) for name in _ORDERS for row in tables[name])
    return Baseline(orders, frozenset(row["period"] for row in tables["loads"]), dates, frozen, change_cost)


def _tables_of(previous: Any) -> Mapping[str, Rows]:
    if isinstance(previous, Plan):
        if previous.cost is None or previous.obstacles:
            raise InputError("The previous plan cannot be run, so it has no orders to keep: give a feasible one.")
        return vars(previous)
    if not isinstance(previous, str | os.PathLike):
        raise InputError(f"previous must be a Plan, or the folder or workbook of one, not {type(previous).__name__}.")
    if not Path(previous).exists():
        raise InputError(f"{previous}: the previous plan cannot be read (No such file or directory).")
    columns = {"loads": ("period",), **dict.fromkeys(_ORDERS, ("product", "release", "due", "quantity"))}
    return read_results(Path(previous), columns, optional=("shipments",))


def check_baseline(plant: Plant) -> None:
    """Refuse a previous plan of other periods, and warn of its orders that the data have no place for."""
    baseline, periods = plant.baseline, plant.periods
    if baseline.frozen > len(periods):
        raise InputError(f"{baseline.frozen} periods cannot be frozen, since the plan has only {len(periods)}.")
    if not baseline.periods:
        return
    if baseline.periods.isdisjoint(periods):
        raise InputError(
            f"The previous plan has none of these periods, such as {periods[0]}. Periods are matched by name, so a "
            "period must keep its name from one plan to the next."
        )
    if uncovered := [period for period in periods[: baseline.frozen] if period not in baseline.periods]:
        raise InputError(f"{some_names(uncovered)} cannot be frozen, since the previous plan does not cover it.")
    places = {(place.name, place.site) for place in plant.places.values()}
    dropped = {
        release.product
        for orders in baseline.orders.values()
        for release in orders
        if release.period in plant.position and (release.product, release.site) not in places
    }
    dropped |= {plant.places[key[0]].name for key in plant.previous if not plant.has_source(key)}
    if dropped:
        warnings.warn(
            f"The previous plan's orders for {some_names(sorted(dropped))} are dropped, since the data no longer have "
            "their product, supplier, shop or site.",
            stacklevel=2,
        )
    arriving = {plant.places[name].name for name, _ in plant.arriving}
    missing = {name for name, release, due in baseline.dates if release not in plant.position and due in plant.position}
    if missing - arriving:
        warnings.warn(
            f"The previous plan released orders for {some_names(sorted(missing - arriving))} before {periods[0]} that "
            "are due within this plan. They count only if they are listed in open_orders.",
            stacklevel=2,
        )
