"""Two plans side by side: their cost, service, loads and changed orders."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.destination import COMPARISON_COLUMNS, LEAST_BAD
from pyomo_decomp.planning.orders import ACTIONS, place_of
from pyomo_decomp.planning.plan import Plan
from pyomo_decomp.planning.results import NOISE, Rows, tidy
from pyomo_decomp.planning.saved import as_number, read_results
from pyomo_decomp.planning.service import relative_gap, service_of, weight

_READ = {
    "shortages": ("period", "demand", "quantity"),
    "late_orders": ("late", "lost"),
    "loads": ("machine", "period", "load", "capacity"),
} | dict.fromkeys(ACTIONS, ("product", "release", "quantity"))


@dataclass(frozen=True)
class Side:
    """One of the two plans. If it is infeasible, the tables are those of its least-bad plan."""

    name: str
    status: str
    cost: float
    bound: float | None
    costs: dict[str, float]
    #: The probability of each scenario, if there are any.
    probabilities: Mapping[str, float]
    tables: Mapping[str, Rows]

    def loads(self) -> dict[tuple[str, str], dict[str, float]]:
        """Return the hours by machine and period. With scenarios, they are the expected hours."""
        hours: dict[tuple[str, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for row in self.tables["loads"]:
            for column in ("load", "capacity", "overtime"):
                hours[row["machine"], row["period"]][column] += weight(row, self.probabilities) * row.get(column, 0.0)
        return hours

    @property
    def periods(self) -> list[str]:
        return list(dict.fromkeys(row["period"] for row in self.tables["loads"]))


@dataclass(frozen=True)
class Comparison:
    """Each table is a list of dicts, in which `base` is the first plan's figure and `other` the second's."""

    base: Side
    other: Side
    figures: Rows
    load_changes: Rows
    order_changes: Rows
    #: What the reader must know to take the figures at face value.
    caveats: list[str]

    def tables(self) -> dict[str, list[list[Any]]]:
        named = {"comparison": self.figures, "load_changes": self.load_changes, "order_changes": self.order_changes}
        return {
            name: [list(columns), *([row[column] for column in columns] for row in named[name])]
            for name, columns in COMPARISON_COLUMNS.items()
        }


def side_of_plan(name: str, plan: Plan) -> Side | None:
    """Return `None` if the solve found no plan, not even a least-bad one."""
    shown = plan if plan.cost is not None else plan.least_bad
    if shown is None or shown.cost is None:
        return None
    tables = {table: getattr(shown, table) for table in _READ}
    return Side(
        name,
        str(plan.report.status),
        shown.cost,
        plan.report.bound,
        shown.costs,
        shown.probabilities,
        tables,
    )


def side_of_results(path: Path) -> Side:
    rows = read_results(path, {"summary": ("item", "value")})["summary"]
    summary = {row["item"]: row["value"] for row in rows if row["item"] and row["value"] is not None}
    prefix = LEAST_BAD if f"{LEAST_BAD}cost" in summary else ""
    if f"{prefix}cost" not in summary:
        raise InputError(f"{path} holds no plan to compare: its status is {summary.get('status')}.")
    try:
        cost = as_number(summary.pop(f"{prefix}cost"))
        bound = as_number(summary["bound"]) if "bound" in summary else None
        costs = {item.removesuffix("_cost"): as_number(summary[item]) for item in summary if item.endswith("_cost")}
        named = (item for item in summary if item.startswith("probability [") and item.endswith("]"))
        probabilities = {item.partition("[")[2][:-1]: as_number(summary[item]) for item in named}
    except ValueError as error:
        raise InputError(f"{path}: a figure in the summary is not a number ({error}).") from None
    optional = (f"{prefix}shipments",)
    tables = read_results(path, {prefix + name: columns for name, columns in _READ.items()}, optional)
    return Side(
        str(path),
        summary.get("status", ""),
        cost,
        bound,
        costs,
        probabilities,
        {name: tables[prefix + name] for name in _READ},
    )


def compare(base: Side, other: Side) -> Comparison:
    """Loads and orders are compared in the periods that both plans have."""
    shared = [period for period in base.periods if period in set(other.periods)]
    caveats = [
        f"{side.name} is infeasible. Its figures are those of the least-bad plan, which cannot be run."
        for side in (base, other)
        if side.status == "infeasible"
    ]
    if base.periods != other.periods:
        caveats.append(
            f"The plans cover different periods. Cost and service are those of each whole plan; loads and orders are "
            f"compared in the {len(shared):,} periods that both have."
        )
    dearer = max(base, other, key=lambda side: side.cost)
    if dearer.status != "infeasible" and NOISE * abs(dearer.cost) < abs(other.cost - base.cost) < _slack(dearer):
        caveats.append(f"The difference in cost is within the gap of {dearer.name}, so it may be due to the search.")
    figures = [_figures(side, [*base.costs, *other.costs]) for side in (base, other)]
    rows = [{"item": item} | _change(figures[0][item], figures[1][item]) for item in figures[0]]
    return Comparison(
        base, other, rows, _load_changes(base, other, shared), _order_changes(base, other, shared), caveats
    )


def _slack(side: Side) -> float:
    return math.inf if side.bound is None else side.cost - side.bound


def _figures(side: Side, kinds: list[str]) -> dict[str, Any]:
    service = service_of(side.tables["shortages"], side.tables["late_orders"], side.probabilities)
    loads, final = side.loads().values(), side.periods[-1:]
    last = [row for row in side.tables["shortages"] if row["period"] in final]
    return (
        {"plan": side.name, "status": side.status, "cost": side.cost, "gap": relative_gap(side.cost, side.bound)}
        | {f"{kind}_cost": side.costs.get(kind, 0.0) for kind in kinds}
        | {"demand": service.demand, "on_time_share": service.on_time_share}
        | {"units_late": service.late, "units_lost": service.lost, "late_orders": len(side.tables["late_orders"])}
        | {"units_open_at_the_end": sum(weight(row, side.probabilities) * row["quantity"] for row in last)}
        | {"machine_hours": sum(row["load"] for row in loads)}
        | {"overtime_hours": sum(row["overtime"] for row in loads)}
        | {name: len(side.tables[name]) for name in ACTIONS}
    )


def _change(base: Any, other: Any) -> dict[str, Any]:
    if isinstance(base, int | float) and isinstance(other, int | float):
        return {"base": tidy(base), "other": tidy(other), "change": tidy(other - base)}
    return {"base": base, "other": other, "change": None}


def _load_changes(base: Side, other: Side, periods: list[str]) -> Rows:
    """Return a row for each machine and shared period. A machine that one plan lacks has no hours in it."""
    loads = [base.loads(), other.loads()]
    machines = dict.fromkeys(machine for each in loads for machine, _ in each)
    rows = []
    for key in ((machine, period) for machine in machines for period in periods):
        before, after = (each[key] for each in loads)
        rows.append(
            {"machine": key[0], "period": key[1]}
            | _change(before["load"], after["load"])
            | {"base_capacity": tidy(before["capacity"]), "other_capacity": tidy(after["capacity"])}
        )
    return rows


def _order_changes(base: Side, other: Side, periods: list[str]) -> Rows:
    """Return the orders that differ, the earliest first."""
    position = {period: at for at, period in enumerate(periods)}
    before, after = _lanes(base, position), _lanes(other, position)
    rows = [
        dict(zip(("action", "product", "place"), lane, strict=True)) | change
        for lane in before | after
        for change in _lane_changes(before.get(lane, {}), after.get(lane, {}), position)
    ]
    releases = ("base_release", "other_release")
    return sorted(rows, key=lambda row: min(position[row[each]] for each in releases if row[each] is not None))


def _lanes(side: Side, position: Mapping[str, int]) -> dict[tuple[Any, ...], dict[str, float]]:
    """Return the quantity released in each period, by action, product and place."""
    lanes: dict[tuple[Any, ...], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for table, action in ACTIONS.items():
        for order in (order for order in side.tables[table] if order["release"] in position):
            lanes[action, order["product"], place_of(order)][order["release"]] += order["quantity"]
    return lanes


def _lane_changes(
    before: Mapping[str, float], after: Mapping[str, float], position: Mapping[str, int]
) -> Iterator[dict[str, Any]]:
    """An order that is cancelled in one period and new in another, with the same quantity, has moved."""

    def row(kind: str, old: str | None, new: str | None) -> dict[str, Any]:
        quantities = _change(0.0 if old is None else before[old], 0.0 if new is None else after[new])
        return {"kind": kind, "base_release": old, "other_release": new} | quantities

    added = [period for period in after if period not in before]
    for period, quantity in before.items():
        if period in after:
            if not _is_same(quantity, after[period]):
                yield row("more" if after[period] > quantity else "less", period, period)
        elif alike := [new for new in added if _is_same(quantity, after[new])]:
            added.remove(new := min(alike, key=lambda new: abs(position[new] - position[period])))
            yield row("earlier" if position[new] < position[period] else "later", period, new)
        else:
            yield row("cancelled", period, None)
    yield from (row("new", None, period) for period in added)


def _is_same(quantity: float, other: float) -> bool:
    return math.isclose(quantity, other, rel_tol=NOISE, abs_tol=NOISE)
