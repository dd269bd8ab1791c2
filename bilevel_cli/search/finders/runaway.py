"""Solve in ever larger boxes, to tell an objective without limit from a distant optimum."""

from __future__ import annotations

import numpy as np

from ..local.boxes import box_of, described, has_free_variables, on_edge
from ..local.nested import LOCAL, nested
from ..local.relaxation import Bounds
from ..local.stage import GeneralStage
from ..local.workspace import Workspace
from ..provers.discretisation.rounds import Rounds, effort_of
from ..stage import Turn

# In natural units.
GROWING_RADII = (1e2, 1e3, 1e4, 1e6)
DISTANT = 1e4
CORNERS = 8


class Runaway(GeneralStage):
    def run(self, turn: Turn) -> bool:
        work = self.work
        if not self.ledger.impossible and has_free_variables(work) and self._is_called_for():
            boxed = work.afresh()
            try:
                values = self._on_edges(boxed, turn)
            finally:
                if best := boxed.ledger.best:
                    self.ledger.offer(best.x, best.y, best.source)
                work.after_boxes = self.ledger.F
            if len(values) >= 2 and values[-1] < values[-2]:
                self._conclude(values)
        return False

    def _is_called_for(self) -> bool:
        """The boxes are tried again if a better point has since been found outside the first."""
        work = self.work
        if work.after_boxes is None:
            return work.ran_off or on_edge(work, DISTANT)
        gained = self.ledger.F < work.after_boxes - self.ledger.precision
        return gained and not self.ledger.closed and on_edge(work, GROWING_RADII[0])

    def _on_edges(self, boxed: Workspace, turn: Turn) -> list[float]:
        """F on the edge of each box, for as long as the best point lies there."""
        ledger = boxed.ledger
        values: list[float] = []
        rounds = Rounds(boxed) if self.work.expressible else None
        effort = effort_of(rounds, turn, 0.2) if rounds else None
        for radius in GROWING_RADII:
            box, best = box_of(boxed, radius), ledger.best or self.ledger.best or ledger.request
            boxed.descend(*boxed.scaled.to_twin(best.x, best.y), 1e-2, LOCAL, box)
            if not values and not on_edge(boxed, radius):
                _from_best_corner(boxed, box)
            if rounds and effort and not on_edge(boxed, radius):
                rounds.run(effort, box)
            if not on_edge(boxed, radius):
                return [] if values and ledger.F < values[-1] else values  # An optimum is inside.
            values.append(ledger.F)
        return values

    def _conclude(self, values: list[float]) -> None:
        falls, sense = -np.diff(values), self.problem.upper.sense
        verb = "falls" if sense > 0 else "rises"
        shown = ", ".join(f"{sense * each:.6g}" for each in values)
        box = described(self.work, box_of(self.work, GROWING_RADII[len(values) - 1]))
        where = f"({shown}) as an artificial box grows to {box}."
        if falls[-1] > falls[0] / 2:
            trend = f"appears unbounded: it {verb} without limit"
            self.ledger.unbounded(f"The leader's objective {trend} {where}")
        else:
            trend = f"has no optimum in sight: it {verb} ever more slowly"
            self.ledger.note("box", f"The leader's objective {trend} {where}")
            self.ledger.ended = "stalled"


def _from_best_corner(work: Workspace, box: Bounds) -> None:
    """A local minimum near the origin hides a fall further out."""
    size, signs = work.twin.upper.size, work.random.random((CORNERS, work.size)) < 0.5
    corners = np.unique(np.where(signs, *box)[:, :size], axis=0)
    y = work.twin.lower.start
    (missed, F), y, x = min(((*nested(work, x, y), x) for x in corners), key=lambda each: each[0])
    if missed < np.inf and work.ledger.improves(F * work.scaled.upper_unit):
        work.descend(x, y, 1e-2, LOCAL, box)
