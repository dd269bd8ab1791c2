"""The smoothed follower: its reply (y, s) at a given x, and that reply's derivative."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf

from ...classes import dataclass
from ...model.graph import Array
from ...numerics.descent import descend
from .barrier_functions import BarrierFunctions, Parameters

DESCENT_STEPS = 60
NEWTON_STEPS = 20
HALVINGS = 8
# The equations are solved to this share of r, or to rounding error.
ACCURACY = 1e-6
ROUNDING, NOISE = 1e-15, 1e-11
# The test for a minimum caps a constraint's stiffness, and forgives this much negative curvature.
STIFFEST, FLAT = 1e8, 1e-6
# A lost reply is found again by following the path from this r and ρ, in steps of this factor.
PATH_BARRIER, PATH_SOFTNESS, PATH_FACTOR = 1e-2, 1e-2, 0.03


@dataclass
class SmoothedReply:
    """A point z = (x, y, s), and the Jacobian [b̃, B̃] of the follower's equations there."""

    z: Array
    jacobian: Array

    def factorise(self) -> bool:
        """Find the derivative Ṽ of (y, s) in x; False if B̃ is singular."""
        size = self.jacobian.shape[1] - self.jacobian.shape[0]
        self._factors, self._pivots, singular = dgetrf(self.jacobian[:, size:])
        self.derivative = -self.jacobian[:, :size]
        if size:
            self.derivative = dgetrs(self._factors, self._pivots, self.derivative)[0]
        return not singular and math.isfinite(self.derivative.sum())

    def adjoint(self, gradient: Array) -> Array:
        return -dgetrs(self._factors, self._pivots, gradient, trans=1)[0]


class SmoothedFollower:
    """Solves for the reply under the parameters `p`, which its user may change between calls."""

    def __init__(
        self, functions: BarrierFunctions, p: Parameters, check_clock: Callable[[], None]
    ) -> None:
        self.functions, self.p, self.check_clock = functions, p, check_clock
        self._everywhere = np.full(len(p.anchor), -np.inf), np.full(len(p.anchor), np.inf)

    def value(self, point: Array) -> float:
        self.check_clock()
        self._z[self.functions.y] = point
        self._last = self.functions.smoothed(self._z, self.p.vector)
        return float(self._last[0][0])

    def accept(self) -> tuple[Array, Array]:
        return self._last[3].copy(), self._last[4]

    def minimise(self, z: Array, gain: float = 0.0, slope: float = 0.0) -> tuple[Array, Array]:
        """Steps 3 and 4: z with the new y and s̃, and the vector z + g.

        The descent ends when Newton's model promises at most `gain`, or (4.1) holds for `slope`.
        """
        self._z = z.copy()
        end = descend(
            self,
            z[self.functions.y],
            self._everywhere,
            gain,
            DESCENT_STEPS,
            done=lambda _, gradient: gradient @ gradient < slope**2,
        )
        self.value(end.point)
        self._z[self.functions.s] = self._last[1]
        return self._z, self._last[2].copy()

    def correct(self, z: Array) -> SmoothedReply | None:
        """Damped Newton on the equations from z. None unless it ends at a local minimum."""
        equations, p, start = self.functions.equations, self.p.vector, self.functions.y.start
        residual, jacobian = equations(z, p)
        norm, magnitude = math.sqrt(residual @ residual), 1 + np.abs(z).max()
        enough = max(ACCURACY * self.p.barrier[0], ROUNDING * magnitude)
        for _ in range(NEWTON_STEPS):
            self.check_clock()
            if not enough < norm < math.inf:
                break
            factors, pivots, singular = dgetrf(jacobian[:, start:])
            if singular:
                return None
            step = dgetrs(factors, pivots, residual)[0]
            for _ in range(1 if norm <= NOISE * magnitude else HALVINGS):
                trial = z.copy()
                trial[start:] -= step
                residual, trial_jacobian = equations(trial, p)
                if (trial_norm := math.sqrt(residual @ residual)) < norm:
                    z, norm, jacobian = trial, trial_norm, trial_jacobian
                    break
                step /= 2
            else:
                break
        if not norm <= max(enough, NOISE * magnitude) or not self._is_minimum(jacobian):
            return None
        reply = SmoothedReply(z, jacobian)
        return reply if reply.factorise() else None

    def _is_minimum(self, jacobian: Array) -> bool:
        """Whether f̃'s Hessian, the Schur complement of the multipliers' block, is semidefinite."""
        count, y, s = len(self.p.anchor), self.functions.y, self.functions.s
        give = np.maximum(-jacobian[count:, s].diagonal(), 1 / STIFFEST)
        hessian = jacobian[:count, y] + (jacobian[:count, s] / give) @ jacobian[count:, y]
        hessian.flat[:: count + 1] += FLAT
        return not dpotrf(hessian)[1]

    def find(self, z: Array) -> SmoothedReply | None:
        """The reply from a poor guess: minimise f̃ with a larger r and ρ, and bring them down."""
        p = self.p
        target = p.barrier[0], p.softness[0]
        barrier, softness, reply = PATH_BARRIER, PATH_SOFTNESS, None
        try:
            while True:
                p.barrier[0], p.softness[0] = max(barrier, target[0]), max(softness, target[1])
                reply = reply and self.correct(z)
                if reply is None:
                    reply = self.correct(self.minimise(z, gain=ACCURACY * p.barrier[0])[0])
                if reply is not None:
                    z = reply.z
                if barrier <= target[0] and softness <= target[1]:
                    return reply
                barrier, softness = barrier * PATH_FACTOR, softness * PATH_FACTOR
        finally:
            p.barrier[0], p.softness[0] = target
