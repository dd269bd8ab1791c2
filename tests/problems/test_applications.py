"""The application models say what their words say, and `[known]` is right."""

import numpy as np
import pytest

from bilevel_cli import solve
from bilevel_cli.files.sources import find_sources
from tests.problems import answers, make_data

# Each model, with a size other than its default.
OTHER_SIZES = {
    "banded": {"n": 37},
    "bidding": {"n": 5},
    "contract": {"n": 12},
    "cournot": {"n": 40},
    "interdiction": {"n": 6},
    "logistic": {"training": 60},
    "motorway": {"n": 25},
    "multimodal": {"n": 7},
    "poisson": {"n": 24},
    "portfolio": {"n": 50},
    "ridge": {"training": 20},
}
MODELS = [*OTHER_SIZES, "pricing", "tolls"]
CASES = [pytest.param(name, {}, id=name) for name in MODELS] + [
    pytest.param(name, size, id=f"{name}-resized") for name, size in OTHER_SIZES.items()
]


def load(name, overrides=None):
    return find_sources([name])[0].load(overrides)


@pytest.mark.parametrize(("name", "size"), CASES)
def test_the_file_agrees_with_the_independent_answer(name, size):
    problem, answer = load(name, size), getattr(answers, name)(**size)
    x, y = problem.flattened(answer.point)
    values = problem.values(x, y)
    assert problem.upper.sense * values.F == pytest.approx(answer.upper, abs=1e-9)
    assert problem.lower.sense * values.f == pytest.approx(answer.lower, abs=1e-9)
    excess = [values.G, values.g, np.abs(values.H), np.abs(values.h)]
    for level, point in ((problem.upper, x), (problem.lower, y)):
        excess += [level.min - point, point - level.max]
    assert np.concatenate(excess).max() < 1e-8


@pytest.mark.parametrize("name", MODELS)
def test_known_is_the_independent_answer(name):
    problem, answer = load(name), getattr(answers, name)()
    assert problem.description
    assert problem.known.upper_objective == pytest.approx(answer.upper, rel=1e-7)
    for variable, value in (problem.known.point or {}).items():
        assert value == pytest.approx(answer.point[variable], abs=1e-5)


@pytest.mark.parametrize("name", [name for name, size in OTHER_SIZES.items() if "n" in size])
def test_a_large_size_stays_a_few_vector_operations(name):
    problem = load(name, {"n": 20_000})
    assert problem.upper.size + problem.lower.size >= 20_000
    assert len(problem.nodes) < 150


@pytest.mark.parametrize("name", make_data.FILES)
def test_the_data_come_from_their_script(name):
    assert (make_data.FOLDER / name).read_text() == make_data.FILES[name]


@pytest.mark.parametrize(("name", "size"), CASES)
def test_auto_finds_the_independent_answer(name, size):
    # These three find their point at once, and spend the rest of their time on the bound.
    limit = 3 if name in ("logistic", "portfolio", "ridge") else None
    result, answer = solve(load(name, size), time_limit=limit), getattr(answers, name)(**size)
    assert result.status in ("optimal", "feasible"), result.message
    assert result.upper_objective == pytest.approx(answer.upper, rel=1e-4, abs=1e-4)
