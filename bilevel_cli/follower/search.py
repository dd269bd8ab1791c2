"""A wide search for the follower's best reply: samples, local solves, and a closing-in."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..model.graph import Array
from ..model.intervals import Interval
from ..numerics.clock import Clock
from .local import Candidate, LocalFollower

# Samples are drawn at each of these distances from the centre, and across any finite range.
RADII = (0.03, 0.3, 1.0, 3.0, 10.0, 100.0, 1000.0)
# The most numbers that one search draws, so that a large follower gets fewer samples.
SAMPLED_NUMBERS = 2_000_000


def sample(random: np.random.Generator, centre: Array, box: Interval, count: int) -> Array:
    """Points of the box, one a row: at every scale, and some on its faces and corners."""
    shape = (count, len(centre))
    radii = random.choice(RADII, (count, 1))
    points = np.clip(centre, box.low, box.high) + radii * random.standard_normal(shape)
    finite = np.isfinite(box.high - box.low)
    low, width = np.where(finite, box.low, 0), np.where(finite, box.high - box.low, 0)
    across = finite & (random.random((count, 1)) < 0.7)
    points = np.where(across, low + width * random.random(shape), points)
    return np.clip(points, box.low, box.high)


class WideSearch:
    """The search at one x. It reads nothing from derivatives that it does not then evaluate."""

    def __init__(
        self,
        follower: LocalFollower,
        x: Array,
        box: Interval,
        scale: float,
        seed: int,
        clock: Clock,
    ) -> None:
        self.follower, self.x, self.box, self.scale, self.clock = follower, x, box, scale, clock
        self.random = np.random.default_rng(seed)
        # Whether the search has met any reply at all. If not, it says nothing of better ones.
        self.has_run = False
        # The best end of a descent.
        self._reached: Candidate | None = None

    def replies(self, centre: Array, samples: int, descents: int) -> Iterator[Candidate | None]:
        """The best sample, and local solves from good samples that lie apart."""
        count = max(descents, min(samples, SAMPLED_NUMBERS // len(centre)))
        points = self._ranked(sample(self.random, centre, self.box, count))
        if not len(points):
            return
        yield self._noted(self.follower.candidate(self.x, points[0]))
        for start in self._apart(points, descents):
            if self.clock.expired:
                return
            yield self._noted(self.descend(start))

    def descend(self, start: Array) -> Candidate | None:
        found = self.follower.descend(self.x, start, self.scale, self.clock, self._reached)
        if found and (self._reached is None or found.value < self._reached.value):
            self._reached = found
        return found

    def _noted(self, candidate: Candidate | None) -> Candidate | None:
        self.has_run |= candidate is not None
        return candidate

    def closer(self, best: Candidate, rounds: int = 24) -> Candidate:
        """Sample ever nearer to a reply. This crosses the kinks and jumps that stop IPOPT."""
        for radius in 0.4 ** np.arange(rounds):
            steps = self.random.standard_normal((40, len(best.y)))
            steps *= self.random.random(steps.shape) < max(0.5, 1 / len(best.y))
            steps *= np.where(self.follower.lower.integer, 1, radius)
            points = self._ranked(np.clip(best.y + steps, self.box.low, self.box.high))
            found = self.follower.candidate(self.x, points[0]) if len(points) else None
            if found and found.value < best.value:
                best = found
        return best

    def _ranked(self, points: Array) -> Array:
        """The points where f is defined: the feasible ones by f, then the rest by violation."""
        points = np.where(self.follower.lower.integer, np.round(points), points)
        measure, values = self.follower.measure, np.empty((len(points), 3))
        step = max(1, SAMPLED_NUMBERS // len(measure.outputs[0]))
        for first in range(0, len(points), step):
            found, rows = measure.each(self.x, points[first : first + step]), values[first:][:step]
            rows[:, :2], rows[:, 2] = found[:, :2], found[:, 2:].sum(axis=1)
        defined = np.isfinite(values).all(axis=1)
        return points[defined][np.lexsort((values[defined, 0], values[defined, 2]))]

    def _apart(self, points: Array, count: int) -> Iterator[Array]:
        """Two in three are the best point far from those before; the rest are any point."""
        ordered, quarter = np.sort(points, axis=0), len(points) // 4
        spread = ordered[-1 - quarter] - ordered[quarter]
        spread = np.where(spread > 0, spread, 1)
        left = np.ones(len(points), dtype=bool)
        for index in range(count):
            if not left.any():
                return
            choices = np.flatnonzero(left)
            point = points[self.random.choice(choices) if index % 3 == 2 else choices[0]]
            left &= np.abs((points - point) / spread).max(axis=1) > 0.1
            yield point
