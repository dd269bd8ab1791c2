"""Pessimistic ties with a linear follower, or a convex quadratic one with linear rows.

A reply is the worst for a linear function exactly if no tied step from it raises that function.
An optimistic relaxation is solved, and each such step at its answer becomes a cut. A function of
the leader's that is quadratic in y is held down at the worst replies for several linear ones.
Where the costs move in whole steps, a tilt of the
follower's objective stands for all those cuts at once.

A continuous leader can often make the follower dislike a step by as little as it pleases. The
bound is then approached, and the answer lies just off the tie.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....follower.face import Face
from ....follower.pessimism import limits
from ....follower.reply import best_reply
from ....follower.ties import Ties, Worst
from ....model.graph import Array
from ....model.matrices import matrices
from ....model.problem import Problem
from ....model.rewriting import value_of
from ....model.structure import structure
from ....numerics.clock import Allowance
from ....numerics.triplets import Matrix
from ...ledger import Entry, Ledger
from ...stage import Stage, Turn
from ..pessimistic.direct import direct_search
from ..pessimistic.probing import Probe, probe
from ..pessimistic.relaxation import NOT_ATTAINED
from .margins import TIGHT, Margins, Move
from .master import NOISE, Master, Preference, Scenario
from .slopes import leader_terms

SOURCE, OFF_THE_TIE = "the follower's worst ties", "a step off a tie"
# How often a step off the ties may meet further ones.
MOST_MOVES = 20
# A turn that leaves the gap open ends with this share of its work spent on points.
SEARCH_SHARE = 0.2
STEP_OFF_WORK = 200
# The lengths tried for that step, by the share of the gap that each costs.
SHARES = (0.3, 0.03, 0.7, 30.0)
LONGEST, ENOUGH = 0.01, 0.8
# Along such a step, the follower's preference outweighs the target by this much.
PREFERENCE_WEIGHT = 1e4
# A target that is not linear in y gets at most this many scenarios.
MOST_SCENARIOS = 30
# Each copy of the follower makes the relaxation harder, so a round adds only so many.
NEW_SCENARIOS = 3


class Cautious(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.master = Master(self.problem)
        self.slopes = self.master.slopes
        self.scenarios = list(self.master.replies)
        # What the relaxation's points have shown. It becomes cuts only if the gap stays open.
        self.steps: list[tuple[Scenario, Array, Array]] = []
        self.conflicts: list[tuple[list[Preference], Array, Array]] = []
        # The best point, if it lies just off a tie at which F would be better still.
        self.approaching: Entry | None = None
        self.tie: Probe | None = None
        if self.master.tilted:
            ledger.recognise("costs in whole steps, so that a small tilt breaks the ties exactly")

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        if not problem.pessimistic or problem.duals or problem.coupled:
            return False
        return (
            not problem.lower.integer.any()
            and matrices(problem).quadratic_follower
            and leader_terms(problem) is not None
            and structure(problem).follower_convex
        )

    def run(self, turn: Turn) -> bool:
        ledger, master, work = self.ledger, self.master, turn.left
        while not (ledger.done or turn.spent):
            cuts = master.cuts
            finished = master.solve(ledger, turn, SOURCE, self._visit)
            if self.approaching and self.approaching is ledger.best and ledger.closed:
                ledger.note("attained", NOT_ATTAINED, always=True)
            if self.tie and not ledger.done and (ledger.best is None or not finished):
                direct_search(ledger).step_off(self.tie, Allowance(turn.clock, STEP_OFF_WORK))
            if finished and not ledger.done:
                self._cut()
            if master.cuts == cuts:
                return False
        direct_search(ledger).run(Allowance(turn.clock, SEARCH_SHARE * work))
        return True

    def _cut(self) -> None:
        """The latest point comes first, since it is the best."""
        master, most = self.master, len(self.master.replies) + NEW_SCENARIOS
        steps, conflicts, self.steps, self.conflicts = self.steps, self.conflicts, [], []
        for scenario in [*(each[0] for each in reversed(steps)), *self.scenarios]:
            if scenario not in master.replies and len(master.replies) < most:
                master.add(scenario)
        for scenario, step, x in reversed(steps):
            if scenario in master.replies and not self.ledger.done:
                master.forbid(scenario, step, x)
        for conflict in conflicts:
            master.exclude(*conflict)

    def _visit(self, entry: Entry) -> None:
        """Offer what a point of the relaxation suggests, and cut it off if it is not the worst."""
        ledger, problem = self.ledger, self.problem
        x, y = entry.x[: problem.upper.size], entry.y[: problem.lower.size]
        settings = ledger.request.seed, ledger.clock, ledger.request.feasibility_tol
        reply = best_reply(problem, x, y, *settings)
        if reply.y is None or reply.state != "proved":
            return
        ties = Ties(problem, x, reply, *settings)
        worst, (rows, coupling) = ties.worst(problem.upper.objective), limits(problem)
        harmed = {
            1 + int(row): each
            for row, each in zip(coupling, ties.each_worst(rows, coupling), strict=False)
            if each.value > ties.tolerance
        }
        if worst.y is not None and not harmed:
            ledger.offer(x, worst.y, SOURCE)
        if worst.value > entry.F + ledger.precision / 10:
            harmed[0] = worst
        if not harmed or ties.face is None:
            return
        self.tie = Probe(x, replies=() if worst.y is None else (worst.y,), hoped=y)
        for row, each in harmed.items():
            self._cover(row, each, x, ties.face)
        replies = self.master.replies
        starts = {
            each: value_of(replies[each], entry.x, entry.y) if each in replies else y
            for each in self.scenarios
            if each.row in harmed
        }
        if move := self._move(ties.face, x, y, starts):
            self._step_off(entry.F, x, y, move)

    def _cover(self, row: int, worst: Worst, x: Array, face: Face | None) -> None:
        """See that a target has a scenario which breaks the ties as badly as `worst`.

        One that is convex in y is highest where its own gradient at the worst reply is.
        """
        own = [each for each in self.scenarios if each.row == row]
        if slopes := self.slopes.of_target(row):
            if not own:
                self.scenarios.append(Scenario(row, slopes))
            return
        if worst.y is None or len(own) >= MOST_SCENARIOS:
            return
        gradient = self.slopes.gradient(row, x, worst.y)[len(x) :]
        gradient /= np.abs(gradient).max() or 1
        for each in own:
            slope = each.slopes @ np.r_[1, x]
            there = face.farthest(slope, self.ledger.clock)[1] if face else None
            value = -np.inf if there is None else value_of(self.slopes.targets, x, there)[row]
            if np.allclose(slope, gradient) or value >= worst.value - TIGHT * (1 + abs(value)):
                return
        at = np.flatnonzero(np.abs(gradient) > TIGHT)
        slopes = Matrix(at, 0 * at, gradient[at], (len(gradient), 1 + len(x)))
        self.scenarios.append(Scenario(row, slopes))

    def _move(self, face: Face, x: Array, y: Array, starts: dict[Scenario, Array]) -> Move | None:
        """Gather the harmful steps, and find a move in x that makes the follower dislike
        them all. A move may leave other steps tied, which then join them."""
        clock, wanted = self.ledger.clock, dict[Preference, None]()
        move, dislike = None, np.zeros(len(y))
        rows = [(each.row, start) for each, start in starts.items() if each.row]
        for _ in range(MOST_MOVES):
            steps = [
                (each, step, x)
                for each, start in starts.items()
                for step in self._harmful(face, each.slopes @ np.r_[1, x], start, dislike)
                if self.slopes.is_tie(step, x)
            ]
            self.steps += steps
            found = [self.master.preference(step, x) for _, step, _ in steps]
            if not (new := [each for each in found if each and each not in wanted]):
                break
            wanted |= dict.fromkeys(new)
            margins = Margins(self.slopes, x, y, rows, list(wanted))
            if (move := margins.move(clock)) is None:
                if conflict := margins.conflict(clock):
                    self.conflicts.append((conflict[0], x, conflict[1]))
                break
            dislike = self.slopes.costs @ np.r_[0, move.step]
        return move

    def _harmful(self, face: Face, slope: Array, y: Array, dislike: Array) -> Iterator[Array]:
        """Tied steps from y that go up a slope, a block at a time: the worst of those that the
        follower would still take if its costs rose a little by `dislike`."""
        weight = PREFERENCE_WEIGHT * np.abs(slope).max() / (np.abs(dislike).max() or 1)
        vertex, worst = face.farthest(slope - weight * dislike, self.ledger.clock)
        step, block = worst - y if vertex.solved else np.zeros(len(y)), self.slopes.block
        if vertex.ray is not None:
            step[face.free] = vertex.ray
        step[face.held | (np.abs(step) <= TIGHT * (1 + np.abs(y)))] = 0
        harm, sizes = (np.bincount(block, each) for each in (slope * step, np.abs(slope * step)))
        for each in np.flatnonzero(harm > TIGHT * sizes):
            own = np.where(block == each, step, 0.0)
            own /= np.abs(own).max()
            yield np.where(np.abs(own) > NOISE, own, 0.0)

    def _step_off(self, F: float, x: Array, y: Array, move: Move) -> None:
        """Offer points along a move, until one is within the gap of F."""
        ledger, gap = self.ledger, self.ledger.request.gap * (1 + abs(F))
        for share in SHARES:
            length = min(share * gap / max(move.loss, NOISE), LONGEST * min(1, share))
            before = ledger.best
            tried = probe(ledger, ledger.tidied(x + length * move.step, y)[0], y, OFF_THE_TIE)
            if ledger.best is not before and tried.F > F + NOISE * (1 + abs(F)):
                self.approaching = ledger.best
            if not tried.missed and tried.F <= F + ENOUGH * gap:
                return
        if tried.replies and math.isfinite(tried.F):
            self._cover(0, Worst(tried.replies[0], tried.F, False), tried.x, None)
