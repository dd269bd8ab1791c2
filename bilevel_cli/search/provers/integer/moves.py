"""Local search in the variables that the follower sees. Each search yields before it tries an x."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....numerics.triplets import Array
from .points import Points

SOURCE = "local search"
# No move takes a variable beyond this, where F may be falling without limit.
FAR = 1e9


def wandering(points: Points, random: np.random.Generator) -> Iterator[None]:
    while points.best is not None:
        yield from shaken(points, points.best[: points.form.split], random)


def shaken(points: Points, x: Array, random: np.random.Generator) -> Iterator[None]:
    """A descent from a few random moves away from x."""
    F = math.inf
    for _ in range(random.integers(2, 6)):
        for moved in _moves(points, x, random):
            yield from _counted(points)
            if (value := points.attempt(moved, SOURCE)) < math.inf:
                x, F = moved, value
                break
    yield from _counted(points)
    yield from descend(points, x, F, random)


def descend(points: Points, x: Array, F: float, random: np.random.Generator) -> Iterator[None]:
    """Take each move that lowers F, until a round of moves has none."""
    while True:
        for moved in _moves(points, x, random):
            yield from _counted(points)
            if (value := points.attempt(moved, SOURCE)) < F:
                x, F = moved, value
                break
        else:
            return


def _counted(points: Points) -> Iterator[None]:
    points.clock.meter.work += 0.3 + len(points.form.linking) / 1000
    yield


def _moves(points: Points, x: Array, random: np.random.Generator) -> Iterator[Array]:
    """x with one variable moved, and with a second one moved too where a row then needs it."""
    linking, integer = points.form.linking, points.program.integer
    spans = np.minimum(points.high - points.low, 2 * (1 + np.abs(x)))

    def moved(start: Array, column: int, sign: float) -> Array:
        length = spans[column] * 2.0 ** -random.integers(1, 10)
        end = start.copy()
        end[column] += sign * (np.ceil(length) if integer[column] else length)
        return np.clip(end, points.low, points.high) if abs(end[column]) < FAR else start.copy()

    for choice in random.permutation(np.tile(np.arange(2 * len(linking)), 2)).tolist():
        column = linking[choice // 2]
        end = moved(x, column, 1 - 2 * (choice % 2))
        if end[column] == x[column]:
            continue
        if not points.allows(end) or random.random() < 0.3:
            pairs = (
                moved(end, other, random.choice((-1, 1))) for other in random.choice(linking, 8)
            )
            allowed = (each for each in pairs if points.allows(each) and (each != x).any())
            end = next(allowed, x)
        if end is not x:
            yield end
