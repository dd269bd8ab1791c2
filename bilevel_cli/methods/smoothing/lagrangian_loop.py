"""Algorithm 3.1 of the smoothing Lagrangian paper from one start, and the choice of starts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...model.graph import Array
from ...model.intervals import Interval
from ...model.scaling import near
from ..base import Stop
from .combined import CombinedProgram, Lagrangian
from .inner import projected_gradient, quasi_newton
from .shared import DIVERGED, LARGEST_PENALTY, Halt, Run, largest, updated_multipliers

if TYPE_CHECKING:
    from ..smoothing_lagrangian import Options

# Section 4: γ, σ = σ′, η̂, ε₁ and each element of λ̄⁰.
PROGRESS, GROWTH = 0.5, 10.0
PRINTED_INNER_TOLERANCE, PRINTED_STEP_TOLERANCE = 5e5, 1e-12
FIRST_MULTIPLIER = 100.0
LARGEST_RHO = 1e12
# The safeguarded variant's η̂, the floor on η̂/ρ, and its ε₁ as a multiple of ε.
INNER_TOLERANCE, TIGHTEST_INNER_TOLERANCE, STEP_TOLERANCE = 1e-1, 1e-9, 10.0
# The safeguarded variant does not stop before ρ has reached this over ε.
LOOSE = 10.0
# Starts are chosen from this many x for each that is wanted, and lie this share of a range apart.
SAMPLES, APART = 16, 0.15
# The range that an unbounded variable is taken to have at least, in its natural units.
UNBOUNDED_RANGE = 8.0
START_RHO, START_TIE = 1e8, 1e-8
# A start is given up when its residual is below this, and its F not this much below the best.
OUTDONE = 1e-4


class Loop:
    """The outer iteration."""

    def __init__(self, run: Run, program: CombinedProgram, options: Options, z: Array) -> None:
        self.run, self.program, self.options, self.z = run, program, options, z
        self.printed = options.variant == "printed"
        self.lagrangian = Lagrangian(
            program, options.first_rho, options.first_penalty, averaged=not self.printed
        )
        self.lagrangian.multipliers[:] = FIRST_MULTIPLIER if self.printed else 0.0

    def iterate(self) -> Stop:
        lagrangian, before = self.lagrangian, math.inf
        if self._objective(self.z)[0] == math.inf:
            self._record(math.inf)
            raise Halt("not-finite", "The problem is undefined at the start. Try another --start.")
        for _ in range(self.options.max_iterations):
            z, settled = self._minimise()
            still, self.z = settled and self._is_still(z), z
            self._objective(z)
            lagrangian.multipliers, sigma = updated_multipliers(
                lagrangian.rows,
                lagrangian.multipliers,
                lagrangian.penalty,
                self.program.inequalities,
            )
            residual = sigma if self.printed else max(sigma, self._true_residual())
            self._record(residual)
            if residual <= self.options.tolerance:
                if still:
                    return "converged"
            elif residual > PROGRESS * before:
                if lagrangian.penalty >= LARGEST_PENALTY:
                    raise Halt("stalled", "The constraints could not be met near this point.")
                lagrangian.penalty *= GROWTH
            if sigma < OUTDONE and self.run.is_outdone(OUTDONE):
                return "stalled"
            if largest(np.abs(z)) > DIVERGED:
                raise Halt("stalled", "The iterates diverge: the problem may be unbounded.")
            before, lagrangian.rho = residual, min(GROWTH * lagrangian.rho, LARGEST_RHO)
        self.run.constraints_met = before <= self.options.tolerance
        return "iteration-limit"

    def _is_still(self, z: Array) -> bool:
        """Step 4. The printed (3.10) implies it, since a stationary point takes no step."""
        if self.printed:
            return bool(np.linalg.norm(z - self.z) <= PRINTED_STEP_TOLERANCE)
        if self.lagrangian.rho < min(LOOSE / self.options.tolerance, LARGEST_RHO):
            return False  # Step 1's tolerance is still loose enough to explain a short step.
        step = largest(np.abs(z - self.z) / _ranges(self.program.box, z))
        return step <= STEP_TOLERANCE * self.options.tolerance

    def _objective(self, z: Array) -> tuple[float, Array]:
        self.run.check_clock()
        return self.lagrangian(z)

    def _minimise(self) -> tuple[Array, bool]:
        """Step 1."""
        options, box, rho = self.options, self.program.box, self.lagrangian.rho
        tolerance = (PRINTED_INNER_TOLERANCE if self.printed else INNER_TOLERANCE) / rho
        tolerance = max(tolerance, TIGHTEST_INNER_TOLERANCE)
        arguments = self._objective, self.z, box, tolerance, options.max_inner_iterations
        if options.inner == "projected-gradient" or (options.inner == "auto" and self.printed):
            return projected_gradient(*arguments)
        return quasi_newton(*arguments, _ranges(box, self.z))

    def _true_residual(self) -> float:
        """The user's own violations, and the follower's gap against V itself rather than γ_ρ."""
        x, y = np.split(self.z, [self.program.size])
        return max(self.run.violation(x, y), self.run.relative_gap(x, y, self.lagrangian.gap))

    def _record(self, residual: float) -> None:
        rho, penalty = self.lagrangian.rho, self.lagrangian.penalty
        x, y = np.split(self.z, [self.program.size])
        self.run.record(x, y, residual, penalty, f"ρ = {rho:.0e}")
        self.run.outcome.details |= {"rho": rho, "leader_penalty": penalty}


def _ranges(box: Interval, z: Array) -> Array:
    sides = box.high - box.low
    return np.where(np.isfinite(sides) & (sides > 0), sides, np.maximum(UNBOUNDED_RANGE, np.abs(z)))


def further_starts(run: Run, program: CombinedProgram, z: Array, count: int) -> list[Array]:
    """Points (x, a best reply) at sampled x: the most nearly feasible, then the best for F."""
    if not count:
        return []
    size, ranges = program.size, _ranges(program.box, z)
    box = Interval(program.box.low[:size], program.box.high[:size])
    random = np.random.default_rng(run.request.seed)
    sampled = (near(random, z[:size], ranges[:size], box) for _ in range(SAMPLES * count))
    ranked = []
    for x in [z[:size], *sampled] if size else [z[:size]]:
        run.check_clock()
        replies = program.entropy.replies(x, START_RHO)
        for value, y in replies:
            F, violation = run.working.values(x, y).F, run.violation(x, y)
            if value <= replies[0][0] + START_TIE and math.isfinite(F + violation):
                ranked.append((max(violation, run.request.feasibility_tol), F, np.r_[x, y]))
    starts: list[Array] = []
    for *_, point in sorted(ranked, key=lambda each: each[:2]):
        if all((np.abs(point - each) > APART * ranges).any() for each in starts):
            starts.append(point)
    return starts[:count]
