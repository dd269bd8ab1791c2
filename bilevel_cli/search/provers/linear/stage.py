"""The prover for linear and convex quadratic followers."""

from __future__ import annotations

import math
import time
from functools import cached_property, partial
from typing import Any

import numpy as np

from ....model.problem import Problem
from ....numerics.mip import MEGABYTES
from ....numerics.triplets import components, marked, smallest
from ...ledger import Ledger
from ...stage import Stage, Turn
from .explanations import recognised, unbounded, why_infeasible
from .form import refusal
from .parts import Parts, parts_of
from .proof import SOURCE, Piece, Proof
from .single_level import Reformulated

# The share of the gap that the parts' searches may leave between them.
MARGIN = 0.8
LEAST_WORK = 100.0
LEAST_MEGABYTES = 100.0
# Time kept back from SCIP for the polish and the check: this share, or a multiple of the last's.
RESERVE_SHARE, RESERVE_FACTOR = 0.03, 2.0
# With products left for SCIP, the general route gets its chance after this many turns.
CURVED_TURNS = 3


class Linear(Stage):
    """Each independent part of the single-level program is searched on its own."""

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._proofs: list[Proof] = []
        self._relative = True
        self._reserve = 0.0

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return refusal(problem) is None

    def run(self, turn: Turn) -> bool:
        with np.errstate(all="ignore"):
            self._parts = parts = parts_of(self.ledger)
            if parts.is_unwieldy and not (turn.patient and self.ledger.best):
                return False
            if parts.is_unwieldy and not turn.index:  # Its root may take all the time, so it waits.
                return True
            if not self._proofs:
                self._begin(parts, turn)
            try:
                return self._search(parts, turn)
            except KeyboardInterrupt:
                parts.offer()
                raise

    def _begin(self, parts: Parts, turn: Turn) -> None:
        ledger, models = self.ledger, list[Any]()
        chosen = parts.single.reformulated(turn.clock)
        for words in recognised(parts, chosen):
            ledger.recognise(words)
        ledger.details["reformulations"] = {
            name: int(blocks.sum()) for name, blocks in chosen.taken.items() if blocks.any()
        }
        megabytes = max(MEGABYTES / len(parts.parts), LEAST_MEGABYTES)
        self._proofs = [
            Proof(part, piece, partial(self._plain_piece, index), models, megabytes)
            for index, (part, piece) in enumerate(
                zip(parts.parts, _pieces(parts, chosen), strict=True)
            )
        ]
        for proof in self._proofs:
            proof.prepare(turn.clock)
        self._prove()
        self._reserve = RESERVE_SHARE * min(turn.clock.remaining, 60.0)

    @cached_property
    def _plain_pieces(self) -> list[Piece]:
        return _pieces(self._parts, self._parts.single.plain())

    def _plain_piece(self, index: int) -> Piece:
        return self._plain_pieces[index]

    def _search(self, parts: Parts, turn: Turn) -> bool:
        ledger, proofs = self.ledger, self._proofs
        if self._is_impossible(parts, proofs):
            return False
        while not (ledger.done or turn.spent):
            if not (waiting := self._waiting()):
                return self._give_up(parts)
            if turn.clock.remaining <= self._reserve:
                self._reserve = 0.0 if turn.clock.remaining < 1e-2 else turn.clock.remaining / 2
            work = max(LEAST_WORK, turn.left / len(waiting))
            for proof in waiting:
                tree_clock = turn.clock.within(turn.clock.remaining - self._reserve)
                if not tree_clock.expired:
                    proof.advance(turn.clock, tree_clock, work, self._gap(proof))
                proof.part.closed = proof.gap <= ledger.gap / len(proofs)
                if self._is_impossible(parts, [proof]):
                    return False
            started = time.perf_counter()
            parts.offer()
            if turn.clock.deadline < math.inf:
                self._reserve = max(self._reserve, RESERVE_FACTOR * (time.perf_counter() - started))
            if unbounded(ledger, parts):
                return False
            self._prove()
        curved = any(proof.is_curved and not proof.finished for proof in proofs)
        return not curved or turn.index + 1 < CURVED_TURNS or self._gaining(turn)

    def _is_impossible(self, parts: Parts, proofs: list[Proof]) -> bool:
        if impossible := any(proof.bound == math.inf for proof in proofs):
            self.ledger.prove_infeasible(SOURCE, why_infeasible(self.ledger, parts.single))
        return impossible

    def _prove(self) -> None:
        self.ledger.prove(min(sum(proof.bound for proof in self._proofs), self.ledger.F), SOURCE)

    def _gaining(self, turn: Turn) -> bool:
        return turn.patient and self.ledger.bound is not None and self.ledger.best is not None

    def _gap(self, proof: Proof) -> tuple[float, float]:
        """First a share of each part's own F; and if those do not add up, a share of the gap."""
        ledger = self.ledger
        amount = MARGIN * ledger.gap / len(self._proofs)
        if self._relative:
            return MARGIN * ledger.request.gap, amount * (1e-3 if not ledger.best else 0.1)
        return 0.0, amount

    def _waiting(self) -> list[Proof]:
        def open_proofs() -> list[Proof]:
            found = []
            for proof in self._proofs:
                share, amount = self._gap(proof)
                size = min(abs(proof.part.value), abs(proof.bound))
                allowed = max(amount, share * size if math.isfinite(size) else 0.0)
                if not (proof.finished or proof.gap <= allowed or proof.rests_at(share, amount)):
                    found.append(proof)
            return found

        if not (found := open_proofs()) and self._relative:
            self._relative = False
            return open_proofs()
        return found

    def _give_up(self, parts: Parts) -> bool:
        doubts = [proof.doubt for proof in self._proofs if proof.doubt]
        if parts.refused:
            doubts.append("its best point did not pass the check")
        doubts.append("its bound is not accurate enough in the model's units")
        sentence = f"The follower's optimality conditions gave no proof: {doubts[0]}."
        self.ledger.note("linear", sentence)
        return False


def _pieces(parts: Parts, chosen: Reformulated) -> list[Piece]:
    """The program, split as the parts are, without the columns that play no role in it."""
    program, first, count = chosen.program, len(parts.of), len(parts.parts)
    width, edges = len(program.cost), program.links()
    own = np.append(parts.of, np.full(width - first, count))
    if count > 1:
        group = components(*edges, width)
        own = np.minimum(own, smallest(group, own * 1.0, width)[group].astype(int))
    used = marked(np.concatenate(edges), width) | (program.cost != 0) | (program.low > program.high)
    pieces = []
    for part, (columns, _, each) in zip(
        parts.parts, program.parts(np.where(used, own % count, -1), count), strict=True
    ):
        places = np.searchsorted(part.columns, columns[columns < first])
        pieces.append(Piece(each, places, bool(chosen.draft.exact[part.blocks].all())))
    return pieces
