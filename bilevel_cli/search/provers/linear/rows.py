"""Rows between a floor and a ceiling, with what the linear route knows about each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....classes import dataclass
from ....numerics.triplets import CANCELLED, Array, Matrix, Products, marked, runs, starts_of

NOBODY = -1
# A side up to this size still has the digits that matter once a big-M is taken out of it.
LARGEST_SIDE = 4e9


@dataclass(frozen=True, eq=False)
class Rows:
    """`floors <= linear @ z + products <= ceilings`.

    `subject` says which of the user's rows or variables each stands for (see `Form`), and `owner`
    which follower's it is. A row with a `switch` holds only while that binary column is `on`, and
    is looser by the size of `slope` otherwise. The duals that the leader reads are `reads.T` times
    the multipliers, which are positive at a ceiling.
    """

    linear: Matrix
    products: Products
    floors: Array
    ceilings: Array
    subject: Array
    owner: Array
    switch: Array
    slope: Array
    reads: Matrix

    @classmethod
    def plain(
        cls,
        linear: Matrix,
        floors: Array | float,
        ceilings: Array | float,
        subject: Array | int = NOBODY,
        products: Products | None = None,
    ) -> Rows:
        height, width = linear.shape
        nobody, zero = np.full(height, NOBODY), np.zeros(height, int)
        sides = floors + np.zeros(height), ceilings + np.zeros(height)
        reads = Matrix.empty(height, width)
        return cls(
            linear,
            products or Products(),
            *sides,
            subject + zero,
            nobody,
            nobody,
            0.0 * zero,
            reads,
        )

    @classmethod
    def stacked(cls, parts: Sequence[Rows]) -> Rows:
        tops = np.cumsum([0, *(part.size for part in parts)])
        products = [
            part.products._replace(rows=part.products.rows + top)
            for part, top in zip(parts, tops, strict=False)
            if part.products.size
        ]
        arrays = map(np.concatenate, zip(*(part._arrays for part in parts), strict=True))
        floors, ceilings, subject, owner, switch, slope = arrays
        linear = Matrix.stacked([part.linear for part in parts])
        reads = Matrix.stacked([part.reads for part in parts])
        joined = Products.joined(products)
        return cls(linear, joined, floors, ceilings, subject, owner, switch, slope, reads)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.floors, self.ceilings, self.subject, self.owner, self.switch, self.slope

    @property
    def size(self) -> int:
        return len(self.floors)

    @property
    def equality(self) -> Array:
        return self.floors == self.ceilings

    @property
    def on(self) -> Array:
        return (self.slope > 0) * 1

    @property
    def is_read(self) -> Array:
        return self.reads.counts > 0

    @property
    def is_simple(self) -> Array:
        """The rows that are linear and always hold."""
        return (self.switch == NOBODY) & ~marked(self.products.rows, self.size)

    @property
    def columns(self) -> Array:
        """Every column that stands in a row, as often as it does."""
        return np.concatenate([self.linear.columns, self.products.first, self.products.second])

    def take(self, rows: Array) -> Rows:
        """These rows, given as indices or as a mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        floors, ceilings, subject, owner, switch, slope = (each[rows] for each in self._arrays)
        linear, products = self.linear.take(rows), taken(self.products, rows, self.size)
        reads = self.reads.take(rows)
        return Rows(linear, products, floors, ceilings, subject, owner, switch, slope, reads)

    def held(self, held: Array, z: Array) -> Rows:
        """With the columns of the mask `held` at their values in z."""
        at = held[self.linear.columns]
        shift, linear, products = self.linear.where(at) @ z, self.linear.where(~at), self.products
        if products.size:
            constant, more, products = products.held(held, z, linear.shape)
            shift, linear = shift + constant, linear + more
        floors, ceilings = self.floors - shift, self.ceilings - shift
        # A switch at one is exact, however large its coefficient.
        noise = CANCELLED * (abs(self.linear.where(at)) @ (np.abs(z) * (z != 1)))
        floors[np.abs(floors) <= noise], ceilings[np.abs(ceilings) <= noise] = 0.0, 0.0
        return replace(self, linear=linear, products=products, floors=floors, ceilings=ceilings)

    def one_sided(self, equations: bool = True) -> tuple[Rows, Array]:
        """Each ceiling and negated floor as a row, and the row that each comes from. With
        `equations`, those stay whole."""
        upper = np.flatnonzero(np.isfinite(self.ceilings))
        lower = np.flatnonzero(np.isfinite(self.floors) & ~(self.equality & equations))
        source = np.concatenate([upper, lower])
        rows, sign = self.take(source), np.repeat([1.0, -1.0], [len(upper), len(lower)])
        sides = replace(
            rows,
            linear=rows.linear.scaled(sign),
            products=rows.products._replace(values=rows.products.values * sign[rows.products.rows]),
            floors=np.where(rows.equality & equations, rows.floors, -np.inf),
            ceilings=np.where(sign > 0, rows.ceilings, -rows.floors),
            reads=rows.reads.scaled(sign),
        )
        return sides, source

    def split(self, switches: Array, errors: Array | float = 0.0) -> Rows:
        """One-sided rows with one binary each, at the entries `switches`, as two rows without it:
        the looser always holds, and the tighter while it is switched on."""
        switch, slope = self.linear.columns[switches], self.linear.values[switches]
        at_one = self.ceilings - slope - errors
        rows = replace(self, linear=self.linear.where(~switches))
        loose = replace(rows, ceilings=np.maximum(self.ceilings, at_one))
        tight = replace(
            rows, ceilings=np.minimum(self.ceilings, at_one), switch=switch, slope=slope
        )
        return Rows.stacked([loose, tight])


def taken(products: Products, rows: Array, height: int) -> Products:
    """The products of these rows, out of `height`."""
    if not products.size:
        return products
    starts = starts_of(products.rows, height)
    run, at = runs(starts[rows], starts[rows + 1] - starts[rows])
    return products.where(at)._replace(rows=run)


def diagonal(columns: Array, values: Array | float, width: int) -> Matrix:
    """A row for each of these columns, with that one entry."""
    count = len(columns)
    return Matrix(np.arange(count), columns, values + np.zeros(count), (count, width))
