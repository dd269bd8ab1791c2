"""Read every MPS + AUX pair under some folders, write it again, and read that.

    python tests/benchmarks/mps_pairs.py MibS/data BilevelLib

The folders are checkouts of coin-or/MibS and tkralphs/BilevelLib. Each refusal is printed. The
copy must have the same names and bounds, and the same functions at a random point; else exits 1.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from dataclasses import astuple
from pathlib import Path

import numpy as np

import bilevel_cli
from bilevel_cli.files.importers.mps import partners
from bilevel_cli.files.importers.mps.export import exported
from bilevel_cli.files.importers.mps.writer import pair_texts


def is_kept(problem, scratch):
    texts = pair_texts(exported(problem, print), "m.mps")
    for name, text in zip(("m.mps", "m.aux"), texts, strict=True):
        Path(scratch, name).write_text(text, "utf-8")
    draw = np.random.default_rng(0)
    x, y = draw.random(problem.upper.size), draw.random(problem.lower.size)

    def facts(each):
        levels = [(at.min, at.max, at.integer, at.sense) for at in (each.upper, each.lower)]
        return np.hstack([*levels[0], *levels[1], *astuple(each.values(x, y))])

    copy = bilevel_cli.load(Path(scratch, "m.aux"))
    return copy.named(x, y) == problem.named(x, y) and np.array_equal(facts(copy), facts(problem))


def outcome(path, scratch, seconds):
    began = time.process_time()
    try:
        problem = bilevel_cli.load(path)
    except bilevel_cli.InputError as error:
        print(error)
        return "with no MPS file" if "is missing" in error.cause else "refused"
    seconds.append(time.process_time() - began)
    return "read and kept" if is_kept(problem, scratch) else "CHANGED"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    changed = 0
    for folder in parser.parse_args().folders:
        paths = filter(partners.is_half, sorted(folder.rglob("*")))
        with tempfile.TemporaryDirectory() as scratch:
            seconds = []
            counts = Counter(outcome(p, scratch, seconds) for p in paths if not partners.is_mps(p))
        listed = ", ".join(f"{count} {what}" for what, count in counts.most_common())
        print(f"{folder}: {listed}; reading took {sum(seconds):.1f} s of processor time")
        changed += counts["CHANGED"]
    sys.exit(bool(changed))


if __name__ == "__main__":
    main()
