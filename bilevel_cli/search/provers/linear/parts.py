"""The independent parts of a single-level program, and the best point of each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....numerics.arrays import distinct
from ....numerics.clock import Allowance, Clock
from ....numerics.mip import MixedProgram
from ....numerics.triplets import Array, components, marked, totals
from ...ledger import Ledger
from .epigraphs import epigraphs
from .faces import Faces, Pairs, Point, Replies
from .rows import NOBODY, Rows
from .single_level import SingleLevel

# More parts than this share their searches.
MOST_PARTS = 2000
DESCENT_STEPS = 50
LARGEST_CURVED = 300
# With this many pairs, and dense squares of this many variables, the root alone takes seconds.
LARGEST_TANGLE = 100
# A gain below this share of the objective's terms is rounding.
NOISE = 1e-11
MISSED = 1e-9


class Part:
    """`columns` and `rows` are its places in the relaxation. Its points are in those columns."""

    def __init__(
        self,
        single: SingleLevel,
        place: Array,
        split: tuple[Array, Array, MixedProgram],
        F: MixedProgram,
    ) -> None:
        self.single, self._place, self.F = single, place, F
        self.columns, self.rows, self.relaxed = split
        conditions = single.conditions
        self.conditions = self.columns[self.columns >= single.form.width] - single.form.width
        self.blocks = distinct(conditions.row_block[self.conditions])
        self.best: Array | None = None
        self.value, self.source = math.inf, ""
        # A direction from the best point in which F falls without limit.
        self.ray: Array | None = None
        # Whether a bound shows that no point is much better.
        self.closed = False

    @cached_property
    def links(self) -> Array:
        """The places of the leader's variables that a follower minds."""
        return np.flatnonzero(self.single.conditions.linking[self.columns])

    @cached_property
    def is_discrete(self) -> bool:
        """Whether all that the leader chooses is whole, so that a pattern leaves only ties."""
        form = self.single.form
        x = self.columns[self.columns < form.width]
        x = x[(form.owner[x] == NOBODY) & ~form.slack[x]]
        return bool((form.integer | (form.low == form.high))[x].all())

    @cached_property
    def faces(self) -> Faces:
        single, place, program = self.single, self._place, self.relaxed
        conditions, frame = single.conditions, single.frame
        rows = Rows.plain(program.rows, program.floors, program.ceilings, products=program.products)
        switch = frame.switch[self.rows]
        switch = np.where(switch == NOBODY, NOBODY, place[switch])
        rows = replace(rows, switch=switch, slope=frame.slope[self.rows])
        at = self.conditions[~conditions.rows.equality[self.conditions]]
        bound = conditions.is_bound[at]
        column = np.where(bound, place[np.where(bound, conditions.rows.subject[at], 0)], 0)
        row = np.where(bound, NOBODY, np.searchsorted(self.rows, single.frame_row[at]))
        pairs = Pairs(place[conditions.multipliers[at]], row, column, conditions.is_upper[at])
        return Faces(program, rows, pairs, single.unit[self.columns])

    @cached_property
    def replies(self) -> Replies | None:
        """None unless the followers are independent linear programs."""
        single, form, conditions = self.single, self.single.form, self.single.conditions
        if conditions.curvature.size or form.owner.max() > 0:
            return None
        z = self.columns[self.columns < form.width]
        rest = np.zeros(len(self.conditions))
        slopes = form.slopes.take(z).moved(self._place, len(self.columns))
        slopes = replace(slopes, shape=(len(self.columns),) * 2)
        at = self.conditions[~conditions.is_bound[self.conditions]]
        rows = np.searchsorted(self.rows, single.frame_row[at])
        own = np.append(form.owner[z] != NOBODY, rest > 0)
        reads = conditions.rows.reads.take(self.conditions).moved(self._place, len(self.columns))
        bound = conditions.is_bound[self.conditions]
        return Replies(
            self.faces,
            rows,
            own,
            np.append(form.cost[z], rest),
            slopes,
            reads.take(np.flatnonzero(~bound)),
        )

    def least(self) -> float:
        """What the variables' ranges alone leave possible for F."""
        F, width = self.F, self.single.form.width
        low, high = (
            np.append(end, 0)[self.columns.clip(max=width)] for end in self.single.conditions.box
        )
        _, first, second, values = F.curved
        corners = [values * a[first] * b[second] for a in (low, high) for b in (low, high)]
        linear = F.cost * np.where(F.cost > 0, low, np.where(F.cost < 0, high, 0))
        terms = np.append(
            linear, np.nan_to_num(corners, nan=0, posinf=np.inf, neginf=-np.inf).min(axis=0)
        )
        return F.constant + float(terms.sum() - NOISE * np.abs(terms).sum())

    def noise(self, z: Array) -> float:
        return NOISE * self.F.magnitude(z)

    def keep(self, z: Array, source: str) -> bool:
        value = self.F.value(z)
        if better := value < self.value - self.noise(z):
            self.best, self.value, self.source = z, value, source
        return better

    def allows(self, z: Array, only_x: bool = False) -> bool:
        """Whether z meets the leader's rows and the spare ones; or those in x alone."""
        single = self.single
        rows = self.faces.rows.take(self.rows < single.leader.size + single.form.spare.size)
        first_dual = single.form.split - len(single.form.duals)
        later = self.columns >= (first_dual if only_x else single.form.width)
        unknown = marked(rows.linear.rows[later[rows.linear.columns]], rows.size)
        unknown |= marked(rows.products.rows[later[rows.products.second]], rows.size)
        values = rows.linear @ z + rows.products.at(z, rows.size)
        missed = np.maximum(rows.floors - values, values - rows.ceilings) > MISSED
        return not (missed & ~unknown if only_x else missed | unknown).any()

    def take_reply(self, z: Array, source: str, clock: Clock) -> bool:
        """Keep z's x with the follower's own choice of reply, if the leader's rows allow that."""
        replied = self.replies.at_x(self.faces.whole(z), clock) if self.replies else None
        if replied is None:
            return False
        rows, slack = self.faces.rows, np.append(self.single.form.slack, False)
        at = rows.linear.where(slack[self.columns.clip(max=len(slack) - 1)][rows.linear.columns])
        values = rows.linear @ replied + rows.products.at(replied, rows.size)
        replied[at.columns] += (rows.ceilings - values)[at.rows] / at.values
        whole = self.faces.whole(replied)
        if np.abs(whole - replied).max() > MISSED or not self.allows(whole):
            return False
        self.keep(whole, source)
        return True

    def _patterns(self, z: Array, exact: bool, clock: Clock) -> Iterator[tuple[Array, Array]]:
        faces = self.faces
        if exact:
            yield z, faces.by_slacks(z)
            yield z, faces.by_multipliers(z)
        if self.replies and (replied := self.replies.at_x(z, clock)) is not None:
            yield replied, faces.by_slacks(replied)
            yield replied, faces.by_multipliers(replied)

    def settle(
        self,
        z: Array,
        exact: bool,
        goal: float,
        source: str,
        clock: Clock,
        allowance: Allowance | None = None,
    ) -> Array | None:
        """The best feasible point that z leads to, trying no further once F is down to `goal`.
        Unless z is `exact`, only its x is of use. With an `allowance`, one descent will do."""
        best, least = None, math.inf
        for start, tight in self._patterns(self.faces.whole(z), exact, clock):
            if found := self._descent(start, tight, goal, allowance or Allowance(clock, math.inf)):
                if found.ray is not None:
                    self.keep(found.z, source)
                    self.ray, self.best = found.ray, found.z
                    self.value = self.F.value(found.z)
                    return found.z
                if (value := self.F.value(found.z)) < least:
                    best, least = found.z, value
                if least <= goal or allowance:
                    break
        if best is not None:
            self.keep(best, source)
        return best

    def _descent(self, z: Array, tight: Array, goal: float, allowance: Allowance) -> Point | None:
        """From face to neighbouring face, while that gains."""
        clock = allowance.clock
        point, stalls = self.faces.best(z, tight, clock), 0
        for _ in range(DESCENT_STEPS):
            if allowance.spent:
                break
            if point is None or not point.flips.any() or (value := self.F.value(point.z)) <= goal:
                break
            tight = tight ^ point.flips
            if (found := self.faces.best(point.z, tight, clock)) is None:
                break
            stalls = 0 if self.F.value(found.z) < value - self.noise(point.z) else stalls + 1
            point = found
            if stalls > 1:
                break
        return point


