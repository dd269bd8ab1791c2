"""Problem files: what is accepted, and what each refusal says."""

import json
import os
import pickle

import numpy as np
import pytest
import tomli

from bilevel_cli.errors import InputError
from bilevel_cli.files.document import parse_document
from bilevel_cli.files.reader import build_problem
from bilevel_cli.files.sources import Source

CLEAN = """\
description = "Café"

[parameters]
n = 2
cost = [0.5, -1]

[definitions]
gap = "y - x"

[upper]
variables.x = { size = "n", min = 0, max = [4, inf], integer = true }
minimize = "dot(cost, x) + sum(y)"

[lower]
variables.y = { size = 2, start = 3 }
maximize = "-sumsqr(gap)"
constraints = ["y <= 5"]

[known]
status = "best-known"
point = { x = [1, 2] }
"""
AS_JSON = json.dumps(tomli.loads(CLEAN), indent=1, ensure_ascii=False)


def load(text, file="p.toml", **options):
    data = text if isinstance(text, bytes) else text.encode()
    return build_problem(parse_document(data, file), file, **options)


def facts(problem):
    values = problem.values(np.array([1.0, 2.0]), np.array([0.5, 4.0]))
    arrays = [values.g, problem.upper.min, problem.upper.max, problem.upper.integer]
    arrays += [problem.upper.start, problem.lower.start, *problem.known.point.values()]
    return [values.F, values.f, problem.description, problem.known.status, *map(list, arrays)]


FACTS = [3, 4.25, "Café", "best-known", [-4.5, -1], [0, 0], [4, np.inf], [True, True]]
FACTS += [[1, 1], [3, 3], [1, 2]]


