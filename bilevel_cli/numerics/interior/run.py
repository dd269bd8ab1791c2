"""The equations of the central path, in units that suit them, and Newton's step on them:

    ∇L - z + pull (y - centre) = 0,   g + s = leeway,   h = give ν,   s λ = barrier.

Each finite bound has a slack and a multiplier z likewise. With `leeway`, `give` and `pull` above
zero there is one solution, even with no interior, redundant rows or endless ties.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...classes import dataclass
from ..clock import Clock
from .factors import Factors
from .system import Guess, System, Units

Array = np.ndarray

# A slack or a multiplier that stands for zero.
TINY = 1e-30


class Easing(NamedTuple):
    """Which point of the path is wanted, in the run's units."""

    barrier: float
    leeway: float = 0.0
    give: float = 0.0
    pull: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution(Guess):
    """Where a run ended, with the inequalities' slacks and the bounds' multipliers."""

    slacks: Array
    on_bounds: Array
    converged: bool = False
    sensitivity: Sensitivity | None = None


class Point(NamedTuple):
    """Scaled. Slacks and their `duals` are the inequalities' and then the bounds'."""

    y: Array
    slacks: Array
    duals: Array
    free: Array

    def moved(self, step: Point, length: float) -> Point:
        return Point(*(a + length * b for a, b in zip(self, step, strict=True)))


class Run:
    """One system at given parameters and bounds, and the point of its path that is wanted."""

    def __init__(
        self,
        system: System,
        parameters: Array,
        units: Units,
        low: Array,
        high: Array,
        easing: Easing,
        clock: Clock,
    ) -> None:
        self.system, self.parameters, self.units = system, parameters, units
        self.low, self.high, self.easing, self.clock = low, high, easing, clock
        self.size, self.rows, unit = system.size, system.inequalities, units.variables
        below, above = (np.isfinite(end) for end in (system.program.low, system.program.high))
        self.held = low >= high
        # Each bound's variable, its slack's slope, and its place. A held variable's play no part.
        self.bounded = np.r_[np.flatnonzero(below), np.flatnonzero(above)]
        self.sides = np.repeat([1.0, -1.0], [below.sum(), above.sum()]) * ~self.held[self.bounded]
        self.ends = np.r_[low[below], high[above]] / unit[self.bounded]
        self.centre = np.clip(0, low, high) / unit
        self.weights = np.r_[unit / units.objective * ~self.held, 1 / units.rows]
        self.to_multiplier = units.objective / units.rows
        self._entry_scales = self.weights[system.pattern.rows[: -system.pattern.size]]
        columns = system.pattern.columns[: -system.pattern.size]
        self._entry_scales *= np.r_[unit * ~self.held, self.to_multiplier][columns]

    def bound_slacks(self, y: Array) -> Array:
        return np.where(self.sides == 0, 1.0, self.sides * (y[self.bounded] - self.ends))

    def arguments(self, point: Point) -> tuple[Array, Array, Array]:
        y = np.clip(point.y * self.units.variables, self.low, self.high)
        multipliers = np.concatenate([point.duals[: self.rows], point.free]) * self.to_multiplier
        return y, self.parameters, multipliers

    def scaled(self, start: Solution) -> Point:
        unit = self.units.variables
        y, scaled = np.clip(start.y, self.low, self.high) / unit, start.multipliers
        scaled = scaled / self.to_multiplier
        slacks = np.r_[start.slacks / self.units.rows[: self.rows], self.bound_slacks(y)]
        on_bounds = start.on_bounds * unit[self.bounded] / self.units.objective
        duals = np.r_[scaled[: self.rows], on_bounds]
        return Point(y, np.maximum(slacks, 0), np.maximum(duals, 0), scaled[self.rows :])

    def solution(self, point: Point) -> Solution:
        y, _, multipliers = self.arguments(point)
        units, rows = self.units, self.rows
        on_bounds = point.duals[rows:] * units.objective / units.variables[self.bounded]
        return Solution(y, multipliers, units, point.slacks[:rows] * units.rows[:rows], on_bounds)

    def residual(self, point: Point) -> Array:
        size, rows, (_, leeway, give, pull) = self.size, self.rows, self.easing
        found = self.system.conditions(*self.arguments(point))[0] * self.weights
        found[:size] += pull * (point.y - self.centre)
        found[:size] -= np.bincount(self.bounded, self.sides * point.duals[rows:], size)
        found[:size][self.held] = 0
        found[size : size + rows] += point.slacks[:rows] - leeway
        found[size + rows :] -= give * point.free
        return found

    def factors(self, point: Point) -> Factors:
        system, rows, at = self.system, self.rows, self.arguments(point)
        jacobian = system.jacobian(*at)
        entries = np.concatenate([system.hessian(*at), jacobian, jacobian[system.own]])
        entries = np.where(self._entry_scales == 0, 0, entries * self._entry_scales)
        stiffness = self.sides**2 * point.duals[rows:] / point.slacks[rows:]
        diagonal = np.concatenate(
            [
                np.bincount(self.bounded, stiffness, self.size) + self.easing.pull + self.held,
                -point.slacks[:rows] / point.duals[:rows],
                np.full(len(point.free), -self.easing.give),
            ]
        )
        self.clock.meter.work += system.work
        return Factors(system.pattern, entries, diagonal, self.size)

    def step(self, factors: Factors, point: Point, residual: Array, change: Array) -> Point:
        """Newton's step, which is to change each pair's product by `change`."""
        size, rows, slacks, duals = self.size, self.rows, point.slacks, point.duals
        right = -residual
        right[:size] += np.bincount(self.bounded, self.sides * change[rows:] / slacks[rows:], size)
        right[size : size + rows] -= change[:rows] / duals[:rows]
        found = factors.solve(right)
        on_rows, by_bounds = found[size : size + rows], self.sides * found[self.bounded]
        by_rows = (change[:rows] - slacks[:rows] * on_rows) / duals[:rows]
        on_bounds = (change[rows:] - duals[rows:] * by_bounds) / slacks[rows:]
        return Point(
            found[:size],
            np.concatenate([by_rows, by_bounds]),
            np.concatenate([on_rows, on_bounds]),
            found[size + rows :],
        )


class Sensitivity:
    """How a point of the path moves. Each answer costs one solve with the same factors."""

    def __init__(self, run: Run, point: Point) -> None:
        self._run, self._point = run, point
        self._unit, self._rows = run.units.variables * ~run.held, np.zeros(run.system.count)

    @cached_property
    def _factors(self) -> Factors:
        return self._run.factors(self._point)

    def _moved(self, change: Array) -> Array:
        return -self._factors.solve(change * self._run.weights)[: len(self._unit)] * self._unit

    def tangent(self, direction: Array) -> Array:
        """The derivative of y along a direction of the parameters."""
        run = self._run
        return self._moved(run.system.pushforward(*run.arguments(self._point), direction)[0])

    def response(self, slope: Array) -> Array:
        """The derivative of y as `slope` is added to the objective's gradient."""
        return self._moved(np.r_[slope, self._rows])

    def carry(self, slope: Array) -> Array:
        """The gradient in the parameters of a function whose gradient in y is `slope`."""
        run = self._run
        weights = self._factors.solve(np.r_[slope * self._unit, self._rows], True) * run.weights
        return -run.system.pullback(*run.arguments(self._point), weights)[0]
