"""Each way in which numerics once led to a false claim, as a kind."""

import numpy as np
import pytest

from bilevel_cli import load, solve, verify
from bilevel_cli.follower.reply import best_reply
from bilevel_cli.model.scaling import scaling
from bilevel_cli.numerics.buffers import Buffered

BINARY = {"min": 0, "max": 1, "integer": True}
UNIT = {"min": 0, "max": 1}
QUICK = {"starts": 0}


def assert_proves(result, F):
    assert result.status == "optimal", result.message
    assert result.upper_objective == pytest.approx(F, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("M", [1e5, 1e9, 1e12])
def test_a_big_m_is_a_switch_over_a_nonconvex_follower(make, M):
    """Closed, the reply is y = 0.3 and F = 0.3. Open, it is y = 3 and F = 2."""
    problem = make(
        "y - (1 - x)", "-y^3", g=[f"y <= 0.3 + {M}*(1 - x)", "y^2 <= 9"], x=BINARY, y={"min": 0}
    )
    assert_proves(solve(problem, "global", options=QUICK), 0.3)
    assert verify(problem, {"x": 1, "y": 0.3}).check.verdict == "proved"


def test_an_integer_that_is_a_hair_off_opens_no_switch(make):
    problem = make("x - y", "-y", g=["y <= 1e9*x"], x=BINARY, y={"min": 0, "max": 50})
    assert verify(problem, {"x": 5e-8, "y": 50}).check.lower_violation == 50


@pytest.mark.parametrize("small", ["1e-2", "1e-9", "1e-20"])
@pytest.mark.parametrize("term", ["y[1]", "y[1]^2", "sin(y[1])"])
def test_a_term_of_f_counts_however_small(make, small, term):
    y = {"size": 2, "min": 0, "max": [1e6, 1]}
    problem = make("-y[1]", f"5000*y[0] + {small}*{term}", g=["y[0] >= 4e5 + x"], x=UNIT, y=y)
    assert verify(problem, {"x": 0, "y": [4e5, 0]}).solved
    assert verify(problem, {"x": 0, "y": [4e5, 1]}).check.better_reply["y"][1] < 1e-3


def test_a_point_that_spends_the_followers_gap_says_so(make):
    check = verify(make("-y", "(y - x)^2"), {"x": 0, "y": 5e-4}).check
    assert (check.verdict, check.caution) == ("proved", "tolerance")


@pytest.mark.parametrize(
    "demand", ["1/(1 + exp(x - 10))", "(1 - tanh((x - 10)/2))/2", "exp(10 - x)/(1 + exp(10 - x))"]
)
def test_a_logit_curve_loses_no_part_of_a_wide_range(make, demand):
    F = f"y - x*({demand} + 0.2*exp(-((x - 70)/5)^2))"
    result = solve(make(F, "(y - 1)^2", x={"min": 0, "max": 100}), "global", options=QUICK)
    assert_proves(result, -13.0178231)


def test_values_beyond_scips_range_leave_no_false_bound(make):
    """Both shares' exponentials pass 1e20 where the best x lies, at 80."""
    share = "exp(x)/(exp(x) + exp(2*x - 80))"
    problem = make(f"({share} - 0.5)^2 + y^2", "y^2", x={"min": 0, "max": 100})
    result = solve(problem, options={"starts": 2})
    assert result.bound is None or result.bound <= 1e-6
    assert result.status != "optimal" or result.upper_objective <= 1e-4


@pytest.mark.parametrize("width", [10, 1e-3])
def test_a_narrow_band_is_no_equality(make, width):
    g = [f"2e6 <= y[0] + y[1] <= 2e6 + {width}"]
    assert scaling(make("x", "sum(y)", g=g, y={"size": 2})).twin.lower.equalities.size == 0


@pytest.mark.parametrize(
    "f", ["max(sqrt(y), 1)", "min(log(y), 1)", "max([1, sqrt(y), x])", "sqrt(y) < 1"]
)
def test_casadi_hides_no_undefined_value(make, f):
    model = make("x", f"y + ({f})").model
    function = Buffered([model.x, model.y], [model.f])
    assert np.isnan(function(0, -1)[0][0])
    assert function(0, 4)[0][0] in (4, 5, 6)


def test_the_largest_of_many_terms_reaches_scip(make):
    """The least of max(c y) - y² over [-1, 1] is at y = -1, where the largest term is 0."""
    f = "max(linspace(0, 1, 60)*y) - y^2"
    reply = best_reply(make("x", f, y={"min": -1, "max": 1}), np.zeros(1))
    assert (reply.state, reply.value) == ("proved", pytest.approx(-1))


@pytest.mark.parametrize("f", ["floor(y) - 0.9*y + y^2/9", "ceil(y) - y/2"])
def test_the_bound_on_a_follower_with_steps_holds(make, f):
    problem = make("x", f, y={"min": 0, "max": 3})
    grid = min(problem.values(np.zeros(1), np.array([y])).f for y in np.linspace(0, 3, 301))
    assert best_reply(problem, np.zeros(1)).bound <= grid + 1e-7


@pytest.mark.parametrize("seed", range(20))
def test_separate_quadratics_match_a_grid(seed):
    random = np.random.default_rng(seed)
    q, c, whole = random.integers(-3, 4, 2), random.integers(-9, 10, 2), bool(seed % 2)
    y = {"size": 2, "min": -2, "max": 3, "integer": whole}
    f = f"dot({q.tolist()}, y^2) + dot({c.tolist()}, y) + x*y[0]"
    lower = {"variables": {"y": y}, "minimize": f, "constraints": ["2*y[1] <= x + 2"]}
    problem = load({"upper": {"variables": {"x": {}}, "minimize": "x"}, "lower": lower})
    grid = np.linspace(-2, 3, 6 if whole else 601)
    least = (q[0] * grid**2 + (c[0] + 1) * grid).min() + (q[1] * grid**2 + c[1] * grid)[
        grid <= 1.5
    ].min()
    assert best_reply(problem, np.ones(1)).value == pytest.approx(least, abs=1e-6)


def test_a_small_cost_that_is_tied_to_large_ones_is_not_spent(make):
    g = ["y[0] + y[1] >= 4e5", "y[2] >= y[0]"]
    y = {"size": 3, "min": 0, "max": [100, 1e6, 100]}
    problem = make("-y[0]", "5000*(y[0] + y[1]) + 0.01*y[2]", g=g, x=UNIT, y=y)
    check = verify(problem, {"x": 0, "y": [100, 399900, 100]}).check
    assert check.caution == "tolerance"
    assert solve(problem).upper_objective == pytest.approx(0, abs=1e-6)


def test_no_search_vouches_for_a_point_far_down_an_endless_slope(make):
    problem = make("x + y", "-x*log(y)", x={"min": 1, "max": 3}, y={"min": 1})
    assert not verify(problem, {"x": 1, "y": 6e25}).solved


@pytest.mark.parametrize("small", [1e-3, 1e-5])
def test_a_small_term_beside_a_penalty_counts(make, small):
    y = {"size": 2, "min": 0, "max": 10}
    problem = make("x - y[1]", f"1e6*(y[0] + y[1] - 5)^2 + {small}*y[1]", x=UNIT, y=y)
    assert not verify(problem, {"x": 0, "y": [0, 5 - small / 2e6]}).solved


def test_a_steep_leader_gains_nothing_from_a_hair_that_f_cannot_see(make):
    problem = make("1e5*(y - 500)", "(y - 500)^2 + 1e4", x=UNIT)
    assert verify(problem, {"x": 0, "y": 500 - 1e-8}).check.caution == "tolerance"
    assert verify(problem, {"x": 0, "y": 500}).check.caution is None
