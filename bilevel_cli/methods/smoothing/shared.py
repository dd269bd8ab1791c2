"""What the two smoothing methods share: their class of problems, a run's record, and Infease."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ...follower.reply import best_reply
from ...model.graph import FOLLOWER, LEADER, Array
from ...model.problem import Problem
from ...model.scaling import scaling
from ...model.structure import structure
from ...model.symbolic import Symbolic
from ..base import Iteration, Outcome, Request, Stop

# Neither paper gives a value for the bounds on the multipliers.
LARGEST_MULTIPLIER = 1e6
# With a larger penalty, the objective is lost in the penalty term's rounding error.
LARGEST_PENALTY = 1e12
# Iterates this far out have run off.
DIVERGED = 1e12
# The search for the follower's best reply, which Infease needs, may take this long.
INFEASE_SECONDS = 2.0


class Halt(Exception):
    """Ends a run from any depth."""

    def __init__(self, stop: Stop, message: str = "") -> None:
        self.stop, self.message = stop, message


class Run:
    """The outcome so far. A method keeps its current point here, so that any end reports it.

    The method works on `working`, from (x, y): the problem's well-scaled twin if `scaled`.
    """

    def __init__(self, problem: Problem, request: Request, scaled: bool) -> None:
        self.problem, self.request = problem, request
        self.outcome = Outcome(request.x.copy(), request.y.copy(), "iteration-limit")
        self._attempts: list[tuple[tuple[int, float], Outcome]] = []
        # Whether the attempt ended within its tolerance on the constraints, converged or not.
        self.constraints_met = False
        self._scaling = scaling(problem) if scaled else None
        self.working, self.x, self.y = problem, request.x, request.y
        if self._scaling is not None:
            self.working = self._scaling.twin
            self.x, self.y = self._scaling.to_twin(request.x, request.y)

    def to_user(self, x: Array, y: Array) -> tuple[Array, Array]:
        return (x, y) if self._scaling is None else self._scaling.to_user(x, y)

    def violation(self, x: Array, y: Array) -> float:
        """The largest violation of the user's own constraints, at a working point."""
        return largest(np.array(_violations(self.problem, *self.to_user(x, y))))

    def relative_gap(self, x: Array, y: Array, gap: float) -> float:
        """A gap in the working follower's objective, as a share of the user's 1 + |f|."""
        unit = 1.0 if self._scaling is None else self._scaling.lower_unit
        return gap * unit / (1 + abs(self.problem.values(*self.to_user(x, y)).f))

    def check_clock(self) -> None:
        if self.request.clock.expired:
            raise Halt("time-limit")

    def record(
        self,
        x: Array,
        y: Array,
        residual: float,
        penalty: float,
        note: str,
        step: float | None = None,
    ) -> None:
        """Count an iteration that ended at (x, y), and show it to the observer.

        Without a line search's `step`, the step is the largest change in a variable.
        """
        outcome, problem = self.outcome, self.problem
        x, y = self.to_user(x, y)
        if step is None:
            step = largest(np.abs(np.concatenate([x - outcome.x, y - outcome.y])))
        outcome.x, outcome.y, outcome.residual, outcome.last_step = x, y, residual, step
        outcome.iterations += 1
        self.request.leave(lambda: replace(outcome, stop="time-limit"))
        if self.request.observe is not None:
            values = problem.values(x, y)
            F, f = problem.upper.sense * values.F, problem.lower.sense * values.f
            line = Iteration(outcome.iterations, residual, step, F, f, penalty, note=note)
            self.request.observe(line)

    def attempt(self, iterate: Callable[[], Stop]) -> None:
        """Iterate from one of several starts, and remember the end for `best`."""
        outcome = self.outcome
        outcome.message, self.constraints_met = "", False
        try:
            outcome.stop = iterate()
        except Halt as halt:
            if halt.stop == "time-limit":
                raise
            outcome.stop, outcome.message = halt.stop, halt.message
        if outcome.stop == "converged" or self.constraints_met:
            rank = 0, self._objective()
        else:
            rank = 1, math.inf if outcome.residual is None else outcome.residual
        self._attempts.append((rank, replace(outcome, details=dict(outcome.details))))

    def best(self) -> Stop:
        """Return to the attempt with the least F within the constraints, or the least residual."""
        _, outcome = min(self._attempts, key=lambda each: each[0])
        self.outcome = replace(outcome, iterations=self.outcome.iterations)
        return outcome.stop

    def is_outdone(self, margin: float) -> bool:
        """Whether an earlier attempt met the constraints with an F below this one's, or near it.

        The margin is a share of 1 + |F| or of the working objective's unit, whichever is smaller.
        """
        F, unit = self._objective(), 1.0 if self._scaling is None else self._scaling.upper_unit
        return any(rank <= (0, F + margin * min(unit, 1 + abs(F))) for rank, _ in self._attempts)

    def _objective(self) -> float:
        x, y = self.outcome.x, self.outcome.y
        return math.inf if x is None or y is None else self.problem.values(x, y).F

    def _cut_short(self, stop: Stop, message: str = "") -> None:
        """End early, at an earlier attempt's point if that one met the constraints."""
        if any(rank[0] == 0 for rank, _ in self._attempts):
            self.best()
        self.outcome.stop, self.outcome.message = stop, message

    def complete(self, iterate: Callable[[], Stop]) -> Outcome:
        """Time the iterations however they end, then measure Infease."""
        started = time.perf_counter()
        try:
            stop = iterate()
            self.outcome.stop = stop
        except Halt as halt:
            self._cut_short(halt.stop, halt.message)
        except KeyboardInterrupt:
            self._cut_short("interrupted")
        outcome = self.outcome
        outcome.seconds = time.perf_counter() - started
        outcome.details["infease"] = None
        if outcome.stop != "interrupted" and outcome.x is not None and outcome.y is not None:
            try:
                outcome.details["infease"] = infease(
                    self.problem, outcome.x, outcome.y, self.request
                )
            except KeyboardInterrupt:
                outcome.stop = "interrupted"
        return outcome


