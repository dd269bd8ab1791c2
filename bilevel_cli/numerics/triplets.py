"""A sparse matrix in NumPy alone, for the routes that importing SciPy would slow down."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..classes import dataclass

Array = np.ndarray
# A sum this small beside its terms is what rounding left of zero.
CANCELLED = 4 * np.finfo(float).eps


def totals(groups: Array, values: Array, count: int) -> Array:
    """The sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def largest(groups: Array, values: Array, count: int, initial: float = 0.0) -> Array:
    """The largest value in each of `count` groups."""
    found = np.full(count, initial)
    np.maximum.at(found, groups, values)
    return found


def smallest(groups: Array, values: Array, count: int, initial: float = np.inf) -> Array:
    """The smallest value in each of `count` groups."""
    return -largest(groups, -values, count, -initial)


def marked(indices: Array, count: int) -> Array:
    """A mask that is true at these indices."""
    mask = np.zeros(count, bool)
    mask[indices] = True
    return mask


def places(keys: Array, wanted: Array) -> Array:
    """Where each wanted key stands among keys in ascending order, or -1 if it does not."""
    at = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[at] == wanted, at, -1)


def starts_of(groups: Array, count: int) -> Array:
    """Where each group begins once they are in order, and where the last one ends."""
    return np.concatenate([[0], np.bincount(groups, minlength=count).cumsum()])


def grouped(groups: Array, count: int) -> list[Array]:
    """The indices in each group, in order. Those of group -1 are left out."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, starts_of(groups + 1, count + 1)[1:-1])[1:]


def runs(first: Array, lengths: Array) -> tuple[Array, Array]:
    """Runs of consecutive numbers, end to end: the run that each belongs to, and the numbers."""
    run = np.arange(len(lengths)).repeat(lengths)
    return run, np.arange(len(run)) + (first - lengths.cumsum() + lengths)[run]


def merged(
    rows: Array, keys: Array, values: Array, cancelled: float = CANCELLED
) -> tuple[Array, Array, Array]:
    """Entries in order of row and key, with those in one place added up and zeros left out."""
    order = np.lexsort((keys, rows))
    rows, keys, values = rows[order], keys[order], values[order]
    repeated = (rows[1:] == rows[:-1]) & (keys[1:] == keys[:-1])
    if repeated.any():
        first = np.flatnonzero(np.concatenate([[True], ~repeated]))
        noise = cancelled * np.add.reduceat(np.abs(values), first)
        rows, keys, values = rows[first], keys[first], np.add.reduceat(values, first)
        values[np.abs(values) < noise] = 0.0
    kept = values != 0
    return rows[kept], keys[kept], values[kept]


def components(first: Array, second: Array, count: int) -> Array:
    """The connected component of each of `count` vertices, numbered in order from 0."""
    label = np.arange(count)
    while True:
        low, high = np.minimum(label[first], label[second]), np.maximum(label[first], label[second])
        if (low == high).all():
            return (np.cumsum(label == np.arange(count)) - 1)[label]
        np.minimum.at(label, high, low)
        while (label != (above := label[label])).any():
            label = above


def potentials(first: Array, second: Array, rises: Array, count: int) -> Array:
    """A number for each vertex, such that `second`'s exceeds `first`'s by `rises` along the edges
    of a spanning forest. Whether the other edges agree is for the caller to see."""
    label, height = np.arange(count), np.zeros(count)
    while len(apart := np.flatnonzero(label[first] != label[second])):
        a, b = first[apart], second[apart]
        rise = rises[apart] + height[a] - height[b]
        low, high = np.minimum(label[a], label[b]), np.maximum(label[a], label[b])
        order = np.argsort(low, kind="stable")
        roots, at = np.unique(high[order], return_index=True)
        height[roots] = np.where(label[b] == high, rise, -rise)[order[at]]
        label[roots] = low[order[at]]
        while (label != (above := label[label])).any():
            label, height = above, height + height[label]
    return height


@dataclass(frozen=True, eq=False)
class Matrix:
    """Entries in order of row, with no zero and no two in one place. `of` makes them so."""

    rows: Array
    columns: Array
    values: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Matrix:
        entries = np.asarray(rows, int), np.asarray(columns, int), np.asarray(values, float)
        return cls(*merged(*entries), shape)

    @classmethod
    def empty(cls, height: int, width: int) -> Matrix:
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0), (height, width))

    @classmethod
    def stacked(cls, parts: Sequence[Matrix]) -> Matrix:
        """One under another."""
        tops = np.cumsum([0, *(part.shape[0] for part in parts)])
        return cls(
            np.concatenate([part.rows + top for part, top in zip(parts, tops, strict=False)]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            (int(tops[-1]), max(part.shape[1] for part in parts)),
        )

    @property
    def size(self) -> int:
        return len(self.values)

    @cached_property
    def starts(self) -> Array:
        """Row i has the entries from `starts[i]` up to `starts[i + 1]`."""
        return starts_of(self.rows, self.shape[0])

    @cached_property
    def counts(self) -> Array:
        """The number of entries in each row."""
        return np.bincount(self.rows, minlength=self.shape[0])

    @cached_property
    def T(self) -> Matrix:
        order = np.argsort(self.columns, kind="stable")
        shape = (self.shape[1], self.shape[0])
        return Matrix(self.columns[order], self.rows[order], self.values[order], shape)

    def __matmul__(self, vector: Array) -> Array:
        return totals(self.rows, self.values * vector[self.columns], self.shape[0])

    def __add__(self, other: Matrix) -> Matrix:
        shape = (self.shape[0], max(self.shape[1], other.shape[1]))
        if not other.size:
            return Matrix(self.rows, self.columns, self.values, shape)
        pairs = (self.rows, other.rows), (self.columns, other.columns), (self.values, other.values)
        rows, columns, values = map(np.concatenate, pairs)
        return Matrix.of(rows, columns, values, shape)

    def __abs__(self) -> Matrix:
        return Matrix(self.rows, self.columns, np.abs(self.values), self.shape)

    def row(self, index: int) -> tuple[Array, Array]:
        """The columns and values of one row."""
        span = slice(self.starts[index], self.starts[index + 1])
        return self.columns[span], self.values[span]

    def take(self, rows: Array) -> Matrix:
        """These rows, given as indices."""
        run, at = runs(self.starts[rows], self.counts[rows])
        return Matrix(run, self.columns[at], self.values[at], (len(rows), self.shape[1]))

    def only(self, columns: Array) -> Matrix:
        """These columns, given as distinct indices."""
        place = np.full(self.shape[1], -1)
        place[columns] = np.arange(len(columns))
        return self.moved(place, len(columns))

    def moved(self, place: Array, width: int) -> Matrix:
        """Column j as column `place[j]`, or left out where that is negative."""
        kept = place[self.columns] >= 0
        shape = (self.shape[0], width)
        return Matrix(self.rows[kept], place[self.columns[kept]], self.values[kept], shape)

    def where(self, kept: Array) -> Matrix:
        """The entries that a mask keeps."""
        return Matrix(self.rows[kept], self.columns[kept], self.values[kept], self.shape)

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> Matrix:
        """Each row and each column times its factor, none of which is zero."""
        values = self.values if rows is None else self.values * rows[self.rows]
        values = values if columns is None else values * columns[self.columns]
        return Matrix(self.rows, self.columns, values, self.shape)

    def ranges(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The least and the most that each row's product takes on a box."""
        ends = self.values * low[self.columns], self.values * high[self.columns]
        height = self.shape[0]
        return totals(self.rows, np.minimum(*ends), height), totals(
            self.rows, np.maximum(*ends), height
        )

    def dense(self) -> Array:
        full = np.zeros(self.shape)
        full[self.rows, self.columns] = self.values
        return full


