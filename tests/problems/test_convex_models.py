"""The bundled models with large convex followers agree with answers found without the product."""

import pytest

from bilevel_cli import load, solve
from tests.problems import convex_answers


def test_the_data_are_what_the_script_writes():
    for name, text in convex_answers.files().items():
        assert (convex_answers.FOLDER / name).read_text() == text


def test_the_best_lanes_are_proved():
    least, chosen = convex_answers.lanes()
    result = solve("lanes")
    assert result.status == "optimal"
    assert result.upper_objective == pytest.approx(least, rel=1e-6)
    assert tuple(result.point["add"]) == chosen
    assert load("lanes").known.upper_objective == pytest.approx(least, rel=1e-6)


def test_cross_validation_finds_the_best_penalty():
    least, penalty = convex_answers.folds()
    result = solve("folds", options={"effort": 0, "starts": 1})
    assert [each["verdict"] for each in result.followers] == ["proved"] * 4
    assert result.upper_objective == pytest.approx(least, rel=1e-6)
    assert result.point["penalty"] == pytest.approx(penalty, rel=1e-3)
    assert load("folds").known.upper_objective == pytest.approx(least, rel=1e-6)
