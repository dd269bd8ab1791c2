"""The follower's problem at a fixed x: local solves, and the bound that convexity gives."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ..classes import dataclass
from ..model.graph import Array
from ..model.intervals import Interval
from ..model.model import Model, rows_of
from ..model.problem import Problem
from ..model.structure import structure
from ..model.symbols import Kit, part
from ..numerics.buffers import Buffered
from ..numerics.clock import Clock
from ..numerics.forms import Tape
from ..numerics.ipopt import LocalSolution
from ..numerics.local import LocalSolver, Means
from ..numerics.program import Program
from .engine import REPLY_VIOLATION

# Where a variable has no bound, the bound from convexity holds within this many times its size.
REACH = 1e3
NARROW = 1e-10
REMEMBERED = 4


@dataclass(frozen=True)
class Candidate:
    """A reply, with `value` its objective plus all that its violation could have bought."""

    y: Array
    value: float


def local_follower(problem: Problem) -> LocalFollower:
    return problem.derived("local follower", lambda: LocalFollower(problem))


class _Functions(Kit):
    """Of the rows of g and h that are `kept`. A `quadratic` f has linear rows."""

    def __init__(self, model: Model, kept: Sequence[Array], quadratic: bool) -> None:
        self._model, self._quadratic = model, quadratic
        self.g, self.h = rows_of(model.g, kept[0]), rows_of(model.h, kept[1])

    @part
    def measure(self) -> Buffered:
        model, violations = self._model, ca.vertcat(ca.fmax(self.g, 0), ca.fabs(self.h))
        # fmax hides a NaN, so the sum of the rows is there to show it.
        total = ca.sum1(ca.vertcat(0, self.g, self.h))
        values = ca.densify(ca.vertcat(model.f, total, violations))
        return model.function([model.x, model.y], [values])

    @part
    def solver(self) -> LocalSolver:
        model, weight = self._model, self._model.symbol("weight")
        given = ca.vertcat(model.x, weight)
        return LocalSolver(
            Program.unbounded(model.y, given, weight * model.f, self.g, self.h, model.dials),
            tol=1e-11,
            acceptable_tol=1e-9,
            acceptable_iter=5,
            bound_relax_factor=0.0,
            mu_init=1e-3,
            max_iter=200,
            # In a quadratic program with dense data, the Hessian is most of an iteration.
            hessian_constant="yes" if self._quadratic else "no",
        )

    @part
    def lagrangian(self) -> Buffered:
        model, rows = self._model, ca.vertcat(self.g, self.h)
        multipliers = model.symbol("multipliers", rows.numel())
        value = model.f + ca.dot(multipliers, rows)
        outputs = [ca.densify(value), ca.densify(ca.gradient(value, model.y))]
        return model.function([model.x, model.y, multipliers], outputs)


class LocalFollower:
    """Rows in which y does not stand restrict x alone, and are left to the caller. `counts` has
    the numbers of the other inequalities and equalities."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.lower = problem, problem.lower
        f, *rows = (structure(problem).degree[root] for root in problem.roots[3:])
        self._kept = [each > 0 for each in rows]
        self.counts = [int(each.sum()) for each in self._kept]
        quadratic = bool(f.max() <= 2 and (np.concatenate(rows) <= 1).all())
        self._functions = problem.compiled(_Functions, self._kept, quadratic)
        self.measure = self._functions.measure
        self._descents: dict[Hashable, tuple[Candidate | None, float]] = {}

    @cached_property
    def tape(self) -> Tape:
        """f, g and h from x and y, with this problem's own numbers."""
        model = self._problem.model
        return Tape([model.x, model.y], [model.f, *map(rows_of, (model.g, model.h), self._kept)])

    def candidate(self, x: Array, y: Array, multipliers: Array | None = None) -> Candidate | None:
        """`y` as a reply, if it is feasible.

        A violation v buys about v times its multiplier. With no multiplier to go by, it is
        charged as at the worst common case, y^2 <= 0, which admits y = sqrt(v).
        """
        y = np.clip(np.where(self.lower.integer, np.round(y), y), self.lower.min, self.lower.max)
        (values,) = self.measure(x, y)
        violations = values[2:]
        worst = violations.max(initial=0)
        if not np.isfinite(values[0]) or np.isnan(values[1]) or worst > REPLY_VIOLATION:
            return None
        charge = 10 * math.sqrt(worst)
        if multipliers is not None:
            charge = min(charge, 4 * float(np.abs(multipliers) @ violations))
        return Candidate(y, float(values[0]) + charge)

    def solve(
        self,
        x: Array,
        start: Array,
        scale: float,
        clock: Clock,
        leeway: tuple[float, float] = (0, 0),
        box: Interval | None = None,
        means: Means = "both",
        known: Array | None = None,
    ) -> LocalSolution:
        """A local solve, with integers held at the start's. `scale` is f's variation near it,
        and `leeway` is by how much an inequality and an equality may be missed."""
        lower, solver = self.lower, self._functions.solver
        low, high = box or (lower.min, lower.max)
        whole = np.clip(np.round(start), lower.min, lower.max)
        bounds = np.where(lower.integer, whole, low), np.where(lower.integer, whole, high)
        room = np.repeat(leeway, self.counts)
        rows = solver.row_low - room, solver.row_high + room
        found = solver.solve(start, np.r_[x, 1 / scale], clock, bounds, rows, means, known)
        if found.status == "Not_Enough_Degrees_Of_Freedom":
            # Some equalities repeat the others, and IPOPT takes them only as narrow ranges.
            rows = rows[0] - NARROW, rows[1] + NARROW * (rows[0] > -np.inf)
            found = solver.solve(start, np.r_[x, 1 / scale], clock, bounds, rows, means)
        found.multipliers[:] *= scale
        return found

    def descend(
        self, x: Array, start: Array, scale: float, clock: Clock, other: Candidate | None = None
    ) -> Candidate | None:
        """A local solve, which need not be finished where an `other` ended.

        A light search and the full one after it begin alike, so the last few are remembered. They
        count as work again, so that no run depends on those before it.
        """
        known, before = other.y if other else None, clock.meter.work
        key = x.tobytes(), start.tobytes(), scale, other.y.tobytes() if other else None
        if key in self._descents:
            reply, work = self._descents[key]
            clock.meter.work += work
            return reply
        found = self.solve(x, start, scale, clock, known=known)
        reply = self.candidate(x, found.point, found.multipliers if found.converged else None)
        if reply is None and found.status == "Diverging_Iterates":
            reply = self.within(x, start, REACH, scale, clock)
        if not clock.expired:
            self._descents[key] = reply, clock.meter.work - before
            if len(self._descents) > REMEMBERED:
                del self._descents[next(iter(self._descents))]
        return reply

    def within(
        self, x: Array, start: Array, radius: float, scale: float, clock: Clock
    ) -> Candidate | None:
        """A local solve that keeps within `radius` of the start."""
        lower = self.lower
        box = Interval(np.maximum(lower.min, start - radius), np.minimum(lower.max, start + radius))
        found = self.solve(x, start, scale, clock, box=box)
        return self.candidate(x, found.point, found.multipliers if found.converged else None)

    def convex_bound(self, x: Array, found: LocalSolution) -> float:
        """A lower bound on a convex follower's optimum, from any point and any multipliers.

        The Lagrangian lies below f on the feasible set, and above its own tangent plane.
        """
        multipliers, y = found.multipliers.copy(), found.point
        count = self.counts[0]
        multipliers[:count] = np.maximum(multipliers[:count], 0)
        value, slope = self._functions.lagrangian(x, y, multipliers)
        room = np.where(slope > 0, y - self.lower.min, self.lower.max - y)
        bound = value[0] - np.abs(slope) @ np.minimum(room, REACH * np.maximum(1, np.abs(y)))
        return float(bound) if np.isfinite(bound) else -math.inf
