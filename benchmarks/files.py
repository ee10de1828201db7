#!/usr/bin/env python3
"""Time decomp beside `SolverFactory('highs')` on the public LP files.

    python benchmarks/files.py [--strategies auto price resource] [NAME ...]

Each solve gets a fresh Pyomo model, built outside the clock. `auto` must stay within 1.2 times HiGHS's time plus
0.3 s, a named strategy within two minutes, and every answer must match `values.csv`.
"""

import argparse
import csv
import gc
import os
import sys
import time
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_decomp as decomp

INSTANCES = Path(os.environ.get("DECOMP_INSTANCES", Path(__file__).resolve().parents[2] / "shared" / "instances"))
LIMIT = 120


def timed(path: Path, name: str, **options: Any) -> tuple[float, float | str, Any]:
    """Seconds, the optimum or the status, and the solver."""
    model, solver = decomp.read_model(path), pyo.SolverFactory(name)
    gc.collect()
    start = time.perf_counter()
    results = solver.solve(model, load_solutions=False, timelimit=LIMIT, **options)
    seconds = time.perf_counter() - start
    if not pyo.check_optimal_termination(results):
        return seconds, str(results.solver.termination_condition), solver
    model.solutions.load_from(results)
    return seconds, pyo.value(model.objective), solver


def is_right(answer: float | str, known: str) -> bool:
    if isinstance(answer, str) or known == "infeasible":
        return answer == known
    return abs(answer - float(known)) <= 1e-6 * abs(float(known))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="only the files whose names start so")
    parser.add_argument("--strategies", nargs="+", default=["auto", "price", "resource"])
    args = parser.parse_args()
    with (INSTANCES / "values.csv").open(encoding="utf-8") as table:
        wanted = tuple(f"lp/{name}" for name in args.names or [""])
        rows = [row for row in csv.DictReader(table) if row["file"].startswith(wanted)]

    misses = 0
    for row in rows:
        path = INSTANCES / row["file"]
        peer_seconds = timed(path, "highs")[0]
        line = f"{path.name.split('.')[0]:<17} highs {peer_seconds:6.2f} s"
        for strategy in args.strategies:
            seconds, answer, solver = timed(path, "decomp", strategy=strategy)
            allowed = 1.2 * peer_seconds + 0.3 if strategy == "auto" else LIMIT
            verdict = "WRONG" if not is_right(answer, row["optimum"]) else "SLOW" if seconds > allowed else "ok"
            misses += verdict != "ok"
            ended_by = solver.report.history[-1].phase if solver.report.history else solver.report.strategy
            line += f" | {strategy} {seconds:6.2f} s {ended_by:<11} {verdict:<5}"
        print(line, flush=True)
    print(f"{misses} misses in {len(rows)} files")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
