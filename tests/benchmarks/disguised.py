"""Solve BOLIB in disguise: no starts, variables shifted and rescaled, the follower's objective
rescaled, and the constraints shuffled. The leader's optimal value stays the same.

    python tests/benchmarks/disguised.py BOLIB TARGET [--seed 0] [--decades 2] [--jobs 2]

TARGET receives the disguised files and results.jsonl, so that they can be scored independently,
and restored.jsonl, which has the same records with each point in BOLIB's own units.
"""

import argparse
import json
import re
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np

from bilevel_cli.files.writer import toml_text

SOLVED_WITHIN = 1e-3


def disguise(document, random, decades):
    """Each element v becomes (v - shift)/scale. The files index elements one by one."""
    maps = {}
    for level in ("upper", "lower"):
        for name, spec in document[level]["variables"].items():
            size = spec.get("size", 1)
            scale = np.array(
                [float(f"{10**e:.3g}") for e in random.uniform(-decades, decades, size)]
            )
            maps[name] = scale, np.round(random.uniform(-100, 100, size), 2)
            document[level]["variables"][name] = {"size": size}

    def element(match):
        scale, shift = (each[int(match[2] or 0)] for each in maps[match[1]])
        return f"(({match[0]} - ({shift}))/{scale})"

    def rewritten(text):
        return re.sub(rf"\b({'|'.join(maps)})\b(?:\[(\d+)\])?", element, text)

    for level, factor in (("upper", 1), ("lower", float(f"{10 ** random.uniform(-3, 3):.3g}"))):
        table = document[level]
        table["minimize"] = f"{factor}*({rewritten(table['minimize'])})"
        table["constraints"] = [
            rewritten(c) for c in random.permutation(table.get("constraints", []))
        ]
    known = document.get("known", {})
    known.pop("lower_objective", None)
    for name, value in known.get("point", {}).items():
        known["point"][name] = (maps[name][0] * value + maps[name][1]).tolist()
    return document, maps


def is_solved(record):
    known = record["known"]
    if known["status"] == "infeasible":
        return record["status"] == "infeasible"
    if record["status"] not in ("optimal", "feasible"):
        return False
    error = known["error"]
    return abs(error) <= SOLVED_WITHIN or (error < 0 and known["status"] == "best-known")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bolib", type=Path)
    parser.add_argument("target", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--decades", type=float, default=2, help="units change by up to 10^this")
    parser.add_argument("--jobs", type=int, default=2, help="0 only writes the files")
    args = parser.parse_args()
    args.target.mkdir(parents=True, exist_ok=True)
    maps = {}
    for index, path in enumerate(sorted(args.bolib.glob("*.toml"))):
        random = np.random.default_rng([args.seed, index])
        document, maps[path.stem] = disguise(tomllib.loads(path.read_text()), random, args.decades)
        (args.target / path.name).write_text(toml_text(document))
    if not args.jobs:
        return
    started = time.perf_counter()
    command = [sys.executable, "-m", "bilevel_cli", "solve", args.target, "--format", "jsonl"]
    lines = subprocess.run([*command, "--jobs", str(args.jobs)], stdout=subprocess.PIPE).stdout
    (args.target / "results.jsonl").write_bytes(lines)
    records = [json.loads(line) for line in lines.splitlines()]
    for record in records:
        for name, value in (record["point"] or {}).items():
            scale, shift = maps[record["problem"]][name]
            record["point"][name] = ((value - shift) / scale).tolist()
    (args.target / "restored.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
    scored = [record for record in records if record["known"]]
    for record in scored:
        if not is_solved(record):
            print(record["problem"], record["status"], record["upper_objective"], record["known"])
    certified = sum(is_solved(each) and each["status"] != "feasible" for each in scored)
    print(
        f"solved {sum(map(is_solved, scored))} of {len(scored)}, {certified} with a certificate, "
        f"in {time.perf_counter() - started:.0f} s"
    )


if __name__ == "__main__":
    main()
