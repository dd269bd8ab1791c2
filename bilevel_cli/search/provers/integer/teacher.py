"""The facts that one block's replies, steps and rays give."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.clock import Clock
from ....numerics.triplets import Array, Matrix
from .facts import Fact, combined, signed
from .gauges import Gauges
from .menus import Menu
from .policy import no_dearer
from .program import ROUNDING, extremes
from .replies import Replies
from .steps import StepTable, free_costs

# How many replies a block keeps as starts for further ones.
RECALLED = 300
_FIRST = np.zeros(1, int)


class Teacher:
    """Makes one block's facts."""

    def __init__(self, replies: Replies, gauges: Gauges) -> None:
        self.replies, self.block, form = replies, replies.block, gauges.form
        block, own, width = self.block, self.block.own, form.relaxation.width
        self._linked = np.flatnonzero(block.linked)
        self._links = gauges.watch(block.links)
        self._leeway = 1e-9 * extremes(own.rows)[0] + ROUNDING * np.abs(own.sides)
        loads = Matrix.of(
            np.concatenate([block.links.rows, own.rows.rows]),
            np.concatenate([block.links.columns, block.columns[own.rows.columns]]),
            np.concatenate([block.links.values, own.rows.values]),
            (len(own.sides), width),
        )
        menu = Menu.of(block, replies.table, None)  # Its inequalities say more than steps would.
        self.stepping = not menu and bool((np.abs(free_costs(block)) > 0).any())
        self.loads = gauges.watch(loads if self.stepping else loads.where(loads.rows < 0))
        columns, values = block.cost.row
        saving = Matrix.of(np.zeros(len(columns)), columns, -values, (1, width))
        self._saving = None if block.cost.priced else gauges.watch(saving)
        self.table = StepTable.of(block, self.loads, len(form.blocks)) if self.stepping else None
        # The replies that have given facts, and what each takes of the rows.
        self._made, self._taken = np.zeros((0, own.width)), np.zeros((0, len(own.sides)))
        self.moving = not (own.integer.all() or form.whole[block.links.columns].all())

    def safe_room(self, low: Array, high: Array) -> Array:
        """The sides that the block's rows keep, wherever x is in a box of the tree's columns."""
        links, own = self._links, self.block.own
        most = links.sums.ranges(low, high)[1]
        watched = links.literals >= 0
        tops = signed(high, low)[links.literals[watched]] * links.units[watched]
        most[watched] = np.minimum(most[watched], tops)
        return (own.sides - most) + own.crumbs

    def good_reply(self, room: Array, cost: Array, clock: Clock) -> Array | None:
        """A reply that fits this room and is better than those known to, if one is easily found."""
        known = self._made[(self._taken <= room).all(axis=1)]
        start = known[np.argmin(known @ cost)] if len(known) else None
        costly = self.block.own.integer.all() and not self.replies.quick
        if costly and self.table and start is not None:
            reply: Array | None = self.table.descended(room, start, clock)
        else:
            reply = self.replies.within(room, cost, clock).point
        return reply if start is None or reply is None or cost @ reply < cost @ start else None

    def escape(self, x: Array, reply: Array) -> Fact:
        """The leader has taken away the room for this reply."""
        block, rows = self.block, self._linked
        room = block.room(x)
        slack, leeway = room - block.own.rows @ reply, self.replies.leeway(room, reply)
        return self._links.past(rows, (block.links @ x)[rows], slack[rows], leeway[rows])

    def of_reply(self, x: Array, reply: Array) -> Fact:
        """y is as good as this reply, unless the reply is not feasible."""
        self._made = np.vstack([self._made[-RECALLED:], reply])
        self._taken = np.vstack([self._taken[-RECALLED:], self.block.own.rows @ reply])
        if self._saving is None:
            cheaper = Fact.of(no_dearer(self.block, reply))
        else:
            cheaper = self._saving.at_least(_FIRST, -np.array([self.block.cost.cost @ reply]))
        return cheaper | self.escape(x, reply)

    def of_step(self, variables: Array, moves: Array) -> Fact:
        """A step that lowers the cost breaks a bound or a row. One in continuous variables alone
        may be as short as it likes, so the bound or the row is then met exactly."""
        own, columns = self.block.own, self.block.columns[variables]
        step = np.zeros(own.width)
        step[variables] = moves
        rise = own.rows @ step
        rows = np.flatnonzero(rise > 0)
        ends = np.where(moves > 0, own.high[variables], -own.low[variables])
        sides = (own.sides + own.crumbs)[rows]
        if own.integer[variables].any():
            ends = ends - np.abs(moves) + own.integer[variables]
            loads = self.loads.past(rows, 0 * sides, sides - rise[rows], self._leeway[rows])
            others = [replace(term, strict=False) for term in loads.others]
            loads = Fact(loads.literals, loads.sides, np.zeros_like(loads.strict), others)
        else:
            loads = self.loads.at_least(rows, sides)
        held = np.isfinite(ends)
        literals = (2 * columns + (moves < 0))[held]
        return Fact(literals, ends[held], np.zeros(len(literals), bool)) | loads

    def of_ray(self, ray: Array) -> Fact:
        """The cost does not fall along a ray, or else no reply would be optimal."""
        share = self.block.cost
        prices = share.prices
        return Fact.of(
            combined([(prices.columns, prices.values * ray[prices.rows])], -share.cost @ ray)
        )

    def untied(self, x: Array, reply: Array) -> Fact:
        """This reply is not among the optimal ones: y beats it, or it is not feasible."""
        return Fact.of(replace(no_dearer(self.block, reply), strict=True)) | self.escape(x, reply)
