"""`auto` against brute force, on small random problems."""

import itertools
import os

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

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


def by_enumeration(F, f, A, b, coupling):
    """A linear problem in z = (x, y) >= 0 with A z <= b: a linear program for each active set."""
    rows, limits = np.vstack([A, -np.eye(4)[2:]]), np.r_[b, 0, 0]
    best = np.inf
    for active in map(np.array, itertools.product((False, True), repeat=len(rows))):
        if not active.any() and f.any():
            continue
        if active.any() and linprog(0 * limits[active], A_eq=rows[active, 2:].T, b_eq=-f).status:
            continue
        inequalities = np.vstack([rows, coupling]), np.r_[limits, 6]
        found = linprog(F, *inequalities, rows[active], limits[active], options={"presolve": False})
        best = min(best, {0: found.fun, 2: np.inf, 3: -np.inf}[found.status])
    return best


@drawn(12)
@given(st.integers(0, 10**6))
@example(976)  # Unbounded, yet SCIP reports an optimum unless the objective has a floor.
def test_a_linear_problem_without_upper_bounds_has_the_enumerated_answer(seed):
    random = np.random.default_rng(seed)
    F, f, A, b, coupling = (random.integers(-5, 8, shape) for shape in (4, 2, (3, 4), 3, 4))
    names, pair = ["x[0]", "x[1]", "y[0]", "y[1]"], {"size": 2, "min": 0}
    g = [f"{combination(row, names)} - ({limit})" for row, limit in zip(A, b + 4, strict=True)]
    G = [f"{combination(coupling, names)} - 6"]
    texts = combination(F - 2, names), combination(f - 2, names[2:])
    result = bilevel_cli.solve(document(*texts, g, G, {"x": pair}, {"y": pair}))
    best = by_enumeration(F - 2, f - 2, A, b + 4, coupling)
    if best == np.inf:
        assert result.status == "infeasible"
    elif best == -np.inf:
        assert (result.status, result.bound) == ("feasible", None)
        assert "without limit" in result.message
    else:
        assert result.status == "optimal"
        assert result.upper_objective == pytest.approx(best, abs=1e-6)


@drawn(6)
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
