"""The rules for products of powers flag only what is convex."""

import numpy as np
import pytest

from bilevel_cli.model import graph
from bilevel_cli.model.curvature import degrees
from bilevel_cli.model.intervals import Interval, intervals
from bilevel_cli.model.powers import convex_powers

LEAVES = ["y[0]", "y[0]", "y[0]", "y[1]", "x", "(y[0] + y[1])", "(2 + x)", "y[2]", "3"]
BOX = Interval(np.zeros(1), np.full(1, 3.0)), Interval(np.array([0, 0, -1.0]), np.full(3, 3.0))


def flagged(make, text):
    problem = make(text, "sumsqr(y)", y={"size": 3})
    order = graph.ordered([problem.upper.objective])
    found = convex_powers(order, intervals(order, *BOX), degrees(order, graph.BOTH))
    return order, [node for node, flags in found.items() if flags.all()]


@pytest.mark.parametrize(
    ("text", "convex"),
    [
        ("y[0] * (1 + 0.15 * (y[0] / 7)^4)", True),
        ("y[0] * (1 + 0.15 * (y[0] / (2 + 3 * x))^4)", True),
        ("y[0]^5 / (1 + x)^4", True),
        ("(y[0] + 2) * (1 + (y[0] + 2)^2.5)", True),
        ("y[0] * (1 + y[1]^4)", False),
        ("y[2] * (1 + y[2]^4)", False),
        ("(1 + y[0]) * (y[0] / (1 + x))^4", False),
        ("y[0]^4 / (1 + x)^4", False),
        ("y[0] * (1 - y[0]^4)", False),
    ],
)
def test_delay_functions(make, text, convex):
    order, found = flagged(make, text)
    assert (order[-1] in found) == convex


def drawn(random, depth):
    if not depth:
        return str(random.choice(LEAVES))
    if random.random() < 0.3:
        return f"({drawn(random, depth - 1)})^{random.choice([0.5, 1, 1.5, 2, 3, -1])}"
    left, right = (drawn(random, int(random.integers(depth))) for _ in range(2))
    return f"({left} {random.choice([*'+++***//'])} {right})"


def test_whatever_is_flagged_lies_below_its_chords(make):
    random, seen = np.random.default_rng(0), 0
    for _ in range(200):
        order, found = flagged(make, f"x + {drawn(random, 2)} * {drawn(random, 3)}")
        seen += len(found)
        for ends in random.uniform([0.01, 0.01, 0.01, -1], 3, (12 * bool(found), 2, 4)):
            a, b, mid = (graph.evaluate(order, at[:1], at[1:]) for at in (*ends, ends.mean(axis=0)))
            for node in found:
                assert not mid[node] > (a[node] + b[node]) / 2 * (1 + 1e-12)
    assert seen > 20
