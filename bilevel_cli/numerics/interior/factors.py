"""Solves with Newton's matrix, whose pattern is fixed. Each block is factorised as suits it."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ..triplets import components

Array = np.ndarray
Solve = Callable[[Array, bool], Array]

# A matrix of up to this size is inverted outright, which needs no SciPy.
DENSE_UP_TO = 100
# A block's crowded columns go to LAPACK, if it has so many and they are this full on average.
BORDER_FROM = 8
BORDER_SHARE = 0.1
BORDER_ELEMENTS = 30_000_000
# Added to the diagonal, with its sign, so that pivots exist. The next is tried if one fails.
SHIFTS = (1e-11, 1e-9, 1e-7, 1e-5)
# Residuals as shares of the right-hand side: of factors that have failed, and of a good solve.
UNSTABLE = 1e-2
REFINED = 1e-10
REFINEMENTS = 4
# The entries that a unit of work handles.
ENTRIES_A_UNIT = 1500


class Pattern:
    """The places of a square matrix's entries, which may repeat. The diagonal is always there."""

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.size, self.dense = size, size <= DENSE_UP_TO
        self.rows, self.columns = np.r_[rows, np.arange(size)], np.r_[columns, np.arange(size)]
        self.work = 0.5 + len(self.rows) / ENTRIES_A_UNIT
        # Each block's first place, the first place of its border, and its end.
        self.order, self.blocks = np.arange(size), [(0, size, size)]
        if self.dense:
            self._slots = self.columns * size + self.rows
            return
        self._arrange()
        place = np.argsort(self.order)
        keys = place[self.columns] * size + place[self.rows]
        keys, self._slots = np.unique(keys, return_inverse=True)
        self._indices = (keys % size).astype(np.int32)
        self._starts = np.searchsorted(keys // size, np.arange(size + 1)).astype(np.int32)

    def _arrange(self) -> None:
        """Blocks with a dense border, as data gives them, stand alone. The rest stay as one."""
        from scipy import sparse

        from ..sparse_linear import symmetric_order

        size = self.size
        pattern = sparse.csc_matrix((np.ones(len(self.rows)), (self.rows, self.columns)))
        pattern = pattern + pattern.T
        label, counts = components(self.rows, self.columns, size), np.diff(pattern.indptr)
        sizes = np.bincount(label)
        full = counts >= np.maximum(BORDER_SHARE * sizes[label], 4 * BORDER_FROM)
        # Where rows are nearly as full as columns, only the fuller kind is a border.
        fullest = np.zeros(len(sizes))
        np.maximum.at(fullest, label, counts)
        full &= counts > fullest[label] / 3
        widths = np.bincount(label, full)
        alone = (widths >= BORDER_FROM) & (widths * sizes <= BORDER_ELEMENTS)
        block = np.where(alone, np.cumsum(alone), 0)[label]
        border = full & alone[label]
        inner = np.flatnonzero(~border)
        if len(inner):
            inner = inner[symmetric_order(pattern[inner][:, inner])]
        order = np.r_[inner, np.flatnonzero(border)]
        self.order = order[np.argsort(block[order], kind="stable")]
        ends = pairwise(np.r_[0, np.cumsum(np.bincount(block))])
        self.blocks = [
            (first, last - int(width), last)
            for (first, last), width in zip(ends, np.bincount(block, border), strict=True)
            if last > first
        ]
        if alone.any():
            solved = (widths * sizes)[alone].sum()
            self.work = 0.5 + (size + len(self.rows) / 8 + solved / 12) / ENTRIES_A_UNIT

    def matrix(self, values: Array) -> Any:
        """The matrix, in this pattern's order."""
        if self.dense:
            return np.bincount(self._slots, values, self.size**2).reshape(self.size, -1).T
        from scipy import sparse

        entries = np.bincount(self._slots, values, len(self._indices))
        return sparse.csc_matrix((entries, self._indices, self._starts), (self.size, self.size))


class Factors:
    """A quasi-definite matrix: positive in its first `positive` rows, and negative in the rest.

    Where it is singular, as with redundant rows or tied solutions, a solve moves little along
    the null space.
    """

    def __init__(self, pattern: Pattern, entries: Array, diagonal: Array, positive: int) -> None:
        self.pattern = pattern
        self._scale = 1 / np.sqrt(np.maximum(np.abs(diagonal), 1))
        scales = self._scale[pattern.rows] * self._scale[pattern.columns]
        self._values = np.r_[entries, diagonal] * scales
        self._signs = np.where(np.arange(pattern.size) < positive, 1.0, -1.0) * self._scale**2
        self._shifts = list(SHIFTS)
        self._factorise()

    def _factorise(self) -> None:
        pattern, shift = self.pattern, self._shifts.pop(0) * self._signs
        values = self._values.copy()
        values[-pattern.size :] += shift
        self._matrix, self._shift = pattern.matrix(values), shift[pattern.order]
        try:
            self._solves = [_block(self._matrix, *block) for block in pattern.blocks]
        except (RuntimeError, np.linalg.LinAlgError):
            self._solves = [lambda right, _: right * np.nan] * len(pattern.blocks)

    def _once(self, right: Array, transposed: bool) -> Array:
        pairs = zip(self._solves, self.pattern.blocks, strict=True)
        return np.concatenate([solve(right[a:b], transposed) for solve, (a, _, b) in pairs])

    def solve(self, right: Array, transposed: bool = False) -> Array:
        order = self.pattern.order
        right = (right * self._scale)[order]
        size = np.abs(right).max()
        while True:
            matrix = self._matrix.T if transposed else self._matrix
            found = self._once(right, transposed)
            left = right - matrix @ found
            if np.abs(left).max() <= UNSTABLE * size or not self._shifts:
                break
            self._factorise()
        left += self._shift * found
        for _ in range(REFINEMENTS):
            if not (before := np.abs(left).max()) > REFINED * size:
                break
            trial = found + self._once(left, transposed)
            left = right - matrix @ trial + self._shift * trial
            if not np.abs(left).max() < before:
                break
            found = trial
            if np.abs(left).max() > before / 2:
                break
        result = np.empty(len(order))
        result[order] = found
        return result * self._scale


def _block(matrix: Any, first: int, border: int, last: int) -> Solve:
    """One block: sparse factors of its inner part, and dense ones of that part's complement."""
    if isinstance(matrix, np.ndarray):
        inverse = np.linalg.inv(matrix)
        return lambda right, transposed: right @ inverse if transposed else inverse @ right
    from scipy.linalg import lapack

    from ..sparse_linear import factorise_symmetric

    if last - first < matrix.shape[0]:
        matrix = matrix[first:last, first:last]
    size = border - first
    if border == last:
        inner = factorise_symmetric(matrix)
    else:
        left, tall = matrix[:, :size], matrix[:, size:].toarray()
        inner = factorise_symmetric(left[:size]) if size else None
    if inner is None and size:
        raise np.linalg.LinAlgError

    def within(right: Array, transposed: bool) -> Array:
        return inner.solve(right, "T" if transposed else "N") if inner else right

    if border == last:
        return within
    side, foot = tall[:size], left[size:]
    if foot.nnz >= BORDER_SHARE * side.size:
        foot = foot.toarray()
    dense, pivots, _ = lapack.dgetrf(tall[size:] - foot @ within(side, False))

    def solve(right: Array, transposed: bool) -> Array:
        down, across = (side.T, foot.T) if transposed else (foot, side)
        reduced = right[size:] - down @ within(right[:size], transposed)
        tail = lapack.dgetrs(dense, pivots, reduced, int(transposed))[0]
        return np.r_[within(right[:size] - across @ tail, transposed), tail]

    return solve
