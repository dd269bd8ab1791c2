"""From a choice of x to a feasible point, and from the best such point to the ledger."""

from __future__ import annotations

import math

import numpy as np

from ....classes import dataclass
from ....numerics.arrays import distinct
from ....numerics.clock import Clock
from ....numerics.triplets import Array, Matrix
from ...ledger import Ledger
from .form import Share, form_of
from .milp import Milp, Solved, is_balanced
from .program import ROUNDING, extremes
from .replies import Replies

COMPLETION_NODES = 2000
# The seconds that the check of a last point may take past the time limit.
GRACE = 0.5


@dataclass(frozen=True)
class Harm:
    """F or a leader's row, which a pessimistic leader expects the followers' ties to raise."""

    function: Array
    side: float
    shares: dict[int, Share]


class Points:
    """The best point that the finder and the provers have made, in the form's columns.

    The check costs far more than a point does, so the ledger hears of it only at `publish`.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.clock = ledger, ledger.clock
        self.form = form = form_of(ledger.problem)
        self.program = program = form.relaxation
        self.low, self.high = program.low[: form.split], program.high[: form.split]
        self.replies = [
            Replies(each, self.low, self.high, len(form.blocks)) for each in form.blocks
        ]
        self.leader = program.take(np.arange(form.leader_rows))
        self._leeway = 1e-9 * extremes(self.leader.rows)[0] + ROUNDING * np.abs(self.leader.sides)
        rows = self.leader.rows
        self._on_x = rows.where(rows.columns < form.split)
        least = rows.where(rows.columns >= form.split).ranges(program.low, program.high)[0]
        self._most_on_x = self.leader.sides - least + self._leeway
        self._digits = np.where(form.whole, ROUNDING, 1e-10)
        self.pessimistic = ledger.problem.pessimistic
        self.harms = self._harms() if self.pessimistic else []
        self.best: Array | None = None
        self.F = math.inf
        self._unpublished: str | None = None
        self._completer: Milp | None = None
        self._completed: dict[bytes, float] = {}

    @classmethod
    def of(cls, ledger: Ledger) -> Points:
        points = ledger.shared("integer points", lambda: cls(ledger))
        if (entry := ledger.exact) and entry.F < points.F - ledger.precision / 1000:
            points.best, points.F = points.form.from_user(entry.x, entry.y), entry.F
        return points

    def _harms(self) -> list[Harm]:
        """F first, and then each of the leader's rows that holds y."""
        form, rows = self.form, self.leader.rows
        harms = [Harm(form.cost, math.inf, form.shares(form.cost))]
        for row in distinct(rows.rows[rows.columns >= form.split]):
            function = rows.take(np.array([row])).dense()[0]
            if shares := form.shares(function):
                harms.append(Harm(function, self.leader.sides[row], shares))
        return harms

    def value(self, point: Array) -> float:
        return float(self.form.constant + self.form.cost @ point[: len(self.form.cost)])

    def tidied(self, point: Array) -> Array:
        """The first columns of a point, whole where they should be and within their bounds."""
        size, program = min(len(point), self.form.size), self.program
        point = np.where(program.integer[:size], np.round(point[:size]), point[:size])
        return np.clip(point, program.low[:size], program.high[:size]) + 0.0

    def answers(self, x: Array) -> list[Solved]:
        return [each.best(x, self.clock) for each in self.replies]

    def joined(self, x: Array, answers: list[Solved], hint: Array | None = None) -> Array | None:
        """x with every block's optimal reply, which is the hint's own where that ties."""
        point = np.concatenate([x, np.zeros(self.form.size - len(x))])
        for replies, answer in zip(self.replies, answers, strict=True):
            if answer.state != "optimal" or answer.point is None:
                return None
            block, y = replies.block, answer.point
            if hint is not None and replies.no_worse(block.cost.at(x), hint[block.columns], y):
                y = hint[block.columns] if replies.fits(block.room(x), hint[block.columns]) else y
            point[block.columns] = y
        return self.form.lifted(point)

    def worst(self, point: Array, harm: Harm) -> Array | None:
        """A point with optimal replies, after each block has broken its ties to do most harm."""
        x, worst = point[: self.form.split], point.copy()
        for index, share in harm.shares.items():
            found = self.replies[index].worst(x, point[share.columns], share.at(x), self.clock)
            if found.state != "optimal":
                return None
            worst[share.columns] = found.point
        return self.form.lifted(worst)

    def allows(self, x: Array) -> bool:
        """Whether the leader's rows may hold at x, before the followers are asked."""
        return bool((self._on_x @ x <= self._most_on_x).all())

    def admitted(self, point: Array) -> bool:
        """Whether a point meets the leader's rows."""
        leeway = self._leeway + self.leader.magnitudes @ (np.abs(point) * self._digits)
        return bool((self.leader.slack(point) >= -leeway).all())

    def consider(self, point: Array | None, source: str) -> float:
        """Keep a point with optimal replies if it is the best. Returns its F, or infinity if it
        is not feasible."""
        if point is not None and self.pessimistic:
            point = self.worst(point, self.harms[0])
        if point is None or not self.admitted(point):
            return math.inf
        for harm in self.harms[1:]:
            if (worst := self.worst(point, harm)) is None or not self.admitted(worst):
                return math.inf
        if (F := self.value(point)) < self.F:
            self.best, self.F, self._unpublished = point, F, source
        return F

    def attempt(self, x: Array, source: str) -> float:
        """F at x with the followers' replies, or infinity."""
        if not self.allows(x):
            return math.inf
        return self.consider(self.joined(x, self.answers(x)), source)

    def complete(self, x: Array, answers: list[Solved], source: str) -> float:
        """Find the best point that the followers cannot tell from x: their ties go the leader's
        way, and its other variables are free. Returns a bound on the F of any such point."""
        form = self.form
        key = x[form.linking].tobytes()
        if any(each.state != "optimal" for each in answers):
            return -math.inf
        if key not in self._completed:
            milp = self._completer = self._completer or self._completion()
            sides = np.concatenate([self.program.sides, np.zeros(len(answers))])
            blocks = zip(form.blocks, answers, strict=True)
            for row, (block, answer) in enumerate(blocks, len(self.program.sides)):
                terms = block.cost.at(x) * answer.point
                sides[row] = terms.sum() + 1e-13 * np.abs(terms).sum()
            milp.set_sides(sides)
            milp.fix(form.linking, x[form.linking])
            found = milp.solve(form.cost, self.clock, COMPLETION_NODES, self.F - form.constant)
            bound = self.F if found.state == "infeasible" else -math.inf
            if found.point is not None:
                point = self.tidied(found.point)
                self.consider(self.joined(point[: form.split], answers, point), source)
                bound = self.value(found.point) if found.state == "optimal" else bound
            self._completed[key] = bound if is_balanced(form.cost) else -math.inf
        return self._completed[key]

    def _completion(self) -> Milp:
        columns, values = zip(*(block.cost.row for block in self.form.blocks), strict=True)
        count = len(columns)
        rows = np.arange(count).repeat([len(each) for each in columns])
        shape = (count, self.program.width)
        costs = Matrix.of(rows, np.concatenate(columns), np.concatenate(values), shape)
        program = self.program.with_rows(costs, np.zeros(count))
        return Milp(program, 1e-9, {"presolving/maxrounds": 2, "conflict/enable": False})

    def publish(self) -> None:
        """Offer the best point to the ledger. One that the check turns down cuts nothing off."""
        if self._unpublished is None or self.best is None:
            return
        source, self._unpublished = self._unpublished, None
        x, y = self.form.to_user(self.best)
        clock = self.clock if self.clock.remaining > GRACE else Clock(GRACE, self.clock.meter)
        offer = self.ledger.offer(x, y, source, clock)
        if offer.reply is not None:
            self.ledger.offer(x, offer.reply, source, clock)
        if self.ledger.F > self.F + self.ledger.precision:
            entry = self.ledger.best
            self.best = self.form.from_user(entry.x, entry.y) if entry else None
            self.F = self.ledger.F
