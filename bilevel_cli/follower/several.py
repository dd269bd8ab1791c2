"""Several followers, each held to its own optimum at its own scale, with the others given."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..classes import dataclass
from ..model import graph
from ..model.figures import figure
from ..model.graph import Array, Node
from ..model.problem import Point, Problem
from ..model.rewriting import value_of
from ..model.sensitivity import spreads
from ..model.views import Group, followers_of, group_of
from ..numerics.clock import Clock
from ..numerics.triplets import largest
from ..numerics.uneven import uneven
from .engine import PRECISION, ROUNDING, Reply, State
from .reply import best_reply
from .tangent import is_convex_at
from .verdict import Verdict
from .violations import misses, rounded

# A solve of several followers at once is no finer than this share of the largest one's scale.
JOINT_PRECISION = 1e-9
PROBES = 3
_WORST_FIRST: tuple[State, ...] = ("unbounded", "infeasible", "unknown", "searched", "proved")


@dataclass(frozen=True)
class Standing:
    """What the check found of one follower. `objective` is in its own sense."""

    name: str
    objective: float
    verdict: Verdict
    gap: float | None


@dataclass(frozen=True)
class Replies(Reply):
    """`y` has each follower's best reply to the others' part of the point, and `value` the sum of
    what each would then get. `gap` is the largest gain. If a follower would deviate, `fault` says
    which, and `better` is the point's y with that one's reply in it."""

    standings: tuple[Standing, ...] = ()
    gap: float | None = None
    fault: str = ""
    better: Point | None = None


def blamed(problem: Problem, x: Array, y: Array, reply: Reply, better: Array) -> tuple[str, Reply]:
    """Who gains most, for its size, by a better reply that was found later; and the replies with
    that follower refuted."""
    if not isinstance(reply, Replies):
        return "The follower", reply
    group, standings = group_of(problem), list(reply.standings)
    before, after = (value_of(group.objectives, group.given(x, y), each) for each in (y, better))
    who = int(((before - after) / (1 + np.abs(before))).argmax())
    standings[who] = replace(standings[who], verdict="refuted", gap=float((before - after)[who]))
    return f"The follower {standings[who].name}", replace(reply, standings=tuple(standings))


def variation(problem: Problem, root: Node, x: Array, y: Array) -> Array:
    """How much each element of `root` changes with a step in y of the size of its owner's reply.

    It is measured beside the point, so as not to vanish where a follower is indifferent.
    """
    upper, lower, followers = problem.upper, problem.lower, followers_of(problem)
    reach = largest(followers.owner, np.abs(y), len(followers.names))[followers.owner]
    step = np.minimum(np.maximum(reach, 1.0), lower.max - lower.min)
    shift = np.minimum(1 + np.abs(x), upper.max - upper.min) * ~upper.integer
    order, found = graph.ordered([root]), np.zeros(root.size)
    for probe in range(PROBES):
        beside = (
            np.clip(
                own + room * (uneven(len(own), 2 * probe + (level is lower)) - 0.5),
                level.min,
                level.max,
            )
            for level, own, room in ((upper, x, shift), (lower, y, step))
        )
        found = np.fmax(found, spreads(graph.evaluate(order, *beside), 0 * x, step)[root])
    return np.where((found > 0) & np.isfinite(found), found, 1.0)


def allowances(problem: Problem, x: Array, y: Array, tolerance: float) -> tuple[Array, Array]:
    """Each follower's `allowed_gap` at a point, and the scale that it is measured against."""
    objectives = followers_of(problem).objectives
    scales, f = variation(problem, objectives, x, y), np.abs(value_of(objectives, x, y))
    return tolerance * np.minimum(1 + f, 10 * scales) + ROUNDING * f, scales


def each_reply(
    problem: Problem, x: Array, y: Array, seed: int, clock: Clock, tolerance: float
) -> Replies:
    """Solve convex followers together, and again apart wherever that is too coarse for one."""
    survey = _Survey(problem, x, y, seed, clock, tolerance)
    everyone, whole = np.arange(len(survey.f)), group_of(problem)
    together = is_convex_at(whole.problem, whole.given(x, y))
    waiting = [everyone] if together else list(everyone[::-1, None])
    while waiting:
        members = waiting.pop()
        left = survey.solve(members)
        if clock.expired:
            break
        if len(left):
            waiting += [left] if len(left) < len(members) else np.array_split(left, 2)
    return survey.summary()


