"""The equation systems: their roots in the papers' examples, and their Jacobians."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel_cli
from bilevel_cli.methods.newton.fischer import fischer_burmeister
from bilevel_cli.methods.newton.systems import COPY, overdetermined_system, square_system
from bilevel_cli.model import model as model_module

SYSTEMS = pytest.mark.parametrize("build", [overdetermined_system, square_system])
EVERYTHING = {
    "upper": {
        "variables": {"x": {"size": 2, "min": -1}},
        "maximize": "sin(x[0] * y[1]) - sumsqr(y - 1) * x[1]",
        "constraints": ["x[0]^2 + y[0] <= 3", "x[0] * x[1] == y[2]"],
    },
    "lower": {
        "variables": {"y": {"size": 3, "max": [1, 2, "inf"]}},
        "minimize": "exp(x[0] * y[0]) + sum(y^4) + x[1]^2 * y[2]",
        "constraints": ["sumsqr(y) <= x[0] * x[1]", "y[0] * y[1] == x[1]^2"],
    },
}


def corner(*values):
    symbols = [ca.SX.sym(name) for name in "cmu"]
    function = ca.Function("corner", symbols, list(fischer_burmeister(*symbols)))
    return [float(each) for each in function(*values)]


def test_fischer_burmeister_vanishes_at_complementary_pairs():
    assert corner(0, 3, 0) == [0, 1, 0]
    assert corner(-2, 0, 0) == [0, 0, -1]
    assert corner(-0.5, 0.04, 0.02)[0] == pytest.approx(0)
    assert corner(1, 1, 0)[0] == pytest.approx(2**0.5)


def test_the_slopes_at_the_corner_lie_in_the_b_subdifferential():
    value, a, b = corner(0, 0, 0)
    assert (value, (a - 1) ** 2 + (b + 1) ** 2) == (0, pytest.approx(1))


def test_the_slope_does_not_cancel_for_a_large_multiplier():
    assert corner(0, 4000, 1e-11)[2] == pytest.approx(-1e-11 / 4000**2, rel=1e-9, abs=0)


@SYSTEMS
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999))
def test_the_jacobian_is_the_residuals_derivative(build, kind, seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model_module, "symbol_type", lambda nodes: kind)
        system = build(bilevel_cli.load(EVERYTHING))
    point, given = np.random.default_rng(seed).normal(size=system.shape[1]), (2.5, 0.01)
    system.jacobian(point, given)
    differences = [
        system.residual(point + step, given)[0].copy() - system.residual(point - step, given)[0]
        for step in 1e-6 * np.eye(len(point))
    ]
    assert system.jacobian.dense(0) == pytest.approx(np.transpose(differences) / 2e-6, abs=1e-5)


def residual(build, name, x, y, penalty, smoothing=0.0, **multipliers):
    system = build(bilevel_cli.load(name))
    given = {key if key == COPY else f"{key}_inequalities": v for key, v in multipliers.items()}
    return system.residual(system.unknowns(x, y, given), (penalty, smoothing))[1][0]


@SYSTEMS
@pytest.mark.parametrize("penalty", [3.0, 10.0])
def test_the_papers_roots_solve_both_systems_with_the_same_multipliers(build, penalty):
    roots = [
        ("ClarkWesterberg1990a", 1, 3, [4 * penalty - 2, 0, 0], [4, 0, 0]),
        ("LamparielloSagratella2017Ex33", 0.5, [0, 0.5], [1, penalty, 0], [0, 1, 0]),
        ("FischerZemkohoZhou2019Ex55", 0, [0, 0], [penalty, penalty], [1, 1]),
        ("FischerZemkohoZhou2019Ex63", 0, 0, penalty, 1),
        ("Dempe1992b", 1, 1, 2 * penalty - 5, 2),
    ]
    for name, x, y, penalized, lower in roots:
        assert residual(build, name, x, y, penalty, penalized=penalized, lower=lower) < 1e-12


def test_example_6_3_has_a_second_root_that_is_not_feasible():
    name = "FischerZemkohoZhou2019Ex63"
    assert residual(square_system, name, -2, 2, 2.0, lower=1, follower_copy=-2) == 0
    assert not bilevel_cli.verify(name, {"x": -2, "y": 2}).solved


def test_example_2_8_is_no_smoothed_root():
    name, multipliers = "LamparielloSagratella2017Ex33", {"penalized": [1, 0.01, 0]}
    norm = residual(
        overdetermined_system, name, 0.5, [0, 0.5], 0.01, 0.02, lower=[0, 1, 0], **multipliers
    )
    assert norm > 0.3
