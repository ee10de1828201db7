#!/usr/bin/env python3
"""Time decomp beside HiGHS on the extensive forms of public stochastic programs. The target is 5x.

    python benchmarks/stochastic.py [NAME ...] [--seed 0] [--only decomp]

As in `race.py`, each entrant runs alone in a fresh process, the clock covers `solve(model)` on a Pyomo model that is
already built, and a peer that has not finished is counted at the limit.
"""

import argparse
import json
import subprocess
import sys

from files import INSTANCES
from race import LP_PEERS, run_pyomo

import pyomo_decomp as decomp

#: Name: how many scenarios to draw, or `None` for all.
PROGRAMS = {"4node_256": None, "stormG2_1000": None, "ssn": 500, "20term": 500}
GAP, TARGET = 1e-6, 5


def race(name: str, args: argparse.Namespace) -> bool:
    rows = {}
    for entrant in args.only or ["decomp", *LP_PEERS]:
        # Once one peer has finished, the next matters only if it is quicker.
        limit = min([args.limit, *(row["seconds"] for peer, row in rows.items() if peer != "decomp")])
        command = [sys.executable, __file__, name, f"--seed={args.seed}", f"--limit={limit}", f"--child={entrant}"]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        rows[entrant] = json.loads(output.splitlines()[-1])
        print(name, entrant, rows[entrant], flush=True)
    if args.only:
        return True
    ours = rows.pop("decomp")
    finished = [row for row in rows.values() if row["proven"]]
    agrees = ours["proven"] and all(
        abs(row["value"] - ours["value"]) <= 2 * GAP * abs(row["value"]) for row in finished
    )
    ratio = min((row["seconds"] for row in finished), default=args.limit) / ours["seconds"]
    verdict = f"{'' if finished else 'over '}{ratio:.2f}x (target {TARGET}x)" if agrees else "not the peers' optimum"
    print(f"{name}: {verdict}", flush=True)
    return agrees and ratio >= TARGET


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(PROGRAMS))
    parser.add_argument("--seed", type=int, default=0, help="of the samples")
    parser.add_argument("--limit", type=float, default=600, help="seconds an entrant may take")
    parser.add_argument("--only", nargs="+", help="entrants to run, without a verdict")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        name = args.names[0]
        path = INSTANCES / "smps" / name / f"{name}.cor.gz"
        model = decomp.read_model(path, scenarios=PROGRAMS.get(name), seed=args.seed)
        print(json.dumps(run_pyomo(args.child, model, GAP, args.limit)))
        return 0
    return int(False in [race(name, args) for name in args.names])


if __name__ == "__main__":
    sys.exit(main())
