"""A direct search over x for a pessimistic leader."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ....follower.duals import with_favourite_duals
from ....follower.pessimism import limits
from ....follower.reply import best_reply
from ....model import graph
from ....model.curvature import degrees
from ....model.graph import FOLLOWER, LEADER, Array
from ....model.problem import Problem
from ....model.rewriting import ZERO, Draft, joined, picked, substituted
from ....model.structure import structure
from ....numerics.clock import Allowance, Clock
from ...ledger import Ledger
from .probing import Probe, probe

SEARCH = "a search over the leader's variables"
# Steps are shares of each variable's range. The first ones off a tie are short.
FIRST_STEP, LEAST_STEP, OFF_A_TIE = 0.25, 2e-6, (1e-5, 1e-6, 1e-3)
# A descent that has not caught up with the best point ends at this step.
COARSE_STEP, BESIDE_STEP = 1e-2, 0.05
SAMPLINGS, SAMPLES, DIRECTIONS = 2, 12, 4
# Points that agree to this many digits are the same.
DIGITS = 12
# A slope takes an evaluation a variable, and is noise below this share of the steepest.
MOST_SLOPES, LEAST_SLOPE = 1000, 1e-4


def direct_search(ledger: Ledger) -> DirectSearch:
    return ledger.shared("direct search", lambda: DirectSearch(ledger))


class DirectSearch:
    """Compass steps and random ones: they need no derivative, and cross the jumps at ties."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, upper = ledger, ledger.problem.upper
        self.random = np.random.default_rng(ledger.request.seed)
        free, seen = upper.min < upper.max, seen_by_followers(ledger.problem)
        free[upper.size - sum(each.size for each in ledger.problem.duals) :] = False
        # Variables that no follower sees, such as a peak, are solved for and not searched.
        self.own = np.flatnonzero(free & ~seen & (not ledger.problem.duals))
        self.free = np.flatnonzero(free & (seen | bool(ledger.problem.duals)))
        # The descents that are under way, each with its step.
        self.descents: list[tuple[Probe, float]] = []
        self.rounds, self.reached = 0, math.inf

    def run(self, effort: Allowance) -> bool:
        """Descend from the best point and from the best of a sample. True if more may help."""
        ledger, best = self.ledger, self.ledger.best
        if ledger.done or not len(self.free):
            return False
        if best and best.F < self.reached - ledger.precision:
            self.descents.append((self._at(best.x), FIRST_STEP))
        if self.rounds < SAMPLINGS or not self.descents:
            around = best.x if best else ledger.request.x
            self.descents.append((self._sample(around, effort), FIRST_STEP))
        self.descents.sort(key=lambda each: each[0].merit)
        reached = [self._descend(*each, effort) for each in self.descents]
        self.descents = [each for each in reached if each[1]]
        self.rounds, self.reached = self.rounds + 1, ledger.F
        return bool(self.descents) or self.rounds < SAMPLINGS

    @property
    def _floor(self) -> float:
        return -math.inf if self.ledger.bound is None else self.ledger.bound

    def _range(self, x: Array) -> Array:
        upper = self.ledger.problem.upper
        return np.minimum(upper.max - upper.min, 4 * (1 + np.abs(x)))

    def _at(self, x: Array) -> Probe:
        ledger = self.ledger
        x, y = ledger.tidied(x, ledger.best.y if ledger.best else ledger.request.y)
        if ledger.problem.duals:
            x = with_favourite_duals(ledger.problem, x, y, *self._settings)
        found = probe(ledger, x, y, SEARCH, quick=True)
        if len(self.own) and found.replies:
            return min(found, self._adjusted(found), key=lambda each: each.merit)
        return found

    @property
    def _settings(self) -> tuple[float, int, Clock]:
        return self.ledger.request.feasibility_tol, self.ledger.request.seed, self.ledger.clock

    def _adjusted(self, found: Probe) -> Probe:
        """The best values of the leader's own variables against these replies."""
        problem, x, draft = self.ledger.problem, found.x.copy(), Draft(FOLLOWER)
        place = np.arange(len(x))
        place[self.own] = len(x) + np.arange(len(self.own))
        whole = picked(joined([graph.constant(x), draft.copy(problem.upper, self.own)]), place)
        for reply in found.replies:
            rows = substituted([limits(problem)[0]], whole, graph.constant(reply))[0]
            if rows.depends:
                draft.require(
                    "", picked(rows, np.flatnonzero(degrees(graph.ordered([rows]), FOLLOWER)[rows]))
                )
        (F,) = substituted([problem.upper.objective], whole, graph.constant(found.replies[0]))
        choice = Problem("", Draft(LEADER).level(ZERO), draft.level(F))
        tolerance, seed, clock = self._settings
        best = best_reply(choice, np.zeros(0), x[self.own], seed, clock, tolerance, quick=True)
        if best.y is None or best.state == "unbounded":
            return found
        x[self.own] = best.y
        return probe(self.ledger, x, found.replies[0], SEARCH, quick=True)

    def _confirm(self, found: Probe) -> Probe:
        if not (found.proved or found.missed) and self.ledger.improves(found.F):
            probe(self.ledger, found.x, found.replies[0], SEARCH)
        return found

    def _moves(self, x: Array, step: float) -> Iterator[Array]:
        integer, size = self.ledger.problem.upper.integer, step * self._range(x)
        for j in self.random.permutation(self.free):
            move = np.zeros(len(x))
            move[j] = math.ceil(size[j]) if integer[j] else size[j]
            yield from (move, -move)
        for _ in range(DIRECTIONS * (len(self.free) > 1)):
            move = size * self.random.uniform(-1, 1, len(x))
            yield from (move, -move)

    def _persuasions(self, tie: Probe) -> Iterator[Array]:
        """Steps up the slope, in x, of how much the follower prefers the hoped-for reply."""
        problem, x, hoped, size = self.ledger.problem, tie.x, tie.hoped, self._range(tie.x)
        moving = self.free[~problem.upper.integer[self.free]]
        if hoped is None or not tie.replies or not 0 < len(moving) <= MOST_SLOPES:
            return
        order, f = structure(problem).follower_nodes, problem.lower.objective

        def preference(at: Array) -> float:
            others = np.mean([graph.evaluate(order, at, each)[f] for each in tie.replies])
            return float(others - graph.evaluate(order, at, hoped)[f][0])

        slope, here = np.zeros(len(x)), preference(x)
        for j in moving:
            slope[j] = preference(x + OFF_A_TIE[0] * size * (np.arange(len(x)) == j)) - here
        slope = np.nan_to_num(slope / (np.nanmax(np.abs(slope)) or 1))
        for step in OFF_A_TIE if slope.any() else ():
            yield step * size * np.sign(slope) * (np.abs(slope) > LEAST_SLOPE)
            yield step * size * slope

    def step_off(self, tie: Probe, effort: Allowance) -> None:
        """Look just beside an x at which a tie goes against the leader."""
        best, compass = tie, (move for step in OFF_A_TIE for move in self._moves(tie.x, step))
        for move in chain(self._persuasions(tie), compass):
            if self.ledger.done or effort.spent:
                break
            if (tried := self._at(tie.x + move)).merit < best.merit:
                leap = tried.F <= self._floor + self.ledger.precision
                best = self._confirm(tried) if leap else tried
        self.descents.append((best, BESIDE_STEP))
        self.reached = min(self.reached, best.F)

    def _sample(self, around: Array, effort: Allowance) -> Probe:
        upper, reach = self.ledger.problem.upper, self._range(around)
        low, high = np.maximum(upper.min, around - reach), np.minimum(upper.max, around + reach)
        best = Probe(around)
        for _ in range(SAMPLES):
            if not (self.ledger.done or effort.spent):
                tried = self._at(self.random.uniform(low, high))
                best = min(best, tried, key=lambda each: each.merit)
        return best

    def _descend(self, best: Probe, step: float, effort: Allowance) -> tuple[Probe, float]:
        """The point reached, and the step to go on with: 0 once there is nothing more to try."""
        ledger, whole = self.ledger, self.ledger.problem.upper.integer[self.free].all()
        seen: set[bytes] = set()
        while step > (LEAST_STEP if best.F <= ledger.F + ledger.precision else COARSE_STEP):
            for move in self._moves(best.x, step):
                if ledger.done or effort.spent:
                    return self._confirm(best), step
                x = ledger.tidied(best.x + move, ledger.request.y)[0]
                if (x == best.x).all() or (key := x.round(DIGITS).tobytes()) in seen:
                    continue
                seen.add(key)
                if (tried := self._at(x)).beats(best):
                    seen.add(best.x.round(DIGITS).tobytes())
                    best = tried
                    break
            else:
                step = 0 if whole and (step * self._range(best.x)).max() <= 1 else step / 4
        return self._confirm(best), 0.0


def seen_by_followers(problem: Problem) -> Array:
    """Which of the leader's variables stand in the followers' problems."""
    seen = np.zeros(problem.upper.size, bool)
    for node in graph.ordered(problem.roots[3:]):
        for arg in node.args:
            if arg.op == "variable" and arg.depends == LEADER:
                seen[arg.data + (node.data if node.op == "take" else np.arange(arg.size))] = True
    for root in problem.roots[3:]:
        if root.op == "variable" and root.depends == LEADER:
            seen[root.data : root.data + root.size] = True
    return seen
