"""Problems and followers that fall into parts."""

import os

import numpy as np
import pytest

from bilevel_cli import load, solve, verify
from bilevel_cli.model.parts import follower_parts, problem_parts
from bilevel_cli.search.finders.loosened import Loosened
from tests.search.convex_models import run

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
BOXED = {"min": -2, "max": 2}
GRID = np.linspace(-2, 2, 400_001)
TERMS = [
    "sumsqr(y - x) / 3",
    "sum(cos(y[:2] * x[:2]))",
    "-2 * dot([1, 0, 2, 0, 0, 1], exp(y))",
    "sum(abs(A @ y - 1))",
    "norm_2(y[4:]) * 3",
    "x[0] * sum(y^3)",
    "sum(y^4) / (3 + x[5])",
    "sum(sum1(reshape(y, 2, 3))^2)",
    "sum(fmax(A @ reshape(vertcat(y, x), 6, 2), 0.3))",
    "max(y[2:4]) + 7",
    "sum(vertcat(x[1], y[1], 2)^2)",
    "sum(x^2)",
    "sum(if_else(x > 0, y, y^2))",
]
ROWS = ["y <= x + 3", "A @ y >= -9", "y[0] * y[1] <= 5", "x[2] + x[3] <= 9", "y[4] + x[4] == 1"]


@pytest.mark.parametrize("seed", range(25 * SCALE))
def test_the_parts_add_up_to_the_whole(seed):
    random = np.random.default_rng(seed)
    F, f = (" + ".join([*random.choice(TERMS, 2), "sum(y)"]) for _ in range(2))
    G, g = (random.choice(ROWS, 2, replace=False).tolist() for _ in range(2))
    problem = load(
        {
            "parameters": {"A": [[1, 2, 0, 0, 0, 0], [0, 0, 0, -1, 0, 0], [0, 0, 0, 0, 0, 0]]},
            "upper": {"variables": {"x": {"size": 6}}, "minimize": F, "constraints": G},
            "lower": {"variables": {"y": {"size": 6}}, "minimize": f, "constraints": g},
        }
    )
    x, y, other = random.uniform(-2, 2, (3, 6))
    whole = problem.values(x, y)
    assert follower_parts(problem)
    for parts in filter(None, (follower_parts(problem), problem_parts(problem))):
        assert sorted(np.concatenate([part.y for part in parts])) == list(range(6))
        here, there = (
            [each.problem.values(x[each.x], at[each.y] if len(each.y) else [0]) for each in parts]
            for at in (y, other)
        )
        change = sum(each.f for each in there) - sum(each.f for each in here)
        assert change == pytest.approx(problem.values(x, other).f - whole.f)
        for name in ("g", "h", "G", "H") if parts is problem_parts(problem) else "gh":
            rows = np.concatenate([getattr(each, name) for each in here])
            assert np.sort(rows) == pytest.approx(np.sort(getattr(whole, name)))
        if parts is problem_parts(problem):
            assert sorted(np.concatenate([part.x for part in parts])) == list(range(6))
            assert sum(each.F for each in here) == pytest.approx(whole.F)


def test_a_shared_variable_joins_the_problem_but_not_the_follower(make):
    problem = make("x + sum(y)", "x * sum(cos(y))", y={"size": 5})
    assert (len(problem_parts(problem)), len(follower_parts(problem))) == (0, 5)


def test_fifty_nonconvex_terms_are_proved_and_one_wrong_one_is_refuted(make):
    tilts = np.linspace(0.1, 0.6, 50) * (-1) ** np.arange(50)
    f = f"sum((y^2 - 1)^2) + x * dot({tilts.tolist()}, y)"
    problem = make("x + sum(y)", f, x={"min": 0, "max": 2}, y={"size": 50, **BOXED})
    roots = np.sort([np.roots([4, 0, -4, tilt]).real for tilt in tilts])
    best = np.where(tilts > 0, roots[:, 0], roots[:, 2])
    assert verify(problem, {"x": 1, "y": best.tolist()}).check.verdict == "proved"
    best[6] = roots[6, 2]
    assert verify(problem, {"x": 1, "y": best.tolist()}).check.verdict == "refuted"


@pytest.mark.parametrize("seed", range(2 * SCALE))
def test_the_sum_of_the_parts_bounds_matches_a_grid(make, seed):
    """Each reply is x / 2 cut off at a cap. The parts' values nearly cancel, in any units."""
    random = np.random.default_rng(seed)
    cap, aim, pull = random.uniform(-0.5, 0.8, (3, 4)).round(3)
    unit = 10.0 ** random.integers(-1, 4)
    reply = np.minimum(GRID[:, None] / 2, cap)
    least = (
        ((GRID[:, None] ** 2 - 1) ** 2 + aim * GRID[:, None] + 3 * pull * reply).min(axis=0).sum()
    )
    offset = round(least, 1)
    F = f"sum((x^2 - 1)^2) + dot({aim.tolist()}, x) + 3 * dot({pull.tolist()}, y) - ({offset})"
    y = {"size": 4, "max": cap.tolist()}
    result = solve(make(f"{unit} * ({F})", "sumsqr(y - x / 2)", x={"size": 4, **BOXED}, y=y))
    assert "separate parts" in result.message
    assert result.upper_objective == pytest.approx(unit * (least - offset), abs=1e-4 * unit)
    assert result.bound <= unit * (least - offset + 1e-7)
    assert result.status == "optimal" or unit > 10


def test_one_impossible_part_makes_the_whole_infeasible(make):
    sized = {"size": 3, **BOXED}
    problem = make("sumsqr(x) + sum(y)", "sumsqr(y - x^2)", ["y[1] <= -1"], x=sized, y=sized)
    assert solve(problem).status == "infeasible"


def test_parts_of_one_level_alone(make):
    """x[1] meets no follower, and y[1] and y[2] no leader."""
    F = "(x[0] - 1)^2 + y[0] + cos(3 * x[1]) + x[1] / 10 + y[1] + y[2]"
    f = "(y[0] - x[0])^2 + sum((y[1:]^2 - 1)^2) + x[1]^2"
    result = solve(make(F, f, x={"size": 2, **BOXED}, y={"size": 3, **BOXED}))
    assert result.status == "optimal"
    least = 0.75 + (np.cos(3 * GRID) + GRID / 10).min() - 2
    assert result.upper_objective == pytest.approx(least, abs=1e-5)


def test_constraints_that_jump_do_not_hide_an_optimum_far_from_the_start(make):
    """Only rings are allowed, and the innermost holds the optimum that there is without them."""
    ring, far = "sumsqr({0}) - floor(sumsqr({0}) + 0.5) >= 0", {"min": -9, "max": 9, "start": 8}
    sized = {"size": 4, **far}
    rows = [ring.format("x")], [ring.format("y")]
    problem = make("sumsqr(x - 0.2) + sumsqr(y)", "sumsqr(y - x)", *rows, x=sized, y=sized)
    assert run(Loosened, problem).F == pytest.approx(8 * 0.1**2)
