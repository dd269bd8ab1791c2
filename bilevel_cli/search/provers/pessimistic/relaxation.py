"""An optimistic problem that every pessimistic solution satisfies, tightened by cuts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ....model import algebra, graph
from ....model.graph import FOLLOWER, LEADER, Array, Node
from ....model.intervals import intervals
from ....model.plain import PlainForm
from ....model.problem import Problem
from ....model.rewriting import Draft, dot, joined, picked
from ...ledger import Entry, Ledger
from ...stage import Turn

# The relaxation is solved to this share of the gap; the rest is left for stepping off a tie.
GAP_SHARE = 0.2
# It may take this share of the time that is left, without cuts and with them.
TIME_SHARES = 0.9, 0.6
# A switched row's range serves as its big-M up to this size.
LARGEST_RANGE = 1e4
# The work of stating a relaxation and setting up its search.
WORK_A_SOLVE = 50
NO_SOLUTION = "No decision has optimal replies that all meet the leader's constraints."
NOT_ATTAINED = (
    "The best value is approached but not attained: in the limit a tie goes against the leader. "
    "The answer is a point within the gap of it."
)


class Relaxation:
    """Its x and its y begin with the problem's. The follower minimises the sum of `objectives`."""

    def __init__(self, original: Problem) -> None:
        self.optimistic = problem = replace(original, pessimistic=False, _derived={})
        problem = problem if problem.is_plain else PlainForm(problem).problem
        self.source, self.objective = original, problem.upper.objective
        self.leader, self.follower = Draft.of(problem, LEADER), Draft.of(problem, FOLLOWER)
        self.objectives = [problem.lower.objective]
        self.cuts = 0

    def switch(self, rows: Node) -> Node:
        """A new binary of the leader's, at which 1 keeps these rows at or below zero."""
        on = self.leader.add("switch", np.zeros(1), 1.0, integer=True)
        most = np.maximum(
            intervals(graph.ordered([rows]), self.leader.box, self.follower.box)[rows].high, 0
        )
        if (most <= LARGEST_RANGE).all():
            off = algebra.subtract(graph.constant(1), on)
            room = algebra.elementwise("mul", graph.constant(most), off)
        else:  # No big-M is known. The follower holds a slack, which it shuns while that costs.
            room = self.follower.add("room", np.zeros(1))
            self.objectives.append(dot(on, room))
        self.leader.require("a cut", algebra.subtract(rows, room))
        return on

    def either(self, terms: Sequence[Node], switches: Sequence[Node] = ()) -> None:
        """Require that one of the `switches` is 1, or that all the rows of one term hold."""
        self.cuts += 1
        if len(terms) == 1 and not switches:
            self.leader.require("a cut", terms[0])
            return
        ons = joined([graph.constant(0), *switches, *map(self.switch, terms)])
        self.leader.require("a cut", algebra.subtract(graph.constant(1), algebra.total(ons)))

    def epigraph(self) -> Node:
        """A variable of the leader's that is at least F, and from now on the objective."""
        if (F := self.source.upper.objective) is self.objective:
            self.objective = self.leader.add("worst", np.array([-np.inf]))
            self.leader.require("a cut", algebra.subtract(F, self.objective))
        return self.objective

    def differing(self, x: Array, at: Array) -> list[Node]:
        """Terms of which one holds wherever these integers of the leader's differ from x's."""
        upper, whole = self.source.upper, graph.variable(LEADER, 0, len(x))
        return [
            algebra.add([picked(whole, np.array([j])), graph.constant(x[j] + way)], [-way, way])
            for j in at
            for way in (-1, 1)
            if upper.min[j] <= x[j] + way <= upper.max[j]
        ]

    def problem(self) -> Problem:
        if not (self.cuts or self.objectives[1:]):
            return self.optimistic
        objective = algebra.add(self.objectives, [1] * len(self.objectives))
        upper = self.leader.level(self.objective, self.source.upper.sense)
        lower = self.follower.level(objective if self.objectives[1:] else self.objectives[0])
        return Problem(self.source.name, upper, lower)

    def solve(
        self, ledger: Ledger, turn: Turn, source: str, visit: Callable[[Entry], object]
    ) -> bool:
        """Search it, with `visit` told of each better point, and pass on what that proves.

        False if it was too hard to finish, and so would be with more cuts.
        """
        clock = (
            ledger.clock.within(TIME_SHARES[self.cuts > 0] * ledger.clock.remaining)
            if ledger.patient
            else None
        )
        child = ledger.child(
            self.problem(),
            clock,
            gap=GAP_SHARE * ledger.request.gap,
            on_point=visit,
            explains=False,
        )
        ledger.clock.meter.work += WORK_A_SOLVE
        try:
            turn.delegate(child)
        finally:
            for words in child.details.get("recognised", ()) if not self.cuts else ():
                ledger.recognise(words)
            ledger.cut_short |= child.cut_short
            ledger.details["cuts"] = self.cuts
            if child.impossible:
                ledger.prove_infeasible(source, NO_SOLUTION)
            elif child.bound is not None:
                ledger.prove(child.bound, source)
        return child.closed or not (child.clock.expired or child.ended == "iteration-limit")
