#!/usr/bin/env python3
"""How decomp's time and memory grow with ten times the blocks: at most 12 and 11 times.

python benchmarks/scaling.py planning [--size 1000] [--seed 0]

The small model is solved twice before the large one and twice after it, and the median counts: a short run may fall
wholly in a quick or a slow minute of the machine.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import Any

RACE = Path(__file__).with_name("race.py")


def run(family: str, size: int, seed: int) -> dict[str, Any]:
    command = [sys.executable, str(RACE), family, "--size", str(size), "--seed", str(seed), "--child", "decomp"]
    row = json.loads(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()[-1])
    print(family, size, row, flush=True)
    return row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("family")
    parser.add_argument("--size", type=int, default=1000, help="the smaller size")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    small = [run(args.family, factor * args.size, args.seed) for factor in (1, 1, 10, 1, 1)]
    is_proven, large = all(row["proven"] for row in small), small.pop(2)
    time_growth, memory_growth = (large[key] / median(row[key] for row in small) for key in ("seconds", "peak_mb"))
    print(f"{args.family}: {time_growth:.1f}x the time (at most 12), {memory_growth:.1f}x the memory (at most 11)")
    return int(not (is_proven and time_growth <= 12 and memory_growth <= 11))


if __name__ == "__main__":
    sys.exit(main())
