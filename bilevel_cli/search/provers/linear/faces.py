"""Exact points of one part of the model, from patterns of tight conditions.

A pattern says which conditions are tight; the others get no multiplier. With the integers fixed
too, what is left of the KKT conditions is a polyhedron, and all its points are feasible.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....classes import dataclass
from ....numerics.clock import Clock
from ....numerics.mip import MixedProgram
from ....numerics.simplex import LinearProgram, Simplex, Vertex
from ....numerics.triplets import Array, Matrix, marked
from .active_set import minimised
from .rows import NOBODY, Rows

# A slack or a multiplier below this many units is zero.
ZERO = 1e-6
# Products are linearised for a step of these shares of each factor's size, until one fits.
TRUSTED = (1e-6, 3e-5)
DENSE_UP_TO = 200


@dataclass(frozen=True, eq=False)
class Pairs:
    """A part's inequalities: each one's multiplier, and its row, or else its column and end."""

    multiplier: Array
    row: Array
    column: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Point:
    """`flips` marks the conditions whose other choice promises a gain and keeps this point. Along
    a `ray`, the objective falls without limit."""

    z: Array
    flips: Array
    ray: Array | None = None


class Restriction:
    """Rows as a linear program in the columns that are not `held`."""

    def __init__(self, rows: Rows, held: Array) -> None:
        self.rows, self.held, self.free = rows, held, np.flatnonzero(~held)
        self._simplex: Simplex | None = None

    def solve(
        self, clock: Clock, z: Array, program: LinearProgram, sizes: Array | None = None
    ) -> Vertex:
        """With the program's costs, sides and bounds. Products are linearised at z."""
        rows = replace(self.rows, floors=program.floors, ceilings=program.ceilings)
        rows, free = rows.held(self.held, z), self.free
        matrix, shift = rows.linear, rows.products.at(z, rows.size)
        if rows.products.size:
            matrix += rows.products.slopes(z, matrix.shape)
        floors, ceilings = rows.floors + shift, rows.ceilings + shift
        met = (matrix.counts == 0) & (np.maximum(floors, -ceilings) <= ZERO / 10)
        sides = np.where(met, -np.inf, floors), np.where(met, np.inf, ceilings)
        cost, bounds = program.cost[free], (program.low[free], program.high[free])
        if self._simplex is None or self.rows.products.size:
            self._simplex = Simplex(LinearProgram(cost, matrix.only(free), *sides, *bounds))
        found = self._simplex.solve(
            clock, cost, sides, bounds, None if sizes is None else sizes[free]
        )
        if not len(found.point) and not found.solved:
            return found
        point, ray = z.copy(), np.zeros(len(z))
        point[free] = found.point
        if found.ray is None:
            return replace(found, point=point)
        ray[free] = found.ray
        return replace(found, point=point, ray=ray)


