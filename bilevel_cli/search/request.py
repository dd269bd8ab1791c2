"""What a method or a search is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import field
from typing import Any, Literal

from ..classes import dataclass
from ..follower.verdict import Check
from ..model.graph import Array
from ..numerics.clock import Clock

# A point is optimal when a bound is within this share of 1 + |F|.
OPTIMALITY_GAP = 1e-4

Stop = Literal[
    "converged",
    "stalled",
    "iteration-limit",
    "time-limit",
    "singular",
    "not-finite",
    "not-applicable",
    "interrupted",
]


@dataclass(frozen=True)
class Iteration:
    """One line of a trace. The objectives and the bound are in the file's own sense."""

    index: int
    residual: float | None = None
    step: float | None = None
    upper_objective: float | None = None
    lower_objective: float | None = None
    penalty: float | None = None
    bound: float | None = None
    note: str = ""


@dataclass
class Request:
    """One run of a method.

    `observe`, when it is not None, is called with each iteration. `multipliers` holds those of
    an earlier run on a neighbouring problem, which a method may start from if their sizes fit.
    A search may stop once its bound is within `gap`, as a share of 1 + |F|.

    Through `leave` a method may say how to get its outcome so far. That is asked for in another
    thread, if the method overruns the clock, and so must use no solver.
    """

    x: Array
    y: Array
    options: Any
    penalty: float | str | None = None
    seed: int = 0
    feasibility_tol: float = 1e-6
    clock: Clock = field(default_factory=Clock)
    observe: Callable[[Iteration], None] | None = None
    multipliers: dict[str, Array] | None = None
    gap: float = OPTIMALITY_GAP
    leave: Callable[[Callable[[], Outcome]], None] = lambda outcome: None


@dataclass
class Outcome:
    """The point where a method ended, and why it ended.

    A method catches KeyboardInterrupt, and returns its current point as `interrupted`.

    `bound` is a lower bound on the leader's minimised objective over the user's whole domain:
    infinity proves that there is no solution. `seconds` covers the iterations alone, without
    building derivatives. `details` holds the method's own measures, as plain JSON values.
    `check` is one that the point has been through already.
    """

    x: Array | None
    y: Array | None
    stop: Stop
    message: str = ""
    iterations: int = 0
    residual: float | None = None
    eoc: float | None = None
    last_step: float | None = None
    penalty: float | None = None
    bound: float | None = None
    seconds: float | None = None
    multipliers: dict[str, Array] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    check: Check | None = None


def not_applicable(reason: str) -> Outcome:
    return Outcome(None, None, "not-applicable", reason, seconds=0.0)


def relative_gap(objective: float, bound: float) -> float:
    return (objective - bound) / (1 + abs(objective))
