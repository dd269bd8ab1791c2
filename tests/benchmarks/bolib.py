"""From BOLIB's zip to the figures: convert, solve with default options, and score.

    python tests/benchmarks/bolib.py BOLIBver2.zip [--jobs 2] [--keep FOLDER]

The zip is files/BOLIBver2.zip in the GitHub repository BiOpt/BiOpt.github.io. bolib.csv has the
audited values beside the published ones; a problem with no status there counts only for false
claims. scorer.py judges each record. Exits 1 on a false claim.
"""

import argparse
import csv
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scorer import judge

BILEVEL = [sys.executable, "-m", "bilevel_cli"]


def references():
    with Path(__file__).with_suffix(".csv").open() as stream:
        rows = list(csv.DictReader(stream))
    return {row["problem"]: (row["status"], float(row["F"]) if row["F"] else None) for row in rows}


def solve(folder, results, jobs):
    """The wall and processor seconds of the whole process."""
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*BILEVEL, "solve", folder, "--jobs", str(jobs), "--output", results])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, sum(after[:2]) - sum(before[:2])


def score(folder, results):
    """Print each record that is not certified, and the totals; return the false claims."""
    known, verdicts = references(), []
    records = [json.loads(line) for line in results.read_text("utf-8").splitlines()]
    for record in sorted(records, key=lambda each: each["problem"]):
        name = record["problem"]
        verdicts.append(verdict := judge(folder / f"{name}.toml", record, *known[name]))
        if verdict.false_claim:
            print(f"{name}: FALSE CLAIM of {record['status']}: {verdict.false_claim}")
        elif known[name][0] and not verdict.certified:
            outcome = "solved, not certified" if verdict.solved else "not solved"
            print(f"{name}: {outcome} ({record['status']}, F = {record['upper_objective']})")
    solved, certified, false = (sum(map(bool, each)) for each in zip(*verdicts, strict=True))
    scored = sum(bool(status) for status, _ in known.values())
    print(f"{len(records)} problems, {scored} with a reference value")
    print(f"solved {solved}, certified {certified}, false claims {false}")
    return false


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path, help="the zip, or a folder of converted problems")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keep the problems and results.jsonl here")
    parser.add_argument("--results", type=Path, help="score this .jsonl file, and solve nothing")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        target, folder = arguments.keep or Path(scratch), arguments.source
        target.mkdir(parents=True, exist_ok=True)
        if not folder.is_dir():
            subprocess.run([*BILEVEL, "convert", folder, "-o", target, "--force"], check=True)
            folder = target
        results = arguments.results or target / "results.jsonl"
        seconds = None if arguments.results else solve(folder, results, arguments.jobs)
        false = score(folder, results)
    if seconds:
        print(
            f"{seconds[0]:.1f} s with --jobs {arguments.jobs}; {seconds[1]:.1f} s of processor time"
        )
    sys.exit(bool(false))


if __name__ == "__main__":
    main()
