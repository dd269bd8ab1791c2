"""The five Newton-type methods, from the papers' examples to the ways a run can end."""

import numpy as np
import pytest

import bilevel_cli
from bilevel_cli.methods.newton.loop import order_of_convergence
from bilevel_cli.methods.newton.systems import overdetermined_system, square_system
from bilevel_cli.methods.newton.thresholds import thresholds
from bilevel_cli.runs.single import Settings, run

NAMES = ["gauss-newton", "pseudo-newton", "levenberg-marquardt", "semismooth-newton", "scipy-lm"]
EVERY = pytest.mark.parametrize("method", NAMES)
EXAMPLE = "LamparielloSagratella2017Ex33"


def problem(F, f, x=None, y=None, upper=(), lower=()):
    return bilevel_cli.load(
        {
            "upper": {"variables": {} if x is None else {"x": x}, "minimize": F}
            | {"constraints": list(upper)},
            "lower": {"variables": {"y": y or {}}, "minimize": f, "constraints": list(lower)},
        }
    )


@EVERY
@pytest.mark.parametrize(("name", "F"), [(EXAMPLE, 0.5), ("FischerZemkohoZhou2019Ex55", 0)])
def test_the_papers_examples_pass_the_check(method, name, F):
    result = bilevel_cli.solve(name, method, penalty=1)
    assert (result.status, result.stop, result.penalty) == ("feasible", "converged", 1)
    assert result.upper_objective == pytest.approx(F, abs=1e-7)
    assert result.residual <= 1e-8


@EVERY
def test_multipliers_have_one_meaning(method):
    start = {"x": 1.05, "y": 3.05}
    warm = {"penalized_inequalities": [5, 0, 0], "lower_inequalities": [3, 0, 0]}
    warm["upper_inequalities"] = [0, 0]
    settings = Settings(method, 2, start, multipliers=warm)
    found = run(bilevel_cli.load("ClarkWesterberg1990a"), settings).multipliers
    assert found["penalized_inequalities"] == pytest.approx([6, 0, 0], abs=1e-6)
    assert found["lower_inequalities"] == pytest.approx([4, 0, 0], abs=1e-6)


@EVERY
def test_a_warm_start_at_a_root_takes_no_step_and_misfits_are_ignored(method):
    loaded = bilevel_cli.load(EXAMPLE)
    first = run(loaded, Settings(method, 1))
    again = run(loaded, Settings(method, 1, first.point, multipliers=first.multipliers))
    assert (again.stop, again.iterations, again.eoc) == ("converged", 0, None)
    misfit = run(loaded, Settings(method, 1, multipliers={"lower_inequalities": [1], "a": [2]}))
    assert misfit.point == first.point


@EVERY
def test_equalities_and_bounds(method):
    loaded = problem(
        "sumsqr(x - [1, 0]) + sumsqr(y - [1, 0])",
        "sumsqr(y - x)",
        {"size": 2, "max": 5},
        {"size": 2, "min": -3},
        ["x[0] + x[1] == 3"],
        ["y[0] + y[1] == 1"],
    )
    result = bilevel_cli.solve(loaded, method, penalty=1)
    assert result.status == "feasible"
    assert result.point["x"] + result.point["y"] == pytest.approx([2, 1, 1, 0], abs=1e-6)
    assert result.multipliers["upper_equalities"] == pytest.approx([-2], abs=1e-6)
    assert result.multipliers["lower_equalities"] == pytest.approx([2], abs=1e-6)


@EVERY
def test_a_leader_without_variables(method):
    result = bilevel_cli.solve(problem("y", "(y + 1)^2", y={"min": 0}), method, penalty=1)
    assert (result.status, result.point["y"]) == ("feasible", pytest.approx(0, abs=1e-7))


@EVERY
def test_no_constraints(method):
    result = bilevel_cli.solve(problem("(x - 2)^2 + (y - 2)^2", "(y - x)^2", {}), method)
    assert result.point == pytest.approx({"x": 2, "y": 2})


@EVERY
def test_a_large_model_with_full_rows_takes_the_sparse_path(method):
    loaded = problem(
        "sumsqr(x - 0.5) + sumsqr(y - 0.5)",
        "sumsqr(y - x) + sumsqr(y[1:] - y[:-1])",
        {"size": 700, "start": 0.51},
        {"size": 700, "min": 0, "start": 0.51},
        lower=["sum(y) <= 351"],
    )
    result = bilevel_cli.solve(loaded, method, penalty=1)
    assert not (square_system(loaded).dense or overdetermined_system(loaded).dense)
    assert (result.stop, result.upper_objective) == ("converged", pytest.approx(0, abs=1e-8))


@EVERY
def test_integers_are_not_applicable(method):
    result = bilevel_cli.solve(problem("x + y", "y^2", {"integer": True}), method)
    assert (result.stop, result.point) == ("not-applicable", None)


@EVERY
def test_an_undefined_start_is_named(method):
    result = bilevel_cli.solve(problem("sqrt(x) + y^2", "(y - x)^2", {"start": -1}), method)
    assert (result.status, result.stop, result.iterations) == ("unsolved", "not-finite", 0)


@EVERY
def test_a_step_out_of_the_domain_is_shortened(method):
    loaded = problem("x - 2 * sqrt(x) + (y - 1)^2", "(y - 1)^2", {"start": 9})
    assert bilevel_cli.solve(loaded, method).point == pytest.approx({"x": 1, "y": 1})


