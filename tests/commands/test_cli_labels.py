"""Answers and options in the user's words: labels, --fix, --show and --tables."""

import csv
import json
import pickle
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import bilevel_cli
from bilevel_cli import InputError
from bilevel_cli.files.sources import shipped
from bilevel_cli.report.flat import csv_cells, nested
from bilevel_cli.runs.holding import held_values

SCHEMA = json.loads((shipped("formats") / "result.schema.json").read_text())
# Each town buys value - price of each good, if that is positive, and is offered only what it
# values at all. With equal weights the best price is half the mean value of those who buy:
# tea (8 + 6)/4 = 3.5, "=x" 4/2 = 2, and "a, b" (9 + 1 leaves Bern out) 4.5.
# F = 3.5 * 7 + 2 * 2 + 4.5 * 4.5 = 48.75.
MARKET = """
[sets]
GOOD = ["tea", "=x", "a, b"]
TOWN = { file = "value.csv" }
[parameters]
"value[TOWN, GOOD]" = { file = "value.csv" }
top = 10
[definitions]
"sold[g in GOOD]" = "sum(buy[t, g] for t in TOWN if value[t, g] > 0)"
[upper]
variables."price[GOOD]" = { min = 0, max = "top" }
maximize = "sum(price[g] * sold[g] for g in GOOD)"
[lower]
variables."buy[t in TOWN, g in GOOD if value[t, g] > 0]" = { min = 0 }
maximize = '''sum((value[t, g] - price[g]) * buy[t, g] - buy[t, g]^2 / 2
                  for t in TOWN for g in GOOD if value[t, g] > 0)'''
constraints."stock[g in GOOD]" = "sold[g] <= 12"
"""
VALUES = 'town,tea,=x,"a, b"\nZürich,8,4,9\nBern,6,0,1\n'
BEST = {"price": [3.5, 2, 4.5], "buy": [[4.5, 2, 4.5], [2.5, None, 0]]}
AT_BEST = "--at price=3.5,2,4.5 --at buy=4.5,2,4.5,2.5,0"


@pytest.fixture
def shell(shell):
    Path("market.toml").write_text(MARKET, encoding="utf-8")
    Path("value.csv").write_text(VALUES, encoding="utf-8")
    return shell


def table(path):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_report_has_columns_and_grids_with_the_zeros_counted(shell):
    text = shell(f"verify market.toml {AT_BEST}").stdout
    assert re.search(r"GOOD +value\n.*\ntea +3.5\n=x +2\na, b +4.5\n", text)
    assert re.search(
        r"TOWN . GOOD +tea +=x +a, b\n.*\nZürich +4.5 +2 +4.5\nBern +2.5 +\.\n1 zero ", text
    )
    assert "sold, stock" in text and max(map(len, text.splitlines())) <= 80


def test_noise_is_zero_unless_the_units_are_that_small(shell):
    text = shell(f"verify market.toml {AT_BEST} --at 'buy[Bern, a, b]=3e-9'").stdout
    assert "1 zero left out" in text
    Path("tiny.toml").write_text(
        'definitions.risk = "x / 1e9"\nupper = { variables.x = {}, minimize = "x" }\n'
        'lower = { variables.y = {}, minimize = "(1e9 * y - x)^2" }'
    )
    assert re.search(r"y +3e-09\n", shell("verify tiny.toml --at x=3 --at y=3e-9").stdout)
    assert "\n3e-09\n" in shell("verify tiny.toml --at x=3 --at y=1 --show risk").stdout


def test_the_record_has_nested_lists_and_axes(shell):
    (record,) = shell.records("solve market.toml")
    jsonschema.validate(record, SCHEMA)
    assert record["upper_objective"] == pytest.approx(48.75)
    assert record["point"]["buy"][1] == pytest.approx(BEST["buy"][1], abs=1e-5)
    assert record["axes"]["buy"] == [["Zürich", "Bern"], ["tea", "=x", "a, b"]]


