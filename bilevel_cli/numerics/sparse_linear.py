"""The directions of `linear.Linear` by sparse factorisation. No long row is ever squared."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .jacobian import LONG_ROW

# Partial pivoting on a long row fills the factors. Scaled by this, it is the last choice of pivot.
LONG_ROW_SCALE = 2.0**-30
# The damping that stands for none, as a share of JᵀJ's largest diagonal entry, and the number of
# corrections that then take its effect out.
LEAST_DAMPING = 1e-13
CORRECTIONS = 3
# SuperLU's supernodes only cost time on factors with a few entries a column.
_THIN = {"relax": 1, "panel_size": 1}


def crowded(counts: np.ndarray) -> np.ndarray:
    """Which rows or columns have so many entries that an ordering should put them last."""
    return counts > max(LONG_ROW, 4 * math.sqrt(len(counts)))


def symmetric_order(matrix: Any) -> np.ndarray:
    """A minimum-degree order for a matrix with a symmetric pattern, with crowded columns last."""
    pattern = sparse.csc_matrix(matrix, dtype=float, copy=True)
    pattern.data[:] = 1.0
    counts = np.diff(pattern.indptr)
    last = crowded(counts)
    first = np.flatnonzero(~last)
    if len(first):
        dominant = pattern[first][:, first] + sparse.diags(counts[first] + 1.0)
        first = first[np.argsort(_on_diagonal(dominant, "MMD_AT_PLUS_A").perm_c)]
    return np.concatenate([first, np.flatnonzero(last)])


def factorise_symmetric(matrix: Any) -> Any | None:
    """LU factors with pivots from the diagonal, in the order given; None if there are none."""
    try:
        return _on_diagonal(matrix, "NATURAL")
    except RuntimeError:
        return None


def _on_diagonal(matrix: Any, order: str) -> Any:
    return splu(matrix.tocsc(), order, 0.0, options={"SymmetricMode": True}, **_THIN)


def factorise(matrix: Any) -> Callable[..., np.ndarray] | None:
    """A function `solve(right, transposed=False)` for a square matrix; None if it is singular."""
    matrix = sparse.csc_matrix(matrix, copy=True)
    matrix.eliminate_zeros()
    counts = np.bincount(matrix.indices, minlength=matrix.shape[0])
    if not counts.all() or not np.diff(matrix.indptr).all():
        return None
    scale = np.where(crowded(counts), LONG_ROW_SCALE, 1.0)
    matrix.data *= scale[matrix.indices]
    try:
        factors = splu(matrix, "COLAMD", options={"Equil": False}, **_THIN)
    except RuntimeError:
        return None

    def solve(right: np.ndarray, transposed: bool = False) -> np.ndarray:
        return scale * factors.solve(right, "T") if transposed else factors.solve(scale * right)

    return solve


class SparseLinear:
    """With S the short rows of J and L the long ones, least-squares steps solve

        [ SᵀS + damping I   Lᵀ ] [ d ]   [ -Jᵀr ]
        [ L                 -I ] [ t ] = [   0  ].

    That matrix is quasi-definite, so any order of diagonal pivots will do, and one order serves
    every iteration.
    """

    def __init__(self, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> None:
        starts = np.searchsorted(columns, np.arange(shape[1] + 1))
        self._matrix = sparse.csc_matrix((np.ones(len(rows)), rows, starts), shape)
        self._long = np.bincount(rows, minlength=shape[0]) > LONG_ROW

    def load(self, values: np.ndarray) -> None:
        self._matrix.data[:] = values

    def gradient(self, residual: np.ndarray) -> np.ndarray:
        return self._matrix.T @ residual

    def newton(self, residual: np.ndarray) -> np.ndarray | None:
        solve = factorise(self._matrix)
        return None if solve is None else solve(-residual)

    def damped(self, residual: np.ndarray, damping: float) -> np.ndarray | None:
        if damping == 0 and self._long.any():  # SᵀS alone may be singular where JᵀJ is not.
            return self.least_norm(residual)
        solve = self.normal_solver(damping)
        return None if solve is None else solve(-self.gradient(residual))

    def least_norm(self, residual: np.ndarray) -> np.ndarray | None:
        """By iterated Tikhonov regularisation, whose limit is the least-norm solution."""
        largest = self._matrix.power(2).sum(axis=0).max()
        solve = self.normal_solver(LEAST_DAMPING * (largest or 1.0))
        if solve is None:
            return None
        direction = np.zeros(self._matrix.shape[1])
        for _ in range(1 + CORRECTIONS):
            direction -= solve(self.gradient(residual + self._matrix @ direction))
        return direction

    def normal_solver(self, damping: float) -> Callable[[np.ndarray], np.ndarray] | None:
        """A function that applies the inverse of JᵀJ + damping I; None if that is singular."""
        order, size = self._order, self._matrix.shape[1]
        factors = factorise_symmetric(self._bordered(self._matrix, damping)[:, order][order])
        if factors is None:
            return None

        def solve(right: np.ndarray) -> np.ndarray:
            whole = np.concatenate([right, np.zeros(len(order) - size)])
            whole[order] = factors.solve(whole[order])
            return whole[:size]

        return solve

    @cached_property
    def _order(self) -> np.ndarray:
        pattern = self._matrix.copy()
        pattern.data[:] = 1.0
        return symmetric_order(self._bordered(pattern, 1.0))

    def _bordered(self, matrix: Any, damping: float) -> Any:
        by_rows = matrix.tocsr()
        short, long = by_rows[~self._long], by_rows[self._long]
        normal = short.T @ short + damping * sparse.identity(matrix.shape[1], format="csc")
        if not long.shape[0]:
            return normal
        border = [[normal, long.T], [long.tocsc(), -sparse.identity(long.shape[0], format="csc")]]
        return sparse.bmat(border, format="csc")
