"""Newton's method in a trust region over a box."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cli.numerics.descent import descend


class Function:
    def __init__(self, value, gradient, hessian):
        self.formula, self.gradient, self.hessian = value, gradient, hessian

    def value(self, point):
        self.point = point
        return float(self.formula(point))

    def accept(self):
        return self.gradient(self.point), np.atleast_2d(self.hessian(self.point))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(0, 10_000), st.booleans())
def test_a_quadratic_ends_stationary_in_its_box(size, seed, convex):
    random = np.random.default_rng(seed)
    root, slope = random.normal(size=(size, size)), 3 * random.normal(size=size)
    matrix = root @ root.T if convex else root + root.T
    f = Function(
        lambda z: z @ (matrix @ z / 2 + slope), lambda z: matrix @ z + slope, lambda z: matrix
    )
    end = descend(f, random.uniform(-1, 1, size), (-np.ones(size), np.ones(size)), 1e-14, 200)
    assert np.clip(end.point - f.gradient(end.point), -1, 1) == pytest.approx(end.point, abs=1e-6)


@pytest.mark.parametrize("low, high, minimiser", [(0, 2, 1), (-2, 0, -1)])
def test_it_leaves_a_maximum_even_on_a_bound(low, high, minimiser):
    f = Function(
        lambda z: (z[0] ** 2 - 1) ** 2, lambda z: 4 * z**3 - 4 * z, lambda z: 12 * z**2 - 4
    )
    end = descend(f, np.zeros(1), (np.full(1, low), np.full(1, high)), 1e-14, 50)
    assert end.point == pytest.approx([minimiser])


def test_it_steps_back_from_undefined_points():
    f = Function(
        lambda z: z[0] - math.log(z[0]) if z[0] > 0 else math.nan,
        lambda z: 1 - 1 / z,
        lambda z: z**-2,
    )
    everywhere = np.full(1, -np.inf), np.full(1, np.inf)
    assert descend(f, np.full(1, 30.0), everywhere, 1e-14, 50, 100).point == pytest.approx([1])
    assert descend(f, np.full(1, -1.0), everywhere, 1e-14, 50).gain == math.inf
