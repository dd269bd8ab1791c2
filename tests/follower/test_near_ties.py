"""A local method ends a hair from a tie. That refutes nothing, but supports no `optimal`."""

import pytest

from bilevel_cli import verify

BOX = {"min": -1, "max": 1}


@pytest.mark.parametrize(
    ("f", "x"),
    [("x * y", 1e-17), ("x * y", 3e-11), ("(x + exp(x)) * y", -0.56714329)],
)
def test_a_cost_that_is_zero_but_for_the_last_digits_refutes_nothing(make, f, x):
    assert verify(make("-y", f, x=BOX, y=BOX), {"x": x, "y": 1}).solved


def test_a_leader_that_gains_by_the_hair_gets_a_caution(make):
    assert verify(make("-y", "x * y", x=BOX, y=BOX), {"x": 3e-11, "y": 1}).check.caution


@pytest.mark.parametrize("f", ["x * y", "sin(x) * y"])
def test_a_small_cost_that_is_meant_still_refutes(make, f):
    assert not verify(make("-y", f, x=BOX, y=BOX), {"x": 1e-7, "y": 1}).solved


def test_a_range_that_the_leader_pinches_does_not_shrink_the_tolerance(make):
    problem = make("y", "(y - 1)^2", g=["y <= 3 * x - 3"], y={"min": 0})
    assert verify(problem, {"x": 1 + 1e-11, "y": 0}).solved
