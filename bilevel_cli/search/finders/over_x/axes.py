"""Where to look for the leader's variables: evenly, or by decade if a range spans many."""

from __future__ import annotations

import numpy as np

from ....model.graph import Array
from ....model.intervals import Interval

# Where a variable has no bound, the samples reach from 1/FAR to FAR natural units.
FAR = 1e3
# A positive range is taken by decade if its ends are this far apart.
WIDE = 100


class Axes:
    """x = centre + width sinh(t): even within a width of the centre, and by decade beyond."""

    def __init__(self, box: Interval, unit: Array) -> None:
        self.low, self.high = low, high = box
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        span = np.maximum(high - low, 1e-300)
        wide = (low > 0) & (high > WIDE * low)
        even = has_low & has_high & ~wide
        self.centre = np.select([wide, has_low, has_high], [0.0, low, high], 0.0)
        self.width = np.select([wide, even, has_low | has_high], [low, 4 * span, unit / FAR], unit)
        first = np.where(has_low, low, self.centre - FAR * unit)
        last = np.where(has_high, high, np.maximum(first, self.centre) + FAR * unit)
        self.first, last = (np.arcsinh((end - self.centre) / self.width) for end in (first, last))
        self.length = last - self.first
        self._least_step = np.select([high <= low, even, wide], [unit, span / 4, low], unit)
        self._even = even

    def at(self, position: Array) -> Array:
        """The point at positions from 0 to 1."""
        x = self.centre + self.width * np.sinh(self.first + self.length * position)
        return np.clip(x, self.low, self.high)

    def steps(self, x: Array) -> Array:
        """How long a step from x is a bold one."""
        return np.maximum(self._least_step, np.abs(x - self.centre) * ~self._even)

    def spread(self, random: np.random.Generator, count: int) -> Array:
        """Points, one a row, that cover each axis evenly."""
        levels = np.tile(np.arange(count), (len(self.low), 1))
        positions = (random.permuted(levels, axis=1) + random.random(levels.shape)) / count
        return self.at(positions.T)
