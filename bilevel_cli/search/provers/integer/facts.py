"""Disjunctions that every feasible point of the bilevel problem satisfies, and a pool of them.

A literal is a column of the tree's program, or its negative: 2 j for u[j], and 2 j + 1 for -u[j].
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....classes import dataclass
from ....numerics.lattice import step_of
from ....numerics.triplets import Array
from .program import row_factor

# A term holds if it is missed by no more than this share of 1 + |side|, which is more than the
# tree's own tolerance; a strict one holds if it is passed by more than the second.
MISS, PASS = 3e-7, 1e-9
# A term is relaxed until its coefficients are no further apart than this.
WIDEST_TERM = 1e7


def signed(of_column: Array, of_negative: Array) -> Array:
    """A value for each literal."""
    found = np.empty(2 * len(of_column))
    found[0::2], found[1::2] = of_column, -of_negative
    return found


def reach(sides: Array | float, strict: Array | bool = False) -> Array:
    """The least value at which a term counts as holding."""
    size = 1 + np.abs(sides)
    return sides + np.where(strict, PASS * size, -np.minimum(MISS * size, 0.25))


@dataclass(frozen=True)
class Term:
    """`values @ u[columns] >= side`, or `>` if strict."""

    columns: Array
    values: Array
    side: float
    strict: bool = False

    @classmethod
    def of_literal(cls, literal: int, side: float, strict: bool = False) -> Term:
        return cls(np.array([literal // 2]), np.array([1.0 - 2 * (literal % 2)]), side, strict)

    def at(self, point: Array) -> float:
        return float(self.values @ point[self.columns])

    def holds(self, point: Array) -> bool:
        return bool(self.at(point) >= reach(self.side, self.strict))

    def within(self, low: Array, high: Array, whole: Array) -> Term | None:
        """A well-scaled term that this one implies in a box, or None if it cannot hold there."""
        values, low, high = self.values, low[self.columns], high[self.columns]
        most = values * np.where(values > 0, high, low)
        sizes = np.where(low < high, np.abs(values), 0.0)
        kept = sizes > sizes.max(initial=0) / WIDEST_TERM
        # A continuous variable is fixed, and a reply's are known, only to a solver's tolerance.
        rough = np.where(whole[self.columns], 0.0, np.abs(values) + np.abs(most))[~kept].sum()
        noise = 1e-12 * (abs(self.side) + np.abs(most[~kept]).sum())
        noise += rough * (PASS if self.strict else MISS)
        side, columns, values = self.side - most[~kept].sum(), self.columns[kept], values[kept]
        if side == -math.inf:
            return Term(columns[:0], values[:0], -1.0)
        if not len(columns):
            holds = side < -noise if self.strict else side <= noise
            return Term(columns, values, -1.0) if holds else None
        if whole[columns].all() and (step := step_of(values)):
            if self.strict:
                side = math.floor((side + noise) / step + 1e-9) + 1
            else:
                side = math.ceil((side - noise) / step - 1e-9)
            term = Term(columns, np.round(values / step), side)
        else:
            unit = 1 / row_factor(sizes[kept], whole[columns])
            term = replace(self, columns=columns, values=values / unit, side=side / unit)
        top = term.values @ np.where(values > 0, high[kept], low[kept])
        return term if top >= reach(term.side, term.strict) else None


def combined(parts: list[tuple[Array, Array]], side: float, strict: bool = False) -> Term:
    """The term whose left side is the sum of these columns and coefficients."""
    columns, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    columns, place = np.unique(columns, return_inverse=True)
    sums = np.bincount(place, values, len(columns))
    kept = np.abs(sums) > 1e-14 * np.bincount(place, np.abs(values), len(columns))
    return Term(columns[kept], sums[kept], float(side), strict)


@dataclass(frozen=True)
class Fact:
    """One of the literals is at least its side (above it, if strict), or one of `others` holds."""

    literals: Array
    sides: Array
    strict: Array
    others: Sequence[Term] = ()

    @classmethod
    def of(cls, *terms: Term) -> Fact:
        return cls(np.zeros(0, int), np.zeros(0), np.zeros(0, bool), terms)

    def __or__(self, other: Fact) -> Fact:
        return Fact(
            np.concatenate([self.literals, other.literals]),
            np.concatenate([self.sides, other.sides]),
            np.concatenate([self.strict, other.strict]),
            (*self.others, *other.others),
        )

    def within(self, low: Array, high: Array, whole: Array) -> list[Term]:
        """The terms that can still hold in a box."""
        alive = signed(high, low)[self.literals] >= reach(self.sides, self.strict)
        parts = (each[alive].tolist() for each in (self.literals, self.sides, self.strict))
        others = (each.within(low, high, whole) for each in self.others)
        return [*map(Term.of_literal, *parts), *(each for each in others if each)]


class Pool:
    """Facts about literals alone, end to end, so that a node can test them all at once."""

    def __init__(self, low: Array, high: Array) -> None:
        self._tops, self._bottoms = signed(high, low), signed(low, high)
        self.facts: list[Fact] = []
        self.contradicted = False
        self._seen: set[bytes] = set()
        self._packed = 0
        self._literals, self._owners = np.zeros(0, int), np.zeros(0, int)
        self._sides, self._alive, self._holds = np.zeros(0), np.zeros(0), np.zeros(0)

    def __len__(self) -> int:
        """The number of terms."""
        return len(self._literals)

    def add(self, fact: Fact) -> None:
        if fact.others:
            return
        needed = reach(fact.sides, fact.strict)
        if (self._bottoms[fact.literals] >= needed).any():
            return
        alive = self._tops[fact.literals] >= needed
        fact = Fact(fact.literals[alive], fact.sides[alive], fact.strict[alive])
        self.contradicted |= not alive.any()
        if (key := fact.literals.tobytes() + fact.sides.tobytes()) not in self._seen:
            self._seen.add(key)
            self.facts.append(fact)

    def _pack(self) -> None:
        if new := self.facts[self._packed :]:
            sides = np.concatenate([each.sides for each in new])
            strict = np.concatenate([each.strict for each in new])
            owners = np.arange(self._packed, len(self.facts)).repeat([len(f.sides) for f in new])
            self._literals = np.concatenate([self._literals, *(each.literals for each in new)])
            self._owners = np.concatenate([self._owners, owners])
            self._sides = np.concatenate([self._sides, sides])
            self._alive = np.concatenate([self._alive, reach(sides, strict)])
            self._holds = np.concatenate([self._holds, reach(sides)])
            self._packed = len(self.facts)

    def _living(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The terms that can hold in a box, and how many of them each fact has."""
        self._pack()
        alive = np.flatnonzero(signed(high, low)[self._literals] >= self._alive)
        return alive, np.bincount(self._owners[alive], minlength=self._packed)

    def forced(self, low: Array, high: Array) -> list[tuple[int, float]] | None:
        """The literals that must rise in a box, and to where; None if the box breaks a fact."""
        alive, counts = self._living(low, high)
        if not counts.all():
            return None
        last = alive[counts[self._owners[alive]] == 1]
        last = last[signed(low, high)[self._literals[last]] < self._holds[last]]
        last = last[np.argsort(self._sides[last])]
        return list(
            dict(
                zip(self._literals[last].tolist(), self._sides[last].tolist(), strict=True)
            ).items()
        )

    def broken(self, point: Array, low: Array, high: Array, most: float = math.inf) -> Fact | None:
        """The fact with the fewest living terms, and at most `most`, that a point breaks."""
        alive, counts = self._living(low, high)
        holding = alive[signed(point, point)[self._literals[alive]] >= self._holds[alive]]
        counts = counts.astype(float)
        counts[self._owners[holding]] = math.inf
        if not len(counts) or (fewest := counts.min()) > most or fewest == math.inf:
            return None
        return self.facts[int(np.argmin(counts))]
