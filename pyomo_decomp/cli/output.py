"""Results as JSON, and the solution as a file."""

import csv
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_decomp.core.auxiliary import own_count
from pyomo_decomp.core.problem import LabelledProblem
from pyomo_decomp.core.solution import Solution, Status
from pyomo_decomp.formats.formulas import as_text
from pyomo_decomp.report.report import Report
from pyomo_decomp.report.structure import Structure


def structure_summary(structure: Structure) -> dict[str, Any]:
    # From the partition, since the lists of a structure would build every name.
    partition = structure._partition
    return {
        "kind": structure.kind,
        "source": structure.source,
        "blocks": partition.block_count,
        "coupling_constraints": len(partition.coupling_rows),
        "linking_variables": len(partition.linking_columns),
        "master_variables": len(partition.master_columns),
        "block_variables": _spread([len(columns) for columns in partition.columns_by_block()]),
        "block_constraints": _spread([len(rows) for rows in partition.rows_by_block()]),
    }


def report_summary(report: Report) -> dict[str, Any]:
    fields = ("status", "message", "objective", "bound", "strategy", "method", "ended_by", "reason", "timing")
    summary = {field: getattr(report, field) for field in fields} | {"iterations": len(report.history)}
    summary["members"] = [asdict(member) for member in report.members]
    return summary | {"structure": None if report.strategy == "direct" else structure_summary(report.structure)}


def write_solution(path: Path, labelled: LabelledProblem, solution: Solution) -> None:
    """Values and, at an LP's or QP's optimum, duals: as CSV if the name ends so, otherwise as JSON."""
    values = {} if solution.point is None else _named(labelled.variables, solution.point + 0.0)
    values |= {str(variable): variable.value for variable in getattr(labelled, "fixed_variables", ())}
    has_duals = solution.status is Status.OPTIMAL and solution.duals is not None
    duals = _named(labelled.constraints, solution.duals) if has_duals else {}
    if path.suffix.lower() != ".csv":
        content = {"status": solution.status, "objective": solution.objective, "variables": values, "duals": duals}
        path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(["kind", "name", "value"])
        for kind, numbers in (("variable", values), ("dual", duals)):
            table.writerows([kind, as_text(name), number] for name, number in numbers.items())


def _named(labels: Any, numbers: Any) -> dict[str, float]:
    count = own_count(labels)
    return dict(zip(map(str, labels[:count]), numbers[:count].tolist(), strict=True))


def _spread(sizes: list[int]) -> dict[str, int]:
    sizes = sizes or [0]
    return {"least": min(sizes), "median": int(np.median(sizes)), "most": max(sizes)}
