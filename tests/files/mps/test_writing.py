"""A linear model written as a pair, and read back, is the same model."""

import gzip
import json
import os
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyscipopt
import pytest
from click.testing import CliRunner

import bilevel_cli
from bilevel_cli.commands.main import main

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
BOUNDS = [{}, {"min": 0}, {"min": -2, "max": 0.1}, {"max": -1}, {"min": 3, "max": 3}]


def convert(line):
    return CliRunner().invoke(main, f"convert {line}")


def random_model(seed):
    draw = np.random.default_rng(seed)
    names = {"upper": ["a", "b[0]", "b[1]"], "lower": ["c", "a_rather_long_name"]}

    def linear(terms):
        factors = draw.normal(size=len(terms)) * 10.0 ** draw.integers(-4, 7, len(terms))
        factors[draw.random(len(terms)) < 0.3] = 0
        return " + ".join(f"{float(k)!r} * {name}" for k, name in zip(factors, terms, strict=True))

    def level(own, objective):
        shapes = draw.choice(["{} <= 1 / 3", "{} >= -2", "{} == 0.7", "-1 <= {} <= 0.1"], 3)
        variables = {
            name[0] if "[" in name else name: BOUNDS[draw.integers(len(BOUNDS))]
            | {"integer": bool(draw.random() < 0.5), "size": 1 + ("[" in name)}
            for name in own
        }
        rows = [shape.format(linear(everything)) for shape in shapes]
        return {
            "variables": variables,
            str(draw.choice(["minimize", "maximize"])): objective,
            "constraints": dict(zip(["a row", "@MPS", "objective"], rows, strict=True)),
        }

    everything = names["upper"] + names["lower"]
    upper = level(names["upper"], f"{linear(everything)} + 2.5")
    return {"upper": upper, "lower": level(names["lower"], linear(names["lower"]))}


def facts(problem):
    """The levels' bounds and senses, and every function at a point. Equalities have no sign."""
    at = problem.values([0.3, -1.7, 2.9], [1.1, -0.6])
    levels = [
        [*each.min, *each.max, *each.integer, each.sense] for each in (problem.upper, problem.lower)
    ]
    rows = [sorted(each) for each in (at.G, abs(at.H), at.g, abs(at.h))]
    return np.concatenate([*levels, [at.F, at.f], *rows])


@pytest.mark.parametrize("seed", range(20 * SCALE))
def test_round_trips_keep_the_model(pair, seed):
    Path("model.json").write_text(json.dumps(random_model(seed)))
    expected = facts(bilevel_cli.load("model.json"))
    files = ["model.json", "a.aux", "b.aux.gz", "c.toml", "d.aux"]
    for source, target in pairwise(files):
        assert convert(f"{source} -o {target}").exit_code == 0
        assert facts(bilevel_cli.load(target)) == pytest.approx(expected, rel=1e-12)
    assert list(bilevel_cli.load("b.mps.gz").named([0] * 3, [0] * 2))[:3] == ["a", "b[0]", "b[1]"]


def test_another_reader_sees_a_model_that_minimises(pair):
    upper = {"variables": {"x": {"min": 0, "integer": True}}, "maximize": "3*x + y + 1"}
    lower = {"variables": {"y": {"max": -1}}, "maximize": "2*y"}
    lower["constraints"] = {"cap": "2*x - y <= 10"}
    Path("m.json").write_text(json.dumps({"name": "Shop", "upper": upper, "lower": lower}))
    assert convert("m.json -o m.aux").stdout == "Wrote m.aux and m.mps\n"
    assert Path("m.aux").read_text().split() == [
        *("@NUMVARS", "1", "@NUMCONSTRS", "1", "@VARSBEGIN", "y", "-2", "@VARSEND"),
        *("@CONSTRSBEGIN", "cap", "@CONSTRSEND", "@NAME", "Shop", "@MPS", "m.mps"),
    ]
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem("m.mps")
    model.optimize()
    assert model.getObjVal() == pytest.approx(-(3 * 4 - 1 + 1))


def test_a_range_stays_one_row_of_a_pair(pair):
    pair.write(pair.mps.replace("BOUNDS", "RANGES\n R second 0.3 fourth 0.1\nBOUNDS"))
    assert convert("m.aux -o out/copy.mps").exit_code == 0
    copy, original = (bilevel_cli.load(f).values([3], [4]) for f in ("out/copy.aux", "m.aux"))
    assert list(copy.g) == list(original.g) and "\n4\n" in Path("out/copy.aux").read_text()


@pytest.mark.parametrize(
    ("F", "f", "message"),
    [
        ("x*y", "y", "the leader's objective is not linear"),
        ("x", "x*y", "the follower's objective is not linear"),
        ("1e25*x", "y", "MPS reads as infinite"),
        ("x", "y + x", "f's value changes"),
    ],
)
def test_what_a_pair_cannot_hold_is_said(pair, F, f, message):
    upper = {"variables": {"x": {}}, "minimize": F}
    lower = {"variables": {"y": {}}, "minimize": f}
    Path("m.json").write_text(json.dumps({"upper": upper, "lower": lower}))
    done = convert("m.json -o m.aux")
    assert message in done.stderr
    assert Path("m.mps").exists() == (done.exit_code == 0) == ("changes" in message)


def test_neither_file_of_the_source_is_overwritten(pair):
    pair.write()
    Path("m.aux").rename("m.txt")
    assert "the source itself" in convert("m.txt -o m.aux --force").stderr
    assert not Path("m.aux").exists()


def test_a_folder_of_pairs_converts(pair):
    pair.write(stem="good")
    pair.write(aux="N 1", stem="bad")
    done = convert(". -o out --format aux")
    assert "skipped bad: bad.aux: line 1" in done.stderr
    assert sorted(os.listdir("out")) == ["good.aux", "good.mps"]


@pytest.mark.parametrize("target", ["single.mps", "single.lp", "single.mps.gz"])
def test_a_continuous_follower_has_a_single_level_program(pair, target):
    """Without integers, Moore and Bard's example has its optimum at x = 8, y = 1."""
    pair.write("".join(line for line in pair.mps.splitlines(True) if "MARKER" not in line))
    assert convert(f"m.aux -o {target}").stdout == f"Wrote {target}\n"
    content = Path(target).read_bytes()
    plain = Path(target.removesuffix(".gz"))
    plain.write_bytes(gzip.decompress(content) if target.endswith(".gz") else content)
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(plain))
    model.optimize()
    assert model.getObjVal() == pytest.approx(-18)
