"""Seeded small models with an integer follower, against enumeration.

python -m tests.benchmarks.integer_enumeration [COUNT [FIRST_SEED]]
"""

import sys
import time
from collections import Counter

from tests.search.integer_models import KINDS, verdict


def main(count=5000, first=0):
    tally = Counter()
    for seed in range(first, first + count):
        found, kind = verdict(seed, time_limit=5), KINDS[seed % len(KINDS)]
        tally[kind, found.partition(":")[0]] += 1
        if found != "agrees":
            print(f"seed {seed} ({kind}): {found}", flush=True)
    for kind in KINDS:
        print(f"{kind:14}", *(f"{tally[kind, end]:5} {end}" for end in ("agrees", "open", "false")))
    print(f"{time.process_time():.0f} processor seconds")
    return any(end == "false" for _, end in tally)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
