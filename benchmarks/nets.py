#!/usr/bin/env python3
"""Measure the Petri net analyses.

    python benchmarks/nets.py [--places 100000] [--repeats 3]

Structural boundedness, with its exact check, must take under 3 times HiGHS's `run` alone on the same LP. No bound
may fall below the Model Checking Contest's reachable maxima, which are read if the public instances are present.
No verdict on deadlock or liveness may differ from the contest's.
"""

import argparse
import csv
import os
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from pyomo_decomp import petri

INSTANCES = Path(os.environ.get("DECOMP_INSTANCES", Path(__file__).resolve().parents[2] / "shared" / "instances"))
MOST_RATIO = 3


def workshop(places: int, seed: int = 0) -> petri.PetriNet:
    """Cycles of ten stages that regroup parts into batches, each holding a machine shared with other cycles.

    A batch is worth its parts, so the net is bounded, but not by equal weights.
    """
    random = np.random.default_rng(seed)
    stages = 10 * (places // 11)
    machines, stage = places - stages, np.arange(stages)
    batch, following = random.integers(1, 5, stages), stage - stage % 10 + (stage + 1) % 10
    # A machine is taken on entering a stage of single parts, and given back on leaving it.
    entering = stage[np.isin(stage % 10, (1, 4, 7))]
    batch[entering] = batch[entering + 1] = batch[entering + 2] = 1
    machine = stages + random.integers(machines, size=len(entering))

    def arcs(rows: np.ndarray, weights: np.ndarray, users: np.ndarray) -> sparse.csr_array:
        entries = np.append(rows, machine), np.append(stage, users)
        return sparse.csr_array((np.append(weights, np.ones_like(machine)), entries), shape=(places, stages))

    marking = np.append(12 * (stage % 10 == 0), np.ones(machines, dtype=int))
    names = [f"p{number}" for number in range(places)], [f"t{number}" for number in stage]
    return petri.PetriNet(
        *names, arcs(stage, batch[following], entering), arcs(following, batch, entering + 1), marking
    )


def bare_solve(net: petri.PetriNet) -> Callable[[], object]:
    """HiGHS, loaded with: minimise the sum of `f >= 1`, with `f incidence <= 0`."""
    (places, transitions), matrix = net.incidence.shape, net.incidence.astype(float)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addRows(transitions, np.full(transitions, -np.inf), np.zeros(transitions), 0, [], [], [])
    one = np.ones(places)
    highs.addCols(places, one, one, one * np.inf, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return highs.run


def seconds(task: Callable[[], object]) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start


def boundedness_is_quick(places: int, repeats: int) -> bool:
    verdicts, ours, bare = set(), [], []
    for _ in range(repeats):
        net = workshop(places)
        ours.append(seconds(partial(lambda net: verdicts.add(petri.check_boundedness(net).verdict), net)))
        bare.append(seconds(bare_solve(net)))
    ratio = np.median(ours) / np.median(bare)
    print(f"{net}: {', '.join(verdicts)}")
    print(f"check_boundedness {np.median(ours):.2f} s, bare HiGHS {np.median(bare):.2f} s of CPU time: {ratio:.2f}x")
    return bool(ratio < MOST_RATIO) and verdicts == {"structurally bounded"}


def bounds_are_sound(contest: Path) -> bool:
    read = cache(lambda name: petri.read_pnml(contest / f"{name}.pnml"))
    with (contest / "upper_bounds.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    bounds = np.array([petri.place_bound(read(row["net"]), row["places_summed"].split()) for row in rows], dtype=float)
    maxima = np.array([float(row["reachable_maximum"]) for row in rows])
    exact, infinite, below = (bounds == maxima).sum(), np.isinf(bounds).sum(), (bounds < maxima).sum()
    print(
        f"{len(rows)} bounds on {read.cache_info().currsize} nets: {exact} exact ({exact / len(rows):.1%}), "
        f"{(bounds > maxima).sum() - infinite} finite but above, {infinite} infinite, {below} below the maximum"
    )
    return not below


def verdicts_are_right(contest: Path) -> bool:
    with (contest / "verdicts.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    questions = (
        ("can_deadlock", petri.check_deadlock, {"can deadlock": "yes", "deadlock-free": "no"}),
        ("live", petri.check_liveness, {"live": "yes", "not live": "no"}),
    )
    all_wrong = []
    for column, check, answers in questions:
        wrong, undecided, slowest = [], [], 0.0
        for row in rows:
            net, start = petri.read_pnml(contest / f"{row['net']}.pnml"), time.process_time()
            if (answer := answers.get(check(net, time_limit=30).verdict)) is None:
                undecided.append(row["net"])
                continue
            slowest = max(slowest, time.process_time() - start)
            wrong += [row["net"]] if answer != row[column] else []
        print(
            f"{column}: {len(rows) - len(undecided)} of {len(rows)} decided, the slowest in {slowest:.1f} s of CPU "
            f"time; wrong: {wrong}; undecided: {undecided}"
        )
        all_wrong += wrong
    return not all_wrong


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--places", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    passed = boundedness_is_quick(args.places, args.repeats)
    if (contest := INSTANCES / "pnml" / "contest").is_dir():
        passed &= bounds_are_sound(contest)
        passed &= verdicts_are_right(contest)
    else:
        print("The bounds and verdicts are skipped: point DECOMP_INSTANCES at the public instances.")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
