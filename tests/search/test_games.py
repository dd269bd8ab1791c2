"""Several followers, against closed forms and enumeration."""

import os
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from bilevel_cli import load, solve, verify
from bilevel_cli.methods.registry import METHODS
from bilevel_cli.model.rewriting import value_of
from bilevel_cli.model.views import group_of

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))


def game(objective, count=3, y=None, x=None, F="x", rows=None, **parameters):
    """A family of followers k, each with its y[k]. A parameter has a number for each."""
    follower = {"variables": {"y[k]": y or {}}, "minimize": objective, "constraints": rows or {}}
    return load(
        {
            "sets": {"K": [f"k{k}" for k in range(count)]},
            "parameters": {f"{name}[K]": list(each) for name, each in parameters.items()},
            "upper": {"variables": {"x": x or {"min": 0, "max": 10}}, "minimize": F},
            "lower": {"player[k in K]": follower},
        }
    )


@pytest.mark.parametrize(
    "objective",
    [
        "y[k] * sum(y) - x * y[k]",
        "(y[k] - mean(y))^2 + sumsqr(y)",
        "y[k] * log(y[k]) + norm_2(y) + max(y)",
        "sum(exp(y[j] - y[k]) for j in K if j != k)",
        "y[k] * dot(c, y) / (1 + y[k - 1]) + sum(cumsum(y))",
    ],
)
def test_each_follower_sees_its_own_move_and_the_others_held(objective):
    problem = game(objective, c=[1.0, 0.0, -2.0])
    x, (y, moved) = np.array([2.0]), np.random.default_rng(0).uniform(1, 2, (2, 3))
    alone = [np.where(np.arange(3) == k, moved, y) for k in range(3)]
    wanted = np.array(
        [value_of(problem.followers.objectives, x, each) for each in alone]
    ).diagonal()
    for members in ([0, 1, 2], [0, 2], [1]):
        group = group_of(problem, np.array(members))
        seen = value_of(group.objectives, group.given(x, y), moved[members])
        assert seen == pytest.approx(wanted[members])


@pytest.mark.parametrize("objective", ["size[k] * (y[k] - x)^2", "size[k] * (x - 5) * y[k]"])
def test_a_small_follower_is_not_lost_beside_a_large_one(objective):
    problem = game(objective, y={"min": 0, "max": 3}, size=[1e7, 1e-3, 1e7])
    result = verify(problem, {"x": 3, "y": [3, 2.5, 3]})
    assert "player[k1] has a better reply" in result.message
    assert [each["verdict"] for each in result.followers] == ["proved", "refuted", "proved"]
    assert result.check.better_reply["y"] == pytest.approx([3, 3, 3], abs=1e-4)
    assert verify(problem, {"x": 3, "y": [3, 3, 3]}).check.verdict == "proved"


def test_a_follower_that_breaks_its_own_row_is_refuted():
    problem = game("-y[k]", rows={"cap[k]": "y[k] <= x"})
    result = verify(problem, {"x": 1, "y": [1, 1, 2]})
    assert [each["verdict"] for each in result.followers] == ["proved", "proved", "refuted"]


def test_a_cartel_is_no_equilibrium():
    """Two Cournot rivals at a price of 12 less the output make 4 each; a cartel would make 3."""
    problem = game("y[k] * (sum(y) - 12)", 2, {"min": 0})
    cartel = verify(problem, {"x": 0, "y": [3, 3]})
    assert (cartel.check.verdict, cartel.check.follower_gap) == ("refuted", pytest.approx(2.25))
    assert verify(problem, {"x": 0, "y": [4, 4]}).check.verdict == "proved"


def test_each_objective_is_in_its_own_sense():
    lower = {
        "buyer": {"variables": {"a": {"min": 0, "max": 2}}, "maximize": "x * a"},
        "maker": {"variables": {"b": {"min": 1, "integer": True}}, "minimize": "5 * b"},
    }
    upper = {"variables": {"x": {"min": 1, "max": 3}}, "maximize": "x + a + b"}
    result = solve({"upper": upper, "lower": lower})
    assert result.status == "optimal"
    assert [(each["name"], each["objective"]) for each in result.followers] == [
        ("buyer", pytest.approx(6)),
        ("maker", pytest.approx(5)),
    ]
    assert result.lower_objective == pytest.approx(11)


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_cournot_rivals_agree_with_the_closed_form(seed, method):
    """At a price p, a rival makes (p - cost)/(1 + steep) or nothing. Each has its own unit."""
    random = np.random.default_rng(seed)
    cost, steep = random.uniform(2, 12, 3), random.uniform(0, 2, 3)
    problem = game(
        "unit[k] * ((x + sum(y) - 20 + cost[k]) * y[k] + steep[k] * y[k]^2 / 2)",
        y={"min": 0},
        x={"min": 0, "max": 20},
        F="(x + sum(y) - 19) * x",
        cost=cost,
        steep=steep,
        unit=10.0 ** random.integers(-2, 3, 3),
    )

    def loss(price):
        return (1 - price) * (20 - price - (np.maximum(price - cost, 0) / (1 + steep)).sum())

    near = min(np.linspace(1, 20, 400), key=loss)
    best = minimize_scalar(loss, bounds=(near - 0.1, near + 0.1), method="bounded").fun
    result = solve(problem, method, time_limit=20)
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(best, rel=2e-4))


