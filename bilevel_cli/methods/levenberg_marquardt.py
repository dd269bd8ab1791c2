"""Levenberg-Marquardt: Algorithm 2.6 and section 4.1 of Tin and Zemkoho.

Each step solves (JᵀJ + α I) d = -JᵀΥ, (2.19), with α = ‖Υ‖^η, and backtracks along d.
"""

from __future__ import annotations

import math

from ..classes import dataclass
from ..model.graph import Array
from ..model.problem import Problem
from .base import Outcome, Request
from .newton.iterate import Halt
from .newton.least_squares import NO_PROGRESS, NO_ROOT, LeastSquaresMethod, LeastSquaresOptions
from .newton.thresholds import thresholds
from .options import option
from .registry import GROWING

# Where rounding makes JᵀJ + α I indefinite, α is raised by this factor, at most this often.
DAMPING_RETRY, DAMPING_RETRIES = 100.0, 20
# The growing penalty stops here, so that its square is still a number.
LARGEST_PENALTY = 1e100


@dataclass(frozen=True)
class Options(LeastSquaresOptions):
    smoothing: float = option(1e-3, "μ at the first iteration")
    smoothing_decay: float = option(
        1.5, "μ is divided by this each iteration", above=math.nextafter(1, 0)
    )
    smooth_residual: bool = option(False, "Smooth the residual too, as Algorithm 2.6 does")
    lower_start: str = option(
        "zero", "Start the follower's multipliers at 0, or as gauss-newton does", ("zero", "slack")
    )
    damping_power: float = option(1.0, "η in the damping α = ‖Υ‖^η", below=math.nextafter(2, 3))
    damping_boost: float = option(1e4, "α's factor after the residual has risen", above=0)
    armijo: float = option(1e-2, "σ, the share of the slope that a step must gain", below=1)
    backtrack: float = option(0.5, "ρ, the factor that shortens a step", above=0, below=1)
    max_backtracks: int = option(20, "After this many, the step is taken anyway")
    stall_tolerance: float = option(1e-9, "Stop when the residual's norm changes by less")
    stop_rules: bool = option(True, "Use the stop rules 3 to 6 of section 4.1")
    first_penalty: float = option(0.5, "The growing penalty's first value", above=0)
    penalty_growth: float = option(1.05, "The growing penalty's factor an iteration", above=1)
    thresholds: str = option(
        "small",
        "When a growing penalty runs on to max-iterations to find its thresholds",
        ("small", "always", "never"),
    )


class LevenbergMarquardt(LeastSquaresMethod):
    title = "Levenberg-Marquardt"

    def __init__(self, problem: Problem, request: Request) -> None:
        self.growing = request.penalty == GROWING
        super().__init__(problem, request)
        self.penalties = [self.iterate.penalty]
        self.singular_at: float | None = None

    def first_penalty(self) -> float:
        return float(self.options.first_penalty) if self.growing else super().first_penalty()

    def first_multipliers(self, constraints: Array) -> Array:
        multipliers = super().first_multipliers(constraints)
        if self.options.lower_start == "zero":
            first = self.system.spans["lower_inequalities"].start - self.system.variables
            multipliers[first:] = 0.0
        return multipliers

    def step(self, index: int) -> float:
        iterate, options = self.iterate, self.options
        smoothing = 0.0 if self.refining else options.smoothing * options.smoothing_decay**-index
        damping = iterate.norm**options.damping_power
        if index and iterate.norm > self.norms[-2]:
            damping *= options.damping_boost
        if options.smooth_residual:
            iterate.evaluate(smoothing)
        iterate.linearise(smoothing)
        direction = self._direction(damping)
        slope = options.armijo * float(iterate.linear.gradient(iterate.residual).dot(direction))
        step = iterate.search(direction, slope, options.backtrack, options.max_backtracks)
        if self.growing:
            if not self.refining:
                iterate.penalty = min(iterate.penalty * options.penalty_growth, LARGEST_PENALTY)
            self.penalties.append(iterate.penalty)
        if self.growing or options.smooth_residual:
            iterate.evaluate()
        return step

    def _direction(self, damping: float) -> Array:
        for _ in range(DAMPING_RETRIES):
            direction = self.iterate.linear.damped(self.iterate.residual, damping)
            if direction is not None:
                return direction
            self.singular_at = self.singular_at or self.iterate.penalty
            damping *= DAMPING_RETRY
        raise Halt("singular", "The damped equations are singular; try a smaller --penalty.")

    def stall(self, index: int) -> str | None:
        """Rules 2 to 6 of section 4.1. None of them indicates a root."""
        norm = self.norms[-1]
        gain = self.norms[-2] - norm
        if abs(gain) < self.options.stall_tolerance:
            return NO_PROGRESS
        if index <= 175 or not self.options.stop_rules:
            return None
        if abs(gain) < 1e-4 and index > 200:
            return f"The residual hardly changes (stop rule 3). {NO_ROOT}"
        if gain < 0 and norm < 10:
            return f"The residual rose (stop rule 4). {NO_ROOT}"
        if norm < 1e-2 and index > 500:
            return f"The residual is small but falls slowly (stop rule 5). {NO_ROOT}"
        if norm > 1e2 and index > 200:
            return f"The residual stays large (stop rule 6). {NO_ROOT}"
        return None

    def conclude(self, outcome: Outcome) -> None:
        if not self.growing or not self.norms or not math.isfinite(self.norms[-1]):
            return
        del self.penalties[len(self.norms) :]
        stopped = len(self.norms) - 1 - self.details.get("refinement_steps", 0)
        wanted = self.options.thresholds
        if outcome.stop in ("converged", "stalled") and (
            wanted == "always" or (wanted == "small" and self.system.dense)
        ):
            self._run_on()
        tolerance = self.options.tolerance
        found = thresholds(self.penalties, self.norms, stopped, tolerance, self.singular_at)
        outcome.details.update(found)

    def _run_on(self) -> None:
        """Go on with no stop rule, as section 3.1 does. The outcome keeps its own point."""
        self.refining = False
        try:
            while True:
                self.check_limits(len(self.norms) - 1)
                self.step(len(self.norms) - 1)
                self.norms.append(self.iterate.norm)
        except Halt:
            pass


solve = LevenbergMarquardt.solve
