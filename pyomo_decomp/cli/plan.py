"""`pyomo-decomp plan`."""

import json
import sys
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from pyomo_decomp.cli.output import report_summary
from pyomo_decomp.cli.overwriting import check_outputs
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.solution import Status
from pyomo_decomp.planning import JobShop, Plan, build_model, read_data, solve_plan, write_data
from pyomo_decomp.planning.data import sizes
from pyomo_decomp.planning.destination import (
    TABLE_NAMES,
    chart_path,
    check_destination,
    check_views,
    page_path,
    remove_views,
)
from pyomo_decomp.planning.models import SPLITS
from pyomo_decomp.planning.plan import write_status
from pyomo_decomp.planning.storage import SAMPLES, is_workbook, table_files
from pyomo_decomp.plugin.options import OPTIONS, checked_option, settings_from
from pyomo_decomp.report.canvas import import_matplotlib
from pyomo_decomp.report.wording import as_lines, counted

HELP = "plan production from a folder of CSV files or an Excel workbook"
_FLAGS = ("strategy", "method", "backend", "rel_gap", "time_limit", "threads", "seed")
_FIGURES = ("cost", "costs", "setups_fixed", "loads", "late_orders", "bottlenecks", "obstacles")
MOST_LISTED = 3


def add_arguments(parser: ArgumentParser) -> None:
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("data", type=Path, nargs="?", help="A folder of CSV files, or an .xlsx workbook.")
    task.add_argument("--template", type=Path, metavar="PATH", help="Copy a sample to a new folder or .xlsx workbook.")
    parser.add_argument(
        "--sample", choices=("job-shop", "inventory", "furniture"), help="Which one. By default job-shop."
    )
    parser.add_argument(
        "--output", type=Path, metavar="PATH", help="A folder or .xlsx workbook for the results. By default DATA-plan."
    )
    parser.add_argument("--encoding", help="That of CSV files that are not Unicode. By default cp1252.")
    parser.add_argument(
        "--split", choices=SPLITS, default="product", help="What a block is. By default a product, with its family."
    )
    for name in _FLAGS:
        parser.add_argument(f"--{name.replace('_', '-')}", help=OPTIONS[name][1])
    parser.add_argument("--quiet", action="store_true", help="Show no progress.")


def run(arguments: Namespace) -> int:
    if arguments.template is not None:
        return _copy_sample(arguments)
    if arguments.sample is not None:
        raise InputError("--sample goes with --template: copy the sample out, then plan the copy.")
    options = {name: checked_option(name, getattr(arguments, name)) for name in _FLAGS}
    settings_from(options)
    data = read_data(arguments.data, encoding=arguments.encoding)
    target = arguments.output or _default_target(arguments.data)
    _protect_data(arguments.data, target)
    check_destination(target)
    check_views(target)

    streams = [] if arguments.quiet or arguments.json else [sys.stdout]
    plan = solve_plan(data, build_model(data, split=arguments.split), tee=streams, **options)
    files = _write(plan, target)
    kind = "job-shop" if isinstance(data, JobShop) else "inventory"
    if arguments.json:
        figures = {name: getattr(plan, name) for name in _FIGURES}
        figures["least_bad_cost"] = None if plan.least_bad is None else plan.least_bad.cost
        summary = report_summary(plan.report) | {"model": kind} | figures | {"files": list(map(str, files))}
        print(json.dumps(summary, indent=2))
    else:
        lines = {"model": f"{kind}: {sizes(data)}"} | _findings(plan)
        lines["written"] = ", ".join(map(str, files)) or "nothing"
        print("\n" * len(streams) + as_lines(lines))
    return 0 if plan.report.status is Status.OPTIMAL else 1


def _copy_sample(arguments: Namespace) -> int:
    sample, target = arguments.sample or "job-shop", arguments.template
    if arguments.output is not None:
        raise InputError("--output goes with data to plan: the template's place is given by --template.")
    write_data(read_data(SAMPLES / sample), target)
    if arguments.json:
        print(json.dumps({"status": "written", "model": sample, "template": str(target)}, indent=2))
    else:
        print(f"The {sample} sample is in {target}. Put your own figures in it, and give it to pyomo-decomp plan.")
    return 0


def _default_target(data: Path) -> Path:
    return Path(f"{data.resolve().name}-plan" if data.is_dir() else f"{data.stem}-plan.xlsx")


def _protect_data(data: Path, target: Path) -> None:
    inputs = dict.fromkeys([data, *(table_files(data) if data.is_dir() else ())], "data")
    tables = {} if is_workbook(target) else {f"{name} table": target / f"{name}.csv" for name in TABLE_NAMES}
    views = {"chart": chart_path(target), "page": page_path(target)}
    check_outputs(inputs, {"plan": target, **tables, **views}, makes_folders=True)


def _write(plan: Plan, target: Path) -> list[Path]:
    """Whatever the outcome, no earlier result is left in the target."""
    shown = plan if plan.cost is not None else plan.least_bad
    check_destination(target)
    remove_views(target)
    if shown is None:
        return write_status(plan, target) if target.exists() else []
    files = shown.write(target)
    shown.write_html(page_path(target))
    files.append(page_path(target))
    try:
        import_matplotlib()
    except InputError as error:
        warnings.warn(f"No chart was drawn. {error}", stacklevel=2)
        return files
    shown.draw(chart_path(target))
    return [*files, chart_path(target)]


def _findings(plan: Plan) -> dict[str, Any]:
    lines = {"status": f"{plan.report.status}. {plan.report.message}"}
    if plan.least_bad is not None:
        return lines | {
            "least bad": "A plan that breaks these limits as little as it can is written. It cannot be run."
        }
    if plan.cost is None:
        return lines
    short = {row["product"] for row in plan.shortages if row["quantity"] > 1e-6}
    prices = ", ".join(
        "{shadow_price:,.2f} on {machine} in {period}".format_map(row) for row in plan.bottlenecks[:MOST_LISTED]
    )
    late = "; ".join("{product} due in {period} ({cause})".format_map(row) for row in plan.late_orders[:MOST_LISTED])
    return lines | {
        "cost": f"{plan.cost:,.2f} ({', '.join(f'{kind} {cost:,.2f}' for kind, cost in plan.costs.items())})",
        "orders": f"{len(plan.work_orders):,} to make, {len(plan.purchase_orders):,} to buy",
        "shortages": f"{len(short):,} of the products, in some period" if short else "none",
        "late": late and f"{counted(len(plan.late_orders), 'order')} late or lost, such as {late}",
        "prices": prices and f"one more hour saves {prices}{' (with the set-ups fixed)' * plan.setups_fixed}",
    }
