"""Newton and least-squares directions for a matrix with a fixed pattern."""

from __future__ import annotations

from typing import Protocol

import numpy as np

# LAPACK is used up to this many columns, and beyond it when this share of the entries is nonzero.
DENSE_UP_TO = 150
DENSE_SHARE = 0.1
EPSILON = float(np.finfo(float).eps)


class Linear(Protocol):
    """Directions d that make J d + r small. Each is a new array, or None if J does not allow it."""

    def load(self, values: np.ndarray) -> None:
        """Set J's nonzeros."""

    def gradient(self, residual: np.ndarray) -> np.ndarray:
        """Jᵀr."""

    def newton(self, residual: np.ndarray) -> np.ndarray | None:
        """The solution of J d = -r, for a square J."""

    def damped(self, residual: np.ndarray, damping: float) -> np.ndarray | None:
        """The solution of (JᵀJ + damping I) d = -Jᵀr."""

    def least_norm(self, residual: np.ndarray) -> np.ndarray | None:
        """-J⁺r, with the Moore-Penrose inverse."""


def suits_dense(shape: tuple[int, int], nonzeros: int) -> bool:
    return shape[1] <= DENSE_UP_TO or nonzeros >= DENSE_SHARE * shape[0] * shape[1]


def linear_solver(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> Linear:
    """A solver for matrices with nonzeros at `rows` and `columns`, listed column by column."""
    if suits_dense(shape, len(rows)):
        return DenseLinear(shape, rows, columns)
    from .sparse_linear import SparseLinear

    return SparseLinear(shape, rows, columns)


class DenseLinear:
    """LAPACK on preallocated arrays. The arguments are positional, as keywords cost time."""

    def __init__(self, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> None:
        from scipy.linalg import blas, lapack

        self._blas, self._lapack = blas, lapack
        self._matrix = np.zeros(shape, order="F")
        self._entries = self._matrix.reshape(-1, order="F")
        self._places = rows + shape[0] * columns
        self._normal = np.zeros((shape[1], shape[1]), order="F")
        self._diagonal = self._normal.reshape(-1, order="F")[:: shape[1] + 1]

    def load(self, values: np.ndarray) -> None:
        self._entries[self._places] = values

    def gradient(self, residual: np.ndarray) -> np.ndarray:
        return residual.dot(self._matrix)

    def newton(self, residual: np.ndarray) -> np.ndarray | None:
        _, _, direction, failed = self._lapack.dgesv(self._matrix, -residual, 0, 1)
        return None if failed else direction

    def damped(self, residual: np.ndarray, damping: float) -> np.ndarray | None:
        self._blas.dsyrk(1.0, self._matrix, 0.0, self._normal, 1, 1, 1)
        self._diagonal += damping
        descent = -residual.dot(self._matrix)
        _, direction, failed = self._lapack.dposv(self._normal, descent, 1, 1, 1)
        return None if failed else direction

    def least_norm(self, residual: np.ndarray) -> np.ndarray | None:
        height, width = self._matrix.shape
        _, solution, _, _, _, failed = self._lapack.dgelss(
            self._matrix, -residual, EPSILON * max(height, width)
        )
        return None if failed else solution[:width]
