"""Where results go. They replace earlier results, all of them, and nothing else."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import ownership
from pyomo_decomp.planning.cells import plain_word
from pyomo_decomp.planning.csv_files import Dialect
from pyomo_decomp.planning.records import ADDED_TABLES, JOB_SHOP_TABLES
from pyomo_decomp.planning.storage import check_writable, is_workbook, table_files, write_tables
from pyomo_decomp.report.messages import some_names

#: The tables of a plan, and the columns that each always has.
COLUMNS = {
    "production": ("product", "period", "quantity", "good"),
    "stocks": ("product", "period", "quantity"),
    "shortages": ("product", "period", "demand", "quantity"),
    "loads": ("machine", "period", "load", "capacity", "idle", "shadow_price"),
    "work_orders": ("product", "release", "due", "quantity", "good"),
    "purchase_orders": ("product", "supplier", "release", "due", "quantity", "cost"),
    "schedule": ("machine", "period", "product", "quantity", "hours"),
    "late_orders": ("order", "product", "period", "quantity", "late", "lost", "completed", "cause", "open"),
    "bottlenecks": ("machine", "period", "shadow_price", "load", "capacity", "products"),
    "balances": (
        *("product", "period", "opening_stock", "demand", "used", "shipped_out", "expired", "made", "bought"),
        *("open_orders", "shipped_in", "lost", "overdue", "stock", "released"),
    ),
    "sequence": ("machine", "period", "from_family", "to_family", "hours", "cost"),
    "shipments": ("product", "to_site", "release", "due", "quantity", "cost"),
}
#: Before the names of a least-bad plan's tables, so that no program takes them for a plan that can be run.
LEAST_BAD = "least_bad_"
COMPARISON_COLUMNS = {
    "comparison": ("item", "base", "other", "change"),
    "load_changes": ("machine", "period", "base", "other", "change", "base_capacity", "other_capacity"),
    "order_changes": ("action", "product", "place", "kind", "base_release", "other_release", "base", "other", "change"),
}
_HEADERS = (
    {"summary": ("item", "value"), "obstacles": ("limit", "name", "period", "amount", "detail")}
    | COLUMNS
    | COMPARISON_COLUMNS
    | {LEAST_BAD + name: columns for name, columns in COLUMNS.items()}
)
TABLE_NAMES = tuple(_HEADERS)


def chart_path(target: Path) -> Path:
    return target.with_name(f"{target.stem}-loads.png") if is_workbook(target) else target / "loads.png"


def page_path(target: Path) -> Path:
    return target.with_suffix(".html") if is_workbook(target) else target / "plan.html"


def check_destination(path: Path) -> None:
    """Refuse a target in which the result tables would replace anything but earlier results."""
    check_writable(path)
    if is_workbook(path):
        if path.exists() and not ownership.is_result_workbook(path, _HEADERS):
            _refuse([path])
    elif path.is_dir():
        if {plain_word(file.stem) for file in table_files(path)} & (JOB_SHOP_TABLES.keys() - ADDED_TABLES):
            raise InputError(f"{path} holds planning data: write the results to a folder of their own.")
        _refuse(ownership.foreign_tables(path, _HEADERS))


def check_views(target: Path) -> None:
    """Refuse a target whose page or chart would replace a file that the planner did not write."""
    page, chart = page_path(target), chart_path(target)
    foreign = [view for view in (page, chart) if view.exists() and not ownership.has_mark(view, ownership.GENERATOR)]
    # The chart that belongs to results without digests may name only the library that drew it.
    if (
        chart in foreign
        and ownership.has_mark(chart, "Matplotlib")
        and ownership.has_results_without_digests(target, _HEADERS)
    ):
        foreign.remove(chart)
    _refuse(foreign)


def replace_results(path: Path, tables: Mapping[str, Sequence[Sequence[Any]]], dialect: Dialect) -> list[Path]:
    """Write the tables, remove the earlier ones that are not among them, and return the files written."""
    check_destination(path)
    if is_workbook(path):
        return write_tables(path, tables, dialect, is_result=True)
    files = [path / f"{name}.csv" for name in _HEADERS]
    path.mkdir(parents=True, exist_ok=True)
    try:
        for file in files:
            file.unlink(missing_ok=True)
        return write_tables(path, tables, dialect)
    finally:
        # What a failed run has left is recorded too, so that the next run can replace it.
        ownership.record_digests(path, files)


def remove_views(target: Path) -> None:
    """Remove an earlier chart and page."""
    check_views(target)
    chart_path(target).unlink(missing_ok=True)
    page_path(target).unlink(missing_ok=True)


def _refuse(files: list[Path]) -> None:
    if files:
        raise InputError(
            f"The results would overwrite {some_names(files)}, which the planner did not write or which "
            f"{'was' if len(files) == 1 else 'were'} edited since. Write the results elsewhere, or move "
            f"{'that file' if len(files) == 1 else 'those files'} away."
        )
