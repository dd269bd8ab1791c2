"""The safeguarded variant of barrier smoothing: Newton steps on x ↦ θ(x, y(x)) at each r."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...model.graph import Array
from ...model.structure import structure
from ...numerics.descent import Descent, descend
from ..base import Stop
from .barrier_follower import SmoothedFollower, SmoothedReply
from .barrier_functions import BarrierFunctions
from .shared import DIVERGED, LARGEST_PENALTY, Halt, Run, largest, updated_multipliers

if TYPE_CHECKING:
    from ..barrier_smoothing import Options

# Each stage divides r by this, and c is multiplied by it when the constraints lag.
REDUCTION = 10.0
SMALLEST_BARRIER = 1e-13
# ρ, the pull towards the start and a stage's tolerance, each as a share of r.
SOFTNESS, PULL, STAGE_TOLERANCE = 1e-2, 1.0, 1e-3
STAGE_STEPS = 30
FIRST_RADIUS = 0.3
# c stays as it is while σ falls by this factor a stage.
PROGRESS = 0.25
# The run has stalled after this many stages at the last r that do not halve the residual.
IDLE_STAGES = 4
# θ can be unbounded below outside the feasible set, so a stage may not stray far from it.
STRAY = 1.0
# The two paths' first r, as multiples of the option; and where and how closely they meet.
WIDE_PATH, NARROW_PATH = 10.0, 1e-2
MEETING_BARRIER, MEETING = 2e-4, 1e-2
# The constraints are met within this multiple of the tolerance, as rounding may allow no less.
VIOLATION_SLACK = 100.0


class NewtonVariant:
    """Follows the smoothed problem's solutions as r falls, along up to two paths.

    A large first r smooths shallow local solutions away; a small one stays near the start.
    A convex follower's paths both end feasible, so the leader can choose between them.
    Otherwise a lower F may just mean a wrong reply, and the second path is only a fallback.
    """

    def __init__(self, run: Run, functions: BarrierFunctions, options: Options) -> None:
        self.run, self.functions, self.options = run, functions, options
        self.convex = structure(run.problem).follower_convex
        _ = functions.smoothed, functions.equations, functions.merit, functions.curvature

    def iterate(self) -> Stop:
        run, options = self.run, self.options
        first = _Path(run, self.functions, options)
        run.attempt(lambda: first.follow(WIDE_PATH * options.first_barrier))
        converged = run.outcome.stop == "converged"
        spare = run.outcome.iterations < options.max_iterations
        if options.second_path and spare and (self.convex or not converged):
            second = _Path(run, self.functions, options, first.waypoint if converged else None)
            run.attempt(lambda: second.follow(NARROW_PATH * options.first_barrier))
        return run.best()


class _Path:
    """Each stage takes Steps 3 to 5 until θ is stationary, then Steps 6 and 7.

    `waypoint` is x at r = MEETING_BARRIER. A path that meets its `rival` there goes no further.
    """

    reply: SmoothedReply
    trial: SmoothedReply
    most_violation: float

    def __init__(
        self, run: Run, functions: BarrierFunctions, options: Options, rival: Array | None = None
    ) -> None:
        self.run, self.functions, self.options, self.rival = run, functions, options, rival
        upper, lower = run.working.upper, run.working.lower
        self.box = upper.min, upper.max
        self.p = p = functions.parameters()
        p.penalty[:], p.anchor[:] = options.first_penalty, np.clip(run.y, lower.min, lower.max)
        self.follower = SmoothedFollower(functions, p, run.check_clock)
        self.start = np.r_[run.x, p.anchor, p.centre]
        self.sigma = math.inf
        self.enough = min(VIOLATION_SLACK * options.tolerance, run.request.feasibility_tol / 2)
        self.waypoint: Array | None = None

    def value(self, point: Array) -> float:
        """The merit at a trial x, with the follower solved again from its linear prediction."""
        z, x = self.reply.z, self.functions.x
        move = point - z[x]
        trial: SmoothedReply | None = self.reply
        if move.any():
            guess = np.concatenate([point, z[len(point) :] + self.reply.derivative @ move])
            trial = self.follower.correct(guess)
        if trial is None:
            return math.inf
        self.trial = trial
        merit, _, rows, _ = self.functions.merit(trial.z, self.p.vector)
        violation = max(largest(rows), largest(-rows[self.functions.leader_inequalities :]))
        if not move.any():
            self.most_violation = max(STRAY, 2 * violation)
        return float(merit[0]) if violation <= self.most_violation else math.inf

    def accept(self) -> tuple[Array, Array]:
        """The gradient −d of Step 5, and its derivative, through one adjoint solve with B̃."""
        self.reply = reply = self.trial
        count, p = self.functions.y.start, self.p.vector
        gradient = self.functions.merit(reply.z, p)[1]
        (hessian,) = self.functions.curvature(reply.z, p, reply.adjoint(gradient[count:]))
        hessian = hessian[:, :count] + hessian[:, count:] @ reply.derivative
        hessian = hessian[:count] + reply.derivative.T @ hessian[count:]
        return gradient[:count] + gradient[count:] @ reply.derivative, hessian

    def follow(self, barrier: float) -> Stop:
        radius, least, idle = FIRST_RADIUS, math.inf, 0
        self._begin_stage(barrier, self.start, first=True)
        earlier = self.reply.z
        while True:
            end = self._descend(radius)
            violation = self._update_multipliers(barrier)
            residual = self.run.outcome.residual = max(end.gain, violation)
            tight = self._is_tight(barrier)
            if tight and end.gain <= self.options.tolerance and violation <= self.enough:
                return "converged"
            if tight:
                idle, least = 0 if residual < least / 2 else idle + 1, min(least, residual)
                if idle >= IDLE_STAGES:
                    raise Halt("stalled", self._why_stalled(violation))
            if self.waypoint is None and barrier < MEETING_BARRIER:
                self.waypoint = end.point
                if self.rival is not None and largest(np.abs(end.point - self.rival)) < MEETING:
                    return "stalled"
            z = self.reply.z
            if not tight or violation > self.enough:
                barrier = max(barrier / REDUCTION, SMALLEST_BARRIER)
            self._begin_stage(barrier, z + (z - earlier) / REDUCTION)
            earlier, radius = z, min(FIRST_RADIUS, max(end.radius, barrier))

    def _begin_stage(self, barrier: float, guess: Array, first: bool = False) -> None:
        """Set r, and find the reply: at the extrapolated x if the merit is lower there."""
        p, x, follower = self.p, self.functions.x, self.follower
        p.barrier[:], p.softness[:] = barrier, SOFTNESS * barrier
        p.pull[:] = PULL * barrier
        z = guess if first else self.reply.z
        guess[x] = np.clip(guess[x], *self.box)
        replies = [] if first else [follower.correct(guess), follower.correct(z)]
        found = [each for each in replies if each is not None]
        if not found and (reply := follower.find(z)) is not None:
            found = [reply]
        if not found:
            raise self._lost(z)
        self.reply = min(found, key=lambda each: self.functions.merit(each.z, p.vector)[0][0])

    def _lost(self, z: Array) -> Halt:
        if not math.isfinite(self.functions.smoothed(z, self.p.vector)[3].sum()):
            return Halt("not-finite", "The follower is undefined here. Try another --start.")
        return Halt(
            "singular",
            "The smoothed follower has no regular minimum near this point: it may be unbounded,"
            " or break the second-order condition.",
        )

    def _descend(self, radius: float) -> Descent:
        barrier = self.p.barrier[0]
        tolerance = max(STAGE_TOLERANCE * barrier, 1e-15)
        x = self.reply.z[self.functions.x]
        end = descend(
            self, x, self.box, tolerance, STAGE_STEPS, radius, self._record, relative=True
        )
        if not math.isfinite(end.value + end.gain):
            self._record(end, x)
            raise Halt("not-finite", "The leader is undefined here. Try another --start.")
        return end

    def _record(self, state: Descent, _: Array) -> bool:
        run, y = self.run, self.reply.z[self.functions.y]
        residual = max(state.gain, self.sigma if self.sigma < math.inf else 0.0)
        run.record(
            state.point, y, residual, float(self.p.penalty[0]), f"r = {self.p.barrier[0]:.0e}"
        )
        if run.outcome.iterations >= self.options.max_iterations:
            raise Halt("iteration-limit")
        if largest(np.abs(state.point)) > DIVERGED:
            raise Halt("stalled", "The iterates diverge: the problem may be unbounded.")
        return False

    def _update_multipliers(self, barrier: float) -> float:
        """(4.2) and (4.6) to (4.8). Returns σ, or either level's violation if that is larger."""
        functions, p, z = self.functions, self.p, self.reply.z
        leader = functions.merit(z, p.vector)[2]
        count = functions.leader_inequalities
        p.multipliers[:], sigma = updated_multipliers(leader, p.multipliers, p.penalty[0], count)
        if sigma > max(PROGRESS * self.sigma, min(barrier, self.options.tolerance) / REDUCTION):
            p.penalty[:] = min(p.penalty[0] * REDUCTION, LARGEST_PENALTY)
        self.sigma = sigma
        p.centre[:] = z[functions.s]
        self.run.outcome.details |= {"barrier": barrier, "leader_penalty": float(p.penalty[0])}
        return max(sigma, self.run.violation(z[functions.x], z[functions.y]))

    def _is_tight(self, barrier: float) -> bool:
        """Whether r, and the follower's gap of r a constraint, are small in the user's units."""
        z, functions = self.reply.z, self.functions
        if barrier > self.options.tolerance / REDUCTION * 1.5:
            return barrier <= SMALLEST_BARRIER
        gap = barrier * (1 + functions.follower_inequalities)
        gap = self.run.relative_gap(z[functions.x], z[functions.y], gap)
        return barrier <= SMALLEST_BARRIER or gap <= REDUCTION * self.options.tolerance

    def _why_stalled(self, violation: float) -> str:
        if violation > self.enough:
            return "The constraints could not be met near this point. Try another --start."
        return "No step lowers the leader's objective: the follower's reply may jump here."
