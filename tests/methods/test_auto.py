"""`auto`, `global` and `kkt`: right answers, and statuses that claim no more than is shown."""

import itertools
import math

import numpy as np
import pytest

from bilevel_cli import load, solve
from bilevel_cli.files.sources import bundled

UNIT = {"min": 0, "max": 1}
SIGNED = {"min": -1, "max": 1}


def assert_optimal(result, F, within=1e-6):
    assert (result.status, result.check.verdict) == ("optimal", "proved"), result.message
    assert result.upper_objective == pytest.approx(F, abs=within)
    assert abs(result.bound - F) <= 1e-4 * (1 + abs(F)) + within


@pytest.mark.parametrize(
    "name", [name for name, path in bundled().items() if "Example" in load(path).source]
)
def test_the_papers_examples(name):
    problem = load(name)
    assert_optimal(solve(problem), problem.known.upper_objective, within=1e-5)


def test_a_tie_between_distant_replies_goes_to_the_leader(make):
    result = solve(make("x^2 - y", "y^4 - 2*y^2 + x*y", x={"min": 0, "max": 1}))
    assert_optimal(result, -1)
    assert result.point == pytest.approx({"x": 0, "y": 1}, abs=1e-7)


def test_a_flat_follower_gives_the_leader_nothing(make):
    result = solve(make("y + x^2", "(y - 1)^4", x=SIGNED))
    assert result.solved
    assert result.point["y"] == pytest.approx(1, abs=1e-4)


def test_a_leader_without_variables_breaks_the_tie(make):
    problem = make("y[0]", "y[0] + y[1]", g=["y[0] + y[1] >= 1"], x=None, y={"size": 2, **UNIT})
    assert_optimal(solve(problem), 0)


def test_an_integer_follower(make):
    """Moore and Bard's example: relaxing the integers gives (8, 1)."""
    whole = {"min": 0, "integer": True}
    g = ["-25*x + 20*y <= 30", "x + 2*y <= 10", "2*x - y <= 15", "2*x + 10*y >= 15"]
    result = solve(make("-x - 10*y", "y", g=g, x=whole, y=whole))
    assert_optimal(result, -22)
    assert result.point == {"x": 2, "y": 2}


def test_knapsack_interdiction(make):
    profit, weight = np.array([8, 3, 7, 5, 9, 4, 6]), np.array([5, 2, 4, 3, 7, 2, 4])
    choices = np.array(list(itertools.product((0, 1), repeat=7)))
    loads = choices[choices @ weight <= 11]
    best = min((loads[loads @ x == 0] @ profit).max() for x in choices if x.sum() <= 2)
    binary, value = {"size": 7, "integer": True, **UNIT}, f"dot({profit.tolist()}, y)"
    g = [f"dot({weight.tolist()}, y) <= 11", "y <= 1 - x"]
    assert_optimal(solve(make(value, f"-{value}", ["sum(x) <= 2"], g, binary, binary)), best)


def test_an_infimum_where_an_integer_reply_jumps_is_approached(make):
    result = solve(make("x - y", "y", g=["y >= x"], x=UNIT, y={"integer": True, **UNIT}))
    assert result.point["y"] == 1
    assert_optimal(result, -1, within=1e-4)


@pytest.mark.parametrize(
    ("F", "f", "y", "best"),
    [
        ("(y - 0.5)^2 + x", "(y - 2)^2/2 + x*abs(y)", {}, 1.25),  # y = 2 - x, as in the lasso
        ("abs(x - 1) + 2*abs(y - 3)", "(y - 2*x)^2", {}, 0.5),
        ("(x - 1)^2 + y", "max(y - x, -y, y/2)", {}, 0.0),
        ("-y + x^2/4", "y - x*sqrt(y)", {"min": 0}, 0.0),
        ("(x - 1)^2 - y", "sqrt(y) + x*y", UNIT, 0.0),  # The reply has no derivative.
        ("(x - 2)^2 + y^2", "norm_2([y - x, 0])", {}, 2.0),
    ],
)
def test_kinks_and_roots(make, F, f, y, best):
    result = solve(make(F, f, x={"min": 0, "max": 3}, y=y))
    assert result.solved, result.message
    assert result.upper_objective == pytest.approx(best, abs=1e-5)


def test_a_follower_that_jumps(make):
    result = solve(make("(x - 0.7)^2 - y", "if_else(y <= 0.5, y, 2 - x - y)", x=UNIT, y=UNIT))
    assert result.solved
    assert result.upper_objective == pytest.approx(0.09 - 1, abs=1e-4)


def test_what_scip_cannot_express_is_searched_and_not_certified(make):
    result = solve(make("(x - 1)^2 + (y - 2)^2", "erf((y - x)^2)", x={"min": -5, "max": 5}))
    assert (result.status, result.check.verdict) == ("feasible", "searched")
    assert result.upper_objective == pytest.approx(0.5, abs=1e-6)
    assert "erf" in result.message


