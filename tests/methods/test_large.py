"""Large followers, and the searches over x alone that they need."""

import numpy as np
import pytest

from bilevel_cli import load, solve
from bilevel_cli.methods.auto import Options
from bilevel_cli.methods.base import Request
from bilevel_cli.search.finders.legacy.implicit import has_smooth_replies, implicit_descent
from bilevel_cli.search.finders.legacy.scan import Axes
from bilevel_cli.search.ledger import Ledger
from bilevel_cli.search.local.workspace import Workspace

PLATE = {
    "parameters": {"n": 20, "h": "1/(n + 1)", "t": "h*arange(1, n + 1)", "wave": "sin(pi*t)"},
    "definitions": {
        "Y": "reshape(state, n, n)",
        "P": "vertcat(zeros(1, n), Y, zeros(1, n))",
        "Q": "horzcat(zeros(n, 1), Y, zeros(n, 1))",
        "laplace": "(4*Y - P[:-2, :] - P[2:, :] - Q[:, :-2] - Q[:, 2:])/h^2",
        "aim": "wave @ (w[0]*wave + w[1]*sin(2*pi*t)).T",
    },
    "upper": {
        "variables": {"w": {"size": 2, "min": 0, "max": 3}},
        "minimize": "100*h^2*sumsqr(Y - 20*(t*(1 - t)) @ (t*(1 - t)^2).T) + sumsqr(w)/10",
        "constraints": ["sum(w) <= 1.2"],
    },
    "lower": {
        "variables": {"state": {"size": "n*n"}, "heat": {"size": "n*n", "min": 0, "max": 14}},
        "minimize": "h^2*(sumsqr(Y - aim) + sumsqr(heat)/1000)/2",
        "constraints": ["reshape(laplace, n*n, 1) == heat"],
    },
}


def search_on(problem):
    return Workspace(Ledger(problem, Request(problem.upper.start, problem.lower.start, Options())))


def test_a_fine_grid_gives_the_limit_of_the_coarse_ones():
    # Extrapolated in h² from the KKT route's own answers: 0.769571 at n = 100, 0.770261 at 1000.
    result = solve(load("poisson", {"n": 2000}))
    assert (result.status, result.check.verdict) == ("feasible", "proved")
    assert result.upper_objective == pytest.approx(0.77027, abs=1e-5)


def test_a_misjudged_active_set_does_not_cost_the_leader():
    """The two routes share no active set: one guesses it, and the other never needs one."""
    search = search_on(load(PLATE))
    assert implicit_descent(search)
    result = solve(load(PLATE))
    assert result.upper_objective == pytest.approx(search.ledger.F, abs=1e-6)
    assert sum(result.point["w"]) == pytest.approx(1.2, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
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
    search = search_on(problem)
    assert has_smooth_replies(search) and implicit_descent(search)
    assert search.ledger.F == pytest.approx((a + b - 1) ** 2 / 2 + 1, abs=1e-6)


def test_a_plateau_is_no_local_solution(make):
    problem = make("-x*y", "y^2/2 - (2 - x)*y", x={"min": 0, "max": 9, "start": 8}, y={"min": 0})
    assert not implicit_descent(search_on(problem))


def test_a_reply_that_is_not_unique_ends_the_descent(make):
    problem = make("(x - 2)^2 + y[0]^2", "(y[0] + y[1] - x)^2", y={"size": 2})
    assert not implicit_descent(search_on(problem))


@pytest.mark.parametrize("f", ["x*y", "abs(y - x)", "-(y - x)^2"])
def test_followers_whose_replies_jump_or_bend_are_left_to_other_routes(make, f):
    assert not has_smooth_replies(search_on(make("x + y", f, y={"min": 0, "max": 1})))


def test_a_lasso_penalty_matches_soft_thresholding():
    random = np.random.default_rng(0)
    clean = np.where(random.random(150) < 0.2, 3 * random.normal(size=150), 0)
    noisy = clean + random.normal(size=150)
    problem = {
        "parameters": {"clean": clean.tolist(), "noisy": noisy.tolist()},
        "upper": {"variables": {"penalty": {"min": 0}}, "minimize": "sumsqr(w - clean)"},
        "lower": {
            "variables": {"w": {"size": 150}},
            "minimize": "sumsqr(w - noisy)/2 + penalty*norm_1(w)",
        },
    }
    grid = np.linspace(0, 4, 20_001)[:, None]
    best = ((np.sign(noisy) * np.maximum(np.abs(noisy) - grid, 0) - clean) ** 2).sum(axis=1).min()
    result = solve(problem, options={"effort": 0})
    assert result.check.verdict == "proved"
    assert result.upper_objective == pytest.approx(best, rel=1e-4)


def test_a_scan_keeps_the_leaders_constraints(make):
    """The reply is max(2 - x, 0) in each element."""
    problem = make(
        "(x - 3)^2",
        "sumsqr(y - 2)/2 + x*norm_1(y)",
        ["sum(y) >= 60"],
        x={"min": 0},
        y={"size": 120},
    )
    assert solve(problem, options={"effort": 0}).upper_objective == pytest.approx(2.25, rel=1e-4)


def test_a_large_followers_ties_go_to_the_leader(make):
    """Any y within 1 of x is optimal."""
    problem = make("x^2 + sumsqr(y - 3)/70", "sum(fmax(abs(y - x), 1))", y={"size": 70})
    result = solve(problem, options={"effort": 0, "starts": 2})
    assert result.upper_objective == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [{}, {"min": 0}, {"max": -7}, {"min": -3, "max": 500}, {"min": 1e-4, "max": 1e4}],
    ids=str,
)
def test_a_scans_axis_covers_its_range_and_can_be_inverted(make, bounds):
    search = search_on(make("x*y", "(y - x)^2", x=bounds))
    axes, positions = Axes(search), np.linspace(0, 1, 9)[:, None]
    assert np.array([axes.position(axes.at(p)) for p in positions]) == pytest.approx(positions)
    user = [search.scaled.to_user(axes.at(p), np.zeros(1))[0][0] for p in positions]
    assert user == sorted(set(user))
    assert user[0] == pytest.approx(bounds.get("min", user[0]))
    assert user[-1] == pytest.approx(bounds.get("max", user[-1]))
    if bounds.get("min") == 1e-4:
        assert 0.1 < user[4] < 10
