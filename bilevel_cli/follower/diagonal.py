"""A follower that is a sum of quadratics in one variable each, convex or not, between bounds.

Each variable's best value is an end of its range or its stationary point, so no solver is needed.
"""

from __future__ import annotations

import numpy as np

from ..model.graph import Array
from ..model.matrices import FixedFollower, follower_at, matrices
from ..model.problem import Problem
from ..numerics.clock import Clock
from ..numerics.triplets import Matrix, totals
from .engine import REPLY_VIOLATION, Reply
from .linear import cost_sizes


def is_diagonal(problem: Problem) -> bool:
    """Whether f has squares of y but no product of two, and each row is linear with one y."""
    found = matrices(problem)
    if not (found.f and found.g and found.h and found.g.is_linear and found.h.is_linear):
        return False
    products = found.f.products.where(found.f.products.first >= found.split)
    rows = (each.linear.where(each.linear.columns >= found.split) for each in (found.g, found.h))
    squares = len(products.first) > 0 and (products.first == products.second).all()
    return bool(squares) and all(each.counts.max(initial=0) <= 1 for each in rows)


def diagonal_reply(
    problem: Problem,
    x: Array,
    hint: Array | None,
    seed: int,
    clock: Clock,
    tolerance: float,
    quick: bool,
) -> Reply | None:
    """None where the follower may be infeasible or unbounded, which other engines then show."""
    follower = follower_at(problem, x)
    if follower is None or (box := _box(follower)) is None:
        return None
    (low, high), cost, hessian = box, follower.cost, follower.hessian
    curvature = totals(hessian.rows, hessian.values, len(cost))
    falls = (np.isinf(low) & ((cost > 0) | (curvature < 0))) | (
        np.isinf(high) & ((cost < 0) | (curvature < 0))
    )
    if (falls & (curvature <= 0)).any():
        return None
    centre = np.where(curvature > 0, -cost / np.where(curvature > 0, curvature, 1), 0)
    y = np.clip(np.where(follower.integer, np.round(centre), centre), low, high)
    for end in (low, high):
        end = np.where(np.isfinite(end), end, y)
        y = np.where((end - y) * (cost + curvature * (end + y) / 2) < 0, end, y)
    step = np.minimum(np.maximum(1, np.abs(y)), _widths(problem, follower))
    slopes = np.abs(curvature) * step + cost_sizes(problem, x, cost + curvature * y)
    value, scale = problem.values(x, y).f, float(np.linalg.norm(slopes * step)) or 1.0
    convex = (curvature >= 0).all() and not follower.integer.any()
    route = "convexity" if convex else "comparing the ends of each variable's range"
    multipliers = np.zeros(0) if convex and not len(follower.sides) else None
    return Reply(y, value, value, "proved", route, scale, multipliers=multipliers)


def _widths(problem: Problem, follower: FixedFollower) -> Array:
    """Each variable's range whatever x is. A range that x has pinched says nothing of its units."""
    if not len(follower.sides):
        return follower.max - follower.min
    found = matrices(problem)
    assert found.g and found.h
    rows = Matrix.stacked([found.g.linear, found.h.linear])
    moves = totals(rows.rows, rows.columns < found.split, rows.shape[0]) > 0
    low, high = _ranges(follower, follower.rows.where(~moves[follower.rows.rows]))
    return high - low


def _box(follower: FixedFollower) -> tuple[Array, Array] | None:
    """The bounds and the rows as one range for each variable; None if one may be empty."""
    empty = follower.rows.counts == 0
    if (np.maximum(follower.floors, -follower.sides)[empty] > REPLY_VIOLATION).any():
        return None
    low, high = _ranges(follower, follower.rows)
    return (low, high) if (low <= high).all() else None


def _ranges(follower: FixedFollower, rows: Matrix) -> tuple[Array, Array]:
    low, high = follower.min.copy(), follower.max.copy()
    ends = follower.floors[rows.rows] / rows.values, follower.sides[rows.rows] / rows.values
    np.maximum.at(low, rows.columns, np.minimum(*ends))
    np.minimum.at(high, rows.columns, np.maximum(*ends))
    whole = follower.integer
    # An end that is whole but for rounding admits that number; the user's rows judge it again.
    low[whole] = np.ceil(low[whole] - REPLY_VIOLATION)
    high[whole] = np.floor(high[whole] + REPLY_VIOLATION)
    return low, high
