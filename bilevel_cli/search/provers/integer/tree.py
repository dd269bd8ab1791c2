"""Branch and cut on both levels' constraints, with the follower's optimality learnt as facts."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ....numerics.triplets import Array
from .facts import Fact, Pool, Term
from .inside import Region, on_edge
from .lessons import Lessons
from .master import CUTTING_SHARE, DEEP_CUT, Master, Ration, Result
from .milp import Solved

SOURCE = "branch and cut"
# The shares of the work at fractional nodes: for rounding x, for finding its best ties, and for
# facts from steps and from replies that fit a whole node.
ROUNDING_SHARE, COMPLETING_SHARE, STEPPING_SHARE, BOXING_SHARE = 0.08, 0.08, 0.1, 0.2
# At a fractional node, a broken fact is branched on if it has at most this many terms left.
NARROW = 2
# The variables that the follower sees are branched on first, up to this share of the integers.
FEW_LINKS = 1 / 3
# The pool takes no more terms than this, as every node tests them all.
MOST_TERMS = 400_000


class Tree(Master):
    """Minimises `constant + cost @ u` over the form's columns, followed by the gauges'."""

    def __init__(self, lessons: Lessons, cost: Array, constant: float) -> None:
        program, self.form, self.lessons = lessons.program, lessons.form, lessons
        form, padded = self.form, np.append(cost, np.zeros(program.width - len(cost)))
        whole = np.append(form.whole, program.integer[len(cost) :])
        super().__init__(lessons.points, program, padded, constant, whole)
        self.exact = bool(form.whole[form.linking].all()) and not len(program.products)
        integers = np.flatnonzero(program.integer[: form.size])
        first = np.bincount(form.linking, minlength=form.size)[integers] > 0
        self._integers = np.concatenate([integers[first], integers[~first]])
        # Once y is whole, a price usually is too.
        links = np.concatenate([each.links.columns for each in form.blocks])
        in_rows = np.bincount(links, minlength=form.size)[integers] > 0
        for column in (*integers[first & ~in_rows], *range(len(cost), program.width)):
            self.model.chgVarBranchPriority(self.milp.variables[column], -1)
        for column in integers[in_rows] if in_rows.mean() <= FEW_LINKS else ():
            self.model.chgVarBranchPriority(self.milp.variables[column], 1)
        self.pool = Pool(program.low, program.high)
        # The terms that are not plain bounds: those that hold everywhere, and each node's.
        self._cuts: list[Term] = []
        self._paths: dict[int, tuple[Term, ...]] = {}
        # The least bound of a node that was settled by a point just inside it.
        self.edge = math.inf
        self._rounding = Ration(self.clock.meter, ROUNDING_SHARE)
        self._cutting = Ration(self.clock.meter, CUTTING_SHARE)
        self._boxing = Ration(self.clock.meter, BOXING_SHARE)
        self._stepping = Ration(self.clock.meter, STEPPING_SHARE)
        self._completing = Ration(self.clock.meter, COMPLETING_SHARE)
        for fact in lessons.seeds():
            self._learn(fact)
        self.install(propagates=True, separates=bool(lessons.profits))

    def _learn(self, fact: Fact, point: Array | None = None) -> bool:
        """Keep a fact. True if it is one inequality that the point breaks, which is now a cut."""
        if not fact.others:
            if len(self.pool) < MOST_TERMS:
                self.pool.add(fact)
            return False
        terms = fact.within(self.program.low, self.program.high, self.whole)
        if len(terms) != 1 or terms[0].strict or not len(terms[0].columns):
            return False
        if point is not None and terms[0].holds(point):
            return False
        self._cuts.append(terms[0])
        self.model.addCons(self._row(terms[0]))
        return True

    def _row(self, term: Term) -> Any:
        return self.milp.sum(term.columns, term.values) >= term.side

    def propagate(self) -> Any:
        self.clock.meter.work += 0.15 + len(self.pool) / 100_000 + len(self.columns) / 2000
        forced = self.pool.forced(*self.box())
        if forced is None:
            return Result.CUTOFF
        result = Result.DIDNOTFIND
        for literal, side in forced:
            variable = self.columns[literal // 2]
            if literal % 2:
                empty, moved = self.model.tightenVarUb(variable, -side, True)
            else:
                empty, moved = self.model.tightenVarLb(variable, side, True)
            if empty:
                return Result.CUTOFF
            result = Result.REDUCEDDOM if moved else result
        return result

    def separate(self) -> Any:
        point, exactly, result = self.point(), bool(self._cutting), Result.DIDNOTFIND
        with self._cutting if exactly else nullcontext():
            terms = list(self.lessons.from_closing(point, exactly))
        for each in terms:
            term = each.within(self.program.low, self.program.high, self.whole)
            if term is None:
                return Result.CUTOFF
            if term.at(point) < term.side - DEEP_CUT * (1 + abs(term.side)):
                result = self.cut(term.columns, term.values, term.side)
            if result == Result.CUTOFF:
                break
        return result

    def at_fraction(self) -> Any:
        point, cut = self.point(), False
        if self._rounding:
            with self._rounding:
                tidy = self.points.tidied(point)
                answers = self._try(tidy)
                if not self.points.pessimistic and self._completing:
                    self._complete(tidy, answers)
                for fact in self.lessons.from_answers(tidy, answers, steps=False):
                    cut |= self._learn(fact, point)
            self.tighten()
        if cut:
            return Result.CONSADDED
        low, high = self.box()
        if self._boxing:
            with self._boxing:
                for fact in self.lessons.from_box(low, high):
                    self._learn(fact)
        if self._stepping:
            with self._stepping:
                for fact in self.lessons.from_steps(point, low, high):
                    self._learn(fact)
        if broken := self.pool.broken(point, low, high, NARROW):
            return self._branch(broken.within(low, high, self.whole))
        return Result.DIDNOTRUN

    def _try(self, tidy: Array) -> list[Solved]:
        x = tidy[: self.form.split]
        answers = self.points.answers(x)
        self.points.consider(self.points.joined(x, answers, tidy), SOURCE)
        self.clock.meter.work += 0.3
        return answers

    def _complete(self, tidy: Array, answers: list[Solved]) -> float:
        with self._completing:
            return self.points.complete(tidy[: self.form.split], answers, SOURCE)

    def enforce(self) -> Any:
        point, (low, high) = self.point(), self.box()
        self.clock.meter.work += 0.3 + len(self.pool) / 100_000
        for fact in self.lessons.from_steps(point, low, high):
            self._learn(fact)
        if broken := self.pool.broken(point, low, high):
            if self._rounding:
                with self._rounding:
                    self._try(self.points.tidied(point))
                self.tighten()
            return self._branch(broken.within(low, high, self.whole))
        path = self._path()
        if not on_edge(path, point):
            return self._judge(point, low, high, inside=False)
        region = Region(replace(self.program, low=low, high=high), (*self._cuts, *path), self.clock)
        if (near := region.near(point, self.cost, self.form.lifted, self.gap / 4)) is not None:
            return self._judge(near, low, high, inside=True)
        occupied, deepest = region.depth()
        if not occupied:
            return Result.CUTOFF
        if deepest is None:
            return self.split_integer(point, self.level, self._integers)
        moved = np.abs(deepest - point)[self._integers]
        return self.split_integer(
            (point + deepest) / 2, self.level, self._integers[np.argsort(-moved)]
        )

    def _judge(self, point: Array, low: Array, high: Array, inside: bool) -> Any:
        """Ask the followers about a point with whole integers, which breaks no known fact."""
        points, linking = self.points, self.form.linking
        tidy = points.tidied(point)
        answers = self._try(tidy)
        level = self.level
        self.tighten()
        if self.settles(level + inside * self.gap / 3):
            self.edge = min(self.edge, level) if inside else self.edge
            return self.drop(level)
        facts = list(self.lessons.from_answers(tidy, answers))
        if points.pessimistic:
            joined = points.joined(tidy[: self.form.split], answers, tidy)
            facts += self.lessons.from_ties(joined) if joined is not None else ()
        if sum(self._learn(fact, point) for fact in facts):
            return Result.CONSADDED
        choices = [fact.within(low, high, self.whole) for fact in facts]
        choices = [terms for terms in choices if not any(term.holds(point) for term in terms)]
        if not points.pessimistic and (self._completing or not choices):
            bound = self._complete(tidy, answers)
            self.tighten()
            if bound > -math.inf and (low[linking] == high[linking]).all():
                return self.drop(max(bound, level))
        if choices:
            return self._branch(min(choices, key=len))
        if points.F <= level + self.gap / 2 or points.value(self.form.lifted(tidy)) >= points.F:
            self.edge = min(self.edge, level) if inside else self.edge
            return self.drop(level)
        return self.split_integer(point, level, self._integers)

    def _path(self) -> tuple[Term, ...]:
        node = self.model.getCurrentNode() if self._paths else None
        while node is not None and node.getNumber() not in self._paths:
            node = node.getParent()
        return () if node is None else self._paths[node.getNumber()]

    def _branch(self, terms: list[Term]) -> Any:
        """A child for each term, in which the earlier ones fail."""
        model, path = self.model, self._path()
        estimate = model.getLocalEstimate()
        failed: list[Term] = []
        for rank, term in enumerate(terms):
            child = model.createChild(-rank, estimate)
            extra = [each for each in (*failed, term) if self._impose(child, each)]
            if extra:
                self._paths[child.getNumber()] = (*path, *extra)
            failed.append(self._opposite(term))
        self.clock.meter.work += 0.02 * len(terms) ** 1.5
        return Result.BRANCHED if terms else Result.CUTOFF

    def _opposite(self, term: Term) -> Term:
        whole = self.whole[term.columns].all() and not (term.values % 1).any() and not term.strict
        return Term(
            term.columns, -term.values, 1 - math.ceil(term.side - 1e-9) if whole else -term.side
        )

    def _impose(self, child: Any, term: Term) -> bool:
        """Add a term to a node. True if its bounds alone do not say it."""
        if len(term.columns) == 1:
            variable, value = self.columns[term.columns[0]], term.values[0]
            bound, low, high = term.side / value, variable.getLbLocal(), variable.getUbLocal()
            if value > 0 and bound > low and low < high:
                self.model.chgVarLbNode(child, variable, min(bound, high))
            elif value < 0 and bound < high and low < high:
                self.model.chgVarUbNode(child, variable, max(bound, low))
            return term.strict
        self.model.addConsNode(child, self._row(term), removable=False)
        return True
