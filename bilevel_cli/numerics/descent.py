"""Newton's method in a trust region, for a small dense function over a box."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..classes import dataclass

# A step is taken when it gains this share of what the quadratic model predicts.
ENOUGH_GAIN = 0.05
GOOD_GAIN = 0.7
SHRINK, GROW = 0.25, 3.0
SMALLEST_RADIUS = 1e-15
# Changes in a value are rounding error below this share of it.
ROUNDING = 4e-16
# Stationarity is judged by the gain predicted within this radius, however small the region is.
PROBE_RADIUS = 1e-2
_TINY = 1e-300


class Smooth(Protocol):
    def value(self, point: np.ndarray) -> float:
        """The value at a trial point; not finite where there is none."""

    def accept(self) -> tuple[np.ndarray, np.ndarray]:
        """Move to the last trial point, and give the gradient and the Hessian there."""


@dataclass
class Descent:
    """Where a descent ended. `gain` is the further decrease that Newton's model predicts."""

    point: np.ndarray
    value: float
    radius: float
    gain: float = math.inf
    steps: int = 0


def descend(
    function: Smooth,
    point: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    tolerance: float,
    max_steps: int,
    radius: float = 1.0,
    done: Callable[[Descent, np.ndarray], bool] | None = None,
    relative: bool = False,
) -> Descent:
    """Minimise until the predicted gain is within `tolerance`, or no step helps.

    `done` sees each iterate and its gradient, and may end the descent. With `relative`, the
    radius is a share of each variable's magnitude where that is above 1.
    """
    state = Descent(point, function.value(point), radius)
    while math.isfinite(state.value):
        gradient, hessian = function.accept()
        if not math.isfinite(gradient.sum() + hessian.sum()):
            state.gain = math.inf
            break
        size = np.maximum(1.0, np.abs(state.point)) if relative else 1.0
        room = (box[0] - state.point) / size, (box[1] - state.point) / size
        model = _Model(gradient * size, (hessian * size).T * size, *room)
        step, gain = model.step(state.radius)
        state.gain = gain
        if state.radius < PROBE_RADIUS:
            state.gain = max(gain, model.step(PROBE_RADIUS)[1])
        if done is not None and done(state, gradient):
            break
        if 0 <= state.gain <= tolerance or state.steps >= max_steps:
            break
        if not _advance(function, state, model, step, gain, box, size):
            break
    return state


def _advance(
    function: Smooth,
    state: Descent,
    model: _Model,
    step: np.ndarray,
    gain: float,
    box: tuple[np.ndarray, np.ndarray],
    size: np.ndarray | float,
) -> bool:
    """Shrink the region until a step gains enough, and take that step."""
    noise = ROUNDING * abs(state.value)
    while (length := float(np.abs(step).max(initial=0))) > SMALLEST_RADIUS:
        if gain > 0:
            trial = np.minimum(np.maximum(state.point + step * size, box[0]), box[1])
            value = function.value(trial)
            if math.isfinite(value) and state.value - value + noise >= ENOUGH_GAIN * gain:
                if state.value - value + noise >= GOOD_GAIN * gain:
                    state.radius = max(state.radius, GROW * length)
                state.point, state.value = trial, value
                state.steps += 1
                return True
            if gain <= noise:
                break
        state.radius = SHRINK * min(length, state.radius)
        step, gain = model.step(state.radius)
    return False


class _Model:
    """The quadratic g·d + d·Hd/2 over low <= d <= high."""

    def __init__(
        self, gradient: np.ndarray, hessian: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        self.gradient, self.hessian, self.low, self.high = gradient, hessian, low, high
        held = ((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0)) | (low == high)
        self.free = np.flatnonzero(~held)
        self.spectrum = self._spectrum(self.free)

    def _spectrum(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        block = self.hessian if len(free) == len(self.low) else self.hessian[free][:, free]
        if len(free) <= 1:
            return block.ravel(), np.ones(block.shape)
        return np.linalg.eigh(block)

    def step(self, radius: float) -> tuple[np.ndarray, float]:
        """A step of at most `radius` along each eigenvector, and the decrease that it promises.

        A variable that would leave the box stays at its bound, and the others are solved again.
        """
        step, free, gradient = np.zeros(len(self.low)), self.free, self.gradient
        curvatures, axes = self.spectrum
        while len(free):
            slopes = gradient[free] @ axes
            moves = -slopes / np.maximum(curvatures, np.abs(slopes) / radius + _TINY)
            if curvatures[0] < 0:
                moves[(slopes == 0) & (curvatures < 0)] = radius * self._inwards(free, axes[:, 0])
            step[free] = axes @ moves
            clipped = np.minimum(np.maximum(step, self.low), self.high)
            inside = clipped[free] == step[free]
            step = clipped
            if inside.all():
                break
            free = free[inside]
            step[free] = 0
            gradient = self.gradient + self.hessian @ step
            curvatures, axes = self._spectrum(free)
        return step, -float(step @ (self.gradient + self.hessian @ step / 2))

    def _inwards(self, free: np.ndarray, axis: np.ndarray) -> float:
        """The sign along `axis` that leads away from the bounds which the point touches."""
        touching = (self.low[free] >= 0) * 1.0 - (self.high[free] <= 0)
        return -1.0 if touching @ axis < 0 else 1.0
