"""With no checked point at all, the follower's reply to the last x or the first may be one."""

from __future__ import annotations

from ...follower.reply import best_reply
from ...model.problem import Problem
from ...model.structure import structure
from ...numerics.clock import Clock
from ..ledger import Entry
from ..request import Request
from ..stage import Stage, Turn

SOURCE = "the follower's reply to a first guess"
# This may run a little past the time limit.
SECONDS = 2.0


class Rescue(Stage):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return problem.is_plain

    def run(self, turn: Turn) -> bool:
        ledger, request = self.ledger, self.ledger.request
        if ledger.best or ledger.impossible or ledger.ended == "interrupted":
            return False
        clock = ledger.shared(
            Rescue, lambda: Clock(max(ledger.clock.remaining, SECONDS), ledger.clock.meter)
        )
        for point in (ledger.last, request):
            if point and ledger.best is None and not clock.expired:
                self.offer_reply(point, clock)
        return False

    def offer_reply(self, point: Entry | Request, clock: Clock) -> None:
        ledger, request = self.ledger, self.ledger.request
        x, y = ledger.tidied(point.x, point.y)
        reply = best_reply(self.problem, x, y, request.seed, clock, request.feasibility_tol)
        if reply.y is not None and reply.state != "unbounded":
            ledger.offer(x, reply.y, SOURCE, clock)


class FirstPoint(Rescue):
    """Where one solve may outlast the time limit, the rescue comes first. The route for a linear
    follower begins that way itself."""

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        continuous = problem.is_plain and not problem.has_integers
        return continuous and not structure(problem).follower_linear

    def run(self, turn: Turn) -> bool:
        ledger = self.ledger
        if (
            turn.patient
            and not ledger.best
            and structure(self.problem).follower_convex_at(ledger.request.x)
        ):
            self.offer_reply(ledger.request, turn.clock)
        return False
