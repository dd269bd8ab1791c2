"""Time and peak memory of whole `bilevel solve` processes on large models, with default options.

    python tests/benchmarks/large.py [--largest N] [--repeats N] [MODEL ...]

`banded` is proved by a convex relaxation. `at-odds` has a leader whose aims defeat that relaxation,
and `curved` also a follower that is not quadratic: both end with IPOPT and a checked local answer.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SIZES = (1000, 10_000, 100_000, 1_000_000)
MODELS = ("banded", "at-odds", "curved", "ridge")
STRING = """
[parameters]
n = 10
A = "4 * eye(n) - diag(ones(n - 1), 1) - diag(ones(n - 1), -1)"
wave = "sin(2 * pi * (arange(n) + 0.5) / 10)"

[upper]
variables.x = {{ size = "n", min = -10, max = 10 }}
minimize = "(sumsqr(x - 3 * wave) + 20 * sumsqr(y - 0.5 + wave)) / 2"

[lower]
variables.y = {{ size = "n", min = 0 }}
minimize = "y.T @ A @ y / 2 - dot(x, y){more}"
"""
MORE = {"at-odds": "", "curved": " + sum(exp(y)) / 4"}


def measure(label, repeats, *arguments):
    """The median run. Peak memory is the larger of the command's and its worker's."""
    command = [sys.executable, "-m", "bilevel_cli", "solve", *arguments, "--format", "json"]
    runs = []
    for _ in range(repeats):
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.PIPE)
        record = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
        runs.append((time.perf_counter() - started, usage.ru_maxrss / 1024))
    seconds, memory = sorted(runs)[repeats // 2]
    verdict = (
        f"{record['status']}, {record['check']['verdict']}, F = {record['upper_objective']:.8g}"
    )
    print(f"{label:22} {seconds:6.2f} s {memory:7.0f} MiB  {verdict}", flush=True)
    return np.array([seconds, memory])


def growth(name, folder, largest, repeats):
    model, before = name, None
    if name in MORE:
        (model := folder / f"{name}.toml").write_text(STRING.format(more=MORE[name]))
    for n in (each for each in SIZES if each <= largest):
        now = measure(f"{name}, n = {n}", repeats, model, "--param", f"n={n}")
        if before is not None:
            print("{:22} {:6.1f} × {:7.1f} ×".format("  growth", *(now / before)))
        before = now


def ridge(folder, repeats):
    random = np.random.default_rng(0)
    features = random.normal(size=(600, 100))
    response = features @ random.normal(0, 0.3, 100) + random.normal(0, 2, 600)
    np.savetxt(data := folder / "data.csv", np.c_[features, response], "%.6f", ",")
    measure("ridge, 300 × 100", repeats, "ridge", "--param", f"data={data}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    parser.add_argument("--largest", type=int, default=SIZES[-1])
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    if unknown := set(given.models) - set(MODELS):
        parser.error(f"no such model: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        for name in given.models or MODELS:
            if name == "ridge":
                ridge(Path(folder), given.repeats)
            else:
                growth(name, Path(folder), given.largest, given.repeats)


if __name__ == "__main__":
    main()