def infease(problem: Problem, x: Array, y: Array, request: Request) -> float | None:
    """‖max(G, 0)‖∞ + ‖H‖∞ + ‖max(g, 0)‖∞ + f − V(x), from barrier smoothing's section 5.

    Bounds count among G and g, and so do the follower's equalities. A negative f − V counts
    as 0, so that it cannot cancel a violation. None where V(x) is unknown or not finite.
    """
    if request.clock.expired:
        return None
    clock = request.clock.within(INFEASE_SECONDS)
    reply = best_reply(problem, x, hint=y, seed=request.seed, clock=clock)
    gap = problem.values(x, y).f - reply.value
    total = sum(_violations(problem, x, y)) + max(gap, 0.0)
    return total if math.isfinite(total + gap) and reply.state != "unbounded" else None


def _violations(problem: Problem, x: Array, y: Array) -> tuple[float, float, float]:
    """Those of the leader's inequalities, of its equalities, and of the follower's constraints."""
    values, upper, lower = problem.values(x, y), problem.upper, problem.lower
    return (
        largest(np.concatenate([values.G, upper.min - x, x - upper.max])),
        largest(np.abs(values.H)),
        largest(np.concatenate([values.g, lower.min - y, y - lower.max, np.abs(values.h)])),
    )


def out_of_class(problem: Problem) -> str | None:
    """Why the problem is beyond both methods, if it is."""
    if problem.has_integers:
        return "The method needs continuous variables, and this problem has integers."
    if structure(problem).follower_kinks or structure(problem).follower_jumps:
        return (
            "The method needs a twice differentiable follower, and this one has a kink or a jump"
            " (abs, min, max or if_else) in its own variables."
        )
    for which, level in ((LEADER, problem.upper), (FOLLOWER, problem.lower)):
        box = structure(problem).own_bounds(which)[0]
        for index in np.flatnonzero(box.low > box.high).tolist():
            return f"The bounds on '{level.variable_label(index)}' contradict each other."
    return None


def largest(values: Array) -> float:
    """The largest value, or 0 if none is positive."""
    return float(values.max(initial=0.0))


def column(values: Any) -> ca.DM:
    """A constant column, even when it is empty."""
    return ca.reshape(ca.DM(np.asarray(values, dtype=float)), len(values), 1)


def smoothing_excess(argument: Symbolic, product: Symbolic) -> Symbolic:
    """(√(t² + 4p) − |t|)/2, without cancellation: what smoothing adds to max(t, 0)."""
    return 2 * product / (ca.sqrt(argument**2 + 4 * product) + ca.fabs(argument))


def augmentation(rows: Symbolic, multipliers: Symbolic, penalty: Symbolic, count: int) -> Symbolic:
    """The augmented Lagrangian's terms for `count` inequalities followed by equalities.

    (max(0, λ + cg)² − λ²)/2c equals λv + cv²/2 with v = max(g, −λ/c), which does not cancel.
    """
    if not rows.numel():
        return 0
    floor = column(np.where(np.arange(rows.numel()) < count, 0.0, np.inf))
    lowest = -multipliers / penalty - floor
    capped = ca.if_else(rows <= lowest, lowest, rows)
    return ca.dot(capped, multipliers + penalty / 2 * capped)


def updated_multipliers(
    rows: Array, multipliers: Array, penalty: float, count: int
) -> tuple[Array, float]:
    """λ + cg, projected, and the residual σ of feasibility and complementarity that it leaves."""
    updated = multipliers + penalty * rows
    updated[:count] = np.maximum(updated[:count], 0)
    errors = np.r_[np.minimum(updated[:count], -rows[:count]), rows[count:]]
    return updated.clip(-LARGEST_MULTIPLIER, LARGEST_MULTIPLIER), largest(np.abs(errors))
