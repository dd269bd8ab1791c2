"""The models with labelled tables reach the answers that enumeration gives."""

import pytest

from bilevel_cli import load, solve
from tests.problems import labelled_answers

MODELS = ["cautious", "maxflow", "offers", "products", "rivals", "roads", "storage", "tariff"]


@pytest.mark.parametrize("name", MODELS)
def test_known_and_the_solver_agree_with_the_independent_answer(name):
    problem, answer = load(name), getattr(labelled_answers, name)()
    assert problem.known.upper_objective == pytest.approx(answer, rel=1e-6)
    result = solve(problem, time_limit=60)
    assert result.status == "optimal", result.message
    assert result.upper_objective == pytest.approx(answer, rel=1e-4)
