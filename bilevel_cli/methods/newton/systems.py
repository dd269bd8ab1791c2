"""The optimality conditions of the penalised value-function problem, as systems of equations.

The problem is  min F + λ (f - φ(x))  s.t.  G ≤ 0, H = 0, g ≤ 0, h = 0,  where φ is the follower's
optimal value. Its conditions have three sets of multipliers:

    upper       for the leader's constraints;
    penalized   for the follower's constraints, as constraints of the penalised problem;
    lower       for the follower's constraints, in the follower's own problem.

Each set lists the inequalities, bounds included, and then the equalities.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from ...classes import dataclass
from ...model.graph import Array
from ...model.model import Model
from ...model.problem import Problem
from ...model.symbolic import Symbolic
from ...numerics.jacobian import sparse_jacobian
from ...numerics.linear import Linear, linear_solver, suits_dense
from .fischer import fischer_burmeister

SETS = ("upper", "penalized", "lower")
# The name, among the multipliers, of the square system's second copy z of the follower's variables.
COPY = "follower_copy"
# The places of λ and μ in a system's second input.
PENALTY, SMOOTHING = 0, 1


@dataclass(frozen=True)
class Rows:
    """One level's constraints, their Jacobian in (x, y), and how many of them are inequalities."""

    values: Symbolic
    jacobian: Symbolic
    inequalities: int

    @property
    def size(self) -> int:
        return int(self.values.numel())

    def weighted(self, multipliers: Symbolic) -> Symbolic:
        return ca.dot(multipliers, self.values) if self.size else 0


@dataclass(frozen=True)
class Derivatives:
    """What both systems are made of. `gradient` and `hessian` are those of ℓ = f + wᵀ(g, h)."""

    point: Symbolic
    upper: Rows
    lower: Rows
    multipliers: dict[str, Symbolic]
    gradient: Symbolic
    hessian: Symbolic


def derivatives(problem: Problem) -> Derivatives:
    return problem.model.made(_derivatives)


def _derivatives(model: Model) -> Derivatives:
    point = ca.vertcat(model.x, model.y)

    def rows(inequalities: Symbolic, equalities: Symbolic) -> Rows:
        values = ca.vertcat(inequalities, equalities)
        return Rows(values, sparse_jacobian(values, point), inequalities.numel())

    upper, lower = rows(model.G_all, model.H), rows(model.g_all, model.h)
    sizes = upper.size, lower.size, lower.size
    multipliers = {name: model.symbol(name, size) for name, size in zip(SETS, sizes, strict=True)}
    hessian, gradient = ca.hessian(model.f + lower.weighted(multipliers["lower"]), point)
    return Derivatives(point, upper, lower, multipliers, gradient, hessian)


class System:
    """A system's residual and Jacobian, as functions of the unknowns and of (λ, μ).

    The unknowns are the variables and then the multipliers; `spans` has the place of each part.
    The rows are stationarity and then one row for each multiplier, in the same order.
    """

    def __init__(
        self,
        model: Model,
        variables: dict[str, Symbolic],
        multipliers: dict[str, Symbolic],
        settings: Symbolic,
        stationarity: Symbolic,
        stationarity_jacobian: Symbolic,
        constraints: list[Rows],
    ) -> None:
        sizes = {name: symbol.numel() for name, symbol in variables.items()}
        self.variables = sum(sizes.values())
        parts = []
        for name, rows in zip(SETS, constraints, strict=True):
            sizes[f"{name}_inequalities"] = rows.inequalities
            sizes[f"{name}_equalities"] = rows.size - rows.inequalities
            parts.append(_complementarity(rows, multipliers[name], settings[SMOOTHING]))
        ends = accumulate(sizes.values())
        self.spans = {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }
        self.signed = np.concatenate(
            [np.arange(rows.size) < rows.inequalities for rows in constraints]
        )
        values, scaled, diagonal = (ca.vertcat(*each) for each in zip(*parts, strict=True))
        residual = ca.densify(ca.vertcat(stationarity, values))
        jacobian = ca.vertcat(stationarity_jacobian, ca.horzcat(scaled, _diagonal(diagonal)))
        unknowns = ca.vertcat(*variables.values(), *multipliers.values())
        self.shape: tuple[int, int] = jacobian.shape
        self.dense = suits_dense(self.shape, jacobian.nnz())
        self.residual = model.function([unknowns, settings], [residual, ca.norm_2(residual)])
        self.jacobian = model.function([unknowns, settings], [jacobian])
        stacked = ca.vertcat(*(rows.values for rows in constraints))
        self._constraints = model.function([unknowns], [ca.densify(stacked)])

    def at(self, dials: Array) -> System:
        other = copy(self)
        functions = (each.at(dials) for each in (self.residual, self.jacobian, self._constraints))
        other.residual, other.jacobian, other._constraints = functions
        return other

    @cached_property
    def linear(self) -> Linear:
        return linear_solver(self.shape, *self.jacobian.pattern(0))

    def constraints(self, unknowns: Array) -> Array:
        """The value of each multiplier's constraint."""
        return self._constraints(unknowns)[0].copy()

    def unknowns(self, x: Array, y: Array, multipliers: dict[str, Array] | None = None) -> Array:
        """The unknowns end to end. By default z is y, and a multiplier is zero."""
        given = {"x": x, "y": y, COPY: y} | (multipliers or {})
        unknowns = np.zeros(self.shape[1])
        for name, span in self.spans.items():
            unknowns[span] = given.get(name, 0.0)
        return unknowns

    @cached_property
    def multiplier_sizes(self) -> dict[str, int]:
        """Every part of the unknowns but x and y, unless it is empty."""
        sizes = {name: span.stop - span.start for name, span in self.spans.items()}
        return {name: size for name, size in sizes.items() if size and name not in ("x", "y")}

    def multipliers(self, unknowns: Array) -> dict[str, Array]:
        return {name: unknowns[self.spans[name]].copy() for name in self.multiplier_sizes}

    def fitting(self, multipliers: Mapping[str, Any] | None) -> dict[str, Array]:
        """Those of another run's multipliers that are finite and have the right size."""
        return {
            name: np.asarray(values, dtype=float)
            for name, values in (multipliers or {}).items()
            if np.shape(values) == (self.multiplier_sizes.get(name),) and np.isfinite(values).all()
        }


