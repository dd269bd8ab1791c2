"""The barrier-smoothing method: its default, and where the printed algorithm fails."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel_cli
from bilevel_cli.methods.barrier_smoothing import MOST_UNKNOWNS
from bilevel_cli.methods.smoothing.barrier_follower import SmoothedFollower
from bilevel_cli.methods.smoothing.barrier_functions import barrier_functions

METHOD = "barrier-smoothing"
POSITIVE = {"min": 0}
# Each has its levels as `build` takes them, and the optimal F.
CLASSICS = {
    "quadratic": (({"x": {}}, "(x - 3)^2 + y^2", {"y": {}}, "(y - x)^2"), 4.5),
    "duopoly": (
        ({"x": POSITIVE}, "x*((x + y)/2 - 95)", {"y": POSITIVE}, "y*(y + x/2 - 100)"),
        -9800 / 3,
    ),
    "bard": (
        (
            {"x": POSITIVE | {"start": 2}},
            "(x - 5)^2 + (2*y + 1)^2",
            {"y": POSITIVE},
            "(y - 1)^2 - 1.5*x*y",
            [],
            ["y <= 3*x - 3", "x - y/2 <= 4", "x + y <= 7"],
        ),
        17,
    ),
    "shimizu-1": (
        (
            {"x": {"min": 0, "max": 15}},
            "x^2 + (y - 10)^2",
            {"y": {"min": 0, "max": 20}},
            "(x + 2*y - 30)^2",
            ["y <= x"],
            ["x + y <= 20"],
        ),
        100,
    ),
    "shimizu-2": (
        (
            {"x": {"size": 2}},
            "(x[0] - 30)^2 + (x[1] - 20)^2 - 20*y[0] + 20*y[1]",
            {"y": {"size": 2, "min": 0, "max": 10}},
            "sumsqr(x - y)",
            ["x[0] + 2*x[1] >= 30", "sum(x) <= 25", "x[1] <= 15"],
        ),
        225,
    ),
}
EASY = [
    "ClarkWesterberg1990a",
    "duopoly",
    "FischerZemkohoZhou2019Ex55",
    "FischerZemkohoZhou2019Ex63",
    "quadratic",
]
HARD = ["AllendeStill2013", "bard", "shimizu-1", "shimizu-2"]


def solve(problem, **options):
    return bilevel_cli.solve(problem, METHOD, options=options)


@pytest.fixture
def error(build):
    """A run on a named problem, and how far its F is from the optimum."""

    def error(name, **options):
        problem = build(*CLASSICS[name][0]) if name in CLASSICS else bilevel_cli.load(name)
        optimum = CLASSICS[name][1] if name in CLASSICS else problem.known.upper_objective
        result = solve(problem, **options)
        return result, abs(result.upper_objective - optimum)

    return error


@pytest.mark.parametrize("name", EASY + HARD)
def test_the_default_converges_to_the_optimum(error, name):
    result, distance = error(name)
    assert (result.status, result.stop) == ("feasible", "converged")
    assert distance < 1e-3
    assert result.details["infease"] < 1e-6


@pytest.mark.parametrize("name", EASY)
def test_what_the_printed_algorithm_solves(error, name):
    assert error(name, variant="printed", max_iterations=200)[1] < 1e-3


@pytest.mark.parametrize("name", HARD)
def test_the_printed_line_search_fails_on_some_convex_followers(error, name):
    result, distance = error(name, variant="printed", max_iterations=300)
    assert distance > 0.5
    assert result.stop != "converged"


@pytest.mark.parametrize("name", ["AllendeStill2013", "bard", "shimizu-1"])
def test_solving_the_follower_at_each_trial_point_mends_it(error, name):
    result, distance = error(name, variant="resolved", max_iterations=150)
    assert distance < 1e-3 * (1 + abs(result.upper_objective))


@pytest.mark.parametrize("variant", ["printed", "resolved", "safeguarded"])
def test_no_variant_finds_the_leaders_favourite_in_an_unbounded_set_of_replies(error, variant):
    result, distance = error("LamparielloSagratella2017Ex33", variant=variant, max_iterations=200)
    assert distance > 0.1
    assert result.status != "optimal"


def test_a_local_reply_is_refuted_and_shows_in_infease():
    result = bilevel_cli.solve("Mirrlees1999", METHOD, start={"x": 1, "y": 1})
    assert (result.stop, result.status) == ("converged", "unsolved")
    assert result.details["infease"] == pytest.approx(result.check.follower_gap, rel=1e-6)
    assert result.details["infease"] > 0.9


def test_the_second_path_stays_near_the_start(error):
    assert error("ClarkWesterberg1990a", second_path=False)[1] == pytest.approx(4, abs=1e-6)


@pytest.mark.parametrize("g", [["sum(y) == x"], ["sum(y) <= x", "sum(y) >= x"]])
def test_a_follower_without_an_interior(build, g):
    follower = {"y": POSITIVE | {"size": 2}}
    result = solve(build({"x": {}}, "(x - 4)^2 + y[0]^2", follower, "y[0] + 2*y[1]", g=g))
    assert (result.status, result.stop) == ("feasible", "converged")
    assert result.point["y"] == pytest.approx([2, 0], abs=1e-6)


def test_the_leader_slides_along_the_edge_of_the_followers_feasibility(build):
    g = ["0 <= y <= 1 - sumsqr(x)"]
    result = solve(build({"x": {"size": 2}}, "-3*x[0] - 4*x[1]", {"y": {}}, "(y - 1)^2", g=g))
    assert (result.status, result.stop) == ("feasible", "converged")
    assert result.point["x"] == pytest.approx([0.6, 0.8], abs=1e-5)


@pytest.mark.parametrize("variant", ["printed", "safeguarded"])
def test_a_leader_without_variables_waits_for_r_to_fall(build, variant):
    result = solve(build({}, "y", {"y": POSITIVE}, "(y + 1)^2"), variant=variant)
    assert (result.status, result.stop) == ("feasible", "converged")
    assert result.point["y"] == pytest.approx(0, abs=1e-6)


def test_too_many_unknowns(build):
    result = solve(build({"x": {}}, "x^2", {"y": {"size": MOST_UNKNOWNS}}, "sumsqr(y - x)"))
    assert result.stop == "not-applicable"
    assert f"has {MOST_UNKNOWNS + 1}" in result.message


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.1, 5.5), st.integers(0, 8))
def test_the_smoothed_reply_solves_3_1_and_3_2_and_has_the_implicit_derivative(x, power):
    problem = bilevel_cli.load("ClarkWesterberg1990a")
    functions = barrier_functions(problem)
    p = functions.parameters()
    p.barrier[:], p.softness[:] = 10.0**-power, 1e-14
    follower = SmoothedFollower(functions, p, lambda: None)
    reply = follower.find(np.array([x, 0, 0, 0, 0]))
    y, s = reply.z[1:2], reply.z[2:]
    assert s * problem.values([x], y).g == pytest.approx(-p.barrier[0], rel=1e-3)
    assert 2 * (y[0] - 5) + s @ [1, -2, 2] == pytest.approx(0, abs=1e-5)
    left, right = (follower.correct(reply.z + np.eye(5)[0] * each).z for each in (-1e-5, 1e-5))
    assert reply.derivative[0, 0] == pytest.approx((right - left)[1] / 2e-5, abs=2e-2)