def test_show_prints_definitions_constraints_and_parts(shell):
    text = shell(f"verify market.toml {AT_BEST} --show sold,stock --show 'buy[bern, *]'").stdout
    assert re.search(r"\ntea +7\n", text) and re.search(r"slack +dual\n.*\ntea +5 +0\n", text)
    assert re.search(r"\nBern +2.5 +0\n", text)
    beside = shell(f"verify market.toml {AT_BEST} --show sold -f json")
    assert json.loads(beside.stdout)["status"] == "feasible" and "tea" in beside.stderr


def test_holding_one_entry_solves_for_the_rest(shell):
    (record,) = shell.records("solve market.toml --fix 'price[=x]=1'")
    assert record["point"]["price"] == pytest.approx([3.5, 1, 4.5], abs=1e-4)
    assert (record["status"], record["fixed"]) == ("optimal", {"price[=x]": 1})
    assert record["upper_objective"] == pytest.approx(47.75) and "held" in record["message"]


def test_holding_everything_gives_what_a_decision_earns(shell):
    # At price 0.5 the towns want 13 of tea. With 12 in stock, one more is worth 0.5 to them.
    result = bilevel_cli.solve("market.toml", fix={"price": {"tea": 0.5, "=x": 3, "a, b": 5}})
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(6 + 3 + 20))
    assert result.fixed == {"price[tea]": 0.5, "price[=x]": 3, "price[a, b]": 5}
    tea = pickle.loads(pickle.dumps(result)).table("stock")[0]
    assert tea == pytest.approx({"GOOD": "tea", "slack": 0, "dual": 0.5}, abs=1e-5)


def test_holding_leaves_the_loaded_problem_alone_and_ignores_the_known_answer(shell):
    problem = bilevel_cli.load(shell.model())
    held = bilevel_cli.solve(problem, fix={"x": 0})
    assert (held.upper_objective, held.known) == (pytest.approx(10), None)
    assert bilevel_cli.solve(problem).upper_objective == pytest.approx(2)


def test_a_sweep_of_decisions_writes_tidy_tables_through_workers(shell):
    line = "sweep market.toml --fix price=2 --fix 'price[tea]=1:3:3' -p top=9,10 -j 2"
    assert shell(f"{line} --tables out -o runs.csv").exit_code == 0
    sold = table("out/sold.csv")
    assert list(sold[0]) == ["top", "price[tea]", "GOOD", "value"] and sold[1]["GOOD"] == "'=x"
    tea = [float(each["value"]) for each in sold if each["GOOD"] == "tea"]
    assert tea == pytest.approx([12, 10, 8] * 2, abs=1e-4)
    assert list(table("out/stock.csv")[0])[2:] == ["GOOD", "slack", "dual"]
    assert len(table("out/buy.csv")) == 6 * 5
    shell(f"{line} --tables again -o runs.csv --resume")
    assert all(table(f"again/{name}.csv") == table(f"out/{name}.csv") for name in ("sold", "stock"))


def test_tables_leave_out_what_failed_the_check(shell):
    done = shell(f"sweep {shell.model()} -m semismooth-newton --penalty 1,2 --tables out")
    assert "leaves out 2 runs" in done.stderr and not list(Path("out").iterdir())


def test_tables_follow_a_swept_size(shell):
    shell("sweep banded -m kkt -p n=1,2,1 --tables out")
    found = [(each["n"], each["index"]) for each in table("out/x.csv")]
    assert found == [("1", "0"), ("2", "0"), ("2", "1"), ("1", "0")]


def test_tables_never_replace_the_problems_data(shell):
    Path("market.toml").write_text(MARKET.replace("value.csv", "sold.csv"), encoding="utf-8")
    Path("value.csv").rename("sold.csv")
    done = shell("solve market.toml --tables .")
    assert done.exit_code == 2 and Path("sold.csv").read_text(encoding="utf-8") == VALUES


def test_a_labelled_record_survives_csv(shell):
    (record,) = shell.records(f"verify market.toml {AT_BEST}")
    header, line = map(csv_cells, shell(f"verify market.toml {AT_BEST} -f csv").stdout.splitlines())
    assert "point.buy[Bern, a, b]" in header and "point.buy[Bern, =x]" not in header
    assert nested(line, header)["point"] == record["point"] == BEST


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_saved_point_follows_its_labels_when_a_table_is_sorted(shell, suffix):
    shell(f"verify market.toml {AT_BEST} -o saved.{suffix}")
    top, first, second = VALUES.splitlines()
    Path("value.csv").write_text(f"{top}\n{second}\n{first}\n", encoding="utf-8")
    (record,) = shell.records(f"verify market.toml --result saved.{suffix}")
    assert (record["status"], record["point"]["buy"]) == ("feasible", BEST["buy"][::-1])