class _Survey:
    def __init__(
        self, problem: Problem, x: Array, y: Array, seed: int, clock: Clock, tolerance: float
    ) -> None:
        self.problem, self.x, self.y = problem, x, y
        self.settings, self.followers = (seed, clock, tolerance), followers_of(problem)
        self.f = value_of(self.followers.objectives, x, y)
        self.allowed, self.scales = allowances(problem, x, y, tolerance)
        count = len(self.f)
        self.best, self.values, self.slack = y.copy(), np.full(count, np.nan), np.zeros(count)
        self.states = np.full(count, "unknown", dtype=object)
        self.multipliers = np.full(len(self.followers.row_owner), np.nan)
        self.routes: dict[tuple[State, str], None] = {}
        self.fragile = False

    def solve(self, members: Array) -> Array:
        """Record what one solve shows of these followers, and return those it leaves in doubt."""
        group = group_of(self.problem, members)
        given = group.given(self.x, self.y)
        reply = best_reply(group.problem, given, self.y[group.columns], *self.settings)
        slack = np.zeros(len(members))
        if reply.y is not None:
            self._record(group, members, reply, value_of(group.objectives, given, reply.y))
            slack += reply.value - reply.bound + JOINT_PRECISION * self.scales[members].max()
        settled = np.ones(1, dtype=bool)
        if len(members) > 1:
            fine = slack <= self.allowed[members] / 2 + PRECISION * self.scales[members]
            settled = (fine & (reply.state == "proved")) | self._deviating()[members]
            settled &= reply.state != "unbounded"
        if settled.any():
            self.states[members[settled]] = reply.state
            self.slack[members[settled]] = (reply.value - reply.bound) / len(members)
            self.routes[reply.state, reply.route] = None
            self.fragile |= reply.fragile
        return members[~settled]

    def _record(self, group: Group, members: Array, reply: Reply, values: Array) -> None:
        """What the reply was charged for missing its rows is shared out by scale."""
        charge, scales = max(0.0, reply.value - values.sum()), self.scales[members]
        self.values[members] = values + charge * scales / scales.sum()
        self.best[group.columns] = reply.y
        self.multipliers[group.rows] = np.nan if reply.multipliers is None else reply.multipliers

    def _deviating(self) -> Array:
        return self.f - self.values > self.allowed

    def _outside(self) -> Array:
        """Which followers' parts of the point break their own rows, bounds or integrality."""
        problem, y, followers, tolerance = self.problem, self.y, self.followers, self.settings[2]
        lower, values = problem.lower, graph.evaluate(problem.nodes, self.x, y)
        rows = np.concatenate(misses(problem, lower, values, self.x, y, tolerance))
        own = np.abs(y - np.clip(rounded(lower, y), lower.min, lower.max))
        owners = followers.row_owner[~(rows <= tolerance)], followers.owner[own > tolerance]
        return followers.among(np.concatenate(owners))

    def summary(self) -> Replies:
        followers, deviating = self.followers, self._deviating()
        gaps = np.maximum(self.f - self.values, 0)
        passed = (self.states == "proved") | (self.states == "searched")
        refuted = deviating | self._outside()
        verdicts = np.where(refuted, "refuted", np.where(passed, self.states, "unknown"))
        standings = tuple(
            Standing(name, f + 0.0, verdict, None if math.isnan(gap) else gap)
            for name, f, verdict, gap in zip(
                followers.names,
                (followers.senses * self.f).tolist(),
                verdicts.tolist(),
                gaps.tolist(),
                strict=True,
            )
        )
        state = min(self.states, key=_WORST_FIRST.index)
        complete, value = not np.isnan(self.values).any(), float(self.values.sum())
        fault, better = self._fault(deviating, gaps) if deviating.any() else ("", None)
        return Replies(
            self.best if complete else None,
            value if complete else math.inf,
            value - float(self.slack.sum()) if state == "proved" else -math.inf,
            state,
            " and ".join(route for each, route in self.routes if each == state),
            float(self.scales.sum()),
            fragile=self.fragile,
            multipliers=None if np.isnan(self.multipliers).any() else self.multipliers,
            standings=standings,
            gap=None if np.isnan(gaps).all() else float(np.nanmax(gaps)),
            fault=fault,
            better=better,
        )

    def _fault(self, deviating: Array, gaps: Array) -> tuple[str, Point]:
        who, others = int(np.where(deviating, gaps, 0).argmax()), int(deviating.sum()) - 1
        name = self.followers.names[who]
        fault = f"The follower {name} has a better reply, by {figure(gaps[who])}."
        if self.states[who] == "unbounded":
            fault = f"The problem of {name} is unbounded at this point: it has no optimal reply."
        if others:
            fault += f" {others} other follower{'s' * (others > 1)} would deviate too."
        own = self.followers.owner == who
        return fault, self.problem.lower.named(np.where(own, self.best, self.y))
