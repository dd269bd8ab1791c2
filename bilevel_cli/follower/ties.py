"""The follower's tied replies at one x, and the worst of them for the leader."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..classes import dataclass
from ..model import algebra, graph
from ..model.graph import FOLLOWER, Array, Node
from ..model.matrices import AtFixedLeader, follower_at
from ..model.problem import Problem
from ..model.rewriting import ZERO, Draft, picked, value_of
from ..model.structure import structure
from ..model.views import followers_of
from ..numerics.clock import Clock
from ..numerics.triplets import totals
from .engine import Reply
from .face import TIE, Face, curves_everywhere
from .linear import linear_reply
from .multipliers import Multipliers
from .reply import best_reply
from .several import allowances, variation
from .tangent import is_convex_at, is_smooth, tangent_at
from .violations import as_reply

# Where f is curved, a search among replies within this share of `allowed` of the optimum creeps
# by about its root. CREEP is as much of the target as that is taken to explain.
NEAR_TIE, CREEP = 1e-3, 1e-4
# Beside a minimum such as y^4's, it may creep this far. Halving that gains no more than a factor.
LONGEST_CREEP, STEEPEST_POWER = 0.03, 1000
# Slopes, as shares of f's variation. The first crosses a flat; the last barely moves off a minimum.
TILTS, SHARES_BACK = (1e-4, 1e-8), (1e-6, 1e-4, 1e-2)
# The samples and the descents of a quick search.
SAMPLES, DESCENTS = 200, 3
# A follower of 2 to TINY variables gets more: SQP's descents are cheap, and stay near their starts.
TINY, TINY_DESCENTS = 10, 9
MOST_SEARCHED = 30


@dataclass(frozen=True)
class Worst:
    """A tied reply, and a target's `value` there. It is `proved` if no tied reply gives more.

    Without a reply, the value is infinite if the ties raise the target without limit, and else NaN.
    """

    y: Array | None
    value: float
    proved: bool


def worst_reply(
    problem: Problem, x: Array, hint: Array | None, seed: int, clock: Clock, tolerance: float
) -> Array | None:
    """The optimal reply that is worst for the leader, as far as one is found: what to offer under
    pessimistic ties. The followers must not be coupled."""
    with np.errstate(all="ignore"):
        reply = best_reply(problem, x, hint, seed, clock, tolerance)
        if reply.y is None or reply.state == "unbounded":
            return None
        return Ties(problem, x, reply, seed, clock, tolerance).worst(problem.upper.objective).y


class Ties:
    """The replies that tie with `reply`, for followers that do not see each other.

    With `quick`, a follower that is neither convex nor linear is only searched.
    """

    def __init__(
        self,
        problem: Problem,
        x: Array,
        reply: Reply,
        seed: int,
        clock: Clock,
        tolerance: float,
        quick: bool = False,
    ) -> None:
        assert reply.y is not None
        self.problem, self.x, self.y, self.multipliers = problem, x, reply.y, reply.multipliers
        self.seed, self.clock, self.tolerance, self.quick = seed, clock, tolerance, quick
        self.followers = followers_of(problem)

    @cached_property
    def _allowances(self) -> tuple[Array, Array]:
        return allowances(self.problem, self.x, self.y, self.tolerance)

    @cached_property
    def _optima(self) -> Array:
        return value_of(self.followers.objectives, self.x, self.y)

    @cached_property
    def face(self) -> Face | None:
        """None unless the follower is smooth and convex, and has multipliers."""
        problem, followers, multipliers = self.problem, self.followers, self.multipliers
        if not (is_smooth(problem) and is_convex_at(problem, self.x)):
            return None
        if (tangent := tangent_at(problem, self.x, self.y)) is None:
            return None
        allowed = self._allowances[0]
        if multipliers is None or np.isnan(multipliers).any():
            rows = np.arange(len(followers.row_owner)), allowed[followers.row_owner]
            multipliers = Multipliers(tangent, *rows, self.tolerance, self.clock).some
        if multipliers is None:
            return None
        return Face(tangent, multipliers, followers.owner, allowed, self.tolerance)

    @cached_property
    def unique(self) -> bool:
        """Whether the reply is shown to be the only one."""
        return self.face is not None and self.face.is_a_point(self.clock)

    def worst(self, target: Node) -> Worst:
        """The tied reply at which a scalar is highest."""
        return next(self.each_worst(target, np.zeros(1, int)))

    def each_worst(self, targets: Node, elements: Array) -> Iterator[Worst]:
        """The same for some elements of a vector, one after another."""
        here = value_of(targets, self.x, self.y)
        settled = not targets.depends & FOLLOWER or self._is_objective(targets)
        settled = settled or self._is_strictly_convex()
        settled = settled or (self.face is not None and not len(self.face.free))
        if settled or (len(elements) > 2 and self.unique):
            yield from (Worst(self.y, float(here[each]), True) for each in elements)
            return
        key = ("ties", targets)
        at = self.problem.derived(key, lambda: AtFixedLeader([targets], len(self.y)))
        (terms,) = at(self.x)
        for each in elements:
            found: Worst | None = Worst(self.y, float(here[each]), True)
            if terms and each not in terms.products.rows:
                found = self._linear(totals(*terms.linear.row(each), len(self.y)), here[each])
            elif not self.unique:
                found = None
            yield found or self._remembered(targets, int(each), float(here[each]))

    def _remembered(self, targets: Node, element: int, value: float) -> Worst:
        """A search offers the worst reply, and the check then asks for it again. Each target's
        last proof is kept for that."""
        problem, key = self.problem, (self.x.tobytes(), self.tolerance)
        target = problem.derived(
            ("target", targets, element), lambda: picked(targets, np.array([element]))
        )
        memory: dict[object, Worst] = problem.derived(("worst", target), dict)
        if key in memory and (y := memory[key].y) is not None and self._is_tied(y):
            return memory[key]
        found = self._searched(target, Worst(self.y, value, False))
        if found.proved:
            memory.clear()
            memory[key] = found
        return found

    def _is_strictly_convex(self) -> bool:
        """The commonest way to be unique, shown at little cost: a definite quadratic program."""
        problem = self.problem
        if problem.lower.integer.any() or structure(problem).follower_linear:
            return False
        program = follower_at(problem, self.x)
        return program is not None and curves_everywhere(
            program.hessian, 1 + np.abs(program.cost), self.y, self.tolerance
        )

    def _is_objective(self, target: Node) -> bool:
        """Whether the target is f or its negative, which no tie changes."""
        return graph.same(_unsigned(target), _unsigned(self.problem.lower.objective))

    def _is_tied(self, y: Array) -> bool:
        if as_reply(self.problem, self.x, y) is None:
            return False
        loss = value_of(self.followers.objectives, self.x, y) - self._optima
        return bool((loss <= TIE * self._allowances[0]).all())

    def _linear(self, slope: Array, value: float) -> Worst | None:
        """A target that is linear in y, by a linear program over the face."""
        here = Worst(self.y, float(value), True)
        if not slope.any():
            return here
        if self.face is None:
            return None
        vertex, y = self.face.farthest(slope, self.clock)
        if vertex.end == "unbounded" and self.face.exact:
            return Worst(None, math.inf, True)
        if not vertex.solved:
            return None
        gain = float(slope @ (y - self.y))
        if gain <= NEAR_TIE * self.tolerance * (1 + abs(here.value)):
            return here
        return Worst(y, here.value + gain, True) if self.face.exact or self._is_tied(y) else None

    def _searched(self, target: Node, here: Worst) -> Worst:
        """Any target, as the objective of a follower whose constraints say that it is a tie."""
        problem, face = self.problem, self.face
        flat = face.exact if face else structure(problem).follower_linear
        if self.clock.expired:
            return here
        if self.quick and not flat:
            return self._sampled(target, here)
        tied = face.as_level() if face else Draft.of(problem, FOLLOWER)
        if not (face and face.exact):
            tied.constraints += problem.lower.constraints if face else ()
            room = self._allowances[0] * (TIE if problem.lower.integer.all() else NEAR_TIE)
            caps = graph.constant(self._optima + room)
            tied.require("", algebra.subtract(self.followers.objectives, caps))
        levels = Draft.parameters(problem).level(ZERO), tied.level(algebra.negate(target))
        given = Problem("", *levels), self.x, self.y, *self._settings
        # The general search is too slow to be worth a large integer follower's worst case.
        mixed = self.quick and problem.lower.integer.any() and len(self.y) > MOST_SEARCHED
        reply = linear_reply(*given) if mixed else best_reply(*given)
        if reply is None or (mixed and reply.state != "proved"):
            return replace(here, y=None, value=math.nan)
        if reply.state == "unbounded":
            return Worst(None, math.inf, True)
        if reply.y is None:
            return here
        most, size = -reply.value, 1 + abs(here.value)
        if most <= here.value + self.tolerance * size:
            return replace(here, proved=reply.state == "proved")
        if flat or problem.lower.integer.all():
            return Worst(reply.y, self._value(target, reply.y), reply.state == "proved")
        found = self._settled(target, reply.y, here)
        size += float(variation(problem, target, self.x, self.y)[0])
        return replace(found, proved=reply.state == "proved" and most <= found.value + CREEP * size)

    @property
    def _settings(self) -> tuple[int, Clock, float]:
        return self.seed, self.clock, self.tolerance

    def _value(self, target: Node, y: Array) -> float:
        return float(value_of(target, self.x, y)[0])

    def _sampled(self, target: Node, here: Worst) -> Worst:
        """Descend from a few samples, with the solver that the check has built already."""
        from ..model.scaling import scaling
        from .local import local_follower
        from .search import WideSearch

        scaled = scaling(self.problem)
        x, y = scaled.to_twin(self.x, self.y)
        box, scale = structure(scaled.twin).follower_box(x), self._allowances[1].max()
        search = WideSearch(
            local_follower(scaled.twin), x, box, scale / scaled.lower_unit, self.seed, self.clock
        )
        replies = search.replies(y, SAMPLES, TINY_DESCENTS if 1 < len(y) <= TINY else DESCENTS)
        found = [scaled.to_user(x, each.y)[1] for each in replies if each]
        tied = [self.y, *filter(self._is_tied, found)]
        values = np.array([self._value(target, each) for each in tied])
        if not np.ptp(values) > CREEP * (1 + abs(here.value)):
            return here
        return self._settled(target, tied[values.argmax()], here)

    def _settled(self, target: Node, y: Array, here: Worst) -> Worst:
        """Let a reply that is tied, or nearly, slide as far as a slight liking for the target takes
        it: back to a unique optimum, or to the end of a flat one."""
        from .local import local_follower

        def build() -> Problem:
            leader, lower = Draft.parameters(self.problem), self.problem.lower
            liking = algebra.elementwise("mul", leader.add("tilt", np.zeros(1)), target)
            objective = algebra.subtract(lower.objective, liking)
            return Problem("", leader.level(ZERO), replace(lower, objective=objective))

        tilted, scale = self.problem.derived(("tilted", target), build), self._allowances[1].min()
        spread, slid, tried = variation(self.problem, target, self.x, self.y)[0], y, [y]
        for tilt in TILTS:
            x = np.r_[self.x, tilt * scale / spread]
            if found := local_follower(tilted).descend(x, slid, scale, self.clock):
                slid = found.y
                tried.append(slid)
        # At a kink IPOPT stops well short, and a little of the way back is enough.
        tried += [y + share * (slid - y) for share in SHARES_BACK]
        y = min([y, *filter(self._is_tied, tried)], key=lambda each: tilted.values(x, each).f)
        gain = self._value(target, y) - here.value
        if gain <= self.tolerance * (1 + abs(here.value)):
            return here
        if gain <= LONGEST_CREEP * spread and self._is_uphill(y):
            return here
        return Worst(y, here.value + gain, False)

    def _is_uphill(self, y: Array) -> bool:
        """Whether f rises on the way to y as a power does, like y^4 beside its one minimum."""
        half, whole = (
            self.problem.values(self.x, each).f - self._optima.sum()
            for each in ((self.y + y) / 2, y)
        )
        return bool(0 < whole / STEEPEST_POWER <= abs(half) <= whole / 3)


def _unsigned(node: Node) -> Node:
    while node.op in ("add", "concat") and len(node.args) == 1:
        node = node.args[0]
    return node
