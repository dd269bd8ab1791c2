"""Products of the leader's, traded for linear terms through duality.

Wherever the KKT conditions hold, each multiplier times its row is zero, and so is each variable
times its stationarity. Any multiples of these may be added to a function, so the choice of them
can make a program easier but never wrong. Those that cancel price × quantity give strong duality.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....model.polynomials import Polynomials
from ....numerics.definite import is_semidefinite
from ....numerics.triplets import (
    Array,
    Matrix,
    Products,
    merged,
    places,
    potentials,
    runs,
    starts_of,
)
from .conditions import Conditions
from .rows import NOBODY

# A sum this small beside its terms has cancelled, given the rounding in the weights.
CANCELS = 1e-12


class Trade:
    """The multiples for one function, and the `blocks` in which they remove products."""

    def __init__(self, conditions: Conditions, function: Polynomials) -> None:
        self.conditions, self.function = conditions, function
        self.blocks = np.zeros(conditions.count, bool)
        products = function.products
        if not products.size or is_convex(products):
            return
        self._opened = self._with_multipliers(products)
        self._identities = conditions.identities(*self._weights(self._opened))
        every = np.ones(conditions.count, bool)
        before, after = (self._hard(each) for each in (self._opened, self._traded(every).products))
        self.blocks = (after.sum(axis=0) < before.sum(axis=0)) & (after[1] <= before[1])
        self.blocks &= ~conditions.multiplied

    def result(self, allowed: Array | None = None) -> Polynomials:
        """The function, with the trade made in the blocks that are `allowed`."""
        blocks = self.blocks if allowed is None else self.blocks & allowed
        return self._traded(blocks) if blocks.any() else self.function

    def _traded(self, blocks: Array) -> Polynomials:
        function = Polynomials(self.function.constant, self.function.linear, self._opened)
        return summed([function, weighted(self._identities, blocks * 1.0)])

    def _with_multipliers(self, products: Products) -> Products:
        """The products, with each dual that the leader reads as its sum of multipliers."""
        conditions = self.conditions
        reads = conditions.rows.reads.T
        for _ in range(2 if reads.size else 0):
            _, first, second, values = products
            dual = reads.counts[np.minimum(first, reads.shape[0] - 1)] * (first < reads.shape[0])
            term, at = runs(reads.starts[first[dual > 0]], dual[dual > 0])
            others, factors = second[dual > 0][term], values[dual > 0][term] * reads.values[at]
            opened = Products(0 * at, others, conditions.multipliers[reads.columns[at]], factors)
            rest = products.where(dual == 0)
            products = Products.joined(
                [opened, rest._replace(first=rest.second, second=rest.first)]
            )
        return products.tidied()

    def _weights(self, products: Products) -> tuple[Array, Array]:
        """Multiplier × variable cancels if their weights add up to a given number. That leaves
        each block one free number, which most of its products with given variables agree on."""
        conditions = self.conditions
        width, mu, own = conditions.form.width, conditions.multipliers, conditions.own
        keys = products.first * conditions.width + products.second

        def coefficients(first: Array, second: Array) -> Array:
            wanted = np.minimum(first, second) * conditions.width + np.maximum(first, second)
            return np.append(products.values, 0.0)[places(keys, wanted)]

        # The height of a multiplier is its weight, and that of a variable is minus its weight.
        height = np.zeros(conditions.width)
        sums = -coefficients(own.columns, mu[own.rows]) / own.values
        if sums.any():
            height = potentials(own.columns, mu[own.rows], sums, conditions.width)
        prices, given = conditions.prices, conditions.given
        voters = np.concatenate([prices.rows, mu[given.rows]])
        wanted = np.concatenate(
            [
                coefficients(prices.rows, prices.columns) / prices.values,
                -coefficients(given.columns, mu[given.rows]) / given.values,
            ]
        )
        shift = medians(conditions.block[voters], wanted - height[voters], conditions.count)
        moved = height + np.append(shift, 0)[conditions.block]
        moved[np.abs(moved) < CANCELS * np.abs(height)] = 0.0
        return moved[width:], -moved[:width]

    def _hard(self, products: Products) -> Array:
        """In each block, the products without a multiplier and those with one. A follower's own
        squares do not count where they are convex."""
        conditions, (_, first, second, values) = self.conditions, products
        block, count = conditions.block, conditions.count
        dual = second >= conditions.form.width
        hard = (block[second] != NOBODY) & (
            dual | (block[first] != block[second]) | ((first == second) & (values < 0))
        )
        return np.array(
            [np.bincount(block[second[hard & at]], minlength=count) for at in (~dual, dual)]
        )


def is_convex(products: Products) -> bool:
    """Whether the sum of the products is."""
    hessian = products.hessian(int(products.second.max(initial=0)) + 1)
    return is_semidefinite(hessian.rows, hessian.columns, hessian.values)


def medians(groups: Array, values: Array, count: int) -> Array:
    """A middle one of each group's values, or zero if it has none."""
    ordered, starts = np.append(values[np.lexsort((values, groups))], 0), starts_of(groups, count)
    return np.where(starts[1:] > starts[:-1], ordered[(starts[:-1] + starts[1:]) // 2], 0.0)


def weighted(rows: Polynomials, weights: Array) -> Polynomials:
    """The weighted sum of the rows, with like terms still apart."""
    linear = rows.linear.where(weights[rows.linear.rows] != 0).scaled(weights)
    products = rows.products.where(weights[rows.products.rows] != 0)
    return Polynomials(
        np.array([weights @ rows.constant]),
        Matrix(0 * linear.rows, linear.columns, linear.values, (1, linear.shape[1])),
        products._replace(rows=0 * products.rows, values=products.values * weights[products.rows]),
    )


def summed(parts: Sequence[Polynomials]) -> Polynomials:
    """The sum of single rows, without what cancels."""
    linear = Matrix.stacked([part.linear for part in parts])
    entries = merged(0 * linear.rows, linear.columns, linear.values, CANCELS)
    products = Products.joined([part.products for part in parts]).tidied(CANCELS)
    constant = np.sum([part.constant for part in parts], axis=0)
    return Polynomials(constant, Matrix(*entries, (1, linear.shape[1])), products)
