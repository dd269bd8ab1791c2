"""The least of any quadratic over a few linear constraints and pairs, in exact arithmetic.

On a polyhedron, the least value is taken on some face over whose span the quadratic is strictly
convex (a vertex is one), unless the polyhedron runs off to infinity. So every face is visited.

A face is a point and some directions, each a list of whole numbers: the homogeneous coordinates
(1, z) up to a positive factor, then the quadratic's matrix times those, then each row's value.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

Array = np.ndarray
Vector = list[int]

# Data are decimals that were rounded, so a row counts as met to this share of its terms.
ROUNDING = 1e-13
# A quadratic rises in every direction if its least curvature is this share of its greatest.
DEFINITE = 1e-9


class Undecided(Exception):
    """There are too many faces, or a ray on which the objective may fall."""


class Face(NamedTuple):
    point: Vector
    directions: list[Vector]


class Least(NamedTuple):
    value: float
    point: Array


def _whole(values: Array) -> list[Vector]:
    """A matrix times the power of two that makes it whole."""
    ratios = [[each.as_integer_ratio() for each in row] for row in values.tolist()]
    factor = max((below for row in ratios for _, below in row), default=1)
    return [[above * (factor // below) for above, below in row] for row in ratios]


def _without(vector: Vector, share: int, direction: Vector, pivot: int) -> Vector:
    """`vector - share / pivot * direction`, up to a positive factor."""
    if not share:
        return vector
    if pivot < 0:
        share, pivot = -share, -pivot
    moved = [a * pivot - share * b for a, b in zip(vector, direction, strict=True)]
    common = math.gcd(*moved)
    return [each // common for each in moved]


class Faces:
    """Minimise `w @ quadratic @ w` in w = (1, z), where `rows @ w` is zero in the first
    `equalities` rows and at most zero in the rest. Of each of `pairs` of rows, one is zero.

    The objective holds only the first `seen` elements of z. At most `most` faces are visited.
    """

    def __init__(
        self,
        quadratic: Array,
        rows: Array,
        equalities: int,
        pairs: Sequence[tuple[int, int]],
        seen: int,
        most: int,
    ) -> None:
        self.quadratic, self.rows, self.seen, self.left = quadratic, rows, seen, most
        self.width = len(quadratic)
        self.first = 2 * self.width
        self.equalities = range(self.first, self.first + equalities)
        self.inequalities = range(self.first + equalities, self.first + len(rows))
        self.pairs = [(self.first + a, self.first + b) for a, b in pairs]
        self.best: Least | None = None
        curvatures = np.linalg.eigvalsh(quadratic[1 : 1 + seen, 1 : 1 + seen])
        self.linear = not curvatures.any()
        self.coercive = bool(curvatures[0] > DEFINITE * curvatures[-1] > 0)

    def least(self) -> Least | None:
        """None if no point meets the constraints."""
        table = [*_whole(np.eye(self.width)), *_whole(self.quadratic), *_whole(self.rows)]
        point, *directions = map(list, zip(*table, strict=True))
        face: Face | None = Face(point, directions)
        for row in self.equalities:
            face = face and self._held(face, row)
        if face is None:
            return None
        vertex = face
        for row in self.inequalities:
            vertex = self._within(vertex, row) or vertex
        # Where whole lines are feasible, no face has a vertex.
        if vertex.directions and not (self.coercive and self._stationary(vertex)):
            raise Undecided
        self._branch(face, 0)
        return self.best

    def _within(self, face: Face, row: int) -> Face | None:
        """The part of a face on which a row is zero; None if the row is constant there."""
        for index, direction in enumerate(face.directions):
            if pivot := direction[row]:
                others = (face.point, *face.directions[:index], *face.directions[index + 1 :])
                point, *rest = (_without(each, each[row], direction, pivot) for each in others)
                return Face(point, rest)
        return None

    def _held(self, face: Face, row: int) -> Face | None:
        """The same, but the whole face if the row is zero all over it."""
        if smaller := self._within(face, row):
            return smaller
        return face if self._is_zero(face.point, row) else None

    def _is_zero(self, point: Vector, row: int) -> bool:
        if not point[row]:
            return True
        own, at = self.rows[row - self.first], self._located(point)
        terms = abs(own[0]) + np.abs(own[1:]).sum() * np.abs(at[1:]).max()
        return bool(abs(own @ at) <= ROUNDING * terms)

    def _located(self, point: Vector) -> Array:
        try:
            return np.array([each / point[0] for each in point[: self.width]])
        except OverflowError:
            raise Undecided from None

    def _branch(self, face: Face, pair: int) -> None:
        if pair == len(self.pairs):
            self._visit(face, self.inequalities.start)
            return
        for row in self.pairs[pair]:
            if held := self._held(face, row):
                self._branch(held, pair + 1)

    def _visit(self, face: Face, first: int) -> None:
        """This face, and those that the rows from `first` on cut from it."""
        self.left -= 1
        if self.left < 0 or (len(face.directions) == 1 and self._runs_off(face.directions[0])):
            raise Undecided
        point = self._stationary(face)
        if point and all(point[row] <= 0 or self._is_zero(point, row) for row in self.inequalities):
            at = self._located(point)
            value = float(at @ self.quadratic @ at)
            if self.best is None or value < self.best.value:
                self.best = Least(value, at[1:])
        for row in range(first, self.inequalities.stop) if face.directions else ():
            if smaller := self._within(face, row):
                self._visit(smaller, row + 1)

    def _runs_off(self, direction: Vector) -> bool:
        """Whether the objective may fall for ever along a direction, or against it."""
        if self.coercive or not any(direction[1 : 1 + self.seen]):
            return False
        slopes = direction[self.inequalities.start :]
        ways = [way for way in (1, -1) if all(way * slope <= 0 for slope in slopes)]
        return any(not self.linear or way * direction[self.width] < 0 for way in ways)

    def _stationary(self, face: Face) -> Vector | None:
        """The least point of a face's span, by conjugate directions, if it has just one."""
        vectors, width = [face.point, *face.directions], self.width
        while len(vectors) > 1:
            direction = vectors.pop()
            bent = direction[width : 2 * width]
            if (curvature := sum(map(mul, direction, bent))) <= 0:
                return None
            vectors = [
                _without(each, sum(map(mul, each, bent)), direction, curvature) for each in vectors
            ]
        return vectors[0]
