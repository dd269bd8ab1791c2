"""Written text reads back as the same document, and is laid out for reading."""

import json
import math

import pytest
import tomli
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cli.errors import InputError
from bilevel_cli.files.writer import WIDTH, json_text, toml_text

TEXTS = st.text(max_size=8) | st.text(" \t\n\\\"'+-()*xλ\x7f\xa0", min_size=40, max_size=250)
KEYS = st.text(max_size=4) | st.sampled_from(["upper", "variables", "a.b"])
VALUES = st.recursive(
    TEXTS | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(KEYS, VALUES, max_size=3))
def test_any_document_reads_back(document):
    assert tomli.loads(toml_text(document)) == document
    assert json.loads(json_text(document)) == document


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.text(' \\"+()*x\t\xa0', min_size=WIDTH, max_size=3 * WIDTH))
def test_wrapping_changes_no_text(text):
    assert tomli.loads(toml_text({"text": text})) == {"text": text}


def test_layout():
    level = {"variables": {"λ": {"min": 0}}, "minimize": "λ", "constraints": ["λ <= 1", "λ >= 0"]}
    assert toml_text({"lower": level, "name": "a"}).splitlines() == [
        'name = "a"',
        "",
        "[lower]",
        'variables."λ" = { min = 0 }',
        'minimize = "λ"',
        "constraints = [",
        '  "λ <= 1",',
        '  "λ >= 0",',
        "]",
    ]


def test_parameters_keep_their_order_around_a_data_file():
    parameters = {"z": 1, "data": {"file": "a b.csv"}, "a": "z + data"}
    assert list(tomli.loads(toml_text({"parameters": parameters}))["parameters"]) == [*parameters]


def test_long_values_fit_the_width():
    level = {
        "variables": {"x": {"size": 200, "start": [k / 7 for k in range(200)]}},
        "minimize": " + ".join(f"(x[{k}] - 1)^2" for k in range(200)),
    }
    text = toml_text({"upper": level})
    assert max(map(len, text.splitlines())) <= WIDTH
    assert all(line.count("(") == line.count(")") for line in text.splitlines())
    assert tomli.loads(text) == {"upper": level}


def test_infinity_is_text_in_json_and_a_number_in_toml():
    document = {"bounds": [-math.inf, math.inf]}
    assert json.loads(json_text(document)) == {"bounds": ["-inf", "inf"]}
    assert tomli.loads(toml_text(document)) == document


def test_toml_leaves_out_null():
    document = {"a": None, "upper": {"x": {"y": {"min": None}}}}
    assert tomli.loads(toml_text(document)) == {"upper": {"x": {"y": {}}}}


@pytest.mark.parametrize("value", ["\ud800", [None]])
def test_what_toml_cannot_hold_is_an_input_error(value):
    with pytest.raises(InputError):
        toml_text({"a": value})
