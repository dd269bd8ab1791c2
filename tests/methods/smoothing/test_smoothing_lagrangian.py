"""The smoothing augmented Lagrangian method, on its paper's examples and beyond them."""

import math

import numpy as np
import pytest

import bilevel_cli
from bilevel_cli.methods.smoothing.combined import Lagrangian, combined_program

METHOD = "smoothing-lagrangian"
BOX = {"min": -2, "max": 2}
ONE = {"starts": 1}
MIRRLEES_F, MIRRLEES_f = "(x - 2)^2 + (y - 1)^2", "-x*exp(-(y + 1)^2) - exp(-(y - 1)^2)"


def solve(problem, **options):
    return bilevel_cli.solve(problem, METHOD, options=options)


def flat(point):
    return np.hstack(list(point.values()))


@pytest.fixture(scope="module")
def mirrlees():
    return combined_program(bilevel_cli.load("Mirrlees1999"), interior=True)


@pytest.mark.parametrize("name", ["Mirrlees1999", "MitsosBarton2006Ex324", "principal-agent"])
def test_the_papers_examples(name):
    problem = bilevel_cli.load(name)
    result = solve(problem)
    assert (result.status, result.stop) == ("feasible", "converged")
    assert flat(result.point) == pytest.approx(flat(problem.known.point), abs=1e-3)
    assert result.upper_objective == pytest.approx(problem.known.upper_objective, abs=1e-4)
    assert result.details["infease"] < 1e-6


def test_one_start_on_example_4_2_stays_on_its_own_branch():
    lower = solve("MitsosBarton2006Ex324", **ONE)
    assert flat(lower.point) == pytest.approx([0, 0.292893], abs=1e-5)
    upper = bilevel_cli.solve("MitsosBarton2006Ex324", METHOD, start={"y": 2}, options=ONE)
    assert flat(upper.point) == pytest.approx([0.210662, 1.799096], abs=1e-4)


def test_the_printed_variant_works_with_quasi_newton_steps():
    result = solve("Mirrlees1999", variant="printed", inner="quasi-newton", tolerance=5e-5)
    assert result.stop == "converged"
    assert flat(result.point) == pytest.approx([1, 0.957504], abs=1e-3)


def test_projected_gradient_with_few_steps_is_stranded_and_claims_nothing():
    result = solve("Mirrlees1999", variant="printed", max_inner_iterations=10, max_iterations=10)
    assert result.stop == "iteration-limit"
    assert result.point["x"] < 0.9


def test_projected_gradient_solves_a_well_conditioned_problem(build):
    problem = build({"x": {"min": 0, "max": 1}}, "-x - y", {"y": BOX}, "(y - x)^2/2")
    result = solve(problem, inner="projected-gradient", first_penalty=1, **ONE)
    assert result.status == "feasible"
    assert flat(result.point) == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("rho, difference", [(10, -0.028), (100, 0.0095)])
def test_the_entropy_function_lies_on_either_side_of_the_value(mirrlees, rho, difference):
    integral = mirrlees.entropy.integral(np.ones(1), rho)
    assert integral.minimum == pytest.approx(-1.0198658, abs=1e-7)
    assert integral.soft_minimum - integral.minimum == pytest.approx(difference, rel=0.02)


@pytest.mark.parametrize("rho", [1e3, 1e6, 1e9, 1e12])
def test_the_entropy_function_follows_the_laplace_asymptote_at_a_tie(mirrlees, rho):
    integral = mirrlees.entropy.integral(np.ones(1), rho)
    asymptote = -math.log(2 * math.sqrt(2 * math.pi / (rho * 1.700379)))
    assert rho * (integral.soft_minimum - integral.minimum) == pytest.approx(asymptote, abs=2e-3)
    wells = -math.exp(-(1.957504**2)), -math.exp(-(0.042496**2))
    gradient = mirrlees.entropy.gradient(np.ones(1), integral)
    assert gradient == pytest.approx([np.mean(wells)], abs=1e-3)


