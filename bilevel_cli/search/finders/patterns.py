"""Good points of a model with linear followers, from one pattern of tight rows to the next.

A start for x gives a reply, the reply gives a pattern, and a linear program gives the best point
with that pattern. Once no neighbouring pattern gains, a few of the leader's variables are shaken.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...follower.reply import best_reply
from ...model.graph import Array
from ...model.problem import Problem
from ...numerics.clock import Allowance, Clock
from ...numerics.simplex import Simplex
from ..ledger import Ledger
from ..provers.linear.epigraphs import epigraphs
from ..provers.linear.form import refusal
from ..provers.linear.parts import Part, Parts, parts_of
from ..stage import WORK_A_SECOND, Stage, Turn

SOURCE = "a search over the follower's patterns of tight constraints"
# With parts of fewer columns, and this many seconds to spare, branch and bound goes first.
SMALL, SECONDS = 5000, 3.0
# A turn ends once this share of it has passed without a gain, and may stretch while it gains.
PATIENCE, STRETCH = 0.1, 3.0
# A small model has few patterns, and needs no more patience than this for each column.
WORK_A_COLUMN = 5.0
IDLE_TURNS = 4
OVERRUN = 2.0
# How many variables are shaken at once, on average.
SHAKEN = 3.0
SHAKE_WORK = 2.0
# A variable without bounds moves by at most this many of its units.
FARTHEST = 100.0


class Patterns(Stage):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._started, self._idle, self._shakes = False, 0, 0
        self._descended: set[Part] = set()

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.ledger.request.seed)

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return refusal(problem) is None

    def run(self, turn: Turn) -> bool:
        with np.errstate(all="ignore"):
            parts = parts_of(self.ledger)
            if parts.is_unwieldy:
                return False
            sizes = [len(parts.of) / 3, *(len(part.columns) for part in parts.parts)]
            small = max(sizes) < SMALL and turn.clock.remaining > SECONDS
            if small and turn.budget.effort and not turn.index:
                return True
            before, work = parts.value, turn.left
            # One large linear program could outlast the turn many times over.
            seconds = OVERRUN * STRETCH * work / WORK_A_SECOND
            try:
                if not self._started:
                    self._started = True
                    self._start(parts, turn.clock)
                share = Allowance(turn.clock.within(seconds), STRETCH * work)
                self._improve(parts, share, min(PATIENCE * work, WORK_A_COLUMN * len(parts.of)))
            finally:
                parts.offer()
        curved = parts.single.relaxed.curved.size or parts.single.relaxed.products.size
        self._idle = 0 if parts.value < before - self.ledger.precision else self._idle + 1
        movable = any(part.replies and not part.closed for part in parts.parts)
        more = self._idle < IDLE_TURNS and (turn.budget.effort or self._idle == 0)
        return movable and bool(more or (turn.patient and not curved))

    def _start(self, parts: Parts, clock: Clock) -> None:
        """A first point for each part, offered at once."""
        request, form = self.ledger.request, parts.single.form
        start = np.zeros(len(parts.of))
        start[: form.width] = epigraphs(self.problem).completed(request.x, request.y)
        lacking = [part for part in parts.parts if part.best is None]
        exact = any(not part.replies for part in lacking) and not self.problem.coupled
        if exact:
            x = np.clip(request.x, form.low[: form.split], form.high[: form.split])
            if (
                y := best_reply(self.problem, x, request.y, request.seed, clock, quick=True).y
            ) is None:
                return
            start[: form.width] = epigraphs(self.problem).completed(x, y)
        for part in lacking:
            for z in self._starts(part, start[part.columns], clock):
                if exact or not part.take_reply(z, SOURCE, clock):
                    part.settle(
                        z, exact, math.inf, SOURCE, clock.within(max(SECONDS, clock.remaining / 4))
                    )
                if part.best is not None or clock.expired:
                    break
        parts.offer()

    def _starts(self, part: Part, given: Array, clock: Clock) -> Iterator[Array]:
        """The user's start, the x nearest zero, and a point that meets the linear rows."""
        program, rows = part.relaxed, part.faces.rows
        starts = [part.faces.whole(each) for each in (given, 0 * given)]
        yield from sorted(starts, key=lambda z: not part.allows(z, only_x=True))
        floors = np.where(rows.is_simple, rows.floors, -np.inf)
        ceilings = np.where(rows.is_simple, rows.ceilings, np.inf)
        relaxed = replace(program, cost=0 * program.cost, floors=floors, ceilings=ceilings)
        if (found := Simplex(relaxed).solve(clock)).solved:
            yield found.point
            yield np.where(program.integer, np.floor(found.point), found.point)

    def _improve(self, parts: Parts, turn: Allowance, patience: float) -> None:
        clock, waiting = turn.clock, [part for part in parts.parts if not part.closed]
        for part in waiting:
            if part.best is not None and part not in self._descended and not turn.spent:
                self._descended.add(part)
                if not part.is_discrete:
                    part.settle(part.best, True, -math.inf, SOURCE, clock, turn)
        movable = [part for part in waiting if part.replies and len(part.links)]
        allowance = Allowance(clock, patience)
        while movable and not (turn.spent or allowance.spent):
            part = movable[self._shakes % len(movable)]
            before, z, self._shakes = part.value, self._shaken(part), self._shakes + 1
            clock.meter.work += SHAKE_WORK
            if not (
                part.is_discrete
                and (not part.allows(z, only_x=True) or part.take_reply(z, SOURCE, clock))
            ):
                part.settle(z, False, -math.inf, SOURCE, clock, turn)
            if part.value < before and part.ray is None:
                allowance = Allowance(clock, patience)

    def _shaken(self, part: Part) -> Array:
        """The best point with a few new values, or a new point if there is no best."""
        random, program, links = self._random, part.relaxed, part.links
        z = np.clip(0.0, program.low, program.high) if part.best is None else part.best.copy()
        count = len(links) if part.best is None else min(len(links), random.geometric(1 / SHAKEN))
        at = random.choice(links, count, replace=False)
        low, high = (end[part.columns[at]] for end in part.single.conditions.box)
        reach = np.abs(z[links]).max().clip(part.faces.unit[at], FARTHEST * part.faces.unit[at])
        reach = np.where(np.isfinite(high - low), high - low, reach) * 2.0 ** -random.integers(4)
        moved = np.clip(z[at] + reach * random.uniform(-1, 1, count), low, high)
        whole = program.integer[at]
        z[at[~whole]] = moved[~whole]
        for column, value in zip(at[whole], moved[whole], strict=True):
            others = links[program.integer[links] & (z[links] != z[column])]
            if program.binary[column] and len(others) and random.random() < 0.7:
                other = random.choice(others)  # An exchange keeps a budget or a count.
                z[column], z[other] = z[other], z[column]
            else:
                z[column] = 1 - z[column] if program.binary[column] else value
        return z
