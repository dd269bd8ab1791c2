"""The functions of the barrier-smoothing method, and their derivatives.

The follower's rows are its inequalities, its bounds and then its equalities; the leader's
likewise. z = (x, y, s) holds both levels' variables and the follower's multipliers.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ...model.graph import Array
from ...model.model import Model
from ...model.problem import Problem
from ...model.symbols import Kit, Symbolic, part
from ...numerics.buffers import Buffered
from .shared import augmentation, column, smoothing_excess


class Parameters:
    """Every parameter of the functions, as views of one vector (or slices of one symbol).

    `barrier` is r, `softness` ρ, `penalty` c, `centre` the follower's multipliers sₖ, and
    `multipliers` the leader's (λ, μ). `pull` weighs a pull of y towards `anchor`.
    """

    def __init__(self, vector: Symbolic, lengths: Sequence[int]) -> None:
        self.vector = vector
        ends = np.r_[0, np.cumsum(lengths)].tolist()
        numeric = isinstance(vector, Array)
        parts: Symbolic = np.split(vector, ends[1:-1]) if numeric else ca.vertsplit(vector, ends)
        self.barrier, self.softness, self.penalty = parts[:3]
        self.multipliers, self.centre, self.pull, self.anchor = parts[3:]


class Dense:
    """A function of z, the parameters and perhaps one more vector, with dense results."""

    def __init__(self, function: Buffered) -> None:
        last = function.function.n_out() - 1
        self._function = function
        self._shape, self._pattern = function.function.size_out(last), function.pattern(last)

    def at(self, dials: Array) -> Dense:
        return Dense(self._function.at(dials))

    def __call__(self, *inputs: Array) -> list[Array]:
        """The vectors, which the next call overwrites, and then a new matrix."""
        *vectors, entries = self._function(*inputs)
        matrix = np.zeros(self._shape)
        matrix[self._pattern] = entries
        return [*vectors, matrix]


def barrier_functions(problem: Problem) -> BarrierFunctions:
    return problem.compiled(BarrierFunctions)


class BarrierFunctions(Kit):
    def __init__(self, model: Model) -> None:
        self.model = model
        leader, follower = ca.vertcat(model.G_all, model.H), ca.vertcat(model.g_all, model.h)
        self.leader_inequalities = model.G_all.numel()
        self.follower_inequalities = model.g_all.numel()
        nx, ny = model.x.numel(), model.y.numel()
        self.x, self.y, self.s = slice(nx), slice(nx, nx + ny), slice(nx + ny, None)
        self._lengths = [1, 1, 1, leader.numel(), follower.numel(), 1, ny]
        self._p = p = Parameters(model.symbol("p", sum(self._lengths)), self._lengths)
        self._s = model.symbol("s", follower.numel())
        self._z = ca.vertcat(model.x, model.y, self._s)
        self._leader, self._follower = leader, follower
        self._f = model.f + p.pull * ca.sumsqr(model.y - p.anchor) / 2
        self._is_inequality = column(np.arange(follower.numel()) < self.follower_inequalities)
        self._theta = model.F + augmentation(
            self._leader, p.multipliers, p.penalty, self.leader_inequalities
        )

    def parameters(self) -> Parameters:
        """A new set, all zero."""
        return Parameters(np.zeros(sum(self._lengths)), self._lengths)

    def _stationarity(self, multipliers: Symbolic) -> Symbolic:
        """∇y f + Σ sᵢ ∇y gᵢ, the left side of (3.1)."""
        y, gradient = self.model.y, ca.gradient(self._f, self.model.y)
        if not self._follower.numel():
            return gradient
        return gradient + ca.jtimes(self._follower, y, multipliers, True)

    def _dense(self, more: list[Symbolic], vectors: list[Symbolic], matrix: Symbolic) -> Dense:
        inputs = [self._z, self._p.vector, *more]
        return Dense(self.model.function(inputs, [*map(ca.densify, vectors), matrix]))

    def _by_kind(self, inequality: Symbolic, equality: Symbolic) -> Symbolic:
        return self._is_inequality * inequality + (1 - self._is_inequality) * equality

    @part
    def smoothed(self) -> Dense:
        """Step 3's objective f̃, κ/ρ (4.2), z + g (4.3), and f̃'s gradient and Hessian in y."""
        p, rows = self._p, self._follower
        shifted = p.softness * p.centre + rows
        smaller = smoothing_excess(shifted, p.barrier * p.softness)
        slack = self._by_kind(smaller + ca.fmax(-shifted, 0), 1)  # z, (2.1).
        multipliers = self._by_kind(smaller + ca.fmax(shifted, 0), shifted) / p.softness
        excess = self._by_kind(smaller + ca.fmax(rows, -p.softness * p.centre), rows)
        value = self._f + ca.sum1(
            excess * (p.centre + excess / (2 * p.softness)) - p.barrier * ca.log(slack)
        )
        gradient = self._stationarity(multipliers)
        hessian = ca.jacobian(gradient, self.model.y)
        return self._dense([], [value, multipliers, excess, gradient], hessian)

    @cached_property
    def _equations(self) -> Symbolic:
        """(3.1), and z + g = ρ(s − sₖ) with zs = r: the minimiser of f̃, and its update (4.2).

        Written in y and s together, they stay well conditioned however small ρ is.
        """
        p, s = self._p, self._s
        rows = self._follower - p.softness * (s - p.centre)
        complementarity = smoothing_excess(s + rows, p.barrier) + ca.fmax(rows, -s)
        return ca.vertcat(self._stationarity(s), self._by_kind(complementarity, rows))

    @part
    def equations(self) -> Dense:
        """The smoothed follower's equations, and their Jacobian in z."""
        jacobian = ca.jacobian(self._equations, self._z)
        return self._dense([], [self._equations], jacobian)

    @part
    def linearised(self) -> Dense:
        """The matrix [b̃, B̃] of Step 4, given z and the κ/ρ that define W."""
        rows, s = self._follower, self._s
        share = self.model.symbol("w", rows.numel())
        system = ca.vertcat(self._stationarity(s), (share - 1) * rows + share * s)
        return self._dense([share], [], ca.jacobian(system, self._z))

    @cached_property
    def _merit(self) -> Symbolic:
        """θ, plus ‖z + g‖²/2ρ, which keeps x where the follower is feasible."""
        return self._theta + self._p.softness / 2 * ca.sumsqr(self._s - self._p.centre)

    def _with_rows(self, objective: Symbolic) -> Buffered:
        outputs = [objective, ca.gradient(objective, self._z), self._leader, self._follower]
        return self.model.function(
            [self._z, self._p.vector], [ca.densify(each) for each in outputs]
        )

    @part
    def theta(self) -> Buffered:
        """The augmented Lagrangian θ, its gradient in z, the leader's rows and the follower's."""
        return self._with_rows(self._theta)

    @part
    def merit(self) -> Buffered:
        """The same, for θ with the follower's infeasibility added."""
        return self._with_rows(self._merit)

    @part
    def curvature(self) -> Dense:
        """The Hessian in z of the merit plus an adjoint vector times the equations."""
        adjoint = self.model.symbol("adjoint", self._equations.numel())
        lagrangian = self._merit + ca.dot(adjoint, self._equations)
        return self._dense([adjoint], [], ca.hessian(lagrangian, self._z)[0])
