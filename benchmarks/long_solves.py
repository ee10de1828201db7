#!/usr/bin/env python3
"""Time one thread, two threads and two Dask workers on the same model, and a warm start against a cold one.

python benchmarks/long_solves.py [planning two_stage warm]
"""

import hashlib
import logging
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from timeit import timeit
from typing import Any

import numpy as np
import pyomo.environ as pyo
from distributed import Client, LocalCluster
from families import FAMILIES, SIZES

import pyomo_decomp as decomp

THREADS_GAIN, DASK_LOSS, WARM_GAIN, CHANGED_SHARE = 1.6, 1.5, 3, 0.02
REPEATS = 3


def timed(solver: Any, model: pyo.ConcreteModel, label: str, **options: Any) -> decomp.Report:
    pyo.assert_optimal_termination(solver.solve(model, **options))
    report = solver.report
    seconds = ", ".join(f"{name} {spent:.2f}" for name, spent in report.timing.items())
    megabytes = ", ".join(f"{name} {size / 1e6:.1f}" for name, size in report.traffic.items())
    outcome = f"{report.objective:.9g} in {len(report.history)} rounds of {report.method}"
    print(f"{label}: {outcome}; seconds: {seconds}; MB: {megabytes}", flush=True)
    return report


def machines_own_gain(busy: float, idle: float) -> float:
    """What two threads gain on hashing, which needs no GIL, in bursts as long as our rounds.

    The host of a virtual machine may need longer than a round to give it the second core.
    """
    piece, spent = bytes(1_000_000), {1: 0.0, 2: 0.0}

    def work(pieces: int) -> None:
        for _ in range(pieces):
            hashlib.md5(piece)

    pieces = 2 * round(busy * 10 / timeit(lambda: work(20), number=1))
    with ThreadPoolExecutor(2) as pool:
        for count in ((1,) * 10 + (2,) * 10) * REPEATS:
            work(round(pieces * idle / busy))
            start = time.perf_counter()
            list(pool.map(work, [pieces // count] * count))
            spent[count] += time.perf_counter() - start
    return spent[1] / spent[2]


def scales_out(name: str) -> bool:
    model, new = FAMILIES[name](SIZES[name]), lambda: pyo.SolverFactory("decomp")
    runs = []
    for count in (1, 2) * REPEATS:
        report = timed(new(), model, f"{name}, threads={count}", threads=count)
        runs.append(report.timing | {"rounds": len(report.history)})
    one, two = ({part: median(run[part] for run in runs[first::2]) for part in runs[0]} for first in (0, 1))
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        # The workers' imports are part of their start-up.
        client.run(lambda: decomp.detect.__name__ and pyo.SolverFactory("decomp").name)
        time.sleep(1)
        dask = timed(new(), model, f"{name}, two workers", executor=client).timing
    gain, loss = one["blocks"] / two["blocks"], dask["total"] / two["total"]
    print(
        f"{name}: two threads {gain:.2f}x one (target {THREADS_GAIN}); Dask {loss:.2f}x as long (at most {DASK_LOSS})"
    )
    # An interior point method has no master between its rounds.
    own = machines_own_gain(one["blocks"] / one["rounds"], one.get("master", 0) / one["rounds"])
    print(f"{name}: two threads {own:.2f}x one on hashing, in rounds of the same length", flush=True)
    return gain >= THREADS_GAIN and loss <= DASK_LOSS


def starts_warm() -> bool:
    model, solver, random = (
        FAMILIES["planning"](SIZES["planning"]),
        pyo.SolverFactory("decomp"),
        np.random.default_rng(0),
    )
    timed(solver, model, "planning, first")
    last_stage = max(stage for _, stage, _ in model.balance)
    for (product, period), short in model.short.items():
        if random.random() < CHANGED_SHARE:
            row, change = model.balance[product, last_stage, period], short.ub * random.uniform(-0.5, 0.5)
            short.setub(short.ub + change)
            row.set_value(row.body == row.ub - change)
    warm = timed(solver, model, "planning, changed, warm", warmstart=True)
    cold = timed(pyo.SolverFactory("decomp"), model, "planning, changed, cold")
    gain, agrees = cold.timing["total"] / warm.timing["total"], abs(warm.objective / cold.objective - 1) <= 2e-6
    print(f"warm: {gain:.2f}x cold (target {WARM_GAIN}), {'the same' if agrees else 'ANOTHER'} optimum")
    return agrees and gain >= WARM_GAIN


if __name__ == "__main__":
    names = sys.argv[1:] or ["planning", "two_stage", "warm"]
    sys.exit(int(False in [starts_warm() if name == "warm" else scales_out(name) for name in names]))
