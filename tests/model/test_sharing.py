"""Problems that differ only in their numbers share their derivatives and solvers."""

import random

import casadi as ca
import numpy as np
import pytest

import bilevel_cli
from bilevel_cli.files import template
from bilevel_cli.model import sharing

TIMES = ("seconds", "method_seconds")
# The follower replies y = min(c x, room), so the leader's best is x = (1 + 2c) / (1 + c²).
TRACKING = {
    "parameters": {"c": 1, "room": 9},
    "upper": {"variables": {"x": {"min": -5, "max": 5}}, "minimize": "(x - 1)^2 + (y - 2)^2"},
    "lower": {
        "variables": {"y": {"min": -9, "max": "room"}},
        "minimize": "(y - c * x)^2 + (y - c * x)^4",
    },
}
METHODS = ["auto", "kkt", "semismooth-newton", "gauss-newton", "barrier-smoothing"]
METHODS += ["smoothing-lagrangian"]


def forget():
    sharing._kept.clear()
    template._last = None


def record(method, **parameters):
    found = bilevel_cli.solve(bilevel_cli.load(TRACKING, parameters), method).to_dict()
    return {key: value for key, value in found.items() if key not in TIMES}


def everything(model):
    rows = ca.vertcat(model.F, model.f, model.G_all, model.H, model.g_all, model.h)
    both = ca.vertcat(model.x, model.y)
    return model.function([both], [ca.densify(rows), ca.densify(ca.jacobian(rows, both))])


@pytest.mark.parametrize("size", [3, 3000])
def test_shared_functions_have_each_problems_own_values(size):
    """Against NumPy. The larger size is in MX, with a sparse matrix."""
    document = {
        "parameters": {"c": 1, "v": [1] * size, "A": f"diag(ones({size - 1}), 1) * 3", "p": 2},
        "upper": {
            "variables": {"x": {"size": size, "min": "-c", "max": "v + 9"}},
            "minimize": "dot(v, x) + c * sum((A @ x) ^ p) + sum(fmin(y, inf))",
        },
        "lower": {
            "variables": {"y": {"size": size}},
            "minimize": "sum(exp(v * y / c))",
            "constraints": ["v * y <= x", "sum(y) == c"],
        },
    }

    def values(model):
        rows = ca.vertcat(model.F, model.f, model.G_all, model.g_all, model.h)
        return model.function([model.x, model.y], [rows, ca.gradient(model.f, model.y)])

    draw, made = np.random.default_rng(0), []
    for power, zero in [(2, 0), (2, 0), (3, 0), (2, 1), (2, 0)]:
        c, v = draw.uniform(1, 2), draw.uniform(1, 2, size) * (np.arange(size) != zero)
        made.append((bilevel_cli.load(document, {"c": c, "v": v, "p": power}), c, v, power))
    functions = [problem.compiled(values) for problem, *_ in made]
    assert len({id(each.function) for each in functions}) == 3
    for function, (_, c, v, power) in zip(functions, made, strict=True):
        x, y = draw.random((2, size))
        F, f = v @ x + c * ((3 * x[1:]) ** power).sum() + y.sum(), np.exp(v * y / c)
        rows = np.r_[F, f.sum(), -c - x, x - v - 9, v * y - x, y.sum() - c]
        assert function(x, y)[0] == pytest.approx(rows)
        assert function(x, y)[1] == pytest.approx(v / c * f)


@pytest.mark.parametrize("name", ["ridge", "motorway", "tariff", "ClarkWesterberg1990a"])
def test_a_shared_model_agrees_with_a_plain_one(name):
    plain, shared = bilevel_cli.load(name), bilevel_cli.load(name)
    shared.varies = True
    point = np.random.default_rng(1).random(plain.upper.size + plain.lower.size)
    for a, b in zip(*(each.compiled(everything)(point) for each in (plain, shared)), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_later_values_build_no_derivative_and_no_solver(method, monkeypatch):
    for c in (0.6, 0.7):
        record(method, c=c)
    built = []
    for name in ("nlpsol", "conic", "jacobian", "hessian"):
        own = getattr(ca, name)
        monkeypatch.setattr(ca, name, lambda *a, _own=own, **k: built.append(a) or _own(*a, **k))
    for c in (0.8, 0.9):
        found = record(method, c=c)
        if method.startswith(("barrier", "kkt", "auto")):
            assert found["point"]["x"] == pytest.approx((1 + 2 * c) / (1 + c * c), abs=1e-2)
    assert not built


@pytest.mark.parametrize("method", METHODS)
def test_a_record_does_not_depend_on_the_runs_before_it(method):
    values = [(0.5, 9), (0, 9), (2, 1), (1, 0), (-30, 1.5)]
    alone = {}
    for c, room in values:
        forget()
        alone[c, room] = record(method, c=c, room=room)
    for c, room in random.Random(0).sample(values, len(values)):
        assert record(method, c=c, room=room) == alone[c, room]


def test_only_a_few_patterns_are_kept():
    document = TRACKING | {"upper": TRACKING["upper"] | {"minimize": "x ^ c"}}
    for c in range(2, 2 * sharing.KEPT):
        bilevel_cli.load(document, {"c": c}).compiled(everything)
    assert len(sharing._kept) == sharing.KEPT