class Faces:
    """`program` is the part's relaxation, `rows` are its rows, and `unit` its columns' units."""

    def __init__(self, program: MixedProgram, rows: Rows, pairs: Pairs, unit: Array) -> None:
        self.program, self.rows, self.pairs, self.unit = program, rows, pairs, unit
        self.held = program.integer | (program.low == program.high)
        self._restriction = Restriction(rows, self.held)
        self._is_row = pairs.row != NOBODY

    def ceilings(self, z: Array) -> Array:
        """With none for the rows that are switched off."""
        rows = self.rows
        return np.where(
            (rows.switch != NOBODY) & (z[rows.switch] != rows.on), np.inf, rows.ceilings
        )

    def loosened(self, ceilings: Array) -> Array:
        """With a switched row's looser twin in place of no ceiling, which keeps a basis usable."""
        rows = self.rows
        off = np.isinf(ceilings) & (rows.switch != NOBODY)
        return np.where(off, rows.ceilings + 2 * np.abs(rows.slope), ceilings)

    def whole(self, z: Array) -> Array:
        program = self.program
        return np.clip(np.where(program.integer, np.round(z), z), program.low, program.high)

    def slacks(self, z: Array) -> Array:
        """Each condition's slack, as a share of its terms and its unit."""
        rows, program, pairs = self.rows, self.program, self.pairs
        values = rows.linear @ z + rows.products.at(z, rows.size)
        sizes = abs(rows.linear) @ ((np.abs(z) + self.unit) * ~self.held)
        sizes += np.abs(rows.products.slopes(np.abs(z) + self.unit, rows.linear.shape) @ self.unit)
        of_rows = np.append((self.ceilings(z) - values) / (sizes + 1e-100), 0)[pairs.row]
        ends = np.where(pairs.upper, program.high[pairs.column], program.low[pairs.column])
        at = z[pairs.column]
        of_bounds = np.abs(ends - at) / (np.abs(at) + self.unit[pairs.column])
        return np.where(self._is_row, of_rows, of_bounds)

    def by_slacks(self, z: Array) -> Array:
        """The pattern that keeps this reply, and leaves the multipliers most room."""
        return self.slacks(z) <= ZERO / 10

    def by_multipliers(self, z: Array) -> Array:
        """The pattern that keeps these multipliers, and leaves the reply most room."""
        at = self.pairs.multiplier
        return z[at] > np.maximum(ZERO / 10, np.minimum(self.slacks(z), 1)) * self.unit[at]

    def _face(self, z: Array, tight: Array) -> MixedProgram:
        program, pairs = self.program, self.pairs
        floors, ceilings = program.floors.copy(), self.ceilings(z)
        tight = tight & np.isfinite(np.append(ceilings, 0)[pairs.row])
        rows = pairs.row[tight & self._is_row]
        floors[rows], ceilings = ceilings[rows], self.loosened(ceilings)
        low, high = program.low.copy(), program.high.copy()
        raised, lowered = (
            pairs.column[tight & ~self._is_row & at] for at in (pairs.upper, ~pairs.upper)
        )
        low[raised], high[lowered] = program.high[raised], program.low[lowered]
        high[pairs.multiplier[~tight]] = 0.0
        _, linear, curved = program.curved.held(self.held, z, (1, len(z)))
        cost = program.cost + linear.dense()[0] if linear.size else program.cost
        return replace(
            program, cost=cost, curved=curved, floors=floors, ceilings=ceilings, low=low, high=high
        )

    def best(self, z: Array, tight: Array, clock: Clock) -> Point | None:
        """The best point with this pattern and z's integers; with products, z's or better."""
        face = self._face(z, tight)
        products = face.products.held(self.held, z, face.rows.shape)[2]
        factors = marked(np.concatenate([*face.curved[1:3], *products[1:3]]), len(z))
        gradient = face.cost + face.curved.slopes(z, (1, len(z))).dense()[0]
        for share in TRUSTED if factors.any() else (0.0,):
            reach = np.where(factors, share * (np.abs(z) + self.unit), np.inf)
            bounds = {
                "low": np.maximum(face.low, z - reach),
                "high": np.minimum(face.high, z + reach),
            }
            found = self._restriction.solve(clock, z, replace(face, cost=gradient, **bounds))
            if found.ray is not None:
                return Point(found.point, np.zeros(len(tight), bool), found.ray)
            if found.solved:
                point = found.point
                if face.curved.size and not products.size:
                    point = self._descended(face, point, clock)
                return Point(point, self._flips(point, tight, gradient, found))
        return None

    def _flips(self, z: Array, tight: Array, gradient: Array, found: Vertex) -> Array:
        pairs, rows = self.pairs, self.rows.linear
        reduced = gradient - rows.T @ found.duals
        noise = 1e-9 * (np.abs(gradient) + abs(rows.T) @ np.abs(found.duals))
        reduced[np.abs(reduced) <= noise] = 0.0
        of_bounds = np.where(pairs.upper, 1, -1) * reduced[pairs.column]
        loosen = np.where(self._is_row, np.append(found.duals, 0)[pairs.row], of_bounds) > 0
        both = self.by_slacks(z) & (z[pairs.multiplier] <= ZERO / 10 * self.unit[pairs.multiplier])
        return both & np.where(tight, loosen, reduced[pairs.multiplier] < 0)

    def _descended(self, face: MixedProgram, z: Array, clock: Clock) -> Array:
        """Towards the least of a quadratic objective: exactly if the face is small, and otherwise
        by one step of Frank and Wolfe's."""
        at, hessian = (
            np.flatnonzero(~self.held & (face.low < face.high)),
            face.curved.hessian(len(z)),
        )
        gradient, step = face.cost + hessian @ z, np.zeros(len(z))
        if len(at) > DENSE_UP_TO or face.rows.shape[0] > 4 * DENSE_UP_TO:
            found = self._restriction.solve(clock, z, replace(face, cost=gradient))
            if found.solved and (slope := gradient @ (found.point - z)) < 0:
                step = found.point - z
                step *= -slope / max(-slope, step @ (hessian @ step))
        elif len(at):
            rows, unit = self.rows.held(self.held, z).linear.only(at).dense(), self.unit[at]
            rows, values = rows * unit, face.rows @ z + face.products.at(z, len(rows))
            sizes = np.append(np.abs(rows).max(axis=1) + ~rows.any(axis=1), unit)
            values = np.append(values, z[at])
            floors = (np.append(face.floors, face.low[at]) - values) / sizes
            ceilings = (np.append(face.ceilings, face.high[at]) - values) / sizes
            curvature = hessian.take(at).only(at).dense() * unit * unit[:, None]
            if curvature.any():
                every = np.vstack([rows, np.diag(unit)]) / sizes[:, None]
                step[at] = unit * minimised(curvature, gradient[at] * unit, every, floors, ceilings)
        moved = np.clip(z + step, face.low, face.high)
        return moved if np.isfinite(moved).all() and face.value(moved) <= face.value(z) else z


class Replies:
    """The optimal replies of a part's linear followers, with their multipliers."""

    def __init__(
        self, faces: Faces, rows: Array, own: Array, cost: Array, slopes: Matrix, reads: Matrix
    ) -> None:
        self.reads = reads
        self.faces, self.at, self.cost, self.slopes = faces, rows, cost, slopes
        self._restriction = Restriction(faces.rows.take(rows), ~own)

    def at_x(self, z: Array, clock: Clock) -> Array | None:
        """z with a reply to its x, the multipliers of the inequalities, and the duals."""
        faces, program, rows = self.faces, self.faces.program, self._restriction.rows
        cost, sizes = self.cost + self.slopes @ z, np.abs(self.cost) + abs(self.slopes) @ np.abs(z)
        sides = rows.floors, faces.loosened(faces.ceilings(z))[self.at]
        fixed = LinearProgram(cost, rows.linear, *sides, program.low, program.high)
        found = self._restriction.solve(clock, z, fixed, sizes)
        if not found.solved:
            return None
        z, pairs, duals = found.point, faces.pairs, np.zeros(faces.rows.size + 1)
        duals[self.at] = found.duals
        matrix = rows.linear + rows.products.slopes(z, rows.linear.shape)
        reduced = np.where(pairs.upper, -1, 1) * (cost - matrix.T @ found.duals)[pairs.column]
        z[pairs.multiplier] = np.where(pairs.row == NOBODY, reduced, -duals[pairs.row]).clip(0)
        read = self.reads.columns
        z[read] = -(self.reads.T @ found.duals)[read]
        return z
