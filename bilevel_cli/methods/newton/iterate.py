"""The current point of a Newton-type method, on a system's preallocated buffers."""

from __future__ import annotations

import math

import numpy as np

from ...model.graph import Array
from ..base import Stop
from .systems import PENALTY, SMOOTHING, System

NOT_FINITE = "The functions or their derivatives are not finite here; try another --start."
# A step that leaves the functions' domain is shortened at most this often.
DOMAIN_BACKTRACKS = 60


class Halt(Exception):
    """Ends a run with a named stop."""

    def __init__(self, stop: Stop, message: str) -> None:
        super().__init__(message)
        self.stop, self.message = stop, message


class Iterate:
    """`point` holds the unknowns, and `residual` and `norm` belong to it between steps."""

    def __init__(self, system: System, point: Array, penalty: float) -> None:
        self.system, self.linear, self.point = system, system.linear, point
        self._trial, self._settings = system.residual.inputs
        self.residual, self._norm = system.residual.outputs
        self._evaluate = system.residual.evaluate
        self.penalty = penalty
        self.norm = math.nan
        self.evaluate()

    def evaluate(self, smoothing: float = 0.0) -> None:
        """Recompute the residual. Line searches use the same smoothing until the next call."""
        self._trial[:] = self.point
        self._settings[PENALTY] = self.penalty
        self._settings[SMOOTHING] = smoothing
        self._evaluate()
        self.norm = self._norm.item()

    def jacobian(self, smoothing: float = 0.0) -> Array:
        """The Jacobian's nonzeros at the point."""
        function = self.system.jacobian
        unknowns, settings = function.inputs
        unknowns[:] = self.point
        settings[PENALTY] = self.penalty
        settings[SMOOTHING] = smoothing
        function.evaluate()
        values = function.outputs[0]
        if not values.dot(values) < math.inf:
            raise Halt("not-finite", NOT_FINITE)
        return values

    def linearise(self, smoothing: float = 0.0) -> None:
        self.linear.load(self.jacobian(smoothing))

    def move(self, direction: Array) -> float:
        """Take the full step, or as much of it as stays where the functions are defined."""
        return self.search(direction, 0.0, 0.5, 0)

    def search(self, direction: Array, slope: float, shrink: float, backtracks: int) -> float:
        """Armijo's rule: shrink t from 1 until ‖residual‖² has changed by at most t · slope.

        After `backtracks` failures the step is taken anyway. Returns t; `direction` is overwritten.
        """
        point, trial, step = self.point, self._trial, 1.0
        start = self.norm * self.norm
        for count in range(backtracks + DOMAIN_BACKTRACKS):
            np.add(point, direction, trial)
            self._evaluate()
            norm = self._norm.item()
            enough = norm * norm <= start + step * slope
            if enough or (count >= backtracks and norm < math.inf):
                point[:] = trial
                self.norm = norm
                return step
            direction *= shrink
            step *= shrink
        raise Halt("not-finite", NOT_FINITE)
