"""A search over a few leader's variables that needs only the follower's replies.

Tuning a lasso or a support vector machine has a kink or a pair for every feature or sample. The
single-level problem then has a false stationary point at each, and one local solve of it costs as
much as hundreds of the follower's.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ....model.graph import Array
from ....model.structure import structure
from ....model.symbolic import scalar_operations
from ...local.nested import NESTED, nested, steers_convex_follower
from ...local.workspace import Workspace

SCANNED_VARIABLES = 6
# Follower's solves: the samples, and each descent; for each of the leader's variables.
SAMPLES = 12
DESCENT = 30
# A follower of up to this size gets three descents, and a larger one a single one.
CHEAP_OPERATIONS = 10_000
# Positions run from 0 to 1 along each axis, and a descent ends with steps this short.
LAST_STEP = 1e-5
# Where a variable has no bound, the samples reach from 1/FAR to FAR natural units.
FAR = 1e3


class Axes:
    """The leader's variables by position. Each axis is even, or by decade if it spans many."""

    def __init__(self, work: Workspace) -> None:
        size, scaled = work.twin.upper.size, work.scaled
        self.low, self.high = work.twin.upper.min, work.twin.upper.max
        zero = -scaled.origin[:size] / scaled.unit[:size]
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        positive = self.low > zero
        wide = positive & (self.high - zero > 100 * (self.low - zero))
        # x = centre + width sinh(t): even within a width of the centre, and by decade beyond.
        self.centre = np.select([wide, has_low, has_high], [zero, self.low, self.high], 0.0)
        span = np.maximum(self.high - self.low, 1e-300)
        self.width = np.select(
            [wide, has_low & has_high, has_low | has_high], [self.low - zero, span, 1 / FAR], 1.0
        )
        first = np.where(has_low, self.low, self.centre - FAR)
        last = np.where(has_high, self.high, np.maximum(first, self.centre) + FAR)
        self.first, last = (np.arcsinh((end - self.centre) / self.width) for end in (first, last))
        self.length = np.maximum(last - self.first, 1e-300)
        self.bounds = np.where(has_low, 0, -np.inf), np.where(has_high, 1, np.inf)

    def at(self, position: Array) -> Array:
        x = self.centre + self.width * np.sinh(self.first + self.length * position)
        return np.clip(x, self.low, self.high)

    def position(self, x: Array) -> Array:
        along = np.arcsinh((x - self.centre) / self.width) - self.first
        return np.clip(along / self.length, *self.bounds)


class _OutOfTime(Exception):
    pass


class _Replies:
    """The leader's objective and constraints at each position tried."""

    def __init__(self, work: Workspace, y: Array) -> None:
        self.work, self.axes, self.y = work, Axes(work), y
        self._values: dict[bytes, Array] = {}
        # The leader's violation and F, the position and the reply.
        self.tried: list[tuple[tuple[float, float], Array, Array]] = []

    def __call__(self, position: Array) -> Array:
        if (key := position.tobytes()) not in self._values:
            if self.work.clock.expired:
                raise _OutOfTime
            x = self.axes.at(position)
            merit, y = nested(self.work, x, self.y)
            values = self.work.twin.values(x, y)
            self._values[key] = np.r_[merit[1], values.G, values.H]
            if merit[0] < math.inf:
                self.tried.append((merit, position.copy(), y))
        return self._values[key]

    @property
    def ranked(self) -> list[tuple[tuple[float, float], Array, Array]]:
        return sorted(self.tried, key=lambda each: each[0])

    def descend(self, position: Array, step: float) -> None:
        from scipy.optimize import Bounds, NonlinearConstraint, minimize

        upper = self.work.twin.upper
        low = np.repeat([-np.inf, 0], [upper.inequalities.size, upper.equalities.size])
        rows = [NonlinearConstraint(lambda at: self(at)[1:], low, 0)] if len(low) else []
        steps = {"initial_tr_radius": step, "final_tr_radius": LAST_STEP}
        minimize(
            lambda at: self(at)[0],
            position,
            method="COBYQA",
            bounds=Bounds(*self.axes.bounds),
            constraints=rows,
            options={"maxfev": DESCENT * len(position), **steps},
        )


def can_scan(work: Workspace) -> bool:
    return steers_convex_follower(work, SCANNED_VARIABLES)


def scan(work: Workspace) -> None:
    """Sample every axis evenly, and descend from the best samples."""
    x, y = work.scaled.to_twin(work.request.x, work.request.y)
    replies, count = _Replies(work, y), SAMPLES * len(x)
    levels = np.tile(np.linspace(0, 1, count), (len(x), 1))
    with suppress(_OutOfTime):
        for position in (replies.axes.position(x), *work.random.permuted(levels, axis=1).T):
            replies(position)
        _offer_best(work, replies)
        cheap = scalar_operations(structure(work.problem).follower_nodes) <= CHEAP_OPERATIONS
        for _, position, _ in replies.ranked[: 3 if cheap else 1]:
            replies.descend(position, 0.5 / count ** (1 / len(x)))
    _offer_best(work, replies)


def _offer_best(work: Workspace, replies: _Replies) -> None:
    for _, position, y in replies.ranked[:1]:
        work.offer(replies.axes.at(position), y, NESTED)
    work.ledger.report(NESTED)
