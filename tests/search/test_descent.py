"""Descents over x alone, on followers whose replies have closed forms."""

import numpy as np
import pytest

from bilevel_cli import load
from bilevel_cli.model.intervals import Interval
from bilevel_cli.search.finders.descent import Descent
from bilevel_cli.search.finders.over_x.axes import Axes
from tests.search.convex_models import run

MANY = {"size": 30, "min": 0}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("relation", ["<=", "=="])
def test_descent_reaches_a_constructed_optimum(make, seed, relation):
    """The reply is y = (x, x)/2 + c, but held at 1 in its last element."""
    a, b, c = np.random.default_rng(seed).uniform(1, 2, 3).round(3)
    problem = make(
        f"(x[0] - {a})^2 + (x[1] - {b})^2 + y[2]",
        f"sumsqr(y[:2] - x/2 - {c}) + exp(y[2]) + y[2]*x[0]^2",
        G=[f"y[0] + y[1] {relation} {2 * c} + 0.5"],
        x={"size": 2, "min": -3, "max": 3},
        y={"size": 3, "min": [-np.inf, -np.inf, 1]},
    )
    assert run(Descent, problem, 1).F == pytest.approx((a + b - 1) ** 2 / 2 + 1, abs=1e-6)


def test_descent_leaves_a_plateau(make):
    problem = make("-x*y", "y^2/2 - (2 - x)*y", x={"min": 0, "max": 9, "start": 8}, y={"min": 0})
    assert run(Descent, problem, 1).F == pytest.approx(-1, abs=1e-7)


def test_descent_follows_the_leaders_favourite_among_ties(make):
    problem = make("(x - 2)^2 + (y[0] - 5)^2", "(y[0] + y[1] - x)^2", y={"size": 2, "min": 0})
    assert run(Descent, problem, 1).F == pytest.approx(4.5, abs=1e-6)


def test_the_optimum_may_be_where_the_follower_runs_out_of_replies(make):
    """The follower needs x[0] + x[1] <= 30, which no row says."""
    problem = make(
        "(x[0] - 40)^2 + 2 * (x[1] - 20)^2",
        "sumsqr(y - 3)",
        g=["sum(y) >= x[0] + x[1]"],
        x={"size": 2, "min": 0, "max": 5000, "start": 900},
        y={**MANY, "max": 1},
    )
    assert run(Descent, problem, 1).F == pytest.approx(600, rel=1e-6)


def test_a_box_that_should_close_is_closed(make):
    """Left free, y is the aim, -3 to 3; F wants every element at 1/2."""
    rows = ["x[0] <= y <= x[1]"]
    f = "sumsqr(y - (arange(31) - 15) / 5)"
    x = {"size": 2, "start": [-9, 9]}
    problem = make("norm_1(y - 0.5)", f, ["x[0] <= x[1]"], rows, x=x, y={"size": 31})
    assert run(Descent, problem, 1).F == pytest.approx(0, abs=1e-5)


def test_descent_finds_a_stackelberg_leaders_output():
    """Four rivals with cost 10 each sell (90 - x) / 5, so the leader earns x (90 - x) / 5."""
    rival = {"variables": {"q[i]": {"min": 0}}, "maximize": "(90 - x - sum(q)) * q[i]"}
    upper = {"variables": {"x": {"min": 0, "max": 100}}, "maximize": "(90 - x - sum(q)) * x"}
    problem = load({"sets": {"I": "range(4)"}, "upper": upper, "lower": {"rival[i in I]": rival}})
    assert Descent.applies(problem)
    assert run(Descent, problem, 1).F == pytest.approx(-405)


@pytest.mark.parametrize(
    ("f", "x", "y", "applies"),
    [
        ("sumsqr(y - x)", {}, MANY, True),
        ("sumsqr(y - x)", {}, {"size": 3}, False),
        ("sumsqr(y - x)", MANY, MANY, False),
        ("-sumsqr(y - x)", {}, {**MANY, "max": 1}, False),
        ("sumsqr(y - x)", {}, {**MANY, "integer": True}, False),
    ],
)
def test_descent_is_for_small_leaders_over_large_convex_followers(make, f, x, y, applies):
    assert Descent.applies(make("sum(y)", f, x=x, y=y)) == applies


@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, np.inf), (0, np.inf), (-np.inf, -7), (-3, 500), (1e-4, 1e4)]
)
def test_an_axis_covers_its_range(low, high):
    axes = Axes(Interval(np.array([low]), np.array([high])), np.ones(1))
    points = axes.at(np.linspace(0, 1, 9)[:, None]).ravel()
    assert (np.diff(points) > 0).all()
    for end, point in ((low, points[0]), (high, points[-1])):
        assert point == pytest.approx(end) if np.isfinite(end) else abs(point) > 900
    if low == 1e-4:
        assert 0.1 < points[4] < 10