@pytest.mark.parametrize("text", [CLEAN, AS_JSON], ids=["toml", "json"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(text, encoding):
    assert facts(load(text.replace("\n", "\r\n").encode(encoding))) == FACTS


def test_a_stray_windows_byte_leaves_the_rest_utf8():
    assert facts(load(CLEAN.replace("<=", "≤").encode() + b"# caf\xe9")) == FACTS


def test_another_code_page_is_refused():
    with pytest.raises(InputError, match=r"line 1.*UTF-8"):
        load(CLEAN.replace("Café", "Задача").encode("cp1251"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("minimize", "Minimise"),
        ("[upper]\nvariables", "[UPPER]\nVariables"),
        ("[0.5, -1]", '["0.5", " −1 "]'),
        ("[0.5, -1]", "[.5, −1.]"),
        ("[0.5, -1]", '"[1/2, -1]"'),
        ("true", '"true"'),
        ("true", "True"),
        ("inf", '"Infinity"'),
        ("inf", "∞"),
        ('"y - x"', "“y – x”"),
        ("n = 2", "n\xa0=\xa02.0"),
        ("cost", "lambda"),
        ("cost", "λ"),
        ("gap", "écart"),
        ("y", "μ"),
        ("description", 'format = "1"\ndescription'),
        ('["y <= 5"]', '"y <= 5"'),
        ('["y <= 5"]', '{ cap = ["y[0] <= 5", "y[1] <= 5"] }'),
        ('"y - x"', '"""\n  y\n  - x\n"""'),
        ("best-known", "Best known"),
    ],
)
def test_spellings(old, new):
    assert facts(load(CLEAN.replace(old, new))) == FACTS


def test_names_that_look_alike_are_one_name():
    text = CLEAN.replace("cost =", '"µé" =').replace("(cost", "(μe\u0301")
    assert facts(load(text)) == FACTS


def test_json_keys_may_be_in_any_order():
    document = tomli.loads(CLEAN.replace("[0.5, -1]", '["1 / n", -1]'))
    assert facts(load(json.dumps(document, sort_keys=True))) == FACTS
    document["parameters"]["n"] = "len(cost)"
    with pytest.raises(InputError, match="before it is defined"):
        load(json.dumps(document))


def test_null_in_json_is_no_bound():
    assert facts(load(AS_JSON.replace("Infinity", "null"))) == FACTS


# The caret belongs under the start of `marked`.
@pytest.mark.parametrize(
    ("old", "new", "key", "cause", "marked"),
    [
        ("maximize", "maximze", "lower.maximze", "did you mean 'maximize'", "maximze"),
        ("min = 0", "lb = 0", "upper.variables.x.lb", "did you mean 'min'", "lb"),
        ("min = 0", "min = 5", "upper.variables.x", "min (5) is above max (4)", "x = {"),
        ("min = 0", "min = [0]", "upper.variables.x.min", "has size 2", "min ="),
        ("min = 0", 'min = "y"', "upper.variables.x.min", "only parameters", "y"),
        ("min = 0", 'min = "gap"', "upper.variables.x.min", "is a definition", "gap"),
        ("min = 0", "min = 0, MIN = 1", "upper.variables.x.MIN", "twice", "min"),
        ("inf", "-inf", "upper.variables.x", "max (-inf) at index 1", "x = {"),
        ("true", '"maybe"', "upper.variables.x.integer", "true or false", "integer"),
        ("size = 2", "size = 0", "lower.variables.y.size", "at least 1", "size = 0"),
        ("size = 2", "size = [2, 0]", "lower.variables.y.size", "at least 1", "size = [2"),
        ("size = 2", "size = n", "line 15", "in quotes", "n,"),
        ("{ size = 2, start = 3 }", "3", "lower.variables.y", "as a table", "y = 3"),
        ("n = 2", "n = 2\ny = 1", "lower.variables.y", "declared twice", "y = {"),
        ("n = 2", "n = 2\nn = 3", "line 5", "declared twice", ""),
        ("n = 2", "n = 1,234", "line 4", "1234, 1.234", ",234"),
        ("n = 2", 'n = "1,5"', "parameters.n", "write 1.5", ",5"),
        ("n = 2", "n = nan", "parameters.n", "not a number", "n = nan"),
        ("n = 2", "n = true", "parameters.n", "must be a number", "n = true"),
        ("n = 2", "n = 2024-01-01", "parameters.n", "must be a number", "n = 2024"),
        ("n = 2", 'n = "len(cost)"', "parameters.n", "before it is defined", "cost"),
        ("n = 2", 'n = "d.csv"', "parameters.n", "{ file =", 'n = "d'),
        ("n = 2", 'n = { file = "d.csv" }', "parameters.n", "d.csv: cannot be read", "n = {"),
        ("[0.5, -1]", "[[1, 2], [3]]", "parameters.cost", "rows differ", "cost"),
        ("[0.5, -1]", "[[[1]]]", "parameters.cost[0][0]", "rows that are lists", "cost"),
        ("(cost", "(cots", "upper.minimize", "did you mean 'cost'", "cots"),
        ("+ sum(y)", "+ y", "upper.minimize", "one number", "dot"),
        ("maximize", "minimize = 1\nmaximize", "lower", "exactly one", "lower]"),
        ("[lower]", "[follower]", "follower", "did you mean 'lower'", "follower"),
        ("[known]", "[lower2]", "lower2", "second follower", "lower2"),
        ("[known]", "[lower]", "line 19", "second follower", "]"),
        ("[known]", "[Lower]", "Lower", "second follower", "lower"),
        ("description", "format = 2\ndescription", "format", "format 1", "format"),
        ("best-known", "optimum", "known.status", "did you mean 'optimal'", "status"),
        ("{ x = [1, 2] }", "{ z = 1 }", "known.point", "no variable 'z'", "point"),
        ('"y - x"', '"y\n - x"', "line 8", '"""', ""),
    ],
)
def test_refusals_name_the_file_the_key_and_the_place(old, new, key, cause, marked):
    with pytest.raises(InputError) as caught:
        load(CLEAN.replace(old, new))
    error = pickle.loads(pickle.dumps(caught.value))
    message, line, caret = str(error).split("\n")
    assert message.startswith(f"p.toml: {key}: ")
    assert cause in message
    assert line[caret.index("^") :].startswith(marked)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"n": 2', '"n": 2, "n": 3', "parameters.n: this key is a duplicate"),
        ('"known"', '"lower"', "second follower"),
        ('"n": 2', '"n": 2 // two', "no comments"),
        ('"y - x"', '"y - x",', "trailing comma"),
        ('"n": 2', '"n": NaN', "not a number"),
        ("-1", "null", "missing"),
        ("Café", "\\ud800", "half of a character"),
    ],
)
def test_json_refusals(old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(AS_JSON.replace(old, new), "p.json")


def test_a_list_of_followers_is_refused():
    with pytest.raises(InputError, match="second follower"):
        load(CLEAN.replace("[lower]", "[[lower]]\n[[lower]]"))


def test_a_message_is_short_and_cannot_steer_the_terminal():
    with pytest.raises(InputError) as caught:
        load(f'"\\u001b[2J{"k" * 10_000}" = 1\n{CLEAN}')
    assert "\x1b" not in str(caught.value)
    assert len(str(caught.value)) < 500


def test_overrides_reach_what_follows_and_drop_the_known_answer():
    problem = load(CLEAN, overrides={"cost": "n * [1, 2]"})
    assert problem.overrides == {"cost": [2, 4]}
    assert problem.values(np.ones(2), np.zeros(2)).F == 6
    assert problem.known is None
    with pytest.raises(InputError, match="did you mean 'cost'"):
        load(CLEAN, overrides={"costs": 1})


@pytest.fixture
def with_data(tmp_path):
    def source(table):
        (tmp_path / "p.toml").write_text(CLEAN.replace("[0.5, -1]", table), encoding="utf-8")
        return Source(str(tmp_path / "p.toml"))

    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "d.csv").write_text("item;size;cost\na;1;0,5\nb;2;-1\n")
    return source


def test_data_come_from_beside_the_file(with_data):
    assert facts(with_data("{ file = 'data\\d.csv', column = 'cost' }").load()) == FACTS


def test_an_override_names_a_data_file_from_the_current_folder(with_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "data")
    source = with_data("{ file = 'other.csv', column = 'size' }")
    assert source.load({"cost": "d.csv"}).overrides == {"cost": [1, 2]}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(
    ("name", "cause"), [("data", "folder"), ("pipe", "pipe"), (os.devnull, "device")]
)
def test_data_must_be_an_ordinary_file(with_data, tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=f"parameters.cost: data file .*{cause}"):
        with_data(f'{{ file = "{name}" }}').load()
