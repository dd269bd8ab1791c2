"""Solve seeded problems that have exact answers, and count false claims.

    python -m tests.benchmarks.generated [--count 5000] [--first 0] [--method auto] [--keep DIR]

A fifth of the problems have big-M rows. `--keep` saves each one that is not answered and proved.
"""

import argparse
import json
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import bilevel_cli
from tests.generated.trials import family_of, generated, judged

OUTCOMES = ("exact", "unproved", "missed", "false")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--step", type=int, default=1, help="5 stays within one family")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()
    counts, seconds = defaultdict(Counter), Counter()
    for seed in range(args.first, args.first + args.step * args.count, args.step):
        document, family = generated(seed), family_of(seed).__name__
        started = time.process_time()
        result = bilevel_cli.solve(document, args.method, time_limit=args.time_limit)
        seconds[family] += time.process_time() - started
        counts[family][outcome := judged(document, result)] += 1
        if outcome != "exact":
            found = f"{result.status}, F {result.upper_objective}, bound {result.bound}"
            known = document["known"].get("upper_objective", "infeasible")
            print(
                f"{seed} {family}: {outcome}, known {known}; {found}. {result.message}", flush=True
            )
            if args.keep:
                args.keep.mkdir(parents=True, exist_ok=True)
                (args.keep / f"{seed}.json").write_text(json.dumps(document, indent=1))
    counts["all"], seconds["all"] = sum(counts.values(), Counter()), seconds.total()
    print(f"{'family':20}", *(f"{each:>9}" for each in (*OUTCOMES, "seconds")))
    for family, own in counts.items():
        print(f"{family:20}", *(f"{own[each]:9}" for each in OUTCOMES), f"{seconds[family]:9.1f}")
    sys.exit(counts["all"]["false"] > 0)


if __name__ == "__main__":
    main()
