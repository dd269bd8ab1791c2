"""A real Dask scheduler and two workers, on loopback only and with no dashboard."""

import json
import signal
import subprocess
from pathlib import Path

import pytest

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def dask(shell, program, *arguments):
    """Start a part of the cluster in a folder of its own, where the problems' files are not."""
    (folder := shell.folder / "elsewhere").mkdir(exist_ok=True)
    module = f"distributed.cli.dask_{program}"
    return shell.python("-m", module, *LOOPBACK, *arguments, cwd=folder, stderr=subprocess.DEVNULL)


def test_a_cluster_gives_the_same_records_though_a_worker_is_killed(shell):
    contact = shell.folder / "scheduler.json"
    dask(shell, "scheduler", "--port", "0", "--scheduler-file", str(contact))
    shell.wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    doomed = dask(shell, "worker", address, "--nthreads", "1", "--no-nanny")
    dask(shell, "worker", address, "--nthreads", "1", "--nanny")

    Path("c.csv").write_text("3\n")
    model = Path(shell.model())
    model.write_text(model.read_text().replace("c = 3", 'c = { file = "c.csv" }'))
    line = f"sweep model.toml {shell.model('b')} absent.toml --penalty 1,10,100 --starts 10"
    expected = shell.timeless(shell.records(line))
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)

    batch, output = shell.start(f"{line} --scheduler {address} -o out.jsonl"), Path("out.jsonl")
    shell.wait_for(lambda: output.exists() and output.read_text().count("\n") >= 5)
    doomed.send_signal(signal.SIGKILL)
    assert output.read_text().count("\n") < len(expected)
    errors = batch.communicate(timeout=120)[1]
    assert (batch.returncode, set(errors.splitlines())) == (0, {f"Error: {absent(expected)}"})
    assert shell.timeless(shell.parse(output.read_text())) == expected


def absent(records):
    return next(each["message"] for each in records if each["problem"] == "absent")


def test_an_address_that_is_none_is_refused(shell):
    done = shell(f"solve {shell.model()} --scheduler nonsense://127.0.0.1:1")
    assert done.exit_code == 2 and "no scheduler answers" in done.stderr


def test_dasks_own_warnings_stay_off_standard_error(shell):
    """The client logs one when a worker dies while it holds a result."""
    script = (
        "import distributed, logging; from bilevel_cli.runs.cluster import _silence_dask;"
        "_silence_dask(); logging.getLogger('distributed.client').warning('lost')"
    )
    process = shell.python("-c", script, stderr=subprocess.PIPE)
    assert (not process.communicate(timeout=60)[1], process.returncode) == (True, 0)
