"""Large sparse quadratic followers, built backwards from their optimal replies."""

import numpy as np
import pytest

from bilevel_cli import load, verify
from bilevel_cli.follower.engine import LARGE
from bilevel_cli.follower.linear import linear_reply

N = LARGE


def planted(seed):
    """The problem, and the reply at x = 0. The cost makes the multipliers fit there."""
    random = np.random.default_rng(seed)
    y = np.clip(random.uniform(-0.5, 1.5, N), 0, 1)
    pushed = random.uniform(0, 1, N) * ((y == 0) * 1.0 - (y == 1))
    rows = random.random(N // 2) < 0.3
    prices, room = (random.uniform(0.1, 1, N // 2) * each for each in (rows, ~rows))
    kinds = ["u * (y[::2] - y[1::2]) <= u * gaps", "sum(y) == total"][: seed % 3]
    gradient = pushed - 0.2 * (len(kinds) > 1) - np.kron(prices, [1, -1]) * bool(kinds)
    bent = 4 * y - np.r_[y[1:], 0] - np.r_[0, y[:-1]]
    data = {"c": gradient - bent, "gaps": y[::2] - y[1::2] + room, "total": y.sum()}
    unit, weight = 10.0 ** random.integers(-3, 4, 2)
    document = {
        "parameters": {name: each.tolist() for name, each in data.items()} | {"u": float(unit)},
        "upper": {"variables": {"x": {}}, "minimize": "x^2"},
        "lower": {
            "variables": {"y": {"size": N, "min": 0, "max": 1}},
            "minimize": f"{weight} * (2 * sumsqr(y) - dot(y[1:], y[:-1]) + dot(c + x, y))",
            "constraints": kinds,
        },
    }
    return load(document), y


@pytest.mark.parametrize("seed", range(9))
def test_a_nearby_hint_leads_to_the_exact_reply(seed):
    problem, y = planted(seed)
    hint = y + np.random.default_rng(seed).normal(0, 1e-9, N)
    reply = linear_reply(problem, np.zeros(1), hint)
    assert reply.state == "proved" and np.abs(reply.y - y).max() < 1e-11


@pytest.mark.parametrize("seed", range(2))
def test_the_reply_passes_only_at_its_own_x(seed):
    problem, y = planted(seed)
    verdicts = [verify(problem, {"x": x, "y": y}).check.verdict for x in (0, 0.5)]
    assert verdicts == ["proved", "refuted"]
