"""Saved results and batches of a model with sets, whose labels and data are in other files."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

from bilevel_cli.files.sources import find_sources

# Each price is half way from the cost to 10, and each sale is half of what that leaves.
MODEL = """
[sets]
GOOD = { file = "data/goods.csv" }
DAY = "range(2)"
[parameters]
"top[GOOD, DAY]" = { file = 'data\\tops.csv', default = 10 }
[upper]
variables."price[g in GOOD]" = { min = 0, max = 10 }
maximize = "sum((price[g] - g.cost) * sale[g, t] for g in GOOD for t in DAY if t > 0 or g.cost > 2)"
[lower]
variables."sale[g in GOOD, t in DAY if t > 0 or g.cost > 2]" = { min = 0 }
maximize = '''sum((top[g, t] - price[g]) * sale[g, t] - sale[g, t]^2
                  for g in GOOD for t in DAY if t > 0 or g.cost > 2)'''
"""
F = 4 * 2 + 2 * 3 * 1.5


@pytest.fixture
def model(shell):
    Path("data").mkdir()
    Path("data/goods.csv").write_text('good,cost\n"tea, green",2\n=mint,4\n')
    Path("data/tops.csv").write_text("good,day,top\n=mint,1,10\n")
    Path("shop.toml").write_text(MODEL)
    return "shop.toml"


@pytest.mark.parametrize("file", ["out.json", "out.jsonl", "out.csv"])
def test_a_labelled_result_is_verified(shell, model, file):
    assert shell(f"solve {model} -o {file}").exit_code == 0
    record = json.loads(shell(f"verify {model} --result {file} -f json").stdout)
    assert (record["status"], record["upper_objective"]) == ("feasible", pytest.approx(F))
    assert record["point"]["sale"][0][0] is None


@pytest.mark.parametrize("file", ["out.json", "out.csv"])
def test_a_saved_point_follows_its_labels_when_the_data_is_sorted_anew(shell, model, file):
    shell(f"solve {model} -o {file}")
    Path("data/goods.csv").write_text('good,cost\n=mint,4\n"tea, green",2\n')
    record = json.loads(shell(f"verify {model} --result {file} -f json").stdout)
    assert (record["status"], record["upper_objective"]) == ("feasible", pytest.approx(F))


@pytest.mark.parametrize("file", ["out.jsonl", "out.csv"])
@pytest.mark.parametrize("data", ["goods", "tops"])
def test_resuming_notices_each_table(shell, model, file, data):
    line = f"solve {model} -m kkt -o {file} --resume"
    shell(line)
    before = Path(file).read_text()
    assert (shell(line).exit_code, Path(file).read_text()) == (0, before)
    table = Path(f"data/{data}.csv")
    table.write_text(table.read_text().replace("4", "5").replace("10", "9"))
    assert "other problems or options" in shell(line).stderr


def test_a_source_takes_its_tables_along(model):
    (source,) = find_sources([model])
    assert source.digest
    sent = pickle.dumps(source)
    shutil.rmtree("data")
    assert pickle.loads(sent).load().sets["GOOD"][0] == "tea, green"
