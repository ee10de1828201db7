#!/usr/bin/env python3
"""Run the races, and write their rows of the table in docs/benchmarks.md.

    python benchmarks/suite.py --gcg-python PATH --hipo-python PATH   # all of them: `make bench`
    python benchmarks/suite.py assignment plant --patience 1.2        # those whose names start so, and sooner

The clocks and checks are those of race.py. A peer is stopped once another has beaten it, at `--limit`, or with
`--patience` at that many times what the target asks; its time is then a floor, and so is the ratio.
On the LP families, HiPO and PIQP run as in corpus.py. They stand beside the ratio, since the targets leave them out.
"""

import argparse
import json
import math
import resource
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import corpus
from families import FAMILIES, SIZES
from files import INSTANCES
from lot_variants import VARIANTS
from page import write_row
from race import LP_PEERS, RACES, run_entrant, run_pyomo
from runs import kept

import pyomo_decomp as decomp

COLUMNS = (
    *("model", "seed", "gap asked", "method", "decomp", "MB"),
    *("quickest peer", "its time", "ratio", "target", "others"),
)
#: The peers of an LP family that no target counts, and their names in the table.
OTHER_PEERS = {"highs-hipo": "HiPO", "presolved-piqp": "PIQP"}
#: Every peer gets at least so many seconds.
LEAST_LIMIT = 20


@dataclass(frozen=True)
class Race:
    build: Callable[[int], Any]
    gap: float
    peers: tuple[str, ...]
    target: float
    #: Tree searches vary from seed to seed.
    seeds: tuple[int, ...] = (0,)
    options: dict[str, str] = field(default_factory=dict)


def family(name: str) -> Race:
    seeds = (0, 1, 2) if "highs" in RACES[name][1] else (0,)
    return Race(partial(FAMILIES[name], SIZES[name]), *RACES[name], seeds)


def lot_variant(name: str, seed: int) -> Any:
    model = FAMILIES["lot_sizing"](SIZES["lot_sizing"], seed)
    VARIANTS[name](model, seed)
    return model


def plant(products: int, seed: int) -> Any:
    from pyomo_decomp.planning import build_model, random_job_shop

    return build_model(random_job_shop(products, seed=seed))


def program(name: str, scenarios: int | None, seed: int) -> Any:
    return decomp.read_model(INSTANCES / "smps" / name / f"{name}.cor.gz", scenarios=scenarios, seed=seed)


SUITE = {
    **{name: family(name) for name in RACES},
    "assignment": replace(family("assignment"), seeds=tuple(range(10))),
    **{f"lot_sizing, {name}": Race(partial(lot_variant, name), 1e-3, ("highs",), 5) for name in VARIANTS},
    "charging, gap 1e-4": Race(family("charging").build, 1e-4, ("piqp",), 0.33, options={"strategy": "proximal"}),
    "plant, 800 products": Race(partial(plant, 800), 1e-6, LP_PEERS, 1),
    "plant, 8,000 products": Race(partial(plant, 8000), 1e-6, LP_PEERS, 3),
    "4node_256": Race(partial(program, "4node_256", None), 1e-6, LP_PEERS, 5),
    "stormG2_1000": Race(partial(program, "stormG2_1000", None), 1e-6, LP_PEERS, 5),
    "ssn, 500 scenarios drawn": Race(partial(program, "ssn", 500), 1e-6, LP_PEERS, 5),
    "20term, 500 scenarios drawn": Race(partial(program, "20term", 500), 1e-6, LP_PEERS, 5),
    "sslp_5_25_50": Race(partial(program, "sslp_5_25_50", None), 1e-4, ("highs",), 3),
    "sslp_15_45_5": Race(partial(program, "sslp_15_45_5", None), 1e-4, ("highs",), 3),
}


