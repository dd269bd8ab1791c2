"""A real Dask scheduler and workers, on loopback only and with no dashboard."""

import json
import signal
import subprocess
from pathlib import Path

import pytest

from bilevel_cli.runs import cluster

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# Python looks in the current folder first, so these stand in for the installed package.
PACKAGES = {"missing": "raise ImportError('not installed')", "old": "__version__ = '0.0.1'"}
HASTY = """
from bilevel_cli.commands.main import main
from bilevel_cli.runs import cluster
cluster.GREETING_SECONDS, cluster.HAND_IN_SECONDS["interrupted"] = 0.2, 0
main()
"""


class Cluster:
    """Its scheduler has no bilevel-cli, and none of its parts sees the problems' files."""

    def __init__(self, shell):
        self.shell, contact = shell, shell.folder / "scheduler.json"
        self.start("missing", "scheduler", "--port", "0", "--scheduler-file", str(contact))
        shell.wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]

    def start(self, kind, program, *arguments):
        (folder := self.shell.folder / kind).mkdir(exist_ok=True)
        if kind in PACKAGES:
            (folder / "bilevel_cli.py").write_text(PACKAGES[kind])
        line = ("-m", f"distributed.cli.dask_{program}", *LOOPBACK, *arguments)
        return self.shell.python(*line, cwd=folder, stderr=subprocess.DEVNULL)

    def worker(self, kind="elsewhere", nanny="--no-nanny"):
        return self.start(kind, "worker", self.address, "--nthreads", "1", nanny)

    def wait_for_workers(self, count):
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)


def test_a_cluster_gives_the_same_records_though_workers_die_or_stop(shell, monkeypatch):
    dask = Cluster(shell)
    doomed, stopped, _ = dask.worker(), dask.worker(), dask.worker(nanny="--nanny")
    Path("c.csv").write_text("3\n")
    model = Path(shell.model())
    model.write_text(model.read_text().replace("c = 3", 'c = { file = "c.csv" }'))
    Path("m.mps").write_text("ROWS\n N o\nCOLUMNS\n x o 1\n y o 1\nENDATA")
    Path("m.aux").write_text("N 1 M 0 LC 1 LO 1 OS 1")
    line = f"sweep model.toml {shell.model('b')} m.mps absent.toml --penalty 1,10,100 --starts 10"
    expected = shell.timeless(shell.records(line))
    dask.wait_for_workers(3)

    batch, output = (
        shell.start(f"{line} --scheduler {dask.address} -o out.jsonl"),
        Path("out.jsonl"),
    )
    shell.wait_for(lambda: output.exists() and output.read_text().count("\n") >= 5)
    doomed.send_signal(signal.SIGKILL)
    assert output.read_text().count("\n") < len(expected)
    errors = batch.communicate(timeout=120)[1]
    assert (batch.returncode, set(errors.splitlines())) == (0, {f"Error: {absent(expected)}"})
    assert shell.timeless(shell.parse(output.read_text())) == expected

    stopped.send_signal(signal.SIGSTOP)
    line = f"sweep b.toml -m gauss-newton --starts 20 --scheduler {dask.address} -o more.jsonl"
    batch, output = shell.python("-c", HASTY, *line.split()), Path("more.jsonl")
    shell.wait_for(lambda: output.exists() and output.read_text().count("\n") >= 10)
    batch.send_signal(signal.SIGINT)
    assert batch.wait(timeout=60) == 130

    monkeypatch.setattr(cluster, "GREETING_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "SILENT_SECONDS", 2.0)
    Path("d.csv").write_text("5\n")
    done = shell(f"sweep b.toml -m kkt -p c=d.csv --starts 4 --scheduler {dask.address} -f jsonl")
    assert [each["upper_objective"] for each in shell.parse(done.stdout)] == pytest.approx([8] * 4)
    assert "does not answer, and is left out" in done.stderr


def absent(records):
    return next(each["message"] for each in records if each["problem"] == "absent")


def test_a_worker_of_another_version_is_refused_early_or_late(shell):
    dask = Cluster(shell)
    line = f"solve {shell.model()} --scheduler {dask.address} -o out.jsonl"
    batch = shell.start(line)
    assert batch.stderr.readline().startswith("Waiting for workers")
    dask.worker("old")
    assert "has bilevel-cli 0.0.1, not" in batch.communicate(timeout=120)[1]
    assert (batch.returncode, Path("out.jsonl").read_text()) == (2, "")
    Path("out.jsonl").write_text("earlier results")
    assert "has bilevel-cli 0.0.1, not" in shell(line).stderr
    assert Path("out.jsonl").read_text() == "earlier results"


def test_an_unfit_worker_is_left_out_while_another_is_fit():
    said = []
    roster = cluster.Roster(said.append)
    roster.update({"a": (1, 0.0), "b": (2, 0.0)}, now=0.0)
    roster.reject("a", "is old")
    assert (roster.usable, said) == (["b"], ["The worker at a is old, and is left out."])


def test_an_address_that_is_none_is_refused(shell):
    done = shell(f"solve {shell.model()} --scheduler nonsense://127.0.0.1:1")
    assert done.exit_code == 2 and "no scheduler answers" in done.stderr


def test_dasks_own_warnings_stay_off_standard_error(shell):
    """The client logs one when a worker dies while it holds a result."""
    script = (
        "import distributed, logging; from bilevel_cli.runs.scheduler import _silence_dask;"
        "_silence_dask(); logging.getLogger('distributed.client').warning('lost')"
    )
    process = shell.python("-c", script, stderr=subprocess.PIPE)
    assert (not process.communicate(timeout=60)[1], process.returncode) == (True, 0)
