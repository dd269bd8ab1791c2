"""Where a run starts: well inside the bounds, or near an earlier solution."""

from __future__ import annotations

import numpy as np

from ..clock import Clock
from .run import TINY, Point, Run, Solution
from .system import System, Units

Array = np.ndarray

# From residuals this large, an earlier solution is a worse start than a well-centred point.
FAR = 30.0
# Rows that a first point typically misses by more units than this show the units to be too small.
MISSED = 10


def _inside(y: Array, low: Array, high: Array, margin: Array) -> Array:
    margin = np.minimum(margin, (high - low) / 4)
    return np.clip(y, low + margin, high - margin)


def first_point(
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
    if not len(missed) or not MISSED < (size := np.median(missed)) < np.inf:
        return point, units
    unit = np.where(high > low, np.minimum(size * unit, np.maximum(unit, high - low)), unit)
    wider = _inside(point, low, high, unit)
    if not np.isfinite(system.conditions(wider, parameters, none)[0]).all():
        return point, units
    return wider, system.units(wider, parameters, unit)


def by_ipopt(
    system: System, parameters: Array, y: Array, unit: Array, clock: Clock, low: Array, high: Array
) -> Solution | None:
    """IPOPT's solution as a start. Its line search copes with units that are far off."""
    found = system.ipopt.solve(_inside(y, low, high, unit / 100), parameters, clock, (low, high))
    if not found.converged:
        return None
    below, above = (np.isfinite(end) for end in (system.program.low, system.program.high))
    on_bounds = np.r_[-found.bound_multipliers[below], found.bound_multipliers[above]]
    unit = np.minimum(unit, np.abs(found.point).mean() or np.inf)
    units, slacks = system.units(found.point, parameters, unit), -found.rows[: system.inequalities]
    return Solution(found.point, found.multipliers, units, slacks, on_bounds)


def cold(run: Run, y: Array) -> Point:
    """Every pair's product is one."""
    at = y, run.parameters, np.zeros(run.system.count)
    rows = (run.system.conditions(*at)[0] * run.weights)[run.size :][: run.rows]
    y = y / run.units.variables
    slacks = np.r_[np.maximum(np.abs(rows), 1), run.bound_slacks(y)]
    return Point(y, slacks, 1 / slacks, np.zeros(run.system.count - run.rows))


def warm(run: Run, start: Solution) -> Point:
    """The earlier solution, as far inside as the change in the program asks."""
    point, unit = run.scaled(start), run.units.variables
    if not (error := np.abs(run.residual(point)).max()) < FAR:
        return cold(run, _inside(point.y * unit, run.low, run.high, unit))
    return lifted(run, point, max(run.easing.barrier, min(0.1 * error**2, 1.0)))


def lifted(run: Run, point: Point, barrier: float) -> Point:
    """A point near this one in which no pair's product is below `barrier`.

    A pair keeps its difference, unless that would take y over a quarter of its range from a bound.
    """
    apart, before = point.slacks - point.duals, point.slacks[run.rows :]
    root = np.sqrt(apart**2 + 4 * barrier)
    centred = np.where(apart > 0, (root + apart) / 2, 2 * barrier / (root - apart))
    slacks = np.where(point.slacks * point.duals < barrier, centred, point.slacks)
    quarter = ((run.high - run.low) / run.units.variables)[run.bounded] / 4
    rise = np.maximum(np.minimum(slacks[run.rows :], quarter) - before, 0)
    shift = np.bincount(run.bounded, run.sides * rise, run.size)
    slacks[run.rows :] = before + run.sides * shift[run.bounded]
    slacks = np.maximum(slacks, TINY)
    return Point(point.y + shift, slacks, np.maximum(point.duals, barrier / slacks), point.free)
