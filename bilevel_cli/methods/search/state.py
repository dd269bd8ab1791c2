"""What a search has found so far, and the local steps that turn a guess into a checked point."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from ...follower.local import local_follower
from ...model.graph import Array
from ...model.problem import Problem
from ...model.scaling import scaling
from ...model.structure import structure
from ...numerics.ipopt import LocalSolution
from ..base import OPTIMALITY_GAP, Iteration, Request, Stop
from .conditions import DENSE_UP_TO, Conditions, conditions
from .cuts import Cut, Cutter
from .incumbent import Incumbent
from .relaxation import Bounds, Relaxation, relaxation, schedule

# By how much a point leaves a rival reply infeasible, when that is why the rival does not count.
# It is above what any check forgives.
ESCAPE = 1e-5
# How often a local solve is repeated with the cut that refuted its point.
LOCAL_ROUNDS = 4
LOCAL_CUTS = 12
# The conditions count as met when none is violated by this much.
MET = 1e-7


def _lost(relaxed: float, exact: float) -> bool:
    """Whether making a point exact cost more than the optimality gap; in the twin's units."""
    return exact - relaxed > OPTIMALITY_GAP * (1 + abs(relaxed))


class Search:
    """The state of `auto` or `global` on a problem's twin. `bound` is in the user's units."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request, self.clock = problem, request, request.clock
        self.scaled = scaling(problem)
        self.twin = self.scaled.twin
        self.incumbent = Incumbent(problem, request)
        self.random = np.random.default_rng(request.seed)
        self.cuts: list[Cut] = []
        self.bound = -math.inf
        self.steps = 0
        # Whether some solve left for infinity, which hints that F has no lower limit.
        self.ran_off = False
        # Sentences for the report, by subject.
        self.notes: dict[str, str] = {}
        # Why the search ended, if the gap is open and the run has time left.
        self.stop: Stop = "stalled"

    @property
    def size(self) -> int:
        return self.twin.upper.size + self.twin.lower.size

    @property
    def gap(self) -> float:
        """How near the bound should come: as `optimal` asks, or nearer if F barely varies."""
        size = 1 + abs(self.incumbent.F) if self.incumbent.best else 1.0
        return OPTIMALITY_GAP * min(size, 10 * self.scaled.upper_unit)

    @property
    def closed(self) -> bool:
        return self.bound == math.inf or self.incumbent.F - self.bound <= self.gap

    @property
    def done(self) -> bool:
        return self.closed or self.clock.expired

    def report(self, note: str) -> None:
        """Count a step, void a bound that a checked point has beaten, and tell the observer."""
        self.steps += 1
        F, sense = self.incumbent.F, self.problem.upper.sense
        self.bound = min(self.bound, self.incumbent.ceiling)
        if self.incumbent.exact and self.bound > self.incumbent.exact.F + self.gap:
            self.bound = -math.inf
            self.notes["bound"] = "A checked point beat SCIP's bound, so that bound is void."
        if self.request.observe:
            best, bound = (
                each * sense if math.isfinite(each) else None for each in (F, self.bound)
            )
            self.request.observe(
                Iteration(self.steps, upper_objective=best, bound=bound, note=note)
            )

    @cached_property
    def _cutter(self) -> Cutter:
        return self.twin.derived("cutter", lambda: Cutter(self.twin))

    def offer(self, x: Array, y: Array, route: str) -> bool:
        """Offer a point; if a reply beats it, cut it off and offer that. True if it was cut."""
        rebuttal = self.incumbent.offer(x, y, route)
        if rebuttal is None or np.abs(rebuttal.y).max() > 1e6 * max(1, np.abs(y).max()):
            return False
        # A light search may have found that reply, and then the full check may beat it in turn.
        if again := self.incumbent.offer(x, self.settled_reply(x, rebuttal.y), route):
            self.incumbent.offer(x, self.settled_reply(x, again.y), route)
        return self.add_cut(x, y, rebuttal.y, rebuttal.gap)

    def settled_reply(self, x: Array, reply: Array) -> Array:
        """A reply made exact. Where f is flat, a solver stops well short, and the search would
        keep the replies that happen to err in the leader's favour."""
        if self.size > DENSE_UP_TO or not self._promising(self.twin.values(x, reply).F):
            return reply
        system = conditions(self.twin)
        solver, (low, high) = relaxation(system), self.boxed(system, None)
        low[: len(x)] = high[: len(x)] = x
        point = solver.settle(system.start(x, reply), (low, high))
        y = system.split(point)[1]
        return y if solver.error(point) < 1e-12 and np.abs(y - reply).max() < 0.1 else reply

    def add_cut(self, x: Array, y: Array, reply: Array, gap: float) -> bool:
        if self.size > DENSE_UP_TO and not self.twin.lower.integer.any():
            return False
        self.cuts.append(self._cutter.cut(x, y, reply, gap, self.clock))
        return True

    def descend(
        self, x: Array, y: Array, first: float | None, route: str, box: Bounds | None = None
    ) -> None:
        """Relaxed KKT conditions from a point. A small `first` relaxation stays nearer to it,
        and None tries a penalty before any."""
        system = conditions(self.twin)
        solver = relaxation(system)
        start, bounds = system.start(x, y), self.boxed(system, box)
        if len(start) > DENSE_UP_TO:  # Too large to fit multipliers, so the follower gives them.
            start = self._at_reply(system, start)
        if self.twin.lower.integer.any():
            bounds = solver.held(start, bounds)

        def attempts(point: Array, bounds: Bounds) -> Iterator[LocalSolution]:
            if first is None:
                yield from solver.penalised(point, self.clock, bounds)
            yield list(solver.path(point, schedule(first or 1), self.clock, bounds))[-1][1]

        if self.twin.upper.integer.any():
            fractional = next(attempts(start, bounds)).point
            start = start if solver.ran_off(fractional) else fractional
            bounds = solver.held(start, bounds)
        for found in attempts(start, bounds):
            if solver.ran_off(found.point):
                self.ran_off = True
                continue
            if not self._promising(found.objective, 1e-2):
                break
            if self.refine(system, found.point, route, box, with_cuts=False):
                break
        self.report(route)

    def glance(self, x: Array, y: Array, route: str) -> bool:
        """As `descend`, but only if the penalty alone converges quickly. True if that gave a
        checked point, as good as the relaxed one promised."""
        system = conditions(self.twin)
        start, bounds = self._at_reply(system, system.start(x, y)), self.boxed(system, None)
        promised = -math.inf
        for found in relaxation(system).penalised(start, self.clock, bounds, brief=True):
            promised = found.objective
            if self.refine(system, found.point, route, None, with_cuts=False):
                break
        self.report(route)
        kept = self.incumbent.F / self.scaled.upper_unit
        return self.incumbent.best is not None and not _lost(promised, kept)

    def polish(self) -> None:
        """A best point that began as the reply to a refuted one is feasible, but no more."""
        best = self.incumbent.best
        if best and self.cuts and self.size <= DENSE_UP_TO and not self.clock.expired:
            system = conditions(self.twin)
            point = system.start(*self.scaled.to_twin(best.x, best.y))
            self.refine(system, point, best.route, None, with_cuts=True)

    def _at_reply(self, system: Conditions, point: Array) -> Array:
        """The point with the follower's own local solution and multipliers, if it finds one."""
        x, y = system.split(point)
        if structure(self.problem).follower_kinks:
            return point
        reply = local_follower(self.twin).solve(x, y, 1.0, self.clock, (1e-10, 0))
        return system.start_at_reply(x, reply) if reply.converged else point

    def _promising(self, objective: float, margin: float = 0.0) -> bool:
        return self.incumbent.improves((objective - margin) * self.scaled.upper_unit)

    def boxed(self, system: Conditions, box: Bounds | None) -> Bounds:
        """The conditions' bounds, narrowed to a box on x and y."""
        low, high = system.program.low.copy(), system.program.high.copy()
        if box:
            low[: self.size], high[: self.size] = box
        return low, high

    def refine(
        self, system: Conditions, point: Array, route: str, box: Bounds | None, with_cuts: bool
    ) -> bool:
        """Make a nearly feasible point exact and offer it; while it is refuted, do so again
        under the cuts. False if it could not be made exact at all."""
        bounds = self.boxed(system, box)
        for attempt in range(LOCAL_ROUNDS):
            rows = self._cut_rows(*system.split(point)) if with_cuts else None
            solver = relaxation(system) if rows is None else Relaxation(system, 0, rows)
            found = solver.finish(point, self.clock, bounds)
            if rows is None and self.size > DENSE_UP_TO:
                found = self._on_true_branch(solver, point, found, bounds)
            if solver.ran_off(found.point):
                self.ran_off = True
                break
            if not solver.error(found.point) < MET:
                if len(point) > DENSE_UP_TO and rows is None:
                    self.offer(*system.split(solver.sharpen(point, self.clock, bounds)), route)
                settled = solver.settle(point)
                self.offer(*system.split(min(settled, point, key=solver.error)), route)
                return attempt > 0
            cut = self.offer(*system.split(found.point), route)
            if not cut or self.clock.expired or structure(self.problem).follower_convex:
                break
            with_cuts = True
        return True

    def _on_true_branch(
        self, solver: Relaxation, point: Array, found: LocalSolution, bounds: Bounds
    ) -> LocalSolution:
        """Among many pairs some are misjudged, which leaves the branch empty or costs F. The
        follower's own solve shows them exactly."""
        exact = solver.error(found.point) < MET
        if exact and not _lost(solver.objective(point), found.objective):
            return found
        start = self._at_reply(solver.conditions, point)
        if start is point:  # The follower's solve showed nothing, so this one would be a repeat.
            return found
        again = solver.finish(start, self.clock, bounds)
        better = solver.error(again.point) < MET and again.objective < found.objective
        return again if better or not exact else found

    def _cut_rows(self, x: Array, y: Array) -> ca.SX | None:
        """Of the cuts that come nearest to excluding a point, the option that it best meets."""
        values = [cut.values(x, y) for cut in self.cuts]
        nearest = np.argsort([-each.min() for each in values], kind="stable")[:LOCAL_CUTS]
        rows = [
            self.cuts[k].options(ESCAPE)[0 if values[k][0] < 1e-7 else int(values[k].argmin())]
            for k in nearest
            if np.isfinite(values[k].min())
        ]
        return ca.vertcat(*rows) if rows else None