def run_child(name: str, entrant: str, seed: int, args: argparse.Namespace) -> dict:
    if entrant in ("piqp", "gcg"):
        base = name.split(",")[0]
        return run_entrant(
            argparse.Namespace(**vars(args) | {"family": base, "size": SIZES[base], "seed": seed, "child": entrant})
        )
    race = SUITE[name]
    if entrant in OTHER_PEERS:
        return corpus.run_entrant(entrant.removeprefix("presolved-"), race.build(seed), race.gap, args)
    row = run_pyomo(entrant, race.build(seed), race.gap, args.limit, **race.options)
    return row | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def entered(name: str, entrant: str, seed: int, limit: float, args: argparse.Namespace) -> dict:
    run = partial(corpus.in_a_process, limit, name, entrant, str(seed))
    row = kept(args.resume, f"{name}, seed {seed}, {entrant} {args.limit:g} {args.patience:g}", run)
    print(name, seed, entrant, row, flush=True)
    return row


def other_peers(name: str, seed: int, our_seconds: float, args: argparse.Namespace) -> str:
    if name not in RACES or SUITE[name].peers != LP_PEERS:
        return ""
    limit = min(args.limit, max(corpus.LEAST_SECONDS, math.ceil(corpus.PATIENCE * our_seconds)))
    return "; ".join(
        f"{label} {corpus.outcome_within(limit, entered(name, peer, seed, limit, args))}"
        for peer, label in OTHER_PEERS.items()
        if peer != "highs-hipo" or args.hipo_python
    )


def table_row(name: str, seed: int, args: argparse.Namespace) -> tuple[list[object], bool]:
    """And whether the target is met."""
    race = SUITE[name]
    ours = entered(name, "decomp", seed, args.limit, args)
    asked, target = [name, seed, f"{race.gap:.0e}".replace("e-0", "e-")], f"{race.target:g}"
    if not ours["proven"]:
        return [*asked, "", "not solved", "", "", "", "", target, ""], False
    our_cells = corpus.method_of(ours), f"{ours['seconds']:.1f} s", f"{ours['peak_mb']:,}"
    limit = min(args.limit, max(LEAST_LIMIT, args.patience * race.target * ours["seconds"]))
    peers = [peer for peer in reversed(race.peers) if peer != "gcg" or args.gcg_python]
    quickest, agrees = None, True
    for peer in peers:
        row = entered(name, peer, seed, limit, args)
        if row.get("crashed"):
            return [*asked, *our_cells, peer, "crashed", "", target, ""], False
        if row["proven"] and (quickest is None or row["seconds"] < limit):
            quickest, limit = peer, row["seconds"]
            agrees &= abs(row["value"] - ours["value"]) <= 2 * race.gap * abs(row["value"])
    ratio, over = limit / ours["seconds"], "" if quickest else "over "
    verdict = f"{over}{ratio:.1f}" if agrees else "another optimum"
    peer_cells = quickest or ", ".join(peers), f"{over}{limit:.1f} s"
    others = other_peers(name, seed, ours["seconds"], args)
    return [*asked, *our_cells, *peer_cells, verdict, target, others], agrees and ratio >= race.target


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--limit", type=float, default=600, help="seconds an entrant may take")
    parser.add_argument("--patience", type=float, default=float("inf"))
    parser.add_argument("--gcg-python", default="", help="without it, GCG does not run")
    parser.add_argument("--hipo-python", default="", help="without it, HiPO does not run")
    parser.add_argument("--resume", type=Path, help="a file in which to keep the finished runs")
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        print(json.dumps(run_child(args.child[0], args.child[1], int(args.child[2]), args)))
        return 0
    misses, order = 0, [(name, str(seed)) for name, race in SUITE.items() for seed in race.seeds]
    for name in dict.fromkeys(name for wanted in args.names for name in SUITE if name.startswith(wanted)):
        for seed in SUITE[name].seeds:
            row, is_met = table_row(name, seed, args)
            write_row(COLUMNS, row, order)
            print(*row, "" if is_met else "MISSED", flush=True)
            misses += not is_met
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
