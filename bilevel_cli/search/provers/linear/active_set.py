"""The exact minimum of a small quadratic on a polyhedron, from a point that is nearly there."""

from __future__ import annotations

import numpy as np

from ....numerics.triplets import Array

ITERATIONS = 40
ACTIVE = 1e-9
RANK = 1e-10


def minimised(
    hessian: Array, gradient: Array, rows: Array, floors: Array, ceilings: Array
) -> Array:
    """A step d with `floors <= rows @ d <= ceilings`, which d = 0 must meet, that lowers
    `gradient @ d + d @ hessian @ d / 2` as far as Newton's steps on the active rows can."""
    step = np.zeros(len(gradient))
    side = np.where(ceilings <= ACTIVE, 1, np.where(floors >= -ACTIVE, -1, 0))
    equation = ceilings - floors <= ACTIVE
    for _ in range(ITERATIONS):
        slope, active = gradient + hessian @ step, np.flatnonzero(side)
        _, sizes, basis = np.linalg.svd(np.vstack([rows[active], 0 * slope]))
        free = basis[(sizes > RANK * max(1.0, sizes[0])).sum() :]
        curvatures, axes = np.linalg.eigh(free @ hessian @ free.T)
        along = axes.T @ (free @ slope)
        along[np.abs(along) <= 1e-14 * (np.abs(gradient).max() + np.abs(hessian).max())] = 0.0
        move = -free.T @ axes @ (along / np.maximum(curvatures, RANK * np.abs(hessian).max()))
        rates, values = rows @ move, rows @ step
        moving = (side == 0) & (np.abs(rates) > 1e-13 * np.abs(move).max())
        room = np.where(moving, (np.where(rates > 0, ceilings, floors) - values) / rates, np.inf)
        if room.min() < 1:
            step += max(0.0, room.min()) * move
            side[room.argmin()] = np.sign(rates[room.argmin()])
            continue
        step += move
        pulls = np.linalg.lstsq(rows[active].T, -gradient - hessian @ step, rcond=None)[0]
        pulls = np.where(equation[active], 0, pulls * side[active])
        if pulls.min(initial=0) >= -ACTIVE * np.abs(gradient).max():
            break
        side[active[pulls.argmin()]] = 0
    return step
