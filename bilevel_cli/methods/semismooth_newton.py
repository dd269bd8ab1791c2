"""Semismooth Newton: Algorithm 4.1 and section 7.1 of Fischer, Zemkoho and Zhou.

Each step solves W d = -Φ for the square system (4.3), and backtracks on Ψ = ‖Φ‖²/2. Three
safeguards are on by default: a damped step where W is singular or d is no descent direction, a
cap on the backtracking, and a restart after a stall.
"""

from __future__ import annotations

import math

import numpy as np

from ..classes import dataclass
from ..model.graph import Array
from ..model.problem import Problem
from .base import Outcome, Request
from .newton.iterate import Halt
from .newton.loop import NewtonMethod
from .newton.systems import COPY, System, square_system
from .options import option

# Two vectors count as equal when they differ by at most this share (section 7.2).
NEARLY_EQUAL = 0.01
# Without the safeguards, a step that fails Armijo's rule this often has vanished in rounding.
PRINTED_BACKTRACKS = 100
# A stall is a window of iterations that leaves more than this share of the least residual.
STALL_SHARE = 0.9
# The damping of a regularised step, at a residual of 1 or more. It falls with the residual squared.
DAMPING = 1e-4
# Below this residual a Newton direction may fail the descent test, if it is at most REACH times as
# long as the point. Near a singular root the directions are long, and still the way to go.
NEAR_ROOT, REACH = 1e-3, 100.0
# What successive restarts add to the multipliers; and after how many of them the variables are
# shaken too, with this relative spread.
RESTART_SHIFTS = (0.0, 1.0, 10.0, 100.0)
PLAIN_RESTARTS, SHAKE = 2, 0.5
NO_DESCENT = "The residual has a local minimum here that is no root; try another --penalty."


@dataclass(frozen=True)
class Options:
    tolerance: float = option(1e-8, "A residual of this norm counts as a root")
    max_iterations: int = option(2000, "The most iterations")
    descent: float = option(1e-8, "β in the test ∇Ψᵀd ≤ -β ‖d‖^t of a Newton direction")
    descent_power: float = option(2.1, "t in that test", above=2, below=10)
    armijo: float = option(1e-4, "σ, the share of the slope that a step must gain", below=0.5)
    backtrack: float = option(0.5, "ρ, the factor that shortens a step", above=0, below=1)
    safeguards: bool = option(True, "Use the safeguards; false gives Algorithm 4.1 as printed")
    max_backtracks: int = option(5, "Safeguard: after this many, the step is taken anyway")
    restart_after: int = option(
        30, "Safeguard: restart after this many iterations without progress; 0 never does"
    )


class SemismoothNewton(NewtonMethod):
    title = "Semismooth Newton"

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        self.restarts, self.progressed, self.level = 0, 0, math.inf
        self.best, self.least = self.iterate.point.copy(), self.iterate.norm

    def build_system(self) -> System:
        return square_system(self.problem)

    def first_multipliers(self, constraints: Array) -> Array:
        return np.abs(constraints)

    def converge(self) -> None:
        """A run that finds no root ends at its least residual, as the safeguards let it rise."""
        try:
            super().converge()
        finally:
            if self.least < math.inf and not self.iterate.norm <= self.least:
                self.iterate.point[:] = self.best

    def step(self, index: int) -> float:
        if not (self.options.safeguards and self.options.restart_after):
            return self._descend()
        if self.iterate.norm < STALL_SHARE * self.level:
            self.progressed, self.level = index, self.iterate.norm
        elif index - self.progressed >= self.options.restart_after:
            self._restart(index)
        try:
            return self._descend()
        except Halt:  # The iterates have left the functions' domain, or overflowed.
            self.iterate.point[:] = self.best
            self._restart(index, move=False)
            return self._descend()

    def _descend(self) -> float:
        iterate, options = self.iterate, self.options
        iterate.linearise()
        before = iterate.norm
        if before < self.least:
            self.best[:], self.least = iterate.point, before
        gradient = iterate.linear.gradient(iterate.residual)
        direction = self._direction(gradient)
        slope = 2 * options.armijo * float(gradient.dot(direction))
        backtracks = options.max_backtracks if options.safeguards else PRINTED_BACKTRACKS
        step = iterate.search(direction, slope, options.backtrack, backtracks)
        if not options.safeguards and not iterate.norm < before:
            raise Halt("stalled", NO_DESCENT)
        return step

    def _direction(self, gradient: Array) -> Array:
        iterate = self.iterate
        direction = iterate.linear.newton(iterate.residual)
        if direction is not None and self._descends(direction, gradient):
            return direction
        if self.options.safeguards:
            damping = DAMPING * min(iterate.norm, 1.0) ** 2
            direction = iterate.linear.damped(iterate.residual, damping)
            if direction is not None:
                self.note = self.note or "damped"
                return direction
        self.note = self.note or "gradient"
        return -gradient

    def _descends(self, direction: Array, gradient: Array) -> bool:
        iterate, options = self.iterate, self.options
        slope, square = gradient.dot(direction), direction.dot(direction)
        if -math.inf < slope <= -options.descent * square ** (options.descent_power / 2):
            return True
        if not options.safeguards or iterate.norm >= NEAR_ROOT:
            return False
        return bool(slope < 0 and square < REACH**2 * (1 + iterate.point.dot(iterate.point)))

    def _restart(self, index: int, move: bool = True) -> None:
        """New multipliers, and y and z made equal: z takes y's value and y takes z's in turn.

        The penalised problem's multipliers grow with λ at a root, so theirs are scaled by λ.
        """
        system, point = self.system, self.iterate.point
        if move:
            if self.restarts >= PLAIN_RESTARTS:
                variables = point[: system.variables]
                random = np.random.default_rng((self.request.seed, self.restarts))
                variables += SHAKE * (1 + np.abs(variables)) * random.normal(size=len(variables))
            source, target = (COPY, "y") if self.restarts % 2 else ("y", COPY)
            point[system.spans[target]] = point[system.spans[source]]
        self.reset_multipliers(point)
        shift = RESTART_SHIFTS[self.restarts % len(RESTART_SHIFTS)]
        point[system.variables :] += shift * system.signed
        point[system.spans["penalized_inequalities"]] *= self.iterate.penalty
        self.iterate.evaluate()
        self.restarts += 1
        self.progressed, self.level, self.note = index, math.inf, "restart"

    def conclude(self, outcome: Outcome) -> None:
        point, spans = self.iterate.point, self.system.spans
        distance = _relative_distance(point[spans["y"]], point[spans[COPY]])
        between = _relative_distance(
            point[spans["lower_inequalities"]], point[spans["penalized_inequalities"]]
        )
        outcome.details.update(
            y_z_distance=distance,
            y_equals_z=distance <= NEARLY_EQUAL,
            v_w_distance=between,
            v_equals_w=between <= NEARLY_EQUAL,
            restarts=self.restarts,
        )


def _relative_distance(vector: Array, reference: Array) -> float:
    return float(np.linalg.norm(vector - reference) / max(1.0, float(np.linalg.norm(reference))))


solve = SemismoothNewton.solve
