"""The integral entropy function γ_ρ(x) = −ln(∫ exp(−ρ f(x, y)) dy)/ρ, the paper's (1.4).

It tends to the follower's value V(x) as ρ grows, and its gradient is the mean of ∇ₓf under the
same weights. It is no bound on V: it can lie on either side.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from ...model.graph import Array
from ...model.intervals import Interval
from ...model.model import Model, rows_of
from ...numerics.buffers import Buffered
from ...numerics.quadrature import Integral, PeakQuadrature
from .shared import column

# Nodes are evaluated in batches of the larger size, and what is left over in the smaller.
BATCHES = (1024, 64)


class Entropy:
    """γ_ρ over the follower's box. A variable that the box fixes is left out of the integral."""

    def __init__(self, model: Model, box: Interval) -> None:
        self.box, self.free = box, np.flatnonzero(box.low < box.high)
        low, high = box.low[self.free], box.high[self.free]
        self.quadrature = PeakQuadrature(low, high)
        self.log_volume = float(np.log(high - low).sum())
        x, free, weight = model.x, model.symbol("free", len(low)), model.symbol("weight")
        places = np.arange(len(box.low))
        places[self.free] = len(box.low) + np.arange(len(low))
        y = rows_of(ca.vertcat(column(box.low), free), places)
        f = ca.Function("f", [x, model.y], [model.f])(x, y)
        hessian, gradient = ca.hessian(f, free)
        self._value = Buffered([x, free], [ca.densify(f)])
        self._derivatives = Buffered([x, free], [ca.densify(gradient), ca.densify(hessian)])
        value = ca.Function("value", [x, free], [ca.densify(f)])
        slope = ca.Function("slope", [x, free, weight], [ca.densify(weight * ca.gradient(f, x))])
        self._values = {size: _batched(value, size, summed=False) for size in BATCHES}
        self._slopes = {size: _batched(slope, size, summed=True) for size in BATCHES}

    def integral(self, x: Array, rho: float) -> Integral | None:
        """γ_ρ(x) is its `soft_minimum`, and V(x) its `minimum`. None if f is undefined at x."""
        self._x = x
        return self.quadrature.integrate(self, rho)

    def replies(self, x: Array, rho: float) -> list[tuple[float, Array]]:
        """The follower's lowest minima at x, as (f, y), best first."""
        self._x = x
        replies = []
        for value, point in self.quadrature.peaks(self, rho):
            y = self.box.low.copy()
            y[self.free] = point
            replies.append((value, y))
        return replies

    def gradient(self, x: Array, integral: Integral) -> Array:
        """∇γ_ρ(x), from the integral at x."""
        total = np.zeros(len(x))
        for size, part in _batches(len(integral.nodes)):
            function = self._slopes[size]
            weights = integral.weights[part]
            _load(function, x, integral.nodes[part])
            function.inputs[2][: len(weights)], function.inputs[2][len(weights) :] = weights, 0
            function.evaluate()
            total += function.outputs[0]
        return total

    def values(self, points: Array) -> Array:
        values = np.empty(len(points))
        for size, part in _batches(len(points)):
            function = self._values[size]
            _load(function, self._x, points[part])
            function.evaluate()
            values[part] = function.outputs[0][: len(values[part])]
        values[np.isnan(values)] = np.inf
        return values

    def value(self, point: Array) -> float:
        self._point = point
        value = float(self._value(self._x, point)[0][0])
        return math.inf if math.isnan(value) else value

    def accept(self) -> tuple[Array, Array]:
        gradient, hessian = self._derivatives(self._x, self._point)
        return gradient.copy(), hessian.reshape(len(gradient), -1).copy()


def _batched(function: ca.Function, size: int, summed: bool) -> Buffered:
    """`function` at `size` nodes and one x."""
    mapped = function.map("batch", "serial", size, [0], [0] if summed else [])
    inputs = mapped.mx_in()
    return Buffered(inputs, mapped.call(inputs))


def _batches(count: int) -> list[tuple[int, slice]]:
    large, small = BATCHES
    whole = (count + large // 2) // large * large
    return [
        (size, slice(start, start + size))
        for size, starts in ((large, range(0, whole, large)), (small, range(whole, count, small)))
        for start in starts
    ]


def _load(function: Buffered, x: Array, points: Array) -> None:
    """Write x and the points, and fill the batch up with a point where f is as well defined."""
    nodes = function.inputs[1].reshape(-1, points.shape[1])
    function.inputs[0][:], nodes[: len(points)], nodes[len(points) :] = x, points, points[0]
