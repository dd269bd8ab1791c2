"""The worst tied reply of each kind of follower at x = 1, against its solution set by hand."""

import numpy as np
import pytest

from bilevel_cli import verify

BOX = {"min": -3, "max": 3}
PAIR = {"size": 2, **BOX}
# F, f, the follower's variable and rows, an optimal reply, and the most that F is among them all.
CASES = {
    "indifferent": ("y^2", "(x - 1) * y", BOX, [], 0, 9),
    "a slight preference": ("y", "(x - 1 + 1e-5) * y", BOX, [], -3, -3),
    "a tie beside a penalty": ("y[0]", "1e9 * y[1] + (x - 1) * y[0]", PAIR, [], [0, -3], 3),
    "a flat between kinks": ("y", "max(abs(y) - x, 0)", BOX, [], 0, 1),
    "one kink": ("y", "abs(y - x)", BOX, [], 1, 1),
    "one very flat minimum": ("y", "(y - x)^4", BOX, [], 1, 1),
    "a valley": ("y[0]", "exp(sum(y) - x) - sum(y)", PAIR, [], [0, 1], 3),
    "a chord": ("y[1]", "y[0]^2", PAIR, ["sumsqr(y) <= x"], [0, 0], 1),
    "a round edge": ("y[0]", "y[1]", PAIR, ["sumsqr(y) <= x"], [0, -1], 0),
    "a ring": ("y[0]", "(sumsqr(y) - x)^2", PAIR, [], [-1, 0], 1),
    "a wave": ("y", "sin(3 * x * y)", BOX, [], -np.pi / 6, np.pi / 2),
    "two integers": ("y", "(y - x / 2)^2", {"integer": True, **BOX}, [], 0, 1),
    "two items": ("y[0]", "-sum(y)", {"size": 2, "binary": True}, ["sum(y) <= x"], [0, 1], 1),
    "a ray": ("y", "(x - 1) * y", {"min": 0}, [], 0, None),
}


@pytest.mark.parametrize("case", CASES)
def test_the_worst_case_and_the_pessimistic_check(case):
    F, f, y, rows, reply, worst = CASES[case]
    upper = {"variables": {"x": {}}, "minimize": F}
    lower = {"variables": {"y": y}, "minimize": f, "constraints": rows}
    hopeful, cautious = (
        verify({"upper": upper | {"ties": ties}, "lower": lower}, {"x": 1, "y": reply})
        for ties in ("optimistic", "pessimistic")
    )
    assert hopeful.solved
    assert hopeful.worst_case == pytest.approx(worst, abs=1e-4)
    assert cautious.solved == (hopeful.upper_objective == worst)
