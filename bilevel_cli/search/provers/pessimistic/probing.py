"""Points for a pessimistic leader: the worst reply at one x, and a direct search over x."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....follower.pessimism import limits, ties_at
from ....follower.reply import best_reply
from ....model.graph import Array
from ....model.views import group_of
from ....numerics.clock import Allowance
from ...ledger import Ledger

WORST = "the worst tied reply"
SEARCH = "a search over the leader's variables"
# Steps are shares of each variable's range. The first ones off a tie are short.
FIRST_STEP, LEAST_STEP, OFF_A_TIE = 0.25, 1e-7, (1e-5, 1e-6, 1e-3)
SAMPLES, DIRECTIONS = 20, 4
WORK_A_PROBE = 5


@dataclass(frozen=True)
class Probe:
    """How the leader fares at x. `replies` are tied: the worst for F, if it has a worst, and any
    that break a constraint, the furthest by `missed`."""

    x: Array
    F: float = math.inf
    missed: float = math.inf
    replies: tuple[Array, ...] = ()

    @property
    def merit(self) -> tuple[float, float]:
        return self.missed, self.F


def probe(ledger: Ledger, x: Array, hint: Array, source: str = WORST) -> Probe:
    """Offer the worst tied reply at x. Coupled followers need an equilibrium as their `hint`."""
    problem, request = ledger.problem, ledger.request
    settings = request.seed, ledger.clock, request.feasibility_tol
    ledger.clock.meter.work += WORK_A_PROBE
    group = group_of(problem)
    reply = best_reply(group.problem, group.given(x, hint), hint, *settings)
    if reply.y is None or reply.state == "unbounded":
        return Probe(x)
    ties, (rows, _) = ties_at(problem, x, hint, reply, *settings), limits(problem)
    worst = ties.worst(problem.upper.objective)
    broken = [
        each
        for each in ties.each_worst(rows, np.arange(rows.size))
        if not each.value <= request.feasibility_tol
    ]
    if worst.y is not None and not broken:
        ledger.offer(x, worst.y, source)
    missed = max((each.value for each in broken), default=0.0)
    replies = tuple(each.y for each in (worst, *broken) if each.y is not None)
    F, missed = np.nan_to_num([worst.value, missed], nan=math.inf, posinf=math.inf)
    return Probe(x, F, missed, replies)


class DirectSearch:
    """Compass steps and random ones: they need no derivative, and cross the jumps at ties."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, upper = ledger, ledger.problem.upper
        self.random = np.random.default_rng(ledger.request.seed)
        self.free = np.flatnonzero(upper.min < upper.max)

    def _range(self, x: Array) -> Array:
        upper = self.ledger.problem.upper
        return np.minimum(upper.max - upper.min, 4 * (1 + np.abs(x)))

    def _at(self, x: Array) -> Probe:
        ledger = self.ledger
        x, y = ledger.tidied(x, ledger.best.y if ledger.best else ledger.request.y)
        return probe(ledger, x, y, SEARCH)

    def _moves(self, x: Array, step: float) -> Iterator[Array]:
        integer, size = self.ledger.problem.upper.integer, step * self._range(x)
        for j in self.random.permutation(self.free):
            move = np.zeros(len(x))
            move[j] = math.ceil(size[j]) if integer[j] else size[j]
            yield from (move, -move)
        for _ in range(DIRECTIONS * (len(self.free) > 1)):
            move = size * self.random.uniform(-1, 1, len(x))
            yield from (move, -move)

    def step_off(self, tie: Probe, effort: Allowance) -> Probe:
        """The best point just beside an x at which a tie goes against the leader."""
        best = tie
        for step in OFF_A_TIE:
            for move in self._moves(tie.x, step):
                if self.ledger.done or effort.spent:
                    return best
                best = min(best, self._at(tie.x + move), key=lambda each: each.merit)
        return best

    def sample(self, around: Array, effort: Allowance) -> Probe:
        upper, reach = self.ledger.problem.upper, self._range(around)
        low, high = np.maximum(upper.min, around - reach), np.minimum(upper.max, around + reach)
        best = Probe(around)
        for _ in range(SAMPLES):
            if not (self.ledger.done or effort.spent):
                tried = self._at(self.random.uniform(low, high))
                best = min(best, tried, key=lambda each: each.merit)
        return best

    def descend(self, best: Probe, step: float, effort: Allowance) -> tuple[Probe, float]:
        """The point reached, and the step to go on with: 0 once there is nothing more to try."""
        ledger, whole = self.ledger, self.ledger.problem.upper.integer[self.free].all()
        while step > LEAST_STEP:
            for move in self._moves(best.x, step):
                if ledger.done or effort.spent:
                    return best, step
                x = ledger.tidied(best.x + move, ledger.request.y)[0]
                if (x != best.x).any() and (tried := self._at(x)).merit < best.merit:
                    best = tried
                    break
            else:
                step = 0 if whole and (step * self._range(best.x)).max() <= 1 else step / 4
        return best, 0.0
