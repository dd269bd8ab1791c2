"""Among tied replies, the leader's favourite: the follower's objective is tilted a little by F."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model import algebra, graph
from ...model.graph import LEADER, Array, Node
from ...model.problem import Problem, Variable
from ...numerics.clock import Clock
from ...numerics.interior import settle
from .replies import Answer, Oracle, oracle

# The weight of F beside f, where they are equally steep, that settles a tie and moves little else.
TILT = 1e-5


def tilted(problem: Problem, bound: bool = False) -> Oracle:
    """The oracle for f + t F, where t follows x. With `bound`, the follower also keeps to the
    leader's constraints."""

    def build() -> Oracle:
        upper, lower, followers = problem.upper, problem.lower, problem.followers
        weight = Variable("", upper.size, np.zeros(1), np.full(1, np.inf), np.zeros(1))
        term = algebra.elementwise("mul", graph.variable(LEADER, upper.size, 1), upper.objective)

        def leaning(objective: Node) -> Node:
            return algebra.add([objective, term], [1, 1])

        rows = lower.constraints + (upper.constraints if bound else ())
        leant = Problem(
            "",
            replace(upper, variables=(*upper.variables, weight)),
            replace(lower, objective=leaning(lower.objective), constraints=rows),
        )
        if followers and problem.coupled:
            leant.followers = replace(followers, objectives=leaning(followers.objectives))
        return Oracle(leant, oracle(problem).unit[: lower.size])

    return problem.derived(("tilted oracle", bound), build)


def favoured(problem: Problem, answer: Answer, clock: Clock) -> Array | None:
    """The reply that the leader likes best among those that tie with an exact answer; None if
    there is no tie that matters to it, or the favourite was not found."""
    if not (weight := oracle(problem).tie(answer, clock)):
        return None
    upper = problem.upper
    bound = not problem.coupled and any(
        each.expression.depends & graph.FOLLOWER for each in upper.constraints
    )
    leaning = tilted(problem, bound)
    if not (found := leaning.reply(np.r_[answer.x, TILT * weight], clock, answer.y)):
        return None
    exact = settle(leaning.system, np.r_[answer.x, 0], found.solution, clock)
    return exact.y[: problem.lower.size]
