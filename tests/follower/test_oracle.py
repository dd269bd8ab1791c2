"""The oracle's replies, duals and sensitivities, against closed forms."""

import numpy as np
import pytest

from bilevel_cli import load, verify
from bilevel_cli.follower.oracle.engine import convex_reply
from bilevel_cli.follower.oracle.replies import oracle
from bilevel_cli.follower.oracle.ties import favoured
from bilevel_cli.numerics.clock import Clock
from bilevel_cli.numerics.interior.factors import Factors, Pattern
from tests.search.convex_models import filled


def reply(problem, x):
    return convex_reply(problem, np.atleast_1d(x) * 1.0, None, 0, Clock(), 1e-6, False)


@pytest.mark.parametrize("seed", range(8))
def test_a_dispatch_in_any_units_with_redundant_rows(make, seed):
    random, size = np.random.default_rng(seed), [20, 150][seed % 2]
    cost, curvature, most = random.uniform(0.5, 3, (3, size))
    unit, money = 10.0 ** random.integers(-3, 5, 2)
    f = f"{money} * (dot({cost.tolist()}, y) + dot({curvature.tolist()}, y^2) / (2 * {unit}))"
    rows = ["sum(y) == x", "2 * sum(y) == 2 * x", "sum(y) <= x", "y <= 1e12"]
    problem = make("x", f, g=rows, y={"size": size, "min": 0, "max": (unit * most).tolist()})
    found, expected = reply(problem, unit * size / 3), filled(cost, curvature, most, size / 3)
    assert found.state == "proved"
    assert found.y / unit == pytest.approx(expected, abs=1e-8)
    inside = np.flatnonzero((expected > 0) & (expected < most))[0]
    price = found.multipliers[0] + found.multipliers[-2:] @ [1, 2]
    assert -price / money == pytest.approx(cost[inside] + curvature[inside] * expected[inside])


@pytest.mark.parametrize(
    ("f", "rows", "expected"),
    [
        ("sumsqr(y - a) / 2 + x * norm_1(y)", [], lambda a: np.sign(a) * np.maximum(abs(a) - 1, 0)),
        ("sumsqr(y - a) / 2 + x * norm_2(y)", [], lambda a: a * (1 - 1 / np.linalg.norm(a))),
        ("sumsqr(y - a) / 2 + 99 * x * norm_2(y)", [], lambda a: 0 * a),
        ("-dot(a, y)", ["norm_2(y) <= x"], lambda a: a / np.linalg.norm(a)),
        ("sumsqr(y) / 2 + sum(fmax(0, a - x * y))", [], lambda a: np.clip(a, 0, 1)),
        (
            "dot(a, y) + sum(y * log(y))",
            ["y >= 0", "sum(y) == x"],
            lambda a: np.exp(-a) / np.exp(-a).sum(),
        ),
        ("sumsqr(y - a)", ["x <= y <= x"], lambda a: 1 + 0 * a),
    ],
)
def test_kinks_cones_and_empty_interiors(f, rows, expected):
    a = 2 * np.random.default_rng(0).normal(size=60)
    lower = {"variables": {"y": {"size": 60}}, "minimize": f, "constraints": rows}
    upper = {"variables": {"x": {"min": 0}}, "minimize": "x"}
    found = reply(load({"parameters": {"a": a.tolist()}, "upper": upper, "lower": lower}), 1)
    assert found.state == "proved"
    assert found.y == pytest.approx(expected(a), abs=1e-7)


@pytest.mark.parametrize(
    ("f", "rows"),
    [("sum(y)", []), ("sumsqr(y)", ["sum(y) >= 1", "y <= 0"]), ("-sumsqr(y)", ["-1 <= y <= 1"])],
    ids=["unbounded", "infeasible", "concave"],
)
def test_nothing_is_proved_of_a_follower_with_no_convex_optimum(make, f, rows):
    assert reply(make("x", f, g=rows, y={"size": 8}), 0) is None


def test_the_slope_in_x_where_the_flows_are_not_unique(make):
    """Two groups share two roads with times 1 + x + v and 3 + v, so the first carries 4 - x / 2."""
    f = "(1 + x) * (y[0] + y[1]) + 3 * (y[2] + y[3]) + ((y[0] + y[1])^2 + (y[2] + y[3])^2) / 2"
    rows = ["y[0] + y[2] == 2", "y[1] + y[3] == 4"]
    source = oracle(make("-x * (y[0] + y[1])", f, g=rows, y={"size": 4, "min": 0}))
    answer = source.reply(np.ones(1), Clock())
    assert source.leader.slopes(answer.x, answer.solution, np.zeros(0))[0] == pytest.approx([-3])
    assert not source.tie(answer)


def test_ties_go_to_the_leader_within_its_constraints(make):
    F, f = "abs(y[0] - 5) + y[1]", "abs(sum(y) - x)"
    problem = make(F, f, ["y[0] <= 2 * y[2]"], y={"size": 3, "min": 0})
    answer = oracle(problem).reply(np.full(1, 3.0), Clock())
    assert favoured(problem, answer, Clock()) == pytest.approx([2, 0, 1], abs=1e-7)


def test_a_support_vector_machine_on_many_samples_is_checked():
    """Every sample lies within the margin, so the weights are the mean sample over 2 x."""
    rows = np.random.default_rng(0).normal(0.1, 1, (1500, 12))
    lower = {
        "variables": {"w": {"size": 12}},
        "minimize": "mean(fmax(0, 1 - S @ w)) + x * sumsqr(w)",
    }
    upper = {"variables": {"x": {"min": 0}}, "minimize": "x"}
    problem = load({"parameters": {"S": rows.tolist()}, "upper": upper, "lower": lower})
    w = rows.mean(axis=0) / 10
    assert (rows @ w < 1).all()
    assert verify(problem, {"x": 5, "w": w.tolist()}).check.verdict == "proved"
    assert verify(problem, {"x": 5, "w": (1.1 * w).tolist()}).check.verdict == "refuted"


def test_blocks_with_dense_borders_are_solved_either_way_round():
    random = np.random.default_rng(0)
    matrix = np.diag(random.uniform(30, 60, 500))
    for first in (0, 200):
        matrix[first : first + 10, first + 10 : first + 200] = random.normal(size=(10, 190))
        matrix[first + 10 : first + 200, first : first + 10] = random.normal(size=(190, 10))
    rows, columns = np.nonzero(matrix)
    pattern = Pattern(rows, columns, 500)
    factors, right = Factors(pattern, matrix[rows, columns], np.zeros(500), 500), random.random(500)
    assert len(pattern.blocks) == 3
    assert matrix @ factors.solve(right) == pytest.approx(right)
    assert matrix.T @ factors.solve(right, transposed=True) == pytest.approx(right)
