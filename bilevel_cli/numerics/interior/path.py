"""Following the central path by Mehrotra's predictor and corrector."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..clock import Clock
from .run import TINY, Easing, Point, Run, Sensitivity, Solution
from .starts import by_ipopt, cold, first_point, lifted, warm
from .system import System

Array = np.ndarray

COLD_STEPS, WARM_STEPS = 100, 50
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
# The guesses at the active rows, and Newton's steps for each.
POLISHES = 3
# The program's own solution: as far as the path can be followed, and then onto the active rows.
END = Easing(1e-13)
# At the end, products this small will do if rounding stops the path.
NEAR_END = 1e-9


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
            run = Run(system, parameters, start.units, low, high, easing, clock)
            return _solved(run, warm(run, start), WARM_STEPS)
        y, units = first_point(system, parameters, *start, low, high)
        run = Run(system, parameters, units, low, high, easing, clock)
        found = _solved(run, cold(run, y), COLD_STEPS)
        if found.converged or system.linear or system.is_game or clock.expired:
            return found
        if system.refutation(found, parameters, low, high):
            return found
        near = by_ipopt(system, parameters, *start, clock, low, high)
    return follow(system, parameters, near, easing, clock, bounds) if near else found


def settle(system: System, parameters: Array, near: Solution, clock: Clock) -> Array:
    """The solution nearest to that of a slightly different program, on the same active rows; or
    else that one itself. Among tied solutions, the path would lead back to their centre."""
    program = system.program
    with np.errstate(all="ignore"):
        run = Run(system, parameters, near.units, program.low, program.high, END, clock)
        found = _polished(run, run.scaled(near), NEAR_END)
    return run.solution(found).y if found else near.y


def _direction(run: Run, point: Point, residual: Array) -> tuple[Point, float]:
    """The step, and the barrier that it aims at."""
    factors, target = run.factors(point), run.easing.barrier
    products = point.slacks * point.duals
    if not len(products) or (mean := products.mean()) < 2 * target:
        return run.step(factors, point, residual, target - products), target
    ahead = run.step(factors, point, residual, target - products)
    length = min(1.0, _room(point, ahead))
    there = point.moved(ahead, length)
    goal = max(target, mean * min(1.0, there.slacks @ there.duals / products.sum()) ** 3)
    if not run.system.linear:  # The barrier must not outrun what Newton's model leaves out.
        goal = max(goal, min(mean / 4, 1e-3 * np.abs(residual).max()))
    change = goal - products - length * ahead.slacks * ahead.duals
    return run.step(factors, point, residual, change), goal


def _merit(point: Point, residual: Array, goal: float) -> float:
    off = point.slacks * point.duals - goal
    return float(residual @ residual + off @ off)


def _arrived(run: Run, point: Point, errors: list[float]) -> bool:
    products, target = point.slacks * point.duals, run.easing.barrier
    stalled = len(errors) > 3 and errors[-1] > errors[-4] / 2
    size = max(1.0, np.abs(point.y).max())
    if not errors[-1] <= (STALLED_TOLERANCE * size if stalled else TOLERANCE):
        return False
    if run.easing == END:
        return bool(products.max(initial=0) <= 10 * target)
    return bool(np.abs(products - target).max(initial=0) <= CENTRED * target)


def _solved(run: Run, point: Point, steps: int) -> Solution:
    residual, errors = run.residual(point), []
    merits: list[float] = []
    lifts, near = LIFTS, None
    for _ in range(steps):
        errors.append(float(np.abs(residual).max()))
        if _arrived(run, point, errors):
            return _finished(run, point)
        products = point.slacks * point.duals
        if run.easing == END and max(errors[-1], products.max(initial=0)) <= NEAR_END:
            near = point
        elif near and errors[-1] > STALLED_TOLERANCE:
            break
        if run.clock.expired or not np.isfinite(errors[-1]):
            break
        step, goal = _direction(run, point, residual)
        length = min(1.0, TO_BOUNDARY * _room(point, step))
        if length < BLOCKED and lifts and LIFT * products.mean() < 10 * errors[-1]:
            lifts -= 1
            point = lifted(run, point, LIFT * products.mean())
            residual, merits = run.residual(point), []
            continue
        merits.append(_merit(point, residual, goal))
        # Beside a cone's apex or a logarithm's edge, lowering the barrier always costs accuracy.
        floor = 1.0 if products.sum() > 2 * goal * len(products) else TOLERANCE**2
        allowed = np.inf if run.system.linear else max(*merits[-4:], floor)
        for _ in range(HALVINGS):
            trial = point.moved(step, length)
            left = run.residual(trial)
            if _merit(trial, left, goal) < allowed:
                break
            length /= 2
        else:
            if errors[-1] > STALLED_TOLERANCE:
                break
            continue
        point, residual = trial, left
        sizes = np.abs(np.concatenate([point.y, point.duals[: run.rows], point.free]))
        if sizes.max() > RUNAWAY:
            break
    return _finished(run, near) if near else run.solution(point)


def _polished(run: Run, point: Point, allowed: float) -> Point | None:
    """The solution with its active rows met exactly, if they have been told apart."""
    active = point.duals > point.slacks
    for _ in range(POLISHES):
        onto = active[run.rows :] & (run.sides != 0)
        y = point.y.copy()
        y[run.bounded[onto]] = run.ends[onto]
        slacks, duals = np.where(active, 0, point.slacks), np.where(active, point.duals, 0)
        trial = Point(y, slacks, duals, point.free)
        stiff = Point(y, np.where(active, TINY, 1), np.where(active, 1, TINY), point.free)
        factors, none = run.factors(stiff), np.zeros(len(active))
        for _ in range(POLISHES):
            trial = trial.moved(run.step(factors, stiff, run.residual(trial), none), 1)
        wrong = np.minimum(trial.slacks, trial.duals) < -allowed
        if not wrong.any():
            return trial if np.abs(run.residual(trial)).max() <= allowed else None
        active = active ^ wrong
    return None


def _finished(run: Run, point: Point) -> Solution:
    final = point
    if run.easing == END and len(point.slacks):
        allowed = max(np.abs(run.residual(point)).max(), TOLERANCE / 10)
        final = _polished(run, point, allowed) or point
    return replace(run.solution(final), converged=True, sensitivity=Sensitivity(run, point))


def _room(point: Point, step: Point) -> float:
    """The longest step that leaves no slack or multiplier negative."""
    rates = (-step.slacks / point.slacks).max(initial=0), (-step.duals / point.duals).max(initial=0)
    return 1 / max(*rates, TINY)
