"""Which facts the tree learns, and when: at the start, in a box, and at a point."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import or_

import numpy as np

from ....numerics.triplets import Array
from .closing import Closing, closed_by_rows
from .facts import Fact, Term, combined
from .form import Share
from .gauges import Gauges
from .menus import Menu
from .milp import Solved, falling_ray
from .points import Harm, Points
from .policy import moving_reply
from .profits import ProfitCuts
from .steps import free_costs, unit_steps
from .teacher import Teacher

# The pool starts with at most this many terms.
SEEDED_TERMS = 60_000
# A block with no x in its rows, and at most this many replies, is written out at the start.
FEW_REPLIES = 40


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
                constant, slopes = cuts.of(reply, x)
                columns, costs = cuts.closing.block.cost.row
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
