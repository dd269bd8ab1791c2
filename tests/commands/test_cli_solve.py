"""solve, verify, show, list and init, as a user runs them."""

import csv
import io
import json
from pathlib import Path

import click.shell_completion
import jsonschema
import pytest

import bilevel_cli
from bilevel_cli.commands.main import COMMANDS, main
from bilevel_cli.files.sources import bundled, shipped
from bilevel_cli.methods.registry import METHODS

SCHEMA = json.loads((shipped("formats") / "result.schema.json").read_text())


def test_the_starter_file_solves(shell):
    assert shell("init").exit_code == 0
    done = shell("solve problem.toml --format json")
    record = json.loads(done.stdout)
    assert (done.exit_code, record["status"], done.stderr) == (0, "optimal", "")
    assert record["point"]["price"] == pytest.approx([2.5, 3.5, 3.75], abs=1e-4)
    jsonschema.validate(record, SCHEMA)
    assert record.keys() == SCHEMA["properties"].keys()
    assert record["check"].keys() == SCHEMA["properties"]["check"]["properties"].keys()


def test_init_overwrites_only_with_force(shell):
    Path("mine.json").write_text("precious")
    assert shell("init mine.json").exit_code == 2
    assert Path("mine.json").read_text() == "precious"
    assert shell("init mine.json --force").exit_code == 0
    assert bilevel_cli.load("mine.json").upper.size == 3


def test_the_table_has_the_answer_and_the_measures(shell):
    text = shell(f"solve {shell.model()} -m semismooth-newton").stdout
    for label in ("Status", "Upper objective F", "Known", "Residual", "EOC", "Last step", "Time"):
        assert label in text
    assert "\x1b" not in text and max(map(len, text.splitlines())) <= 80


def test_standard_input_and_parameters(shell):
    text = Path(shell.model()).read_text()
    record = json.loads(shell("solve - -m kkt -p c=5 -f json", input=text).stdout)
    assert record["parameters"] == {"c": 5}
    assert record["upper_objective"] == pytest.approx(8)


def test_the_trace_goes_to_standard_error(shell):
    done = shell(f"solve {shell.model()} -m semismooth-newton --trace -f json")
    indices = [line.split()[0] for line in done.stderr.splitlines()[2:]]
    assert indices == [str(each) for each in range(json.loads(done.stdout)["iterations"] + 1)]


def test_the_trace_of_global_shows_the_bound(shell):
    done = shell(f"solve {shell.model()} -m global --trace")
    assert float(done.stderr.splitlines()[-1].split()[6]) == pytest.approx(2, abs=1e-2)


def test_one_bad_file_does_not_stop_the_rest(shell):
    Path("b.toml").write_text("[upper")
    done = shell(f"solve {shell.model('a')} b.toml {shell.model('c')} -m kkt -j 2 -f json")
    records = json.loads(done.stdout)
    assert [each["status"] for each in records] == ["feasible", "error", "feasible"]
    assert done.exit_code == 2 and done.stderr.count("b.toml") == 1
    jsonschema.validate(records[1], SCHEMA)


