"""Convexity, ranges and units. A wrong claim here would become a false proof."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel_cli
from bilevel_cli.model.intervals import Interval, intervals
from bilevel_cli.model.scaling import scaling
from bilevel_cli.model.structure import structure

PAIR = {"size": 2}
POSITIVE = {"size": 2, "min": 0}


@pytest.mark.parametrize(
    ("f", "y"),
    [
        ("sumsqr([[1, 2], [3, 4]] @ y - x) + exp(x)*sumsqr(y)", PAIR),
        ("norm_1(y) + norm_2(y - x) + norm_inf(y)", PAIR),
        ("logsumexp(x*y) + log(sum(exp(y)))", PAIR),
        ("sum(log(1 + exp(-y))) - sum(log(1/(1 + exp(y))))", PAIR),
        ("x*sumsqr(y)", PAIR),
        ("y[0]^2 + y[0]*y[1] + y[1]^2 + sum(exp(y))", PAIR),
        ("sqrt(1 + sumsqr(y)) + sumsqr(fmax(0, 1 - y))", PAIR),
        ("dot(y, log(y)) - sum(sqrt(y)) + sum(1/y) + sum(y^3)", POSITIVE),
        ("(y[0] - x)^2/y[1]", POSITIVE),
    ],
)
def test_convex_followers_are_recognised(make, f, y):
    assert structure(make("x", f, x={"min": 0}, y=y)).follower_convex


@pytest.mark.parametrize(
    "f", ["x*sumsqr(y)", "y[0]*y[1]", "sum(y^3)", "sum(1/y)", "abs(y[0]^2 - 1)", "min(y)"]
)
def test_others_are_not(make, f):
    assert not structure(make("x", f, y=PAIR)).follower_convex


def test_convexity_can_depend_on_x(make):
    facts = structure(make("x", "sumsqr(y) + x*y[0]*y[1]", y=PAIR))
    assert facts.follower_convex_at(np.array([2.0]))
    assert not facts.follower_convex_at(np.array([2.001]))


@pytest.mark.parametrize(("weight", "convex"), [(5.9, True), (6.1, False)])
def test_a_large_sparse_hessian_is_factorised(make, weight, convex):
    """The second differences' symbol is 6 - 8 cos t + 2 cos 2t, which is least, 0, at t = 0."""
    f = f"(12 - {weight})*sumsqr(y) - 8*dot(y[1:], y[:-1]) + 2*dot(y[2:], y[:-2])"
    assert structure(make("x", f, y={"size": 1500})).follower_convex == convex


def test_bounds_written_as_constraints_are_found(make):
    facts = structure(make("x", "y", ["2*x <= 3", "y <= 1"], ["-y <= 4", "y <= x + 5"]))
    assert np.array(facts.box).tolist() == [[-np.inf, -4], [1.5, 1]]
    assert np.array(facts.follower_box()).tolist() == [[-4], [np.inf]]
    assert np.array(facts.follower_box(np.array([1.0]))).tolist() == [[-4], [6]]


UNARY = "-({}) exp({}) log({}) sqrt({}) abs({}) ({})^2 ({})^3 ({})^-1 ({})^-2 ({})^0.5 ({})^1.5"
UNARY += " tanh({}) cosh({}) atan({}) 2^({}) 0.5^({}) ({})^x"
BINARY = "({})+({}) ({})-({}) ({})*({}) ({})/({}) fmax({},{}) fmin({},{}) norm_2([{},{}])"
BINARY += " logsumexp([{},{}]) if_else(x<1,{},{}) [[2,-1]]@[{},{}] max([{},{}])"
expressions = st.recursive(
    st.sampled_from(["y[0]", "y[1]", "x", "(y[0] + 2)", "(y[0] - y[1])", "(0*x + 2)"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY.split()), inner)
        | st.builds(str.format, st.sampled_from(BINARY.split()), inner, inner)
    ),
    max_leaves=4,
)
ranges = st.sampled_from([(-2, 2), (0, 3), (0.5, 2), (-3, 0), (-2, -0.5)])


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(expressions, st.tuples(ranges, ranges, ranges))
def test_ranges_hold_and_convex_means_convex(f, box):
    low, high = np.array(box, dtype=float).T
    x = {"min": low[0], "max": high[0]}
    y = {"size": 2, "min": low[1:].tolist(), "max": high[1:].tolist()}
    problem = bilevel_cli.load(
        {
            "upper": {"variables": {"x": x}, "minimize": "x"},
            "lower": {"variables": {"y": y}, "minimize": f},
        }
    )
    boxes = Interval(low[:1], high[:1]), Interval(low[1:], high[1:])
    least, most = intervals(problem.nodes, *boxes)[problem.lower.objective]
    convex = structure(problem).follower_convex
    for first, second in np.random.default_rng(0).uniform(low, high, (12, 2, 3)):
        ends = first[1:], second[1:], (first[1:] + second[1:]) / 2
        a, b, middle = (problem.values(first[:1], each).f for each in ends)
        if np.isfinite([a, b]).all():
            slack = 1e-9 * (1 + abs(a) + abs(b))
            assert least - slack <= a <= most + slack
            assert not convex or middle <= (a + b) / 2 + slack


def test_the_twin_undoes_a_change_of_units(make):
    x, y = "((x - 700)/1e-3)", "((y + 50)/4e3)"
    problem = make(f"({x} - 1)^2 + {x}*{y}", f"1e-5*({y} - {x})^2", [f"{x} >= 0"], [f"{y} <= 2"])
    scaled = scaling(problem)
    point = np.array([700.002]), np.array([3950.0])
    twin = scaled.to_twin(*point)
    assert np.abs(twin).max() < 10
    assert np.array(scaled.to_user(*twin)) == pytest.approx(np.array(point))
    assert scaled.twin.values(*twin).f * scaled.lower_unit == pytest.approx(1e-5)


def test_opposite_inequalities_become_an_equality(make):
    twin = scaling(make("x", "sum(y)", g=["sum(y) <= x", "3*x <= 3*sum(y)"], y=PAIR)).twin
    assert (twin.lower.inequalities.size, twin.lower.equalities.size) == (0, 1)
