"""The integral entropy function γ_ρ(x) = −ln(∫ exp(−ρ f(x, y)) dy)/ρ, the paper's (1.4).

It tends to the follower's value V(x) as ρ grows, and its gradient is the mean of ∇ₓf under the
same weights. It is no bound on V: it can lie on either side.
"""

from __future__ import annotations

import math
from copy import copy

import casadi as ca
import numpy as np

from ...model.graph import Array
from ...model.intervals import Interval
from ...model.model import Model, rows_of
from ...model.symbolic import Symbolic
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
        free, weight = model.symbol("free", len(low)), model.symbol("weight")
        places = np.arange(len(box.low))
        places[self.free] = len(box.low) + np.arange(len(low))
        y = rows_of(ca.vertcat(column(box.low), free), places)
        given = model.x if model.dials is None else ca.vertcat(model.x, model.dials)
        f, terms, definitions = _hoisted(ca.substitute(model.f, model.y, y), given)
        slopes = model.symbol("slopes", terms.numel())
        self._terms = model.function([model.x], [definitions])
        chained = ca.gradient(ca.dot(slopes, definitions), model.x)
        self._chained = model.function([model.x, slopes], [ca.densify(chained)])
        hessian, gradient = ca.hessian(f, free)
        self._value = Buffered([terms, free], [f])
        self._derivatives = Buffered([terms, free], [ca.densify(gradient), ca.densify(hessian)])
        weighted = ca.densify(weight * ca.gradient(f, terms))
        slope = ca.Function("slope", [terms, free, weight], [weighted])
        self._values = {size: _batched(self._value.function, size, False) for size in BATCHES}
        self._slopes = {size: _batched(slope, size, True) for size in BATCHES}

    def at(self, dials: Array) -> Entropy:
        other = copy(self)
        other._terms, other._chained = self._terms.at(dials), self._chained.at(dials)
        other.quadrature = copy(self.quadrature)
        return other

    def integral(self, x: Array, rho: float) -> Integral | None:
        """γ_ρ(x) is its `soft_minimum`, and V(x) its `minimum`. None if f is undefined at x."""
        self._at = self._terms(x)[0]
        return self.quadrature.integrate(self, rho)

    def replies(self, x: Array, rho: float) -> list[tuple[float, Array]]:
        """The follower's lowest minima at x, as (f, y), best first."""
        self._at = self._terms(x)[0]
        replies = []
        for value, point in self.quadrature.peaks(self, rho):
            y = self.box.low.copy()
            y[self.free] = point
            replies.append((value, y))
        return replies

    def gradient(self, x: Array, integral: Integral) -> Array:
        """∇γ_ρ(x), from the integral at x."""
        terms = self._terms(x)[0]
        total = np.zeros(len(terms))
        for size, part in _batches(len(integral.nodes)):
            function = self._slopes[size]
            weights = integral.weights[part]
            _load(function, terms, integral.nodes[part])
            function.inputs[2][: len(weights)], function.inputs[2][len(weights) :] = weights, 0
            function.evaluate()
            total += function.outputs[0]
        return self._chained(x, total)[0].copy()

    def values(self, points: Array) -> Array:
        values = np.empty(len(points))
        for size, part in _batches(len(points)):
            function = self._values[size]
            _load(function, self._at, points[part])
            function.evaluate()
            values[part] = function.outputs[0][: len(values[part])]
        values[np.isnan(values)] = np.inf
        return values

    def value(self, point: Array) -> float:
        self._point = point
        value = float(self._value(self._at, point)[0][0])
        return math.inf if math.isnan(value) else value

    def accept(self) -> tuple[Array, Array]:
        gradient, hessian = self._derivatives(self._at, self._point)
        return gradient.copy(), hessian.reshape(len(gradient), -1).copy()


def _hoisted(f: Symbolic, x: Symbolic) -> tuple[Symbolic, Symbolic, Symbolic]:
    """f in new symbols for its terms in x alone, which the nodes share; those; and the terms."""
    inner, symbols, terms = ca.extract_parametric(f, x, {"extract_trivial": True})
    if not all(each.is_dense() for each in symbols):
        return ca.densify(f), x, x
    empty = type(x)(0, 1)
    return ca.densify(inner), ca.veccat(empty, *symbols), ca.veccat(empty, *terms)


def _batched(function: ca.Function, size: int, summed: bool) -> Buffered:
    """`function` at `size` nodes and one first argument."""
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


def _load(function: Buffered, terms: Array, points: Array) -> None:
    """Write the inputs, and fill the batch up with the first point."""
    nodes = function.inputs[1].reshape(-1, points.shape[1])
    function.inputs[0][:], nodes[: len(points)], nodes[len(points) :] = terms, points, points[0]
