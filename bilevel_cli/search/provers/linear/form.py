"""A model with linear or convex quadratic followers, as matrices over z = (x, y, epigraphs)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....classes import dataclass
from ....model.duals import read_duals
from ....model.matrices import polynomials
from ....model.polynomials import Polynomials
from ....model.problem import Problem
from ....numerics.definite import is_semidefinite
from ....numerics.triplets import Array, Matrix, totals
from .epigraphs import epigraphs
from .rows import NOBODY, Rows

# Beside a constant this large, multiplying out has cost digits that the user's rows still have.
LARGE_CONSTANT = 1e5


@dataclass(eq=False)
class Form:
    """The leader minimises F within `leader` and the bounds `low` and `high` on all of z.

    A column's `owner` is the follower that chooses it, and pays `cost + slopes @ z` at the margin.
    The followers mind `rows` and the bounds `own_low` and `own_high`. What presolving takes from
    their sight stays in `spare`, so every point is still one of the user's model. That has
    the equation of each `slack` column too. `duals` are the columns that stand for duals.

    Subjects are numbered: the columns, then the followers' rows, then the leader's.
    `errors` has, by subject, what a row's side is off by with its binaries at one.
    """

    split: int
    low: Array
    high: Array
    integer: Array
    F: Polynomials
    leader: Rows
    owner: Array
    cost: Array
    slopes: Matrix
    rows: Rows
    own_low: Array
    own_high: Array
    spare: Rows
    errors: Array
    duals: Array
    slack: Array

    @property
    def width(self) -> int:
        return len(self.low)

    @property
    def binary(self) -> Array:
        return self.integer & (self.low == 0) & (self.high == 1)

    def owned(self, rows: Rows) -> Array:
        """Which entries of `rows.linear` are in the variables of their row's own follower."""
        return self.owner[rows.linear.columns] == rows.owner[rows.linear.rows]

    @property
    def curvature(self) -> Matrix:
        """The slopes in each follower's own variables."""
        return self.slopes.where(self.owner[self.slopes.rows] == self.owner[self.slopes.columns])


def refusal(problem: Problem) -> str | None:
    """Why the followers' KKT conditions do not give an exact single-level program, if so."""
    if problem.pessimistic:
        return "its ties are pessimistic"
    if problem.lower.integer.any():
        return "a follower has integer variables"
    found = epigraphs(problem).functions
    if not found.quadratic_follower or _margins(problem) is None:
        return "a follower is neither a linear nor a convex quadratic program with polynomial data"
    if not (found.F and found.G and found.H):
        return "the leader's objective or constraints are neither linear nor quadratic"
    return None


def _owners(problem: Problem) -> tuple[Array, Array]:
    """Of each column and each of the followers' rows. Independent followers count as one."""
    lower, leader = problem.lower, np.full(problem.upper.size, NOBODY)
    lifted = epigraphs(problem)
    more = np.where(np.arange(lifted.size) < lifted.followers_own, 0, NOBODY)
    if problem.followers and problem.coupled:
        return np.concatenate([leader, problem.followers.owner, more]), problem.followers.row_owner
    rows = lower.inequalities.size + lower.equalities.size
    return np.concatenate([leader, np.zeros(lower.size, int), more]), np.zeros(rows, int)


def _margins(problem: Problem) -> tuple[Array, Matrix] | None:
    """The gradient of each follower's objective in its own variables, if all are convex."""

    def build() -> tuple[Array, Matrix] | None:
        f, owner = epigraphs(problem).functions.f, _owners(problem)[0]
        if problem.followers and problem.coupled:
            (f,) = polynomials(problem, [problem.followers.objectives])
        if f is None:
            return None
        own, width = f.linear.where(owner[f.linear.columns] == f.linear.rows), len(owner)
        whose, first, second, values = f.products
        rows, columns = np.concatenate([first, second]), np.concatenate([second, first])
        kept = owner[rows] == np.tile(whose, 2)
        slopes = Matrix.of(rows[kept], columns[kept], np.tile(values, 2)[kept], (width, width))
        curved = slopes.where(owner[slopes.rows] == owner[slopes.columns])
        if curved.size and not is_semidefinite(curved.rows, curved.columns, curved.values):
            return None
        return totals(own.columns, own.values, width), slopes

    return problem.derived("followers' margins", build)


def form_of(problem: Problem) -> Form:
    """For a problem with no `refusal`."""
    lifted, margins, upper, lower = (
        epigraphs(problem),
        _margins(problem),
        problem.upper,
        problem.lower,
    )
    found, free = lifted.functions, np.full(lifted.size, np.inf)
    assert found.F and found.G and found.H and found.g and found.h and margins
    low, high = np.r_[upper.min, lower.min, -free], np.r_[upper.max, lower.max, free]
    integer, width = np.r_[upper.integer, lower.integer, free < 0], len(low)
    low[integer], high[integer] = np.ceil(low[integer]), np.floor(high[integer])
    owner, row_owner = _owners(problem)
    rows = _rows(found.g, found.h, width)
    rows = replace(rows, owner=row_owner, reads=_reads(problem, rows.size, width))
    leader = _rows(found.G, found.H, width + rows.size)
    ones = lifted.completed(upper.integer * 1.0, np.zeros(lower.size))
    errors = np.r_[np.zeros(width), _errors(problem, rows, ones), 0.0]
    if lifted.rows:
        more = [
            Rows.plain(each.linear, -np.inf, -each.constant, products=each.products)
            for each in lifted.rows
        ]
        leader = Rows.stacked([leader, more[0]])
        rows = Rows.stacked([rows, replace(more[1], owner=np.zeros(more[1].size, int))])
    return Form(
        split=found.split,
        low=low,
        high=high,
        integer=integer,
        F=found.F,
        leader=leader,
        owner=owner,
        cost=margins[0].copy(),
        slopes=margins[1],
        rows=rows,
        own_low=np.where(owner == NOBODY, -np.inf, low),
        own_high=np.where(owner == NOBODY, np.inf, high),
        spare=rows.take(np.zeros(0, int)),
        duals=np.arange(found.split - sum(each.size for each in problem.duals), found.split),
        slack=np.zeros(width, bool),
        errors=errors,
    )


def _rows(inequalities: Polynomials, equalities: Polynomials, first: int) -> Rows:
    both = Polynomials.stacked([inequalities, equalities])
    index, sides = np.arange(both.size), -both.constant
    floors = np.where(index < inequalities.size, -np.inf, sides)
    return Rows.plain(both.linear, floors, sides, first + index, both.products)


def _reads(problem: Problem, height: int, width: int) -> Matrix:
    if not problem.duals:
        return Matrix.empty(height, width)
    read = read_duals(problem)
    return Matrix.of(
        read.columns, problem.duals[0].offset + read.rows, read.values, (height, width)
    )


def _errors(problem: Problem, rows: Rows, ones: Array) -> Array:
    large = np.abs(rows.ceilings) > LARGE_CONSTANT
    if not large.any():
        return np.zeros(rows.size)
    values = problem.values(ones[: problem.upper.size], np.zeros(problem.lower.size))
    expanded = rows.linear @ ones + rows.products.at(ones, rows.size) - rows.ceilings
    return np.where(large, np.concatenate([values.g, values.h]) - expanded, 0.0)
