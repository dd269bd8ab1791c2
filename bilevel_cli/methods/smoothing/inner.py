"""Step 1 of the smoothing Lagrangian method: two ways to minimise a function over a box.

Each returns its last point, and whether that point meets the tolerance or cannot be improved.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...model.graph import Array
from ...model.intervals import Interval
from ...numerics.descent import ROUNDING

Objective = Callable[[Array], tuple[float, Array]]

# Section 4: β and σ₁ = σ₂, with which (3.2) and (3.3) are plain Armijo backtracking.
BACKTRACK, DECREASE = 0.7, 1e-6
SHORTEST_STEP = 1e-30
# One run of L-BFGS-B moves a variable by about this share of its range; there are so many runs.
REACH, MOVES = 0.1, 40


def projected_gradient(
    objective: Objective, z: Array, box: Interval, tolerance: float, max_steps: int
) -> tuple[Array, bool]:
    """(3.2) to (3.4). Each search starts just above the last step's length, not from 1."""
    value, gradient = objective(z)
    length = 1.0
    for _ in range(max_steps):
        while True:
            trial = np.minimum(np.maximum(z - length * gradient, box.low), box.high)
            trial_value, trial_gradient = objective(trial)
            if trial_value - value <= DECREASE * (gradient @ (trial - z)):
                break
            length *= BACKTRACK
            if length < SHORTEST_STEP:
                return z, True
        if np.linalg.norm(trial - z) < tolerance * length:
            return trial, True
        z, value, gradient = trial, trial_value, trial_gradient
        length = min(1.0, length / BACKTRACK)
    return z, False


def quasi_newton(
    objective: Objective, z: Array, box: Interval, tolerance: float, max_steps: int, ranges: Array
) -> tuple[Array, bool]:
    """L-BFGS-B within a share of each variable's range, again and again while that limit binds.

    Its first step is otherwise a blind jump, which can land on another branch of replies.
    """
    from scipy.optimize import Bounds, minimize

    unit = 2.0 ** np.round(np.log2(REACH * ranges))  # A power of two keeps the bounds exact.
    for _ in range(MOVES):
        low, high = np.maximum(box.low, z - unit), np.minimum(box.high, z + unit)
        lowest, bounds = _Lowest(objective, z, unit), Bounds(low / unit, high / unit)
        settings = {"maxiter": max_steps, "gtol": tolerance, "ftol": ROUNDING}
        end = minimize(
            lowest, z / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=settings
        )
        z, max_steps = lowest.point, max_steps - max(1, end.get("nit", 0))
        limited = ((z <= low) & (low > box.low)) | ((z >= high) & (high < box.high))
        if max_steps <= 0 or not limited.any():
            return z, max_steps > 0
        unit = np.where(limited & np.isinf(box.high - box.low), 2 * unit, unit)
    return z, False


class _Lowest:
    """The objective in multiples of `unit`. It keeps the best point, which a failed search drops.

    An undefined point gets a finite value, from which the search can step back.
    """

    def __init__(self, objective: Objective, point: Array, unit: Array) -> None:
        self.objective, self.point, self.unit, self.value = objective, point, unit, math.inf

    def __call__(self, scaled: Array) -> tuple[float, Array]:
        z = scaled * self.unit
        value, gradient = self.objective(z)
        if value <= self.value and value < math.inf:
            self.point, self.value = z, value
        return (
            value if value < math.inf else self.value + 1 + abs(self.value)
        ), gradient * self.unit
