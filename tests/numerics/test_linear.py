"""Both linear solvers against NumPy, and the sparse one's fill."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from bilevel_cli.numerics.jacobian import LONG_ROW, sparse_jacobian
from bilevel_cli.numerics.linear import DenseLinear, linear_solver
from bilevel_cli.numerics.sparse_linear import SparseLinear, factorise, symmetric_order

BOTH = pytest.mark.parametrize("kind", [DenseLinear, SparseLinear])


def loaded(kind, matrix):
    columns, rows = np.nonzero(matrix.T)
    solver = kind(matrix.shape, rows, columns)
    solver.load(matrix[rows, columns])
    return solver


def drawn(seed, height, width, full_row):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(height, width)) * (random.random((height, width)) < 0.05)
    matrix += 6 * np.eye(height, width)
    if full_row:
        matrix[-1] += random.random(width)
    return matrix, random.normal(size=height)


@BOTH
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 2 * LONG_ROW), st.integers(0, 5), st.booleans())
def test_directions_agree_with_numpy(kind, seed, width, extra, full_row):
    matrix, residual = drawn(seed, width + extra, width, full_row)
    solver = loaded(kind, matrix)
    least = -np.linalg.pinv(matrix) @ residual
    damped = np.linalg.solve(matrix.T @ matrix + 0.3 * np.eye(width), -matrix.T @ residual)
    assert solver.gradient(residual) == pytest.approx(matrix.T @ residual)
    assert solver.damped(residual, 0.3) == pytest.approx(damped, abs=1e-9)
    assert solver.damped(residual, 0.0) == pytest.approx(least, abs=1e-8)
    assert solver.least_norm(residual) == pytest.approx(least, abs=1e-8)
    if not extra:
        assert solver.newton(residual) == pytest.approx(least, abs=1e-8)


@BOTH
def test_a_singular_matrix_has_only_the_least_norm_direction(kind):
    matrix, residual = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 0]]), np.array([1.0, 3, 1])
    solver = loaded(kind, matrix)
    assert solver.newton(residual) is None
    assert solver.damped(residual, 0.0) is None
    assert solver.least_norm(residual) == pytest.approx([-1, -1, 0], abs=1e-2)


def arrowhead(size):
    matrix = sparse.diags([-1.0, 4.0, -1.0], [-1, 0, 1], shape=(size, size)).tolil()
    matrix[0, :] = matrix[:, 0] = 10.0
    return matrix.tocsc()


def test_a_full_row_is_never_squared():
    matrix = arrowhead(2000).tocoo()
    solver = linear_solver(matrix.shape, matrix.row, matrix.col)
    solver.load(matrix.data)
    assert solver._bordered(solver._matrix, 1.0).nnz < 10 * 2000
    assert 0 in symmetric_order(matrix)[-1:]


def test_factors_solve_both_ways_with_a_full_row():
    matrix, right = arrowhead(500), np.arange(500.0)
    solve = factorise(matrix)
    assert matrix @ solve(right) == pytest.approx(right, abs=1e-6)
    assert matrix.T @ solve(right, transposed=True) == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_jacobian_with_a_full_row_and_a_full_column(kind):
    z = kind.sym("z", 3 * LONG_ROW)
    rows = ca.vertcat(z[1:50] * z[0], ca.sumsqr(z), z[50:] ** 2)
    both = ca.Function("both", [z], [sparse_jacobian(rows, z), ca.jacobian(rows, z)])
    ours, plain = both(np.linspace(1, 2, z.numel()))
    assert ours.full() == pytest.approx(plain.full())