class Parts:
    """What the finder and the prover of one search share. `of` has each column's part."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.single = single = SingleLevel(ledger.problem)
        form, relaxed = single.form, single.relaxed
        cost = totals(form.F.linear.columns, form.F.linear.values, len(relaxed.cost))
        no_rows = relaxed.rows.take(np.zeros(0, int))
        F = MixedProgram(
            cost, no_rows, cost[:0], cost[:0], relaxed.low, relaxed.high, relaxed.integer,
            float(form.F.constant[0]), form.F.products,
        )  # fmt: skip
        self.of = self._components(F)
        count, place = int(self.of.max()) + 1, np.zeros(len(cost), int)
        splits = relaxed.parts(self.of, count)
        for columns, _, _ in splits:
            place[columns] = np.arange(len(columns))
        self.parts = [
            Part(single, place, split, own)
            for split, (_, _, own) in zip(splits, F.parts(self.of, count), strict=True)
        ]
        self._offered = math.inf
        # Whether the check refused the parts' best points.
        self.refused = False

    def _components(self, F: MixedProgram) -> Array:
        single, conditions = self.single, self.single.conditions
        relaxed, frame, width = single.relaxed, single.frame, conditions.width
        inside, switched = np.flatnonzero(conditions.block >= 0), frame.take(frame.switch != NOBODY)
        edges = [
            relaxed.links(),
            F.links(),
            (conditions.prices.rows, conditions.prices.columns),
            (inside, width + conditions.block[inside]),
            (switched.switch[switched.linear.rows], switched.linear.columns),
        ]
        first, second = map(np.concatenate, zip(*edges, strict=True))
        part = components(first, second, width + conditions.count)[:width]
        # What has no choice to branch on is one easy part with the first.
        choices = [conditions.multipliers[~conditions.rows.equality], relaxed.curved.first]
        choices += [
            relaxed.products.first,
            np.flatnonzero(relaxed.integer & (relaxed.low < relaxed.high)),
        ]
        hard = marked(part[np.concatenate(choices)], len(part))
        part = np.where(hard, np.cumsum(hard) - 1, 0)[part] % MOST_PARTS
        # A switched row with no entries belongs to the first part, so its switch must too.
        lone = switched.switch[switched.linear.counts == 0]
        return np.unique(np.where(marked(part[lone], width)[part], 0, part), return_inverse=True)[1]

    @property
    def value(self) -> float:
        return sum(part.value for part in self.parts)

    @cached_property
    def is_unwieldy(self) -> bool:
        """Whether a quadratic follower has a block too large for the simplex method to serve, or
        many pairs under an F whose products tie many variables together."""
        conditions = self.single.conditions
        sizes = np.bincount(conditions.block[conditions.variables], minlength=conditions.count)
        if (sizes[conditions.curved] > LARGEST_CURVED).any():
            return True
        pairs = totals(conditions.row_block, ~conditions.rows.equality, conditions.count)
        if not (pairs[conditions.curved] > LARGEST_TANGLE).any():
            return False
        _, first, second, _ = self.single.relaxed.curved
        return bool(np.bincount(components(first, second, len(self.of))).max() > LARGEST_TANGLE)

    def adopt(self) -> None:
        """Take in the ledger's best point, if another stage found it."""
        if (best := self.ledger.best) and best.F < min(self._offered, self.value):
            z = np.zeros(len(self.of))
            z[: self.single.form.width] = epigraphs(self.ledger.problem).completed(best.x, best.y)
            for part in self.parts:
                part.keep(z[part.columns], best.source)
            self._offered = best.F

    def offer(self) -> None:
        """Put the parts' best points together for the ledger, if that is news."""
        value, ledger, form = self.value, self.ledger, self.single.form
        if not value < self._offered:
            return
        z, self._offered = np.zeros(len(self.of)), value
        for part in self.parts:
            z[part.columns] = part.best
        source = max(self.parts, key=lambda part: len(part.columns)).source
        offer = ledger.offer(z[: form.split], z[form.split :][: ledger.problem.lower.size], source)
        self.refused = not offer.kept and value < ledger.F - ledger.precision


def parts_of(ledger: Ledger) -> Parts:
    parts = ledger.shared("linear parts", lambda: Parts(ledger))
    parts.adopt()
    return parts
