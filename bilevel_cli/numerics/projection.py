"""Move a point onto a set of equations by the shortest Newton steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Array = np.ndarray

# Enough for a multiple root, where Newton's method converges only linearly.
MAX_STEPS = 80
SINGULAR = 1e-13


def project(system: Callable[[Array], tuple[Array, Array]], point: Array, free: Array) -> Array:
    """Change the `free` elements of `point` for as long as that shrinks the residual.

    `system` gives the residual and its dense Jacobian. Rows are weighed by their gradients, so
    that a multiple root such as y^3 = 0 is followed well past the size of a tolerance.
    """
    best, least = point, np.inf
    for _ in range(MAX_STEPS):
        residual, jacobian = system(point)
        size = np.abs(residual).max(initial=0)
        if not size < least:
            break
        best, least = point, size
        jacobian = jacobian[:, free]
        if not size or not jacobian.size or not np.isfinite(jacobian).all():
            break
        weights = 1 / np.maximum(np.abs(jacobian).max(axis=1), np.sqrt(SINGULAR))
        point = point.copy()
        point[free] -= np.linalg.lstsq(jacobian * weights[:, None], residual * weights, SINGULAR)[0]
    return best
