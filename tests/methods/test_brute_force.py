"""`auto` against brute force, on small random problems."""

import itertools
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel_cli

SCALE = int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
small = st.integers(-4, 4)


def drawn(count):
    return settings(max_examples=count * SCALE, derandomize=True, deadline=None, database=None)


def numbers(count):
    return st.lists(small, min_size=count, max_size=count)


def combination(coefficients, terms):
    return " + ".join(f"({c})*{term}" for c, term in zip(coefficients, terms, strict=True))


def on_grid(text, **names):
    """The test's own texts are Python too, so the reference shares no code with the reader."""
    return eval(text.replace("^", "**"), {"abs": np.abs}, names) + 0 * sum(names.values())


def document(F, f, g, G, x, y):
    return {
        "upper": {"variables": x, "minimize": F, "constraints": [f"{row} <= 0" for row in G]},
        "lower": {"variables": y, "minimize": f, "constraints": [f"{row} <= 0" for row in g]},
    }


def optimistic(F, f, g, G, **names):
    """The least F at each x (the first axis) over the grid's best replies; inf if there is none."""
    value = on_grid(f, **names).astype(float)
    for row in g:
        value[on_grid(row, **names) > 1e-12] = np.inf
    best = np.isfinite(value) & (value <= value.min(axis=1, keepdims=True) + 1e-12)
    for row in G:
        best &= on_grid(row, **names) <= 1e-12
    return np.where(best, on_grid(F, **names), np.inf).min(axis=1)


@drawn(20)
@given(numbers(5), numbers(5), numbers(3), st.sampled_from(["y^4", "y^2", "abs(y - x)", "y"]))
def test_a_continuous_problem_is_no_worse_than_any_grid_point(upper, lower, row, leading):
    F = combination(upper, ["x", "y", "x^2", "y^2", "x*y"])
    f = f"{leading} + " + combination(lower, ["y", "y^2", "y^3", "x*y", "x*y^2"])
    g = [combination(row, ["x", "y", "0.5"]) + " - 1"]
    box = {"min": -1, "max": 1}
    result = bilevel_cli.solve(document(F, f, g, [], {"x": box}, {"y": box}))
    ys = np.linspace(-1, 1, 9601)[None, :]
    grid = optimistic(F, f, g, [], x=np.linspace(-1, 1, 81)[:, None], y=ys).min()
    assert result.solved
    # The grid's replies are off by a step, and F's slope is at most 16.
    assert result.upper_objective <= grid + 16 * 2 / 9600 + 1e-3
    x, y = result.point["x"], result.point["y"]
    feasible = on_grid(g[0], x=x, y=ys) <= 0
    assert on_grid(g[0], x=x, y=y) <= 1e-6
    assert on_grid(f, x=x, y=y) <= on_grid(f, x=x, y=ys)[feasible].min(initial=np.inf) + 1e-6


@drawn(25)
@given(numbers(5), numbers(5), numbers(4), numbers(4), numbers(4))
def test_an_integer_problem_has_the_enumerated_answer(upper, lower, first, second, coupling):
    F = combination(upper, ["x", "y", "z", "x*y", "z^2"])
    f = combination(lower, ["y", "z", "x*y", "y*z", "z^2"])
    *g, G = (combination(row, ["x", "y", "z", "2"]) for row in (first, second, coupling))
    whole = {"min": 0, "max": 4, "integer": True}
    result = bilevel_cli.solve(document(F, f, g, [G], {"x": whole}, {"y": whole, "z": whole}))
    y, z = np.array(list(itertools.product(range(5), repeat=2))).T[:, None, :]
    best = optimistic(F, f, g, [G], x=np.arange(5)[:, None], y=y, z=z).min()
    if best == np.inf:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert result.upper_objective == pytest.approx(best)


@drawn(10)
@given(numbers(4), st.floats(-3, 3), st.floats(-3, 3), st.floats(-3, 3), st.integers(-500, 500))
def test_the_answer_does_not_depend_on_units(upper, x_unit, y_unit, f_unit, shift):
    def solved(x, y, factor):
        F = combination(upper, [x, y, f"{x}*{y}", f"{y}^2"])
        f = f"{factor}*({y}^4 - {y}^2 + {x}*{y})"
        g, G = [f"{y} - 2", f"{x} - {y} - 2"], [f"{x} - 1", f"-1 - {x}"]
        return bilevel_cli.solve(document(F, f, g, G, {"x": {}}, {"y": {}}))

    plain = solved("x", "y", 1)
    disguised = solved(f"((x - {shift})/{10**x_unit})", f"((y + {shift})/{10**y_unit})", 10**f_unit)
    assert plain.status == "optimal"
    assert disguised.solved
    assert disguised.upper_objective == pytest.approx(plain.upper_objective, abs=1e-3, rel=1e-3)