class Products(NamedTuple):
    """Row `rows[k]` has the term `values[k] * z[first[k]] * z[second[k]]`, with first <= second."""

    rows: Array = np.zeros(0, int)
    first: Array = np.zeros(0, int)
    second: Array = np.zeros(0, int)
    values: Array = np.zeros(0)

    @classmethod
    def joined(cls, parts: Sequence[Products]) -> Products:
        return cls(*map(np.concatenate, zip(cls(), *parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.values)

    def where(self, kept: Array) -> Products:
        return Products(*(each[kept] for each in self))

    def tidied(self, cancelled: float = CANCELLED) -> Products:
        """In order of row, with like terms added up."""
        if not self.size:
            return self
        low, high = np.minimum(self.first, self.second), np.maximum(self.first, self.second)
        width = high.max() + 1
        rows, keys, values = merged(self.rows, low * width + high, self.values, cancelled)
        return Products(rows, keys // width, keys % width, values)

    def moved(self, rows: Array, columns: Array) -> Products:
        """With the rows and columns numbered anew, in the same order."""
        return Products(rows[self.rows], columns[self.first], columns[self.second], self.values)

    def slopes(self, z: Array, shape: tuple[int, int]) -> Matrix:
        """The derivative of each row at z."""
        columns, others = np.append(self.first, self.second), np.append(self.second, self.first)
        return Matrix.of(np.tile(self.rows, 2), columns, np.tile(self.values, 2) * z[others], shape)

    def hessian(self, size: int) -> Matrix:
        """The second derivative of their sum."""
        rows, columns = np.append(self.first, self.second), np.append(self.second, self.first)
        return Matrix.of(rows, columns, np.tile(self.values, 2), (size, size))

    def at(self, z: Array, height: int) -> Array:
        return totals(self.rows, self.values * z[self.first] * z[self.second], height)

    def held(self, held: Array, z: Array, shape: tuple[int, int]) -> tuple[Array, Matrix, Products]:
        """With the columns of the mask `held` at their values in z: what becomes constant, what
        becomes linear, and what remains."""
        first, second = held[self.first], held[self.second]
        one = self.where(first != second)
        fixed, free = np.where(held[one.first], (one.first, one.second), (one.second, one.first))
        linear = Matrix.of(one.rows, free, one.values * z[fixed], shape)
        return self.where(first & second).at(z, shape[0]), linear, self.where(~(first | second))
