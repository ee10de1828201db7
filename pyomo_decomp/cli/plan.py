"""`pyomo-decomp plan`."""

import json
import sys
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from pyomo_decomp.cli.output import report_summary
from pyomo_decomp.cli.overwriting import check_outputs
from pyomo_decomp.cli.plan_comparison import compared_paths, run_comparison
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import Inventory, JobShop, Plan, build_model, read_data, solve_plan, write_data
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
from pyomo_decomp.planning.service import percent
from pyomo_decomp.planning.storage import SAMPLES, is_workbook, table_files
from pyomo_decomp.plugin.options import OPTIONS, checked_option, settings_from
from pyomo_decomp.report.canvas import import_matplotlib
from pyomo_decomp.report.wording import as_lines, counted

HELP = "plan production from a folder of CSV files or an Excel workbook"
_FLAGS = ("strategy", "method", "backend", "rel_gap", "time_limit", "threads", "seed")
_FIGURES = (
    "cost",
    "costs",
    "gap",
    "on_time_share",
    "setups_fixed",
    "loads",
    "late_orders",
    "bottlenecks",
    "obstacles",
    "undelivered",
)
MOST_LISTED = 3
#: The seconds for one plan, unless --time-limit is given.
DEFAULT_TIME_LIMIT = 300


def add_arguments(parser: ArgumentParser) -> None:
    task = parser.add_mutually_exclusive_group()
    task.add_argument("data", type=Path, nargs="?", help="A folder of CSV files, or an .xlsx workbook.")
    task.add_argument("--template", type=Path, metavar="PATH", help="Copy a sample to a new folder or .xlsx workbook.")
    parser.add_argument(
        "--compare",
        type=Path,
        nargs="+",
        metavar="PLAN",
        help="Show two plans side by side: --compare BASE OTHER. Each is data, or the results of an earlier run.",
    )
    parser.add_argument(
        "--sample", choices=("job-shop", "inventory", "furniture"), help="Which one. By default job-shop."
    )
    parser.add_argument(
        "--output", type=Path, metavar="PATH", help="A folder or .xlsx workbook for the results. By default DATA-plan."
    )
    parser.add_argument("--encoding", help="That of CSV files that are not Unicode. By default cp1252.")
    parser.add_argument(
        "--split", choices=SPLITS, help="What a block is. By default a scenario, a site or a product with its family."
    )
    parser.add_argument("--previous", type=Path, metavar="PLAN", help="The last plan's results, to stay close to.")
    parser.add_argument(
        "--frozen", type=int, default=0, metavar="N", help="Keep only firm and previous orders in the first N periods."
    )
    parser.add_argument(
        "--change-cost", type=float, metavar="COST", help="The cost of each unit by which an order differs from PLAN."
    )
    helps = {"time_limit": f"Seconds for a plan, or inf. By default {DEFAULT_TIME_LIMIT}."}
    for name in _FLAGS:
        parser.add_argument(f"--{name.replace('_', '-')}", help=helps.get(name, OPTIONS[name][1]))
    parser.set_defaults(time_limit=DEFAULT_TIME_LIMIT)
    parser.add_argument("--quiet", action="store_true", help="Show no progress.")


def run(arguments: Namespace) -> int:
    if arguments.template is not None:
        return _copy_sample(arguments)
    if arguments.sample is not None:
        raise InputError("--sample goes with --template: copy the sample out, then plan the copy.")
    if arguments.data is None and arguments.compare is None:
        raise InputError("Name the data to plan, or give --template PATH or --compare BASE OTHER.")
    options = {name: checked_option(name, getattr(arguments, name)) for name in _FLAGS}
    settings_from(options)
    streams = [] if arguments.quiet or arguments.json else [sys.stdout]

    def solve(data: JobShop | Inventory) -> Plan:
        shape = {name: getattr(arguments, name) for name in ("split", "previous", "frozen", "change_cost")}
        return solve_plan(data, build_model(data, **shape), tee=streams, **options)

    if arguments.compare is not None:
        paths = compared_paths(arguments)
        target = arguments.output or _default_target(paths[1], "comparison")
        _check_target(paths, target, arguments.previous)
        return run_comparison(arguments, target, solve)
    data = read_data(arguments.data, encoding=arguments.encoding)
    target = arguments.output or _default_target(arguments.data, "plan")
    _check_target([arguments.data], target, arguments.previous)
    plan = solve(data)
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
    return 1 if plan.cost is None else 0


def _copy_sample(arguments: Namespace) -> int:
    sample, target = arguments.sample or "job-shop", arguments.template
    if arguments.output is not None or arguments.compare is not None:
        raise InputError("--output and --compare go with data to plan: the template's place is given by --template.")
    write_data(read_data(SAMPLES / sample), target)
    if arguments.json:
        print(json.dumps({"status": "written", "model": sample, "template": str(target)}, indent=2))
    else:
        print(f"The {sample} sample is in {target}. Put your own figures in it, and give it to pyomo-decomp plan.")
    return 0


def _default_target(data: Path, kind: str) -> Path:
    return Path(f"{data.resolve().name}-{kind}" if data.is_dir() else f"{data.stem}-{kind}.xlsx")


def _check_target(sources: list[Path], target: Path, previous: Path | None) -> None:
    """Refuse, before anything is solved, a target that would destroy an input or another file of the user's."""
    if previous is not None and previous.resolve() == target.resolve():
        raise InputError(f"The results would replace the previous plan in {previous}: name another --output.")
    inputs = {file: "data" for path in sources for file in (path, *(table_files(path) if path.is_dir() else ()))}
    tables = {} if is_workbook(target) else {f"{name} table": target / f"{name}.csv" for name in TABLE_NAMES}
    views = {"chart": chart_path(target), "page": page_path(target)}
    check_outputs(inputs, {"plan": target, **tables, **views}, makes_folders=True)
    check_destination(target)
    check_views(target)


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
    gap, share = plan.gap, plan.on_time_share
    return lines | {
        "cost": f"{plan.cost:,.2f} ({', '.join(f'{kind} {cost:,.2f}' for kind, cost in plan.costs.items())})",
        "gap": "unknown: no bound was proven"
        if gap is None
        else f"{gap:.2%}: no plan costs less than {plan.report.bound:,.2f}",
        "on time": f"{percent(share or 0.0)} of the units demanded",
        "orders": f"{len(plan.work_orders):,} to make, {len(plan.purchase_orders):,} to buy",
        "shortages": f"{len(short):,} of the products, in some period" if short else "none",
        "unserved": any(plan.undelivered.values())
        and "{lost:,.6g} units lost, and {open:,.6g} still open at the end".format_map(plan.undelivered),
        "late": late and f"{counted(len(plan.late_orders), 'order')} late or lost, such as {late}",
        "prices": prices and f"one more hour saves {prices}{' (with the set-ups fixed)' * plan.setups_fixed}",
    }
