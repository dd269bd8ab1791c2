"""A sparse convex quadratic program's exact solution, by guessing its active set again and again.

This is the primal-dual active set method. From a point near the solution one guess is enough. It
need not converge, and proves nothing: the caller verifies what it gives.
"""

from __future__ import annotations

import numpy as np

from ..clock import Clock
from ..simplex import LinearProgram
from ..triplets import Array, Matrix, largest, totals
from .factors import Factors, Pattern

GUESSES = 12
# It is given up after so many guesses that left no fewer constraints wrong than an earlier one.
SETBACKS = 2
# As shares of the point's size: a row is tight at the start, and a sign is wrong.
TIGHT, WRONG = 1e-7, 1e-13


def by_active_sets(
    program: LinearProgram, hessian: Matrix, start: Array, clock: Clock
) -> tuple[Array, Array] | None:
    """The point and the rows' duals, signed as a simplex solve's, with `z @ hessian @ z / 2` added
    to the program's objective. Each row is an equality, or has only a ceiling."""
    size, count = len(start), len(program.ceilings)
    bends = totals(hessian.rows, hessian.values * (hessian.rows == hessian.columns), size)
    unit = 1 / np.sqrt(np.where(bends > 0, bends, bends.max()))
    sizes = np.abs(program.rows.values) * unit[program.rows.columns]
    weight = largest(program.rows.rows, sizes, count)
    weight = 1 / np.where(weight > 0, weight, 1)
    hessian, rows = hessian.scaled(unit, unit), program.rows.scaled(weight, unit)
    cost, sides = program.cost * unit, program.ceilings * weight
    low, high, equal = program.low / unit, program.high / unit, np.isfinite(program.floors)
    places = (
        np.r_[hessian.rows, size + rows.rows, rows.columns],
        np.r_[hessian.columns, rows.columns, size + rows.rows],
    )
    pattern, entries = (
        Pattern(*places, size + count),
        np.r_[hessian.values, np.tile(rows.values, 2)],
    )

    z, prices = np.clip(start / unit, low, high), np.zeros(count)
    near, filled = TIGHT * np.abs(z).max(), rows.counts > 0
    tight = filled & (equal | (rows @ z - sides >= -near))
    # With no row to bear on it, a variable's own slope says whether it leaves its bound.
    aim = z if count else z - cost - hessian @ z
    below, above = aim <= low + near, aim >= high - near
    fewest, setbacks = np.inf, 0
    for _ in range(GUESSES):
        if clock.expired:
            return None
        clock.meter.work += pattern.work
        moving = np.r_[~(below | above), tight]
        diagonal = np.r_[np.ones(size), -np.ones(count)] * ~moving
        factors = Factors(pattern, entries * moving[places[0]] * moving[places[1]], diagonal, size)
        z, prices = np.where(below, low, np.where(above, high, z)), prices * tight
        slopes, excess = cost + hessian @ z + rows.T @ prices, rows @ z - sides
        for _ in range(2):
            step = factors.solve(-np.r_[slopes, excess] * moving) * moving
            z, prices = z + step[:size], prices + step[size:]
            slopes, excess = cost + hessian @ z + rows.T @ prices, rows @ z - sides
        if not np.isfinite(slopes).all():
            return None
        noise = WRONG * max(np.abs(z).max(), np.abs(cost).max())
        freed = ((below & (slopes < -noise)) | (above & (slopes > noise))) & (low < high)
        under, over = z < low - noise, z > high + noise
        turned = filled & ~equal & np.where(tight, prices < -noise, excess > noise)
        if not (wrong := (freed | under | over).sum() + turned.sum()):
            z = np.where(below, program.low, np.where(above, program.high, z * unit))
            return np.clip(z, program.low, program.high), -prices * weight
        setbacks, fewest = setbacks + (wrong >= fewest), min(wrong, fewest)
        if setbacks >= SETBACKS:
            return None
        below, above, tight = (below & ~freed) | under, (above & ~freed) | over, tight ^ turned
    return None
