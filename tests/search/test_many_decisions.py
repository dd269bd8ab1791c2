"""Quadratic models with many decisions, whose optima a grid or a closed form gives."""

import numpy as np
import pytest

from bilevel_cli import load, solve
from bilevel_cli.follower.engine import LARGE
from bilevel_cli.numerics.clock import Clock
from bilevel_cli.search.ledger import Ledger
from bilevel_cli.search.provers.quadratic.small_parts import SOURCE, SmallParts
from bilevel_cli.search.request import Request
from bilevel_cli.search.routes import AUTO, HUGE, Route
from bilevel_cli.search.schedule import search
from bilevel_cli.search.stage import Budget

GRID = np.linspace(-2, 3, 50_001)[:, None]


def copies(aim, target, as_rows=False, upper=(), weight=1, unit=1):
    """The follower clips x to [0, 1], in its own unit."""
    ends = {} if as_rows else {"min": 0, "max": unit}
    return load(
        {
            "parameters": {"a": list(aim), "t": list(target), "u": unit},
            "upper": {
                "variables": {"x": {"size": len(aim), "min": -2, "max": 3}},
                "minimize": f"7 + sumsqr(x - a) + {weight} * sumsqr(y / u - t)",
                "constraints": list(upper),
            },
            "lower": {
                "variables": {"y": {"size": len(aim), **ends}},
                "minimize": "sumsqr(y / u - x)",
                "constraints": ["0 <= y <= u"] * as_rows,
            },
        }
    )


def least(aim, target, weight=1, floor=-2):
    values = (GRID - aim) ** 2 + weight * (GRID.clip(0, 1) - target) ** 2
    return 7 + np.where(floor <= GRID, values, np.inf).min(axis=0).sum()


def by_stages(problem, *stages):
    request = Request(problem.upper.start, problem.lower.start, None)
    return search(problem, request, [Route("", (each,)) for each in stages], Budget())


@pytest.mark.parametrize("seed", range(8))
def test_small_parts_are_proved_in_any_spelling(seed):
    random = np.random.default_rng(seed)
    aim, target = random.uniform(-1.5, 2.5, (2, 12))
    weight, unit = random.choice([-0.5, 1, 9]), 10.0 ** random.integers(-3, 4)
    floor = -0.5 if seed % 4 > 1 else -2
    result = solve(copies(aim, target, seed % 2, [f"x >= {floor}"], weight, unit))
    assert (result.status, result.details["prover"]) == ("optimal", SOURCE)
    assert result.bound == pytest.approx(least(aim, target, weight, floor), abs=1e-6)


def test_parts_with_an_equality_and_a_product():
    """Where both roads are used, main = (slow + trips - fast - toll) / 2."""
    n = np.arange(40)
    slow, trips, toll = 6 + 3 * np.cos(n), 4 + 2 * np.sin(n), np.linspace(0, 5, 50_001)[:, None]
    best = (toll * np.clip((slow + trips - 2 - toll) / 2, 0, trips)).max(axis=0).sum()
    result = solve(load("motorway", {"n": 40}))
    assert (result.status, result.details["prover"]) == ("optimal", SOURCE)
    assert result.upper_objective == pytest.approx(best, rel=1e-5)


def test_a_shared_row_or_an_empty_part_is_left_to_other_routes():
    assert not SmallParts.applies(copies(np.ones(6), np.ones(6), upper=["sum(x) <= 1"]))
    assert solve(copies(np.ones(6), np.ones(6), upper=["y[4] >= 2"])).status == "infeasible"


def test_a_loose_relaxation_is_not_the_last_word():
    """Its x leaves the follower at zero, where F is stationary and far too high."""
    wave = np.sin(np.arange(120))
    problem = copies(1.5 * wave, 0.5 - wave / 2, upper=["sum(x) <= 999"], weight=20)
    stages = "provers.quadratic.relaxation:Relaxation", "finders.wide:WideLocalSolve"
    outcome, best = by_stages(problem, *stages), least(1.5 * wave, 0.5 - wave / 2, 20)
    assert outcome.bound <= best <= problem.values(outcome.x, outcome.y).F + 1e-4 <= 1.05 * best


def test_hidden_pairs_are_proved_by_the_general_route():
    result = solve(load("multimodal", {"n": 20}))
    assert result.status == "optimal"
    assert result.upper_objective == pytest.approx(10 / 16 + 10 / 4, rel=1e-6)


def test_with_a_time_limit_a_huge_follower_gets_a_point_first():
    found, problem = [], load("banded", {"n": HUGE})
    start = np.full(HUGE, -1.0), np.ones(HUGE)
    search(problem, Request(*start, None, clock=Clock(600), observe=found.append), AUTO, Budget())
    first = next(each for each in found if each.upper_objective is not None)
    # Every load pulls down, so the string lies on the floor.
    assert first.upper_objective == pytest.approx(problem.values(start[0], np.zeros(HUGE)).F)


def test_a_large_point_offered_at_the_time_limit_is_still_checked():
    problem = load("banded", {"n": LARGE})
    # These loads hold the string at a height of one, and only a solve shows how near y is to that.
    x, y = np.r_[3.0, np.full(LARGE - 2, 2.0), 3.0], np.full(LARGE, 1 + 1e-9)
    ledger = Ledger(problem, Request(x, y, None, clock=Clock(0)))
    assert ledger.offer(x, y, "a guess").check.verdict == "proved"


def test_a_time_limit_does_not_put_a_long_proof_before_the_local_solve(monkeypatch):
    """The proof is interrupted as it begins, so the point is the one that was found before it."""
    document = {
        "parameters": {"w": "sin(arange(400))"},
        "upper": {
            "variables": {"x": {"size": 400, "min": -5, "max": 5}},
            "minimize": "sumsqr(x - w) + sumsqr(y - 1)",
        },
        "lower": {
            "variables": {"y": {"size": 400, "min": 0}, "total": {}},
            "minimize": "sumsqr(y - x) + 0.005 * total^2",
            "constraints": ["total == sum(y)"],
        },
    }

    def interrupt(*given):
        raise KeyboardInterrupt

    unlimited = solve(document)
    monkeypatch.setattr("bilevel_cli.search.provers.linear.stage.Linear._begin", interrupt)
    limited = solve(document, time_limit=600)
    assert limited.stop == "interrupted"
    assert limited.upper_objective <= unlimited.upper_objective + 1e-6
