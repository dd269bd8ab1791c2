"""A table hides nothing that the record knows, a hint leads nowhere wrong, and a plot shows the
answer."""

import json
import os
import re
from pathlib import Path

import pytest

import bilevel_cli
from bilevel_cli.methods.base import Iteration
from bilevel_cli.report.progress import closing_text

# Demand is 10 - price, so the best price is (10 + cost)/2. No price meets a quota above 10.
SHOP = """
[parameters]
cost = 2
quota = 0
[upper]
variables.price = { min = 0, max = 10 }
maximize = "(price - cost) * demand"
constraints = ["demand >= quota"]
[lower]
variables.demand = { min = 0 }
maximize = "(10 - price) * demand - demand^2 / 2"
"""
TAX = """
[parameters]
c = 1
[upper]
variables.tax = { min = 0 }
maximize = "tax"
[lower]
variables.y = { min = 0, max = 3 }
minimize = "(y - c)^2"
"""
# The follower copies x, and the leader wants x = target.
COPY = """
[parameters]
n = 4
target = "arange(n) + 1"
weight = [1, 1, 1, 1]
[definitions]
miss = "y - target"
[upper]
variables.x = { size = "n", min = 0, max = 100 }
minimize = "sumsqr(miss)"
constraints.room = "sum(x) <= 10000"
[lower]
variables.y = { size = "n" }
minimize = "sumsqr(y - x) * weight[3]"
"""


@pytest.fixture
def shell(shell):
    for name, text in (("shop", SHOP), ("tax", TAX), ("copy", COPY)):
        Path(f"{name}.toml").write_text(text)
    return shell


def rows(text):
    """A sweep's rows, by their headings."""
    headings, _, *lines = text.split("\n\n")[1].splitlines()
    cells = (line.lstrip("* ").split() for line in lines)
    return [dict(zip(headings.split(), each, strict=False)) for each in cells]


def texts(picture):
    return re.findall(r"<text[^>]*>([^<]*)</text>", Path(picture).read_text())


def test_a_sweeps_rows_have_the_status_the_gap_and_the_decisions(shell):
    solved, impossible = rows(shell("sweep shop.toml -p quota=0,11").stdout)
    wanted = {"Status": "optimal", "F": "16", "price": "6", "demand": "4"}
    assert wanted.items() <= solved.items() and solved["Gap"].endswith("%")
    assert impossible["Status"] == "infeasible" and not {"EOC", "Step", "Residual"} & set(solved)
    (local, _) = rows(shell("sweep shop.toml -m kkt -p cost=2,4").stdout)
    assert local["Status"] == "feasible" and "Residual" in local and "EOC" not in local
    newton, _ = rows(shell("sweep shop.toml --penalty 1,2").stdout)
    assert {"Status", "Check", "Residual", "Step"} <= set(newton)


@pytest.mark.parametrize("line", ["solve tax.toml shop.toml", "sweep tax.toml -p c=1,2"])
def test_an_unbounded_objective_is_marked_in_every_table(shell, line):
    text = shell(line).stdout
    assert re.search(r"feasible +unbounded", text) and "without limit" in text


def test_the_record_cautions_of_an_unbounded_objective(shell):
    assert bilevel_cli.solve("tax.toml").check.caution == "unbounded"


def test_a_vector_is_whole_or_says_how_to_see_it(shell):
    short = " ".join(shell("solve copy.toml -m kkt -p n=12").stdout.split())
    assert "x [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]" in short
    assert "--show x" in " ".join(shell("solve copy.toml -m kkt -p n=40").stdout.split())
    whole = shell("solve copy.toml -m kkt -p n=40 --show x").stdout
    assert all(re.search(rf"^{index} +{index + 1}$", whole, re.M) for index in range(40))


def test_an_unused_variable_is_named(shell):
    idle = "variables.idle = {}\nvariables.z = { size = 3 }\nconstraints = ['z[1] >= 0']\nmaximize"
    Path("idle.toml").write_text(
        SHOP.replace('constraints = ["demand >= quota"]', "").replace("maximize", idle, 1)
    )
    note = "No objective or constraint uses idle, z[0], z[2], so their values are arbitrary."
    assert note in bilevel_cli.solve("idle.toml", "kkt").message
    assert note in " ".join(shell("show idle.toml").stdout.split())
    assert "arbitrary" not in bilevel_cli.solve("shop.toml", "kkt").message


@pytest.mark.parametrize(("y", "gain"), [("5.5,2,0.5,1", "35.5"), ("40,20,20,20", "2800")])
def test_one_number_reads_the_same_everywhere(shell, y, gain):
    text = shell(f"verify copy.toml --at x=0,0,0,0 --at y={y}").stdout
    assert f"by {gain}." in " ".join(text.split()) and re.search(rf"gap +{gain}\n", text)


