"""Give a model's stages turns, until the gap closes or the budget ends."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib import import_module

from ..classes import dataclass
from ..model.problem import Problem
from ..numerics.clock import Clock
from ..numerics.interrupts import interruptible
from .ledger import Entry, Ledger
from .request import Outcome, Request
from .routes import RESCUE, Route
from .stage import WORK_A_SECOND, Budget, Stage, Turn
from .summary import summarised

# With no time limit, the search ends this long after its first checked point.
DEFAULT_SECONDS = 30.0
# With more variables than this, that time grows with the model, as a single solve's does.
DEFAULT_VARIABLES = 250_000
# It also ends when a round leaves more than this share of the gap, from this round on.
CLOSING = 0.95
SURE_ROUNDS = 4
# Turns stop doubling here, so that no stage keeps the others waiting for many minutes.
DOUBLINGS = 7


def search(problem: Problem, request: Request, routes: Sequence[Route], budget: Budget) -> Outcome:
    """The best checked point and the bound, even after Ctrl-C."""
    patient = request.clock.deadline < math.inf
    clock = request.clock if patient else Clock(None, request.clock.meter)

    def start_countdown(entry: Entry) -> None:
        if clock.deadline == math.inf:
            size = (problem.upper.size + problem.lower.size) / DEFAULT_VARIABLES
            clock.limit(DEFAULT_SECONDS * max(1.0, budget.effort, size))

    ledger = Ledger(problem, replace(request, clock=clock), patient, start_countdown)
    schedule = _Schedule(ledger, routes, budget)
    request.leave(schedule.so_far)
    try:
        schedule.run(RESCUE)
    except KeyboardInterrupt:
        ledger.ended = "interrupted"
    return summarised(ledger)


@dataclass
class _Seat:
    """A stage that wants another turn."""

    stage: Stage
    proves: bool
    turns: int = 0


class _Schedule:
    def __init__(self, ledger: Ledger, routes: Sequence[Route], budget: Budget) -> None:
        self.ledger, self.routes, self.budget = ledger, routes, budget
        # Those that are still to run.
        self.audits: list[str] = []

    def so_far(self) -> Outcome:
        """The outcome if the search were given up now. A bound stands only once it is audited."""
        unaudited = set(self.audits) - set(RESCUE)
        return summarised(self.ledger.unproved() if unaudited else self.ledger)

    def run(self, closing: Sequence[str] = ()) -> None:
        """`closing` are audits that run even if no route begins."""
        ledger, audits = self.ledger, self.audits
        audits += closing
        try:
            with interruptible():
                waiting: list[_Seat] = []
                for route in self.routes:
                    if ledger.done:
                        break
                    if not route.when(ledger.problem):
                        continue
                    skipped = not (self.budget.effort or route.reduces)
                    if seats := self._seated(route.stages, without_provers=skipped):
                        ledger.announce(f"route: {route.kind}")
                        audits[:] = [*(a for a in audits if a not in route.audits), *route.audits]
                        waiting = self._rounds(seats, waiting)
                while waiting and ledger.patient and not ledger.done:
                    waiting = self._round(waiting)
                self._audit(audits)
        except KeyboardInterrupt:
            ledger.ended = "interrupted"
            ledger.clock.limit(0)
            self._audit(audits)
            raise

    def _seated(self, names: Iterable[str], without_provers: bool = False) -> list[_Seat]:
        seats = []
        for name in names:
            module, _, kind = name.partition(":")
            proves = module.startswith("provers.")
            if not (proves and without_provers):
                stage: type[Stage] = getattr(import_module(f".{module}", __package__), kind)
                if stage.applies(self.ledger.problem):
                    seats.append(_Seat(stage(self.ledger), proves))
        return seats

    def _rounds(self, seats: list[_Seat], waiting: list[_Seat]) -> list[_Seat]:
        """Go round while a prover wants more, or the finders still gain. Finders that earlier
        routes left `waiting` join in after the first round. Returns those that want more."""
        ledger, rounds = self.ledger, 0
        while True:
            F, gap = ledger.F, self._open_gap()
            seats, waiting = self._round(seats) + waiting, []
            rounds += 1
            if ledger.done or not seats:
                return seats
            gained = ledger.F < F - ledger.precision
            if not any(seat.proves for seat in seats):
                if not gained and (ledger.best or rounds >= SURE_ROUNDS):
                    return seats
            elif not ledger.patient and rounds >= SURE_ROUNDS:
                closing = self._open_gap() < CLOSING * gap or (gained and ledger.bound is None)
                if not closing:
                    ledger.ended = "iteration-limit" if ledger.best else None
                    return []

    def _open_gap(self) -> float:
        bound = self.ledger.bound
        return math.inf if bound is None else self.ledger.F - bound

    def _round(self, seats: list[_Seat]) -> list[_Seat]:
        return [seat for seat in seats if not self.ledger.done and self._give_turn(seat)]

    def _audit(self, audits: list[str]) -> None:
        while audits:
            for seat in self._seated(audits[:1]):
                self._give_turn(seat)
            del audits[0]  # Only now, so that Ctrl-C within an audit does not skip it.

    def _give_turn(self, seat: _Seat) -> bool:
        ledger = self.ledger
        work = WORK_A_SECOND * (self.budget.effort or 1.0) * 2 ** min(seat.turns, DOUBLINGS)
        turn = Turn(ledger.clock, work, seat.turns, ledger.patient, self._delegate, self.budget)
        seat.turns += 1
        return seat.stage.run(turn)

    def _delegate(self, ledger: Ledger) -> None:
        _Schedule(ledger, self.routes, self.budget).run()
