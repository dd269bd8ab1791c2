"""The best checked point of a search."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...follower.check import examine, violation
from ...follower.reply import Reply, allowed_gap, best_reply
from ...model.graph import Array
from ...model.problem import Problem
from ...model.scaling import scaling
from ...model.structure import structure
from ..base import Request

# A follower's gap of ε can move F by √ε. So a point counts as exact only if it is this much
# nearer than the check asks, and one that merely passes is kept in reserve.
EXACT = 1e-3
# A reserve point is preferred if it beats the exact one by this share of 1 + |F|, which is more
# than a tolerance plausibly buys.
RESERVE_LEAD = 0.05


@dataclass(frozen=True)
class Entry:
    """A point in the user's units, its F, and the route that found it."""

    x: Array
    y: Array
    F: float
    route: str
    proved: bool = False


@dataclass(frozen=True)
class Rebuttal:
    """A reply that beats a point, and by how much; both in the twin's units."""

    y: Array
    gap: float


class Incumbent:
    """Points are offered in the twin's units, and judged on the user's problem."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request, self.scaled = problem, request, scaling(problem)
        self.exact: Entry | None = None
        self.reserve: Entry | None = None
        self.last: Entry | None = None
        # The least F of a point that seems exactly feasible, whether or not the check was sure.
        self.ceiling = math.inf
        # The least F of a point that was feasible, but too near a pole to pass.
        self.beside_pole = math.inf

    @property
    def best(self) -> Entry | None:
        exact, reserve = self.exact, self.reserve
        if exact and reserve and exact.F - reserve.F < RESERVE_LEAD * (1 + abs(exact.F)):
            return exact
        return reserve or exact

    @property
    def F(self) -> float:
        return self.best.F if self.best else math.inf

    def improves(self, F: float) -> bool:
        """Whether the user's F is worth checking."""
        if self.exact is None:
            return math.isfinite(F)
        return F < self.exact.F - 1e-9 * self.scaled.upper_unit - 1e-13 * abs(F)

    def offer(self, x: Array, y: Array, route: str) -> Rebuttal | None:
        """Keep the point if it is the best that passes; return the reply that beats it, if any."""
        problem, request = self.problem, self.request
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return None
        x, y = self._tidied(x, y)
        values = problem.values(x, y)
        if not self.improves(values.F):
            return None
        entry = self.last = Entry(x, y, values.F, route)
        missed = max(
            violation(problem.upper, x, values.G, values.H)[0],
            violation(problem.lower, y, values.g, values.h)[0],
        )
        tolerance, seed, clock = request.feasibility_tol, request.seed, request.clock
        if missed > tolerance or not math.isfinite(values.f):
            return None
        # Among integer replies a light search seldom finds the best, and its cut would be weak.
        if not (problem.lower.integer.any() or structure(problem).follower_convex_at(x)):
            quick = best_reply(problem, x, y, seed, clock, tolerance, quick=True)
            if values.f - quick.value > allowed_gap(values.f, quick.scale, tolerance):
                return self._rebuttal(x, values.f, quick)
        check, reply = examine(problem, x, y, tolerance, seed, clock)
        if reply is None:
            return None
        close = EXACT * tolerance * min(1 + abs(values.f), 10 * reply.scale)
        beaten = values.f - reply.value > close + 1e-13 * max(abs(values.f), reply.scale)
        if check.verdict == "unknown" and reply.fragile and not beaten and not missed:
            self.ceiling = min(self.ceiling, values.F)
        if check.caution == "pole" and not check.passed and not missed:
            self.beside_pole = min(self.beside_pole, values.F)
        if check.passed:
            entry = Entry(x, y, values.F, route, check.verdict == "proved")
            if not beaten and check.caution != "tolerance":
                self.exact = entry
            elif self.reserve is None or entry.F < self.reserve.F:
                self.reserve = entry
        return self._rebuttal(x, values.f, reply) if beaten else None

    def _rebuttal(self, x: Array, f: float, reply: Reply) -> Rebuttal | None:
        if reply.y is None:
            return None
        return Rebuttal(
            self.scaled.to_twin(x, reply.y)[1], (f - reply.value) / self.scaled.lower_unit
        )

    def _tidied(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The user's point, with whole numbers whole and rounding error off short decimals."""
        point = np.concatenate(self.scaled.to_user(x, y))
        upper, lower = self.problem.upper, self.problem.lower
        short = np.round(point, 8)
        noise = 1e-13 * np.minimum(self.scaled.unit, 100) + 4e-16 * np.abs(point)
        point = np.where(np.abs(short - point) <= noise, short, point)
        point = np.where(np.r_[upper.integer, lower.integer], np.round(point), point)
        point = np.clip(point, np.r_[upper.min, lower.min], np.r_[upper.max, lower.max]) + 0.0
        return point[: len(x)], point[len(x) :]
