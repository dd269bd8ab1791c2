"""SoPlex's warnings never reach the user."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bilevel_cli import solve
from bilevel_cli.numerics.interrupts import silenced

# The largest disc in a region. SCIP asks SoPlex for tolerances that it does not have.
DISC = {
    "upper": {
        "variables": {"x": {"size": 3, "start": 1}},
        "minimize": "-pi*x[2]^3",
        "constraints": ["y[0] + y[1]^2 >= 0", "y[2]/4 + y[3] <= 0.75", "y[5] >= -1"],
    },
    "lower": {
        "variables": {"y": {"size": 6, "start": 1}},
        "minimize": "y[0] + y[1]^2 - y[2]/4 - y[3] + y[5]",
        "constraints": [f"(y[{k}] - x[0])^2 + (y[{k + 1}] - x[1])^2 <= x[2]^2" for k in (0, 2, 4)],
    },
}


def in_a_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.mark.parametrize("call", [lambda function: function(), in_a_thread])
def test_solve_prints_nothing(call, capfd):
    assert call(lambda: solve(DISC)).solved
    assert capfd.readouterr() == ("", "")


def test_the_command_prints_no_warning(tmp_path):
    (path := tmp_path / "disc.json").write_text(json.dumps(DISC))
    command = [sys.executable, "-m", "bilevel_cli", "solve", path, "--format", "jsonl"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert json.loads(done.stdout)["status"] == "feasible"
    assert "tolerance" not in done.stderr


def test_a_thread_passes_on_what_others_wrote(capfd):
    def write():
        with silenced():
            os.write(1, b"a result\n")
            os.write(
                2, b"a log\nCannot set optimality tolerance to small value 1e-12 without GMP\n"
            )

    in_a_thread(write)
    assert capfd.readouterr() == ("a result\n", "a log\n")
