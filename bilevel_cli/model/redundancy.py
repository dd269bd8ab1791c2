"""Affine rows that repeat others, read from their coefficients."""

from __future__ import annotations

import numpy as np

from ..numerics.triplets import Matrix, totals
from .graph import Array

# Two numbers this close differ only by rounding.
ALIKE = 2e-15
# A row that is this close to the span of those before it repeats them.
DEPENDENT = 1e-13
# Dependence is tested on a dense matrix, so only up to this many entries.
DENSE_UP_TO = 200_000


def opposites(slopes: Matrix, constants: Array) -> tuple[Array, Array]:
    """Pairs of rows `slopes @ z + constants` that are negative multiples of each other."""
    rows = np.flatnonzero((slopes.counts > 0) & np.isfinite(constants))
    lead = np.ones(len(constants))
    lead[rows] = slopes.values[slopes.starts[rows]]
    slopes, constants = slopes.scaled(1 / lead), constants / lead
    # Rows with the same direction have the same signature, so sorting makes them neighbours.
    signature = slopes @ np.random.default_rng(0).uniform(1, 2, slopes.shape[1])
    rows = rows[np.lexsort((constants[rows], signature[rows].astype(np.float32)))]
    first, second = rows[:-1], rows[1:]
    likely = (lead[first] * lead[second] < 0) & (slopes.counts[first] == slopes.counts[second])
    likely &= _alike(constants[first], constants[second])
    first, second = first[likely], second[likely]
    a, b = slopes.take(first), slopes.take(second)
    differs = (a.columns != b.columns) | ~_alike(a.values, b.values)
    same = totals(a.rows, differs * 1.0, len(first)) == 0
    return first[same], second[same]


def _alike(a: Array, b: Array) -> Array:
    return np.abs(a - b) <= ALIKE * np.abs(a)


def repeated(slopes: Matrix, constants: Array) -> Array:
    """A mask of the equations `slopes @ z + constants == 0` that follow from those before them."""
    found = np.zeros(len(constants), dtype=bool)
    if len(constants) < 2 or len(constants) * slopes.shape[1] > DENSE_UP_TO:
        return found
    rows = np.flatnonzero((slopes.counts > 0) & np.isfinite(constants))
    matrix = np.c_[slopes.take(rows).dense(), constants[rows]]
    matrix /= np.maximum(np.abs(matrix).max(axis=0, initial=0), np.finfo(float).tiny)
    basis, rank = np.zeros_like(matrix), 0
    for index, row in zip(rows, matrix, strict=True):
        rest = row = row / np.linalg.norm(row)
        for _ in range(2):  # A second pass takes out the first one's rounding.
            rest = rest - (basis[:rank] @ rest) @ basis[:rank]
        if (length := np.linalg.norm(rest)) > DEPENDENT:
            basis[rank], rank = rest / length, rank + 1
        else:
            found[index] = True
    return found
