"""The Newton-type methods on BOLIB's problems 1-124, counted as their papers count.

    python tests/benchmarks/newton_papers.py BOLIB [METHOD...] [--set a=b]

BOLIB is a folder from `bilevel convert`, with the published F*. A problem is recovered when the
signed error (F - F*)/(1 + |F*|) is at most 20%; no point is checked here.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np
from library import CLASSIC, numbered

import bilevel_cli
from bilevel_cli.methods.base import Request
from bilevel_cli.methods.options import read_options
from bilevel_cli.methods.registry import METHODS

NEWTON = ["gauss-newton", "pseudo-newton", "levenberg-marquardt", "semismooth-newton", "scipy-lm"]
RECOVERED = 0.2


def study(name, problems, published, given, penalties):
    module = METHODS[name].load()
    options = read_options(module.Options, given, name)
    signed_once, absolute_once, total = set(), set(), 0.0
    for penalty in penalties or METHODS[name].penalties:
        started = time.process_time()
        with np.errstate(all="ignore"):
            outcomes = [
                module.solve(each, Request(each.upper.start, each.lower.start, options, penalty))
                for each in problems
            ]
        seconds = time.process_time() - started
        errors = {
            each.name: (each.values(outcome.x, outcome.y).F - value) / (1 + abs(value))
            for each, outcome, value in zip(problems, outcomes, published, strict=True)
            if value is not None
        }
        signed = {key for key, error in errors.items() if error <= RECOVERED}
        absolute = {key for key, error in errors.items() if abs(error) <= RECOVERED}
        signed_once, absolute_once = signed_once | signed, absolute_once | absolute
        total += seconds
        stops = Counter(outcome.stop for outcome in outcomes)
        print(
            f"{name} at {penalty}: recovered {len(signed)} ({len(absolute)} by absolute error),",
            f"no root {len(problems) - stops.pop('converged', 0)} {dict(stops)},",
            f"{np.mean([outcome.iterations for outcome in outcomes]):.0f} iterations,",
            f"{seconds:.1f} s",
        )
    print(
        f"{name}, best penalty: recovered {len(signed_once)} of {len(errors)}",
        f"({len(absolute_once)} by absolute error), {total:.1f} CPU seconds in all",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("methods", nargs="*", default=NEWTON)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--penalty", action="append", type=lambda t: t if t.isalpha() else float(t))
    arguments = parser.parse_args()
    problems = [bilevel_cli.load(path) for path in numbered(arguments.folder, CLASSIC)]
    published = [each.known and each.known.upper_objective for each in problems]
    given = dict(each.split("=") for each in arguments.set)
    for name in arguments.methods:
        study(name, problems, published, given, arguments.penalty)


if __name__ == "__main__":
    main()
