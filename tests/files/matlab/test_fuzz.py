"""Seeded fuzzing of the m-file reader. For a long run, set BILEVEL_FUZZ_SCALE=100."""

import os
import random
import re
import zipfile

import numpy as np
import pytest

from bilevel_cli.errors import InputError
from bilevel_cli.files.convert import Request, convert
from bilevel_cli.files.importers.matlab import limits

pytestmark = pytest.mark.filterwarnings("error")

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
PROGRAM = """A = [1 -2; 3 4.5]; d.c = 1:3; h = @(t) t.^2; [m, n] = size(A); w = [];
for i = 1:n, w(end+1, 1) = A(i, :)*x - sum(h(y(1:i)))/m; end
if x(1) > 0 && ~isempty(y), s = norm(y); elseif x(2) <= -1, s = 2; else, s = half(y(end)); end
w = [w; s - max(d.c*y, 0); inv(A)*x];"""
HELPERS = "function r = half(t)\nif t < 0, r = 0; return; end\nr = t/2;\nend"
FUNCTIONS, ATOMS, SIGNS, OTHERS = map(
    str.split,
    (
        "sum prod mean min max norm dot diag trace inv det size length reshape repmat linspace "
        "sparse zeros eye any all isequal isempty strcmpi mod round sqrt log sign vertcat y A h",
        "x y A [] 0 1 2 -1 0.5 3 1e308 inf NaN 'a' ':' {1} d h true x(1) zeros(0,3) (1:0)",
        "+ - * / \\ ^ .* ./ .^ : < == & || ,",
        "( ) [ ] { } ; = ' \" . @ ~ % ... é if else end for while switch case function return try",
    ),
)
WORDS = [*FUNCTIONS, *ATOMS, *SIGNS, *OTHERS, "\n"]


@pytest.fixture(autouse=True)
def short_loops(monkeypatch):
    monkeypatch.setattr(limits, "MAX_STEPS", 20_000)


def converts(sample, text):
    """Whether it converts. Anything but a located InputError fails the test."""
    try:
        sample.convert(text)
    except InputError as error:
        assert error.file and error.key, text
        return False
    return True


def test_damaged_files_convert_or_are_refused(sample):
    rng, outcomes = random.Random(1), set()
    words = re.findall(r"\w+|\W", sample.text(PROGRAM, HELPERS))
    for _ in range(400 * SCALE):
        changed = list(words)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(changed))
            changed[at : at + rng.randint(0, 2)] = rng.choices(WORDS, k=rng.randint(0, 2))
        outcomes.add(converts(sample, "".join(changed)))
    assert outcomes == {True, False}


def wild(rng, depth):
    """Valid syntax, with no regard for types and shapes."""
    if depth == 0:
        return rng.choice(ATOMS)
    parts = [wild(rng, rng.randrange(depth)) for _ in range(rng.randint(1, 3))]
    if rng.random() < 0.6:
        return f"{rng.choice(FUNCTIONS)}({', '.join(parts)})"
    return f"[{rng.choice([*SIGNS, ';']).join(parts)}]"


def test_ill_typed_code_converts_or_is_refused(sample):
    rng, outcomes = random.Random(2), set()
    for _ in range(800 * SCALE):
        target = rng.choice(["w", "w", "w", f"w({wild(rng, 0)})", f"w(:, {wild(rng, 0)})"])
        code = f"A = [x x+1]; d.c = 1; h = @(t) t; w = {rng.choice(['[]', 'A', 'y'])};"
        outcomes.add(converts(sample, sample.text(f"{code} {target} = {wild(rng, 2)};")))
    assert outcomes == {True, False}


BINARY = {
    "<": (0, lambda a, b: 1.0 * (a < b)),
    "+": (1, np.add),
    "-": (1, np.subtract),
    ".*": (2, np.multiply),
    "./": (2, np.divide),
    ".^": (4, np.power),
}
UNARY = {"abs": np.abs, "sin": np.sin, "tanh": np.tanh, "sum": np.sum, "norm": np.linalg.norm}


def formula(rng, depth, leaves, lowest=0):
    """Random text with no more parentheses than MATLAB needs, and its value from NumPy."""
    choice = rng.random()
    if depth == 0:
        return rng.choice(leaves)
    if choice < 0.15:
        name = rng.choice(list(UNARY))
        text, value = formula(rng, depth - 1, leaves)
        return f"{name}({text})", UNARY[name](np.atleast_1d(value))
    if choice < 0.3:
        text, value = formula(rng, depth - 1, leaves, 3)
        rank, text, value = 3, f"-{text}", -value
    else:
        sign = rng.choice(list(BINARY))
        rank, operation = BINARY[sign]
        left, a = formula(rng, depth - 1, leaves, rank)
        right, b = formula(rng, depth - 1, leaves, rank + 1)
        if sign == ".^":
            right, b = rng.choice([("2", 2.0), ("3", 3.0), ("(-1)", -1.0), ("0", 0.0)])
        if sign == "<" and np.isclose(a, b).any():
            raise FloatingPointError("rounding decides a tie")
        text, value = f"{left} {sign} {right}", operation(a, b)
    return (f"({text})" if rank < lowest else text), value


def test_random_formulas_agree_with_numpy(sample):
    rng, compared = random.Random(3), 0
    for _ in range(300 * SCALE):
        x, y = (np.array([rng.uniform(-2, 2) for _ in range(size)]) for size in (2, 3))
        leaves = [("x", x), ("y(2:3)", y[1:]), ("y(1)", y[0]), ("[1; -3]", np.array([1.0, -3.0]))]
        leaves += [("0", 0.0), ("1", 1.0), ("0.7", 0.7), ("pi", np.pi)]
        try:
            with np.errstate(all="raise"):
                text, expected = formula(rng, rng.randint(1, 4), leaves)
        except FloatingPointError:
            continue
        if np.max(np.abs(expected)) < 1e6:
            found = sample.values(f"w = {text};", x=x, y=y)
            assert found == pytest.approx(np.ravel(expected).tolist(), rel=1e-6, abs=1e-6), text
            compared += 1
    assert compared > 150


def test_damaged_zips_convert_or_are_refused(sample, tmp_path):
    path, rng, outcomes = tmp_path / "in.zip", random.Random(4), set()
    with zipfile.ZipFile(path, "w") as archive:
        member = zipfile.ZipInfo("a/Sample.m")
        archive.writestr(
            member, sample.text("w = x; % [dim_x dim_y] = [1 1]"), zipfile.ZIP_DEFLATED
        )
    whole = path.read_bytes()
    for _ in range(200 * SCALE):
        damaged = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            damaged[rng.randrange(len(whole))] = rng.randrange(256)
        path.write_bytes(damaged)
        try:
            convert(Request(str(path), str(tmp_path / "out"), force=True), str)
            outcomes.add("converted")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"converted", "refused"}
