"""The slopes in y of a model whose terms in y have degree 2, as affine functions of x."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....follower.pessimism import limits
from ....model.curvature import split_quadratic
from ....model.graph import FOLLOWER, Array, Node
from ....model.matrices import matrices, polynomials
from ....model.polynomials import Polynomials
from ....model.problem import Problem
from ....model.rewriting import joined
from ....model.structure import structure
from ....numerics.arrays import distinct
from ....numerics.triplets import Matrix, components

# What should be zero along a tied step may be this share of its terms.
TIED = 1e-7


def leader_terms(problem: Problem) -> tuple[Polynomials, Array] | None:
    """F, G and H up to degree 2, and which of their rows have more. None if more holds a y."""

    def build() -> tuple[Polynomials, Array] | None:
        degree = structure(problem).joint_degree
        parts, rests = zip(
            *(split_quadratic(root, degree) for root in problem.roots[:3]), strict=True
        )
        found = [each for each in polynomials(problem, parts) if each]
        if len(found) < len(parts) or any(each.depends & FOLLOWER for each in rests):
            return None
        return Polynomials.stacked(found), np.concatenate(
            [degree[root] > 2 for root in problem.roots[:3]]
        )

    return problem.derived("leader's terms", build)


class Slopes:
    """Row j of a function's slopes, times (1, x), is its slope in y[j], but for squares of y.

    The `targets`, which ties must not raise, are F and then the leader's rows. The follower's
    variables and rows fall into independent blocks.
    """

    def __init__(self, problem: Problem) -> None:
        found, leader = matrices(problem), leader_terms(problem)
        assert leader and found.f and found.g and found.h
        self.problem, self.split, self.size = problem, found.split, problem.lower.size
        self.targets: Node = joined([problem.upper.objective, limits(problem)[0]])
        self.leader, self.partial = leader
        self.rows = Polynomials.stacked([found.g, found.h])
        self.costs = self._slopes(found.f, 0)
        self._squares = found.f.products.where(found.f.products.first >= self.split)
        self._coefficients = self.rows.products.where(self.rows.products.second >= self.split)
        self.fixed = self.rows.linear.only(self.split + np.arange(self.size))

    def _slopes(self, functions: Polynomials, row: int) -> Matrix:
        (columns, values), products, split = (
            functions.linear.row(row),
            functions.products,
            self.split,
        )
        own = columns >= split
        mixed = products.where(
            (products.rows == row) & (products.first < split) & (products.second >= split)
        )
        return Matrix.of(
            np.r_[columns[own], mixed.second] - split,
            np.r_[np.zeros(own.sum(), int), 1 + mixed.first],
            np.r_[values[own], mixed.values],
            (self.size, 1 + split),
        )

    def _signed(self, row: int) -> tuple[int, int]:
        """A target's place among F, G and H, and the sign that it has there."""
        negated = row >= self.leader.size
        return row - self.problem.upper.equalities.size * negated, -1 if negated else 1

    def of_target(self, row: int) -> Matrix | None:
        """None if the target multiplies y by y."""
        (row, sign), products = self._signed(row), self.leader.products
        if (products.first[products.rows == row] >= self.split).any():
            return None
        return self._slopes(self.leader, row).scaled(np.full(self.size, sign))

    def gradient(self, row: int, x: Array, y: Array) -> Array:
        """A target's gradient in x and y, without any terms in x alone of a higher degree."""
        row, sign = self._signed(row)
        return sign * linearised(self.leader, np.r_[x, y]).take(np.array([row])).dense()[0]

    @cached_property
    def _components(self) -> Array:
        split, size, moving, squares = self.split, self.size, self._coefficients, self._squares
        first = np.r_[self.fixed.columns, moving.second - split, squares.first - split]
        second = np.r_[size + self.fixed.rows, size + moving.rows, squares.second - split]
        return components(first, second, size + self.rows.size)

    @property
    def block(self) -> Array:
        """Each variable's block."""
        return self._components[: self.size]

    @property
    def row_block(self) -> Array:
        return self._components[self.size :]

    @cached_property
    def steady(self) -> Array:
        """For each block, whether it is a linear program whose matrix holds no x."""
        steady = np.ones(self._components.max() + 1, bool)
        steady[self.block[np.r_[self._coefficients.second, self._squares.second] - self.split]] = 0
        return steady

    def matrix(self, x: Array) -> Matrix:
        """The slopes of the follower's rows at x."""
        z = np.r_[x, np.zeros(self.size)]
        return linearised(self.rows, z).only(self.split + np.arange(self.size))

    def is_tie(self, step: Array, x: Array) -> bool:
        """Whether a step keeps the equalities, and leaves f as it is from any y."""
        rows, size = self.matrix(x), np.abs(step)
        rows = rows.where(rows.rows >= self.problem.lower.inequalities.size)
        _, first, second, values = self._squares
        ends = np.r_[first, second] - self.split, np.r_[second, first] - self.split
        hessian = Matrix.of(*ends, np.r_[values, values], (self.size, self.size))
        terms = abs(self.costs) @ np.r_[1, 1 + np.abs(x)]
        return bool(abs((self.costs @ np.r_[1, x]) @ step) <= TIED * terms @ size) and all(
            (np.abs(each @ step) <= TIED * (abs(each) @ size)).all() for each in (rows, hessian)
        )

    def in_coefficients(self, step: Array) -> Array:
        """The leader's variables that multiply, in the follower's rows, what a step moves."""
        moving = self._coefficients
        return distinct(moving.first[step[moving.second - self.split] != 0])


def linearised(functions: Polynomials, z: Array) -> Matrix:
    """The functions' Jacobian at z."""
    linear, (rows, first, second, values) = functions.linear, functions.products
    return Matrix.of(
        np.r_[linear.rows, rows, rows],
        np.r_[linear.columns, first, second],
        np.r_[linear.values, values * z[second], values * z[first]],
        (functions.size, len(z)),
    )
