"""The local steps that turn a guess into a checked point, and the cuts that they gather."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import casadi as ca
import numpy as np

from ...follower.local import local_follower
from ...follower.reply import allowed_gap, best_reply
from ...follower.search import sample
from ...follower.violations import as_reply
from ...model.graph import Array
from ...model.intervals import Interval
from ...model.scaling import scaling
from ...model.structure import structure
from ...numerics.ipopt import LocalSolution
from ...numerics.local import Means
from ..ledger import Ledger
from ..request import OPTIMALITY_GAP
from .conditions import DENSE_UP_TO, Conditions, conditions
from .cuts import Cut, Cutter
from .relaxation import Bounds, Relaxation, relaxation, schedule
from .sizes import is_small, variables

# By how much a point leaves a rival reply infeasible, when that is why the rival does not count.
# It is above what any check forgives.
ESCAPE = 1e-5
# How often a local solve is repeated with the cut that refuted its point.
LOCAL_ROUNDS = 4
LOCAL_CUTS = 12
# The conditions count as met when none is violated by this much.
MET = 1e-7
# Descents that end this near each other are refined only so often, each under the newest cuts.
SAME_END, VISITS = 1e-5, 2
DOWNHILL, DOWNHILL_STARTS = 100.0, 6


def _lost(relaxed: float, exact: float) -> bool:
    """Whether making a point exact cost more than the optimality gap; in the twin's units."""
    return exact - relaxed > OPTIMALITY_GAP * (1 + abs(relaxed))


