"""The time of whole `bilevel` processes: the help, and a small convex solve.

python tests/benchmarks/startup.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

REPEATS = 11
COMMANDS = (
    ("--help", 0.15),
    ("solve --help", 0.15),
    ("solve ClarkWesterberg1990a", 0.6),
    ("solve LamparielloSagratella2017Ex33", 0.6),
    ("solve pricing", 0.6),
    ("solve ClarkWesterberg1990a --method levenberg-marquardt", 0.6),
    ("verify ClarkWesterberg1990a --at x=1 --at y=3", 0.6),
)


def measure(line, environment):
    """The wall time and the processor time of one process and its workers."""
    command = [sys.executable, "-m", "bilevel_cli", *line.split()]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, line
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime


def main():
    print(f"{'bilevel':56} {'median':>7} {'least':>7} {'CPU':>7} {'target':>7}")
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode compiled; here the first run does that.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        for line, target in COMMANDS:
            measure(line, environment)
            wall, cpu = zip(*(measure(line, environment) for _ in range(REPEATS)), strict=True)
            figures = statistics.median(wall), min(wall), statistics.median(cpu), target
            print(f"{line:56}", *(f"{each:7.3f}" for each in figures), flush=True)


if __name__ == "__main__":
    main()
