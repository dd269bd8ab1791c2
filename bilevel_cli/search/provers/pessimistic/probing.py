"""How a pessimistic leader fares at one x."""

from __future__ import annotations

import math

import numpy as np

from ....classes import dataclass
from ....follower.pessimism import limits, ties_at
from ....follower.reply import best_reply
from ....model.graph import Array
from ....model.views import group_of
from ...ledger import Ledger

WORST = "the worst tied reply"
WORK_A_PROBE = 5
NOISE = 1e-7


@dataclass(frozen=True)
class Probe:
    """How the leader fares at x. `replies` are tied: the worst for F, if it has a worst, and any
    that break a constraint, the furthest by `missed`. It is `proved` if F and `missed` are. `hoped`
    is the reply that an optimist would count on."""

    x: Array
    F: float = math.inf
    missed: float = math.inf
    replies: tuple[Array, ...] = ()
    proved: bool = False
    hoped: Array | None = None

    @property
    def merit(self) -> tuple[float, float]:
        return self.missed, self.F

    def beats(self, other: Probe) -> bool:
        """By more than the solvers' noise."""
        return (self.missed, self.F + NOISE * (1 + abs(self.F))) < other.merit


def probe(ledger: Ledger, x: Array, hint: Array, source: str = WORST, quick: bool = False) -> Probe:
    """Offer the worst tied reply at x; with `quick`, only if it is proved with little effort.

    Coupled followers need an equilibrium as their `hint`.
    """
    problem, request = ledger.problem, ledger.request
    settings = request.seed, ledger.clock, request.feasibility_tol
    ledger.clock.meter.work += WORK_A_PROBE
    group = group_of(problem)
    reply = best_reply(group.problem, group.given(x, hint), hint, *settings, quick)
    if reply.y is None or reply.state == "unbounded":
        return Probe(x, proved=reply.state == "infeasible")
    ties, (rows, _) = ties_at(problem, x, hint, reply, *settings, quick), limits(problem)
    worst = ties.worst(problem.upper.objective)
    every = list(ties.each_worst(rows, np.arange(rows.size)))
    broken = [each for each in every if not each.value <= request.feasibility_tol]
    proved = reply.state == "proved" and all(each.proved for each in (worst, *every))
    if worst.y is not None and not broken and (proved or not quick):
        ledger.offer(x, worst.y, source)
    missed = max((each.value for each in broken), default=0.0)
    replies = tuple(each.y for each in (worst, *broken) if each.y is not None)
    F, missed = np.nan_to_num([worst.value, missed], nan=math.inf, posinf=math.inf)
    return Probe(x, F, missed, replies, proved)
