"""Adaptive discretisation: raise a lower bound, and check the points that it suggests.

Each round solves the lower-bounding problem. Its solution is made exact and offered as an upper
bound, and a reply that beats it becomes a cut for the next round.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ....follower.reply import best_reply
from ....model.graph import Array
from ....model.structure import structure
from ....numerics.clock import Allowance, Clock
from ....numerics.forms import Form
from ....numerics.scip import GlobalSolution, Limits, objective_weight, solve_globally
from ....numerics.sqp import is_beside
from ...ledger import Entry
from ...local.relaxation import Bounds, relaxation
from ...local.workspace import ESCAPE, Workspace
from ...stage import Turn
from .master import Master

SOURCE = "adaptive discretisation"
# Work (see Meter) for a proof. A simple lower-bounding problem is finite, so it gets more.
WORK = 4000
SIMPLE_WORK = 16_000
# With no time limit, the last resort for one attempt, should SCIP's nodes be unusually slow.
SECONDS = 8.0
# SCIP's feasibility tolerance. The finer ones are tried when the bound stalls short of the gap.
TOLERANCES = (1e-7, 1e-9)
# A bound may be too high by this much of SCIP's weighted objective, and of F's natural unit.
ABSOLUTE_ERROR, RELATIVE_ERROR = 1e-7, 1e-10
# More than a tolerance plausibly moves a bound, as a share of 1 + |F| in natural units.
LEAP = 0.03
# A point is a cut without a charge only if it misses no row by more than this.
SUPPORTING = 1e-10
# A solution so many times the precision below the best point is not there by a tolerance.
FAR_BELOW = 100
# With a gap below this share of 1 + |F|, a tree is nearly finished.
NEARLY_CLOSED = 0.05
SECOND_OPINION = {"presolving/maxrounds": 0, "randomization/randomseedshift": 1}


class Effort(Allowance):
    """What the rounds may still spend, in all their solves, and how many there may be. A
    tree that is nearly finished when that runs out may take a `reserve` too."""

    def __init__(self, clock: Clock, work: float, rounds: float = math.inf) -> None:
        super().__init__(clock, work)
        self.rounds, self.reserve = rounds, 0.0

    @property
    def spent(self) -> bool:
        return super().spent or self.rounds <= 0


def effort_of(rounds: Rounds, turn: Turn, share: float) -> Effort:
    """A share of a proof's effort, which doubles with each turn."""
    share *= turn.budget.effort * 2**turn.index
    work = share * (SIMPLE_WORK if rounds.master.simple else WORK)
    clock = turn.clock if turn.patient else turn.clock.within(share * SECONDS)
    return Effort(clock, work, turn.budget.rounds - rounds.count)