@pytest.mark.parametrize("F", ["-x", "-x*y", "-log(1 + x^2)", "9*x^2 - y^3"])
def test_an_objective_without_limit_is_named_with_its_box_or_its_ray(make, F):
    result = solve(make(F, "(y - x)^2", x={"min": 0}))
    assert (result.status, result.bound) == ("feasible", None)
    assert "without limit" in result.message
    assert "artificial box" in result.message or "along a ray" in result.message


def test_a_distant_optimum_is_not_cut_off(make):
    assert "without limit" not in solve(make("x^2/1e6 - y + sin(x)", "(y - x)^2")).message
    assert_optimal(solve(make("-x", "(y - x)^2", G=["y <= 5e7"])), -5e7)


@pytest.mark.parametrize("F", ["-1/x + y", "log(x) + y", "(y - 0.8)^2 + log(x)/10", "1/(x - 0.3)"])
def test_a_pole_is_never_optimal(make, F):
    result = solve(make(F, "(y - x)^2", x=UNIT))
    assert result.status != "optimal"
    assert "pole" in result.message


@pytest.mark.parametrize(("F", "best"), [("1/x + 4*y", 4), ("x*log(x) + 0*y", -1 / math.e)])
def test_a_harmless_pole_costs_no_certificate(make, F, best):
    assert_optimal(solve(make(F, "(y - x)^2", x=UNIT)), best)


@pytest.mark.parametrize(
    ("f", "G", "g", "named"),
    [
        ("y^2", ["x >= 2"], [], "The leader's constraints ('x >= 2') cannot"),
        ("y^2", [], ["y >= 2", "y <= 9", "y <= x"], "follower's constraints ('y >= 2', 'y <= x')"),
        ("y^2", ["y >= 2", "x <= 1"], ["y <= x"], "('y >= 2') and the follower's"),
        ("-y", [], ["y >= x"], "no optimal reply at any x"),
        ("(y - x)^2", ["y >= 2"], [], "No optimal reply of the follower meets"),
    ],
)
def test_infeasibility_says_which_part_fails(make, f, G, g, named):
    result = solve(make("x + y", f, G, g, x=UNIT))
    assert result.status == "infeasible"
    assert named in result.message


def test_a_tiny_bound_does_not_set_the_units(make):
    result = solve(make("x - 20*y", "y^2/2 - sqrt(x)*y", G=["y >= 5"], x={"min": 1e-8}))
    assert_optimal(result, -100)


def test_the_same_seed_gives_the_same_record():
    first, second = (solve("MitsosBarton2006Ex324", seed=3).to_dict() for _ in range(2))
    for record in (first, second):
        del record["seconds"], record["method_seconds"]
    assert first == second


def test_a_time_limit_still_gives_a_checked_point(make):
    F = "sum(sin(9*x[1:]*x[:-1] + 5*sum(x))) + sum(cos(7*x + 3*x[::-1]^2)) + sumsqr(x) + y"
    result = solve(make(F, "(y - x[0])^2", x={"size": 14, **SIGNED}), "global", time_limit=1.5)
    assert (result.status, result.stop) == ("feasible", "time-limit")


def test_a_limit_that_cuts_off_the_first_solve_still_gives_the_followers_reply():
    result = solve(load("bidding", {"n": 100}), time_limit=0.01)
    assert (result.status, result.stop) == ("feasible", "time-limit")


def test_a_large_convex_follower_is_proved_without_a_bound():
    result = solve(load("banded", {"n": 2000}), options={"effort": 0})
    assert (result.status, result.check.verdict) == ("feasible", "proved")
    assert "convexity" in result.message


def test_kkt_is_local_and_claims_no_bound():
    result = solve("pricing", "kkt")
    assert (result.status, result.stop, result.bound) == ("feasible", "converged", None)
    assert result.upper_objective == pytest.approx(3.75)


def test_kkt_at_a_followers_maximum_is_refuted(make):
    result = solve(make("x^2 + y^2", "-y^2", y=SIGNED), "kkt", start={"y": 0})
    assert (result.status, result.stop, result.check.verdict) == (
        "unsolved",
        "converged",
        "refuted",
    )
    assert abs(result.check.better_reply["y"]) == pytest.approx(1)


def test_kkt_refuses_integers(make):
    result = solve(make("x", "y^2", x={"integer": True, **UNIT}), "kkt")
    assert (result.status, result.stop) == ("unsolved", "not-applicable")


def test_polish_repairs_a_point_that_is_not_feasible():
    rough = {"method": "levenberg-marquardt", "penalty": 0.01}
    assert solve("AllendeStill2013", **rough).status == "unsolved"
    polished = solve("AllendeStill2013", **rough, polish=True)
    assert polished.status == "feasible"
    assert math.isclose(polished.point["x"][0], 0.5, abs_tol=1e-5)
