"""Whether a symmetric matrix is positive semidefinite, without making a large one dense."""

from __future__ import annotations

import numpy as np

DENSE_UP_TO = 1000
# How negative an eigenvalue may be from rounding alone, once the diagonal is scaled to one.
ROUNDING = 1e-12


def is_semidefinite(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> bool:
    """The matrix is given by its entries, both triangles."""
    if not np.isfinite(values).all():
        return False
    rows, columns, values = (each[values != 0] for each in (rows, columns, values))
    used, renumbered = np.unique(np.concatenate([rows, columns]), return_inverse=True)
    size, (rows, columns) = len(used), renumbered.reshape(2, -1)
    diagonal = np.bincount(rows, values * (rows == columns), size)
    if (diagonal <= 0).any():
        return False
    if (np.bincount(rows, np.abs(values), size) <= 2 * diagonal).all():
        return True
    values = values / np.sqrt(diagonal[rows] * diagonal[columns])
    if size <= DENSE_UP_TO:
        matrix = np.zeros((size, size))
        matrix[rows, columns] = values
        return bool(np.linalg.eigvalsh(matrix)[0] >= -ROUNDING)
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    shifted = csc_matrix((values + ROUNDING * (rows == columns), (rows, columns)), (size, size))
    try:  # With pivots from the diagonal alone, their signs are those of the eigenvalues.
        factors = splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
