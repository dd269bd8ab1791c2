"""Large followers, and the searches over x alone that they need."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from bilevel_cli import load, solve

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


def test_a_fine_grid_gives_the_limit_of_the_coarse_ones():
    # Extrapolated in h² from the KKT route's own answers: 0.769571 at n = 100, 0.770261 at 1000.
    result = solve(load("poisson", {"n": 2000}))
    assert (result.status, result.check.verdict) == ("feasible", "proved")
    assert result.upper_objective == pytest.approx(0.77027, abs=1e-5)


def test_a_misjudged_active_set_does_not_cost_the_leader():
    """F is least along the leader's binding row, with the heat by bounded least squares."""
    n, h = 20, 1 / 21
    t, second = h * np.arange(1, n + 1), 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    spread = h**2 * np.linalg.inv(np.kron(second, np.eye(n)) + np.kron(np.eye(n), second))
    result = solve(load(PLATE), options={"starts": 1})
    w = np.array(result.point["w"])
    assert w.sum() == pytest.approx(1.2, abs=1e-6)

    factor = np.linalg.cholesky(spread @ spread + np.eye(n * n) / 1000)

    def F(w):
        aim = np.outer(np.sin(np.pi * t), w[0] * np.sin(np.pi * t) + w[1] * np.sin(2 * np.pi * t))
        right = np.linalg.solve(factor, spread @ aim.ravel())
        heat = lsq_linear(factor.T, right, (0, 14), tol=1e-13).x
        seen = 20 * np.outer(t * (1 - t), t * (1 - t) ** 2)
        return 100 * h**2 * ((spread @ heat - seen.ravel()) ** 2).sum() + w @ w / 10

    assert result.upper_objective == pytest.approx(F(w), abs=1e-6)
    assert result.upper_objective < min(F(w + step) for step in ([2e-3, -2e-3], [-2e-3, 2e-3]))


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


def test_a_descent_keeps_the_leaders_constraints(make):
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
