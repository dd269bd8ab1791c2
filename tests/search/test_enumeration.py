import itertools
import os

import numpy as np
import pytest

from bilevel_cli import load
from bilevel_cli.model.choices import choices, substituted
from bilevel_cli.search.request import Request
from bilevel_cli.search.routes import AUTO, Route
from bilevel_cli.search.schedule import search
from bilevel_cli.search.stage import Budget

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))


def enumerated(problem):
    """Enumeration goes first, whatever route would otherwise take the model."""
    table = (Route("", ("provers.enumeration:Enumeration",)), *AUTO)
    return search(problem, Request(problem.upper.start, problem.lower.start, None), table, Budget())


@pytest.mark.parametrize("seed", range(20))
def test_the_choices_are_those_within_the_budgets(make, seed):
    random = np.random.default_rng(seed)
    a, b = random.integers(-3, 6, (2, 4)).tolist()
    most, total = random.integers(0, 6, 2).tolist()
    rows = [f"dot({a}, x) + y <= {most}", f"dot({b}, x) == {total}"][: 1 + seed % 2]
    x = {"size": 4, "min": -1.5, "max": 2, "integer": True}
    found = choices(make("y", "y", rows, x=x, y={"min": 1, "max": 3}), 1000)
    expected = [
        list(each)
        for each in itertools.product(range(-1, 3), repeat=4)
        if np.dot(a, each) + 1 <= most and (len(rows) == 1 or np.dot(b, each) == total)
    ]
    assert found.tolist() == expected


def test_a_budget_makes_many_switches_few_choices(make):
    x = {"size": 60, "min": 0, "max": 1, "integer": True}
    assert len(choices(make("y", "y^2", ["sum(x) <= 2"], x=x), 5000)) == 1 + 60 + 60 * 59 // 2
    assert choices(make("y", "y^2", x=x), 5000) is None
    assert choices(make("y", "y^2", x={"min": 0, "integer": True}), 5000) is None


def test_a_substituted_problem_has_the_same_values(make):
    rows = ["x[1:] * y <= 1e12 * x[0]", "sumsqr(x) >= y"]
    problem = make("exp(x[2]) + x[0] * y", "sum(x) * y^2", rows, rows, x={"size": 3})
    x, y = np.array([0.0, 2, -1]), np.array([0.7])
    for held in itertools.product([False, True], repeat=3):
        held = np.array(held)
        whole, part = problem.values(x, y), substituted(problem, held, x[held]).values(x[~held], y)
        for name, value in vars(whole).items():
            assert getattr(part, name) == pytest.approx(value)


@pytest.mark.parametrize("seed", range(4 * SCALE))
def test_switches_with_a_big_m_give_the_answer_of_a_closed_form(seed):
    """Each open line takes its target, up to a cap; the leader also prices a free line."""
    random = np.random.default_rng(seed)
    unit, big = 10.0 ** random.integers(-2, 4), 10.0 ** random.integers(6, 13)
    target, cap = unit * random.uniform(1, 5, (2, 3))
    gain, cost = random.uniform(1, 3, 3) / unit, random.uniform(1, 6, 3)
    problem = load(
        {
            "parameters": {"t": target.tolist(), "g": gain.tolist(), "c": cost.tolist()},
            "upper": {
                "variables": {
                    "on": {"size": 3, "min": 0, "max": 1, "integer": True},
                    "p": {"min": 0, "max": 2},
                },
                "minimize": "dot(c, on) - dot(g, y) - p * z",
                "constraints": ["sum(on) <= 2"],
            },
            "lower": {
                "variables": {"y": {"size": 3, "min": 0, "max": cap.tolist()}, "z": {}},
                "minimize": f"sumsqr((y - t) / {unit}) + (z + p - 2)^2",
                "constraints": [f"y <= {big} * on"],
            },
        }
    )
    best = np.minimum(np.sort(cost - gain * np.minimum(target, cap))[:2], 0).sum() - 1
    outcome = enumerated(problem)
    assert problem.values(outcome.x, outcome.y).F == pytest.approx(best, abs=2e-4 * (1 - best))
    assert best - 2e-4 * (1 - best) <= outcome.bound <= best + 1e-6 * (1 - best)


def test_a_model_with_no_acceptable_choice_is_infeasible_with_the_reason(make):
    x = {"min": 0, "max": 2, "integer": True}
    outcome = enumerated(make("x", "(y - x - 1)^2", ["y <= 0.5"], x=x))
    assert outcome.bound == np.inf and "y <= 0.5" in outcome.message
