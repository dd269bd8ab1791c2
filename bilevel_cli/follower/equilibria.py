"""The equilibrium of coupled followers that is worst for the leader, at one x.

SCIP maximises the target over points that meet conditions which every equilibrium meets. If its
answer is no equilibrium, each deviation found there becomes another such condition: that follower
does at least as well as by deviating so, unless the others' choices rule the deviation out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from ..model.graph import FOLLOWER, Array, Node
from ..model.lifting import Lifting
from ..model.model import rows_of
from ..model.problem import Problem
from ..model.rewriting import picked, value_of
from ..model.structure import structure
from ..model.symbolic import to_casadi
from ..model.views import followers_of, group_of
from ..numerics.clock import Clock
from ..numerics.forms import Algebra, Form, Tape, constants
from ..numerics.scip import GlobalProgram, Limits, solve_globally
from .engine import REPLY_VIOLATION
from .several import each_reply
from .tangent import is_smooth
from .ties import Worst
from .violations import rounded

# The rounds of deviations, and SCIP's work in each.
EFFORT, QUICK_EFFORT = (100, 20_000), (10, 200)
SCIP_TOLERANCE = 1e-8


class Equilibria:
    """`y` is one equilibrium. With `quick`, the search gives up early."""

    def __init__(
        self,
        problem: Problem,
        x: Array,
        y: Array,
        seed: int,
        clock: Clock,
        tolerance: float,
        quick: bool = False,
    ) -> None:
        self.problem, self.x, self.y = problem, x, y
        self.seed, self.clock, self.tolerance = seed, clock, tolerance
        self.conditions = problem.derived("equilibria", lambda: _Conditions(problem))
        self.rounds, self.work = QUICK_EFFORT if quick else EFFORT
        self.deviations: list[tuple[int, Array]] = []

    def each_worst(self, targets: Node, elements: Array) -> Iterator[Worst]:
        return (self.worst(picked(targets, np.array([each]))) for each in elements)

    def worst(self, target: Node) -> Worst:
        problem, x = self.problem, self.x
        here = float(value_of(target, x, self.y)[0])
        if not target.depends & FOLLOWER:
            return Worst(self.y, here, True)
        near = self.tolerance * (1 + abs(here))
        for _ in range(self.rounds):
            program = self.conditions.program(x, target, self.deviations)
            limits = Limits(self.clock, self.work, gap=near / 4, tolerance=SCIP_TOLERANCE)
            found = solve_globally(program, limits, points=1)
            # The known equilibrium meets the conditions, so a bound short of it is a failure.
            if abs(found.bound + here) <= near:
                return Worst(self.y, here, True)
            if not found.points or self.clock.expired:
                break
            lower = problem.lower
            y = rounded(lower, np.clip(found.points[0][: lower.size], lower.min, lower.max))
            replies = each_reply(problem, x, y, self.seed, self.clock, self.tolerance)
            value = float(value_of(target, x, y)[0])
            if replies.y is None:
                break
            if not replies.fault and value >= here - near:
                proved = replies.state == "proved" and -found.bound <= value + near
                return Worst(y, value, proved) if value > here else Worst(self.y, here, proved)
            if not replies.fault:
                break
            verdicts = (each.verdict for each in replies.standings)
            self.deviations += [(k, replies.y) for k, v in enumerate(verdicts) if v == "refuted"]
        return Worst(self.y, here, False)


class _Conditions:
    """Each follower's rows; and, where those are linear in its own variables and it is smooth, the
    KKT conditions in its continuous ones."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.group = problem, group_of(problem)
        own, self.followers = self.group.problem, followers_of(problem)
        model, lower, degree = own.model, own.lower, structure(own).degree
        (objectives,) = to_casadi([self.group.objectives], model.x, model.y)
        self.values = Tape([model.x, model.y], [objectives, model.g, model.h])
        linear = all((degree[rows] <= 1).all() for rows in (lower.inequalities, lower.equalities))
        self.kkt: Tape | None = None
        self.counts = 0, 0
        if linear and is_smooth(own) and not lower.integer.all() and _has_no_edge(own):
            self.counts = model.g_all.numel(), model.h.numel()
            multipliers: Any = model.symbol("multipliers", sum(self.counts))
            lagrangian = model.f + ca.dot(multipliers, ca.vertcat(model.g_all, model.h))
            slopes = rows_of(ca.gradient(lagrangian, model.y), ~lower.integer)
            self.kkt = Tape([model.x, model.y, multipliers], [slopes, -model.g_all])

    def program(self, x: Array, target: Node, deviations: list[tuple[int, Array]]) -> GlobalProgram:
        lower, model, (signed, free) = self.problem.lower, self.problem.model, self.counts
        algebra = Algebra(lower.size + signed + free)
        y, multipliers = algebra.variables[: lower.size], algebra.variables[lower.size :]
        given = [*constants(x), *(y[each] for each in self.group.read)]
        objectives, g, h = self.values.replay(algebra, given, y)
        slopes, slacks = self.kkt.replay(algebra, given, y, multipliers) if self.kkt else ([], [])
        tape = Tape([model.x, model.y], to_casadi([target], model.x, model.y))
        ((value,),) = tape.replay(algebra, constants(x), y)
        choices = []
        for who, reply in deviations:
            instead, *rows = self.values.replay(algebra, given, constants(reply))
            choice = [objectives[who].plus(instead[who].times(-1))]
            choices.append(choice + self._ruled_out(who, *rows))
        return GlobalProgram(
            algebra,
            np.r_[lower.min, np.zeros(signed), np.full(free, -math.inf)],
            np.r_[lower.max, np.full(signed + free, math.inf)],
            np.r_[lower.integer, np.zeros(signed + free, bool)],
            value.times(-1),
            g,
            [*h, *slopes],
            list(zip(multipliers, slacks, strict=False)),
            choices,
        )

    def _ruled_out(self, who: int, g: list[Form], h: list[Form]) -> list[Form]:
        """Forms of which one is at most zero wherever a deviation breaks its follower's rows."""
        own = self.followers.row_owner == who
        rows = [row for row, mine in zip([*g, *h], own, strict=True) if mine]
        rows += [row.times(-1) for row, mine in zip(h, own[len(g) :], strict=True) if mine]
        margin = Form(100 * REPLY_VIOLATION)
        return [row.times(-1).plus(margin) for row in rows if row.terms]


def _has_no_edge(problem: Problem) -> bool:
    """Whether the functions have derivatives wherever they are defined."""
    lifting = Lifting(problem)
    return lifting.complete and not lifting.roots
