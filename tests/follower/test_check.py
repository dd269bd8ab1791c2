"""The check: what it accepts, what it refutes, and on what grounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cli import verify
from bilevel_cli.follower.reply import best_reply
from bilevel_cli.follower.verdict import Check
from bilevel_cli.methods.base import Outcome
from bilevel_cli.runs.grading import grade

SIGNED = {"min": -1, "max": 1}


def test_mirrlees_optimum_is_accepted():
    result = verify("Mirrlees1999", {"x": 1, "y": 0.957504024})
    assert (result.status, result.check.verdict) == ("feasible", "proved")


def test_mirrlees_stationary_point_is_refuted_with_the_better_reply():
    check = verify("Mirrlees1999", {"x": 1.98, "y": 0.895}).check
    assert check.verdict == "refuted"
    assert check.better_reply["y"] == pytest.approx(-0.98, abs=0.01)
    assert check.follower_gap == pytest.approx(0.955, abs=0.01)


@pytest.mark.parametrize("f", ["(y - x)^2", "1e-9*(y - x)^2", "1e7 + (y - x)^2", "1e6*(y - x)^2"])
def test_neither_a_factor_nor_a_constant_in_f_changes_the_verdict(make, f):
    problem = make("x", f)
    assert verify(problem, {"x": 2, "y": 2}).check.verdict == "proved"
    assert verify(problem, {"x": 2, "y": 2.05}).check.verdict == "refuted"


def test_a_narrow_well_far_from_the_point_is_found(make):
    problem = make("x", "y^2/1e3 - 2*exp(-1e4*(y - 37)^2)", y={"min": -100, "max": 100})
    assert verify(problem, {"x": 0, "y": 0}).check.better_reply["y"] == pytest.approx(37, abs=1e-3)


@pytest.mark.parametrize("f", ["-y", "-y^2", "y^3"])
def test_an_unbounded_follower_is_named(make, f):
    result = verify(make("x", f), {"x": 0, "y": 0})
    assert result.check.verdict == "refuted"
    assert "unbounded" in result.message


@pytest.mark.parametrize("g", [["y >= 1", "y <= x"], ["y^2 <= x - 1"], ["x >= 1"]])
def test_an_infeasible_follower_is_named(make, g):
    result = verify(make("x", "y^2", g=g), {"x": 0, "y": 0})
    assert result.check.lower_violation == 1
    assert "infeasible at this x" in result.message


def test_each_kind_of_violation_is_measured_and_named(make):
    problem = make("x", "y", ["x + y == 3"], x={"integer": True}, y={"min": 0})
    assert (
        "'x is an integer' is violated by 0.25" in verify(problem, {"x": 2.75, "y": 0.25}).message
    )
    assert "'y >= 0' is violated by 1" in verify(problem, {"x": 4, "y": -1}).message
    assert verify(problem, {"x": 1, "y": 0}).check.upper_violation == 2


def test_fmax_does_not_hide_an_undefined_value(make):
    result = verify(make("fmax(sqrt(x), 0)", "y^2"), {"x": -1, "y": 0})
    assert result.check.verdict == "refuted"
    assert "not defined" in result.message


def test_a_reply_is_not_trusted_for_what_its_violation_buys(make):
    assert verify(make("x", "y", g=["y^2 <= 0"]), {"x": 0, "y": 0}).check.verdict == "proved"


def test_a_point_that_leans_on_the_tolerance_says_so(make):
    check = verify(make("y", "y", g=["y^2 <= 0"]), {"x": 0, "y": -9e-4}).check
    assert check.caution == "tolerance"


def test_a_reply_that_is_optimal_only_by_a_hair_is_not_passed(make):
    problem = make("x", "-y", g=["x*y <= 0"], y={"min": 0, "max": 1})
    assert not verify(problem, {"x": 1e-8, "y": 0}).solved
    assert verify(problem, {"x": 1e-2, "y": 0}).solved


def test_the_wrong_side_of_a_pole_is_not_passed(make):
    result = verify(make("1/x", "y^2", G=["x >= 0"]), {"x": -1e-9, "y": 0})
    assert (result.status, result.check.caution) == ("unsolved", "pole")


def test_a_large_lasso_is_proved_by_convexity(make):
    target = np.linspace(-2, 2, 600)
    problem = make("x", "sumsqr(y - linspace(-2, 2, 600))/2 + x*norm_1(y)", y={"size": 600})
    shrunk = np.sign(target) * np.maximum(np.abs(target) - 0.5, 0)
    assert "convexity" in verify(problem, {"x": 0.5, "y": shrunk}).message
    assert verify(problem, {"x": 0.5, "y": target}).check.verdict == "refuted"


def test_a_large_norm_is_proved_at_its_kink(make):
    problem = make("x", "sumsqr(y - 0.1)/2 + x*norm_2(y)", y={"size": 900})
    assert "convexity" in verify(problem, {"x": 4, "y": np.zeros(900)}).message
    assert "convexity" in verify(problem, {"x": 1.5, "y": np.full(900, 0.05)}).message
    assert verify(problem, {"x": 1.5, "y": np.zeros(900)}).check.verdict == "refuted"


def test_a_checked_point_below_a_bound_voids_it(make):
    outcome = Outcome(np.array([1.0]), np.array([0.0]), "converged", bound=1.5)
    result = grade(make("x", "y^2"), "global", outcome, Check("proved"))
    assert (result.status, result.bound) == ("feasible", None)


def test_a_searched_point_is_not_optimal_even_at_the_bound(make):
    outcome = Outcome(np.array([1.0]), np.array([0.0]), "converged", bound=1.0)
    assert grade(make("x", "y^2"), "global", outcome, Check("searched")).status == "feasible"


def test_the_best_reply_to_a_polynomial_is_its_least_critical_value(make):
    problem = make("0", "dot(x, y^arange(1, 7))", x={"size": 6}, y=SIGNED)

    @settings(max_examples=25, derandomize=True, deadline=None, database=None)
    @given(st.lists(st.integers(-9, 9), min_size=6, max_size=6))
    def holds(x):
        polynomial = np.polynomial.Polynomial([0, *x])
        least = polynomial(np.clip([-1, 1, *polynomial.deriv().roots().real], -1, 1)).min()
        reply = best_reply(problem, np.array(x, dtype=float))
        assert reply.value == pytest.approx(least, abs=1e-5)
        assert reply.bound <= least + 1e-7

    holds()
