"""Seeded models with a linear follower, against enumeration of the follower's bases.

python -m tests.benchmarks.linear_enumeration [COUNT [FIRST]]
"""

import math
import sys
from collections import Counter

from tests.search.linear_models import disagreement, drawn, enumerated, solve_linearly


def main(count=5000, first=0):
    outcomes, kinds, taken = Counter(), Counter(), Counter()
    for seed in range(first, first + count):
        model, document, money = drawn(seed)
        expected, result = enumerated(model), solve_linearly(document, time_limit=20)
        fault = disagreement(result, expected, money)
        outcomes[fault or "agree"] += 1
        kinds[
            {math.inf: "infeasible", -math.inf: "unbounded"}.get(expected, "with an optimum")
        ] += 1
        taken.update(list(result.details.get("reformulations", ())))
        if fault:
            found = f"{result.status}, F {result.upper_objective}, bound {result.bound}"
            print(
                f"seed {seed} is {fault}: {expected * money} against {found}. {result.message}",
                flush=True,
            )
    print(f"Results: {dict(outcomes)}\nModels: {dict(kinds)}\nReformulations: {dict(taken)}")
    return int(outcomes["false"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