def _diagonal(column: Symbolic) -> Symbolic:
    return ca.diag(column) if column.numel() else type(column)(0, 0)


def _complementarity(
    rows: Rows, multipliers: Symbolic, smoothing: Symbolic
) -> tuple[Symbolic, Symbolic, Symbolic]:
    """A set's equations, their Jacobian in the variables, and their slopes in the multipliers."""
    count, kind = rows.inequalities, type(multipliers)
    equalities = rows.size - count
    if count == 0:
        return rows.values, rows.jacobian, kind(equalities, 1)
    values, in_constraint, in_multiplier = fischer_burmeister(
        rows.values[:count], multipliers[:count], smoothing
    )
    scale = ca.diag(ca.vertcat(in_constraint, kind.ones(equalities, 1)))
    return (
        ca.vertcat(values, rows.values[count:, :]),
        ca.mtimes(scale, rows.jacobian),
        ca.vertcat(in_multiplier, kind(equalities, 1)),
    )


def overdetermined_system(problem: Problem) -> System:
    """Υ, (2.10) and (4.3) of Fliege, Tin and Zemkoho, with the Jacobian (4.7).

        ∇F + ∇Gᵀ upper + ∇gᵀ (penalized - λ lower) = 0
        ∇_y f + ∇_y gᵀ lower = 0

    It has as many more equations than unknowns as the follower has variables.
    """
    return problem.compiled(_overdetermined)


def _overdetermined(model: Model) -> System:
    parts, leader = model.made(_derivatives), model.x.numel()
    upper, lower, multipliers = parts.upper, parts.lower, parts.multipliers
    settings = model.symbol("settings", 2)
    penalty = settings[PENALTY]
    net = multipliers["penalized"] - penalty * multipliers["lower"]
    lagrangian = model.F + upper.weighted(multipliers["upper"]) + lower.weighted(net)
    hessian, gradient = ca.hessian(lagrangian, parts.point)
    normals = lower.jacobian.T
    empty = model.kind(model.y.numel(), upper.size + lower.size)
    jacobian = ca.vertcat(
        ca.horzcat(hessian, upper.jacobian.T, normals, -penalty * normals),
        ca.horzcat(parts.hessian[leader:, :], empty, normals[leader:, :]),
    )
    stationarity = ca.vertcat(gradient, parts.gradient[leader:, :])
    variables = {"x": model.x, "y": model.y}
    constraints = [upper, lower, lower]
    return System(model, variables, multipliers, settings, stationarity, jacobian, constraints)


def square_system(problem: Problem) -> System:
    """Φ, (4.3) of Fischer, Zemkoho and Zhou, with the matrix W of (5.1).

    Its first rows are the gradient in (x, y, z) of

        F(x, y) + upperᵀG(x, y) + penalizedᵀg(x, y) + λ f(x, y) - λ (f(x, z) + lowerᵀg(x, z)).
    """
    return problem.compiled(_square)


def _square(model: Model) -> System:
    parts, hidden = model.made(_derivatives), [] if model.dials is None else [model.dials]
    upper, lower, multipliers = parts.upper, parts.lower, parts.multipliers
    settings, z = model.symbol("settings", 2), model.symbol("z", model.y.numel())
    penalty = settings[PENALTY]
    lagrangian = model.F + penalty * model.f
    lagrangian += upper.weighted(multipliers["upper"]) + lower.weighted(multipliers["penalized"])
    hessian, gradient = ca.hessian(lagrangian, parts.point)
    follower = ca.Function(
        "follower",
        [model.x, model.y, multipliers["lower"], *hidden],
        [parts.gradient, parts.hessian, lower.values, lower.jacobian],
    )
    its_gradient, its_hessian, values, normals = follower(model.x, z, multipliers["lower"], *hidden)
    with_y, with_z = _selections(model.x.numel(), model.y.numel())
    constraints = [
        Rows(upper.values, upper.jacobian @ with_y, upper.inequalities),
        Rows(lower.values, lower.jacobian @ with_y, lower.inequalities),
        Rows(values, normals @ with_z, lower.inequalities),
    ]
    stationarity = with_y.T @ gradient - penalty * (with_z.T @ its_gradient)
    jacobian = ca.horzcat(
        with_y.T @ hessian @ with_y - penalty * (with_z.T @ its_hessian @ with_z),
        constraints[0].jacobian.T,
        constraints[1].jacobian.T,
        -penalty * constraints[2].jacobian.T,
    )
    variables = {"x": model.x, "y": model.y, COPY: z}
    return System(model, variables, multipliers, settings, stationarity, jacobian, constraints)


def _selections(leader: int, follower: int) -> tuple[ca.DM, ca.DM]:
    """The matrices that take (x, y) and (x, z) out of (x, y, z)."""
    size = leader + follower
    rows = list(range(size))
    shifted = [row + follower * (row >= leader) for row in rows]
    with_y, with_z = (
        ca.DM(ca.Sparsity.triplet(size, size + follower, rows, columns), 1.0)
        for columns in (rows, shifted)
    )
    return with_y, with_z
