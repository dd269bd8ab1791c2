"""Many copies of one small model, whose optimum a grid over its closed-form reply gives."""

import numpy as np
import pytest

from bilevel_cli import load, solve
from bilevel_cli.search.request import Request
from bilevel_cli.search.routes import Route
from bilevel_cli.search.schedule import search
from bilevel_cli.search.stage import Budget

COPIES = 300


def alone(problem):
    table = (Route("", ("provers.quadratic.relaxation:Relaxation",)),)
    return search(problem, Request(problem.upper.start, problem.lower.start, None), table, Budget())


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_and_the_point_enclose_the_optimum_in_any_units(seed):
    random = np.random.default_rng(seed)
    aim, target, cap = random.uniform(-1, 2, COPIES), random.uniform(-1, 2, COPIES), 1.0
    unit, weight = 10.0 ** random.integers(-2, 4, 2)
    as_rows, big = seed % 2, 10.0 ** random.integers(3, 10)
    ends = {} if as_rows else {"min": 0, "max": cap * unit}
    problem = load(
        {
            "parameters": {"a": aim.tolist(), "t": target.tolist(), "u": float(unit)},
            "upper": {
                "variables": {"x": {"size": COPIES, "min": -2, "max": 3}},
                "minimize": f"{weight} * (sumsqr(x - a) + sumsqr(y / u - t))",
            },
            "lower": {
                "variables": {"y": {"size": COPIES, **ends}},
                "minimize": "sumsqr(y / u - x)",
                "constraints": [f"0 <= y <= {cap} * u", f"y <= {big} * (4 - x)"] * as_rows,
            },
        }
    )
    grid = np.linspace(-2, 3, 5001)[:, None]
    best = weight * ((grid - aim) ** 2 + (grid.clip(0, cap) - target) ** 2).min(axis=0).sum()
    outcome = alone(problem)
    assert outcome.bound is None or outcome.bound <= best
    if not as_rows:
        assert outcome.bound > 0
        assert best * (1 - 1e-5) <= problem.values(outcome.x, outcome.y).F <= 1.2 * best


def test_a_relaxation_that_is_complementary_is_the_proof():
    """The file builds its targets backwards from the answer, which repeats every ten elements."""
    result = solve(load("banded", {"n": 1000}))
    wave = np.sin(2 * np.pi * (np.arange(1000) + 0.5) / 10)
    assert result.status == "optimal"
    assert result.point["y"] == pytest.approx(np.maximum(wave, 0), abs=1e-6)


def test_an_open_gap_is_not_reported_as_no_bound():
    result = solve(load("multimodal", {"n": 1000}), options={"starts": 0})
    assert result.bound is not None and "No global bound" not in result.message
