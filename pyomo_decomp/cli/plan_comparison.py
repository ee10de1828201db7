"""`pyomo-decomp plan --compare`."""

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import Inventory, JobShop, Plan, read_data
from pyomo_decomp.planning.comparison import Side, compare, side_of_plan, side_of_results
from pyomo_decomp.planning.comparison_page import comparison_text, write_comparison_page
from pyomo_decomp.planning.csv_files import Dialect
from pyomo_decomp.planning.data import dialect_of
from pyomo_decomp.planning.destination import check_destination, page_path, remove_views, replace_results
from pyomo_decomp.planning.saved import holds_results


def compared_paths(arguments: Namespace) -> list[Path]:
    """Return the base and the other plan: `OTHER --compare BASE` is the same as `--compare BASE OTHER`."""
    paths = [*arguments.compare, *filter(None, [arguments.data])]
    if len(paths) != 2:
        raise InputError("--compare needs two plans, each given by its data or its results: --compare BASE OTHER.")
    return paths


def run_comparison(arguments: Namespace, target: Path, solve: Callable[[JobShop | Inventory], Plan]) -> int:
    paths = compared_paths(arguments)
    # Both are read before either is solved, so that an error in the second costs no solve.
    sources = [
        side_of_results(path) if holds_results(path) else read_data(path, encoding=arguments.encoding) for path in paths
    ]
    sides = []
    for path, source in zip(paths, sources, strict=True):
        side = source if isinstance(source, Side) else side_of_plan(str(path), plan := solve(source))
        if side is None:
            return _report_no_plan(arguments, target, f"{path} has no plan to compare. {plan.report.message}")
        sides.append(side)
    comparison = compare(*sides)
    dialect = next((dialect_of(source) for source in sources if not isinstance(source, Side)), Dialect())
    check_destination(target)
    remove_views(target)
    files = [*replace_results(target, comparison.tables(), dialect), page_path(target)]
    write_comparison_page(comparison, page_path(target))
    is_feasible = all(side.status != "infeasible" for side in sides)
    if arguments.json:
        tables = {"comparison": comparison.figures, "load_changes": comparison.load_changes}
        tables["order_changes"] = comparison.order_changes
        notes = {"caveats": comparison.caveats, "files": list(map(str, files))}
        print(json.dumps({"status": "compared" if is_feasible else "infeasible"} | tables | notes, indent=2))
    else:
        print(f"{comparison_text(comparison)}\nwritten: {', '.join(map(str, files))}")
    return 0 if is_feasible else 1


def _report_no_plan(arguments: Namespace, target: Path, message: str) -> int:
    """An earlier comparison is replaced all the same, so that it is not taken for this one."""
    if target.exists():
        check_destination(target)
        remove_views(target)
        replace_results(
            target, {"summary": [["item", "value"], ["status", "unknown"], ["message", message]]}, Dialect()
        )
    print(json.dumps({"status": "unknown", "message": message}) if arguments.json else message)
    return 1
