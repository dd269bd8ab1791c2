"""How long large files take to read, and how soon oversized ones are refused.

    python tests/benchmarks/reading.py [NAME...]

Each case runs in its own process, under a cap of 4 GB on memory. Times are CPU seconds.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

N = 100_000
CAP = 4 * 2**30


def problem(objective="0", parameters="", constraints=(), definitions=""):
    return (
        f"[parameters]\nn = {N}\n{parameters}\n[definitions]\n{definitions}\n"
        '[upper]\nvariables.x = { size = "n" }\nminimize = 0\n'
        f'[lower]\nvariables.y = {{ size = "n" }}\nminimize = "{objective}"\n'
        f"constraints = {json.dumps(list(constraints))}\n"
    )


def lines(form, count):
    return "\n".join(form.format(k) for k in range(count))


def data(row, rows, copies=1):
    return problem(parameters=lines('d{} = {{ file = "d.csv" }}', copies)), row * rows


def repeated(form, setup="a = 'arange(10^7)'", count=5000):
    return problem(parameters=f"{setup}\n{lines('p{} = ' + repr(form), count)}")


LARGE = {
    "loop": lambda: problem(
        "sum((y[i] - x[i])^2 for i in range(n))",
        constraints=["sum(y[i : i + 3]) <= i for i in range(n - 2)"],
    ),
    "matrices": lambda: problem(
        "y.T @ (T + diag(x)) @ y", 'T = "2 * eye(n) - diag(ones(n - 1), 1)"'
    ),
    "list": lambda: problem("dot(c, y)", f"c = {[k / 7 for k in range(N)]}"),
    "sum-10000": lambda: problem(" + ".join(f"{k} * y[{k}]^2" for k in range(10_000))),
    "constraints-10000": lambda: problem(
        constraints=[f"2 * y[{k}] + x[{k}] <= 1" for k in range(10_000)]
    ),
    "csv-1000x1000": lambda: data(",".join(["-0.12345"] * 1000) + "\n", 1000),
}
# At a limit, or past one.
OVERSIZED = {
    "bytes": lambda: "#" * 70_000_000,
    "values": lambda: problem(parameters=f"c = [{'1.5,' * 3_000_000}]"),
    "last-value": lambda: problem(parameters=f"c = [{'1.5,' * 1_990_000} 1 1]"),
    "empty-lists": lambda: problem(parameters=f"c = [{'[],' * 990_000}]"),
    "keys": lambda: lines("[k{}.b.c.d.e.f.g.h]", 29_000),
    "dotted-keys": lambda: lines("k{}" + ".a" * 900 + " = 1", 10_000),
    "parameters": lambda: problem(parameters=lines("p{} = '1 + 2 * 3 - 4'", 29_000)),
    "variables": lambda: problem() + lines("variables.v{} = {{}}", 99_000),
    "tokens": lambda: problem("+".join(["1"] * 900_000)),
    "terms": lambda: problem("+".join(["y[0]^2"] * 85_000)),
    "products": lambda: problem("*".join(["y[0]"] * 115_000)),
    "passes": lambda: problem("sum(logsumexp(y[i : i + 2] * x[i]) for i in range(n - 1))"),
    "prefixes": lambda: problem("sum(sum(y[:i]) for i in range(n))"),
    "sparse-passes": lambda: problem("sum(logsumexp(T[i, i:]) for i in range(n))", "T = 'eye(n)'"),
    "vectors": lambda: repeated("a + 1"),
    "gathers": lambda: repeated("a[a]"),
    "powers": lambda: repeated("a ^ 0.3"),
    "erf": lambda: repeated("erf(a)"),
    "loops": lambda: repeated("sum(i for i in a)"),
    "dense-products": lambda: repeated("a @ a", "a = 'ones(3000, 3000)'"),
    "transposes": lambda: repeated("a.T", "a = 'ones(3000, 3000)'"),
    "sparse-products": lambda: repeated("a @ a", "a = 'eye(5 * 10^6)'"),
    "written-out": lambda: problem(definitions=lines("d{} = 'diag(x[:3000])[0, 0]'", 5000)),
    "written-products": lambda: problem(
        parameters="a = 'ones(3000, 3000)'",
        definitions=lines("d{} = 'exp(a @ diag(x[:3000]) @ a)'", 5000),
    ),
    "csv-cells": lambda: data("1," * 999 + "1\n", 6000),
    "csv-last-cell": lambda: (data("", 0)[0], "1,5;2,5;3;4;5\n" * 990_000 + "1;2;3;4;x"),
    "csv-copies": lambda: data("1\n", 500_000, 1000),
}


def measure(path):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    from bilevel_cli.errors import InputError
    from bilevel_cli.files.sources import Source

    start = time.process_time()
    try:
        outcome = f"read, {len(Source(path).load().nodes)} nodes"
    except InputError as error:
        outcome = f"refused: {error.key}: {error.cause}"[:100]
    memory = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(f"{time.process_time() - start:6.2f} s {int(memory) >> 10:5} MB  {outcome}")


def main(names):
    cases = LARGE | OVERSIZED
    for name in names or cases:
        made = cases[name]()
        text, table = made if isinstance(made, tuple) else (made, "")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "p.toml").write_text(text)
            Path(folder, "d.csv").write_text(table)
            print(f"{name:20}", end="", flush=True)
            command = [sys.executable, __file__, "--measure", str(Path(folder, "p.toml"))]
            try:
                subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, timeout=30)
            except subprocess.TimeoutExpired:
                print("still reading after 30 s")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:])
