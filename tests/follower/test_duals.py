"""The follower's duals, against finite differences of its optimal value and closed forms."""

import os

import numpy as np
import pytest
from scipy.optimize import minimize

from bilevel_cli import InputError, load, solve, verify
from bilevel_cli.follower.check import check_point

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
CURVES = {
    "linear": ("0", lambda y: 0),
    "quadratic": ("sumsqr(y) / 4", lambda y: y @ y / 4),
    "smooth": ("sum(exp(y / 3))", lambda y: np.exp(y / 3).sum()),
}
# Each row is a y + s between these ends, where s is what the right-hand side has not risen by.
ROWS = {
    "below": ("{} <= 0.3", -np.inf, 0.3),
    "above": ("{} >= 0.2", 0.2, np.inf),
    "level": ("{} == x", 0.1, 0.1),
    "chain": ("-0.4 <= {} <= 0.5", -0.4, 0.5),
    "niahc": ("0.3 >= {} >= -0.1", -0.1, 0.3),
}


def market(F="(dual(demand) - 5) * x", lower="10 * y[0] + 30 * y[1]", **upper):
    """The price is 30 while the leader sells less than 3, and 10 once it sells more."""
    follower = {
        "variables": {"y": {"size": 2, "min": 0, "max": 5}},
        "minimize": lower,
        "constraints": {"demand": "sum(y) + x == 8"},
    }
    leader = {"variables": {"x": {"min": 0, "max": 7}}, "maximize": F, **upper}
    return load({"upper": leader, "lower": follower})


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("seed", range(SCALE))
def test_every_sign_agrees_with_finite_differences(seed, curve, sense):
    random = np.random.default_rng([seed, sense + 1])
    A, cost = random.normal(size=(5, 6)), 3 * random.normal(size=6)
    low, high = np.array([row[1:] for row in ROWS.values()]).T
    unit, row_units = 10.0 ** random.integers(-2, 4), 10.0 ** random.integers(-1, 3, 5)

    def optimum(rise):
        rows = {"type": "ineq", "fun": lambda y: np.r_[A @ y - low - rise, high + rise - A @ y]}
        kept = np.isfinite(np.r_[low, high]) & (np.arange(10) % 5 != 2)
        constraints = [
            {"type": "ineq", "fun": lambda y: rows["fun"](y)[kept]},
            {"type": "eq", "fun": lambda y: rows["fun"](y)[2]},
        ]
        settings = {"bounds": [(-4, 4)] * 6, "constraints": constraints, "tol": 1e-13}
        return minimize(lambda y: cost @ y + CURVES[curve][1](y), np.zeros(6), **settings).fun

    rates = np.array([(optimum(step) - optimum(-step)) / 2e-4 for step in 1e-4 * np.eye(5)])
    wanted = dict(zip(ROWS, sense * unit * rates, strict=True))
    follower = {
        "variables": {"y": {"size": 6, "min": -4, "max": 4}},
        "minimize" if sense > 0 else "maximize": (
            f"{sense * unit} * (dot(cost, y) + {CURVES[curve][0]})"
        ),
        "constraints": {
            name: text.format(f"dot(a{k}, y)") for k, (name, (text, *_)) in enumerate(ROWS.items())
        },
    }
    parameters = {"cost": cost.tolist(), **{f"a{k}": row.tolist() for k, row in enumerate(A)}}
    weights = dict(zip(ROWS, row_units / row_units.max(), strict=True))
    read = " + ".join(f"{weight} * dual({name})" for name, weight in weights.items())
    for F in ("x", read):
        leader = {"variables": {"x": {"min": 0.1, "max": 0.1}}, "minimize": F}
        result = solve({"parameters": parameters, "upper": leader, "lower": follower})
        assert result.solved, result.message
        assert result.duals == pytest.approx(wanted, rel=2e-3, abs=2e-3 * unit)
    total = sum(weights[name] * wanted[name] for name in ROWS)
    assert result.upper_objective == pytest.approx(total, rel=2e-3, abs=5e-3 * unit)


@pytest.mark.parametrize("method", ["auto", "global"])
def test_the_leaders_favourite_price_counts(method):
    result = solve(market(), method)
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(75, rel=1e-4))
    assert result.duals == {"demand": pytest.approx(30, rel=1e-4)}
    assert list(result.point) == ["x", "y"]
    assert result.worst_case == pytest.approx(15, rel=1e-3)


@pytest.mark.parametrize(
    ("x", "price", "verdict"),
    [
        (2, 30, "proved"),
        (2, 29.9, "refuted"),
        (3, 17, "proved"),
        (3, 31, "refuted"),
        (3, 9, "refuted"),
        (4, 30, "refuted"),
        (4, -10, "refuted"),
    ],
)
def test_the_check_covers_the_duals(x, price, verdict):
    y = np.array([min(5, 8 - x), max(0, 3 - x)], dtype=float)
    check = check_point(market(), np.array([x, price], dtype=float), y)
    assert check.verdict == verdict
    assert verdict == "proved" or "The dual of 'demand'" in check.detail


@pytest.mark.parametrize(
    ("problem", "price"),
    [
        ({}, 30),
        ({"F": "-dual(demand)"}, 10),
        ({"F": "-(dual(demand) - 12)^2"}, 12),
        ({"constraints": ["dual(demand) <= 22"]}, 22),
        ({"lower": "10 * sum(y) + 20 * abs(y[1])"}, 30),
    ],
)
def test_a_point_without_duals_gets_the_leaders_favourite(problem, price):
    result = verify(market(**problem), {"x": 3, "y": [5, 0]})
    assert result.check.verdict == "proved"
    assert result.duals["demand"] == pytest.approx(price, rel=1e-4)


def test_a_bad_reply_is_refuted_as_such():
    assert "better reply" in verify(market(), {"x": 3, "y": [4, 1]}).message


@pytest.mark.parametrize("method", ["auto", "global"])
def test_a_curved_followers_price(method):
    """Supply costs exp(y), so the price is exp(2 - x), and x times that is best at x = 1."""
    lower = {
        "variables": {"y": {"max": 5}},
        "minimize": "exp(y)",
        "constraints": {"need": "y + x >= 2"},
    }
    upper = {"variables": {"x": {"min": 0, "max": 2}}, "maximize": "x * dual(need)"}
    result = solve({"upper": upper, "lower": lower}, method, time_limit=20)
    assert (result.status, result.upper_objective) == ("optimal", pytest.approx(np.e, rel=2e-4))


@pytest.mark.parametrize(
    ("y", "f", "cause"), [({"integer": True}, "y", "integer"), ({}, "-y^2", "convex")]
)
def test_only_a_convex_follower_has_duals(y, f, cause):
    lower = {"variables": {"y": y}, "minimize": f, "constraints": {"band": "0 <= y <= x"}}
    upper = {"variables": {"x": {"min": 1, "max": 2}}, "minimize": "x"}
    assert solve({"upper": upper, "lower": lower}).duals is None
    with pytest.raises(InputError, match=cause):
        load({"upper": upper | {"minimize": "dual(band)"}, "lower": lower})
