"""What both smoothing methods owe any run: limits, interruptions, traces and odd problems."""

import casadi as ca
import numpy as np
import pytest

import bilevel_cli
from bilevel_cli.methods.base import Request
from bilevel_cli.methods.smoothing.shared import infease
from bilevel_cli.runs.single import Settings, run

BOX = {"min": -2, "max": 2}
FEW_STARTS = {"smoothing-lagrangian": {"starts": 1}, "barrier-smoothing": {}}
both = pytest.mark.parametrize("method", list(FEW_STARTS))


def solve(problem, method, observe=None, **settings):
    return run(problem, Settings(method, **{"options": FEW_STARTS[method]} | settings), observe)


@pytest.fixture(scope="module")
def problem(build):
    """Both levels maximise, and the leader has an equality. x[0] = y = 2/3 and F = −2/3."""
    F, G = "-sumsqr(x) - (y - 1)^2", ["sum(x) == 1"]
    return build({"x": {"size": 2}}, F, {"y": BOX}, "5 - (y - x[0])^2", G, sense="maximize")


@both
def test_an_equality_and_a_trace_in_the_files_own_sense(problem, method):
    lines = []
    result = solve(problem, method, lines.append)
    assert (result.status, result.stop) == ("feasible", "converged")
    assert result.point["x"] == pytest.approx([2 / 3, 1 / 3], abs=1e-5)
    assert [line.index for line in lines] == list(range(1, result.iterations + 1))
    assert (lines[-1].upper_objective, lines[-1].lower_objective) == pytest.approx(
        (-2 / 3, 5), abs=1e-3
    )


@both
@pytest.mark.parametrize("variant", ["safeguarded", "printed"])
def test_the_limits(problem, method, variant):
    options = FEW_STARTS[method] | {"variant": variant}
    result = solve(problem, method, options=options | {"max-iterations": 2})
    assert (result.stop, result.iterations) == ("iteration-limit", 2)
    result = solve(problem, method, options=options, time_limit=1e-9)
    assert (result.stop, result.point["y"]) == ("time-limit", 1)


@both
def test_ctrl_c_keeps_the_current_point(problem, method):
    lines = []

    def interrupt(line):
        lines.append(line)
        if line.index == 3:
            raise KeyboardInterrupt

    result = solve(problem, method, interrupt)
    assert (result.stop, result.iterations) == ("interrupted", 3)
    assert result.upper_objective == lines[-1].upper_objective


def test_ctrl_c_in_a_later_start_keeps_the_converged_point():
    problem, method = bilevel_cli.load("MitsosBarton2006Ex324"), "smoothing-lagrangian"
    first = solve(problem, method)

    def interrupt(line):
        if line.index > first.iterations:
            raise KeyboardInterrupt

    result = solve(problem, method, interrupt, options={})
    assert (result.stop, result.point) == ("interrupted", first.point)


@both
def test_a_model_in_matrix_form(build, method):
    F = "(y - 1)^2 + sumsqr((eye(70) + ones(70, 70)) @ x / 71)/70"
    problem = build({"x": {"size": 70}}, F, {"y": BOX}, "(y - sum(x)/70)^2", ["x[1:] == x[:-1]"])
    assert problem.model.kind is ca.MX
    result = solve(problem, method)
    assert result.status == "feasible"
    assert result.upper_objective == pytest.approx(0.5, abs=1e-5)


@both
@pytest.mark.parametrize(
    "x, F, f, G, stop, words",
    [
        ({"integer": True}, "x^2", "y^2", [], "not-applicable", "integers"),
        ({}, "x^2", "abs(y - x)", [], "not-applicable", "kink"),
        ({}, "x^2", "y^2", ["x >= 3", "x <= 1"], "not-applicable", "'x' contradict"),
        ({}, "x^2", "sqrt(-1 - y^2)", [], "not-finite", "undefined"),
        ({}, "x", "y^2", [], "stalled", "unbounded"),
        ({}, "x^2", "y^2", ["y >= 1"], "stalled", "could not be met"),
    ],
)
def test_problems_that_it_cannot_solve(build, method, x, F, f, G, stop, words):
    result = solve(build({"x": x}, F, {"y": BOX}, f, G), method)
    assert result.stop == stop
    assert words in result.message


def test_infease_adds_each_violation_to_the_followers_gap(build):
    problem = build({"x": {}}, "x", {"y": BOX}, "(y - 1)^2", ["x <= 1", "x == 5", "x <= 2"])
    x, y = np.array([3.0]), np.array([2.5])
    assert infease(problem, x, y, Request(x, y, None)) == pytest.approx(2 + 2 + 0.5 + 2.25)
