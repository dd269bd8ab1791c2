"""A program's optimality conditions and their derivatives, built once."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...classes import dataclass
from ..buffers import Buffered
from ..ipopt import Ipopt
from ..jacobian import sparse_jacobian
from ..phases import DERIVATIVES, phase
from ..program import Program
from .factors import Pattern

Array = np.ndarray

# A slope this small, in a solution's units, is rounding. It is followed only so many times the
# variable's size; any other is followed to the variable's bound.
FLAT, REACH = 1e-8, 1e3
# Rows are refuted only if they are missed by more than this.
VIOLATION = 1e-6
# Entries below this share of their row's largest say nothing of its size.
NEGLIGIBLE = 1e-12
COARSE, FINE = 1e2, 1e-3
OPERATIONS_A_UNIT = 300_000


@dataclass(frozen=True, eq=False)
class Units:
    """What counts as one for each variable, each row and the objective."""

    variables: Array
    rows: Array
    objective: float

    def misfit(self, fitting: Units) -> bool:
        """Whether these are far too coarse, or far too fine, beside ones that fit."""
        ratios = np.r_[self.objective / fitting.objective, self.variables / fitting.variables]
        return bool(ratios.max() > COARSE or ratios.min() < FINE)


@dataclass(frozen=True, eq=False)
class Guess:
    """A point and its rows' multipliers in the program's own units, and the units that suit it."""

    y: Array
    multipliers: Array
    units: Units


class _Slopes:
    """A matrix of derivatives, evaluated again only when something that it holds has changed."""

    def __init__(self, symbols: list[Any], matrix: Any) -> None:
        self._function = Buffered(symbols, [matrix])
        self.rows, self.columns = self._function.pattern(0)
        both = ca.vertcat(*symbols)
        self.holds = np.array(ca.which_depends(matrix.nz[:], both, 1, False), dtype=bool)
        if not matrix.nnz():
            self.holds = np.zeros(both.numel(), dtype=bool)
        self._at: Array | None = None

    def __call__(self, *values: Array) -> Array:
        at = np.concatenate(values)[self.holds]
        if self._at is None or not np.array_equal(at, self._at):
            self._at = None
            self._function(*values)
            self._at = at
        return self._function.outputs[0]


class System:
    """Stationarity and the rows, which are the inequalities and then the equalities.

    With `owners`, the program is a game: they give the player of each variable and of each row,
    and the objective has an element for each player. `operations` is about how many scalar
    operations its functions take.
    """

    @phase(DERIVATIVES)
    def __init__(
        self, program: Program, operations: int, owners: tuple[Array, Array] | None = None
    ) -> None:
        self.program, self.is_game, y = program, owners is not None, program.variables
        rows = ca.densify(ca.vertcat(program.inequalities, program.equalities))
        self.size, self.count = y.numel(), rows.numel()
        self.inequalities = program.inequalities.numel()
        multipliers = type(y).sym("multipliers", self.count)
        self._symbols = symbols = [y, program.parameters, multipliers]
        jacobian = own = sparse_jacobian(rows, y)
        if owners is None:
            self._lagrangian = program.objective + ca.dot(multipliers, rows)
            slope = ca.gradient(self._lagrangian, y)
        else:
            own = _owned(jacobian, owners[1], owners[0])
            players = np.arange(program.objective.numel())
            slope = ca.sum1(_owned(sparse_jacobian(program.objective, y), players, owners[0])).T
            slope += ca.mtimes(own.T, multipliers)
        self._conditions = ca.vertcat(ca.densify(slope), rows)
        self.conditions = Buffered(symbols, [self._conditions])
        self.hessian = _Slopes(symbols, sparse_jacobian(ca.densify(slope), y))
        self.jacobian = _Slopes(symbols, jacobian)
        # The entries of the Jacobian that stand in stationarity.
        rows_at, columns_at = self.jacobian.rows, self.jacobian.columns
        self.own: Any = slice(None)
        if owners is not None:
            self.own = owners[1][rows_at] == owners[0][columns_at]
        self.pattern = Pattern(
            np.r_[self.hessian.rows, self.size + rows_at, columns_at[self.own]],
            np.r_[self.hessian.columns, columns_at, self.size + rows_at[self.own]],
            self.size + self.count,
        )
        # Whether Newton's model of the conditions is exact, as in a linear or quadratic program.
        self.linear = not any(
            each.holds[: self.size].any() for each in (self.hessian, self.jacobian)
        )
        # A step's work: the factors, and a sweep through the functions for each column of a
        # Hessian that changes.
        sweeps = 0 if self.linear else np.bincount(self.hessian.rows, minlength=1).max()
        self.work = self.pattern.work + operations * (4 + sweeps) / OPERATIONS_A_UNIT

    def units(self, y: Array, parameters: Array, variables: Array) -> Units:
        """Units in which the rows' entries, and the objective's slopes and curvatures, are about
        one near `y`."""
        at = y, parameters, np.zeros(self.count)
        rows, sizes = self.jacobian.rows, np.abs(self.jacobian(*at))
        sizes = sizes * variables[self.jacobian.columns]
        largest = np.zeros(self.count)
        np.fmax.at(largest, rows, sizes)
        used = np.isfinite(sizes) & (sizes > NEGLIGIBLE * largest[rows])
        logs = np.bincount(rows[used], np.log(sizes[used]), self.count)
        row_units = np.exp(logs / np.maximum(np.bincount(rows[used], minlength=self.count), 1))
        slopes = np.abs(self.conditions(*at)[0][: self.size]) * variables
        diagonal = self.hessian.rows == self.hessian.columns
        on = self.hessian.rows[diagonal]
        # A curvature holds no further than the nearest bound, where it may be infinite.
        room = np.minimum(variables, np.minimum(y - self.program.low, self.program.high - y))
        slopes[on] += np.abs(self.hessian(*at)[diagonal]) * (variables * room)[on]
        slopes = slopes[np.isfinite(slopes)]
        slopes = slopes[slopes > NEGLIGIBLE * slopes.max(initial=0)]
        return Units(variables, row_units, float(np.median(slopes)) if len(slopes) else 1.0)

    @cached_property
    def ipopt(self) -> Ipopt:
        return Ipopt(self.program, max_iter=200, bound_relax_factor=0.0)

    @cached_property
    def pullback(self) -> Buffered:
        """The derivative in the parameters of a weighted sum of the conditions."""
        weights = type(self._conditions).sym("weights", self.size + self.count)
        slope = ca.gradient(ca.dot(weights, self._conditions), self.program.parameters)
        return Buffered([*self._symbols, weights], [ca.densify(slope)])

    @cached_property
    def pushforward(self) -> Buffered:
        """The conditions' derivative along a direction of the parameters."""
        parameters = self.program.parameters
        direction = type(parameters).sym("direction", parameters.numel())
        slope = ca.jtimes(self._conditions, parameters, direction)
        return Buffered([*self._symbols, direction], [ca.densify(slope)])

    @cached_property
    def _value(self) -> Buffered:
        return Buffered(self._symbols, [ca.densify(self._lagrangian)])

    def lower_bound(self, found: Guess, parameters: Array, low: Array, high: Array) -> float:
        """A bound on a convex program's optimum, from any point of the box and any multipliers.

        The Lagrangian lies below the objective on the feasible set, and above its tangent plane.
        """
        at = np.clip(found.y, low, high), parameters, self._signed(found.multipliers)
        slope = self.conditions(*at)[0][: self.size]
        plane = self._value(*at)[0][0], slope, at[0]
        return _least(*plane, found.units.variables, found.units.objective, low, high)

    def refutation(self, found: Guess, parameters: Array, low: Array, high: Array) -> float:
        """By how much convex rows, weighted by the multipliers, are violated throughout the box;
        or zero, if that is not shown."""
        weights, jacobian = self._signed(found.multipliers), self.jacobian
        if (low > high).any():
            return 0.0
        at = np.clip(found.y, low, high), parameters, weights
        slope = np.bincount(jacobian.columns, jacobian(*at) * weights[jacobian.rows], self.size)
        plane = self.conditions(*at)[0][self.size :] @ weights, slope, at[0]
        size = float(np.abs(weights * found.units.rows).max(initial=0))
        least = _least(*plane, found.units.variables, size, low, high)
        return least if least > VIOLATION * np.abs(weights).sum() else 0.0

    def _signed(self, multipliers: Array) -> Array:
        count = self.inequalities
        return np.r_[np.maximum(multipliers[:count], 0), multipliers[count:]]


def _least(
    value: float, slope: Array, y: Array, unit: Array, size: float, low: Array, high: Array
) -> float:
    """The least over a box of the plane through `y`, whose terms have slopes of about `size`."""
    room = np.where(slope > 0, y - low, high - y)
    flat = np.abs(slope) * unit <= FLAT * size
    room = np.where(flat, np.minimum(room, REACH * np.maximum(unit, np.abs(y))), room)
    least = value - np.abs(slope) @ room
    return float(least) if np.isfinite(least) else -np.inf


def _owned(matrix: Any, row_owner: Array, column_owner: Array) -> Any:
    """The entries whose row and column have one owner."""
    rows, columns = (np.array(each, dtype=int) for each in matrix.sparsity().get_triplet())
    kept = row_owner[rows] == column_owner[columns]
    pattern = ca.Sparsity.triplet(*matrix.shape, rows[kept].tolist(), columns[kept].tolist())
    return ca.project(matrix, pattern)
