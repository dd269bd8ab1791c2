"""The facts that a follower's optimality gives, one block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from ....numerics.clock import Clock
from ....numerics.triplets import Array, Matrix
from .closing import Closing, closed_by_rows
from .facts import Fact, Term, combined, signed
from .form import Share
from .gauges import Gauges
from .menus import Menu
from .milp import Solved, falling_ray
from .points import Harm, Points
from .policy import moving_reply, no_dearer
from .profits import ProfitCuts
from .program import ROUNDING, extremes
from .replies import Replies
from .steps import StepTable, free_costs, unit_steps

# The pool starts with at most this many terms.
SEEDED_TERMS = 60_000
# A block with no x in its rows, and at most this many replies, is written out at the start.
FEW_REPLIES = 40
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
        menu = Menu.of(block, replies.table, None)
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
        if (
            start is None
            or not self.table
            or self.replies.quick
            or not self.block.own.integer.all()
        ):
            reply = self.replies.within(room, cost, clock).point
        else:
            reply = self.table.descended(room, start, clock)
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


class Lessons:
    """The tree's program, and the facts that rule out its points which are not feasible."""

    def __init__(self, points: Points) -> None:
        self.points, self.form, self.clock = points, points.form, points.clock
        gauges = Gauges(self.form)
        self.teachers = [Teacher(replies, gauges) for replies in points.replies]
        parts = [(t.block.rows, t.loads.literals, t.loads.units) for t in self.teachers]
        self.profits = list(self._profit_cuts())
        self.program = gauges.program(*map(np.concatenate, zip(*parts, strict=True)))

    def _profit_cuts(self) -> Iterator[ProfitCuts]:
        for replies in self.points.replies:
            closed_at = closed_by_rows(replies.block, self.form.binary)
            if closed_at and (closing := Closing.of(replies.block, closed_at)):
                yield ProfitCuts(closing, replies, self.clock)

    def from_closing(self, point: Array, exactly: bool) -> Iterator[Term]:
        """For each block whose items x closes, a least profit that holds everywhere."""
        x = point[: self.form.split]
        for cuts in self.profits:
            if (reply := cuts.sought(x, exactly)) is not None:
                (constant, slopes), (columns, costs) = (
                    cuts.of(reply, x),
                    cuts.closing.block.cost.row,
                )
                yield combined([(columns, -costs), (np.arange(len(x)), -slopes)], constant)

    def endless(self) -> bool:
        """Whether some follower's cost falls without limit, whatever x is."""
        return any(
            falling_ray(block.own, block.cost.cost, self.clock) is not None
            for block in self.form.blocks
            if not block.cost.priced
        )

    def seeds(self) -> Iterator[Fact]:
        """The facts that are known before any x is tried."""
        yield from self.from_box(self.program.low, self.program.high)
        share = SEEDED_TERMS / len(self.teachers)
        for index, teacher in enumerate(self.teachers):
            terms = 0.0
            for fact in self._first_facts(index, teacher):
                terms += len(fact.literals) + sum(len(each.columns) for each in fact.others) / 10
                if terms > share or self.clock.expired:
                    break
                self.clock.meter.work += 0.1
                yield fact

    def _first_facts(self, index: int, teacher: Teacher) -> Iterator[Fact]:
        block, table, harms = teacher.block, teacher.replies.table, self.points.harms
        x = np.clip(0.0, self.points.low, self.points.high)
        menu = Menu.of(block, table, harms[0].shares.get(index) if harms else None)
        if menu and not block.cost.priced:
            escapes = [teacher.escape(x, choice) for choice in menu.choices]
            yield from map(Fact.of, menu.preferences(escapes, self.program))
        elif menu and not block.linked.any():
            yield from map(Fact.of, menu.margins(self.form.whole))
        elif table is not None and len(table) <= FEW_REPLIES and not block.linked.any():
            yield from (teacher.of_reply(x, reply) for reply in table)
        if teacher.stepping:
            yield from (teacher.of_step(*step) for step in unit_steps(block))

    def from_box(self, low: Array, high: Array) -> Iterator[Fact]:
        """Facts from replies that are feasible throughout a box, and so bound its costs."""
        x = np.clip(0.0, low, high)[: self.form.split]
        for teacher in self.teachers:
            room = teacher.safe_room(low, high)
            if np.isfinite(room).all():
                reply = teacher.good_reply(room, teacher.block.cost.at(x), self.clock)
                if reply is not None:
                    self.clock.meter.work += 0.3
                    yield teacher.of_reply(x, reply)

    def from_steps(self, point: Array, low: Array, high: Array) -> Iterator[Fact]:
        """Facts from the listed steps that are open at a point, which may be fractional."""
        for table in (each.table for each in self.teachers if each.table):
            self.clock.meter.work += table.work
            yield from table.open_at(point, low, high)

    def from_answers(
        self, point: Array, answers: list[Solved], steps: bool = True
    ) -> Iterator[Fact]:
        """Facts from each block whose answer beats its part of the point."""
        x = point[: self.form.split]
        for teacher, answer in zip(self.teachers, answers, strict=True):
            block, reply = teacher.block, answer.point
            cost, y = block.cost.at(x), point[block.columns]
            if answer.state == "unbounded":
                if (ray := falling_ray(block.own, cost, self.clock)) is not None:
                    yield teacher.of_ray(ray)
            elif reply is not None and not teacher.replies.no_worse(cost, y, reply):
                self.clock.meter.work += 0.3
                if teacher.moving and (
                    fact := moving_reply(block, x, reply, self.form.whole, self.clock)
                ):
                    yield fact
                    continue
                yield teacher.of_reply(x, reply)
                moved = np.flatnonzero(reply != y)
                plain = block.own.integer & ~np.isnan(free_costs(block))
                if steps and teacher.stepping and plain[moved].all():
                    yield teacher.of_step(moved, (reply - y)[moved])

    def from_ties(self, point: Array) -> Iterator[Fact]:
        """For a pessimistic leader, facts from the tied replies that do more harm than y."""
        x = point[: self.form.split]
        for harm in self.points.harms:
            worst = self.points.worst(point, harm)
            if worst is None:
                continue
            worse = {
                index: share
                for index, share in harm.shares.items()
                if share.at(x) @ (worst - point)[share.columns] > 0
            }
            if harm is self.points.harms[0]:
                for index, share in worse.items():
                    reply = worst[share.columns]
                    term = combined(share.excess(reply), share.cost @ reply)
                    yield Fact.of(term) | self.teachers[index].untied(x, reply)
            elif worse and not self.points.admitted(worst):
                yield self._of_broken_row(harm, worse, worst)

    def _of_broken_row(self, harm: Harm, worse: dict[int, Share], worst: Array) -> Fact:
        """A leader's row holds with these blocks' replies in place of y, unless one is not tied."""
        columns = np.flatnonzero(harm.function)
        parts, side, untied = [(columns, -harm.function[columns])], -harm.side, []
        for index, share in worse.items():
            reply = worst[share.columns]
            parts += share.excess(reply)
            side += share.cost @ reply
            untied.append(self.teachers[index].untied(worst[: self.form.split], reply))
        return reduce(or_, untied, Fact.of(combined(parts, side)))
