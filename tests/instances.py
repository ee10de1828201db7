"""The public instance files, which live outside the project."""

import csv
import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("DECOMP_INSTANCES", Path(__file__).parents[2] / "shared" / "instances"))

needs_instances = pytest.mark.skipif(
    not (FOLDER / "values.csv").exists(), reason="the public instances are absent; point DECOMP_INSTANCES at them"
)


def known_optima(kind):
    """File name to optimum (a float, "infeasible", or None when unknown) for one subfolder."""
    if not (FOLDER / "values.csv").exists():
        return {}
    with (FOLDER / "values.csv").open(encoding="utf-8") as table:
        rows = [row for row in csv.DictReader(table) if row["file"].startswith(f"{kind}/")]
    words = {"": None, "infeasible": "infeasible"}
    return {row["file"]: words[row["optimum"]] if row["optimum"] in words else float(row["optimum"]) for row in rows}
