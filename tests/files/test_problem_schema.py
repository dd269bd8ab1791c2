"""The JSON Schema, the reader and docs/format.md describe the same format."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
import tomli

from bilevel_cli.errors import InputError
from bilevel_cli.files import keys, limits
from bilevel_cli.files.expressions import labelled
from bilevel_cli.files.expressions.functions import FUNCTIONS
from bilevel_cli.files.reader import build_problem
from bilevel_cli.files.sources import bundled, shipped
from tests.files.test_reader import CLEAN
from tests.files.test_sets import MODEL

SCHEMA = json.loads((shipped("formats") / "problem.schema.json").read_text(encoding="utf-8"))
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)
DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "format.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", bundled())
def test_bundled_problems_fit(name):
    VALIDATOR.validate(tomli.loads(bundled()[name].read_text(encoding="utf-8")))


def test_a_model_with_sets_and_followers_fits():
    VALIDATOR.validate(tomli.loads(MODEL))
    assert not VALIDATOR.is_valid(
        tomli.loads(MODEL.replace("[lower.grid]", "[lower.grid]\nties = 1"))
    )


def test_the_schema_has_the_readers_keys():
    VALIDATOR.check_schema(SCHEMA)
    assert set(SCHEMA["properties"]) == set(keys.SECTIONS)
    assert set(SCHEMA["properties"]["known"]["properties"]) == set(keys.KNOWN_KEYS)
    tables = {"level": keys.LEVEL_KEYS, "variable": keys.VARIABLE_KEYS, "data": keys.DATA_KEYS}
    assert set(SCHEMA["$defs"]["table"]["properties"]) == {*keys.TABLE_KEYS, "column"}
    assert {*keys.LEVEL_KEYS, *SCHEMA["properties"]["upper"]["properties"]} == set(keys.UPPER_KEYS)
    for name, allowed in tables.items():
        assert set(SCHEMA["$defs"][name]["properties"]) == set(allowed)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("maximize", "objective"),
        ("maximize", "minimize = 0\nmaximize"),
        ("size = 2", "size = 0"),
        ("variables.y = { size = 2, start = 3 }", ""),
        ("n = 2", "n = 2\n2n = 4"),
        ('["y <= 5"]', "[5]"),
        ("best-known", "solved"),
    ],
)
def test_both_refuse(old, new):
    assert VALIDATOR.is_valid(tomli.loads(CLEAN))
    document = tomli.loads(CLEAN.replace(old, new))
    assert not VALIDATOR.is_valid(document)
    with pytest.raises(InputError):
        build_problem(document)


def test_the_page_has_every_function_and_limit():
    assert set(labelled.NAMES) <= set(re.findall(r"\w+", (DOCS / "sets.md").read_text("utf-8")))
    assert set(FUNCTIONS) <= set(re.findall(r"\w+", PAGE))
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            assert (f"{value:,}" if value % 2**20 else f"{value >> 20} MiB") in PAGE, name
