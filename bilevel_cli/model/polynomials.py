"""A node of the graph as a vector of sparse polynomials of degree at most 2."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..classes import dataclass
from ..numerics.triplets import Matrix, Products, merged, runs, starts_of
from . import graph
from .graph import Array, Node

# A product may have this many terms, or this many for each term of its factors.
MOST_PRODUCTS, PRODUCTS_A_TERM = 1_000_000, 8
MOST_TERMS = 30_000_000
# Like terms are added up once a sum has more than this many.
MERGE_FROM = 64
# A term's key is its variable, with one more than a second variable in the bits above these.
BITS = 32
NO_INDICES, NO_VALUES = np.zeros(0, int), np.zeros(0)


@dataclass(frozen=True, eq=False)
class Polynomials:
    """The vector `constant + linear @ z + products`. Terms are in order of row, each once."""

    constant: Array
    linear: Matrix
    products: Products

    @classmethod
    def stacked(cls, parts: Sequence[Polynomials]) -> Polynomials:
        tops = np.cumsum([0, *(part.size for part in parts)])
        moved = [
            part.products._replace(rows=part.products.rows + top)
            for part, top in zip(parts, tops, strict=False)
        ]
        return cls(
            np.concatenate([part.constant for part in parts]),
            Matrix.stacked([part.linear for part in parts]),
            Products.joined(moved),
        )

    @property
    def size(self) -> int:
        return len(self.constant)

    @property
    def is_linear(self) -> bool:
        return not len(self.products.values)

    def __call__(self, z: Array) -> Array:
        return self.constant + self.linear @ z + self.products.at(z, self.size)


class Terms:
    """Polynomials while they are worked out: terms in order of row, perhaps with like ones."""

    def __init__(
        self,
        constant: Array,
        rows: Array = NO_INDICES,
        keys: Array = NO_INDICES,
        values: Array = NO_VALUES,
    ) -> None:
        self.constant, self.rows, self.keys, self.values = constant, rows, keys, values
        self.size = len(constant)

    @classmethod
    def variables(cls, first: int, size: int) -> Terms:
        rows = np.arange(size)
        return cls(np.zeros(size), rows, rows + first, np.ones(size))

    @cached_property
    def starts(self) -> Array:
        return starts_of(self.rows, self.size)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.rows, minlength=self.size)

    def tidied(self) -> Terms:
        if len(self.keys) < 2 and self.values.all():
            return self
        return Terms(self.constant, *merged(self.rows, self.keys, self.values))

    def take(self, indices: Array) -> Terms:
        constant = self.constant[indices]
        if not len(self.keys):
            return Terms(constant)
        if len(indices) == 1:
            index = indices[0] % self.size
            span = slice(self.starts[index], self.starts[index + 1])
            return Terms(constant, self.rows[span] - index, self.keys[span], self.values[span])
        lengths = self.counts[indices]
        if lengths.sum() > MOST_TERMS:
            raise NotQuadratic
        rows, at = runs(self.starts[:-1][indices], lengths)
        return Terms(constant, rows, self.keys[at], self.values[at])

    def spread(self, size: int) -> Terms:
        return self if self.size == size else self.take(np.zeros(size, int))

    def times(self, factors: Array) -> Terms:
        values = self.values * (factors if len(factors) == 1 else factors[self.rows])
        if values.all():
            return Terms(self.constant * factors, self.rows, self.keys, values)
        kept = values != 0
        return Terms(self.constant * factors, self.rows[kept], self.keys[kept], values[kept])

    def finished(self, width: int) -> Polynomials | None:
        """As polynomials in `width` variables, unless a coefficient is not finite."""
        if not (np.isfinite(self.values).all() and np.isfinite(self.constant).all()):
            return None
        rows, keys, values = merged(self.rows, self.keys, self.values)
        first, second = (keys >> BITS) - 1, keys & ((1 << BITS) - 1)
        linear = Matrix(rows, second, values, (self.size, width)).where(first < 0)
        products = Products(rows, first, second, values).where(first >= 0)
        return Polynomials(self.constant, linear, products)


class NotQuadratic(Exception):
    """An operation gives no polynomial of degree 2, or one with too many terms."""


def expand(node: Node, args: Sequence[Terms | None]) -> Terms | None:
    """The terms of a node that is not a variable, given those of its arguments."""
    if node.op == "const":
        return Terms(node.values)
    known = [arg for arg in args if arg is not None]
    if len(known) < len(args):
        return None
    if not any(len(arg.keys) for arg in known):
        return Terms(graph.apply(node, [arg.constant for arg in known]))
    try:
        return _operation(node, known)
    except NotQuadratic:
        return None


def _operation(node: Node, args: list[Terms]) -> Terms:
    op, size = node.op, node.size
    if op == "take":
        return args[0].take(node.data)
    if op == "concat":
        return _joined(args)
    if op == "sum":
        constant = graph.apply(node, [args[0].constant])
        return _thinned(Terms(constant, args[0].rows // node.data, args[0].keys, args[0].values))
    if op == "linear":
        return _multiplied(node.data, args[0], size)
    args = [arg.spread(size) for arg in args]
    if op == "add":
        return _added(args, node.data)
    if op == "mul":
        return _product(*args)
    if op == "div" and not len(args[1].keys):
        top, bottom = args[0], args[1].constant
        return Terms(top.constant / bottom, top.rows, top.keys, top.values / bottom[top.rows])
    if op == "pow" and not len(args[1].keys):
        return _power(args[0], args[1].constant)
    if op == "if_else" and not len(args[0].keys) and not np.isnan(args[0].constant).any():
        return _joined(args[1:]).take(np.arange(size) + size * (args[0].constant == 0))
    raise NotQuadratic


def _thinned(terms: Terms) -> Terms:
    return terms.tidied() if len(terms.keys) > max(MERGE_FROM, terms.size) else terms


def _joined(parts: Sequence[Terms]) -> Terms:
    if len(parts) == 1:
        return parts[0]
    tops = np.cumsum([0, *(part.size for part in parts[:-1])])
    return Terms(
        np.concatenate([part.constant for part in parts]),
        np.concatenate([part.rows for part in parts]) + tops.repeat([len(p.rows) for p in parts]),
        np.concatenate([part.keys for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


def _added(parts: Sequence[Terms], signs: Sequence[int]) -> Terms:
    pairs = list(zip(signs, parts, strict=True))
    constant = np.zeros(parts[0].size)
    for sign, part in pairs:
        constant += part.constant if sign > 0 else -part.constant
    rows = np.concatenate([part.rows for part in parts])
    keys = np.concatenate([part.keys for part in parts])
    values = np.concatenate([part.values if sign > 0 else -part.values for sign, part in pairs])
    if len(keys) > MERGE_FROM or len(constant) > 1:
        rows, keys, values = merged(rows, keys, values)
    return Terms(constant, rows, keys, values)


def _multiplied(matrix: Any, terms: Terms, size: int) -> Terms:
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    (height, width), copies = matrix.shape, np.arange(size // matrix.shape[0])[:, None]
    if len(values) * len(copies) > MOST_TERMS:
        raise NotQuadratic
    picked = terms.take((copies * width + columns).ravel())
    targets = (copies * height + rows).ravel()[picked.rows]
    factors = np.tile(values, len(copies))[picked.rows]
    constant = graph.multiply(matrix, terms.constant)
    return Terms(constant, *merged(targets, picked.keys, picked.values * factors))


def _product(left: Terms, right: Terms) -> Terms:
    if not len(right.keys):
        return left.times(right.constant)
    if not len(left.keys):
        return right.times(left.constant)
    left, right = left.tidied(), right.tidied()
    lengths = right.counts[left.rows]
    if lengths.sum() > max(MOST_PRODUCTS, PRODUCTS_A_TERM * (len(left.keys) + len(right.keys))):
        raise NotQuadratic
    own, other = runs(right.starts[left.rows], lengths)
    first, second = left.keys[own], right.keys[other]
    if ((first | second) >> BITS).any():
        raise NotQuadratic
    keys = (np.minimum(first, second) + 1) << BITS | np.maximum(first, second)
    zero = np.zeros(left.size)
    crossed = Terms(zero, left.rows[own], keys, left.values[own] * right.values[other])
    rest = Terms(zero, right.rows, right.keys, right.values).times(left.constant)
    return _added([left.times(right.constant), rest, crossed], (1, 1, 1))


def _power(base: Terms, exponent: Array) -> Terms:
    if (exponent == 2).all():
        return _product(base, base)
    varies = base.counts > 0
    if not np.isin(exponent[varies], (0, 1, 2)).all():
        raise NotQuadratic
    own = np.arange(base.size)

    def factor(degree: int, otherwise: Array) -> Terms:
        return _joined([Terms(otherwise), base]).take(
            own + len(own) * varies * (exponent >= degree)
        )

    ones = np.ones(base.size)
    return _product(factor(1, np.where(varies, ones, base.constant**exponent)), factor(2, ones))