@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_the_leader_picks_among_the_splits_of_a_shared_capacity(seed):
    """Any split of a capacity that falls short of the wishes is an equilibrium. So the leader
    serves each wish that pays more than the capacity costs."""
    random = np.random.default_rng(seed)
    wish, pay = random.uniform(1, 3, (2, 3))
    problem = game(
        "(y[k] - wish[k])^2",
        y={"min": 0},
        F="2 * x - dot(pay, y)",
        rows={"room[k]": "sum(y) <= x"},
        wish=wish,
        pay=pay,
    )
    result = solve(problem, time_limit=20)
    assert result.status == "optimal"
    assert result.upper_objective == pytest.approx(-wish @ np.maximum(pay - 2, 0), abs=3e-4)
    room, order = result.point["x"], np.argsort(pay)  # At worst, those who pay least come first.
    served = np.diff(np.minimum(np.r_[0, wish[order].cumsum()], room))
    assert result.worst_case == pytest.approx(2 * room - pay[order] @ served, abs=1e-4)


@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
@pytest.mark.parametrize("seed", range(2 * SCALE))
def test_integer_games_agree_with_enumeration(seed, ties):
    random = np.random.default_rng(seed)
    own, cross, linked, weight = random.integers(-3, 4, (4, 2))
    room = 2 + 4 * (seed % 2)  # At 2, the shared row binds unless x switches it off.

    def cost(k, x, y):
        return (own[k] + cross[k] * y[1 - k] + linked[k] * x) * y[k]

    def fits(x, y):
        return sum(y) <= room + 1000 * (x == 2) + (x == 1)

    def stable(x, y):
        moves = [(k, (z, y[1]) if k == 0 else (y[0], z)) for k in range(2) for z in range(3)]
        return fits(x, y) and all(cost(k, x, z) >= cost(k, x, y) for k, z in moves if fits(x, z))

    pick = min if ties == "optimistic" else max
    points = list(product(range(3), repeat=2))
    each = ([x + weight @ y for y in points if stable(x, y)] for x in range(3))
    best = min((pick(values) for values in each if values), default=None)
    upper = {
        "ties": ties,
        "variables": {"low": {"binary": True}, "high": {"binary": True}},
        "minimize": f"x + ({weight[0]}) * y0 + ({weight[1]}) * y1",
        "constraints": ["low + high <= 1"],
    }
    lower = {
        f"player{k}": {
            "variables": {f"y{k}": {"min": 0, "max": 2, "integer": True}},
            "minimize": f"(({own[k]}) + ({cross[k]}) * y{1 - k} + ({linked[k]}) * x) * y{k}",
            "constraints": [f"y0 + y1 <= {room} + 1000 * high + low"],
        }
        for k in range(2)
    }
    document = {"definitions": {"x": "low + 2 * high"}, "upper": upper, "lower": lower}
    result = solve(document, time_limit=20)
    assert result.status == ("infeasible" if best is None else "optimal"), result.message
    assert best is None or result.upper_objective == pytest.approx(best)


def test_a_game_with_no_equilibrium_is_infeasible():
    lower = {
        "matcher": {"variables": {"a": {"binary": True}}, "minimize": "(a - b)^2"},
        "dodger": {"variables": {"b": {"binary": True}}, "maximize": "(a - b)^2"},
    }
    upper = {"variables": {"x": {"min": 0, "max": 1}}, "minimize": "x + a"}
    result = solve({"upper": upper, "lower": lower})
    assert result.status == "infeasible"
    assert "equilibrium" in result.message


@pytest.mark.parametrize("method", [name for name, each in METHODS.items() if not each.general])
def test_the_local_methods_say_why_a_game_is_not_for_them(method):
    result = solve(game("y[k] * (sum(y) - x)"), method)
    assert (result.status, result.stop) == ("unsolved", "not-applicable")
    assert "depend on each other" in result.message


@pytest.mark.parametrize("method", ["kkt", "levenberg-marquardt", "semismooth-newton"])
def test_they_take_independent_followers_as_their_sum(method):
    problem = game("(y[k] - x)^2", F="(x - 2)^2 + sumsqr(y - 2)")
    result = solve(problem, method)
    assert result.solved
    assert result.point["y"] == pytest.approx([2, 2, 2], abs=1e-3)
