#!/usr/bin/env python3
"""Time `auto` beside HiGHS on the examples that are written as other communities write them.

    python others.py                 # all four
    python others.py farmer --seed 3

Each entrant runs alone in a fresh process, with the clock of `race.py`. One JSON line is printed for each model;
`peak_mb` is that of decomp's process. The exit status is 1 unless both prove the same optimum on every model.
"""

import argparse
import json
import resource
import runpy
import subprocess
import sys
from pathlib import Path

sys.dont_write_bytecode = True
from race import run_pyomo  # noqa: E402

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
#: model: (size, relative gap to prove)
MODELS = {"dispatch": (30, 1e-6), "unit_commitment": (9, 1e-4), "supply_chain": (100, 1e-6), "farmer": (3000, 1e-6)}


def run_entrant(entrant: str, name: str, args: argparse.Namespace) -> dict:
    size, gap = MODELS[name]
    model = runpy.run_path(str(EXAMPLES / f"{name}.py"))["build"](size, args.seed)
    row = run_pyomo(entrant, model, gap, args.limit)
    return row | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def run_apart(entrant: str, name: str, args: argparse.Namespace) -> dict:
    command = [sys.executable, __file__, name, "--child", entrant, f"--seed={args.seed}", f"--limit={args.limit}"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()[-1])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", nargs="?", choices=MODELS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=40, help="seconds an entrant may take")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        print(json.dumps(run_entrant(args.child, args.model, args)))
        return 0

    verdicts = []
    for name in [args.model] if args.model else MODELS:
        ours, theirs = (run_apart(entrant, name, args) for entrant in ("decomp", "highs"))
        size, gap = MODELS[name]
        are_proven = ours["proven"] and theirs["proven"]
        verdicts.append(are_proven and abs(ours["value"] - theirs["value"]) <= 2 * gap * abs(theirs["value"]))
        row = {"model": name, "size": size, "strategy": ours.get("strategy")}
        row |= {"decomp": round(ours["seconds"], 2), "highs": round(theirs["seconds"], 2)}
        print(json.dumps(row | {"peak_mb": ours["peak_mb"], "agrees": verdicts[-1]}), flush=True)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
