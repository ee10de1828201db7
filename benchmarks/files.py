#!/usr/bin/env python3
"""Time decomp beside `SolverFactory('highs')` on the public files, and write the sums into docs/benchmarks.md.

    python benchmarks/files.py [--kind lp milp qp] [--strategies auto price resource] [NAME ...]

Each solve gets a fresh Pyomo model, built outside the clock. `auto` must stay within 1.2 times HiGHS's time plus
0.3 s (with integers, 1.5 times plus 1 s), a named strategy within two minutes, and every answer must match
`values.csv`. On an integer file a named strategy runs only if there is a `.dec` file, and uses it. Only a run
of all files of a kind, with the usual limit, is written down.
"""

import argparse
import csv
import gc
import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from page import write_row
from runs import kept

import pyomo_decomp as decomp

INSTANCES = Path(os.environ.get("DECOMP_INSTANCES", Path(__file__).resolve().parents[2] / "shared" / "instances"))
LIMIT = 120
#: Kind: the named strategies, the relative error allowed, and the factor and seconds by which `auto` may be slower.
KINDS = {
    "lp": (["price", "resource"], 1e-6, 1.2, 0.3),
    "milp": (["price"], 1e-4, 1.5, 1.0),
    "qp": (["proximal"], 1e-5, 1.2, 0.3),
}
COLUMNS = "files", "strategy", "right", "at the limit", "in the finish", "decomp", "HiGHS", "furthest behind", "misses"
ORDER = [(kind, strategy) for kind, (named, *_) in KINDS.items() for strategy in ("auto", *named)]


class Outcome(NamedTuple):
    name: str
    seconds: float
    peer_seconds: float
    is_right: bool
    is_at_limit: bool
    is_slow: bool
    ended_by: str

    @property
    def verdict(self) -> str:
        if not (self.is_right or self.is_at_limit):
            return "WRONG"
        return "SLOW" if self.is_slow else "LIMIT" if self.is_at_limit else "ok"

    @property
    def is_miss(self) -> bool:
        return self.verdict in ("WRONG", "SLOW")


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


def run_kind(kind: str, args: argparse.Namespace) -> dict[str, list[Outcome]]:
    """By strategy."""
    named, error, factor, grace = KINDS[kind]
    with (INSTANCES / "values.csv").open(encoding="utf-8") as table:
        wanted = tuple(f"{kind}/{name}" for name in args.names or [""])
        rows = [row for row in csv.DictReader(table) if row["file"].startswith(wanted)]

    outcomes: dict[str, list[Outcome]] = {}
    for row in rows:
        path = INSTANCES / row["file"]
        name, peer_seconds = path.name.split(".")[0], timed(path, "highs", args.limit)[0]
        line = f"{name:<17} highs {peer_seconds:6.2f} s"
        for strategy in args.strategies or ["auto", *named]:
            split = path.with_suffix("").with_suffix(".dec") if kind == "milp" and strategy != "auto" else None
            if split is not None and not split.exists():
                continue
            limit, allowed = (args.limit, factor * peer_seconds + grace) if strategy == "auto" else (LIMIT, LIMIT)
            seconds, answer, solver = timed(path, "decomp", limit, strategy=strategy, structure=split)
            ended_by = solver.report.history[-1].phase if solver.report.history else solver.report.strategy
            checks = is_right(answer, row["optimum"], error), answer == "maxTimeLimit", seconds > allowed
            outcomes.setdefault(strategy, []).append(outcome := Outcome(name, seconds, peer_seconds, *checks, ended_by))
            line += f" | {strategy} {seconds:6.2f} s {ended_by:<11} {outcome.verdict:<5}"
        print(line, flush=True)
    return outcomes


def summary(outcomes: list[Outcome]) -> list[object]:
    worst = max(outcomes, key=lambda each: each.seconds - each.peer_seconds)
    behind = f"`{worst.name}`, {worst.seconds:.2f} s against {worst.peer_seconds:.2f} s"
    return [
        f"{sum(each.is_right for each in outcomes)} of {len(outcomes)}",
        ", ".join(f"`{each.name}`" for each in outcomes if each.is_at_limit) or "none",
        sum(each.ended_by == "finish" for each in outcomes),
        f"{sum(each.seconds for each in outcomes):.1f} s",
        f"{sum(each.peer_seconds for each in outcomes):.1f} s",
        behind if worst.seconds > worst.peer_seconds else "none",
        ", ".join(f"`{each.name}` ({each.verdict.lower()})" for each in outcomes if each.is_miss) or "none",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="only the files whose names start so")
    parser.add_argument("--strategies", nargs="+", default=[])
    parser.add_argument("--kind", choices=KINDS, nargs="+", default=list(KINDS))
    parser.add_argument("--limit", type=float, default=LIMIT, help="seconds for HiGHS and for auto")
    parser.add_argument("--resume", type=Path, help="a file in which to keep the finished kinds")
    args = parser.parse_args()
    misses = 0
    for kind in args.kind:
        key = " ".join([kind, "files", *args.names, *args.strategies, f"{args.limit:g}"])
        for strategy, rows in kept(args.resume, key, partial(run_kind, kind, args)).items():
            outcomes = [Outcome(*row) for row in rows]
            print(*(cells := [kind, strategy, *summary(outcomes)]), sep=" | ", flush=True)
            misses += sum(each.is_miss for each in outcomes)
            if not args.names and args.limit == LIMIT:
                write_row(COLUMNS, cells, ORDER)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
