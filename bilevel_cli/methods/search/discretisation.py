"""Adaptive discretisation: raise a lower bound, and check the points that it suggests.

Each round solves the lower-bounding problem. Its solution is made exact and offered as an upper
bound, and a reply that beats it becomes a cut for the next round.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...follower.reply import best_reply
from ...model.graph import Array
from ...model.structure import structure
from ...numerics.clock import Allowance, Clock
from ...numerics.forms import Form
from ...numerics.scip import GlobalSolution, Limits, solve_globally
from .master import Master
from .relaxation import Bounds, relaxation
from .state import ESCAPE, Search

ROUTE = "adaptive discretisation"
# SCIP's feasibility tolerance. The finer ones are tried when the bound stalls short of the gap.
TOLERANCES = (1e-7, 1e-9)


class Effort(Allowance):
    """What the rounds may still spend, in all their solves, and how many there may be."""

    def __init__(self, clock: Clock, work: float, rounds: float = math.inf) -> None:
        super().__init__(clock, work)
        self.rounds = rounds

    @property
    def spent(self) -> bool:
        return super().spent or self.rounds <= 0


class Discretisation:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.master = Master(search.twin, structure(search.problem).follower_convex)
        self.system = self.master.conditions
        self.last = GlobalSolution("work")

    def run(self, effort: Effort, box: Bounds | None = None, escape: float = 0.0) -> float:
        """Go on until the gap closes, the bound stalls or the effort is spent.

        Returns the bound. It is the search's too, unless a box or an escape restricts it.
        """
        search, bound = self.search, -math.inf
        tolerances = iter(TOLERANCES)
        tolerance = next(tolerances)
        while not (effort.spent or search.done):
            before = search.incumbent.F
            found = self.last = self._solve(effort, box, escape, tolerance)
            # The checked point meets every condition, so a bound above it is a numerical failure.
            mistaken = search.incumbent.exact and found.bound > before + search.gap
            if not mistaken or box or escape:
                bound = max(bound, found.bound)
            if not box and not escape:
                search.bound = max(search.bound, bound)
            progress = False
            if found.end != "unbounded":
                for point in found.points:
                    progress |= self._follow(point, box, escape)
                    if search.incumbent.F - bound <= search.gap:
                        break
            search.report(ROUTE)
            if bound == math.inf or search.incumbent.F - bound <= search.gap:
                break
            if not progress and not search.incumbent.F < before - search.gap:
                stalled = found.end in ("solved", "infeasible", "failed")
                if not stalled or (tolerance := next(tolerances, 0.0)) == 0:
                    break
        return bound

    def _solve(
        self, effort: Effort, box: Bounds | None, escape: float, tolerance: float
    ) -> GlobalSolution:
        """The lower-bounding problem, with its bound in the user's units."""
        search, unit = self.search, self.search.scaled.upper_unit
        F, gap = search.incumbent.F / unit, search.gap / unit
        limits = Limits(
            effort.clock,
            work=effort.left,
            enough=F - gap / 2,
            cutoff=F + 1e-3 + 10 * gap,
            gap=gap / 4,
            tolerance=tolerance,
        )
        program = self.master.program(search.cuts, search.boxed(self.system, box), escape)
        found = solve_globally(program, limits)
        if found.end == "infeasible" and F == math.inf and not program.objective.is_affine:
            # SCIP also says this of an objective that falls without limit, so ask without it.
            found = solve_globally(replace(program, objective=Form()), limits)
            found = found if found.end == "infeasible" else replace(found, bound=-math.inf)
        effort.rounds -= 1
        if found.end == "time":
            search.stop = "time-limit"
        elif effort.spent and search.stop != "time-limit":
            search.stop = "iteration-limit"
        return replace(found, bound=found.bound * unit)

    def _follow(self, point: Array, box: Bounds | None, escape: float) -> bool:
        """Draw a checked point and cuts from a solution. True if the cuts now exclude it."""
        search, solver = self.search, relaxation(self.system)
        if solver.ran_off(point):
            search.ran_off = True
            return False
        x, y = self.system.split(point)
        F = search.twin.values(x, y).F * search.scaled.upper_unit
        if F > search.incumbent.F - search.gap / 100:
            return False
        known = len(search.cuts)

        def excluded() -> bool:
            shifts = [np.r_[0, np.maximum(escape - cut.margins, 0)] for cut in search.cuts]
            return any(
                (cut.sound or escape) and (cut.values(x, y) + shift).min() > 1e-9
                for cut, shift in zip(search.cuts[known:], shifts[known:], strict=True)
            )

        search.refine(self.system, point, ROUTE, box, with_cuts=True)
        if not excluded() and F < search.incumbent.F - search.gap / 2:
            search.offer(*self.system.split(solver.settle(point)), ROUTE)
        if not excluded() and F < search.incumbent.F - search.gap / 2:
            self._cut_directly(x, y)
        return excluded()

    def _cut_directly(self, x: Array, y: Array) -> None:
        """Solve the follower at the solution's own x, though the point is too rough to offer."""
        search = self.search
        x = np.where(search.twin.upper.integer, np.round(x), x)
        user_x, user_y = search.scaled.to_user(x, y)
        reply = best_reply(search.problem, user_x, user_y, search.request.seed, search.clock)
        if reply.y is None or reply.state == "unbounded":
            return
        z = search.scaled.to_twin(user_x, reply.y)[1]
        gap = search.twin.values(x, y).f - reply.value / search.scaled.lower_unit
        search.offer(x, search.settled_reply(x, z), ROUTE)
        if gap > 1e-9:
            search.add_cut(x, y, z, gap)

    def run_restricted(self, effort: Effort) -> None:
        """Find points where the bound has stalled on the edge of a cut, which is open."""
        if any(len(cut.margins) or not cut.sound for cut in self.search.cuts):
            self.run(effort, escape=ESCAPE)
