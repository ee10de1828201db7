#!/usr/bin/env python3
"""Time decomp beside `SolverFactory('highs')` on the public files.

    python benchmarks/files.py [--kind lp|milp|qp] [--strategies auto price resource] [NAME ...]

Each solve gets a fresh Pyomo model, built outside the clock. `auto` must stay within 1.2 times HiGHS's time plus
0.3 s (with integers, 1.5 times plus 1 s), a named strategy within two minutes, and every answer must match
`values.csv`. On an integer file a named strategy runs only if there is a `.dec` file, and uses it.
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
#: Kind: the named strategies, the relative error allowed, and the factor and seconds by which `auto` may be slower.
KINDS = {
    "lp": (["price", "resource"], 1e-6, 1.2, 0.3),
    "milp": (["price"], 1e-4, 1.5, 1.0),
    "qp": (["proximal"], 1e-5, 1.2, 0.3),
}


def timed(path: Path, name: str, limit: float, **options: Any) -> tuple[float, float | str, Any]:
    """Seconds, the optimum or the status, and the solver."""
    model, solver = decomp.read_model(path), pyo.SolverFactory(name)
    gc.collect()
    start = time.perf_counter()
    results = solver.solve(model, load_solutions=False, timelimit=limit, **options)
    seconds = time.perf_counter() - start
    if not pyo.check_optimal_termination(results):
        return seconds, str(results.solver.termination_condition), solver
    model.solutions.load_from(results)
    return seconds, pyo.value(model.objective), solver


def is_right(answer: float | str, known: str, error: float) -> bool:
    if isinstance(answer, str) or known == "infeasible":
        return answer == known
    return abs(answer - float(known)) <= error * abs(float(known))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="only the files whose names start so")
    parser.add_argument("--strategies", nargs="+", default=[])
    parser.add_argument("--kind", choices=KINDS, default="lp")
    parser.add_argument("--limit", type=float, default=LIMIT, help="seconds for HiGHS and for auto")
    args = parser.parse_args()
    named, error, factor, grace = KINDS[args.kind]
    with (INSTANCES / "values.csv").open(encoding="utf-8") as table:
        wanted = tuple(f"{args.kind}/{name}" for name in args.names or [""])
        rows = [row for row in csv.DictReader(table) if row["file"].startswith(wanted)]

    misses = 0
    for row in rows:
        path = INSTANCES / row["file"]
        peer_seconds = timed(path, "highs", args.limit)[0]
        line = f"{path.name.split('.')[0]:<17} highs {peer_seconds:6.2f} s"
        for strategy in args.strategies or ["auto", *named]:
            split = path.with_suffix("").with_suffix(".dec") if args.kind == "milp" and strategy != "auto" else None
            if split is not None and not split.exists():
                continue
            limit, allowed = (args.limit, factor * peer_seconds + grace) if strategy == "auto" else (LIMIT, LIMIT)
            seconds, answer, solver = timed(path, "decomp", limit, strategy=strategy, structure=split)
            is_wrong = answer != "maxTimeLimit" and not is_right(answer, row["optimum"], error)
            verdict = (
                "WRONG" if is_wrong else "SLOW" if seconds > allowed else "LIMIT" if answer == "maxTimeLimit" else "ok"
            )
            misses += verdict in ("WRONG", "SLOW")
            ended_by = solver.report.history[-1].phase if solver.report.history else solver.report.strategy
            line += f" | {strategy} {seconds:6.2f} s {ended_by:<11} {verdict:<5}"
        print(line, flush=True)
    print(f"{misses} misses in {len(rows)} files")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
