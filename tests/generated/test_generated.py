"""Seeded problems with exact answers, in disguise. tests/benchmarks/generated.py draws more."""

import os
from random import Random

import numpy as np
import pytest

import bilevel_cli
from tests.generated.exact import value
from tests.generated.families import convex_quadratic, separable_nonconvex
from tests.generated.trials import generated, judged

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
# Each of these once drew a wrong or a weak answer from the general route.
HARD = (1, 38, 51, 88, 313, 4598, 6043)


@pytest.mark.parametrize("seed", [1249, 2104, 3061, *range(1000, 1000 + 25 * SCALE)])
def test_auto_proves_the_exact_answer(seed):
    document = generated(seed)
    assert judged(document, bilevel_cli.solve(document)) == "exact"


@pytest.mark.parametrize("seed", [*HARD, *range(2000, 2000 + 5 * SCALE)])
def test_the_general_route_finds_it_and_claims_nothing_false(seed):
    document = generated(seed)
    result = bilevel_cli.solve(document, "global", options={"starts": 0, "max_iterations": 30})
    assert judged(document, result) in ("exact", "unproved")


@pytest.mark.parametrize("family", [convex_quadratic, separable_nonconvex])
@pytest.mark.parametrize("seed", range(5))
def test_the_exact_answers_agree_with_a_grid(family, seed):
    random = Random(seed)
    model, optimum = family(random)
    while len(model.variables) > 2 or any(row.leader for row in model.rows):
        model, optimum = family(random)
    leader, follower = model.variables
    x, y = np.meshgrid(np.linspace(0, leader.high, 121), np.linspace(0, follower.high, 2521))

    def on_grid(polynomial):
        return value({key: float(c) for key, c in polynomial.items()}, (x, y)) + 0 * x

    f = on_grid(model.f)
    for row in model.rows:
        f[on_grid(row.terms) > 1e-9] = np.inf
    F = on_grid(model.F)
    best = F[np.isfinite(f) & (f <= f.min(axis=0))].min()
    assert float(optimum(model)) == pytest.approx(best, abs=0.02 * np.ptp(F))
