"""Local solves from many starts, and a direct search over x with the follower solved inside."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...follower.local import local_follower
from ...follower.reply import best_reply
from ...model.graph import Array
from ...model.intervals import Interval
from ...model.scaling import near
from ...model.structure import structure
from ...numerics.clock import Allowance, Clock
from .state import Search

LOCAL = "relaxed KKT conditions"
NESTED = "nested follower solves"
NUDGED = 4
RESCUE_SECONDS = 2.0
# On average. Where solves keep failing, each costs far more, and fewer are made.
WORK_A_START = 100
WORK_A_SAMPLE = 30
RADII = (1.0, 3.0, 0.5, 10.0, 2.0, 30.0)


def from_start(search: Search) -> None:
    """A local solve from the user's start."""
    search.descend(*search.scaled.to_twin(search.request.x, search.request.y), None, LOCAL)


def _draw(search: Search, index: int) -> tuple[Array, Array]:
    """A random point: across each finite range, and otherwise near the origin or the best."""
    box, best = structure(search.twin).box, search.incumbent.best
    centre = np.zeros(search.size)
    reach = np.where(box.high - box.low < 1e3, np.inf, RADII[index % len(RADII)])
    if best and index % 4 == 3:
        centre = np.concatenate(search.scaled.to_twin(best.x, best.y))
        reach = np.full(search.size, 10 ** search.random.uniform(-1, 0.5))
    point = near(search.random, centre, reach, box)
    if index % 3 == 2:  # A positive range of many decades, as of a penalty, is drawn by decade.
        low, high = structure(search.problem).box
        drawn = low * (high / low) ** search.random.random(search.size)
        wide = (low > 0) & (high > 100 * low) & np.isfinite(high)
        point = np.where(wide, (drawn - search.scaled.origin) / search.scaled.unit, point)
    if index % 3 == 1:  # Optima often lie on the bounds.
        face = np.where(search.random.random(search.size) < 0.5, box.low, box.high)
        point = np.where(np.isfinite(face) & (search.random.random(search.size) < 0.8), face, point)
    point = np.where(
        np.r_[search.twin.upper.integer, search.twin.lower.integer], point.round(), point
    )
    return point[: search.twin.upper.size], point[search.twin.upper.size :]


def multistart(search: Search, starts: int) -> None:
    """Half begin at the follower's reply with a tight relaxation, which keeps them apart."""
    allowance = Allowance(search.clock, WORK_A_START * starts)
    for index in range(starts):
        if allowance.spent:
            return
        x, y = _draw(search, index // 2)
        if index % 2:
            reply = local_follower(search.twin).descend(x, y, 1.0, search.clock)
            search.descend(x, reply.y if reply else y, 1e-4, LOCAL)
        else:
            search.descend(x, y, 1e-1 if index % 4 else None, LOCAL)


def steers_convex_follower(search: Search, most: int) -> bool:
    """Whether at most so many variables steer a follower whose reply is likely to be unique."""
    facts = structure(search.problem)
    return (
        0 < search.twin.upper.size <= most
        and not search.problem.has_integers
        and facts.follower_convex
        and not facts.follower_linear
    )


def nested(search: Search, x: Array, y: Array) -> tuple[tuple[float, float], Array]:
    """The leader's violation and F at the reply that a light search finds; and that reply."""
    user_x, user_y = search.scaled.to_user(x, y)
    quick = not search.twin.lower.integer.any()
    reply = best_reply(
        search.problem, user_x, user_y, search.request.seed, search.clock, quick=quick
    )
    if reply.y is None or reply.state == "unbounded" or reply.fragile:
        return (math.inf, math.inf), y
    y = search.scaled.to_twin(user_x, reply.y)[1]
    values = search.twin.values(x, y)
    missed = float(np.r_[values.G, np.abs(values.H)].max(initial=0))
    if math.isnan(missed + values.F):
        return (math.inf, math.inf), y
    return (missed if missed > 1e-9 else 0.0, values.F), y


def _offer(search: Search, x: Array, reply: Array) -> None:
    search.offer(x, search.settled_reply(x, reply), NESTED)


def nested_sampling(search: Search, samples: int, followed: int = 3) -> None:
    """Solve the follower at many x, and descend from the best. Those lie on the follower's
    global replies, where a local solve from anywhere else may find only a stationary one."""
    found = []
    allowance = Allowance(search.clock, WORK_A_SAMPLE * samples)
    for index in range(samples):
        if allowance.spent:
            break
        x, y = _draw(search, index)
        found.append((*nested(search, x, y), x))
    for merit, y, x in sorted(found, key=lambda each: each[0])[:followed]:
        if merit[0] < math.inf and not search.clock.expired:
            search.descend(x, y, 1e-4, NESTED)
            _offer(search, x, y)


def rescue(search: Search) -> None:
    """With no checked point at all, the follower's reply to the last x or the first may be one.
    This may run a little past the time limit."""
    if search.incumbent.best:
        return
    search.clock = Clock(max(search.clock.remaining, RESCUE_SECONDS))
    search.incumbent.request = replace(search.request, clock=search.clock)
    for point in (search.incumbent.last, search.request):
        if point and search.incumbent.best is None:
            x, y = search.scaled.to_twin(point.x, point.y)
            x = np.clip(x, search.twin.upper.min, search.twin.upper.max)
            merit, reply = nested(search, x, y)
            if merit[0] == 0:
                _offer(search, x, reply)


def nudge(search: Search, x: Array, y: Array) -> None:
    """Try just beside an x that tempts the leader but has no acceptable reply. Where the
    follower's reply jumps, the infimum is approached there and not attained."""
    upper = search.twin.upper
    moves = np.eye(upper.size)[~upper.integer][:NUDGED]
    for step in (3e-6, 3e-5, 1e-3):
        for move in (*moves, *-moves):
            trial = np.clip(x + step * move, upper.min, upper.max)
            if (trial != x).any() and not search.done:
                _offer(search, trial, nested(search, trial, y)[1])
    search.report(NESTED)


def nested_descent(search: Search, evaluations: int) -> None:
    """A compass search over x from the best point. It needs no derivative, and crosses jumps."""
    best, upper = search.incumbent.best, search.twin.upper
    if best is None or not upper.size:
        return
    x, y = search.scaled.to_twin(best.x, best.y)
    merit, box = (0.0, best.F / search.scaled.upper_unit), Interval(upper.min, upper.max)
    moves = np.vstack([np.eye(upper.size), -np.eye(upper.size)])
    step, failures = 0.25, 0
    for _ in range(evaluations):
        if search.clock.expired or step < 1e-8:
            break
        trial = np.clip(x + moves[0] * np.where(upper.integer, math.ceil(step), step), *box)
        tried, reply = nested(search, trial, y) if (trial != x).any() else (merit, y)
        if tried < merit:
            x, y, merit, failures = trial, reply, tried, 0
            continue
        moves, failures = np.roll(moves, 1, axis=0), failures + 1
        if failures == len(moves):
            step, failures = step / 4, 0
    _offer(search, x, y)
    search.report(NESTED)
