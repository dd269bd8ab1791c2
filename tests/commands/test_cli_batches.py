"""Batches lose nothing: to crashes, hangs, Ctrl-C, SIGKILL, closed pipes or full disks."""

import json
import os
import pty
import signal
import time
from contextlib import suppress
from pathlib import Path

import casadi
import psutil
import pytest

import bilevel_cli
from bilevel_cli.report.flat import csv_cells, nested


def models(shell, *names):
    return " ".join(shell.model(name) for name in names)


def test_crashes_hangs_and_noise_cost_one_record_each(shell):
    files = models(shell, "a", "crash", "hang", "raise", "b")
    process = shell.start(f"solve {files} -m kkt --time-limit 0.5 -j 2 -f jsonl", unruly=True)
    records = {each["problem"]: each for each in shell.parse(process.communicate()[0])}
    assert [each["status"] for each in records.values()] == [
        *("feasible", "error", "unsolved", "error", "feasible")
    ]
    assert "signal 11" in records["crash"]["message"] and "no luck" in records["raise"]["message"]
    assert (records["hang"]["stop"], process.returncode) == ("time-limit", 1)


@pytest.mark.parametrize("senders", [[os.kill], [os.killpg], [os.kill, os.killpg]])
def test_ctrl_c_prints_the_checked_point(shell, senders):
    process = shell.start(f"solve {shell.model('wait')} -m kkt -f json", unruly=True)
    shell.wait_for(Path("waiting").exists)
    for send in senders:
        send(process.pid, signal.SIGINT)
    output, errors = process.communicate()
    record = json.loads(output)
    assert (process.returncode, errors) == (130, "Interrupted.\n")
    assert (record["status"], record["stop"], record["point"]["x"]) == (
        "feasible",
        "interrupted",
        2,
    )


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_comparison_resumes_with_each_run_once(shell, number):
    line = f"compare {models(shell, 'a', 'wait', 'b')} -m gauss-newton,kkt -o out.jsonl"
    process = shell.start(line, unruly=True)
    shell.wait_for(Path("waiting").exists)
    before, worker = Path("out.jsonl").read_text(), psutil.Process(int(Path("pid").read_text()))
    assert len(before.splitlines()) == 3
    process.send_signal(number)
    process.communicate()
    with suppress(psutil.NoSuchProcess):
        shell.wait_for(lambda: worker.status() == psutil.STATUS_ZOMBIE)
    assert shell(f"{line} --resume").exit_code == 0
    after = Path("out.jsonl").read_text()
    runs = [(each["problem"], each["method"]) for each in shell.parse(after)]
    assert after.startswith(before) and len(runs) == len(set(runs)) == 6
    assert "interrupted" not in after


def saved(shell, file):
    text = Path(file).read_text()
    if file.endswith("jsonl"):
        return shell.timeless(shell.parse(text))
    columns, *rows = map(csv_cells, text.splitlines())
    return shell.timeless(nested(row, columns) for row in rows)


@pytest.mark.parametrize("file", ["out.jsonl", "out.csv"])
@pytest.mark.parametrize("share", [0.01, 0.55, 0.9999])
def test_a_file_cut_anywhere_resumes_to_the_same_records(shell, file, share):
    line = f"sweep {shell.model(name='=é')} -m semismooth-newton -p c=2:3:4 -o {file} --resume"
    shell(line)
    whole, expected = Path(file).read_bytes(), saved(shell, file)
    Path(file).write_bytes(cut := whole[: int(share * len(whole))])
    assert shell(f"{line} --summary s.json").exit_code == 0
    assert saved(shell, file) == expected and len(expected) == 4
    assert Path(file).read_bytes().startswith(cut[: cut.rfind(b"\n") + 1])
    assert json.loads(Path("s.json").read_text())[0]["problems"] == 4


@pytest.mark.parametrize("file", ["out.jsonl", "out.csv"])
@pytest.mark.parametrize("change", ["--seed 1", "--penalty 2", "--time-limit 9", "-p c=1", "edit"])
def test_resume_refuses_other_problems_and_options(shell, file, change):
    line = f"solve {shell.model()} -m gauss-newton -o {file}"
    shell(line)
    before = Path(file).read_bytes()
    shell.model(c=4 if change == "edit" else 3)
    done = shell(f"{line} --resume {change.replace('edit', '')}")
    assert done.exit_code == 2 and "other problems or options" in done.stderr
    assert Path(file).read_bytes() == before


@pytest.mark.parametrize("keys", ["", ", header = false"])
def test_resume_notices_changed_data(shell, keys):
    model = Path(shell.model())
    model.write_text(model.read_text().replace("c = 3", f'c = {{ file = "c.csv"{keys} }}'))
    for value, status in (("3", 0), ("3", 0), ("4", 2)):
        Path("c.csv").write_text(value)
        assert shell("solve model.toml -m kkt -o out.jsonl --resume").exit_code == status


@pytest.mark.parametrize("text", ["my notes", '{"a": 1}', '{"a": 1}\n', "[1]\n"])
def test_resume_leaves_a_strangers_file_alone(shell, text):
    Path("out.jsonl").write_text(text)
    assert shell(f"solve {shell.model()} -o out.jsonl --resume").exit_code == 2
    assert Path("out.jsonl").read_text() == text


