"""Features used together: labels, duals and games against the reasons, hints and Python's forms."""

import json
from pathlib import Path

import pytest

import bilevel_cli
from bilevel_cli import InputError

# Each hour's load is met by the leader's plant, at its bid, and by a plant that costs 20.
MARKET = {
    "sets": {"HOUR": ["night", "day"], "PLANT": ["own", "rival"]},
    "parameters": {"load[HOUR]": [30, 70], "most[PLANT, HOUR]": 50},
    "upper": {
        "variables": {"bid[HOUR]": {"min": 0, "max": 40}},
        "maximize": "sum(dual(balance[t]) * made['own', t] for t in HOUR)",
    },
    "lower": {
        "variables": {"made[PLANT, HOUR]": {"min": 0, "max": "most"}},
        "minimize": "sum(bid[t] * made['own', t] + 20 * made['rival', t] for t in HOUR)",
        "constraints": {"balance[t in HOUR]": "sum(made[:, t]) == load[t]"},
    },
}


def test_the_reason_for_infeasible_has_the_label_of_the_hour_that_cannot_be_met():
    result = bilevel_cli.solve(bilevel_cli.load(MARKET, {"load[day]": 101}))
    assert result.status == "infeasible"
    assert result.message.endswith("no values meet balance[day].")


def test_the_reason_for_infeasible_names_rows_of_both_levels():
    upper = MARKET["upper"] | {"constraints": {"run[t in HOUR]": "made['own', t] >= 31"}}
    result = bilevel_cli.solve(MARKET | {"upper": upper})
    assert result.message.endswith("no values meet run[night]; balance[night] together.")


def test_rows_that_only_an_optimal_reply_breaks_are_not_called_a_conflict():
    upper = MARKET["upper"] | {"constraints": ["bid <= 10", "made['rival', 'night'] >= 1"]}
    result = bilevel_cli.solve(MARKET | {"upper": upper})
    assert result.status == "infeasible" and "no values meet" not in result.message


def test_tidy_rows_hold_a_variable():
    rows = [{"HOUR": "day", "value": 10}, {"HOUR": "night", "value": 5}]
    result = bilevel_cli.solve(MARKET, fix={"bid": rows})
    assert result.upper_objective == pytest.approx(5 * 30 + 20 * 50)
    assert result.fixed == {"bid[night]": 5, "bid[day]": 10}
    with pytest.raises(InputError, match=r"result\.point"):
        bilevel_cli.verify(MARKET, result)


def test_python_data_as_it_comes():
    header = ["level_0", "level_1", 0]  # What pandas' stack().reset_index() gives.
    rows = [[plant, hour, 40] for hour in ("day", "night") for plant in ("rival", "own")]
    given = {"PLANT": {"own": 1, "rival": 2}.keys(), "most": {"rows": [header, *rows]}}
    assert bilevel_cli.load(MARKET, given).lower.max.tolist() == [40] * 4


@pytest.mark.parametrize(
    ("key", "text", "hint"),
    [
        ("z", "round(2.6)", "write floor(a + 0.5)"),
        ("z", "maximum(load)", "write max"),
        ("z", "sum(1 for t in setdiff(HOUR, HOUR))", "write diff"),
        ("z", "load[end]", "x[last(SET)]"),
        ("z{t in HOUR}", "1", '"z[t in HOUR]"'),
        ("z(HOUR)", "1", '"z[HOUR]"'),
    ],
)
def test_another_language_s_spelling_gets_ours(key, text, hint):
    with pytest.raises(InputError) as caught:
        bilevel_cli.load(MARKET | {"definitions": {key: text}})
    assert hint in str(caught.value)


def test_compare_gives_a_shared_reason_once(shell):
    Path("market.json").write_text(json.dumps(MARKET))
    shown = " ".join(shell("compare market.json --methods kkt,gauss-newton").stdout.split())
    assert shown.count("reads the follower's duals") == 1
    assert "gauss-newton Does not apply" in shown


@pytest.mark.parametrize("line", ["show pricing", "init pricing", "convert pricing -o p.json"])
def test_a_folder_of_tables_hides_no_bundled_model(shell, line):
    Path("pricing").mkdir()
    Path("pricing/price.csv").write_text("value\n6\n")
    assert shell(line).exit_code == 0


def test_a_sweep_shows_a_held_entry_once(shell):
    Path("market.json").write_text(json.dumps(MARKET))
    shown = shell("sweep market.json --fix bid[day]=5,10 --show bid", env={"COLUMNS": "200"}).stdout
    header = next(line for line in shown.splitlines() if "Status" in line)
    assert header.count("bid[day]") == header.count("bid[night]") == 1


def test_a_plot_of_many_problems_with_bounds_keeps_its_legend():
    from matplotlib.figure import Figure

    from bilevel_cli.methods.base import Iteration
    from bilevel_cli.report.charts import draw_objectives

    axes, names = Figure().subplots(), list("abcdefg")
    draw_objectives(axes, {name: [Iteration(0, upper_objective=1, bound=0)] for name in names})
    assert [each.get_text() for each in axes.get_legend().get_texts()] == [*names, "bound"]
