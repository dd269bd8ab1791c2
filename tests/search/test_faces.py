import os

import numpy as np
import pytest

from bilevel_cli import load
from bilevel_cli.numerics.faces import Faces, Undecided
from bilevel_cli.search.request import Request
from bilevel_cli.search.routes import Route
from bilevel_cli.search.schedule import search
from bilevel_cli.search.stage import Budget
from tests.generated.families import FAMILIES
from tests.generated.trials import GAP, generated

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))


def alone(problem):
    table = (Route("", ("provers.quadratic.faces:Faces",)),)
    return search(problem, Request(problem.upper.start, problem.lower.start, None), table, Budget())


@pytest.mark.parametrize("seed", range(30))
def test_no_point_of_a_grid_beats_the_least_of_an_indefinite_quadratic(seed):
    random = np.random.default_rng(seed)
    quadratic = random.normal(size=(3, 3))
    quadratic += quadratic.T
    square = np.column_stack([-np.ones(4), np.vstack([np.eye(2), -np.eye(2)])])
    rows = np.vstack([square, np.column_stack([-random.random(2), random.normal(size=(2, 2))])])
    least = Faces(quadratic, rows, 0, [], 2, 1000).least()
    grid = np.stack(np.meshgrid([1.0], *[np.linspace(-1, 1, 401)] * 2), -1).reshape(-1, 3)
    grid = grid[(grid @ rows.T <= 0).all(axis=1)]
    best = ((grid @ quadratic) * grid).sum(axis=1).min()
    assert best - 0.3 <= least.value <= best + 1e-12
    assert (rows @ np.r_[1, least.point] <= 1e-12).all()


@pytest.mark.parametrize("F", ["-x", "-x*y", "x^2 - 2*y^2"])
def test_an_objective_that_falls_along_a_ray_gets_no_bound(make, F):
    assert alone(make(F, "(y - x)^2", x={"min": 0})).bound is None


@pytest.mark.parametrize(("F", "best"), [("x + y", 0), ("(x - 1)^2 + (y - 3)^2", 2)])
def test_an_objective_that_rises_along_every_ray_is_bounded(make, F, best):
    assert alone(make(F, "(y - x)^2", x={"min": 0})).bound == pytest.approx(best)


def test_decimals_that_cancel_only_on_paper_keep_their_point(make):
    """In binary, 0.1 + 0.2 is above 0.3, which would leave only the replies to x below 1."""
    rows = ["y[0] >= 0.1 * x", "y[1] >= 0.2 * x", "y[0] + y[1] <= 0.3"]
    problem = make("-x", "sum(y)", ["x >= 1"], rows, x={"max": 2}, y={"size": 2})
    assert alone(problem).bound == pytest.approx(-1)


def test_too_many_faces_are_not_visited():
    cube = np.column_stack([-np.ones(12), np.vstack([np.eye(6), -np.eye(6)])])
    with pytest.raises(Undecided):
        Faces(np.eye(7), cube, 0, [], 6, 100).least()


def test_generated_models_in_any_units_get_a_true_bound_and_nearly_always_the_optimum():
    shortfalls = []
    for seed in range(200 * SCALE):
        if seed % len(FAMILIES) > 1:  # The linear and the convex quadratic come first.
            continue
        problem = load(document := generated(seed))
        bound = alone(problem).bound
        if bound is not None and document["known"]["status"] == "optimal":
            best = problem.upper.sense * document["known"]["upper_objective"]
            shortfalls.append((best - bound) / (1 + abs(best)))
            assert shortfalls[-1] >= -GAP, seed
    assert len(shortfalls) >= 10 and np.quantile(shortfalls, 0.9) <= GAP
