"""A local search over the leader's integers, which no derivative or relaxation guides well."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...model.graph import Array
from ...model.structure import structure
from ...numerics.clock import Allowance
from .exploration import nested
from .state import MET, Search

NEIGHBOURS = "a search of neighbouring integers"
# Exchanges drawn at each point, for each integer variable.
EXCHANGES = 8


def improve_integers(search: Search, allowance: Allowance) -> None:
    """Move to a better neighbour of the best point, until there is none."""
    if not search.twin.upper.integer.any():
        return
    seen: set[bytes] = set()
    while (best := search.incumbent.best) and not search.done:
        x, y = search.scaled.to_twin(best.x, best.y)
        seen.add(x.tobytes())
        for trial in _neighbours(search, x):
            if allowance.spent:
                break
            if trial.tobytes() in seen or not _allowed(search, trial, y):
                continue
            seen.add(trial.tobytes())
            (missed, F), reply = nested(search, trial, y)
            if not missed and F * search.scaled.upper_unit < best.F - search.gap:
                search.incumbent.offer(trial, reply, NEIGHBOURS)
                if search.incumbent.best is not best:
                    break
        if search.incumbent.best is best:
            return
        search.report(NEIGHBOURS)


def _neighbours(search: Search, x: Array) -> Iterator[Array]:
    """Each step of one, and then exchanges, which are the only moves within a full budget."""
    upper, random = search.twin.upper, search.random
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


def _allowed(search: Search, x: Array, y: Array) -> bool:
    """Whether x meets those of the leader's constraints that need no reply."""
    upper, degree = search.twin.upper, structure(search.twin).degree
    values = search.twin.values(x, y)
    G, H = values.G[degree[upper.inequalities] == 0], values.H[degree[upper.equalities] == 0]
    return bool(np.r_[G, np.abs(H)].max(initial=0) <= MET)
