"""Mehrotra's predictor and corrector, on the conditions

    ∇L - z + pull (y - start) = 0,   g + s = leeway,   h = give ν,   s λ = barrier,

where each finite bound has a slack and a multiplier z likewise. With `leeway`, `give` and `pull`
above zero they have one solution, even with no interior, redundant rows or endless ties.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from .factors import Factors
from .system import Guess, System, Units

Array = np.ndarray

COLD_STEPS, WARM_STEPS = 120, 50
# Residuals, in the run's units: of a solution, and of one that rounding lets come no nearer.
TOLERANCE, STALLED_TOLERANCE = 1e-11, 1e-7
# A point is on the path when each pair's product is within this share of the barrier.
CENTRED = 1e-3
TO_BOUNDARY = 0.995
HALVINGS = 25
# A step shorter than this is blocked: the point is too near the boundary for where it must go.
# The barrier is then raised by this factor, so many times at most.
BLOCKED, LIFT, LIFTS = 0.2, 100, 3
RUNAWAY = 1e14
# From residuals this large, an earlier solution is a worse start than a well-centred point.
FAR = 30.0
# A slack or a multiplier that stands for zero, and a diagonal that holds a variable still.
TINY, HUGE = 1e-30, 1e30


class Easing(NamedTuple):
    """Which point of the path is wanted, in the run's units."""

    barrier: float
    leeway: float = 0.0
    give: float = 0.0
    pull: float = 0.0


# The program's own solution: as far as the path can be followed, and then onto the active rows.
END = Easing(1e-13)
# At the end, products this small will do if rounding stops the path.
NEAR_END = 1e-9


@dataclass(frozen=True, eq=False)
class Solution(Guess):
    """Where a run ended, with the inequalities' slacks and the bounds' multipliers."""

    slacks: Array
    on_bounds: Array
    converged: bool = False
    sensitivity: Sensitivity | None = None


class _Point(NamedTuple):
    """Scaled. Slacks and their `duals` are the inequalities' and then the bounds'."""

    y: Array
    slacks: Array
    duals: Array
    free: Array

    def moved(self, step: _Point, length: float) -> _Point:
        return _Point(*(a + length * b for a, b in zip(self, step, strict=True)))


def follow(
    system: System,
    parameters: Array,
    start: Solution | tuple[Array, Array],
    easing: Easing,
    clock: Clock,
    bounds: tuple[Array, Array] | None = None,
) -> Solution:
    """Go to a point of the path, from an earlier solution or from a point and its variables' units.

    `bounds` may be tighter than the program's, and finite where those are. A failed run returns
    where it ended, which on an infeasible program has multipliers that show so.
    """
    low, high = bounds or (system.program.low, system.program.high)
    with np.errstate(all="ignore"):
        if isinstance(start, Solution):
            run = _Run(system, parameters, start.units, low, high, easing, clock)
            return run.solve(run.warm(start), WARM_STEPS)
        y, units = _first_point(system, parameters, *start, low, high)
        run = _Run(system, parameters, units, low, high, easing, clock)
        return run.solve(run.cold(y), COLD_STEPS)


def settle(system: System, parameters: Array, near: Solution, clock: Clock) -> Solution:
    """The solution nearest to that of a slightly different program, on the same active rows.

    Among tied solutions, following the path would lead back to their centre instead.
    """
    program = system.program
    with np.errstate(all="ignore"):
        run = _Run(system, parameters, near.units, program.low, program.high, END, clock)
        found = run.polished(run.scaled(near), STALLED_TOLERANCE / 100)
        return (
            replace(run.solution(found), converged=True)
            if found
            else replace(near, converged=False)
        )


def _inside(y: Array, low: Array, high: Array, margin: Array) -> Array:
    margin = np.minimum(margin, (high - low) / 4)
    return np.clip(y, low + margin, high - margin)


def _first_point(
    system: System, parameters: Array, y: Array, unit: Array, low: Array, high: Array
) -> tuple[Array, Units]:
    """A point well inside the bounds where all is defined, and units as large as the rows ask."""
    random, none = np.random.default_rng(0), np.zeros(system.count)
    point = _inside(y, low, high, unit)
    for reach in (1e-2, 1e-1, 1, 1, 10, 10):
        at = point, parameters, none
        if np.isfinite(system.conditions(*at)[0].sum() + system.hessian(*at).sum()):
            break
        point = _inside(y + reach * unit * random.uniform(-0.3, 1, len(y)), low, high, unit / 100)
    units = system.units(point, parameters, unit)
    missed = system.conditions(point, parameters, none)[0][system.size :] / units.rows
    missed = np.r_[missed[: system.inequalities], np.abs(missed[system.inequalities :])]
    missed = missed[missed > 0]
    if not len(missed) or not 10 < (size := np.median(missed)) < np.inf:
        return point, units
    unit = np.where(high > low, np.minimum(size * unit, np.maximum(unit, high - low)), unit)
    wider = _inside(point, low, high, unit)
    if not np.isfinite(system.conditions(wider, parameters, none)[0]).all():
        return point, units
    return wider, system.units(wider, parameters, unit)


