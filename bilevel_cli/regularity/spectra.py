"""Rank and definiteness of sparse matrices. Only small ones are made dense."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..model.graph import Array
from ..numerics.jacobian import LONG_ROW
from ..numerics.sparse_linear import (
    LEAST_DAMPING,
    SparseLinear,
    factorise_symmetric,
    symmetric_order,
)
from .condition import CLEAR, VANISHED, Undecided, positive
from .fitting import blocks
from .site import scaled_rows, unit_rows

DENSE_UP_TO = 600
# Entries below this share of the largest are rounding, which equilibration must not magnify.
NOISE = 1e-14
EQUILIBRATIONS, INVERSE_ITERATIONS = 8, 40
# The weight that stands in for a constraint in a large matrix: H + ρ NᵀN.
CONSTRAINT_WEIGHT = 1e6


def _scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    scaled = scaled_rows(matrix, rows)
    scaled.data *= columns[scaled.indices]
    return scaled


def equilibrated(matrix: Any) -> tuple[Any, Array]:
    """Ruiz's scaling of each row's and column's largest entry to one; and the columns' factors."""
    matrix = sparse.csr_matrix(matrix, copy=True)
    matrix.data[np.abs(matrix.data) < NOISE * np.abs(matrix.data).max(initial=0)] = 0
    total = np.ones(matrix.shape[1])
    for _ in range(EQUILIBRATIONS):
        largest = [abs(matrix).max(axis=axis).toarray().ravel() for axis in (1, 0)]
        rows, columns = (np.where(each > 0, each, 1) ** -0.5 for each in largest)
        matrix, total = _scaled(matrix, rows, columns), total * columns
    return matrix, total


def _solver(matrix: Any) -> SparseLinear:
    entries = sparse.csc_matrix(matrix).tocoo()
    solver = SparseLinear(matrix.shape, entries.row, entries.col)
    solver.load(entries.data)
    return solver


def _dominant(apply: Callable[[Array], Array], size: int) -> Array:
    """The unit vector that repeated application draws out."""
    vector = np.random.default_rng(0).normal(size=size)
    for _ in range(INVERSE_ITERATIONS):
        vector = apply(vector)
        vector /= np.linalg.norm(vector)
    return vector


def least_singular_value(matrix: Any) -> float:
    """The least ‖matrix · v‖ over unit vectors: zero if the columns are dependent.

    For a large matrix it is an estimate, by inverse iteration.
    """
    height, width = matrix.shape
    if height < width:
        return 0.0
    if height * width <= DENSE_UP_TO**2:
        return float(linalg.svdvals(matrix.toarray())[-1])
    solve = _solver(matrix).normal_solver(LEAST_DAMPING)
    if solve is None:
        raise Undecided("The matrix is too large to decompose, and could not be factorised.")
    return float(np.linalg.norm(matrix @ _dominant(solve, width)))


def definite(hessian: Any, normals: Any | None = None) -> tuple[bool | None, float | None]:
    """Whether dᵀHd > 0 for every d ≠ 0 with normals · d = 0, and its least value for unit d.

    The verdict comes from the equilibrated matrix, so the variables' units do not decide it. The
    value is None if there is no such d, or if it is not known.
    """
    size = hessian.shape[0]
    normals = sparse.csr_matrix((0, size)) if normals is None else unit_rows(normals)
    largest = np.abs(hessian.data).max(initial=0) or 1.0
    scaled, factors = equilibrated(hessian / largest)
    scaled_normals = unit_rows(_scaled(normals, np.ones(normals.shape[0]), factors))
    if size <= DENSE_UP_TO:
        least = _least_eigenvalue(scaled, scaled_normals)
        return least is None or positive(least), _least_eigenvalue(hessian, normals)
    holds, direction = _definite_sparse(scaled, scaled_normals)
    if direction is None:
        return holds, None
    direction = factors * direction
    return holds, float(direction @ (hessian @ direction) / (direction @ direction))


def _least_eigenvalue(hessian: Any, normals: Any) -> float | None:
    basis = np.eye(hessian.shape[0])
    if normals.shape[0]:
        basis = linalg.null_space(normals.toarray(), VANISHED)
    return float(linalg.eigvalsh(basis.T @ (hessian @ basis))[0]) if basis.shape[1] else None


def _definite_sparse(hessian: Any, normals: Any) -> tuple[bool | None, Array | None]:
    """A verdict, and a direction of about the least curvature.

    Positive pivots of H + ρ NᵀN prove definiteness. Any other pivot gives a direction, which
    refutes it if the curvature is still not positive once the direction meets N d = 0.
    """
    size = hessian.shape[0]
    solve, witness = _pivots(hessian, normals, CLEAR)
    if witness is None:
        direction = _projected(_dominant(solve, size), normals)
        return True, direction
    _, nearer = _pivots(hessian, normals, VANISHED / 2)
    direction = None if nearer is None else _projected(nearer, normals)
    if direction is not None and direction @ (hessian @ direction) < VANISHED:
        return False, direction
    raise Undecided("The matrix is too large to decompose, and its factors settle neither way.")


def _pivots(
    hessian: Any, normals: Any, shift: float
) -> tuple[Callable[[Array], Array], Array | None]:
    """The inverse of H - shift I + ρ NᵀN, and a direction of negative curvature if it has one.

    Long rows of N border the matrix, and each then accounts for one negative pivot.
    """
    size, long = hessian.shape[0], np.diff(normals.indptr) > LONG_ROW
    short, border = normals[~long], normals[long]
    count = border.shape[0]
    inner = hessian - shift * sparse.identity(size) + CONSTRAINT_WEIGHT * (short.T @ short)
    corner = sparse.diags(np.full(count, -1 / CONSTRAINT_WEIGHT), shape=(count, count))
    matrix = blocks([[inner, border.T], [border, corner]], [size, count])
    order = symmetric_order(matrix)
    factors = factorise_symmetric(matrix[order][:, order])
    if factors is None or (factors.perm_r != factors.perm_c).any():
        raise Undecided("The matrix is too large to decompose, and could not be factorised.")

    def back(right: Array) -> Array:
        solution = np.empty(size + count)
        solution[order] = factors.solve(right)
        return solution[:size]

    def solve(right: Array) -> Array:
        return back(np.r_[right, np.zeros(count)][order])

    negative = np.flatnonzero(factors.U.diagonal() <= 0)
    if len(negative) <= count:
        return solve, None
    own = negative[order[np.argsort(factors.perm_c)[negative]] < size][0]
    return solve, back(factors.L[:, own].toarray().ravel()[factors.perm_r])


def _projected(vector: Array, normals: Any) -> Array | None:
    """The unit vector nearest in direction with normals · d = 0; None if there is none."""
    vector = vector / np.linalg.norm(vector)
    if not normals.shape[0]:
        return vector
    weights = _solver(normals.T).least_norm(vector)
    if weights is None:
        return None
    vector = vector + normals.T @ weights
    length = np.linalg.norm(vector)
    met = length > CLEAR and np.abs(normals @ vector).max() <= VANISHED * length
    return vector / length if met else None
