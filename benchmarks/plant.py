#!/usr/bin/env python3
"""Time `auto` beside HiGHS on a whole job shop: 4 sub-shops, 15 machines, 8 weeks, and 800 or 8,000 products.

    python plant.py                                # both sizes, each against its target
    python plant.py --size 2000 --limit 120 --only decomp

The clocks and checks are those of race.py: each entrant runs alone in a fresh process, on a model that is already
built, and one that has not proven the gap is counted at the limit.
"""

import argparse
import json
import resource
import subprocess
import sys

sys.dont_write_bytecode = True
from race import LP_PEERS, run_pyomo  # noqa: E402

from pyomo_decomp.planning import build_model, random_job_shop  # noqa: E402

GAP = 1e-6
#: products: speed-up to reach over the faster peer. At any other size it is 1.
TARGETS = {800: 1, 8000: 3}


def run_entrant(args: argparse.Namespace) -> dict:
    model = build_model(random_job_shop(args.size[0], coupling=args.coupling, seed=args.seed))
    row = run_pyomo(args.child, model, GAP, args.limit)
    return row | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def race(size: int, args: argparse.Namespace) -> bool:
    rows = {}
    for entrant in args.only or ["decomp", *LP_PEERS]:
        command = [sys.executable, *sys.argv, "--size", str(size), "--child", entrant]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if done.returncode:
            print(f"plant {size}: {entrant} failed")
            return False
        rows[entrant] = json.loads(done.stdout.splitlines()[-1])
        print("plant", size, entrant, rows[entrant], flush=True)
    return bool(args.only) or meets_target(size, rows.pop("decomp"), rows, args.limit)


def meets_target(size: int, ours: dict, peers: dict, limit: float) -> bool:
    finished = {name: row for name, row in peers.items() if row["proven"]}
    if not ours["proven"]:
        print(f"plant {size}: decomp did not prove a gap of {GAP:g}")
        return False
    if any(abs(row["value"] - ours["value"]) > 2 * GAP * abs(row["value"]) for row in finished.values()):
        print(f"plant {size}: decomp and a peer disagree on the optimum")
        return False
    seconds, best = min(((row["seconds"], name) for name, row in finished.items()), default=(limit, "HiGHS"))
    ratio, target = seconds / ours["seconds"], TARGETS.get(size, 1)
    print(f"plant {size}: {'' if finished else 'over '}{ratio:.2f}x {best} (target {target}x)", flush=True)
    return ratio >= target


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=int, nargs="+", default=list(TARGETS), help="numbers of products")
    parser.add_argument("--coupling", type=float, default=0.5, help="how scarce the machines are, from 0 to 1")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=600, help="seconds an entrant may take")
    parser.add_argument("--only", nargs="+", choices=["decomp", *LP_PEERS], help="entrants to run, without a verdict")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        print(json.dumps(run_entrant(args)))
        return 0
    verdicts = [race(size, args) for size in args.size]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
