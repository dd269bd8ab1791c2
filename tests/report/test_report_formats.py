"""CSV keeps a record whole, and a table keeps its numbers whole."""

import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cli.files.sources import Source
from bilevel_cli.follower.verdict import Check
from bilevel_cli.report import words
from bilevel_cli.report.flat import csv_cells, csv_line, flattened, nested, plan_columns
from bilevel_cli.report.screen import Screen
from bilevel_cli.report.sink import Sink
from bilevel_cli.runs.plan import Plan
from bilevel_cli.runs.result import Result
from bilevel_cli.runs.single import Settings

MODEL = b"""
parameters.c = 1
upper = { variables.x = {}, minimize = "x" }
lower = { variables.y = { size = 2 }, minimize = "sumsqr(y)" }
"""
COLUMNS = plan_columns(Plan([Source("p.toml", MODEL)], [Settings()], {"c": range(100)}))
texts = st.text(st.characters(exclude_characters="\r\n\0", exclude_categories=["Cs"]), min_size=1)
numbers = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, deadline=None)
@given(texts, numbers, st.lists(numbers, min_size=2, max_size=3))
def test_a_record_survives_csv(text, x, y):
    result = Result(text, "auto", "feasible", text, {"x": x, "y": y}, x, parameters={"c": y})
    result.check, result.details = Check("refuted", better_reply={"y": y}), {"note": text}
    line = csv_line(flattened(result.to_dict(), COLUMNS))
    assert Result.from_dict(nested(csv_cells(line), COLUMNS)) == result
    assert not csv_cells(line)[1].lstrip(" ").startswith(tuple("=+-@\t"))


def test_a_wide_table_continues_in_blocks(monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    cells = [f"{index}.23456789e-10" for index in range(7)]
    Screen(Sink(stream := io.StringIO())).grid(["Key", *"abcdefg"], [["row", *cells]])
    lines = stream.getvalue().splitlines()
    assert max(map(len, lines)) <= 40
    assert [cell for line in lines if line.startswith("row") for cell in line.split()[1:]] == cells


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-0.0, "0"),
        (None, "-"),
        ("a\x1b[31m", "a [31m"),
        (list(range(11)), "[0, 1, 2, 3, ..., 9, 10] (11 values)"),
    ],
)
def test_values_in_words(value, text):
    assert words.value(value) == text
