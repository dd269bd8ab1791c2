"""What every engine for the follower's problem takes and returns, and the tolerances they share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from ..classes import dataclass
from ..model.graph import Array
from ..model.problem import Problem
from ..numerics.clock import Clock

State = Literal["proved", "searched", "infeasible", "unbounded", "unknown"]

FEASIBILITY_TOL = 1e-6
# A reply may miss the constraints by this much, and is then charged for what that could buy.
REPLY_VIOLATION = 1e-7
# The solvers' own precision, as a share of f's variation. A proof may fall short by this much.
PRECISION = 2e-8
ROUNDING = 1e-13
# A follower's gap of ε can move F by √ε. So a point is exact only with this share of the gap.
EXACT = 1e-3

# With this many variables, merely setting up a follower's solver is noticed against a time limit.
LARGE = 1000


@dataclass(frozen=True)
class Reply:
    """The best reply found, its minimised objective `value`, and a lower bound on any reply's.

    `route` says what gave the bound, or why there is none. `scale` is how much the objective
    typically varies over a unit step, which tolerances are measured against. The reply is
    `fragile` if missing the constraints by a mere tolerance allows a far better one. A convex
    follower's `multipliers` are those of g and then h in f + μ g + ν h. All is in the user's units.
    The check sets `gain` to what the reply gains on the checked point, unless that is exact.
    """

    y: Array | None
    value: float
    bound: float
    state: State
    route: str
    scale: float
    fragile: bool = False
    multipliers: Array | None = None
    gain: float = 0.0


# The arguments are the problem, x, a hint for y, a seed, the clock, the tolerance, and whether a
# light search will do. None says that the follower is not of the engine's kind.
Engine = Callable[[Problem, Array, Array | None, int, Clock, float, bool], Reply | None]


def allowed_gap(f: float, scale: float, tolerance: float) -> float:
    """The follower's gap may be this large: relative to 1 + |f|, but never large beside f's own
    variation, so that neither a tiny factor nor a large constant in f lets a point through."""
    return tolerance * min(1 + abs(f), 10 * scale) + ROUNDING * abs(f)


def exact_gap(f: float, scale: float, tolerance: float) -> float:
    """Within this gap a point is as good a reply as the solvers can tell apart."""
    return allowed_gap(f, scale, EXACT * tolerance) + ROUNDING * scale
