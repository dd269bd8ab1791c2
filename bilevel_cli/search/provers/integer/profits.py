"""Cuts on the profit of a follower whose items the leader closes. It can always make an old reply
again without the closed items, so each reply bounds its profit at every x."""

from __future__ import annotations

import numpy as np

from ....numerics.clock import Clock
from ....numerics.triplets import Array
from .closing import Closing
from .replies import Replies


class ProfitCuts:
    def __init__(self, closing: Closing, replies: Replies, clock: Clock) -> None:
        self.closing, self.replies, self.clock = closing, replies, clock
        own, room = closing.block.own, closing.room
        self._gains = np.maximum(closing.profit, 0) * closing.closable
        self._dearest = np.argsort(-self._gains)[: np.count_nonzero(self._gains)]
        self._packing = bool(closing.closable.all() and (room > 0).all())
        if self._packing:
            self._bulk = own.rows.T @ ((own.rows.counts > 1) / room) + 1e-9

    def sought(self, x: Array, exactly: bool) -> Array | None:
        """The reply whose cut is highest at a fractional x, or a greedy one."""
        closing = self.closing
        profit = (closing.profit + closing.prices @ x) * (1 - closing.closed(x))
        if exactly or self.replies.quick:
            return self.replies.solve(closing.room, -profit, self.clock).point
        if not self._packing:
            return None
        return self._filled(
            np.zeros(len(profit)), np.argsort(-profit / self._bulk)[: (profit > 0).sum()]
        )

    def _filled(self, reply: Array, order: Array) -> Array:
        """With one more of each item, in this order, that the rows have room for."""
        own, reply = self.closing.block.own, reply.copy()
        columns, spare = own.rows.T, self.closing.room - own.rows @ reply
        tight = columns.where(columns.values > spare[columns.columns]).counts > 0
        for item in order[(~tight & (reply + 1 <= own.high))[order]]:
            self.clock.meter.work += 0.01
            rows, loads = columns.row(item)
            if (loads <= spare[rows]).all():
                reply[item] += 1
                spare[rows] -= loads
        return reply

    def of(self, reply: Array, x: Array) -> tuple[float, Array]:
        """The constant and the slopes in x of a reply's cut. The reply is filled up first, and an
        item gets a stand-in for when it is closed, where that raises the cut at x."""
        closing, found = self.closing, self.closing.items
        reply = self._filled(reply, self._dearest)
        lost = self._gains * reply
        closed, amounts = closing.closed(x)[found.items], reply[found.items]
        gains, idle = self._gains[found.items], amounts == 0
        rises = (closed[:, None] - closed) * gains * found.fits.T * idle * amounts[:, None]
        while rises.size and rises.flat[place := np.argmax(rises)] > 1e-5 * gains.max():
            packed, other = np.divmod(place, len(gains))
            lost[found.items[packed]] -= gains[other] * amounts[packed]
            lost[found.items[other]] += gains[other] * amounts[packed]
            rises[packed], rises[:, other] = 0, 0
        self.clock.meter.work += 0.3 + rises.size / 20_000
        constant = closing.profit @ reply - lost @ closing.shifts
        return float(constant), closing.prices.T @ reply - closing.closers.T @ lost
