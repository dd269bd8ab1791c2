"""The two smoothing methods on BOLIB: Infease, stops, checked answers and time.

python tests/benchmarks/smoothing.py BOLIB [--method NAME] [--set NAME=VALUE] [--output FILE]

BOLIB is a folder from `bilevel convert`. Barrier smoothing's paper counts a problem as applicable
when Infease < 0.1, among the nonlinear ones.
"""

import argparse
import json
import statistics
from collections import Counter
from pathlib import Path

from library import numbered

import bilevel_cli

LAST_NONLINEAR = 137
APPLICABLE = 0.1
SOLVED = 1e-3


def summarise(title, results):
    run = [each for each in results if each.stop != "not-applicable"]
    infeases = [each.details["infease"] for each in run]
    errors = [each.known["error"] for each in run if each.solved and each.known]
    print(f"{title}: {len(results)} problems, {len(run)} in the method's class")
    if not run:
        return
    print(f"  Infease < {APPLICABLE}: {sum(i is not None and i < APPLICABLE for i in infeases)}")
    print(f"  passed the check: {sum(each.solved for each in run)}")
    print(f"  at the known optimum: {sum(e is not None and abs(e) <= SOLVED for e in errors)}")
    print(f"  stops: {dict(Counter(each.stop for each in run))}")
    print(f"  stops of those that passed: {dict(Counter(e.stop for e in run if e.solved))}")
    print(f"  median method seconds: {statistics.median(e.method_seconds for e in run):.3f}")
    print(f"  median seconds in all: {statistics.median(e.seconds for e in run):.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    methods = ("barrier-smoothing", "smoothing-lagrangian")
    parser.add_argument("--method", choices=methods, default=methods[0])
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--output", type=Path, help="write the results here, one a line")
    args = parser.parse_args()
    options = dict(each.split("=", 1) for each in args.set)
    paths = sorted(args.folder.glob("*.toml"))
    results = [bilevel_cli.solve(path, args.method, options=options) for path in paths]
    if args.output:
        args.output.write_text("".join(json.dumps(each.to_dict()) + "\n" for each in results))
    names = {path.stem for path in numbered(args.folder, LAST_NONLINEAR)}
    nonlinear = [each for each in results if each.problem in names]
    summarise(f"Problems 1 to {LAST_NONLINEAR}", nonlinear)
    summarise("All", results)


if __name__ == "__main__":
    main()
