"""Random starts, and the follower's problem solved inside a search over x."""

from __future__ import annotations

import math

import numpy as np

from ...follower.local import local_follower
from ...follower.reply import best_reply
from ...model.graph import Array
from ...model.scaling import near
from ...model.structure import structure
from ...numerics.clock import Allowance
from .workspace import Workspace

LOCAL = "relaxed KKT conditions"
NESTED = "nested follower solves"
NUDGED = 4
BISECTIONS = 30
NUDGES = (3e-6, 3e-5, 1e-3)
# On average. Where solves keep failing, each costs far more, and fewer are made.
WORK_A_START = 100
RADII = (1.0, 3.0, 0.5, 10.0, 2.0, 30.0)


def draw(work: Workspace, index: int) -> tuple[Array, Array]:
    """A random point: across each finite range, and otherwise near the origin or the best."""
    box, best = structure(work.twin).box, work.ledger.best
    centre = np.zeros(work.size)
    reach = np.where(box.high - box.low < 1e3, np.inf, RADII[index % len(RADII)])
    if best and index % 4 == 3:
        centre = np.concatenate(work.scaled.to_twin(best.x, best.y))
        reach = np.full(work.size, 10 ** work.random.uniform(-1, 0.5))
    point = near(work.random, centre, reach, box)
    if index % 3 == 2:  # A positive range of many decades, as of a penalty, is drawn by decade.
        low, high = structure(work.problem).box
        wide = (low > 0) & (high > 100 * low) & np.isfinite(high)
        low, high = np.where(wide, low, 1), np.where(wide, high, 1)
        drawn = low * (high / low) ** work.random.random(work.size)
        point = np.where(wide, (drawn - work.scaled.origin) / work.scaled.unit, point)
    if index % 3 == 1:  # Optima often lie on the bounds.
        face = np.where(work.random.random(work.size) < 0.5, box.low, box.high)
        point = np.where(np.isfinite(face) & (work.random.random(work.size) < 0.8), face, point)
    point = np.where(np.r_[work.twin.upper.integer, work.twin.lower.integer], point.round(), point)
    return point[: work.twin.upper.size], point[work.twin.upper.size :]


def multistart(work: Workspace, starts: int) -> None:
    """Half begin at the follower's reply with a tight relaxation, which keeps them apart."""
    allowance = Allowance(work.clock, WORK_A_START * starts)
    for index in range(starts):
        if allowance.spent:
            return
        x, y = draw(work, index // 2)
        if index % 2:
            reply = local_follower(work.twin).descend(x, y, 1.0, work.clock)
            work.descend(x, reply.y if reply else y, 1e-4, LOCAL)
        else:
            work.descend(x, y, 1.0 if index % 4 else None, LOCAL)


def nested(work: Workspace, x: Array, y: Array) -> tuple[tuple[float, float], Array]:
    """The leader's violation and F at the reply that a light search finds; and that reply."""
    user_x, user_y = work.scaled.to_user(x, y)
    quick = not work.twin.lower.integer.any()
    reply = best_reply(work.problem, user_x, user_y, work.request.seed, work.clock, quick=quick)
    if reply.y is None or reply.state == "unbounded" or reply.fragile:
        return (math.inf, math.inf), y
    y = work.scaled.to_twin(user_x, reply.y)[1]
    values = work.twin.values(x, y)
    missed = float(np.r_[values.G, np.abs(values.H)].max(initial=0))
    if math.isnan(missed + values.F):
        return (math.inf, math.inf), y
    return (missed if missed > 1e-9 else 0.0, values.F), y


def offer_reply(work: Workspace, x: Array, reply: Array) -> None:
    work.offer(x, work.settled_reply(x, reply), NESTED)


def nudge(work: Workspace, x: Array, y: Array) -> None:
    """Try just beside an x that tempts the leader but has no acceptable reply. Where the
    follower's reply jumps, the infimum is approached there and not attained."""
    upper = work.twin.upper
    moves = np.eye(upper.size)[~upper.integer][:NUDGED]
    for step in NUDGES:
        for move in (*moves, *-moves):
            trial = np.clip(x + step * move, upper.min, upper.max)
            if (trial != x).any() and not work.ledger.done:
                reply = nested(work, trial, y)[1]
                offer_reply(work, trial, reply)
                if step == NUDGES[0]:
                    _to_edge(work, trial, np.clip(x - step * move, upper.min, upper.max), reply)
    work.ledger.report(NESTED)


def _to_edge(work: Workspace, inside: Array, outside: Array, y: Array) -> None:
    """If F's domain ends between two x, offer its last point. A root is steepest there, so that
    no solver's tolerance comes near enough."""
    y = work.settled_reply(inside, y)

    def defined(x: Array) -> bool:
        return not math.isnan(work.problem.values(*work.scaled.to_user(x, y)).F)

    if defined(inside) and not defined(outside):
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if defined(middle) else (inside, middle)
        work.ledger.offer(*work.scaled.to_user(inside, y), NESTED)