def test_no_checked_point_is_exit_1(shell):
    assert shell(f"solve {shell.model()} -m semismooth-newton").exit_code == 1


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("solve Mirlees1999", "did you mean 'Mirrlees1999'"),
        ("slove model.toml", "did you mean 'solve'"),
        ("solve model.toml -m kkkt", "did you mean 'kkt'"),
        ("solve model.toml -m gauss-newton --penalty -1", "positive"),
        ("solve model.toml -m gauss-newton --penalty 1,2", "sweep"),
        ("solve model.toml --set nothing=1", "no option 'nothing'"),
        ("solve model.toml --start z=1", "no variable 'z'"),
        ("solve model.toml --start x=1,2", "size 1"),
        ("solve model.toml --start x=one", "not a number"),
        ("solve model.toml --param c", "NAME=VALUE"),
        ("solve model.toml --param d=1", "no parameter 'd'"),
        ("solve model.toml --param c=0:1:3", "sweep"),
        ("solve model.toml --time-limit nan", "positive"),
        ("solve model.toml --jobs 0", "at least 1"),
        ("solve model.toml --resume", "--output"),
        ("solve model.toml -o model.toml", "a problem's file"),
        ("solve model.toml -o nowhere/out.json", "no folder"),
        ("solve model.toml --plot out.gif", ".png"),
        ("verify model.toml", "--at"),
        ("verify model.toml --at x=1", "'y' has no value"),
        ("verify model.toml --at x=1,y=2", "its own --at"),
        ("verify model.toml --result model.toml", "not a result"),
        ("sweep model.toml -m kkt", "--fix, --param or --starts"),
        ("sweep model.toml --param c=0:1", "first:last:count"),
        ("sweep model.toml --param c=0:1:0.5", "whole number"),
        ("sweep model.toml --param c=0:1:100 --starts 1000000", "at most"),
        ("sweep model.toml --penalty 1,,2", "empty"),
        ("compare model.toml -m kkt,auto --penalty 1", "none of these"),
        ("compare model.toml -m kkt --set auto.x=1", "not one of the methods"),
        ("list metods", "did you mean 'methods'"),
        ("show absent.toml", "no such file"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(shell, line, said):
    shell.model()
    done = shell(line)
    assert (done.exit_code, done.stdout) == (2, "")
    assert said in done.stderr and done.stderr.count("Error:") == 1


def test_bad_input_leaves_an_earlier_output_alone(shell):
    Path("out.json").write_text("earlier")
    assert shell(f"solve {shell.model()} -p d=1 -o out.json").exit_code == 2
    assert Path("out.json").read_text() == "earlier"


def test_verify_accepts_and_refutes(shell):
    assert shell("verify Mirrlees1999 --at x=1 --at y=0.957504024").exit_code == 0
    done = shell("verify Mirrlees1999 --at x=1.98 --at y=0.895 -f json")
    assert done.exit_code == 1 and json.loads(done.stdout)["check"]["better_reply"]["y"] < 0


@pytest.mark.parametrize("suffix", ["json", "jsonl", "csv"])
def test_verify_reads_a_saved_result_with_its_parameters(shell, suffix):
    shell(f"solve {shell.model('a')} {shell.model('b')} -m kkt -p c=5 -o saved.{suffix}")
    (record,) = shell.records(f"verify b.toml --result saved.{suffix}")
    assert (record["status"], record["upper_objective"]) == ("feasible", pytest.approx(8))
    assert "none of its results" in shell(f"verify {shell.model()} --result saved.{suffix}").stderr


def test_verify_picks_a_sweeps_row_by_its_parameter(shell):
    shell(f"sweep {shell.model()} -m kkt -p c=3,5 -o saved.jsonl")
    assert "choose one" in shell("verify model.toml --result saved.jsonl").stderr
    (record,) = shell.records("verify model.toml --result saved.jsonl -p c=5")
    assert record["point"]["x"] == pytest.approx(3)


@pytest.mark.parametrize("name", ["=SUM(A1)", "[bold red]x[/]", "[/]", '@a,"b"'])
def test_a_name_stays_text(shell, name):
    files = f"{shell.model('a', name=name)} {shell.model('b')}"
    for line in ("solve a.toml -m kkt", f"compare {files} -m kkt", "show a.toml"):
        assert name in shell(line).stdout
    row = next(csv.DictReader(io.StringIO(shell("solve a.toml -m kkt -f csv").stdout)))
    assert row["problem"] == ("'" + name if name[0] in "=@" else name)


def test_tables_shorten_vectors_and_exports_keep_them(shell):
    line = "solve banded -p n=40 -m kkt"
    assert "(40 values)" in " ".join(shell(line).stdout.split())
    (row,) = csv.DictReader(io.StringIO(shell(f"{line} -f csv").stdout))
    assert sum(name.startswith("point.") and bool(cell) for name, cell in row.items()) == 80


def test_show_describes_the_structure(shell):
    description = json.loads(shell(f"show {shell.model()} -f json").stdout)
    assert description["follower_convex"] and description["upper"]["variables"]["x"]["max"] == 10
    assert "not shown convex" in shell("show Mirrlees1999").stdout
    assert shell("show model.toml --source").stdout == Path("model.toml").read_text()


def test_list_has_every_problem_method_and_option(shell):
    text = shell("list").stdout
    assert all(name in text for name in (*bundled(), *METHODS))
    assert "tolerance=1e-08" in shell("list semismooth-newton").stdout
    assert all(shell(f"list {name} -f csv").exit_code == 0 for name in METHODS)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_examples_and_fits_80_columns(shell, name):
    text = shell(f"{name} --help").stdout
    assert f"bilevel {name}" in text.partition("\n")[2]
    assert max(map(len, text.splitlines())) <= 80


def test_the_help_imports_nothing_heavy(shell):
    process = shell.python("-X", "importtime", "-m", "bilevel_cli", "solve", "--help")
    imported = {line.split("|")[-1].strip() for line in process.communicate()[1].splitlines()}
    assert "click" in imported and not imported & {"numpy", "casadi", "rich"}


@pytest.mark.parametrize(
    ("before", "typed", "offered"),
    [
        ([], "sw", ["sweep"]),
        (["solve"], "mirr", ["Mirrlees1999"]),
        (["compare", "--methods"], "kkt,gl", ["kkt,global"]),
        (["list"], "prob", ["problems"]),
    ],
)
def test_completion(shell, before, typed, offered):
    completer = click.shell_completion.ShellComplete(main, {}, "bilevel", "_BILEVEL_COMPLETE")
    assert [each.value for each in completer.get_completions(before, typed)] == offered