class _Run:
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

    def _bound_slacks(self, y: Array) -> Array:
        return np.where(self.sides == 0, 1.0, self.sides * (y[self.bounded] - self.ends))

    def arguments(self, point: _Point) -> tuple[Array, Array, Array]:
        y = np.clip(point.y * self.units.variables, self.low, self.high)
        multipliers = np.concatenate([point.duals[: self.rows], point.free]) * self.to_multiplier
        return y, self.parameters, multipliers

    def _row_values(self, y: Array) -> Array:
        at = y * self.units.variables, self.parameters, np.zeros(self.system.count)
        return (self.system.conditions(*at)[0] * self.weights)[self.size :][: self.rows]

    def cold(self, y: Array) -> _Point:
        y = y / self.units.variables
        slacks = np.r_[np.maximum(np.abs(self._row_values(y)), 1), self._bound_slacks(y)]
        return _Point(y, slacks, 1 / slacks, np.zeros(self.system.count - self.rows))

    def scaled(self, start: Solution) -> _Point:
        unit = self.units.variables
        y, scaled = np.clip(start.y, self.low, self.high) / unit, start.multipliers
        scaled = scaled / self.to_multiplier
        slacks = np.r_[start.slacks / self.units.rows[: self.rows], self._bound_slacks(y)]
        on_bounds = start.on_bounds * unit[self.bounded] / self.units.objective
        duals = np.r_[scaled[: self.rows], on_bounds]
        return _Point(y, np.maximum(slacks, 0), np.maximum(duals, 0), scaled[self.rows :])

    def warm(self, start: Solution) -> _Point:
        point = self.scaled(start)
        error = np.abs(self._residual(point)).max()
        if not error < FAR:
            unit = self.units.variables
            return self.cold(_inside(point.y * unit, self.low, self.high, unit))
        return self._lifted(point, max(self.easing.barrier, min(0.1 * error**2, 1.0)))

    def _lifted(self, point: _Point, barrier: float) -> _Point:
        """A point near this one in which no pair's product is below `barrier`."""
        apart = point.slacks - point.duals
        root = np.sqrt(apart**2 + 4 * barrier)
        centred = np.where(apart > 0, (root + apart) / 2, 2 * barrier / (root - apart))
        slacks = np.where(point.slacks * point.duals < barrier, centred, point.slacks)
        rise = (slacks - point.slacks)[self.rows :]
        width = ((self.high - self.low) / self.units.variables)[self.bounded]
        rise = np.where(slacks[self.rows :] < width / 2, rise, 0) + np.where(
            (slacks[self.rows :] >= width / 2) & (point.slacks[self.rows :] < width / 4),
            width / 4,
            0,
        )
        shift = np.bincount(self.bounded, self.sides * rise, self.size)
        slacks[self.rows :] = point.slacks[self.rows :] + self.sides * shift[self.bounded]
        slacks = np.maximum(slacks, TINY)
        duals = np.maximum(point.duals, barrier / slacks)
        return _Point(point.y + shift, slacks, duals, point.free)

    def _residual(self, point: _Point) -> Array:
        size, rows, (_, leeway, give, pull) = self.size, self.rows, self.easing
        found = self.system.conditions(*self.arguments(point))[0] * self.weights
        found[:size] += pull * (point.y - self.centre)
        found[:size] -= np.bincount(self.bounded, self.sides * point.duals[rows:], size)
        found[:size][self.held] = 0
        found[size : size + rows] += point.slacks[:rows] - leeway
        found[size + rows :] -= give * point.free
        return found

    def factors(self, point: _Point) -> Factors:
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

    def _step(self, factors: Factors, point: _Point, residual: Array, change: Array) -> _Point:
        """Newton's step, which is to change each pair's product by `change`."""
        size, rows, slacks, duals = self.size, self.rows, point.slacks, point.duals
        right = -residual
        right[:size] += np.bincount(self.bounded, self.sides * change[rows:] / slacks[rows:], size)
        right[size : size + rows] -= change[:rows] / duals[:rows]
        found = factors.solve(right)
        on_rows, by_bounds = found[size : size + rows], self.sides * found[self.bounded]
        by_rows = (change[:rows] - slacks[:rows] * on_rows) / duals[:rows]
        on_bounds = (change[rows:] - duals[rows:] * by_bounds) / slacks[rows:]
        return _Point(
            found[:size],
            np.concatenate([by_rows, by_bounds]),
            np.concatenate([on_rows, on_bounds]),
            found[size + rows :],
        )

    def _direction(self, point: _Point, residual: Array) -> tuple[_Point, float]:
        """The step, and the barrier that it aims at."""
        factors, target = self.factors(point), self.easing.barrier
        products = point.slacks * point.duals
        if not len(products) or (mean := products.mean()) < 2 * target:
            return self._step(factors, point, residual, target - products), target
        ahead = self._step(factors, point, residual, target - products)
        length = min(1.0, _room(point, ahead))
        there = point.moved(ahead, length)
        goal = max(target, mean * min(1.0, there.slacks @ there.duals / products.sum()) ** 3)
        if not self.system.linear:  # The barrier must not outrun what Newton's model leaves out.
            goal = max(goal, min(mean / 2, 1e-3 * np.abs(residual).max()))
        change = goal - products - length * ahead.slacks * ahead.duals
        return self._step(factors, point, residual, change), goal

    def _merit(self, point: _Point, residual: Array, goal: float) -> float:
        off = point.slacks * point.duals - goal
        return float(residual @ residual + off @ off)

    def _arrived(self, point: _Point, errors: list[float]) -> bool:
        products, target = point.slacks * point.duals, self.easing.barrier
        stalled = len(errors) > 3 and errors[-1] > errors[-4] / 2
        size = max(1.0, np.abs(point.y).max())
        if not errors[-1] <= (STALLED_TOLERANCE * size if stalled else TOLERANCE):
            return False
        if self.easing == END:
            return bool(products.max(initial=0) <= 10 * target)
        return bool(np.abs(products - target).max(initial=0) <= CENTRED * target)

    def solve(self, point: _Point, steps: int) -> Solution:
        residual, errors, merits = self._residual(point), [], []
        lifts, near = LIFTS, None
        for _ in range(steps):
            errors.append(float(np.abs(residual).max()))
            if self._arrived(point, errors):
                return self._finished(point)
            products = point.slacks * point.duals
            if self.easing == END and max(errors[-1], products.max(initial=0)) <= NEAR_END:
                near = point
            elif near and errors[-1] > STALLED_TOLERANCE:
                break
            if self.clock.expired or not np.isfinite(errors[-1]):
                break
            step, goal = self._direction(point, residual)
            length = min(1.0, TO_BOUNDARY * _room(point, step))
            if length < BLOCKED and lifts and LIFT * products.mean() < 10 * errors[-1]:
                lifts -= 1
                point = self._lifted(point, LIFT * products.mean())
                residual, merits = self._residual(point), []
                continue
            merits.append(self._merit(point, residual, goal))
            allowed = np.inf if self.system.linear else max(*merits[-4:], TOLERANCE**2)
            for _ in range(HALVINGS):
                trial = point.moved(step, length)
                left = self._residual(trial)
                if self._merit(trial, left, goal) < allowed:
                    break
                length /= 2
            else:
                if errors[-1] > STALLED_TOLERANCE:
                    break
                continue
            point, residual = trial, left
            if (
                np.abs(np.concatenate([point.y, point.duals[: self.rows], point.free])).max()
                > RUNAWAY
            ):
                break
        return self._finished(near) if near else self.solution(point)

    def polished(self, point: _Point, allowed: float) -> _Point | None:
        """The solution with its active rows met exactly, if they have been told apart."""
        active = point.duals > point.slacks
        for _ in range(3):
            onto = active[self.rows :] & (self.sides != 0)
            y = point.y.copy()
            y[self.bounded[onto]] = self.ends[onto]
            slacks, duals = np.where(active, 0, point.slacks), np.where(active, point.duals, 0)
            trial = _Point(y, slacks, duals, point.free)
            stiff = _Point(y, np.where(active, TINY, 1), np.where(active, 1, TINY), point.free)
            factors, none = self.factors(stiff), np.zeros(len(active))
            for _ in range(3):
                trial = trial.moved(self._step(factors, stiff, self._residual(trial), none), 1)
            wrong = np.minimum(trial.slacks, trial.duals) < -allowed
            if not wrong.any():
                return trial if np.abs(self._residual(trial)).max() <= allowed else None
            active = active ^ wrong
        return None

    def solution(self, point: _Point) -> Solution:
        y, _, multipliers = self.arguments(point)
        units, rows = self.units, self.rows
        on_bounds = point.duals[rows:] * units.objective / units.variables[self.bounded]
        return Solution(y, multipliers, units, point.slacks[:rows] * units.rows[:rows], on_bounds)

    def _finished(self, point: _Point) -> Solution:
        final = point
        if self.easing == END and len(point.slacks):
            allowed = max(np.abs(self._residual(point)).max(), TOLERANCE / 10)
            final = self.polished(point, allowed) or point
        return replace(self.solution(final), converged=True, sensitivity=Sensitivity(self, point))


class Sensitivity:
    """How a point of the path moves. Each answer costs one solve with the same factors."""

    def __init__(self, run: _Run, point: _Point) -> None:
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


def _room(point: _Point, step: _Point) -> float:
    """The longest step that leaves no slack or multiplier negative."""
    rates = (-step.slacks / point.slacks).max(initial=0), (-step.duals / point.duals).max(initial=0)
    return 1 / max(*rates, TINY)
