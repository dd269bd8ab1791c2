"""What each release offered still works, and so does what it saved. Never regenerate these files.

`saved/` holds the output of each command in SAVED, run in `problems/`: by 0.2.0 for `labels`, and
otherwise by 0.1.0.
"""

import csv
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import bilevel_cli
from bilevel_cli.commands.main import main
from tests.compatibility import describe

HERE = Path(__file__).parent
SAVED = {
    "solve": "solve goods.toml shop.toml crews.json --time-limit 20",
    "sweep": "sweep goods.toml -m semismooth-newton --penalty 1,10 --starts 2 --seed 3",
    "warm": "sweep shop.toml --param cost=1,2.5,4 --warm-start --set starts=4",
    "labels": "sweep range.toml --param cost[plus]=5,6,7 --fix price[basic]=9 --gap 0.001",
}


@pytest.fixture(params=["0.1.0", "0.2.0"])
def released(request):
    return json.loads((HERE / f"{request.param}.json").read_text())


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    for folder in ("problems", "saved"):
        shutil.copytree(HERE / folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def bilevel(line):
    return CliRunner().invoke(main, line)


@pytest.mark.parametrize("part", ["commands", "functions", "methods"])
def test_options_and_arguments_keep_their_names_and_defaults(part, released):
    today = describe.PARTS[part]()
    for name, entries in released[part].items():
        assert {key: today[name].get(key, "gone") for key in entries} == entries, name
        added = [today[name][key] for key in today[name].keys() - entries.keys()]
        assert part != "functions" or all(" = " in each for each in added)
        assert part != "commands" or all("required" not in each for each in added)


def test_problem_files_keep_their_meaning(released):
    today = describe.problems()
    for name, numbers in released["problems"].items():
        expected = list(map(float, numbers.split()))
        assert list(map(float, today[name].split())) == pytest.approx(expected), name


def test_bundled_problems_keep_their_names(released):
    listed = json.loads(bilevel("list problems -f json").stdout)
    assert set(released["bundled"]) <= {each["name"] for each in listed}


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("solve shop.toml", 0),
        ("verify shop.toml --at price=6 --at demand=4", 0),
        ("verify shop.toml --at price=6 --at demand=5", 1),
        ("solve crews.json -m gauss-newton", 1),
        ("sweep crews.json -m gauss-newton --starts 2", 0),
        ("solve absent.toml", 2),
        ("solve shop.toml absent.toml", 2),
        ("sweep shop.toml absent.toml -m kkt --starts 1", 0),
        ("solve shop.toml --no-such-option", 2),
    ],
)
def test_exit_statuses(line, status):
    assert bilevel(line).exit_code == status


def assert_has_the_shape(new, old, key=""):
    """Fields may be added. `details` and `multipliers` are each method's own."""
    if isinstance(old, dict) and key not in ("details", "multipliers"):
        assert [name for name in new if name in old] == list(old), key
        for name in old:
            assert_has_the_shape(new[name], old[name], name)
    elif old is not None and new is not None:
        assert type(new) is type(old) or {type(new), type(old)} == {int, float}, key


def test_records_keep_their_fields_and_answers():
    records = json.loads(bilevel(f"{SAVED['solve']} -f json").stdout)
    for new, old in zip(records, json.loads(Path("solve.json").read_text()), strict=True):
        assert_has_the_shape(new, old)
        for key in ("schema", "problem", "status", "upper_sense", "stop"):
            assert new[key] == old[key]
        # The id of 0.1.0 missed values.csv, so there a change of data went unnoticed.
        assert (new["run_id"] == old["run_id"]) == (old["problem"] != "Two goods")
        for key in ("upper_objective", "lower_objective", "bound"):
            assert new[key] == pytest.approx(old[key], abs=1e-2)


@pytest.mark.parametrize("name", SAVED)
def test_csv_keeps_its_columns_in_their_places(name):
    old = next(csv.reader(Path(f"{name}.csv").read_text().splitlines()))
    new = next(csv.reader(bilevel(f"{SAVED[name]} -f csv").stdout.splitlines()))
    assert new[: len(old)] == old


def test_the_python_result_keeps_its_attributes():
    result = bilevel_cli.solve(bilevel_cli.load("shop.toml", {"cost": 4}))
    old = json.loads(Path("solve.json").read_text())[1]
    assert all(hasattr(result, name) for name in old.keys() - {"schema"})
    assert all(hasattr(result.check, name) for name in old["check"])
    assert result.solved and result.to_dict()["point"] == pytest.approx({"price": 7, "demand": 3})
    assert bilevel_cli.verify("shop.toml", {"price": 6, "demand": 4}).check.verdict == "proved"
    assert issubclass(bilevel_cli.InputError, ValueError)


@pytest.mark.parametrize("suffix", ["json", "jsonl", "csv"])
@pytest.mark.parametrize(
    ("line", "F"),
    [
        ("goods.toml --result solve", 2.25),
        ("crews.json --result solve", -22),
        ("shop.toml --param cost=4 --result warm", 9),
    ],
)
def test_saved_results_are_verified(line, F, suffix):
    done = bilevel(f"verify {line}.{suffix} -f json")
    assert done.exit_code == 0
    assert json.loads(done.stdout)["upper_objective"] == pytest.approx(F, abs=1e-4)


@pytest.mark.parametrize("suffix", ["jsonl", "csv"])
@pytest.mark.parametrize("name", SAVED)
def test_saved_batches_are_resumed(name, suffix):
    path = Path(f"{name}.{suffix}")
    *kept, last = path.read_text().splitlines()
    path.write_text("\n".join([*kept, last[:40]]))
    for _ in range(2):
        assert bilevel(f"{SAVED[name]} -o {path} --resume").exit_code == 0
        *before, again = path.read_text().splitlines()
        assert before == kept
    if suffix == "csv":
        new, old = csv.DictReader([kept[0], again, last], restkey="extra")
        assert "extra" not in new
    else:
        new, old = json.loads(again), json.loads(last)
    assert all(new[key] == old[key] for key in ("problem", "penalty", "start"))