class Workspace:
    """Points here are in the twin's units, and the ledger judges them on the user's problem."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.problem = ledger, ledger.problem
        self.request, self.clock = ledger.request, ledger.clock
        self.scaled = scaling(self.problem)
        self.twin, self.size = self.scaled.twin, variables(self.problem)
        self.random = np.random.default_rng(self.request.seed)
        self.cuts: list[Cut] = []
        # Whether some solve left for infinity, which hints that F has no lower limit; and the
        # best F once that has been followed up in growing boxes.
        self.ran_off = False
        self.after_boxes: float | None = None
        # The x and y at which descents have ended.
        self._ends = np.zeros((0, self.size))
        # The objective of each descent that converged.
        self.reached: list[float] = []
        # Whether SCIP can express the model, once that has been tried.
        self.expressible: bool | None = None
        # Whether a large nonlinear follower comes with a point from a route made for it.
        self.inherited = bool(ledger.best) and self._has_large_follower()
        # A start that defeats SQP seldom repays IPOPT's time, so it gets starts of its own.
        self.means: Means = "sqp"
        ledger.variation = self.scaled.upper_unit

    def _has_large_follower(self) -> bool:
        lower = self.problem.lower
        rows = lower.inequalities.size + lower.equalities.size
        bounds = np.isfinite(lower.min).sum() + np.isfinite(lower.max).sum()
        large = lower.size + rows + bounds > DENSE_UP_TO or not is_small(self.problem)
        return bool(large) and not structure(self.problem).follower_linear

    @property
    def smooth(self) -> bool:
        """Whether local solves of the conditions are likely to be enough."""
        if self.expressible is None:
            return not any(node.op == "if_else" for node in self.problem.nodes)
        return self.expressible

    @contextmanager
    def by_ipopt(self) -> Iterator[None]:
        """Leave local solves to IPOPT, which on a small model ends at other points than SQP."""
        self.means = "ipopt"
        try:
            yield
        finally:
            self.means = "sqp"

    def afresh(self) -> Workspace:
        """The same cuts and random numbers, over an empty ledger."""
        other = Workspace(self.ledger.child(self.problem))
        other.request, other.cuts, other.random = self.request, self.cuts, self.random
        return other

    @cached_property
    def _cutter(self) -> Cutter:
        return self.twin.derived("cutter", lambda: Cutter(self.twin))

    def offer(self, x: Array, y: Array, route: str) -> bool:
        """Offer a point; if a reply beats it, cut it off and offer that. True if it was cut."""
        rebuttal = self.submit(x, y, route)
        if rebuttal is None or np.abs(rebuttal[0]).max() > 1e6 * max(1, np.abs(y).max()):
            return False
        # A light search may have found that reply, and then the full check may beat it in turn.
        if again := self.submit(x, self.settled_reply(x, rebuttal[0]), route):
            self.submit(x, self.settled_reply(x, again[0]), route)
        return self.add_cut(x, y, *rebuttal)

    def submit(self, x: Array, y: Array, route: str) -> tuple[Array, float] | None:
        """Offer a point to the ledger; return the reply that beats it, if any, and by how much."""
        problem, request = self.problem, self.request
        x, y = self._tidied(x, y)
        if not self.ledger.admits(x, y, route):
            return None
        reply, gain = None, 0.0
        # Among integer replies a light search seldom finds the best, and its cut would be weak.
        if not (problem.lower.integer.any() or structure(problem).follower_convex_at(x)):
            f, tolerance = problem.values(x, y).f, request.feasibility_tol
            quick = best_reply(problem, x, y, request.seed, self.clock, tolerance, quick=True)
            if f - quick.value > allowed_gap(f, quick.scale, tolerance):
                reply, gain = quick.y, f - quick.value
        if reply is None:
            offer = self.ledger.offer(x, y, route, self.clock)
            reply, gain = offer.reply, offer.gain
        if reply is None:
            return None
        return self.scaled.to_twin(x, reply)[1], gain / self.scaled.lower_unit

    def _tidied(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The user's point, with rounding error off short decimals."""
        point = np.concatenate(self.scaled.to_user(x, y))
        short = np.round(point, 8)
        noise = 1e-13 * np.minimum(self.scaled.unit, 100) + 4e-16 * np.abs(point)
        point = np.where(np.abs(short - point) <= noise, short, point)
        return self.ledger.tidied(point[: len(x)], point[len(x) :])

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
        self.ledger.details["cuts"] = len(self.cuts)
        return True

    def cut_unbounded(self, x: Array, y: Array) -> None:
        """Cut with a reply some way down an unbounded follower's slope: near enough for SCIP's
        numbers, and far enough to beat the stationary replies at other x too."""
        follower, lower = local_follower(self.twin), self.twin.lower
        reach = DOWNHILL * max(1.0, np.abs(y).max())
        box = Interval(np.maximum(lower.min, y - reach), np.minimum(lower.max, y + reach))
        f, found = self.twin.values(x, y).f, []
        for start in sample(self.random, y, box, DOWNHILL_STARTS):
            reply = follower.within(x, start, reach, 1.0, self.clock)
            if reply and as_reply(self.problem, *self.scaled.to_user(x, reply.y)):
                found.append(reply)
        if found and (best := min(found, key=lambda each: each.value)).value < f - MET:
            self.add_cut(x, y, best.y, f - best.value)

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
                yield from solver.penalised(point, self.clock, bounds, self.means)
            path = solver.path(point, schedule(first or 1), self.clock, bounds, self.means)
            yield list(path)[-1][1]

        if self.twin.upper.integer.any():
            fractional = next(attempts(start, bounds)).point
            start = start if solver.ran_off(fractional) else fractional
            bounds = solver.held(start, bounds)
        for found in attempts(start, bounds):
            if solver.ran_off(found.point):
                self.ran_off = True
                continue
            if found.converged:
                self.reached.append(found.objective)
            if not self._promising(found.objective, 1e-2) or self._is_worn(found.point):
                break
            if self.refine(system, found.point, route, box, with_cuts=False):
                break
        self.ledger.report(route)

    def _is_worn(self, point: Array) -> bool:
        """Note where a descent ended, and say whether enough others have been refined there."""
        end = point[: self.size]
        same = (np.abs(self._ends - end) <= SAME_END * np.maximum(np.abs(end), 1)).all(axis=1)
        if not (worn := bool(same.sum() >= VISITS)):
            self._ends = np.vstack([self._ends, end])
        return worn and self.ledger.exact is not None

    def _at_reply(self, system: Conditions, point: Array) -> Array:
        """The point with the follower's own local solution and multipliers, if it finds one."""
        x, y = system.split(point)
        if structure(self.problem).follower_kinks:
            return point
        reply = local_follower(self.twin).solve(x, y, 1.0, self.clock, (1e-10, 0))
        return system.start_at_reply(x, reply) if reply.converged else point

    def _promising(self, objective: float, margin: float = 0.0) -> bool:
        return self.ledger.improves((objective - margin) * self.scaled.upper_unit)

    def boxed(self, system: Conditions, box: Bounds | None) -> Bounds:
        """The conditions' bounds, narrowed to a box on x and y."""
        low, high = system.low.copy(), system.high.copy()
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
            found = solver.finish(point, self.clock, bounds, self.means)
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
