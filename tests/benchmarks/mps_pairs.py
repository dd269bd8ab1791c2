"""Read every MPS + AUX pair under some folders, and count them.

    python tests/benchmarks/mps_pairs.py MibS/data BilevelLib

The folders are checkouts of coin-or/MibS and tkralphs/BilevelLib. Each refusal is printed.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

from bilevel_cli import InputError
from bilevel_cli.files.importers.mps import partners
from bilevel_cli.files.sources import Pair


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    for folder in parser.parse_args().folders:
        counts, started = Counter(), time.process_time()
        for path in sorted(folder.rglob("*")):
            if partners.is_half(path) and not partners.is_mps(path):
                try:
                    Pair(str(path)).load()
                    counts["read"] += 1
                except InputError as error:
                    counts["no MPS file" if "is missing" in error.cause else "refused"] += 1
                    print(error)
        print(f"{folder}: {dict(counts)} in {time.process_time() - started:.1f} s")


if __name__ == "__main__":
    main()
