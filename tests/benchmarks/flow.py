"""Processor time and memory to read and build a flow model with labelled data.

    python tests/benchmarks/flow.py [VARIABLES ...]

Each size is read in a process of its own, in three layouts: one flow on named arcs, one on arcs
known by their two ends, and a family of ten commodities with a long table of costs. The time is the
whole process's: start-up, reading, and evaluating every function once.
"""

import csv
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

COMMODITIES = 10
ARCS_A_NODE = 4
SINGLE = """
[sets]
NODE = { file = "nodes.csv" }
ARC = { file = "arcs.csv" %s}
TOLLED = "[a for a in ARC if a.tolled]"
[upper]
variables."toll[TOLLED]" = { min = 0, max = 60 }
maximize = "sum(toll[a] * flow[a] for a in TOLLED)"
[lower]
variables."flow[a in ARC]" = { min = 0, max = "a.cap" }
minimize = "sum(a.cost * flow[a] for a in ARC) + sum(toll[a] * flow[a] for a in TOLLED)"
constraints."balance[n in NODE]" = '''
    sum(flow[a] for a in ARC if a.from == n) - sum(flow[a] for a in ARC if a.to == n) == n.supply'''
"""
FAMILY = """
[sets]
NODE = { file = "nodes.csv" }
ARC = { file = "arcs.csv" }
TRIP = { file = "trips.csv" }
TOLLED = "[a for a in ARC if a.tolled]"
[parameters]
"cost[TRIP, ARC]" = { file = "costs.csv" }
[upper]
variables."toll[TOLLED]" = { min = 0, max = 60 }
maximize = "sum(toll[a] * use[k, a] for k in TRIP for a in TOLLED)"
[lower."driver[k in TRIP]"]
variables."use[k, ARC]" = { min = 0 }
minimize = "sum(cost[k, a] * use[k, a] for a in ARC) + sum(toll[a] * use[k, a] for a in TOLLED)"
constraints."balance[k, n in NODE]" = '''
    sum(use[k, a] for a in ARC if a.from == n) - sum(use[k, a] for a in ARC if a.to == n)
    == (n == k.origin) - (n == k.destination)'''
"""
MODELS = {"named": SINGLE % "", "pairs": SINGLE % ', key = ["from", "to"] ', "family": FAMILY}
READ = """
import json, sys, bilevel_cli
problem = bilevel_cli.load(sys.argv[1])
problem.values(problem.upper.start, problem.lower.start)
print(json.dumps([problem.lower.size, len(problem.nodes)]))
"""


def write(path, header, rows):
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def make(folder, kind, variables):
    rng = random.Random(0)
    arcs = variables // COMMODITIES if kind == "family" else variables
    nodes = arcs // ARCS_A_NODE
    write(folder / "nodes.csv", ["node", "supply"], ([f"n{k}", 0] for k in range(nodes)))

    def arc(k):
        tail, turn = k % nodes, k // nodes
        head = (tail + 1 + turn + ARCS_A_NODE * rng.randrange(nodes // ARCS_A_NODE - 1)) % nodes
        return [f"a{k}", f"n{tail}", f"n{head}", rng.randint(1, 20), 50, int(k % 10 == 0)]

    write(
        folder / "arcs.csv", ["arc", "from", "to", "cost", "cap", "tolled"], map(arc, range(arcs))
    )
    if kind == "family":
        trips = ([f"k{k}", f"n{k}", f"n{nodes - 1 - k}"] for k in range(COMMODITIES))
        write(folder / "trips.csv", ["trip", "origin", "destination"], trips)
        costs = ([f"a{a}", f"k{k}", 1 + a % 7] for a in range(arcs) for k in range(COMMODITIES))
        write(folder / "costs.csv", ["arc", "trip", "cost"], costs)
    (folder / "flow.toml").write_text(MODELS[kind])
    return folder / "flow.toml"


def measure(path):
    child = subprocess.Popen([sys.executable, "-c", READ, path], stdout=subprocess.PIPE)
    output = child.stdout.read()
    _, _, usage = os.wait4(child.pid, 0)
    return *json.loads(output), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(sizes):
    print(f"{'layout':8}{'variables':>10}{'nodes':>7}{'seconds':>9}{'MB':>7}")
    for kind in MODELS:
        for size in sizes:
            with tempfile.TemporaryDirectory() as folder:
                variables, nodes, seconds, memory = measure(make(Path(folder), kind, size))
            print(f"{kind:8}{variables:10,}{nodes:7}{seconds:9.2f}{memory:7.0f}", flush=True)


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [100_000, 1_000_000])
