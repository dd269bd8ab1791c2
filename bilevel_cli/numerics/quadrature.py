"""The integral of exp(−ρ f) over a box of up to three dimensions, however sharp its peaks.

Adaptive rules miss a peak of width 1/√ρ, so the peaks are found first: a grid, then Newton's
method. The box is cut into one cell for each. In a cell, Gauss–Legendre panels halve towards the
peak, one variable inside another, and each inner rule is centred on the ridge that the Hessian
predicts. The cell's faces are always limits of integration, so a peak may lie on one.
A peak that has narrowed to a Gaussian takes a Gauss–Hermite rule instead.
"""

from __future__ import annotations

import itertools
import math
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from ..classes import dataclass
from .descent import Smooth, descend


class _Effort(NamedTuple):
    grid: int  # Points along each side of the grid.
    order: int  # Nodes in a panel.
    panels: int  # No panel is longer than the box's side over this.
    core: float  # The innermost panel ends before ρf has risen by this.
    cutoff: float  # The outermost ends after it has risen by this.


EFFORT = {1: _Effort(513, 10, 16, 1.0, 36.0), 2: _Effort(49, 6, 4, 3.0, 25.0)}
EFFORT[3] = _Effort(17, 5, 2, 6.0, 18.0)
MOST_DIMENSIONS = max(EFFORT)
MOST_PEAKS = 32
NEWTON_STEPS = 60
# A minimiser is refined until ρf can fall by no more than this.
PEAK_ACCURACY = 1e-6
# Minimisers closer than this share of the grid's spacing are the same one.
SAME_PEAK = 0.1
# A peak is Gaussian if ρf departs from its quadratic by less than this share of the cutoff.
GAUSSIAN, HERMITE_ORDER = 0.1, 7
# The distances, as shares of the box's side, at which a peak's width is probed.
_PROBES = 2.0 ** (np.arange(-100, 1) / 2)


class Landscape(Smooth, Protocol):
    def values(self, points: np.ndarray) -> np.ndarray:
        """f at each row of `points`; infinity where it is undefined."""


class Peak(NamedTuple):
    """A local minimiser of f."""

    value: float
    point: np.ndarray


@dataclass(frozen=True)
class Integral:
    """`soft_minimum` is −ln(∫ exp(−ρf))/ρ. `weights` sum to 1, and give means under exp(−ρf)."""

    soft_minimum: float
    minimum: float
    nodes: np.ndarray
    weights: np.ndarray


