"""Pessimistic ties with a linear follower, or a convex quadratic one with linear rows.

The leader's objective and constraints must have degree 2 at most. A reply is the worst for one of
them exactly if no tied step from it raises that one. An optimistic relaxation is solved, and each
such step at its answer becomes a cut. Where the costs move in whole steps, a tilt of the
follower's objective stands for all those cuts at once.

A continuous leader can often make the follower dislike a step by as little as it pleases. The
bound is then approached, and the answer lies just off the tie.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....follower.pessimism import WORSE, limits
from ....follower.reply import best_reply
from ....follower.ties import Ties
from ....model import algebra, graph
from ....model.graph import Array
from ....model.matrices import matrices
from ....model.problem import Problem
from ....model.rewriting import dot, value_of
from ....model.structure import structure
from ...ledger import Entry, Ledger
from ...stage import Stage, Turn
from ..pessimistic.probing import probe
from ..pessimistic.relaxation import NOT_ATTAINED
from .margins import TIGHT, Margins
from .master import NOISE, Master, Preference

SOURCE, OFF_THE_TIE = "the follower's worst ties", "a step off a tie"
# How often a step off the ties may meet further ones.
MOST_MOVES = 20
# The lengths tried for that step, by the share of the gap that each costs.
SHARES = (0.3, 0.03, 0.7, 30.0)
LONGEST = 0.01
# Along such a step, the follower's preference outweighs the target by this much.
PREFERENCE_WEIGHT = 1e4
# The shares of a step that are tried against a curved target. A shorter one cuts deeper.
SHORTENED = (0.001, 0.03, 0.3, 0.9)


class Cautious(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.master = Master(self.problem)
        self.slopes = self.master.slopes
        # The replies that the relaxation had when it was last solved.
        self.present = dict(self.master.replies)
        # The best point, if it lies just off a tie at which F would be better still.
        self.approaching: Entry | None = None
        if self.master.tilted:
            ledger.recognise("costs in whole steps, so that a small tilt breaks the ties exactly")

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        if not problem.pessimistic or problem.duals or problem.coupled:
            return False
        found = matrices(problem)
        return (
            not problem.lower.integer.any()
            and found.quadratic_follower
            and all((found.F, found.G, found.H))
            and structure(problem).follower_convex
        )

    def run(self, turn: Turn) -> bool:
        while not (self.ledger.done or turn.spent):
            cuts = self.master.cuts
            self.present = dict(self.master.replies)
            self.master.solve(self.ledger, turn, SOURCE, self._visit)
            if self.approaching and self.approaching is self.ledger.best and self.ledger.closed:
                self.ledger.note("attained", NOT_ATTAINED, always=True)
            if self.master.cuts == cuts:
                return False
        return True

    def _visit(self, entry: Entry) -> None:
        """Offer what a point of the relaxation suggests, and cut it off if it is not the worst."""
        ledger, problem, master = self.ledger, self.problem, self.master
        x = entry.x[: problem.upper.size]
        replies = {target: value_of(y, entry.x, entry.y) for target, y in self.present.items()}
        settings = ledger.request.seed, ledger.clock, ledger.request.feasibility_tol
        reply = best_reply(problem, x, replies[0], *settings)
        if reply.y is None or reply.state != "proved":
            return
        ties = Ties(problem, x, reply, *settings)
        worst, (rows, coupling) = ties.worst(problem.upper.objective), limits(problem)
        broken = [
            1 + int(row)
            for row, each in zip(coupling, ties.each_worst(rows, coupling), strict=False)
            if each.value > settings[2]
        ]
        if worst.y is not None and not broken:
            ledger.offer(x, worst.y, SOURCE)
        for target in broken:
            if target not in master.replies:
                master.add_reply(target)
        harmed = [0] * (worst.value > entry.F + ledger.precision / 10) + broken
        if harmed and ties.face:
            starts = {target: replies.get(target, replies[0]) for target in harmed}
            self._step_off(entry.F, x, {0: replies[0]} | starts, ties)

    def _step_off(self, F: float, x: Array, replies: dict[int, Array], ties: Ties) -> None:
        ledger, costs, wanted = self.ledger, self.slopes.costs, dict[Preference, None]()
        move, dislike = None, np.zeros(len(ties.y))
        for _ in range(MOST_MOVES):
            found = [
                self.master.forbid(target, step, x)
                for target, y in replies.items()
                for step in self._harmful(ties, target, y, dislike)
            ]
            if not (new := [each for each in found if each and each not in wanted]):
                break
            wanted |= dict.fromkeys(new)
            margins = Margins(self.slopes, x, replies, list(wanted))
            if (move := margins.move(ledger.clock)) is None:
                if conflict := margins.conflict(ledger.clock):
                    self.master.exclude(conflict[0], x, conflict[1])
                return
            dislike = costs @ np.r_[0, move.step]
        if move is None:
            return
        gap = ledger.request.gap * (1 + abs(F))
        for share in SHARES:
            length = min(share * gap / max(move.loss, NOISE), LONGEST * min(1, share))
            before = ledger.best
            tried = probe(
                ledger, ledger.tidied(x + length * move.step, ties.y)[0], ties.y, OFF_THE_TIE
            )
            if ledger.best is not before and tried.F > F + NOISE * (1 + abs(F)):
                self.approaching = ledger.best
            if not tried.missed and tried.F <= F + 0.8 * gap:
                return

    def _harmful(self, ties: Ties, target: int, y: Array, dislike: Array) -> Iterator[Array]:
        """Tied steps from y that raise a target, a block at a time: the worst of those that the
        follower would still take if its costs rose a little by `dislike`."""
        if self.slopes.is_curved(target):
            yield from self._harmful_to_curve(ties, target, y, dislike)
            return
        slope, face = self.slopes.of_target(target) @ np.r_[1, ties.x], ties.face
        if face is None or not slope.any():
            return
        weight = PREFERENCE_WEIGHT * np.abs(slope).max() / (np.abs(dislike).max() or 1)
        vertex, worst = face.farthest(slope - weight * dislike, self.ledger.clock)
        step, block = worst - y if vertex.solved else np.zeros(len(y)), self.slopes.block
        if vertex.ray is not None:
            step[face.free] = vertex.ray
        step[face.held | (np.abs(step) <= TIGHT * (1 + np.abs(y)))] = 0
        harm, sizes = (np.bincount(block, each) for each in (slope * step, np.abs(slope * step)))
        for each in np.flatnonzero(harm > TIGHT * sizes):
            yield np.where(block == each, step, 0.0)

    def _harmful_to_curve(
        self, ties: Ties, target: int, y: Array, dislike: Array
    ) -> Iterator[Array]:
        """The shortest part of the step to the worst reply that plainly raises the target."""
        own = self.master.replies[0]
        node = liked = self.master.target(target, own)
        here = value_of(node, ties.x, y)[0]
        size = 1 + abs(here)
        if dislike.any():
            weights = graph.constant(PREFERENCE_WEIGHT * size * dislike / np.abs(dislike).max())
            liked = algebra.subtract(node, dot(weights, algebra.subtract(own, graph.constant(y))))
        if (worst := ties.worst(liked).y) is None:
            return
        step = np.where(np.abs(worst - y) > TIGHT * (1 + np.abs(y)), worst - y, 0.0)
        for share in SHORTENED:
            rate = (value_of(node, ties.x, y + share * step)[0] - here) / share
            if rate > WORSE * ties.tolerance * size:
                yield share * step
                return
