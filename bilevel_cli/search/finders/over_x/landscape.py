"""The leader's objective and constraints as functions of x alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....classes import dataclass
from ....follower.oracle.replies import Answer, Oracle, oracle
from ....follower.oracle.ties import favoured, tilted
from ....model.graph import Array
from ....model.intervals import Interval
from ....model.scaling import scaling
from ....model.structure import structure
from ....numerics.quasi_newton import QuasiNewton, violations
from ...ledger import Ledger
from .axes import Axes
from .own_rows import OwnRows, Plain

# A start without a reply is moved so often, each time this share of a bold step inside a wall.
TRIES, INSIDE = 5, 1e-2


@dataclass(frozen=True, eq=False)
class Site:
    """F, the inequalities on the leader and the equalities, at the reply to x."""

    x: Array
    values: Array
    answer: Answer
    source: Oracle
    widths: Array

    @cached_property
    def slopes(self) -> Array:
        answer, size = self.answer, len(self.x)
        return self.source.leader.slopes(answer.x, answer.solution, self.widths)[:, :size]

    def curvature(self) -> Array:
        answer, size, leader = self.answer, len(self.x), self.source.leader
        widths = leader.widths(answer.x, answer.y)
        return leader.curvature(answer.x, answer.solution, widths)[:size, :size]


def landscape(ledger: Ledger) -> Landscape:
    return ledger.shared("landscape", lambda: Landscape(ledger))


class Landscape:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.problem, self.clock = ledger, ledger.problem, ledger.clock
        self.oracle, upper = oracle(self.problem), self.problem.upper
        low, high = structure(self.problem).leader_box
        self.box = Interval(
            np.where(upper.integer, np.ceil(low - 1e-9), low),
            np.where(upper.integer, np.floor(high + 1e-9), high),
        )
        self.axes = Axes(self.box, scaling(self.problem).unit[: upper.size])
        self.random = np.random.default_rng(ledger.request.seed)
        self.tolerance = ledger.request.feasibility_tol
        self.own_rows = OwnRows(self.problem)
        # Where the finished descents ended.
        self.ends: list[Site] = []
        ledger.recognise(
            "the followers' equilibrium is found at each x"
            if self.problem.coupled
            else "the follower is convex, and is solved at each x"
        )

    def named(self, source: str) -> str:
        """The name of a search over the leader's choices, unless there is only one."""
        held = (self.box.low == self.box.high).all()
        return "solving the follower at the held decision" if held else source

    def within(self, x: Array) -> Array:
        return np.clip(np.where(self.problem.upper.integer, np.round(x), x), *self.box)

    def missed_alone(self, x: Array) -> float:
        """By how much x misses the leader's rows that hold nothing else."""
        return float(violations(self.own_rows(x).values, self.own_rows.inequalities).max(initial=0))

    def is_tight(self, x: Array) -> bool:
        """Whether x meets all those rows with equality."""
        return bool(np.abs(self.own_rows(x).values).max() <= self.tolerance)

    def feasible(self, x: Array, held: bool = False, tight: bool = False) -> Array:
        """A point near x that meets those rows, as far as one is found, with its integers whole.

        `held` keeps the integers as they are, and `tight` meets the inequalities exactly.
        """
        rows, integer, x = self.own_rows, self.problem.upper.integer, self.within(x)
        for fixed in (integer,) if held or not integer.any() else (integer & False, integer):
            if tight or self.missed_alone(x) > self.tolerance:
                low, high = (np.where(fixed, x, end) for end in self.box)
                method: QuasiNewton[Plain] = QuasiNewton(
                    low, high, self.axes.steps, rows.inequalities
                )
                method.tight[:] = tight
                found, _ = method.descend(lambda at, _: rows(at), rows(x), 1e-6, self.tolerance, 20)
                x = self.within(found.x)
        return x

    def visit(
        self,
        x: Array,
        near: Site | None = None,
        barrier: float = 0.0,
        tilt: float = 0.0,
        widths: Array | None = None,
    ) -> Site | None:
        """None where the follower has no reply, or the leader's functions no value."""
        if self.clock.expired:
            return None
        source = tilted(self.problem) if tilt else self.oracle
        start: Answer | Array = self.ledger.request.y
        if near:
            start = near.answer if near.source is source else near.answer.y
        with np.errstate(all="ignore"):
            answer = source.reply(np.r_[x, tilt] if tilt else x, self.clock, start, barrier)
        if answer is None:
            return None
        widths = source.leader.sharp if widths is None else widths
        values = source.leader.values(answer.x, answer.solution.y, widths)
        return Site(x, values, answer, source, widths) if np.isfinite(values).all() else None

    def reached(self, x: Array, near: Site | None = None) -> Site | None:
        """The site at x or, if the follower has no reply there, at a point nearby where it has."""
        walls, rows, held = self.oracle.walls, self.own_rows, self.problem.upper.integer
        first = len(walls)

        def walled(at: Array, _: Plain | None = None) -> Plain:
            own, new = rows(at), np.array(walls[first:])
            inside = new @ np.r_[1, at] + INSIDE * np.abs(new[:, 1:]) @ self.axes.steps(at)
            return Plain(
                at, np.insert(own.values, 1, inside), np.insert(own.slopes, 1, new[:, 1:], 0)
            )

        for count in range(1, TRIES + 1):
            if (site := self.visit(x, near)) or len(walls) < first + count:
                return site
            low, high = (np.where(held, x, end) for end in self.box)
            method: QuasiNewton[Plain] = QuasiNewton(
                low, high, self.axes.steps, rows.inequalities + count
            )
            x = method.descend(walled, walled(x), 1e-6, self.tolerance, 20)[0].x
        return None

    def rank(self, site: Site) -> tuple[float, float]:
        """By how much a site misses the leader's rows, and then F."""
        missed = violations(site.values, self.oracle.leader.inequalities).max(initial=0)
        return (float(missed) if missed > self.tolerance else 0.0), float(site.values[0])

    def offer(self, site: Site, source: str, ties: bool = True) -> None:
        """Offer an exact site, and the leader's favourite among the replies that tie with it."""
        if self.ledger.improves(site.values[0]):
            self.oracle.last = site.answer
            self.ledger.offer(site.x, site.answer.y, source)
        with np.errstate(all="ignore"):
            better = favoured(self.problem, site.answer, self.clock) if ties else None
        if better is not None:
            self.ledger.offer(site.x, better, source)
