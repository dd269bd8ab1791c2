"""Time and peak memory of whole `bilevel solve` processes on large models, with default options.

python tests/benchmarks/large.py
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SIZES = (1000, 10_000, 100_000, 1_000_000)
REPEATS = 3


def measure(label, *arguments):
    """The median run. Peak memory is the larger of the command's and its worker's."""
    command = [sys.executable, "-m", "bilevel_cli", "solve", *arguments, "--format", "json"]
    runs = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.PIPE)
        record = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
        runs.append((time.perf_counter() - started, usage.ru_maxrss / 1024))
    seconds, memory = sorted(runs)[REPEATS // 2]
    verdict = (
        f"{record['status']}, {record['check']['verdict']}, F = {record['upper_objective']:.8g}"
    )
    print(f"{label:22} {seconds:6.2f} s {memory:7.0f} MiB  {verdict}", flush=True)
    return np.array([seconds, memory])


def main():
    before = None
    for n in SIZES:
        now = measure(f"banded, n = {n}", "banded", "--param", f"n={n}")
        if before is not None:
            print("{:22} {:6.1f} × {:7.1f} ×".format("  growth", *(now / before)))
        before = now
    random = np.random.default_rng(0)
    features = random.normal(size=(600, 100))
    response = features @ random.normal(0, 0.3, 100) + random.normal(0, 2, 600)
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "data.csv"
        np.savetxt(data, np.c_[features, response], "%.6f", ",")
        measure("ridge, 300 × 100", "ridge", "--param", f"data={data}")


if __name__ == "__main__":
    main()
