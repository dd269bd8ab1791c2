"""The figures of `sweep`, `compare` and batches. BOLIB is a folder from `bilevel convert`.

python tests/benchmarks/studies.py table BOLIB    124 problems x 9 penalties, on two processes
python tests/benchmarks/studies.py speedup BOLIB  the same on one process too: times and records
python tests/benchmarks/studies.py dask BOLIB     the same on two Dask workers, on loopback
python tests/benchmarks/studies.py resume BOLIB   a comparison that is killed again and again
python tests/benchmarks/studies.py memory         the memory along 10,000-run sweeps
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from library import CLASSIC, numbered

BILEVEL = [sys.executable, "-m", "bilevel_cli"]
SWEEP_RUNS = 10_000
KILL_EVERY = 100
MODEL = """
parameters.c = 3
upper = { variables.x = { min = 0 }, minimize = "(x - c)^2 + (y - 1)^2" }
lower = { variables.y = { max = 2 }, minimize = "(y - x)^2" }
"""


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def lines(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def sweep(files, work, *where):
    """Run the semismooth Newton paper's grid; its wall time, and its records without times."""
    output, began, cpu = work / "runs.jsonl", time.perf_counter(), processor_seconds()
    targets = ["--output", str(output), "--summary", str(work / "summary.txt")]
    subprocess.run(
        [*BILEVEL, "sweep", *files, "-m", "semismooth-newton", *where, *targets], check=True
    )
    seconds, cpu, found = time.perf_counter() - began, processor_seconds() - cpu, records(output)
    own = sum(each["method_seconds"] for each in found)
    print(f"{where[0]} {where[1]}: {len(found)} runs in {seconds:.1f} s", end="; ")
    print(f"processor {cpu:.1f} s here, the method itself {own:.1f} s", flush=True)
    return seconds, {r["run_id"]: {k: v for k, v in r.items() if "seconds" not in k} for r in found}


def report_differences(first, second):
    assert first.keys() == second.keys()
    different = Counter(first[key]["problem"] for key in first if first[key] != second[key])
    print(f"records that differ, times aside: {different.total()}", *different)


def table(files, work):
    sweep(files, work, "--jobs", "2")
    print((work / "summary.txt").read_text())


def speedup(files, work):
    (one, first), (two, second) = (sweep(files, work, "--jobs", jobs) for jobs in "12")
    print(f"two processes are {one / two:.2f} times as fast as one")
    report_differences(first, second)


def dask(files, work):
    from distributed import LocalCluster

    _, first = sweep(files, work, "--jobs", "2")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    loopback |= {"worker_dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        report_differences(first, sweep(files, work, "--scheduler", cluster.scheduler_address)[1])


def resume(files, work):
    methods, output, kills = ["gauss-newton", "levenberg-marquardt", "kkt"], work / "runs.jsonl", 0
    command = [*BILEVEL, "compare", *files, "-m", ",".join(methods), "-j2", "-o", str(output)]
    while True:
        goal, process = lines(output) + KILL_EVERY, subprocess.Popen([*command, "--resume"])
        while process.poll() is None and lines(output) < goal:
            time.sleep(0.02)
        process.kill()
        if process.wait() >= 0:
            break
        kills += 1
    runs = Counter((each["problem"], each["method"]) for each in records(output))
    print(f"after {kills} kills: {len(runs)} of {len(files) * len(methods)} runs", end=", ")
    print(f"each at most {max(runs.values())} time(s)")


def memory(files, work):
    model, output = work / "model.toml", work / "runs.txt"
    model.write_text(MODEL)
    for axis in (f"--starts {SWEEP_RUNS} -f jsonl", f"--param c=0:9:{SWEEP_RUNS} -f table"):
        output.unlink(missing_ok=True)
        command = [*BILEVEL, "sweep", model, "-m", "semismooth-newton", *axis.split(), "-o", output]
        process, began, samples = psutil.Popen(command), time.perf_counter(), []
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children()]
                if len(family) > 1 and lines(output) >= SWEEP_RUNS / 10:
                    samples.append(sum(each.memory_info().rss for each in family) / 2**20)
            time.sleep(0.5)
        print(f"{axis}, {time.perf_counter() - began:.0f} s:", end=" ")
        print(f"{samples[0]:.1f} MiB after a tenth, at most {max(samples):.1f}", flush=True)


def main():
    studies = {each.__name__: each for each in (table, speedup, dask, resume, memory)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("bolib", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.bolib is None and arguments.study != "memory":
        parser.error("this study needs the BOLIB folder")
    files = arguments.bolib and numbered(arguments.bolib, CLASSIC)
    with tempfile.TemporaryDirectory() as work:
        studies[arguments.study](files, Path(work))


if __name__ == "__main__":
    main()
