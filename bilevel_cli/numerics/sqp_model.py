"""A small program's quadratic model at a point, and the steps that it suggests."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from .buffers import Buffered
from .dense_qp import DenseQp
from .program import Program

Array = np.ndarray

# A row is divided by its slope, or by this if that is more.
LEAST_SLOPE = 1e-4
# As shares of the model's largest number: the least curvature, the curvature across the active
# rows, and the share of a downward curvature that is turned upward.
FLAT, ACROSS, TURNED = 1e-10, 1e-2, 0.1
# In the same measure, a multiplier or a curvature that plainly holds a point where it is.
FIRM = 1e-6
# Active rows count as dependent below this singular value.
DEPENDENT = 1e-7
# DAQP refuses equalities that repeat each other, and takes them as ranges this narrow.
NARROW = 2e-14
# The cost of a restoring step's length, beside that of the violation which it leaves.
DAMPING = 1e-6


class Site:
    """A point with multipliers. Vectors list the variables and then the rows.

    `error` is the residual of the KKT conditions. A step is in units of `scale`, which is each
    variable's size or 1. In those units `slopes` has rows of length 1, divided by `lengths`; a step
    must move them by between `below` and `above`; and `gradient` and `hessian` are divided by
    `weight`.
    """

    def __init__(self, flat: Array, multipliers: Array, size: int) -> None:
        self.objective, self.violation, self.error, self.weight, self.size = flat[:5].tolist()
        end = 5 + 4 * len(multipliers)
        self.values, self.lengths, self.below, self.above = flat[5:end].reshape(4, -1)
        rows = flat[end:].reshape(-1, size)
        self.scale, self.gradient = rows[0], rows[1]
        self.hessian, self.slopes = rows[2 : 2 + size], rows[2 + size :]
        self.point, self.multipliers = self.values[:size], multipliers


@lru_cache(maxsize=256)
def _scaling(size: int, total: int) -> ca.Function:
    """The numbers of a Site, from a program's values and derivatives, multipliers and limits."""
    symbol = ca.MX.sym
    objective, gradient, hessian = symbol("f"), symbol("g", size), symbol("h", size, size)
    values, multipliers, low, high = (symbol(name, total) for name in ("v", "m", "low", "high"))
    jacobian = symbol("j", total, size)
    scale, below, above = ca.fmax(ca.fabs(values[:size]), 1), low - values, high - values
    scaled = ca.diag(scale)
    slopes, curves = scaled @ jacobian.T, scaled @ ca.horzcat(gradient, hessian @ scaled)
    lengths = ca.fmax(ca.sqrt(ca.sum1(slopes * slopes)).T, LEAST_SLOPE)
    weight = ca.mmax(ca.fabs(curves)) + 1e-30
    violation = ca.norm_2(ca.fmax(ca.fmax(below, -above), 0))
    products = ca.fmax(multipliers, 0) * above + ca.fmin(multipliers, 0) * below
    residual = ca.norm_inf(ca.vertcat(gradient + jacobian.T @ multipliers, products))
    # As in IPOPT, large multipliers excuse a larger residual.
    error = ca.fmax(violation, residual / ca.fmax(1, ca.norm_1(multipliers) / (100 * total)))
    matrix = ca.horzcat(scale, curves / weight, slopes @ ca.diag(1 / lengths))
    scalars = objective, violation, error, weight, ca.mmax(scale)
    flat = ca.vertcat(*scalars, values, lengths, below / lengths, above / lengths, ca.vec(matrix))
    given = [objective, values, gradient, jacobian, hessian, multipliers, low, high]
    return ca.Function("scaling", given, [flat])


def _sites(program: Program) -> Buffered:
    """The same from a point, parameters, multipliers and limits."""
    x, objective = program.variables, program.objective
    values = ca.vertcat(x, program.inequalities, program.equalities)
    total = values.numel()
    multipliers = ca.SX.sym("multipliers", total)
    hessian = ca.jacobian(ca.gradient(objective + ca.dot(multipliers, values), x), x)
    found = [objective, values, ca.gradient(objective, x), ca.jacobian(values, x), hessian]
    derivatives = ca.Function("derivatives", [x, program.parameters, multipliers], found)
    given, limits = derivatives.mx_in(), [ca.MX.sym(name, total) for name in ("low", "high")]
    scaled = _scaling(x.numel(), total).call([*derivatives.call(given), given[2], *limits])
    return Buffered([*given, *limits], scaled)


