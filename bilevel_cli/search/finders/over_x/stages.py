"""One descent over x, by stages.

The follower's reply has a kink wherever a row becomes active. A barrier rounds those off, and
also gives a slope to a plateau. A descent lowers it by stages down to the exact reply, and
rounds off F's own kinks in step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....follower.oracle.ties import TILT
from ....model.graph import Array
from ....numerics.clock import Allowance
from ....numerics.quasi_newton import QuasiNewton
from ...stage import WORK_A_SECOND
from .landscape import Landscape, Site
from .own_rows import Plain

# Each stage's barrier, and the share of F's size that is worth a step there.
STAGES = ((1e-2, 1e-4), (1e-4, 1e-5), (1e-6, 1e-6), (1e-9, 1e-8), (0.0, 1e-8))
# A stage finds the exact reply after each leg of so many visits. It has two legs, and one more for
# each so many variables. Below this barrier they are short, and end once only digits are gained.
LEG, SHORT_LEG = 30, 12
VARIABLES_A_LEG = 4
FINE = 1e-8
# The leader's rows count as met within this share of the tolerance.
MET = 1e-3
# A descent is given up if it is behind the best point by so many times what smoothing changes,
# or if it has come this near to where an earlier one ended, in bold steps.
BEHIND = 3
SAME_PLACE = 1e-2
# A leg starts afresh if the last ended this many times nearer to F's kinks than it began.
NEARER = 10
MODEL_VISITS = 400
# With so many free variables a descent takes very long. Unless there is time to spend, it is given
# up once it has not beaten the best point for a second's work, and for so many of Newton's steps.
MANY, IDLE_STEPS = 20, 500


class Stages:
    """A descent from an exact site. Integers stay as they are, unless they are `relaxed`."""

    def __init__(self, land: Landscape, exact: Site, source: str, relaxed: bool = False) -> None:
        self.land, self.source, self.relaxed = land, source, relaxed
        held = land.problem.upper.integer & (not relaxed)
        self.low, self.high = (np.where(held, exact.x, end) for end in land.box)
        self._begin(exact)
        self.best, self._unoffered = exact, Allowance(land.clock, WORK_A_SECOND)
        self._record, self._idle = land.ledger.F, self._patience()
        self.tie = land.oracle.tie(exact.answer)
        found = exact.answer.solution
        kinks = len(found.slacks) + len(found.on_bounds) + len(land.oracle.leader.sharp)
        self._rounded = bool(kinks or self.tie)

    def _begin(self, exact: Site) -> None:
        land = self.land
        self.site = self.exact = replace(exact, answer=land.oracle.rescaled(exact.answer))
        self.method: QuasiNewton[Site] = QuasiNewton(
            self.low, self.high, land.axes.steps, land.oracle.leader.inequalities, Site.curvature
        )
        self.method.walls = land.oracle.walls

    def run(self, first: int = 0, tight: bool = False) -> Site:
        """Descend from the `first` stage on. With `tight`, the inequalities on x alone are held
        as equalities until the last stages."""
        land = self.land
        stages = STAGES[first if self._rounded else -1 :]
        if self.relaxed:
            stages = stages[:1]
        for barrier, share in stages:
            self.method.tight = land.own_rows.among_leaders & (tight and barrier > FINE)
            self._stage(barrier, share)
            if land.ledger.done or self._idle.spent or self._hopeless():
                break
        else:
            land.ends.append(self.exact)
        if not self.relaxed:
            land.offer(self.best, self.source)
        return self.exact

    def _keep(self, exact: Site) -> None:
        """A check may cost more than a whole stage, so a point is offered only now and then."""
        land = self.land
        self.best = min(exact, self.best, key=land.rank)
        if land.rank(exact) < (0.0, self._record - land.ledger.precision):
            self._record, self._idle = float(exact.values[0]), self._patience()
        if not self.relaxed and (self.tie or self._unoffered.spent):
            land.offer(exact if self.tie else self.best, self.source, ties=bool(self.tie))
            self._unoffered = Allowance(land.clock, WORK_A_SECOND)

    def _patience(self) -> Allowance:
        land, many = self.land, (self.low < self.high).sum() >= MANY
        hurried = many and land.ledger.best and not (land.ledger.patient or self.relaxed)
        work = max(WORK_A_SECOND, IDLE_STEPS * land.oracle.system.work)
        return Allowance(land.clock, work if hurried else np.inf)

    def _visit(self, x: Array, near: Site, **smoothing: Any) -> Site | None:
        return None if self._idle.spent else self.land.visit(x, near, **smoothing)

    def _stage(self, barrier: float, share: float) -> None:
        land, leader = self.land, self.land.oracle.leader
        fine = barrier < FINE and self._rounded
        for _ in range(2 + int((self.low < self.high).sum()) // VARIABLES_A_LEG):
            apart = leader.widths(self.exact.x, self.exact.answer.y)
            visit = partial(
                self._visit,
                barrier=barrier,
                tilt=self.tie * max(barrier**0.5, TILT),
                widths=leader.sharp + barrier**0.5 * apart,
            )
            if not (start := visit(self.site.x, self.site)):
                self.tie = 0.0  # The tilt may be what has no solution, as with a concave F.
                return
            gain, met = share * self._size(start), MET * land.tolerance
            start = self._leapt(start, visit, gain)
            self.site, settled = self.method.descend(
                visit, start, gain, met, SHORT_LEG if fine else LEG
            )
            settled |= fine and start.values[0] - self.site.values[0] < land.ledger.precision
            if not (exact := land.visit(self.site.x, self.exact if self.tie else self.site)):
                return
            self.exact = exact
            self._keep(exact)
            if not self.tie and self.site.answer.solution.units.misfit(exact.answer.solution.units):
                self.site = exact
            if barrier and (NEARER * leader.widths(exact.x, exact.answer.y) < apart).any():
                tight = self.method.tight
                self._begin(exact)
                self.method.tight = tight
            elif settled or land.ledger.done:
                return

    def _leapt(self, site: Site, visit: Callable[[Array, Site], Site | None], gain: float) -> Site:
        """A better site, if there is one where F would be least if the reply kept to its tangents.

        Crossing F's own kinks takes many steps, and these need no solve of the follower.
        """
        land, leader, origin = self.land, self.land.oracle.leader, site
        if self.tie or not len(leader.sharp) or (self.low < self.high).sum() < 2:
            return site
        if (tangents := leader.tangents(site.x, site.answer.solution)) is None:
            return site

        def modelled(x: Array, _: Plain | None = None) -> Plain:
            y = origin.answer.solution.y + (x - origin.x) @ tangents
            return Plain(x, *leader.along(x, y, tangents, origin.widths))

        reach = land.axes.steps(site.x)
        low, high = np.maximum(self.low, site.x - reach), np.minimum(self.high, site.x + reach)
        method: QuasiNewton[Plain] = QuasiNewton(
            low, high, land.axes.steps, leader.inequalities, lambda _: origin.curvature()
        )
        method.tight = self.method.tight
        met = MET * land.tolerance
        aim, _ = method.descend(modelled, modelled(site.x), gain / 100, met, MODEL_VISITS)
        for share in (1, 0.25):
            found = visit(site.x + share * (aim.x - site.x), site)
            if found and land.rank(found) < land.rank(site):
                return found
        return site

    def _size(self, site: Site) -> float:
        """What a gain in F is measured against: 1 + |F|, unless F is small and varies little."""
        change = np.nan_to_num(np.abs(site.slopes[0]) @ self.land.axes.steps(site.x))
        return float(abs(site.values[0]) + min(1.0, max(change, 1e-6)))

    def _hopeless(self) -> bool:
        land, ledger, x = self.land, self.land.ledger, self.exact.x
        near = SAME_PLACE * land.axes.steps(x)
        smooth, exact = self.site.values[0], self.exact.values[0]
        for end in land.ends:
            if (np.abs(end.x - x) <= near).all() and exact >= end.values[0] - ledger.precision:
                self.exact = end
                return True
        lead = min(smooth, exact) - BEHIND * abs(smooth - exact) - ledger.F
        return bool(lead > 10 * ledger.precision)
