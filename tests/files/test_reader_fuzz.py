"""No input gives anything but a problem or an InputError, and oversized input is refused.

`BILEVEL_FUZZ_ROUNDS=200000 pytest tests/files/test_reader_fuzz.py` runs a long fuzz.
"""

import copy
import os
import random

import numpy as np
import pytest
import tomli

from bilevel_cli.errors import InputError
from bilevel_cli.files.expressions.functions import FUNCTIONS
from bilevel_cli.files.reader import build_problem
from bilevel_cli.files.sources import bundled
from bilevel_cli.files.tables.data import Dialect, parse_data
from tests.files.test_expressions import X, Y, read
from tests.files.test_reader import AS_JSON, CLEAN, load

ROUNDS = int(os.environ.get("BILEVEL_FUZZ_ROUNDS", "1000"))
LEAVES = ["x", "y", "x.T", "A", "B", "c", "n", "i", "0", "1", "-1", "2", "0.5", "1e30", "inf", "[]"]
LEAVES += ["x[0]", "x[:0]", "diag(x)", "eye(400)", "ones(400)", "zeros(0, 3)", "(x[0] * eye(400))"]
FORMS = [f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "@", "^", "%", "//", "<", "and")]
FORMS += [
    "-{}",
    "{}.T",
    "{}[{}]",
    "{}[{}, {}]",
    "{}[{}:{}]",
    "{}[::{}, :]",
    "[{}, {}]",
    "[[{}], [{}]]",
]
FORMS += ["sum({} for i in range({}))", "[{} for i in range(2) if {}]", "max({} for j in {})"]
FORMS += ["[[{}] for i in range(n)]", "sum({} for j in range(i))"]
SCRAPS = [*"()[]{},;:.=<>\"'\\#\n\t -+^0e9x²·“é\0", " for ", " in ", " if ", "1e999", "[[", '"""']


def expression(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(LEAVES)
    name = rng.choice(sorted(FUNCTIONS))
    count = rng.randint(FUNCTIONS[name].fewest, min(FUNCTIONS[name].most, 5))
    form = rng.choice([rng.choice(FORMS), f"{name}({', '.join(['{}'] * count)})"])
    return form.format(*(expression(rng, depth - 1) for _ in range(form.count("{}"))))


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *SCRAPS]) + text[at + rng.randint(0, 3) :]
    return text


def outcomes(attempt):
    """How many rounds were accepted. Every refusal must have a message."""
    rng, accepted = random.Random(0), 0
    for _ in range(ROUNDS):
        try:
            attempt(rng)
            accepted += 1
        except InputError as error:
            assert str(error).startswith(error.file)
    return accepted


def test_expressions():
    def attempt(rng):
        text = f"{expression(rng, rng.randint(1, 3))} <= {expression(rng, 1)}"
        text += rng.choice(["", " for i in range(n)", " for i in [1]"])
        problem = read(damaged(rng, text) if rng.random() < 0.3 else text)
        assert problem.values(X, Y).g.shape == (problem.lower.inequalities.size,), text

    assert 0 < outcomes(attempt) < ROUNDS


def test_files():
    assert 0 < outcomes(lambda rng: load(damaged(rng, rng.choice([CLEAN, AS_JSON])))) < ROUNDS


def test_values_of_the_wrong_type():
    odd = [None, True, -1, 0.5, 10**400, np.inf, np.nan, "", "x", [], [[]], [None], [1, "a"], {}]
    odd += [{"file": 1}, {"file": "a", "columns": [{}]}, {"a": {"b": []}}, [[1], 2], ["1e999"]]
    clean = tomli.loads(bundled()["pricing"].read_text(encoding="utf-8"))

    def attempt(rng):
        table = document = copy.deepcopy(clean)
        while isinstance(table[key := rng.choice(list(table))], dict) and rng.random() < 0.8:
            table = table[key]
        table[key] = rng.choice(odd)
        build_problem(document)

    assert 0 < outcomes(attempt) < ROUNDS


def test_data():
    samples = ["Title\na,b\n1.5,2\n3,4\n", "a;b\nx;1,5\ny;2\n", "1\n2\n", ",0,1\n0,1,2\n", "1 2\n"]
    layouts = [
        Dialect(),
        Dialect(["b"]),
        Dialect([1]),
        Dialect(None, True, 1, ","),
        Dialect(None, False),
    ]

    def attempt(rng):
        data = damaged(rng, rng.choice(samples)).encode(rng.choice(["utf-8", "utf-16"]))
        assert not np.isnan(parse_data(data, "d.csv", rng.choice(layouts))).any()

    assert 0 < outcomes(attempt) < ROUNDS


@pytest.mark.parametrize(
    "value",
    [
        '"zeros(10^9)"',
        '"ones(10^5, 10^5)"',
        '"eye(10^8)"',
        '"eye(10^5) + 1"',
        '"arange(1e300)"',
        '"linspace(0, 1, 1e12)"',
        '"ones(10^5) @ ones(1, 10^5)"',
        '"repmat(eye(10^5), 100, 100)"',
        '"sum(i for i in range(10^12))"',
        '"sum(i * j for i in range(10^5) for j in range(10^5))"',
        '"sum(len(ones(i)) for i in range(10^6))"',
        pytest.param(f'"{"(" * 5000}1{")" * 5000}"', id="brackets"),
        pytest.param(f'"{"-" * 5000}1"', id="signs"),
        pytest.param(f'"1{"^1" * 5000}"', id="powers"),
        pytest.param(f'"pi{".T" * 5000}"', id="transposes"),
        pytest.param(f'"1{" " * 3_000_000}"', id="long"),
        pytest.param("[" * 100_000 + "]" * 100_000, id="lists"),
        pytest.param("[" * 50 + "]" * 50, id="fewer-lists"),
        pytest.param("[" + "0," * 3_000_000 + "0]", id="values"),
    ],
)
@pytest.mark.parametrize("text", [CLEAN, AS_JSON], ids=["toml", "json"])
def test_oversized_input_names_the_key_and_a_limit(text, value):
    with pytest.raises(InputError, match=r"[ .]n\b.*limit"):
        load(text.replace("n = 2", f"n = {value}").replace('"n": 2', f'"n": {value}'))


@pytest.mark.parametrize("digits", ["9" * 400, "9" * 10_000, "0x" + "f" * 10_000], ids=len)
@pytest.mark.parametrize("place", ["n = 2", "0.5", "size = 2"])
def test_huge_integers(digits, place):
    with pytest.raises(InputError, match="floating point"):
        load(CLEAN.replace(place, place[:-1].replace("0.", "") + digits))


def test_matrices_that_must_be_written_out_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr("bilevel_cli.files.limits.MAX_TOTAL_ELEMENTS", 100_000)
    with pytest.raises(InputError, match="limit"):
        read("diag(x)[0, 0] <= 1", {}, 1000)