def test_show_has_definitions_and_the_text_of_named_constraints(shell):
    text = shell("show copy.toml").stdout
    assert "miss = y - target" in text and "room: sum(x) <= 10000" in text


def test_a_modellers_summary_has_the_objective_and_not_the_papers_measures(shell, monkeypatch):
    monkeypatch.setattr("bilevel_cli.commands.running.is_terminal", lambda: True)
    done = shell("sweep shop.toml -p cost=2,4 -o runs.csv --summary summary.txt")
    assert [each["F"] for each in rows(done.stderr)] == ["16", "9"]
    summary = Path("summary.txt").read_text()
    assert re.search(r"Best checked F +16\n", summary) and "20%" not in summary + done.stderr


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("cost=1:0.5:3", "runs 1, 0.75, 0.5. For steps of 0.5 up to 3, write 1:3:5."),
        ("cost=0:0.1:1", "runs 0. For steps of 0.1 up to 1, write 0:1:11."),
        ("cost=1:3:3", ""),
    ],
)
def test_a_range_that_might_be_a_step_says_what_will_run(shell, given, said):
    noted = shell(f"sweep shop.toml -m kkt -p {given}").stderr
    assert noted.strip().endswith(said) and bool(noted) == bool(said)


def test_a_vector_in_a_sweep_is_named(shell):
    done = shell("sweep copy.toml -p weight=4,6,6,5")
    assert done.exit_code == 2 and "write 'weight=[4,6,6,5]'" in done.stderr


@pytest.mark.parametrize("line", ["show shop.toml", "list methods", "solve shop.toml -m kkt"])
def test_a_suffix_that_is_no_format_gets_a_warning(shell, line):
    assert "table, json, jsonl and csv" in shell(f"{line} -o d.xlsx").stderr
    assert "Warning" in shell(f"{line} -o d.xlsx -f csv").stderr
    assert shell(f"{line} -o d.txt").stderr == shell(f"{line} -o d.dat -f json").stderr == ""


def test_init_copies_a_bundled_model_with_its_tables(shell):
    assert "bilevel init mine.toml --from ridge" in shell("show ridge --source").stderr
    os.mkdir("work")
    for line, file in (("work/mine.json --from ridge", "work/mine.json"), ("ridge", "ridge.toml")):
        assert shell(f"init {line}").exit_code == 0
        copy = bilevel_cli.load(file)
        assert (copy.lower.size, copy.known) == (8, None)
    assert shell("init again.toml --from ridge").exit_code == 0
    Path("data/regression.csv").write_text("edited")
    assert shell("init third.toml --from ridge").exit_code == 2
    assert Path("data/regression.csv").read_text() == "edited" and not Path("third.toml").exists()
    assert "did you mean 'ridge'" in shell("init --from rige").stderr


def test_a_plot_does_not_magnify_rounding(shell, monkeypatch):
    monkeypatch.setattr("bilevel_cli.report.landscape.REPLY_POINTS", 3)
    for line in ("solve shop.toml", "sweep shop.toml -m kkt -p quota=0,1,2"):
        shell(f"{line} --plot out.svg")
        assert "16.0" in texts("out.svg")
        assert not [each for each in texts("out.svg") if re.search(r"\.(0000|9999)", each)]


def test_a_sweeps_plot_reaches_its_infeasible_runs(shell):
    shell("sweep shop.toml -p quota=0,1,40 --plot out.svg")
    assert {"proved infeasible", "proved optimal", "price"} <= set(texts("out.svg"))
    assert max(int(each) for each in texts("out.svg") if each.isdecimal()) == 40


def test_the_users_matplotlib_settings_do_not_break_a_plot(shell):
    Path("matplotlibrc").write_text("text.usetex: True\naxes.formatter.use_mathtext: True\n")
    variables = os.environ | {"MPLBACKEND": "inline"}
    process = shell.start("sweep shop.toml -m kkt -p cost=2,4 --plot out.svg", env=variables)
    assert (process.communicate()[1], process.returncode) == ("", 0)
    assert "16" in texts("out.svg") and "mathdefault" not in Path("out.svg").read_text()


def test_progress_has_the_best_objective_the_bound_and_the_gap():
    state = Iteration(3, upper_objective=99.0, bound=104.0, note="branching")
    assert closing_text("auto", state) == "auto, best F 99, bound 104, gap 5% (branching)"


def test_json_needs_no_rich(shell):
    line = "-X importtime -m bilevel_cli solve shop.toml -m kkt -f json --tables out"
    output, imports = shell.python(*line.split()).communicate()
    assert json.loads(output)["status"] == "feasible" and not re.search(r"\| +rich", imports)


def test_files_are_written_though_the_reader_of_the_report_has_gone(shell):
    process = shell.start("solve shop.toml -m kkt --tables out")
    process.stdout.close()
    assert process.wait() == 141 and Path("out/price.csv").read_text().startswith("value\n")
