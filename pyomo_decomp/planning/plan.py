"""A solved plan, and its files."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.chart import draw_loads
from pyomo_decomp.planning.csv_files import Dialect
from pyomo_decomp.planning.destination import COLUMNS, LEAST_BAD, replace_results
from pyomo_decomp.planning.page import write_page
from pyomo_decomp.planning.results import Rows
from pyomo_decomp.planning.service import relative_gap, service_of
from pyomo_decomp.report.report import Report
from pyomo_decomp.report.wording import figure


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The best plan found. Each table is a list of dicts. If none was found, `cost` is `None` and they are empty."""

    report: Report
    cost: float | None = None
    #: The cost by its kind.
    costs: dict[str, float] = field(default_factory=dict)
    #: Whether the shadow prices are those of the LP that is left when the set-ups are fixed as planned.
    setups_fixed: bool = False
    production: Rows = field(default_factory=list)
    stocks: Rows = field(default_factory=list)
    shortages: Rows = field(default_factory=list)
    loads: Rows = field(default_factory=list)
    work_orders: Rows = field(default_factory=list)
    purchase_orders: Rows = field(default_factory=list)
    schedule: Rows = field(default_factory=list)
    late_orders: Rows = field(default_factory=list)
    bottlenecks: Rows = field(default_factory=list)
    balances: Rows = field(default_factory=list)
    #: The changeovers in the order in which they are made, and the transfers between sites.
    sequence: Rows = field(default_factory=list)
    shipments: Rows = field(default_factory=list)
    #: The units of demand that are `lost`, and those that are still `open` at the end.
    undelivered: dict[str, float] = field(default_factory=dict)
    #: By scenario, if there are any.
    probabilities: dict[str, float] = field(default_factory=dict)
    #: If the plant has no feasible plan: the limits that must give, and the plan that breaks just those.
    obstacles: Rows = field(default_factory=list)
    least_bad: "Plan | None" = None
    _dialect: Dialect = field(default_factory=Dialect)

    @property
    def gap(self) -> float | None:
        """The share of the cost that a better plan could save at most. It is `None` without a plan or a bound."""
        return None if self.obstacles else relative_gap(self.cost, self.report.bound)

    @property
    def on_time_share(self) -> float | None:
        """The share of the units demanded that are delivered in their period. It is `None` without a feasible plan."""
        if self.cost is None or self.obstacles:
            return None
        return service_of(self.shortages, self.late_orders, self.probabilities).on_time_share

    def write(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the tables to a folder or a workbook (`.xlsx`), over earlier results. Return the files written."""
        self._refuse_if_empty()
        summary = _summary(self) + [[f"{kind}_cost", cost] for kind, cost in self.costs.items()]
        summary += [[f"{fate}_units", units] for fate, units in self.undelivered.items()]
        summary += [[f"probability [{name}]", share] for name, share in self.probabilities.items()]
        if self.setups_fixed:
            summary.append(["shadow_prices", "with the set-ups fixed as planned"])
        tables, prefix = {"summary": summary}, ""
        if self.obstacles:
            tables["obstacles"], prefix = _cells(self.obstacles, ()), LEAST_BAD
        for name, columns in COLUMNS.items():
            if getattr(self, name) or name not in ("sequence", "shipments"):
                tables[prefix + name] = _cells(getattr(self, name), columns)
        return replace_results(Path(path), tables, self._dialect)

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Save one self-contained page: the summary, the loads, the stocks and the schedule."""
        self._refuse_if_empty()
        write_page(self, Path(path))

    def draw(self, path: str | os.PathLike[str]) -> None:
        """Chart each machine's load against its capacity, in the format that the name ends in: png, svg or pdf."""
        self._refuse_if_empty()
        draw_loads(self.loads, Path(path), is_least_bad=bool(self.obstacles))

    def __repr__(self) -> str:
        is_least_bad = self.obstacles and self.cost is not None
        return f"<Plan: {self.report.status}{', least bad' if is_least_bad else ''}, cost {figure(self.cost)}>"

    def _refuse_if_empty(self) -> None:
        if self.cost is None:
            offer = "" if self.least_bad is None else " The plan that comes nearest is in least_bad."
            raise InputError(f"There is no plan to write. {self.report.message}{offer}")


def write_status(plan: Plan, path: Path) -> list[Path]:
    """Replace earlier results by a summary that says why there is no plan."""
    return replace_results(path, {"summary": _summary(plan)}, plan._dialect)


def _summary(plan: Plan) -> list[list[Any]]:
    rows: list[list[Any]] = [["item", "value"], ["status", str(plan.report.status)]]
    if plan.cost is None:
        return [*rows, ["plan", "none"], ["message", plan.report.message]]
    if plan.obstacles:
        marked = ["plan", "least bad: it breaks the limits in the obstacles table, and cannot be run"]
        return [*rows, marked, ["message", plan.report.message], ["least_bad_cost", plan.cost]]
    return [
        *rows,
        ["cost", plan.cost],
        ["bound", plan.report.bound],
        ["gap", plan.gap],
        ["on_time_share", plan.on_time_share],
    ]


def _cells(rows: Rows, columns: tuple[str, ...]) -> list[list[Any]]:
    return [list(rows[0] if rows else columns), *(list(row.values()) for row in rows)]
