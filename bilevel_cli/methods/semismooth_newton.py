"""Semismooth Newton: Algorithm 4.1 and section 7.1 of Fischer, Zemkoho and Zhou.

Each step solves W d = -Φ for the square system (4.3), and backtracks on Ψ = ‖Φ‖²/2. Three
safeguards are on by default: a damped step where W is singular or d is no descent direction, a
cap on the backtracking, and a restart of the multipliers after a stall.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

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
    max_backtracks: int = option(8, "Safeguard: after this many, the step is taken anyway")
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
            if self.least < self.iterate.norm:
                self.iterate.point[:] = self.best

    def step(self, index: int) -> float:
        iterate, options = self.iterate, self.options
        if options.safeguards:
            self._watch_progress(index)
        iterate.linearise()
        gradient = iterate.linear.gradient(iterate.residual)
        direction = self._direction(gradient)
        slope = 2 * options.armijo * float(gradient.dot(direction))
        if options.safeguards:
            return iterate.search(direction, slope, options.backtrack, options.max_backtracks)[0]
        before = iterate.norm
        step, _ = iterate.search(direction, slope, options.backtrack, PRINTED_BACKTRACKS)
        if not iterate.norm < before:
            raise Halt("stalled", NO_DESCENT)
        return step

    def _direction(self, gradient: Array) -> Array:
        iterate, options = self.iterate, self.options
        direction = iterate.linear.newton(iterate.residual)
        if direction is not None:
            least_descent = direction.dot(direction) ** (options.descent_power / 2)
            if gradient.dot(direction) <= -options.descent * least_descent > -math.inf:
                return direction
        if options.safeguards:
            self.note = "damped"
            damping = 1e-4 * min(iterate.norm, 1.0)
            direction = iterate.linear.damped(iterate.residual, damping)
            if direction is not None:
                return direction
        self.note = "gradient"
        return -gradient

    def _watch_progress(self, index: int) -> None:
        iterate, patience = self.iterate, self.options.restart_after
        if iterate.norm < self.least:
            self.best[:], self.least = iterate.point, iterate.norm
        if iterate.norm < STALL_SHARE * self.level:
            self.progressed, self.level = index, iterate.norm
        elif patience and index - self.progressed >= patience:
            self._restart()
            self.progressed, self.level = index, math.inf

    def _restart(self) -> None:
        self.restarts += 1
        self.note = "restart"
        self.reset_multipliers(self.iterate.point)
        self.iterate.evaluate()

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
