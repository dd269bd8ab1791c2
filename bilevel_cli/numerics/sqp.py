"""Local solves of small programs by sequential quadratic programming, in a trust region.

A step is accepted by a funnel: it must lower the objective or else the violation, and stay within
a limit on the violation that only shrinks. CasADi's `sqpmethod` has no trust region and cannot
restore feasibility, so it fails on most programs with complementarity or no curvature.
Statuses have IPOPT's names, and like IPOPT's they prove nothing.
"""

from __future__ import annotations

import numpy as np

from .ipopt import DIVERGED, UNDEFINED, LocalSolution
from .program import Program
from .sqp_model import Site, Steps

Array = np.ndarray

# A solve goes on past STEPS only while its error keeps halving, each time within PATIENCE steps.
STEPS, MOST_STEPS, PATIENCE = 40, 100, 6
# Lengths are shares of each variable's size, or of 1.
FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 1.0, 1e-12, 10.0
# Over a short step rounding hides the objective's change; and a still one changes nothing.
SHORT, STILL = 1e-5, 1e-8
ROUNDING, FEASIBLE = 1e-14, 1e-12
# A step must gain this share of what the model promised, in the objective or in the violation.
GAINED, RESTORED = 0.05, 0.1
# So many steps in a row within this multiple of the tolerance are enough.
NEAR_STEPS, NEAR = 3, 100
# Restoration gives up after so many steps that promise less than this share of the violation.
SLOW_STEPS, SLOW = 5, 1e-2
# A solve that needs more steps than this is creeping, and may end within BESIDE of a known minimum.
CREEPING, BESIDE = 15, 1e-3


def is_beside(point: Array, other: Array) -> bool:
    return bool((np.abs(point - other) <= BESIDE * np.maximum(np.abs(other), 1)).all())


class _Run:
    """One solve. Each step returns the status if that ends it."""

    def __init__(self, steps: Steps, here: Site, tolerance: float) -> None:
        self.steps, self.here, self.tolerance = steps, here, tolerance
        self.radius, self.funnel = FIRST_RADIUS, max(1.0, 1.5 * here.violation)
        self.slow = self.near = 0

    def advance(self) -> str | None:
        here = self.here
        if here.size > DIVERGED:
            return "Diverging_Iterates"
        if self.radius < LEAST_RADIUS:
            return "Search_Direction_Becomes_Too_Small"
        if step := self.steps.step(here, self.radius):
            return self._optimise(*step)
        if here.violation > FEASIBLE / 10 and (back := self.steps.restoring(here, self.radius)):
            return self._restore(*back)
        return "Error_In_Step_Computation"

    def _move(self, there: Site | None, length: float) -> None:
        if there is None:
            self.radius = length / 3
        else:
            self.here, self.radius = there, min(max(self.radius, 2 * length), MOST_RADIUS)

    def _optimise(self, step: Array, multipliers: Array) -> str | None:
        here, length, tolerance = self.here, float(np.abs(step).max()), self.tolerance
        there = self.steps.site(here.point + step * here.scale, multipliers)
        if there is None:
            self._move(None, length)
            return None
        climbed = there.objective - here.objective > 1e-6 * (1 + abs(here.objective))
        if there.error <= tolerance and (not climbed or here.violation > tolerance):
            self.here = there
            return "Solve_Succeeded"
        good = self._accepts(there, step, length)
        still = length < min(STILL, self.radius / 2) and there.violation <= tolerance
        self._move(there if good else None, length)
        self.near = self.near + 1 if still or (good and there.error <= NEAR * tolerance) else 0
        return "Solved_To_Acceptable_Level" if self.near >= NEAR_STEPS else None

    def _accepts(self, there: Site, step: Array, length: float) -> bool:
        """Whether to take a step. One that is taken for the violation's sake narrows the funnel."""
        here = self.here
        if length < SHORT and (
            there.error < here.error / 2 or there.violation < here.violation / 2
        ):
            return True
        if there.violation > self.funnel:
            return False
        slope = -here.weight * float(step @ here.gradient)
        hoped = slope - here.weight * float(step @ here.hessian @ step) / 2
        if hoped > here.violation**2 or here.violation < FEASIBLE:
            noise = ROUNDING * (1 + abs(here.objective))
            return here.objective - there.objective >= GAINED * max(0, min(hoped, slope)) - noise
        if there.violation > 0.99 * self.funnel:
            return False
        self.funnel = max((self.funnel + there.violation) / 2, 100 * FEASIBLE)
        return True

    def _restore(self, step: Array, left: float) -> str | None:
        here, length = self.here, float(np.abs(step).max())
        hoped = here.violation - left
        there = self.steps.site(here.point + step * here.scale, here.multipliers * 0)
        good = there is not None and here.violation - there.violation > RESTORED * hoped > 0
        self._move(there if good else None, length)
        if good:
            self.funnel = min(self.funnel, (self.funnel + self.here.violation) / 2)
        self.slow += hoped < SLOW * here.violation
        stuck = self.slow > SLOW_STEPS or hoped <= 1e-9 * here.violation
        return "Infeasible_Problem_Detected" if stuck else None


class Sqp:
    """A small program's solver. No solve depends on those before it."""

    def __init__(self, program: Program) -> None:
        self._steps = Steps(program)

    def solve(
        self,
        start: Array,
        multipliers: Array,
        parameters: Array,
        limits: tuple[Array, Array],
        tolerance: float,
        known: Array | None = None,
    ) -> LocalSolution:
        """The multipliers and the limits list the variables and then the rows."""
        steps, size = self._steps, len(start)
        steps.begin(parameters, *limits)
        if (here := steps.site(start, multipliers)) is None:
            rows, on_bounds = multipliers[size:], multipliers[:size]
            return LocalSolution(start, np.nan, rows * np.nan, rows, on_bounds, UNDEFINED, 0)
        run, status, taken = _Run(steps, here, tolerance), None, 0
        allowed, error = STEPS, np.inf
        while not status and taken < min(allowed, MOST_STEPS):
            status, taken = run.advance(), taken + 1
            if run.here.error < error / 2:
                allowed, error = max(allowed, taken + PATIENCE), run.here.error
            if known is not None and taken > CREEPING and is_beside(run.here.point, known):
                break
        here, status = run.here, status or "Maximum_Iterations_Exceeded"
        rows, on_bounds = here.multipliers[size:], here.multipliers[:size]
        return LocalSolution(
            here.point, here.objective, here.values[size:], rows, on_bounds, status, taken
        )

    def is_firm(self, found: LocalSolution) -> bool:
        """Whether the last solve's objective rises clearly in every feasible direction."""
        multipliers = np.concatenate([found.bound_multipliers, found.multipliers])
        here = self._steps.site(found.point, multipliers)
        return here is not None and self._steps.is_firm(here)
