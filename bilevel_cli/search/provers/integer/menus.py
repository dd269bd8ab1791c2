"""A follower who picks one thing from a menu, such as a customer who picks a shop or a product.

Its whole order of preference is then a few inequalities, far tighter than the facts that they
stand for.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....numerics.lattice import step_of
from ....numerics.triplets import Array
from .facts import Fact, Term, combined, reach, signed
from .form import Block, Share
from .policy import no_dearer
from .program import Program
from .replies import TIE

LONGEST_MENU = 100


class Menu:
    """`choices` has a row for each reply: zeros with at most one 1. `harm` is the block's share of
    F if the leader is pessimistic."""

    def __init__(self, block: Block, choices: Array, harm: Share | None) -> None:
        self.block, self.choices = block, choices
        self._costs = choices @ block.cost.cost
        self._harms = choices @ _harm_at_ties(block.cost, harm)

    @classmethod
    def of(cls, block: Block, table: Array | None, harm: Share | None) -> Menu | None:
        if table is None or not 1 < len(table) <= LONGEST_MENU:
            return None
        simple = table.min() >= 0 and table.sum(axis=1).max() <= 1
        return cls(block, table, harm) if simple else None

    def _picked(self, chosen: Array) -> tuple[Array, float]:
        """Coefficients on y and a constant, whose sum is 1 at these choices and 0 at the rest."""
        nothing = float(chosen[~self.choices.any(axis=1)].sum())
        return self.choices[chosen].sum(axis=0) - nothing * self.choices.sum(axis=0), nothing

    def _loses_tie_to(self, index: int) -> Array:
        harms = self._harms
        return harms < harms[index] - 1e-9 * (np.abs(harms) + abs(harms[index]))

    def preferences(self, escapes: list[Fact], program: Program) -> Iterator[Term]:
        """With fixed costs: nothing worse than a choice is picked, unless one of that choice's
        `escapes` holds."""
        bottoms, tops = signed(program.low, program.high), signed(program.high, program.low)
        for index, escape in enumerate(escapes):
            extra, noise = self._costs - self._costs[index], TIE * np.abs(self._costs)
            worse = (extra > noise) | ((extra == 0) & self._loses_tie_to(index))
            alive = tops[escape.literals] >= reach(escape.sides, escape.strict)
            literals = escape.literals[alive]
            spans = escape.sides[alive] - bottoms[literals]
            if escape.others or not worse.any() or not ((spans > 1e-3) & (spans < 1e6)).all():
                continue
            picked, constant = self._picked(worse)
            parts = [
                (self.block.columns, -picked),
                (literals // 2, (1 - 2 * (literals % 2)) / spans),
            ]
            yield combined(parts, constant + (bottoms[literals] / spans).sum())

    def margins(self, whole: Array) -> Iterator[Term]:
        """With whole prices and no x in the rows: a choice that would lose a tie to another must
        beat it by a step."""
        cost = self.block.cost
        terms = np.concatenate([cost.cost, cost.prices.values])
        step = step_of(terms[terms != 0]) if whole[cost.prices.columns].all() else 0.0
        for index, choice in enumerate(self.choices):
            picked, constant = self._picked(self._loses_tie_to(index))
            term = no_dearer(self.block, choice)
            parts = [(term.columns, term.values), (self.block.columns, -step * picked)]
            yield combined(parts, term.side + step * constant)


def _harm_at_ties(cost: Share, harm: Share | None) -> Array:
    """Numbers that rank tied choices as the harm does at any x, or zeros if there are none. What
    the follower pays is often what the leader earns, and the prices then cancel."""
    if harm is None or not harm.priced:
        return np.zeros(len(cost.cost)) if harm is None else harm.cost
    if np.array_equal(cost.products, harm.products):
        ratios = harm.prices.values / cost.prices.values
        if np.ptp(ratios) <= 1e-14 * abs(ratios[0]):
            net = harm.cost - ratios[0] * cost.cost
            return np.where(np.abs(net) > 1e-9 * np.abs(harm.cost), net, 0.0)
    return np.zeros(len(cost.cost))