@pytest.mark.parametrize(
    "buy",
    [
        BEST["buy"],
        [4.5, 2, 4.5, 2.5, 0],
        [
            {"TOWN": town, "GOOD": good, "value": value}
            for town, good, value in [
                ("Zürich", "*", 4.5),
                ("Zürich", "=x", 2),
                ("Bern", "*", 0),
                ("Bern", "tea", 2.5),
            ]
        ],
        {"Bern": {"a, b": 0, "tea": 2.5}, "Zürich": [4.5, 2, 4.5]},
        {("zürich", "*"): 4.5, ("Zürich", "=x"): 2, ("Bern", "tea"): 2.5, ("Bern", "a, b"): 0},
    ],
)
def test_a_point_is_read_by_position_or_by_label(shell, buy):
    problem = bilevel_cli.load("market.toml")
    assert problem.named(*problem.flattened({"price": BEST["price"], "buy": buy})) == BEST


def test_a_better_reply_names_what_changes(shell):
    text = shell(f"verify market.toml {AT_BEST} --at 'buy[Bern, tea]=1'").stdout
    assert re.search(r"Better reply +buy\[Bern, tea\] = 2.5 ", text)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("solve --fix 'price[tae]=1'", "'tae' is not in GOOD, which indexes 'price'; did you mean"),
        ("solve --fix 'price[tea]=11'", "price[tea] = 11 is above its max of 10"),
        ("sweep --fix 'price[tea]=-1:5:7'", "price[tea] = -1 is below its min of 0"),
        ("solve --fix buy=1", "a follower's variable"),
        ("solve --fix price=1,2", "has size 3"),
        ("solve --fix price=1:2:3", "`bilevel sweep`"),
        ("solve --start 'buy[Bern]=1'", "takes 2 labels, as in buy[Zürich, tea]"),
        ("solve --start 'buy[Bern, =x]=1'", "condition leaves it out"),
        ("solve --show sald", "did you mean 'sold'"),
        ("solve --gap -1", "such as 0.01"),
        ("verify --at price=1 --at 'buy[Zürich, *]=1'", "'buy[Bern, tea]' has no value"),
    ],
)
def test_a_bad_label_or_value_is_refused(shell, options, said):
    done = shell(f"{options} market.toml")
    assert (done.exit_code, done.stdout) == (2, "") and said in done.stderr


def test_an_integer_is_held_at_whole_numbers(shell):
    document = {
        "upper": {"variables": {"x": {"min": 0, "max": 3, "integer": True}}, "minimize": "x"},
        "lower": {"variables": {"y": {}}, "minimize": "(y - x)^2"},
    }
    with pytest.raises(InputError, match=r"x = 1\.5 is not a whole number"):
        bilevel_cli.solve(document, fix={"x": 1.5})


def test_labels_reach_show_plots_and_regularity(shell):
    assert "stock[GOOD]: sold[g] <= 12" in shell("show market.toml").stdout
    shell(f"verify market.toml {AT_BEST} --plot out.svg")
    assert all(each in Path("out.svg").read_text("utf-8") for each in ("Zürich", "a, b", "GOOD"))
    assert "buy[Bern, a, b] >= 0" in shell(f"check-regularity market.toml {AT_BEST}").stdout


def test_regularity_refuses_what_the_papers_do_not_cover(shell):
    cautious = MARKET.replace("[upper]", '[upper]\nties = "pessimistic"')
    Path("market.toml").write_text(cautious, encoding="utf-8")
    done = shell("check-regularity market.toml")
    assert done.exit_code == 2 and "pessimistic" in done.stderr


# The buyer takes one unit at any price up to 5, where it is indifferent.
TIE = """
[upper]
variables.price = { min = 0, max = 9 }
maximize = "price * buy"
[lower]
variables.buy = { min = 0 }
maximize = "(5 - price) * buy"
constraints.one = "buy <= 1"
"""


