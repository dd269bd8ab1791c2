"""Small problems, and ways to run the command: in this process, or as a process of its own."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from bilevel_cli.commands.main import main

# The follower copies x, so the optimum is x = y = (c + 1)/2, with F = (c - 1)^2/2.
MODEL = """
name = {name}
[parameters]
c = {c}
[upper]
variables.x = {{ min = -10, max = 10 }}
minimize = "(x - c)^2 + (y - 1)^2"
[lower]
variables.y = {{ min = -10, max = 10 }}
minimize = "(y - x)^2"
[known]
status = "optimal"
upper_objective = {best}
"""

UNRULY = Path(__file__).with_name("unruly.py")


class Shell:
    """A folder to work in."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def model(self, file="model", c=3, name=None):
        text = MODEL.format(name=json.dumps(name or file), c=c, best=(c - 1) ** 2 / 2)
        (self.folder / f"{file}.toml").write_text(text)
        return f"{file}.toml"

    def __call__(self, line, input=None, env=None):
        return CliRunner().invoke(main, line, input, env={"COLUMNS": "80"} | (env or {}))

    def records(self, line):
        return self.parse(self(f"{line} --format jsonl").stdout)

    @staticmethod
    def parse(text):
        return [json.loads(line) for line in text.splitlines()]

    @staticmethod
    def timeless(records):
        kept = ({k: v for k, v in each.items() if "seconds" not in k} for each in records)
        return sorted(kept, key=lambda record: record["run_id"])

    def start(self, line, unruly=False, **options):
        program = [UNRULY] if unruly else ["-m", "bilevel_cli"]
        return self.python(*program, *line.split(), **options)

    def python(self, *arguments, method="fork", env=None, **options):
        env = os.environ | {"PYTHONUNBUFFERED": "", "START_METHOD": method} | (env or {})
        piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
        command = [sys.executable, *arguments]
        self.processes.append(subprocess.Popen(command, text=True, env=env, **piped | options))
        return self.processes[-1]

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield (shell := Shell(tmp_path))
    for process in shell.processes:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        with process:
            process.wait()


@pytest.fixture(scope="session", autouse=True)
def _solvers_imported():
    """Workers are forked from this process, and need not each import what it has imported."""
    import pyscipopt  # noqa: F401
    import scipy.optimize  # noqa: F401
