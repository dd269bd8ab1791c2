"""The integral of exp(−ρf), against closed forms and the Laplace asymptote."""

import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from bilevel_cli.numerics.quadrature import PeakQuadrature

# The error allowed in ln ∫, by dimension. At ρ = 1e12, rounding in f alone costs 1e-4.
ERROR = {1: 1e-9, 2: 1e-5, 3: 2e-3}
RHOS = (1e4, 1e6, 1e9, 1e12)


class Landscape:
    def __init__(self, formula, dimensions):
        y = ca.SX.sym("y", dimensions)
        f = ca.SX(formula(y))
        self.f = ca.Function("f", [y], [f])
        self.derivatives = ca.Function("derivatives", [y], ca.hessian(f, y)[::-1])

    def values(self, points):
        return np.nan_to_num(self.f(points.T).full().ravel(), nan=np.inf, posinf=np.inf)

    def value(self, point):
        self.point = point
        return float(self.f(point))

    def accept(self):
        gradient, hessian = self.derivatives(self.point)
        return gradient.full().ravel(), hessian.full()


def integrate(formula, dimensions, rho, low=-2.0, high=2.0):
    box = np.full(dimensions, low), np.full(dimensions, high)
    return PeakQuadrature(*box).integrate(Landscape(formula, dimensions), rho)


def laplace(hessian, rho):
    """ln ∫ exp(−ρ y·Hy/2) over all space."""
    return (len(hessian) * math.log(2 * math.pi / rho) - math.log(np.linalg.det(hessian))) / 2


def correlated(dimensions):
    return np.array([[4.0, 3.8, -1.0], [3.8, 4.0, -0.9], [-1.0, -0.9, 30.0]])[
        :dimensions, :dimensions
    ]


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("dimensions", (1, 2, 3))
def test_a_slanted_peak_matches_the_laplace_asymptote(dimensions, rho):
    hessian, centre = correlated(dimensions), np.array([0.3137, -0.771, 1.234])[:dimensions]

    def formula(y):
        return ca.bilin(hessian, y - centre, y - centre) / 2 + ca.sum1((y - centre) ** 4) / 100

    integral = integrate(formula, dimensions, rho)
    error = max(ERROR[dimensions], 1 / rho)
    assert -rho * integral.soft_minimum == pytest.approx(laplace(hessian, rho), abs=error)
    assert integral.weights @ integral.nodes == pytest.approx(centre, abs=1e-3 / math.sqrt(rho))


@pytest.mark.parametrize("rho", (1e6, 1e12))
@pytest.mark.parametrize("dimensions", (1, 2, 3))
def test_tied_peaks_all_count(dimensions, rho):
    integral = integrate(lambda y: ca.sumsqr(y**2 - 0.9), dimensions, rho)
    expected = laplace(7.2 * np.eye(dimensions), rho) + dimensions * math.log(2)
    assert -rho * integral.soft_minimum == pytest.approx(expected, abs=max(ERROR[dimensions], 1e-5))
    assert integral.weights @ np.sign(integral.nodes) == pytest.approx(0, abs=ERROR[3])


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("dimensions", (1, 2, 3))
def test_a_peak_on_a_face(dimensions, rho):
    """The last variable is held at 0 with slope 3, and the others follow it."""

    def formula(y):
        return 3 * y[-1] + sum((y[i] - 0.7 - 5 * y[-1]) ** 2 for i in range(dimensions - 1))

    expected = -math.log(3 * rho) + (dimensions - 1) * math.log(math.pi / rho) / 2
    integral = integrate(formula, dimensions, rho, low=0.0)
    assert -rho * integral.soft_minimum == pytest.approx(expected, abs=ERROR[dimensions])
    assert integral.nodes.min() >= 0


@pytest.mark.parametrize("rho", (1.0, 30.0, 1e3))
@pytest.mark.parametrize("dimensions", (2, 3))
def test_a_separable_function_gives_the_product_of_its_integrals(dimensions, rho):
    def formula(y):
        return ca.sum1((y**2 - 1) ** 2 + y / 200)

    whole, one = (integrate(formula, each, rho).soft_minimum for each in (dimensions, 1))
    assert rho * whole == pytest.approx(dimensions * rho * one, abs=10 * ERROR[dimensions])


@pytest.mark.parametrize("rho", (1.0, *RHOS))
def test_a_peak_without_curvature(rho):
    integral = integrate(lambda y: (y - 0.123) ** 4, 1, rho, -3.0, 3.0)
    expected = math.log(2 * math.gamma(1.25)) - math.log(rho) / 4
    assert -rho * integral.soft_minimum == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("dimensions", (1, 2, 3))
def test_a_constant_gives_the_volume(dimensions):
    integral = integrate(lambda y: 7, dimensions, 1e3)
    assert integral.soft_minimum == pytest.approx(7 - dimensions * math.log(4) / 1e3, abs=1e-12)


def test_a_large_value_does_not_overflow():
    integral = integrate(lambda y: y**2 - 1000, 1, 1e3)
    assert integral.soft_minimum == pytest.approx(-1000 - laplace([[2.0]], 1e3) / 1e3, abs=1e-10)


def test_undefined_points_carry_nothing():
    integral = integrate(lambda y: y - ca.log(y) - 1, 1, 1e8)
    assert -1e8 * integral.soft_minimum == pytest.approx(laplace([[1.0]], 1e8), abs=1e-6)
    assert integrate(lambda y: ca.sqrt(-1 - y**2), 1, 1e3) is None


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-2, 2), st.floats(0, 9), st.floats(0.1, 100))
def test_a_wavy_function_agrees_with_adaptive_quadrature_where_that_works(slope, waves, rho):
    integral = integrate(lambda y: ca.sin(waves * y) + slope * y, 1, rho)
    expected, _ = quad(
        lambda y: math.exp(-rho * (math.sin(waves * y) + slope * y - integral.minimum)),
        -2,
        2,
        points=np.linspace(-2, 2, 101)[1:-1],
        limit=1000,
    )
    found = -rho * (integral.soft_minimum - integral.minimum)
    assert found == pytest.approx(math.log(expected), abs=1e-6)
