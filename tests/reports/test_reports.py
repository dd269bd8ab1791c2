"""Small models that this or another solver has got wrong, each with its answer."""

from pathlib import Path

import pytest

from bilevel_cli import load, solve, verify

FOLDER = Path(__file__).parent
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))
# The general route finds no proof of these, and must then claim none.
HARD_FOR_GLOBAL = {"big-m-missed", "far-but-bounded"}
# Those that `auto` hands to a special prover.
ALSO_GLOBAL = [name for name in NAMES if name.startswith(("big-m", "small", "narrow", "far"))]


def report(name):
    return load(FOLDER / f"{name}.toml")


def excess(problem, value):
    best = problem.known.upper_objective
    return problem.upper.sense * (value - best) / (1 + abs(best))


@pytest.mark.parametrize("name", NAMES)
def test_auto_gives_the_known_answer(name):
    problem = report(name)
    result = solve(problem)
    assert result.status == problem.known.status
    if result.solved:
        assert abs(excess(problem, result.upper_objective)) <= 1e-5
        assert excess(problem, result.bound) <= 1e-5


@pytest.mark.parametrize("name", ALSO_GLOBAL)
def test_the_general_route_makes_no_false_claim(name):
    problem = report(name)
    result = solve(problem, "global", options={"starts": 0, "max_iterations": 30})
    assert result.status == "optimal" or (name in HARD_FOR_GLOBAL and result.status == "feasible")
    assert excess(problem, result.upper_objective) >= -1e-5
    assert result.bound is None or excess(problem, result.bound) <= 1e-5
    assert result.status == "feasible" or excess(problem, result.upper_objective) <= 1e-5


def test_an_unbounded_follower_is_the_reason_for_infeasible():
    message = solve(report("unbounded-follower")).message
    assert "no optimal reply at any x" in message
    assert "unbounded at x = " in message


def test_a_leaders_constraint_that_no_reply_meets_is_named():
    assert "'y <= 0'" in solve(report("follower-breaks-leader-constraint")).message


@pytest.mark.parametrize(
    ("name", "point", "gain"),
    [
        ("redundant-equalities", {"x": 1, "a": 0.1, "b": 0.9, "c": 0.9, "d": 0.1}, 0.61),
        ("small-term", {"x": 1, "y": 400000, "z": 100}, 1.0),
        ("search-skipped", {"x": 0, "y": 70}, 1.6),
        ("entropy-of-exp", {"y": -1.0576}, 0.41),
        ("abs-of-positive", {"y": 0}, 4.0),
    ],
)
def test_a_wrong_reply_is_refuted(name, point, gain):
    check = verify(report(name), point).check
    assert check.verdict == "refuted"
    assert check.follower_gap == pytest.approx(gain, abs=0.01)


@pytest.mark.parametrize(
    ("name", "point"),
    [("big-m-switch", {"u": [1, 0], "y": [0, 30]}), ("undefined-reply", {"x": 0, "y": 0})],
)
def test_a_right_reply_is_not_refuted_by_one_that_breaks_the_users_rows(name, point):
    assert verify(report(name), point).check.verdict == "proved"