class Steps:
    """The sites of a program, and steps from them within a radius."""

    def __init__(self, program: Program) -> None:
        self._sites = _sites(program)
        self._point, self._parameters, self._multipliers, self._low, self._high = self._sites.inputs
        self.size = len(self._point)
        self.count = len(self._multipliers) - self.size
        self._qp, self._identity = DenseQp(self.size, self.count), np.eye(self.size)

    def begin(self, parameters: Array, low: Array, high: Array) -> None:
        """Take the parameters, and the limits of the variables and then the rows."""
        self._parameters[:] = parameters
        self._low[:], self._high[:] = np.maximum(low, -1e100), np.minimum(high, 1e100)
        self._box = low[: self.size], high[: self.size]
        self._fixed = low == high
        self._narrow = NARROW * self._fixed
        self._modelled: Site | None = None

    def site(self, point: Array, multipliers: Array) -> Site | None:
        """None where a function or a derivative is not finite."""
        np.minimum(np.maximum(point, self._box[0]), self._box[1], out=self._point)
        self._multipliers[:] = multipliers
        self._sites.evaluate()
        (flat,) = self._sites.outputs
        return Site(flat.copy(), multipliers, self.size) if math.isfinite(flat @ flat) else None

    def _model(self, here: Site) -> None:
        """A convex model with the same Newton step, if the active rows stay active."""
        qp, hessian, gradient = self._qp, here.hessian, here.gradient
        active = self._fixed | (here.multipliers != 0)
        self._inverse, self._active = None, active
        residual = gradient
        if len(held := here.slopes[active]):
            left, sizes, right = np.linalg.svd(held, full_matrices=False)
            rank = np.count_nonzero(sizes > DEPENDENT)
            right = right[:rank]
            self._inverse = (left[:, :rank] / sizes[:rank]) @ right
            across = right.T @ right
            along = self._identity - across
            normal = np.where(here.multipliers > 0, here.above, here.below)[active] @ self._inverse
            gradient = gradient + along @ (hessian @ normal) - ACROSS * normal
            hessian = along @ hessian @ along + ACROSS * across
            residual = along @ gradient
        curves, axes = np.linalg.eigh(hessian) if self.size > 1 else (hessian[0], self._identity)
        floor = max(FLAT, 1e-3 * math.sqrt(residual @ residual))
        if curves[0] < floor:
            hessian = (axes * np.maximum(np.maximum(curves, -TURNED * curves), floor)) @ axes.T
        qp.hessian[:], qp.gradient[:], qp.rows[:] = hessian, gradient, here.slopes[self.size :]
        self._modelled = here

    def is_firm(self, here: Site) -> bool:
        """Whether the Lagrangian curves up along the rows that have a multiplier."""
        pressing = np.abs(here.multipliers) * here.lengths > FIRM * here.weight
        held = here.slopes[self._fixed | pressing]
        sizes, axes = np.linalg.eigh(held.T @ held)
        along = axes[:, sizes < FIRM]
        return bool((np.linalg.eigvalsh(along.T @ here.hessian @ along) > FIRM).all())

    def step(self, here: Site, radius: float) -> tuple[Array, Array] | None:
        """A step that meets the linearised rows, and its multipliers; None if none was found."""
        qp, size = self._qp, self.size
        if self._modelled is not here:
            self._model(here)
        qp.low[:], qp.high[:] = here.below - self._narrow, here.above + self._narrow
        np.maximum(qp.low[:size], -radius, out=qp.low[:size])
        np.minimum(qp.high[:size], radius, out=qp.high[:size])
        if (found := qp.solve()) is None:
            return None
        step, multipliers = found
        multipliers[:size] *= np.abs(step) < radius * (1 - 1e-9)
        if self._inverse is not None:  # Take out of the multipliers what the model's changes add.
            change = (qp.hessian - here.hessian) @ step + qp.gradient - here.gradient
            own = multipliers[self._active]
            new = own + self._inverse @ change
            kept = (own * new > 0) | self._fixed[self._active]
            multipliers[self._active] = np.where(kept, new, 0)
        return step, multipliers * (here.weight / here.lengths)

    @cached_property
    def _elastic(self) -> DenseQp:
        size, count = self.size, self.count
        qp = DenseQp(size + count, count)
        qp.hessian[:] = np.diag(np.repeat([DAMPING, 1.0], [size, count]))
        qp.rows[:, size:] = -np.eye(count)
        qp.low[size:], qp.high[size:] = -np.inf, np.inf
        return qp

    def restoring(self, here: Site, radius: float) -> tuple[Array, float] | None:
        """The step that least misses the linearised rows, and the violation that it leaves."""
        qp, size, count, unit = self._elastic, self.size, self.count, here.violation
        lengths = here.lengths[size:] / unit
        k = min(radius, 1.0, unit)  # The step's unit; that of the rows is the violation.
        qp.rows[:, :size] = here.slopes[size:] * lengths[:, None] * k
        qp.low[:size] = np.maximum(here.below[:size], -radius) / k
        qp.high[:size] = np.minimum(here.above[:size], radius) / k
        qp.low[-count:], qp.high[-count:] = here.below[size:] * lengths, here.above[size:] * lengths
        if (found := qp.solve()) is None:
            return None
        step, left = found[0][:size], found[0][size:]
        return step * k, unit * math.sqrt(left @ left)