@pytest.mark.parametrize("interior", [True, False])
@pytest.mark.parametrize("size", [1, 2])
def test_the_lagrangians_gradient_matches_differences(build, size, interior):
    f = "sum(cos(2*y + x[0])) + x[1]*y[0] + sum(y)^2/5"
    problem = build({"x": {"size": 2}}, "sumsqr(x) + y[0]", {"y": BOX | {"size": size}}, f)
    lagrangian = Lagrangian(combined_program(problem, interior), 30.0, 2.0, averaged=False)
    lagrangian.multipliers[:] = 0.5
    z = np.array([0.3, 0.1, 0.4, -1.9])[: 2 + size]
    moves = 1e-4 * np.eye(len(z))
    differences = [(lagrangian(z + each)[0] - lagrangian(z - each)[0]) / 2e-4 for each in moves]
    assert lagrangian(z)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_a_rescaled_box_written_as_constraints_with_both_levels_maximising(build):
    x, y = "((p - 5000)/1000)", "((q + 3)*100)"
    F = f"-1e4*(({x} - 2)^2 + ({y} - 1)^2)"
    f = f"1e-3*({x}*exp(-({y} + 1)^2) + exp(-({y} - 1)^2))"
    problem = build({"p": {}}, F, {"q": {}}, f, g=["-3.02 <= q <= -2.98"], sense="maximize")
    result = solve(problem, starts=2)
    assert result.status == "feasible"
    assert result.upper_objective == pytest.approx(-10018.06, abs=0.1)


def test_a_reply_on_the_boundary_needs_the_safeguarded_variant(build):
    problem = build({"x": {}}, "(x - 3)^2 + y", {"y": BOX}, "-x^2*y - y")
    assert flat(solve(problem, **ONE).point) == pytest.approx([3, 2], abs=1e-5)
    assert solve(problem, variant="printed", inner="quasi-newton").stop != "converged"


def test_a_fixed_variable_and_a_followers_constraint_on_x(build):
    follower, g = {"y": BOX, "w": {}}, ["w == 1", "x <= 0.5"]
    result = solve(build({"x": {}}, MIRRLEES_F, follower, f"{MIRRLEES_f} + w*x", g=g), **ONE)
    assert result.status == "feasible"
    assert flat(result.point) == pytest.approx([0.5, 0.980384, 1], abs=1e-5)


def test_three_follower_variables(build):
    follower = {"y": BOX | {"size": 3, "start": [1, 1, 1]}}
    f = "(y[0]^2 - x)^2 + (y[1] - y[0])^2 + (y[2] + y[1])^2"
    result = solve(build({"x": {"min": 0.25, "max": 1}}, "y[2]", follower, f), **ONE)
    assert result.status == "feasible"
    assert flat(result.point) == pytest.approx([1, 1, 1, -1], abs=1e-4)


def test_a_leader_without_variables_picks_among_tied_replies(build):
    result = solve(build({}, "y", {"y": BOX}, "(y^2 - 1)^2"))
    assert result.status == "feasible"
    assert result.point["y"] == pytest.approx(-1, abs=1e-5)


def test_the_same_seed_gives_the_same_run():
    first, second = (solve("MitsosBarton2006Ex324", starts=2) for _ in range(2))
    assert (first.point, first.iterations) == (second.point, second.iterations)


@pytest.mark.parametrize(
    "follower, g, reason",
    [
        ({"min": 0}, [], "'y' lacks a min or a max"),
        (BOX, ["y <= x"], "'y <= x' is no such bound"),
        (BOX | {"size": 2}, ["sum(y) == 1"], "'sum(y) == 1' is no such bound"),
        (BOX | {"size": 4}, [], "this follower has 4"),
    ],
)
def test_followers_beyond_its_class(build, follower, g, reason):
    result = solve(build({"x": {}}, "x^2", {"y": follower}, "sumsqr(y - x)", g=g))
    assert (result.status, result.stop) == ("unsolved", "not-applicable")
    assert reason in result.message


def test_a_constraint_that_the_box_implies_is_no_obstacle(build):
    problem = build({"x": BOX}, "(x - 1)^2", {"y": BOX}, "(y - x)^2", g=["x + y <= 10"])
    assert solve(problem, **ONE).status == "feasible"


def test_a_better_point_within_the_constraints_is_kept_though_it_still_creeps(build):
    unit = {"min": -1, "max": 1}
    result = solve(build({"x": unit}, "x - y", {"y": unit}, "x*y*(y/2 - x^2)"))
    assert result.upper_objective == pytest.approx(-1, abs=5e-3)
