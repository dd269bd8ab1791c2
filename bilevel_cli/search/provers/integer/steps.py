"""Short steps that would lower a follower's cost. At an optimal reply, something blocks each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....numerics.clock import Clock
from ....numerics.triplets import Array
from .facts import Fact, reach, signed
from .form import Block
from .gauges import Gauge

# The blocks' tables of steps together hold at most about this many numbers.
MOST_CELLS = 200_000
LONGEST, MOST_MOVES = 8, 20
# How many of the steps that a point leaves open are learnt from it.
LEARNT = 3


def free_costs(block: Block) -> Array:
    """The cost of each variable that has no price and more than one value, or else NaN."""
    plain = (block.cost.prices.counts == 0) & (block.own.low < block.own.high)
    return np.where(plain, block.cost.cost, np.nan)


def unit_steps(block: Block) -> Iterator[tuple[Array, Array]]:
    """The variable and the move of each improving step in one variable."""
    cost = free_costs(block)
    for index in np.flatnonzero(np.abs(cost) > 0):
        yield np.array([index]), -np.sign(cost[[index]])


class StepTable:
    """The improving steps in a block's integers, the best first, up to a length that keeps the
    table small. Each is blocked by any literal that is at least `_sides[literal, step]`."""

    def __init__(self, block: Block, loads: Gauge, steps: Array, variables: Array) -> None:
        own, self.steps, self._variables, self._block = block.own, steps, variables, block
        self._rises = np.vstack([own.rows.only(variables).dense() @ steps.T, steps.T, -steps.T])
        rises, moves = np.split(self._rises, [len(own.sides)])
        levels = ((own.sides + own.crumbs)[:, None] - rises) / loads.units[:, None]
        beyond = np.floor(levels + 1e-9 + 1e-13 * np.abs(levels)) + 1
        ends = np.concatenate([own.high[variables], -own.low[variables]])[:, None] + 1 - moves
        sides = np.vstack([np.where(loads.stepped[:, None], beyond, levels), ends])
        columns = 2 * block.columns[variables]
        self._literals = np.concatenate([loads.literals, columns, columns + 1])
        self._sides = np.where(self._rises > 0, sides, np.inf)
        self._holds = reach(self._sides).astype(np.float32)

    @classmethod
    def of(cls, block: Block, loads: Gauge, blocks: int) -> StepTable | None:
        own, cost = block.own, free_costs(block)
        variables = np.flatnonzero(own.integer & ~np.isnan(cost))
        if len(variables) < 2 or (loads.literals < 0).any():
            return None
        most = 2 * MOST_CELLS // blocks // (len(own.sides) + 2 * len(variables))
        steps, cost = _shortest((own.high - own.low)[variables], most), cost[variables]
        steps = steps[steps @ cost < -1e-9 * (np.abs(steps) @ np.abs(cost))]
        return cls(block, loads, steps[np.argsort(steps @ cost)], variables) if len(steps) else None

    @property
    def work(self) -> float:
        """That of one pass over the table."""
        return 0.05 + self._sides.size / 1e6

    def open_at(self, point: Array, low: Array, high: Array) -> Iterator[Fact]:
        """New facts from steps that nothing blocks at a point, and few things can in a box."""
        values = signed(point, point)[self._literals].astype(np.float32)
        found = np.flatnonzero((values[:, None] < self._holds).all(axis=0))
        tops = signed(high, low)[self._literals]
        blockers = (tops[:, None] >= self._holds[:, found]).sum(axis=0)
        for step in found[np.argsort(blockers, kind="stable")[:LEARNT]]:
            self._holds[:, step] = -np.inf
            used = np.isfinite(self._sides[:, step])
            yield Fact(self._literals[used], self._sides[used, step], np.zeros(used.sum(), bool))

    def descended(self, room: Array, reply: Array, clock: Clock) -> Array:
        """A reply after the best step that fits, again and again."""
        own, variables, reply = self._block.own, self._variables, reply.copy()
        ends = (own.high - reply)[variables], (reply - own.low)[variables]
        spare = np.concatenate([room - own.rows @ reply, *ends]) + 1e-12
        for _ in range(MOST_MOVES):
            clock.meter.work += self.work
            fits = (self._rises <= spare[:, None]).all(axis=0)
            if not fits[step := np.argmax(fits)]:
                break
            reply[variables] += self.steps[step]
            spare -= self._rises[:, step]
        return reply


def _shortest(spans: Array, most: int) -> Array:
    """Every step of length 1, then 2 and so on, while there are at most `most` in all."""
    count = len(spans)
    if 2 * count * count > most:
        return np.zeros((0, count))
    # A step grows only in its last variable or a later one, so each is made once.
    moves, variable = np.vstack([np.eye(count), -np.eye(count)]), np.tile(np.arange(count), 2)
    layer, last, found = moves, np.arange(2 * count), [moves]
    for _ in range(LONGEST - 1):
        grows = (variable[last, None] < variable) | (last[:, None] == np.arange(2 * count))
        grows &= np.abs(layer)[:, variable] < spans[variable]
        if (most := most - int(grows.sum())) < 0:
            break
        shorter, last = np.nonzero(grows)
        layer = layer[shorter] + moves[last]
        found.append(layer)
    return np.vstack(found)