class PeakQuadrature:
    """Integrates over a fixed box, whose sides all have some length."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self.low, self.high, self.sides = low, high, high - low
        self.effort = EFFORT[len(low)]
        self._shape = (self.effort.grid,) * len(low)
        self._spacing = self.sides / (self.effort.grid - 1)
        axes = np.linspace(low, high, self.effort.grid).T
        self._grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(low))

    def peaks(self, f: Landscape, rho: float) -> list[Peak]:
        """The minimisers that carry any of the integral, lowest first."""
        self._heights = heights = f.values(self._grid)
        margin, found = self.effort.cutoff / rho, list[Peak]()
        for index, depth in self._dips(heights):
            if found and heights[index] - depth > min(found, key=_value).value + margin:
                continue
            box, radius = (self.low, self.high), float(self._spacing.max())
            end = descend(f, self._grid[index], box, PEAK_ACCURACY / rho, NEWTON_STEPS, radius)
            found.append(Peak(end.value, end.point))
        distinct: list[Peak] = []
        for peak in sorted(found, key=_value):
            apart = (np.abs(peak.point - each.point) / self._spacing for each in distinct)
            if all(each.max() > SAME_PEAK for each in apart):
                distinct.append(peak)
        return [each for each in distinct if each.value <= distinct[0].value + margin]

    def _dips(self, heights: np.ndarray) -> list[tuple[int, float]]:
        """The lowest grid points that no neighbour undercuts, and how far f may fall near each."""
        surface = heights.reshape(self._shape)
        candidates = np.flatnonzero((heights == _nearby(np.minimum, surface)) & (heights < np.inf))
        chosen = np.zeros(len(heights))
        chosen[candidates] = len(heights) - candidates
        # Of neighbours that tie, as on a plateau, only the first counts.
        first = _nearby(np.maximum, chosen.reshape(self._shape))[candidates] == chosen[candidates]
        candidates = candidates[first]
        candidates = candidates[np.argsort(heights[candidates], kind="stable")[:MOST_PEAKS]]
        depths = _nearby(np.maximum, surface)[candidates] - heights[candidates]
        return list(zip(candidates.tolist(), depths.tolist(), strict=True))

    def integrate(self, f: Landscape, rho: float) -> Integral | None:
        """None if f is undefined on the whole grid."""
        peaks = self.peaks(f, rho)
        if not peaks or not math.isfinite(peaks[0].value):
            return None
        ceiling = peaks[0].value + self.effort.cutoff / rho
        rules = [
            self._cell_rule(f, rho, peak, low, high, ceiling)
            for peak, low, high in _cells(peaks, self.low, self.high)
        ]
        nodes, weights = map(np.concatenate, zip(*rules, strict=True))
        values = f.values(nodes)
        least = float(values.min())  # Taken out first, as exp(−ρf) would overflow.
        if not math.isfinite(least):
            return None
        weights *= np.exp(-rho * (values - least))
        total = float(weights.sum())
        kept = weights > total * math.exp(-self.effort.cutoff) / len(weights)
        minimum = min(least, peaks[0].value)
        return Integral(least - math.log(total) / rho, minimum, nodes[kept], weights[kept] / total)

    def _cell_rule(
        self, f: Landscape, rho: float, peak: Peak, low: np.ndarray, high: np.ndarray, top: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights that cover the part of a cell where f is below `top`."""
        order, ridges, curvatures = self._ridges(f, peak.point)
        if rule := self._hermite_rule(f, rho, peak, ridges, curvatures, (low, high)):
            return rule
        distances = self.sides[:, None] * _PROBES
        moves = (ridges[:, None] * distances[:, :, None])[:, None] * np.array([-1, 1])[
            :, None, None
        ]
        probes = np.minimum(np.maximum(peak.point + moves, low), high)
        heights = f.values(probes.reshape(-1, len(low))).reshape(moves.shape[:3])
        steep = rho * (heights - peak.value) > self.effort.core
        cores = np.where(steep, distances[:, None], np.inf).min(axis=2) * _PROBES[-2]
        reaches = np.where(heights < top, distances[:, None], 0).max(axis=2) / _PROBES[-2]
        if len(low) > 1:
            reaches = np.maximum(reaches, self._grid_reaches(peak.point, ridges, low, high, top))
        nodes, weights = peak.point[None], np.ones(1)
        for axis in order:
            before, after = (
                self._edges(cores[axis, side], reaches[axis, side], self.sides[axis])
                for side in (0, 1)
            )
            offsets = np.array([*(-each for each in reversed(before)), 0.0, *after])
            centres = np.minimum(np.maximum(nodes[:, axis], low[axis]), high[axis])
            edges = np.minimum(np.maximum(centres[:, None] + offsets, low[axis]), high[axis])
            nodes, weights = self._spread(nodes, weights, edges, axis, ridges[axis])
        return nodes, weights

    def _hermite_rule(
        self,
        f: Landscape,
        rho: float,
        peak: Peak,
        ridges: np.ndarray,
        curvatures: np.ndarray,
        cell: tuple[np.ndarray, np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Far fewer nodes, if the peak is Gaussian out to the cutoff and its cell holds it all."""
        if not (curvatures > 0).all():
            return None
        axes, cutoff = ridges / np.sqrt(rho * curvatures)[:, None], self.effort.cutoff
        rim = peak.point + math.sqrt(2 * cutoff) * _tensor((-1.0, 0.0, 1.0), len(axes)) @ axes
        if (rim < cell[0]).any() or (rim > cell[1]).any():
            return None
        expected = cutoff * np.abs(_tensor((-1.0, 0.0, 1.0), len(axes))).sum(axis=1)
        if not np.abs(rho * (f.values(rim) - peak.value) - expected).max() < GAUSSIAN * cutoff:
            return None
        nodes, weights = _gauss_hermite(len(axes))
        return peak.point + nodes @ axes, weights * abs(np.linalg.det(axes))

    def _ridges(self, f: Landscape, point: np.ndarray) -> tuple[list[int], np.ndarray, np.ndarray]:
        """The order of nesting, and for each variable the line on which the inner ones are least.

        Last comes f's curvature along each line. A variable that a bound holds goes outermost,
        and follows no other.
        """
        ridges = np.eye(len(point))
        f.value(point)
        gradient, hessian = f.accept()
        held = ((point <= self.low) & (gradient > 0)) | ((point >= self.high) & (gradient < 0))
        order = np.argsort(~held, kind="stable").tolist()
        for place, axis in enumerate(order):
            inner = [each for each in order[place + 1 :] if not held[each]]
            block = hessian[inner][:, inner]
            if inner and np.isfinite(hessian).all() and np.linalg.eigvalsh(block)[0] > 0:
                ridges[axis, inner] = -np.linalg.lstsq(block, hessian[inner, axis], rcond=None)[0]
        return order, ridges, ((ridges @ hessian) * ridges).sum(axis=1)

    def _grid_reaches(
        self, point: np.ndarray, ridges: np.ndarray, low: np.ndarray, high: np.ndarray, top: float
    ) -> np.ndarray:
        """How far along each ridge the grid's low points lie: a valley may curve off the probes."""
        below = self._grid[self._heights < top]
        below = below[((low <= below) & (below <= high)).all(axis=1)]
        along = (below - point) @ np.linalg.inv(ridges)
        return np.stack([-along.min(axis=0, initial=0), along.max(axis=0, initial=0)], axis=1)

    def _edges(self, core: float, reach: float, side: float) -> list[float]:
        """Distances from the peak that halve from `reach` down to `core`, in rising order."""
        longest = side / self.effort.panels
        edges = [min(max(reach, side * _PROBES[0]), side)]
        while edges[-1] > min(core, longest):
            edges.append(max(edges[-1] / 2, edges[-1] - longest))
        return edges[::-1]

    def _spread(
        self,
        nodes: np.ndarray,
        weights: np.ndarray,
        edges: np.ndarray,
        axis: int,
        ridge: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Replace each node by a rule along the ridge, over the panels in its row of `edges`."""
        shares, parts = _gauss_legendre(self.effort.order)
        lengths = edges[:, 1:] - edges[:, :-1]
        parents, panels = np.nonzero(lengths)
        lengths = lengths[parents, panels, None]
        places = edges[parents, panels, None] + lengths * shares
        spread = np.repeat(nodes[parents], len(shares), axis=0)
        for other in np.flatnonzero(ridge):
            if other != axis:
                spread[:, other] += (places.ravel() - spread[:, axis]) * ridge[other]
        spread[:, axis] = places.ravel()
        return spread, (weights[parents, None] * lengths * parts).ravel()


def _value(peak: Peak) -> float:
    return peak.value


@cache
def _gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def _gauss_hermite(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights over all space, for an integrand that is close to exp(−‖t‖²/2)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(HERMITE_ORDER)
    weights *= np.exp(nodes**2 / 2)
    return _tensor(tuple(nodes), dimensions), _tensor(tuple(weights), dimensions).prod(axis=1)


@cache
def _tensor(values: tuple[float, ...], dimensions: int) -> np.ndarray:
    return np.array(list(itertools.product(values, repeat=dimensions)))


def _nearby(extreme: np.ufunc, surface: np.ndarray) -> np.ndarray:
    """The least or the greatest value among each grid point and its neighbours, flattened."""
    for axis in range(surface.ndim):
        before, surface = surface.swapaxes(0, axis), surface.copy()
        after = surface.swapaxes(0, axis)
        extreme(after[1:], before[:-1], out=after[1:])
        extreme(after[:-1], before[1:], out=after[:-1])
    return surface.ravel()


def _cells(
    peaks: list[Peak], low: np.ndarray, high: np.ndarray
) -> list[tuple[Peak, np.ndarray, np.ndarray]]:
    """Cut the box across the widest gap between peaks, until each has a cell of its own."""
    if len(peaks) == 1:
        return [(peaks[0], low, high)]
    places = np.sort([peak.point for peak in peaks], axis=0)
    gaps = np.diff(places, axis=0) / (high - low)
    index, axis = np.unravel_index(gaps.argmax(), gaps.shape)
    middle = places[index : index + 2, axis].mean()
    cut = np.arange(len(low)) == axis
    first = [peak for peak in peaks if peak.point[axis] < middle]
    second = [peak for peak in peaks if peak.point[axis] >= middle]
    return _cells(first, low, np.where(cut, middle, high)) + _cells(
        second, np.where(cut, middle, low), high
    )
