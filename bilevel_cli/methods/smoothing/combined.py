"""The combined program (CP) with γ_ρ in place of V, and its augmented Lagrangian (3.1).

    min F   s.t.   f − γ_ρ(x) ≤ 0,   G ≤ 0,   ∇y f = 0,   H = 0,   (x, y) in a box.

The rows are in that order. A follower's constraint without y in it restricts x, and joins G or H.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy

import casadi as ca
import numpy as np

from ...model.graph import FOLLOWER, LEADER, Array
from ...model.intervals import Interval, intervals
from ...model.model import Model, rows_of
from ...model.problem import Problem
from ...model.structure import structure
from ...model.symbolic import Symbolic
from ...numerics.quadrature import MOST_DIMENSIONS
from .entropy import Entropy
from .shared import augmentation, column, smoothing_excess

# The projection on the follower's box is smoothed by this over ρ.
PROJECTION_SMOOTHING = 1e-2


def not_a_box(problem: Problem) -> str | None:
    """Why the follower's feasible set is not a fixed box of few dimensions, if it is not."""
    facts, lower = structure(problem), problem.lower
    box = facts.follower_box()
    if (label := _other_constraint(problem)) is not None:
        return (
            "The follower must choose from a box that does not depend on the leader, and"
            f" '{label}' is no such bound."
        )
    for index in np.flatnonzero(np.isinf(box.high - box.low)).tolist():
        name = lower.variable_label(index)
        return f"The method integrates over the follower's box, and '{name}' lacks a min or a max."
    free = int((box.low < box.high).sum())
    if not 1 <= free <= MOST_DIMENSIONS:
        return (
            f"The method integrates over the follower's box, which takes 1 to {MOST_DIMENSIONS}"
            f" free variables, and this follower has {free}."
        )
    return None


def _other_constraint(problem: Problem) -> str | None:
    """A follower's constraint on y that is no bound, and that its box does not imply."""
    facts, lower = structure(problem), problem.lower
    box, bounds = facts.own_bounds(FOLLOWER)
    ranges = intervals(facts.follower_nodes, facts.own_bounds(LEADER)[0], box)
    rows, equalities = lower.inequalities, lower.equalities
    for row in np.flatnonzero((facts.degree[rows] > 0) & ~bounds & (ranges[rows].high > 0)):
        return lower.inequality_label(int(row))
    varying = (ranges[equalities].low != 0) | (ranges[equalities].high != 0)
    for row in np.flatnonzero((facts.degree[equalities] > 0) & varying):
        return lower.equality_label(int(row))
    return None


def combined_program(problem: Problem, interior: bool) -> CombinedProgram:
    facts, lower = structure(problem), problem.lower
    (leader_box, bounds), follower_box = facts.own_bounds(LEADER), facts.follower_box()
    kept = ~bounds, facts.degree[lower.inequalities] == 0, facts.degree[lower.equalities] == 0
    program = problem.compiled(CombinedProgram, interior, follower_box, kept)
    program.box = Interval(*map(np.concatenate, zip(leader_box, follower_box, strict=True)))
    return program


class CombinedProgram:
    """With `interior`, replies are assumed to lie inside the box (the paper's Assumption 1.1).
    `kept` marks the rows of G, g and h that are rows here, and `box` holds x and y."""

    box: Interval

    def __init__(
        self, model: Model, interior: bool, follower_box: Interval, kept: Sequence[Array]
    ) -> None:
        self.size = model.x.numel()
        self.entropy = Entropy(model, follower_box)
        value, rho, penalty = map(model.symbol, ("value", "rho", "penalty"))
        stationarity = ca.gradient(model.f, model.y)
        if not interior:
            stationarity = _natural_residual(model, stationarity, follower_box, rho)
        inequalities = ca.vertcat(
            model.f - value, rows_of(model.G, kept[0]), rows_of(model.g, kept[1])
        )
        rows = ca.vertcat(
            inequalities,
            rows_of(stationarity, self.entropy.free),
            model.H,
            rows_of(model.h, kept[2]),
        )
        self.inequalities, self.row_count = inequalities.numel(), rows.numel()
        multipliers, z = model.symbol("multipliers", rows.numel()), ca.vertcat(model.x, model.y)
        lagrangian = model.F + augmentation(rows, multipliers, penalty, self.inequalities)
        outputs = [lagrangian, ca.gradient(lagrangian, ca.vertcat(z, value)), rows]
        self.function = model.function(
            [z, value, rho, penalty, multipliers], [ca.densify(each) for each in outputs]
        )

    def at(self, dials: Array) -> CombinedProgram:
        other = copy(self)
        other.entropy, other.function = self.entropy.at(dials), self.function.at(dials)
        return other


def _natural_residual(model: Model, gradient: Symbolic, box: Interval, rho: Symbolic) -> Symbolic:
    """y − P(y − ∇y f), which vanishes just where 0 ∈ ∇y f + N(y), with P smoothed."""

    def overshoot(distance: Symbolic) -> Symbolic:
        return ca.fmax(distance, 0) + smoothing_excess(distance, PROJECTION_SMOOTHING / rho)

    target = model.y - gradient
    return gradient - overshoot(column(box.low) - target) + overshoot(target - column(box.high))


class Lagrangian:
    """G in (3.1), for the current ρ, c and λ̄.

    With `averaged`, γ_ρ is taken from the mean of exp(−ρf) in place of its integral. It is then
    never below V, so the smoothed program always has the bilevel program's feasible points.
    """

    def __init__(
        self, program: CombinedProgram, rho: float, penalty: float, averaged: bool
    ) -> None:
        self.program, self.rho, self.penalty = program, rho, penalty
        self.multipliers = np.zeros(program.row_count)
        self._shift = program.entropy.log_volume if averaged else 0.0

    def __call__(self, z: Array) -> tuple[float, Array]:
        """The value and the gradient; infinity where either is undefined.

        It leaves the constraints in `rows`, and the follower's true gap f − V in `gap`.
        """
        program, x = self.program, z[: self.program.size]
        integral = program.entropy.integral(x, self.rho)
        if integral is None:
            return math.inf, np.zeros(len(z))
        smoothed = integral.soft_minimum + self._shift / self.rho
        value, slopes, rows = program.function(
            z, smoothed, self.rho, self.penalty, self.multipliers
        )
        self.rows, self.gap = rows.copy(), float(rows[0]) + smoothed - integral.minimum
        gradient = slopes[:-1].copy()
        if slopes[-1] and len(x):
            gradient[: len(x)] += slopes[-1] * program.entropy.gradient(x, integral)
        if not math.isfinite(value[0] + gradient.sum()):
            return math.inf, np.zeros(len(z))
        return float(value[0]), gradient
