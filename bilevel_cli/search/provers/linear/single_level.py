"""From a bilevel model to single-level programs with the same optimum."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....classes import dataclass
from ....model.polynomials import Polynomials
from ....model.problem import Problem
from ....numerics.arrays import distinct
from ....numerics.balance import balanced
from ....numerics.clock import Clock
from ....numerics.mip import MixedProgram
from ....numerics.triplets import Array, marked
from .conditions import Conditions
from .draft import Draft, program_of
from .form import form_of
from .networks import Networks
from .presolve import presolve
from .reformulations.duality import by_duality
from .reformulations.envelopes import add_envelopes
from .reformulations.opposed import by_opposition
from .reformulations.pairs import by_pairs
from .reformulations.paths import by_paths
from .reformulations.pieces import by_pieces
from .rows import Rows
from .trading import Trade, summed

# Trading costs a pass over the followers for each row, so only this many of the leader's get it.
MOST_TRADED_ROWS = 100


@dataclass(frozen=True, eq=False)
class Reformulated:
    """A program, the draft that it was made from, and the blocks that took each reformulation."""

    program: MixedProgram
    draft: Draft
    taken: dict[str, Array]


class SingleLevel:
    """`frame` has the rows of both levels and the followers' dual rows, without complementarity.
    `frame_row` has the place there of each condition that is not a bound."""

    def __init__(self, problem: Problem) -> None:
        self.form = form = form_of(problem)
        self.conditions = conditions = Conditions(form, presolve(form))
        self.trade = Trade(conditions, form.F)
        self.objective = self.trade.result()
        self.leader = self._traded_rows(form.leader)
        dual = [conditions.stationarity(), conditions.readings(form.duals)]
        primal = conditions.rows.take(~conditions.is_bound)
        self.frame = Rows.stacked([self.leader, form.spare, *dual, primal])
        self.frame_row = self.frame.size - primal.size + np.cumsum(~conditions.is_bound) - 1
        blank, F = Draft(conditions, np.ones(conditions.width)), self.objective
        self.relaxed = relaxed = program_of(self.frame, F.linear, F.products, F.constant[0], blank)
        sides, bounds = (relaxed.floors, relaxed.ceilings), (relaxed.low, relaxed.high)
        self.unit = balanced(relaxed.rows, sides, bounds, relaxed.integer).columns

    def _traded_rows(self, rows: Rows) -> Rows:
        chosen = distinct(rows.products.rows)[:MOST_TRADED_ROWS]
        if not len(chosen):
            return rows
        parts = [rows.take(~marked(chosen, rows.size))]
        for index in chosen:
            row = rows.take(index[None])
            function = Polynomials(np.zeros(1), row.linear, row.products)
            traded = Trade(self.conditions, function).result()
            parts.append(replace(row, linear=traded.linear, products=traded.products))
        return Rows.stacked(parts)

    @cached_property
    def _networks(self) -> Networks:
        return Networks(self.conditions)

    def _draft(self, draft: Draft) -> Draft:
        draft.require("", self.leader)
        draft.require("", self.form.spare)
        return draft

    def plain(self) -> Reformulated:
        """The KKT conditions with pairs alone, in which no tolerance is multiplied by a bound."""
        draft = self._draft(Draft(self.conditions, self.unit, largest_m=0.0))
        taken = {"pairs": by_pairs(draft, np.ones(self.conditions.count, bool))}
        return Reformulated(draft.finished(self.objective), draft, taken)

    def reformulated(self, clock: Clock, whole: bool = False) -> Reformulated:
        """Each block in the first form that is valid for it. With `whole`, y is an optimal reply in
        the program too, at least at its optimum, and does not have to be found again."""
        conditions, draft = self.conditions, self._draft(Draft(self.conditions, self.unit))
        left, taken = np.ones(conditions.count, bool), {}

        def take(name: str, blocks: Array) -> None:
            taken[name], left[blocks] = blocks, False

        take("opposed", left & False if whole else by_opposition(draft, left))
        priced = left & conditions.priced & ~conditions.watched
        take(
            "paths",
            by_paths(draft, priced, self._networks, self.objective) if priced.any() else priced,
        )
        objective = self.trade.result(left)
        take("duality", by_duality(draft, left))
        self._limit_multipliers(draft, (taken["opposed"] | taken["duality"]) & ~conditions.read)
        if not whole:
            take("pieces", by_pieces(draft, left, objective, self.leader.columns, clock))
        add_envelopes(draft, left)
        take("pairs", by_pairs(draft, left.copy()))
        return Reformulated(draft.finished(summed([objective, *draft.objective])), draft, taken)

    def _limit_multipliers(self, draft: Draft, blocks: Array) -> None:
        """In networks, for the sake of the products with binaries."""
        conditions = self.conditions
        blocks = blocks & (conditions.switched | conditions.shifted)
        if blocks.any():
            limits = self._networks.multiplier_limits()
            at = blocks[conditions.row_block] & np.isfinite(limits)
            mu = conditions.multipliers[at]
            draft.low[mu], draft.high[mu] = np.maximum(draft.low[mu], -limits[at]), limits[at]
