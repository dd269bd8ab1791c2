"""The time of whole `bilevel` processes: start-up, and a sweep of many small runs.

    python tests/benchmarks/startup.py [--repeats 11]

A small convex solve should take at most 1.5 times as long as importing the libraries, and the
sweep 4 s. The commands take turns, so that a change of load touches them all alike.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SHOP = """
[parameters]
cost = 2
[upper]
variables.price = { min = 0, max = 10 }
maximize = "(price - cost) * demand"
[lower]
variables.demand = { min = 0 }
maximize = "(10 - price) * demand - demand^2 / 2"
"""
IMPORTS = "import casadi, numpy, pyscipopt, click"
COMMANDS = (
    "--help",
    "solve shop.toml",
    "solve ClarkWesterberg1990a",
    "solve LamparielloSagratella2017Ex33",
    "solve pricing",
    "verify ClarkWesterberg1990a --at x=1 --at y=3",
)
VALUES = 500
SWEEP = f"sweep shop.toml --param cost=1:9:{VALUES}"


def measure(arguments, folder):
    """The wall time and the processor time of one process and its workers, and its output."""
    # An installed package has its bytecode compiled; here the first run does that.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
    began, options = time.perf_counter(), {"stdout": subprocess.PIPE, "env": environment}
    with subprocess.Popen([sys.executable, *arguments], cwd=folder, **options) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, arguments
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, output


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=11)
    repeats = parser.parse_args().repeats
    programs = {IMPORTS: ["-c", IMPORTS]}
    programs |= {f"bilevel {line}": ["-m", "bilevel_cli", *line.split()] for line in COMMANDS}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "shop.toml").write_text(SHOP)
        rounds = [[measure(p, folder)[:2] for p in programs.values()] for _ in range(repeats + 1)]
        medians = [
            [statistics.median(times) for times in zip(*runs, strict=True)]
            for runs in zip(*rounds[1:], strict=True)
        ]
        print(f"{'median seconds':56} {'wall':>6} {'ratio':>6} {'CPU':>6} {'ratio':>6}")
        for name, (wall, cpu) in zip(programs, medians, strict=True):
            figures = wall, wall / medians[0][0], cpu, cpu / medians[0][1]
            print(f"{name:56}", *(f"{each:6.2f}" for each in figures), flush=True)
        wall, cpu, output = measure(["-m", "bilevel_cli", *SWEEP.split(), "-f", "jsonl"], folder)
    optimal = output.count(b'"status": "optimal"')
    each = f"{1e3 * cpu / VALUES:.1f} ms of processor time each"
    print(f"bilevel {SWEEP}: {optimal} optimal in {wall:.1f} s; {each}")


if __name__ == "__main__":
    main()
