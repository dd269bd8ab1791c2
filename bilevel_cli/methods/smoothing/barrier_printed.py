"""Algorithm 4.1 of the barrier-smoothing paper step by step, with its gradient direction."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...model.graph import Array
from ..base import Stop
from .barrier_follower import SmoothedFollower, SmoothedReply
from .barrier_functions import BarrierFunctions
from .shared import Halt, Run, updated_multipliers

if TYPE_CHECKING:
    from ..barrier_smoothing import Options

# Section 5: ε, ρ₁, ρ̄, β, δ₀, δ₁, δ₂, γ₁, ε₁ and τ₁. The paper gives no s₁.
INACTIVE = 1e-9
FIRST_SOFTNESS, SMALLEST_SOFTNESS = 2.0, 1e-7
BACKTRACK, DECREASE = 0.7, 0.05
FAST, SLOW = 0.8, 0.95
FIRST_ACCURACY, FIRST_FEASIBILITY, FIRST_STATIONARITY = 0.1, 0.01, 0.8
FIRST_MULTIPLIER = 1.0
BACKTRACKS = 100
# The floors on γ and r that keep the resolved variant above rounding error.
SMALLEST_ACCURACY, SMALLEST_BARRIER = 1e-10, 1e-12


class PrintedVariant:
    """The `resolved` variant differs in two things: the floors, and Step 5's trial points."""

    def __init__(self, run: Run, functions: BarrierFunctions, options: Options) -> None:
        self.run, self.functions, self.options = run, functions, options
        self.resolves = options.variant == "resolved"
        self.p = p = functions.parameters()
        p.barrier[:], p.softness[:] = options.first_barrier, FIRST_SOFTNESS
        p.penalty[:] = options.first_penalty
        p.centre[: functions.follower_inequalities] = FIRST_MULTIPLIER
        self.z = np.r_[run.x, run.y, p.centre]
        self.follower = SmoothedFollower(functions, p, run.check_clock)
        self.accuracy, self.feasibility = FIRST_ACCURACY, FIRST_FEASIBILITY
        self.stationarity = FIRST_STATIONARITY
        self._update_multipliers(self.z)
        self.sigma = self.residual = math.inf
        self.step = 0.0
        _ = functions.smoothed, functions.linearised, self.resolves and functions.equations

    def iterate(self) -> Stop:
        functions, outcome = self.functions, self.run.outcome
        while True:
            reply = self._reply()
            before = math.inf if reply is None else self.residual  # Only Step 5 renews Res.
            z = self.z
            if reply is not None:
                self._leader_step(reply)
            note = f"r = {self.p.barrier[0]:.0e}" + ("" if reply else ", (4.3) fails")
            x, y, penalty = z[functions.x], z[functions.y], float(self.p.penalty[0])
            self.run.record(x, y, self.residual, penalty, note, self.step)
            outcome.details |= {"barrier": float(self.p.barrier[0]), "leader_penalty": penalty}
            if self.residual < self.options.tolerance and self._follower_is_solved():
                return "converged"
            if outcome.iterations >= self.options.max_iterations:
                return "iteration-limit"
            if rule := _stall_rule(outcome.iterations, self.residual, before):
                raise Halt("stalled", f"The paper's stopping rule {rule} ended the run.")

    def _follower_is_solved(self) -> bool:
        """Rule 1 alone would stop at r = 1 wherever d vanishes, as it does when x is empty."""
        return bool(self.p.barrier[0] < max(self.options.tolerance, 2 * SMALLEST_BARRIER))

    def _reply(self) -> SmoothedReply | None:
        """Steps 3 and 4. None when (4.3) fails."""
        functions, p = self.functions, self.p
        if self.resolves and (root := self._resolved(self.z)) is not None:
            self.z, p.centre[:] = root, root[functions.s]
        z, excess = self.follower.minimise(self.z, slope=self.accuracy)
        if not math.isfinite(z.sum() + excess.sum()):
            raise Halt("not-finite", "The follower is undefined here. Try another --start.")
        self.z, multipliers = z, z[functions.s]
        rows, count = functions.theta(z, p.vector)[3], functions.follower_inequalities
        p.centre[:] = multipliers
        if np.linalg.norm(excess) > self.accuracy:
            inactive = np.flatnonzero(rows[:count] < -INACTIVE)
            p.centre[inactive] = -p.barrier[0] / rows[inactive]
            p.softness[:] = max(SMALLEST_SOFTNESS, SLOW * p.softness[0])
            self._shrink(SLOW, 1.0)
            return None
        share = np.zeros(len(rows))  # W = z/(z + κ/ρ), with z = r/(κ/ρ).
        share[:count] = p.barrier[0] / (p.barrier[0] + multipliers[:count] ** 2)
        reply = SmoothedReply(z, functions.linearised(z, p.vector, share)[0])
        if not reply.factorise():
            raise Halt("singular", "The follower's matrix is singular: LICQ or SSOSC fails here.")
        return reply

    def _shrink(self, barrier_factor: float, accuracy_factor: float) -> None:
        barrier = barrier_factor * self.p.barrier[0]
        self.p.barrier[:] = max(barrier, SMALLEST_BARRIER * self.resolves)
        self.accuracy = max(accuracy_factor * self.accuracy, SMALLEST_ACCURACY * self.resolves)

    def _leader_step(self, reply: SmoothedReply) -> None:
        """Steps 5 to 7."""
        count = self.functions.y.start
        gradient = self.functions.theta(reply.z, self.p.vector)[1]
        direction = -(gradient[:count] + gradient[count:] @ reply.derivative)
        norm = float(np.linalg.norm(direction))
        if not math.isfinite(norm):
            raise Halt("not-finite", "The leader is undefined here. Try another --start.")
        self._line_search(reply.z, np.r_[direction, reply.derivative @ direction], norm)
        self._shrink(FAST, FAST)
        if norm < self.stationarity:
            self.sigma = self._update_multipliers(reply.z)
            self.stationarity *= FAST
            if self.sigma < self.feasibility:
                self.feasibility *= FAST
            else:
                self.p.penalty /= FAST
        self.residual = max(norm, self.sigma if self.sigma < math.inf else 0.0)

    def _line_search(self, z: Array, direction: Array, norm: float) -> None:
        """(4.4), at the linearised reply y + αVd or at the reply solved again."""
        value = self._theta(z)
        for trial in range(BACKTRACKS):
            self.step = BACKTRACK**trial
            moved: Array | None = z + self.step * direction
            if self.resolves:
                moved = self._resolved(z + self.step * direction)
            if moved is not None and self._theta(moved) - value <= -self.step * DECREASE * norm**2:
                self.z = moved
                return
        self.step = 0.0

    def _resolved(self, z: Array) -> Array | None:
        """The root of C = 0 near z: the equations with ρ = 0."""
        softness, self.p.softness[0] = self.p.softness[0], 0.0
        reply = self.follower.correct(z)
        self.p.softness[0] = softness
        return None if reply is None else reply.z

    def _theta(self, z: Array) -> float:
        return float(self.functions.theta(z, self.p.vector)[0][0])

    def _update_multipliers(self, z: Array) -> float:
        p, count = self.p, self.functions.leader_inequalities
        rows = self.functions.theta(z, p.vector)[2]
        p.multipliers[:], sigma = updated_multipliers(rows, p.multipliers, p.penalty[0], count)
        return sigma


def _stall_rule(iteration: int, residual: float, before: float) -> int | None:
    """The first of section 5's rules 3 to 6 that holds. None of them shows convergence."""
    change = abs(residual - before)
    rules = {
        3: iteration > 200 and change < 1e-18,
        4: iteration > 300 and residual > 1e3,
        5: iteration > 300 and change < 1e-9,
        6: iteration > 800 and residual < 1e-2,
    }
    return next((rule for rule, holds in rules.items() if holds), None)
