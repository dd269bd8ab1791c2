"""A local search over the leader's integers, which no derivative or relaxation guides well."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...model.graph import Array
from ...model.problem import Problem
from ...model.structure import structure
from ...numerics.clock import Allowance
from ..local.nested import nested
from ..local.stage import GeneralStage
from ..local.workspace import MET, Workspace
from ..stage import Turn

NEIGHBOURS = "a search of neighbouring integers"
# Exchanges drawn at each point, for each integer variable.
EXCHANGES = 8
# A first turn is short beside what the follower's solves cost.
TURNS = 2


class Neighbours(GeneralStage):
    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return problem.is_plain and bool(problem.upper.integer.any())

    def run(self, turn: Turn) -> bool:
        if turn.budget.effort and not self.is_superseded(turn):
            improve_integers(self.work, Allowance(turn.clock, TURNS * turn.left))
        return turn.patient and turn.budget.effort > 0


def improve_integers(work: Workspace, allowance: Allowance) -> None:
    """Move to a better neighbour of the best point, until there is none."""
    seen: set[bytes] = set()
    while (best := work.ledger.best) and not work.ledger.done:
        x, y = work.scaled.to_twin(best.x, best.y)
        seen.add(x.tobytes())
        for trial in _neighbours(work, x):
            if allowance.spent:
                break
            if trial.tobytes() in seen or not _allowed(work, trial, y):
                continue
            seen.add(trial.tobytes())
            (missed, F), reply = nested(work, trial, y)
            if not missed and F * work.scaled.upper_unit < best.F - work.ledger.gap:
                work.submit(trial, reply, NEIGHBOURS)
                if work.ledger.best is not best:
                    break
        if work.ledger.best is best:
            return
        work.ledger.report(NEIGHBOURS)


def _neighbours(work: Workspace, x: Array) -> Iterator[Array]:
    """Each step of one, and then exchanges, which are the only moves within a full budget."""
    upper, random = work.twin.upper, work.random
    rising = np.flatnonzero(upper.integer & (x < upper.max))
    falling = np.flatnonzero(upper.integer & (x > upper.min))
    moves = [{index: 1} for index in rising] + [{index: -1} for index in falling]
    moves = [moves[index] for index in random.permutation(len(moves))]
    if len(rising) and len(falling):
        count = EXCHANGES * int(upper.integer.sum())
        drawn = zip(random.choice(rising, count), random.choice(falling, count), strict=True)
        moves += [{up: 1, down: -1} for up, down in drawn if up != down]
    for move in moves:
        trial = x.copy()
        trial[list(move)] += list(move.values())
        yield trial


def _allowed(work: Workspace, x: Array, y: Array) -> bool:
    """Whether x meets those of the leader's constraints that need no reply."""
    upper, degree = work.twin.upper, structure(work.twin).degree
    values = work.twin.values(x, y)
    G, H = values.G[degree[upper.inequalities] == 0], values.H[degree[upper.equalities] == 0]
    return bool(np.r_[G, np.abs(H)].max(initial=0) <= MET)