def test_a_closed_pipe_ends_quietly(shell):
    process = shell.start(f"sweep {shell.model()} -m gauss-newton --starts 100000 -f jsonl")
    assert json.loads(process.stdout.readline())["start"] == 0
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 141)


def test_a_job_may_have_no_standard_streams(shell):
    line = f"solve {shell.model()} -m kkt -o out.json"
    assert shell.start(line, preexec_fn=lambda: os.closerange(0, 3)).wait() == 0
    assert json.loads(Path("out.json").read_text())["status"] == "feasible"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("option", ["", "-f csv -o /dev/full"])
def test_a_full_disk_is_a_clear_error(shell, option):
    with open("/dev/full", "w") as full:
        process = shell.start(f"solve {shell.model()} -m gauss-newton {option}", stdout=full)
    (message,) = process.communicate()[1].splitlines()
    assert process.returncode == 2 and "cannot be written: No space left" in message


@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_a_bar_and_colour(shell, no_color):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_color}
    line = f"solve {models(shell, 'a', 'wait')} -m kkt"
    process = shell.start(line, unruly=True, stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    shown = b""
    while b"1/2" not in shown:
        shown += os.read(ours, 4096)
    shell.wait_for(Path("waiting").exists)
    process.send_signal(signal.SIGINT)
    with suppress(OSError):
        while more := os.read(ours, 4096):
            shown += more
    os.close(ours)
    assert b"2 problems: 2 feasible" in shown
    assert (b"\x1b[36m" in shown) == (not no_color)


def test_resume_runs_again_what_failed_for_an_outside_reason(shell):
    line = f"solve {models(shell, 'a', 'crash', 'raise', 'memory')} b.toml -m kkt -o out.jsonl"
    assert shell.start(line, unruly=True).wait() == 2
    shell.model("b")
    assert shell(f"{line} --resume").exit_code == 1
    records = shell.parse(Path("out.jsonl").read_text())
    assert [(each["problem"], each["status"] == "error") for each in records] == [
        *(("a", False), ("raise", True), ("crash", False), ("memory", False), ("b", False))
    ]


@pytest.mark.parametrize("method", ["fork", "win32"])
def test_a_worker_that_dies_or_stops_within_a_message_costs_one_record(shell, method):
    line = f"solve {models(shell, 'torn', 'frozen', 'b')} -m kkt --time-limit 0.1 -f jsonl"
    process = shell.start(line, unruly=True, method=method)
    output, errors = process.communicate(timeout=120)
    torn, frozen, last = shell.parse(output)
    assert "signal 9" in torn["message"] and errors.count("\n") == 1
    assert (frozen["stop"], last["status"]) == ("time-limit", "feasible")


def test_spawned_workers_give_the_same_records_and_hand_in_their_points(shell):
    line = f"solve {models(shell, 'a', 'wait')} -m kkt -j 2 -o out.jsonl"
    process = shell.start(line, unruly=True, method="spawn")
    shell.wait_for(lambda: Path("waiting").exists() and Path("out.jsonl").read_text())
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate()[1] == "Interrupted. Add --resume to do the other runs.\n"
    first, second = shell.parse(Path("out.jsonl").read_text())
    assert (second["stop"], second["point"]["x"]) == ("interrupted", 2)
    forked = shell.start("solve a.toml -m kkt -f jsonl", unruly=True).communicate()[0]
    assert shell.timeless([first]) == shell.timeless(shell.parse(forked))


def test_without_linuxs_help_a_worker_in_native_code_ends_with_its_parent(shell):
    process = shell.start(f"solve {shell.model('native')} -m kkt", unruly=True, method="darwin")
    shell.wait_for(Path("waiting").exists)
    worker = psutil.Process(int(Path("pid").read_text()))
    process.kill()
    with suppress(psutil.NoSuchProcess):
        shell.wait_for(lambda: worker.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.parametrize("number", [signal.SIGTSTP, signal.SIGSTOP])
def test_a_suspended_batch_overruns_no_limit(shell, number):
    """Ctrl-Z stops the run as well. SIGSTOP cannot be passed on, so the run ends meanwhile."""
    line = f"solve {shell.model('steady')} -m kkt --time-limit 1.5 -f json"
    process = shell.start(line, unruly=True, start_new_session=False, process_group=0)
    shell.wait_for(Path("waiting").exists)
    parent, worker = psutil.Process(process.pid), psutil.Process(int(Path("pid").read_text()))
    process.send_signal(number)
    stopped = [parent, worker] if number == signal.SIGTSTP else [parent]
    shell.wait_for(lambda: all(each.status() == psutil.STATUS_STOPPED for each in stopped))
    Path("go").touch()
    time.sleep(3)
    process.send_signal(signal.SIGCONT)
    assert json.loads(process.communicate()[0])["stop"] == "converged"


@pytest.mark.parametrize("method", ["semismooth-newton", "smoothing-lagrangian", "kkt", "auto"])
def test_a_ctrl_c_that_casadi_swallows_still_ends_the_run(shell, monkeypatch, method):
    function, pressed = casadi.Function.__init__, []

    def swallowing(*arguments):
        if not pressed:
            pressed.append(True)
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        function(*arguments)

    monkeypatch.setattr(casadi.Function, "__init__", swallowing)
    assert bilevel_cli.solve("Mirrlees1999", method).stop == "interrupted"