def test_the_worst_case_is_shown_only_where_it_differs(shell):
    Path("tie.toml").write_text(TIE)
    assert re.search(r"Worst case +0:", shell("verify tie.toml --at price=5 --at buy=1").stdout)
    clear = shell("verify tie.toml --at price=3 --at buy=1").stdout
    assert "Worst case" not in clear and re.search(r"dual\(one\) +2\n", clear)


def test_stated_duals_are_checked(shell):
    Path("tie.toml").write_text(TIE.replace("price * buy", "price * dual(one)"))
    line = "verify tie.toml --at price=3 --at buy=1"
    assert shell(f"{line} -o saved.json").exit_code == 0
    record = json.loads(Path("saved.json").read_text())
    assert record["upper_objective"] == pytest.approx(6) and set(record["point"]) == {
        "price",
        "buy",
    }
    assert shell("verify tie.toml --result saved.json").exit_code == 0
    Path("saved.json").write_text(json.dumps(record | {"duals": {"one": 4}}))
    assert shell("verify tie.toml --result saved.json").exit_code == 1
    assert shell(f"{line} --at 'dual(one)=4'").exit_code == 1


def test_the_gap_reaches_the_method_and_only_then_changes_a_runs_id(shell, monkeypatch):
    from bilevel_cli.methods import auto
    from bilevel_cli.methods.base import Outcome

    def solve(problem, request):
        return Outcome(request.x, request.y, "converged", details={"gap": request.gap})

    monkeypatch.setattr(auto, "solve", solve)
    assert bilevel_cli.solve(shell.model(), gap=0.02).details == {"gap": 0.02}
    plain, loose = (shell.records(f"solve model.toml {each}")[0] for each in ("", "--gap 5%"))
    assert loose["details"] == {"gap": 0.05}
    assert plain["run_id"] == "912e166b5e5b534e" != loose["run_id"]  # As version 0.1.0 gives it.


def test_columns_with_the_same_labels_stand_side_by_side(shell):
    more = 'variables."gift[GOOD]" = {}\nconstraints = "gift >= 0"\nmaximize'
    Path("market.toml").write_text(MARKET.replace("maximize", more, 1), encoding="utf-8")
    text = shell(f"verify market.toml {AT_BEST} --at gift=0,7,0").stdout
    assert re.search(r"GOOD +price +gift\n.*\ntea +3.5 +\.\n=x +2 +7\n.*\n2 zeros", text)


def test_a_matrix_definition_has_rows_and_columns():
    document = {
        "definitions": {"D": "diag(y)", "M": "y @ [[1, 10]]"},
        "upper": {"variables": {"x": {}}, "minimize": "x"},
        "lower": {"variables": {"y": {"size": 2}}, "minimize": "sumsqr(y - x)"},
    }
    result = bilevel_cli.verify(document, {"x": 0, "y": [2, 3]})
    assert [each["value"] for each in result.table("D")] == [2, 0, 0, 3]
    assert result.table("M")[1] == {"row": 0, "column": 1, "value": 20}


@pytest.mark.parametrize(
    "fix", [{"toll[A,B,1]": 3}, {"toll[(a, b), 01]": 3}, {"toll": {("A", "B"): {1: 3}}}]
)
def test_a_key_of_two_columns_is_one_label(shell, fix):
    Path("arcs.csv").write_text("from,to\nA,B\nB,A\n")
    document = {
        "sets": {"ARC": {"file": "arcs.csv", "key": ["from", "to"]}, "T": "range(2)"},
        "upper": {"variables": {"toll[ARC, T]": {"min": 0}}, "minimize": "sum(toll)"},
        "lower": {"variables": {"y": {}}, "minimize": "y^2"},
    }
    (held,) = held_values(bilevel_cli.load(document), fix).values()
    assert np.nan_to_num(held).tolist() == [0, 3, 0, 0]


def test_among_several_problems_each_shows_what_it_has(shell):
    text = shell(f"solve market.toml {shell.model()} -m kkt --show sold,slod").stdout
    assert text.count("sold (a definition)") == 1 and "anything named 'slod'" in text
