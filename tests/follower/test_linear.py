import numpy as np
import pytest
from scipy.optimize import linprog

import bilevel_cli
from bilevel_cli.follower.linear import linear_reply

STATES = {0: "proved", 2: "infeasible", 3: "unbounded"}


def follower(cost, rows, sides, high, integer):
    y = {"size": len(cost), "min": 0, "integer": integer} | ({} if high is None else {"max": high})
    return bilevel_cli.load(
        {
            "parameters": {"c": cost.tolist(), "A": rows.tolist(), "b": sides.tolist()},
            "upper": {"variables": {"x": {}}, "minimize": "x"},
            "lower": {
                "variables": {"y": y},
                "minimize": "dot(c, y)",
                "constraints": ["A@y <= x*b"],
            },
        }
    )


@pytest.mark.parametrize("seed", range(60))
def test_replies_agree_with_highs_in_any_units(seed):
    random, integer = np.random.default_rng(seed), seed % 3 == 0
    cost, rows = random.integers(-5, 6, 4), random.integers(-3, 5, (3, 4))
    sides, high = random.integers(-4, 12, 3), 6 if seed % 2 or integer else None
    expected = linprog(
        cost, rows, sides, bounds=(0, high), integrality=integer, options={"presolve": False}
    )
    money, units = 10.0 ** random.integers(-6, 7), 10.0 ** random.integers(-3, 4, 3)
    problem = follower(money * cost, rows * units[:, None], sides * units, high, integer)
    reply = linear_reply(problem, np.ones(1))
    assert reply.state == STATES[expected.status]
    if reply.state == "proved":
        assert reply.value / money == pytest.approx(expected.fun, abs=1e-9)
        assert reply.bound / money == pytest.approx(expected.fun, abs=1e-6)


def test_a_small_term_is_minimised_beside_a_large_one(make):
    y = {"size": 2, "min": 0, "max": [1e6, 100]}
    problem = make("x", "5e6 * y[0] - 1e-4 * y[1]", g=["y[0] >= 4e5 * x", "sum(y) <= 2e6"], y=y)
    assert linear_reply(problem, np.ones(1)).y == pytest.approx([4e5, 100])


def test_a_large_switch_lets_nothing_through(make):
    problem = make("x", "-y", g=["y <= 0.3 + 1e12 * (1 - x)"], y={"max": 40})
    reply = linear_reply(problem, np.ones(1))
    assert reply.y == pytest.approx([0.3], abs=1e-15)
    assert reply.multipliers == pytest.approx([1])


def test_a_tie_that_rounding_breaks_is_no_ray(make):
    problem = make("x", "(0.3 - 3 * x) * y", y={"min": 0})
    assert linear_reply(problem, np.array([0.1])).state == "proved"


def test_a_quadratic_follower_is_settled_only_at_its_optimum(make):
    problem, x = make("x", "(y - x)^2", g=["y <= 1"], y={"min": -5}), np.array([3.0])
    reply = linear_reply(problem, x, np.array([1.0]))
    assert (reply.state, reply.value) == ("proved", 4)
    assert reply.multipliers == pytest.approx([4])
    assert linear_reply(problem, x, np.array([0.9])) is None
    assert linear_reply(make("x", "-y^2", y={"min": -1, "max": 1}), x, np.zeros(1)) is None
