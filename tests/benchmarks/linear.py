"""Models with linear followers, against single-level programs written by hand for the same SCIP.

    python -m tests.benchmarks.linear [MODEL ...] [--sizes 1,2,3] [--seed 0] [--time-limit 60]

Times are the processor seconds of whole processes. Size 4 has ten times the variables of size 3.
Exits 1 if one side's F beats the other's bound.
"""

import argparse
import csv
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from tests.benchmarks import linear_data

PROBLEMS, PROGRAMS = (
    Path(__file__).parents[2] / "problems",
    Path(__file__).with_name("linear_programs.py"),
)
MODELS = {
    "storage": linear_data.market,
    "offers": linear_data.market,
    "roads": linear_data.roads,
    "maxflow": linear_data.maxflow,
    "tariff": linear_data.tariff,
    "products": linear_data.shop,
}


def write(name, tables, folder):
    for table, rows in tables.items():
        with open(folder / f"{table}.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    text = (PROBLEMS / f"{name}.toml").read_text().partition("[known]")[0]
    (folder / "model.toml").write_text(re.sub(r"data/\w+/", "", text))


def measured(*arguments):
    """F, the bound, the gap, the processor seconds and the megabytes of a process."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as child:
        result = json.loads(child.stdout.read())
        usage = os.wait4(child.pid, 0)[2]
    checked = result.get("status", "optimal") in ("optimal", "feasible")
    F = result["upper_objective"] if checked else None
    F, bound = (math.nan if value is None else value for value in (F, result["bound"]))
    gap = abs(F - bound) / (1 + abs(F))
    return F, bound, gap, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--sizes", default="1,2,3")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=60)
    options, ratios, wrong = parser.parse_args(), [], 0
    print(
        "| Model | F | Gap | Seconds | MB | F by hand | Gap | Seconds | MB |\n" + "|---" * 9 + "|"
    )
    for name in options.models:
        for size in map(int, options.sizes.split(",")):
            with tempfile.TemporaryDirectory() as path:
                folder, limit = Path(path), options.time_limit
                write(name, MODELS[name](size, np.random.default_rng([size, options.seed])), folder)
                command = ["-m", "bilevel_cli", "solve", folder / "model.toml", "--format", "json"]
                ours = measured(*command, "--time-limit", limit)
                theirs = measured(PROGRAMS, name, folder, limit)
            sense = -1 if name == "maxflow" else 1
            beaten = any(
                sense * (a[0] - b[1]) > 2e-4 * (1 + abs(a[0]))
                for a, b in ((ours, theirs), (theirs, ours))
            )
            cells = [
                f"{F:.7g} | {gap:.2%} | {s:.2f} | {mb:.0f}" for F, _, gap, s, mb in (ours, theirs)
            ]
            print(f"| {name} {size}{' DISAGREES' * beaten} | {' | '.join(cells)} |", flush=True)
            ratios.append(ours[3] / theirs[3])
            wrong += beaten
    print(f"\n{geometric_mean(ratios):.2f} times the hand-written programs' time (geometric mean)")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
