"""Mixed-integer linear instances from the field's libraries, against MibS 1.2.

    python tests/benchmarks/mibs.py MibS BilevelLib BO

The folders are checkouts of coin-or/MibS, tkralphs/BilevelLib and davidrey123/BO. `mibs.csv` has
each instance's optimum, and MibS's processor seconds on the machine of docs/benchmarks.md; a blank
is a run that did not end in 20 s. Each of these is solved by a command of its own, so its time
includes start-up. DeNegre's instances follow, with 2 s of solving each. Exits 1 on a wrong value.
"""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import bilevel_cli

LIMIT, DENEGRE_LIMIT = 20, 2


def found(folders, pattern):
    return sorted(path for folder in folders for path in folder.rglob(pattern))


def children_seconds():
    times = os.times()
    return times.children_user + times.children_system


def listed(folders):
    """Solve the listed instances, and return how many contradict their listed optimum."""
    proved = wrong = ours = theirs = 0
    rows = list(csv.DictReader(Path(__file__).with_suffix(".csv").read_text().splitlines()))
    for row in rows:
        paths = found(folders, row["instance"])
        if not paths:
            sys.exit(f"{row['instance']} is in none of the folders")
        command = [sys.executable, "-m", "bilevel_cli", "solve", paths[0], "--format", "json"]
        started = children_seconds()
        done = subprocess.run([*command, "--time-limit", str(LIMIT)], capture_output=True)
        seconds, result = children_seconds() - started, json.loads(done.stdout)
        optimum, value = float(row["optimum"]), result["upper_objective"]
        agrees = value is not None and math.isclose(value, optimum, rel_tol=1e-7)
        proved += result["status"] == "optimal" and agrees
        wrong += result["status"] in ("optimal", "infeasible") and not agrees
        ours, theirs = ours + seconds, theirs + float(row["mibs_seconds"] or LIMIT)
        print(
            f"{row['instance']:32}{result['status']:10}{value!s:>20}{optimum:>14.10g}"
            f"{seconds:7.2f} s   MibS {row['mibs_seconds'] or 'unproved'}",
            flush=True,
        )
    print(f"{proved} of {len(rows)} proved in {ours:.1f} processor seconds; MibS: {theirs:.1f}")
    return wrong


def denegre(folders):
    paths = [path for path in found(folders, "miblp_*.mps") if path.parent.name == "RAND_BILEVEL"]
    proved = 0
    for path in paths:
        result = bilevel_cli.solve(path, time_limit=DENEGRE_LIMIT)
        proved += result.status == "optimal"
        if result.status != "optimal":
            print(f"{path.stem:32}{result.status:10}{result.upper_objective}, bound {result.bound}")
    print(f"{proved} of DeNegre's {len(paths)} proved in {DENEGRE_LIMIT} s each")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    given = parser.parse_args().folders
    failures = listed(given)
    denegre(given)
    sys.exit(failures > 0)
