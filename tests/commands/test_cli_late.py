"""A run that is stuck in native code hands in what it has, and a terminal says what it is doing."""

import json
import os
import pty
import signal
from pathlib import Path

import pytest

STUCK_FROM_PYTHON = """
import json, runpy, sys
runpy.run_path(sys.argv[1])
import bilevel_cli
from bilevel_cli.runs import single
single.BRIEF = 0
try:
    bilevel_cli.solve("model.toml", start={"z": 1}, time_limit=9)
except bilevel_cli.InputError as error:
    print(error.key)
result = bilevel_cli.solve("model.toml", "global", time_limit=float(sys.argv[2]))
print(json.dumps([result.status, result.stop, result.upper_objective, result.table("x")]))
"""


def record_of(shell, line):
    output, errors = shell.start(f"{line} -f json", unruly=True).communicate()
    assert not errors
    return json.loads(output)


def test_a_stuck_search_hands_in_its_point_without_its_unaudited_bound(shell):
    record = record_of(shell, f"solve {shell.model()} -m global --time-limit 1.5")
    assert (record["status"], record["stop"], record["bound"]) == ("feasible", "time-limit", None)
    assert (record["upper_objective"], record["check"]["verdict"]) == (10, "proved")


def test_ctrl_c_reaches_a_stuck_search(shell):
    process = shell.start(f"solve {shell.model()} -m global -f json", unruly=True)
    shell.wait_for(Path("waiting").exists)
    process.send_signal(signal.SIGINT)
    record = json.loads(process.communicate()[0])
    assert (record["stop"], record["upper_objective"]) == ("interrupted", 10)
    assert (record["status"], process.returncode) == ("feasible", 130)


@pytest.mark.parametrize(
    "name, command",
    [
        ("building", "solve -m kkt"),
        ("checking", "solve -m kkt"),
        ("checking", "verify --at x=1 --at y=1"),
    ],
)
def test_a_point_that_was_never_checked_is_unsolved(shell, name, command):
    record = record_of(shell, f"{command} {shell.model(name)} --time-limit 0.2")
    assert (record["status"], record["check"]["verdict"]) == ("unsolved", "unknown")
    assert "before this point had been checked" in record["message"] and record["point"]


def test_a_stuck_worst_case_costs_nothing_else_and_the_batch_goes_on(shell):
    line = f"solve {shell.model('ties')} {shell.model()} -m kkt --time-limit 1 -f jsonl"
    stuck, other = shell.parse(shell.start(line, unruly=True).communicate()[0])
    assert (stuck["status"], stuck["stop"], stuck["worst_case"]) == ("feasible", "converged", None)
    assert stuck["point"] == other["point"] and stuck["run_id"] not in (None, other["run_id"])
    assert other["worst_case"] == other["upper_objective"]


@pytest.mark.parametrize("limit, stop", [("1.5", "time-limit"), ("60", "interrupted")])
def test_python_gets_the_point_of_a_stuck_search(shell, limit, stop):
    shell.model()
    process = shell.python("-c", STUCK_FROM_PYTHON, Path(__file__).with_name("unruly.py"), limit)
    if stop == "interrupted":
        shell.wait_for(Path("waiting").exists)
        process.send_signal(signal.SIGINT)
    lines = [line for line in process.communicate()[0].splitlines() if "noise" not in line]
    assert (lines[0], json.loads(lines[1])) == ("--start", ["feasible", stop, 10, [{"value": 0}]])


@pytest.mark.parametrize(
    "name, words", [("building", b"building derivatives"), ("long", b"reading the model")]
)
def test_a_terminal_names_the_phase(shell, name, words):
    ours, theirs = pty.openpty()
    line = f"solve {shell.model(name)} -m kkt"
    shell.start(line, unruly=True, stderr=theirs, env={"TERM": "xterm", "COLUMNS": "80"})
    os.close(theirs)
    os.set_blocking(ours, False)
    with open(ours, "rb", buffering=0) as screen:
        shown = bytearray()
        shell.wait_for(lambda: shown.extend(screen.read(4096) or b"") or words in shown)
