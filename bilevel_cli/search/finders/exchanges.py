"""A leader's integers, searched one step or one swap at a time, with the follower solved at each.

Where the choices are few, all are tried in the end.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...model.choices import choices, discrete
from ...model.graph import Array
from ...model.problem import Problem
from ..ledger import Ledger
from ..stage import Stage, Turn
from .over_x import suits_oracle

if TYPE_CHECKING:
    from .over_x.landscape import Site

SOURCE = "exchanges among the leader's integers"
# So many choices are all tried. Among more, a neighbourhood holds no more than this many swaps.
FEW = 300
SWAPS = 2000
# A search that has ended starts again so often, from the best point changed in so many places.
RESTARTS = 8
SHAKEN = 3


class Exchanges(Stage):
    def __init__(self, ledger: Ledger) -> None:
        from .over_x.landscape import landscape

        super().__init__(ledger)
        self.land = land = landscape(ledger)
        self.free = np.flatnonzero(self.problem.upper.integer & (land.box.low < land.box.high))
        self.mixed = not discrete(self.problem).all()
        self.seen: set[bytes] = set()
        self.last: Site | None = None
        self.every = None if self.mixed else choices(self.problem, FEW)
        self._steps = self._search()

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        upper = problem.upper
        return bool(upper.integer.any() or discrete(problem).all()) and suits_oracle(problem)

    def run(self, turn: Turn) -> bool:
        """A turn goes on past its work until there is a point. Few choices are left to a prover
        that has begun on them."""
        if self.every is not None and self.ledger.bound is not None and turn.index:
            return False
        return any(self.ledger.done or (turn.spent and pause) for pause in self._steps)

    def _search(self) -> Iterator[bool]:
        land, ledger = self.land, self.ledger
        start = land.feasible((ledger.best or ledger.request).x)
        best = self._tried(start)
        wide = (land.box.high - land.box.low)[self.free] > 1
        if best and wide.any():
            rounded = land.feasible(self._descent(best, relaxed=True).x)
            best = min(best, self._tried(rounded) or best, key=land.rank)
        best = yield from self._climb(start if best is None else best.x, best)
        for x in () if self.every is None else self.every:
            self._tried(x)
            yield True
        for _ in range(RESTARTS if self.every is None else 0):
            x = (ledger.best or best or ledger.request).x.copy()
            at = land.random.permutation(self.free)[:SHAKEN]
            x[at] = land.axes.spread(land.random, 1)[0, at]
            x = land.feasible(x)
            yield from self._climb(x, self._tried(x))

    def _tried(self, x: Array) -> Site | None:
        """The site of a new choice, after a descent in any continuous variables."""
        land = self.land
        if (key := (x[self.free] + 0.0).tobytes()) in self.seen:
            return None
        self.seen.add(key)
        if self.mixed:
            x = land.feasible(x, held=True)
        if land.missed_alone(x) > land.tolerance or not (site := land.visit(x, self.last)):
            return None
        self.last = site
        land.offer(site, land.named(SOURCE))
        return self._descent(site) if self.mixed else site

    def _descent(self, site: Site, relaxed: bool = False) -> Site:
        from .over_x.stages import Stages

        return Stages(self.land, site, SOURCE, relaxed).run(first=1)

    def _climb(self, x: Array, site: Site | None) -> Generator[bool, None, Site | None]:
        """Take the first neighbour that is better, until none is."""
        rank = self.land.rank
        while True:
            for other in self._neighbours(x, site):
                found = self._tried(other)
                if found and (site is None or rank(found) < rank(site)):
                    x, site = found.x, found
                    break
                yield self.ledger.best is not None
            else:
                return site

    def _neighbours(self, x: Array, site: Site | None) -> Iterator[Array]:
        """Single steps and then swaps, each kind in the order that F's slopes suggest."""
        low, high = self.land.box
        slope = np.nan_to_num(site.slopes[0]) if site else np.zeros(len(x))
        ups, downs = self.free[(x < high)[self.free]], self.free[(x > low)[self.free]]
        at, signs = np.r_[ups, downs], np.repeat([1, -1], [len(ups), len(downs)])
        for index in np.argsort(signs * slope[at], kind="stable"):
            other = x.copy()
            other[at[index]] += signs[index]
            yield other
        changes = (slope[ups, None] - slope[downs]).ravel()
        for index in np.argsort(changes, kind="stable")[:SWAPS]:
            other = x.copy()
            other[ups[index // len(downs)]] += 1
            other[downs[index % len(downs)]] -= 1
            yield other
