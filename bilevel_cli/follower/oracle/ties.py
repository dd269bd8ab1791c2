"""Among tied replies, the leader's favourite: the follower's objective is tilted a little by F."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model import algebra, graph
from ...model.graph import LEADER, Array
from ...model.problem import Problem, Variable
from ...numerics.clock import Clock
from ...numerics.interior import settle
from .replies import Answer, Oracle, oracle

# The weight of F beside f, where they are equally steep, that settles a tie and moves little else.
TILT = 1e-5


def leaning(problem: Problem, bound: bool) -> Problem:
    """The problem whose follower minimises f + t F, where t follows x. With `bound`, the follower
    also keeps to the leader's constraints."""
    upper, lower, followers = problem.upper, problem.lower, problem.followers
    weight = Variable("", upper.size, np.zeros(1), np.full(1, np.inf), np.zeros(1))
    term = algebra.elementwise("mul", graph.variable(LEADER, upper.size, 1), upper.objective)
    rows = lower.constraints + (upper.constraints if bound else ())
    leant = Problem(
        "",
        replace(upper, variables=(*upper.variables, weight)),
        replace(lower, objective=algebra.add([lower.objective, term], [1, 1]), constraints=rows),
    )
    if followers and problem.coupled:
        objectives = algebra.add([followers.objectives, term], [1, 1])
        leant.followers = replace(followers, objectives=objectives)
    return leant


def tilted(problem: Problem, bound: bool = False) -> Oracle:
    unit = oracle(problem).unit[: problem.lower.size]
    return problem.derived(("tilted", bound), lambda: Oracle(leaning(problem, bound), unit))


def favoured(problem: Problem, answer: Answer, clock: Clock) -> Array | None:
    """The reply that the leader likes best among those that tie with an exact answer; None if
    there is no tie that matters to it, or the favourite was not found."""
    if not (weight := oracle(problem).tie(answer)):
        return None
    upper = problem.upper
    bound = not problem.coupled and any(
        each.expression.depends & graph.FOLLOWER for each in upper.constraints
    )
    source = tilted(problem, bound)
    if not (found := source.reply(np.r_[answer.x, TILT * weight], clock, answer.y)):
        return None
    return settle(source.system, np.r_[answer.x, 0], found.solution, clock)[: problem.lower.size]
