"""Pessimistic ties and the worst case, against the follower's vertices and closed forms."""

import os

import numpy as np
import pytest

from bilevel_cli import load, solve, verify
from tests.search.tied_models import Tied

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
UNIT = {"min": 0, "max": 1}


def pessimistic(x, y, upper, lower):
    upper = {"ties": "pessimistic", "variables": {"x": x}, **upper}
    return load({"upper": upper, "lower": {"variables": {"y": y}, **lower}})


def sale(price, ties="pessimistic"):
    """The buyer takes one unit at any price below 6, and at 6 does not care."""
    upper = {"ties": ties, "variables": {"price": price}, "maximize": "(price - 2) * buy"}
    lower = {"variables": {"buy": UNIT}, "maximize": "(6 - price) * buy"}
    return load({"upper": upper, "lower": lower})


def leader_of(model, result):
    return np.array([result.point[f"x{j}"] for j in range(len(model.whole))])


@pytest.mark.parametrize("whole", [(True, True), (False,), (True, False)], ids=str)
@pytest.mark.parametrize("seed", range(10 * SCALE))
def test_a_linear_follower_agrees_with_its_vertices(seed, whole):
    model = Tied.drawn(seed, whole)
    result, best = solve(model.document(), time_limit=20), model.best()
    if result.status == "infeasible":
        assert best == np.inf
        return
    assert result.status == "optimal", result.message
    there = model.worst(leader_of(model, result), 1e-6)
    assert result.upper_objective == pytest.approx(there, rel=1e-5, abs=1e-5)
    assert result.bound <= best + 1e-6 * (1 + abs(best))


@pytest.mark.parametrize("seed", range(12 * SCALE))
def test_the_worst_case_is_the_worst_vertex(seed):
    model = Tied.drawn(seed, (True, True))
    model.K *= 0
    result = solve(model.document("optimistic"), time_limit=20)
    if result.solved:
        assert result.worst_case == pytest.approx(model.worst(leader_of(model, result)), abs=1e-5)


def test_a_whole_price_stays_a_step_below_the_tie():
    result = solve(sale({"min": 0, "max": 10, "integer": True}))
    assert (result.status, result.point) == ("optimal", {"price": 5, "buy": 1})
    assert "attained" not in result.message
    assert result.worst_case is None


def test_a_best_value_that_is_not_attained_is_said_to_be_so():
    result = solve(sale({"min": 0, "max": 10}))
    assert result.status == "optimal"
    assert 6 - 5e-4 < result.point["price"] < 6
    assert "not attained" in result.message


def test_an_optimistic_answer_shows_what_the_tie_is_worth():
    result = solve(sale({"min": 0, "max": 10}, "optimistic"))
    assert (result.upper_objective, result.worst_case) == pytest.approx((4, 0))


def test_only_the_worst_tied_reply_passes():
    problem = sale({"min": 0, "max": 10})
    hopeful = verify(problem, {"price": 6, "buy": 1})
    assert hopeful.check.verdict == "refuted"
    assert "worse for the leader, with an objective of 0" in hopeful.message
    assert verify(problem, {"price": 6, "buy": 0}).check.verdict == "proved"


@pytest.mark.parametrize("row", ["y <= x", "y == 0"])
def test_the_leaders_constraints_hold_for_every_tied_reply(row):
    upper = {"minimize": "x", "constraints": {"cap": row}}
    problem = pessimistic({"min": 0, "max": 2}, UNIT, upper, {"minimize": "0 * y"})
    refuted = verify(problem, {"x": 0.5, "y": 0})
    assert "A tied reply violates the leader's constraint 'cap'" in refuted.message
    result = solve(problem)
    if row == "y == 0":
        assert result.status == "infeasible"
    else:
        assert (result.status, result.upper_objective) == ("optimal", pytest.approx(1))


def test_two_ties_that_pull_opposite_ways_cannot_both_be_won():
    """y[0] is surely 1 only below x = 1, and y[1] only above it."""
    upper, lower = {"maximize": "2 * y[0] + 3 * y[1] - x"}, {"minimize": "(x - 1) * (y[0] - y[1])"}
    result = solve(pessimistic({"min": 0, "max": 3}, {"size": 2, **UNIT}, upper, lower))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(2, abs=3e-4))


def test_a_quadratic_follower_ties_along_its_flat_direction():
    """The replies have y[0] + y[1] = x, and the worst has y[0] = x."""
    upper, lower = {"minimize": "(x - 1)^2 + y[0]"}, {"minimize": "(y[0] + y[1] - x)^2"}
    result = solve(pessimistic(UNIT, {"size": 2, **UNIT}, upper, lower))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(0.75, abs=2e-4))


def test_the_leaders_own_terms_may_be_anything():
    """The worst reply puts all of x / 2 on y[0]."""
    upper = {"minimize": "exp(x) - 2 * x + y[0]", "constraints": ["sqrt(x) <= 1"]}
    lower = {"minimize": "sum(y)", "constraints": ["sum(y) >= x / 2"]}
    result = solve(pessimistic({"min": 0, "max": 2}, {"size": 2, "min": 0}, upper, lower))
    assert result.status == "optimal"
    assert result.upper_objective == pytest.approx(1.5 - 1.5 * np.log(1.5), abs=2e-4)


def test_a_unique_reply_makes_ties_moot():
    """The reply is log x."""
    upper, lower = {"minimize": "x - 2 * y"}, {"minimize": "exp(y) - x * y"}
    result = solve(pessimistic({"min": 1, "max": 5}, {"min": -3, "max": 3}, upper, lower))
    assert result.status == "optimal"
    assert result.upper_objective == pytest.approx(2 - 2 * np.log(2), abs=2e-4)


@pytest.mark.parametrize("whole", [True, False])
def test_a_nonconvex_follower_takes_the_worse_of_two_optima(whole):
    """The replies are x and -x."""
    upper, lower = {"minimize": "(x - 3)^2 + 2 * y"}, {"minimize": "(y^2 - x^2)^2"}
    x = {"min": 1, "max": 4, "integer": whole}
    result = solve(pessimistic(x, {"min": -5, "max": 5}, upper, lower), options={"effort": 0.2})
    assert result.upper_objective == pytest.approx(5, abs=2e-3)
    assert result.bound <= 5 + 1e-4
    assert result.status == ("optimal" if whole else "feasible")


def test_a_follower_that_never_sees_the_leader_makes_a_minimax():
    """The replies are 1 and -1 whatever x is."""
    upper, lower = {"minimize": "(x - y)^2"}, {"minimize": "(y^2 - 1)^2"}
    result = solve(pessimistic({"min": -2, "max": 3}, {"min": -2, "max": 2}, upper, lower))
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(1, abs=3e-4))


@pytest.mark.parametrize("kind", [UNIT, {"binary": True}], ids=["continuous", "binary"])
def test_the_worst_equilibrium_counts(kind):
    """Each joins only if the other does, until a subsidy above 1 makes joining dominant."""
    upper = {
        "ties": "pessimistic",
        "variables": {"subsidy": {"min": 0, "max": 3, "integer": True}},
        "maximize": "5 * (a + b) - subsidy",
    }
    lower = {
        me: {"variables": {own: kind}, "maximize": f"(2 * {other} - 1 + subsidy) * {own}"}
        for me, own, other in (("first", "a", "b"), ("second", "b", "a"))
    }
    problem = load({"upper": upper, "lower": lower})
    assert "Another equilibrium" in verify(problem, {"subsidy": 0, "a": 1, "b": 1}).message
    result = solve(problem)
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(8))