@EVERY
def test_limits(method):
    capped = bilevel_cli.solve(EXAMPLE, method, options={"max-iterations": 2})
    assert (capped.stop, capped.iterations) == ("iteration-limit", 2)
    assert bilevel_cli.solve(EXAMPLE, method, time_limit=1e-9).stop == "time-limit"


@EVERY
def test_the_trace_has_every_iteration_and_ctrl_c_keeps_the_point(method):
    loaded, lines = bilevel_cli.load(EXAMPLE), []
    result = run(loaded, Settings(method, 1), lines.append)
    assert [line.index for line in lines] == list(range(result.iterations + 1))
    assert lines[-1].residual == result.residual
    assert lines[-1].upper_objective == result.upper_objective

    def interrupt(line):
        if line.index == 2:
            raise KeyboardInterrupt

    stopped = run(loaded, Settings(method, 1), interrupt)
    assert (stopped.stop, stopped.iterations) == ("interrupted", 2)
    assert stopped.upper_objective == lines[2].upper_objective


def test_singular_normal_equations_stop_gauss_newton_alone():
    loaded = problem("(x[0] - 2)^2 + y^2", "y^2", {"size": 2})
    assert bilevel_cli.solve(loaded, "gauss-newton").stop == "singular"
    assert bilevel_cli.solve(loaded, "pseudo-newton").point["x"] == pytest.approx([2, 1])


@pytest.mark.parametrize(
    "options", [{"smoothing": 0}, {"smoothing": 0.1, "smoothing-rule": "power"}]
)
def test_the_plain_and_the_printed_smoothing(options):
    assert bilevel_cli.solve(EXAMPLE, "gauss-newton", options=options).status == "feasible"


@pytest.mark.parametrize(
    "options", [{"smooth-residual": True}, {"lower-start": "slack"}, {"damping-power": 2}]
)
def test_variants_of_levenberg_marquardt(options):
    result = bilevel_cli.solve(EXAMPLE, "levenberg-marquardt", options=options)
    assert result.upper_objective == pytest.approx(0.5)


def test_refinement_can_be_turned_off():
    result = bilevel_cli.solve(EXAMPLE, "levenberg-marquardt", options={"refinement": 1})
    assert 1e-9 < result.residual <= 1e-5
    assert "refinement_steps" not in result.details


def test_a_system_without_a_root_stalls():
    result = bilevel_cli.solve("AllendeStill2013", "levenberg-marquardt", penalty="growing")
    assert (result.status, result.stop) == ("unsolved", "stalled")
    assert result.point["x"] + result.point["y"] == pytest.approx([0.98] * 4, abs=0.03)
    assert result.residual == pytest.approx(0.36, abs=0.01)
    assert result.penalty == pytest.approx(0.5 * 1.05**result.iterations)
    assert result.details["lambda_bar"] <= result.details["lambda_star"] < result.penalty
    assert result.details["lambda_ill"] > 1e7


def test_running_on_for_the_thresholds_leaves_the_result_alone():
    on, off = (
        bilevel_cli.solve(EXAMPLE, "levenberg-marquardt", penalty="growing", options=options)
        for options in ({}, {"thresholds": "never"})
    )
    assert (on.point, on.iterations, on.residual) == (off.point, off.iterations, off.residual)
    assert on.residual == pytest.approx(1, abs=0.01)


def test_thresholds():
    norms = [9.0] * 3 + [1.05] + [50.0] * 66 + [1.0] * 20 + [1e3] * 10
    penalties = list(range(100))
    found = thresholds(penalties, norms, 80, 1e-5, None)
    assert found == {"lambda_bar": 3, "lambda_star": 70, "lambda_ill": 90}
    assert thresholds(penalties, norms, 80, 1e-5, 85)["lambda_ill"] == 85
    assert thresholds(penalties, norms[:4], 3, 1e-5, None)["lambda_star"] is None


def test_the_order_of_convergence():
    assert order_of_convergence([1.0, 1e-2, 1e-4, 1e-6]) == pytest.approx(2)
    assert order_of_convergence([1e-2, 1e-4, 0.0]) == pytest.approx(2)
    assert order_of_convergence([1e-2, 1e-4]) is None


def test_a_root_with_y_apart_from_z_is_not_passed_off_as_a_solution():
    result = bilevel_cli.solve("ClarkWesterberg1990a", "semismooth-newton", penalty=1)
    assert (result.stop, result.status) == ("converged", "unsolved")
    assert result.details["y_equals_z"] is False
    z = result.multipliers["follower_copy"][0]
    assert result.details["y_z_distance"] == pytest.approx(abs(result.point["y"] - z) / z)
    assert bilevel_cli.solve(EXAMPLE, "semismooth-newton").details["y_equals_z"] is True


def test_the_safeguards_find_a_root_that_the_printed_algorithm_misses_and_repeat():
    name, method = bilevel_cli.load("DempeDutta2012Ex24"), "semismooth-newton"
    assert bilevel_cli.solve(name, method, options={"safeguards": False}).stop != "converged"
    first, second = (bilevel_cli.solve(name, method) for _ in range(2))
    assert (first.stop, first.point) == ("converged", second.point)
    assert np.array(list(first.point.values())) == pytest.approx([1, 0], abs=1e-3)
