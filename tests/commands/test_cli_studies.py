"""sweep, compare and their pictures."""

import csv
import json
import sys
from pathlib import Path

import pytest

from bilevel_cli.files.sources import Source
from bilevel_cli.methods.registry import METHODS

CLARK = "ClarkWesterberg1990a"


def test_the_default_grid_is_the_papers(shell):
    records = shell.records(f"sweep {shell.model()} -m pseudo-newton")
    assert tuple(each["penalty"] for each in records) == METHODS["pseudo-newton"].penalties


def test_the_best_row_is_a_checked_one(shell):
    line = f"sweep {CLARK} -m semismooth-newton"
    records, text = shell.records(line), shell(line).stdout
    best = min(
        (r for r in records if r["status"] == "feasible"), key=lambda r: r["upper_objective"]
    )
    assert min(each["upper_objective"] for each in records) < best["upper_objective"] - 1
    assert f"Best checked: penalty = {best['penalty']:g}," in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_sweep_that_finds_nothing_says_so_and_exits_0(shell):
    done = shell(f"sweep {CLARK} -m semismooth-newton --penalty 0.5")
    assert done.exit_code == 0 and "No run passed the check" in done.stdout


def test_a_parameter_path_is_warm_started(shell):
    line = f"sweep {shell.model()} -m kkt -p c=1:3:5"
    records = shell.records(line)
    assert [each["parameters"]["c"] for each in records] == [1, 1.5, 2, 2.5, 3]
    assert [each["point"]["x"] for each in records] == pytest.approx([1, 1.25, 1.5, 1.75, 2])
    assert [each["warm_start"] for each in records] == [False] + [True] * 4
    assert not any(each["warm_start"] for each in shell.records(f"{line} --no-warm-start"))


def test_a_warm_start_saves_iterations(shell):
    line = f"sweep {shell.model()} -m semismooth-newton -p c=8,8.0"
    cold, warm = shell.records(line)
    assert warm["iterations"] < cold["iterations"]


def test_a_size_can_be_swept(shell):
    shell("sweep banded -m kkt -p n=3,2,4 -o sizes.csv")
    with open("sizes.csv") as stream:
        rows = list(csv.DictReader(stream))
    filled = [sum(k.startswith("point.") and bool(v) for k, v in row.items()) for row in rows]
    assert filled == [6, 4, 8]


def test_one_process_and_two_give_the_same_records(shell):
    files = f"{shell.model('a')} {shell.model('b')}"
    line = f"sweep {files} --penalty 1,100 -p c=1:3:3 --starts 2"
    one, two = shell.records(line), shell.records(f"{line} -j 2")
    assert len({each["run_id"] for each in one}) == 24
    assert [each["run_id"] for each in one] == [each["run_id"] for each in two]
    assert shell.timeless(one) == shell.timeless(two)


def test_starts_are_seeded(shell):
    def points(seed):
        line = (
            f"sweep {shell.model()} --starts 3 -m gauss-newton --set max-iterations=1 --seed {seed}"
        )
        return [each["point"]["x"] for each in shell.records(line)]

    first, other = points(1), points(2)
    assert first == points(1) and len(set(first)) == 3
    assert first[0] == other[0] and first[1] != other[1]


def test_a_problem_is_built_once_for_all_its_runs(shell, monkeypatch):
    load = Source.load

    def counted(source, overrides=None):
        with open("loads", "a") as stream:
            stream.write(source.stem)
        return load(source, overrides)

    monkeypatch.setattr(Source, "load", counted)
    assert (
        len(shell.records(f"sweep {shell.model('a')} {shell.model('b')} --starts 2 --penalty 1,2"))
        == 8
    )
    assert Path("loads").read_text() == "ab"


def test_the_growing_penalty_reports_its_thresholds(shell):
    line = f"sweep {CLARK} -m levenberg-marquardt --penalty growing"
    (record,) = shell.records(line)
    text = " ".join(shell(line).stdout.split())
    assert f"(lambda_bar) = {record['details']['lambda_bar']:.4g}" in text and "λ_ill" in text


def test_compare_gives_each_method_what_it_can_take(shell):
    line = f"compare {shell.model()} -m kkt,gauss-newton,levenberg-marquardt --penalty 2,growing"
    records = shell.records(f"{line} --set gauss-newton.max-iterations=1")
    assert [each["method"][0] for each in records] == list("kgll")
    assert (records[1]["penalty"], records[1]["iterations"]) == (2, 1)
    assert records[2]["iterations"] > 1
    assert "Best checked: kkt" in shell(line).stdout


def test_a_sets_summary_counts_each_problem_once(shell):
    files = f"{shell.model('a')} {shell.model('b', c=5)} absent.toml"
    done = shell(f"compare {files} -m kkt,semismooth-newton --penalty 1,2 --summary s.json")
    assert done.exit_code == 0 and "Performance profile" in done.stdout
    kkt, newton = json.loads(Path("s.json").read_text())
    assert (kkt["method"], kkt["problems"], kkt["solved"], kkt["errors"]) == ("kkt", 3, 2, 1)
    assert (newton["problems"], newton["checked"], newton["signed_error_within_20"]) == (3, 0, 2)


def test_a_method_that_cannot_be_imported_fails_alone(shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "bilevel_cli.methods.scipy_lm", None)
    records = shell.records(f"compare {shell.model()} -m scipy-lm,kkt")
    assert [each["status"] for each in records] == ["error", "feasible"]


@pytest.mark.parametrize(
    ("line", "titles"),
    [
        ("solve a.toml -m semismooth-newton", ["Convergence", "s reply", "$a_{"]),
        ("verify a.toml --at x=2 --at y=2", ["the point: feasible"]),
        ("verify a.toml --at x=1e308 --at y=1e308", ["contours of F"]),
        ("sweep a.toml -m kkt -p c=1:3:3", ["s gap", "best checked"]),
        ("sweep a.toml -m levenberg-marquardt --penalty 1,growing", ["growing"]),
        ("compare a.toml b.toml -m kkt,gauss-newton", ["Performance profile", "Accuracy"]),
    ],
)
def test_pictures(shell, monkeypatch, line, titles):
    monkeypatch.setattr("bilevel_cli.report.landscape.REPLY_POINTS", 9)
    shell.model("a", name="$a_{$"), shell.model("b")
    done = shell(f"{line} --plot out.svg")
    assert done.stderr == ""
    assert all(title in Path("out.svg").read_text() for title in titles)


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_picture_formats(shell, suffix, magic):
    shell(f"sweep {shell.model()} --penalty 1,2 --plot out.{suffix}")
    assert Path(f"out.{suffix}").read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [("matplotlib", "--plot a.png", "[plot]"), ("distributed", "--scheduler x", "[cluster]")],
)
def test_a_missing_extra_is_named_before_any_work(shell, monkeypatch, module, option, extra):
    monkeypatch.setitem(sys.modules, module, None)
    done = shell(f"solve {shell.model()} -o out.jsonl {option}")
    assert done.exit_code == 2 and extra in done.stderr and not Path("out.jsonl").exists()