class Rounds:
    def __init__(self, work: Workspace) -> None:
        self.work = work
        convex = structure(work.problem).follower_convex
        self.master = work.ledger.shared(Master, lambda: Master(work.twin, convex))
        self.count = 0
        self.system = self.master.conditions
        self.last = GlobalSolution("work")
        # Whether the next solve differs from the last only in its tolerance.
        self._refining = False
        self._supported: Entry | None = None
        # Solutions that gave neither a better point nor a cut against them.
        self._stubborn: list[Array] = []
        # The best F when the last solve began.
        self.cutoff = math.inf

    def run(self, effort: Effort, box: Bounds | None = None, escape: float = 0.0) -> float:
        """Go on until the gap closes, the bound stalls or the effort is spent.

        Returns the bound. It is the search's too, unless a box or an escape restricts it.
        """
        work, bound = self.work, -math.inf
        tolerances = iter(TOLERANCES)
        tolerance, self._refining = next(tolerances), False
        while not (effort.spent or work.ledger.done):
            self._support()
            before, had_points = work.ledger.F, bool(self.last.points)
            found = self.last = self._solve(effort, box, escape, tolerance)
            # The checked point meets every condition, so a bound above it is a numerical failure.
            mistaken = work.ledger.exact and found.bound > before + work.ledger.gap
            # Nor can a finer tolerance show that what a coarser one solved has no solution.
            mistaken = mistaken or (self._refining and had_points and found.bound == math.inf)
            if not mistaken or box or escape:
                bound = max(bound, found.bound)
            if not box and not escape:
                self._enter(bound)
            progress = False
            if found.end != "unbounded":
                for point in found.points:
                    progress |= self._follow(point, box, escape)
                    # The later points are worse, and are not worth more work than is left.
                    overdrawn = effort.left < 0 and found.end != "work"
                    if work.ledger.F - bound <= work.ledger.gap or overdrawn:
                        break
            work.ledger.report(SOURCE)
            if bound == math.inf or work.ledger.F - bound <= work.ledger.gap:
                break
            self._refining = not progress and not work.ledger.F < before - work.ledger.gap
            if self._refining:
                stalled = found.end in ("solved", "infeasible", "failed")
                if not stalled or (tolerance := next(tolerances, 0.0)) == 0:
                    break
        return bound

    def _support(self) -> None:
        """Where the leader gains as f rises, the best point's own reply is a strong cut: it
        bounds f at every other x, though it refutes nothing."""
        work, best = self.work, self.work.ledger.exact
        if self.master.opposed and best and best is not self._supported:
            x, y = work.scaled.to_twin(best.x, best.y)
            values = work.twin.values(x, y)
            if np.r_[values.g, np.abs(values.h)].max(initial=0) < SUPPORTING:
                work.add_cut(x, y, y, work.ledger.gap / work.scaled.upper_unit)
            self._supported = best

    def _enter(self, bound: float) -> None:
        ledger = self.work.ledger
        self.work.expressible = self.last.end != "inexpressible"
        if not self.work.expressible:
            ledger.note("bound", f"SCIP cannot express {self.last.reason}, so there is no bound.")
        elif bound == math.inf:
            ledger.prove_infeasible(SOURCE, "")
        else:
            ledger.prove(bound, SOURCE)

    def _solve(
        self, effort: Effort, box: Bounds | None, escape: float, tolerance: float
    ) -> GlobalSolution:
        """The lower-bounding problem, with its bound in the user's units."""
        work, unit = self.work, self.work.scaled.upper_unit
        self.cutoff = work.ledger.F
        F, gap = work.ledger.F / unit, work.ledger.gap / unit
        limits = Limits(
            effort.clock,
            work=effort.left,
            enough=F - gap / 2,
            cutoff=F + 1e-3 + 10 * gap,
            gap=gap / 4,
            tolerance=tolerance,
            near=NEARLY_CLOSED * (1 / unit + abs(F)) if F < math.inf else 0.0,
            reserve=effort.reserve,
        )
        # A tight cut can stall the tree, so cuts are eased until some tree has been finished.
        slack = tolerance if self.last.end == "work" else 0.0
        program = self.master.program(work.cuts, work.boxed(self.system, box), escape, slack)
        found = solve_globally(program, limits)
        if found.end == "infeasible" and F == math.inf and not self.master.objective.is_affine:
            # SCIP also says this of an objective that falls without limit, so ask without it.
            found = solve_globally(replace(program, objective=Form()), limits)
            found = found if found.end == "infeasible" else replace(found, bound=-math.inf)
        if not box and not escape and self._is_surprising(found):
            again = solve_globally(program, replace(limits, settings=SECOND_OPINION))
            found = min(found, again, key=lambda each: each.bound)
        effort.rounds -= 1
        self.count += 1
        error = ABSOLUTE_ERROR / objective_weight(limits.gap) + RELATIVE_ERROR
        points = [(point * self.master.units)[:-1] for point in found.points]
        return replace(found, bound=(found.bound - error) * unit, points=points)

    def _is_surprising(self, found: GlobalSolution) -> bool:
        """Whether a solve needs a second one to agree: it finds no point at all, or a finer
        tolerance alone has made the bound leap."""
        if found.bound == math.inf:
            return True
        before = self.last.bound / self.work.scaled.upper_unit
        return self._refining and found.bound > before + LEAP * (1 + abs(before))

    def _follow(self, point: Array, box: Bounds | None, escape: float) -> bool:
        """Draw a checked point and cuts from a solution. True if the cuts now exclude it."""
        work, solver = self.work, relaxation(self.system)
        if solver.ran_off(point):
            work.ran_off = True
            return False
        x, y = self.system.split(point)
        F = work.twin.values(x, y).F * work.scaled.upper_unit
        if F > work.ledger.F - work.ledger.gap / 100:
            return False
        end, known, before = np.r_[x, y], len(work.cuts), work.ledger.F
        far_below = not escape and F < before - FAR_BELOW * work.ledger.precision
        if far_below and any(is_beside(end, each) for each in self._stubborn):
            return False

        def excluded() -> bool:
            shifts = [np.r_[0, np.maximum(escape - cut.margins, 0)] for cut in work.cuts]
            return any(
                (cut.sound or escape) and (cut.values(x, y) + shift).min() > 1e-9
                for cut, shift in zip(work.cuts[known:], shifts[known:], strict=True)
            )

        work.refine(self.system, point, SOURCE, box, with_cuts=True)
        if not excluded() and F < work.ledger.F - work.ledger.gap / 2:
            work.offer(*self.system.split(solver.settle(point)), SOURCE)
        if not excluded() and F < work.ledger.F - work.ledger.gap / 2:
            self._cut_directly(x, y)
        if not (cut_off := excluded()) and far_below and work.ledger.F == before < math.inf:
            self._stubborn.append(end)
        return cut_off

    def _cut_directly(self, x: Array, y: Array) -> None:
        """Solve the follower at the solution's own x, though the point is too rough to offer."""
        work = self.work
        x = np.where(work.twin.upper.integer, np.round(x), x)
        user_x, user_y = work.scaled.to_user(x, y)
        reply = best_reply(work.problem, user_x, user_y, work.request.seed, work.clock)
        if reply.state == "unbounded":
            work.cut_unbounded(x, y)
        if reply.y is None or reply.state == "unbounded":
            return
        z = work.scaled.to_twin(user_x, reply.y)[1]
        gap = work.twin.values(x, y).f - reply.value / work.scaled.lower_unit
        work.offer(x, work.settled_reply(x, z), SOURCE)
        if gap > 1e-9:
            work.add_cut(x, y, z, gap)

    def run_restricted(self, effort: Effort) -> None:
        """Find points where the bound has stalled on the edge of a cut, which is open."""
        if any(len(cut.margins) or not cut.sound for cut in self.work.cuts):
            self.run(effort, escape=ESCAPE)
