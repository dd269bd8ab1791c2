"""Linear programs by SCIP's simplex solver, with warm starts, and bounds verified from duals."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from .balance import balanced, cost_units
from .clock import Clock
from .triplets import Array, Matrix, largest

End = Literal["solved", "infeasible", "unbounded", "failed"]

TOLERANCE = 1e-9
# What rounding leaves of a reduced cost: beside its own terms, and beside its part's largest.
OWN_NOISE, PART_NOISE = 1e-10, 1e-14
# The work (see Meter) of a solve and of an iteration: a fixed part, and one for each row or column.
SOLVE_WORK, ITERATION_WORK = (0.4, 1e-3), (0.01, 3e-5)


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise `cost @ z` with `floors <= rows @ z <= ceilings` and `low <= z <= high`."""

    cost: Array
    rows: Matrix
    floors: Array
    ceilings: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Vertex:
    """How a solve ended. The reduced costs are `cost - rows.T @ duals`, so a dual is positive at
    a floor. An infeasible program's duals are a certificate; an unbounded one may have a `ray`."""

    end: End
    point: Array = field(default_factory=lambda: np.zeros(0))
    duals: Array = field(default_factory=lambda: np.zeros(0))
    ray: Array | None = None

    @property
    def solved(self) -> bool:
        return self.end == "solved"


class Simplex:
    """One matrix, solved for one set of costs, sides and bounds after another.

    Each independent part gets units of its own, so that a small part is solved as well as a large.
    """

    def __init__(self, program: LinearProgram) -> None:
        from pyscipopt import LP, SCIP_LPPARAM

        self.program, (height, width) = program, program.rows.shape
        sides, bounds = (program.floors, program.ceilings), (program.low, program.high)
        self.units = balanced(program.rows, sides, bounds, np.zeros(width, bool))
        self._lp, self._time_limit = LP(), SCIP_LPPARAM.LPTILIM
        self._lp.setRealParam(SCIP_LPPARAM.FEASTOL, TOLERANCE)
        self._lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, TOLERANCE)
        self._infinity, self._size = self._lp.infinity(), height + width
        self._cost = self._scaled_cost(program.cost, None)[0]
        self._sides = self._scaled(sides, self.units.rows)
        self._bounds = self._scaled(bounds, self.units.columns)
        self._lp.addCols([()] * width, self._cost.tolist(), *self._bounds.tolist())
        matrix = self.units.matrix(program.rows)
        entries = list(zip(matrix.columns.tolist(), matrix.values.tolist(), strict=True))
        if height:
            rows = [entries[start:stop] for start, stop in pairwise(matrix.starts.tolist())]
            self._lp.addRows(rows, *self._sides.tolist())

    def _scaled(self, ends: tuple[Array, Array], units: Array) -> Array:
        return np.clip(np.array(ends) / units, -self._infinity, self._infinity)

    def _scaled_cost(self, cost: Array, sizes: Array | None) -> tuple[Array, Array]:
        units = self.units
        sizes = (cost if sizes is None else sizes) * units.columns
        unit = cost_units(units.column_part, sizes, units.count)
        return cost * units.columns / unit[units.column_part], unit

    def solve(
        self,
        clock: Clock,
        cost: Array | None = None,
        sides: tuple[Array, Array] | None = None,
        bounds: tuple[Array, Array] | None = None,
        sizes: Array | None = None,
    ) -> Vertex:
        """The program with these in place of its own. `sizes` has the size of each cost's terms,
        where a cost may be the rounding error of their sum."""
        program, units, lp = self.program, self.units, self._lp
        low, high = bounds or (program.low, program.high)
        floors, ceilings = sides or (program.floors, program.ceilings)
        if (low > high).any() or (floors > ceilings).any():  # The solver would accept these.
            return Vertex("infeasible")
        scaled, unit = self._scaled_cost(program.cost if cost is None else cost, sizes)
        new_sides = self._scaled((floors, ceilings), units.rows)
        new_bounds = self._scaled((low, high), units.columns)
        for column in np.flatnonzero(scaled != self._cost).tolist():
            lp.chgObj(column, scaled[column])
        same_region = True
        for change, new, old in (
            (lp.chgSide, new_sides, self._sides),
            (lp.chgBound, new_bounds, self._bounds),
        ):
            at = np.flatnonzero((new != old).any(axis=0))
            same_region &= not len(at)
            for arguments in zip(at.tolist(), *new[:, at].tolist(), strict=True):
                change(*arguments)
        by_primal = same_region and bool((scaled != self._cost).any())
        self._cost, self._sides, self._bounds = scaled, new_sides, new_bounds
        lp.setRealParam(self._time_limit, min(max(clock.remaining, 1e-3), 1e9))
        try:
            lp.solve(dual=not by_primal)
            self._count(clock)
            if lp.isOptimal():
                duals = np.array(lp.getDual()) * unit[units.row_part] / units.rows
                point = np.clip(np.array(lp.getPrimal()) * units.columns, low, high)
                return Vertex("solved", point, duals)
            if (certificate := lp.getDualRay()) is not None:
                return Vertex("infeasible", duals=np.array(certificate) / units.rows)
            if (ray := lp.getPrimalRay()) is not None:
                point = np.clip(np.array(lp.getPrimal()) * units.columns, low, high)
                return Vertex("unbounded", point, ray=np.array(ray) * units.columns)
        except Exception:  # PySCIPOpt raises no narrower type for numerical trouble.
            clock.meter.work += SOLVE_WORK[0]
        return Vertex("failed")

    def _count(self, clock: Clock) -> None:
        each = ITERATION_WORK[0] + ITERATION_WORK[1] * self._size
        clock.meter.work += SOLVE_WORK[0] + SOLVE_WORK[1] * self._size
        clock.meter.work += each * self._lp.getNIterations()

    def signed(self, duals: Array, program: LinearProgram | None = None) -> Array:
        """The duals, without any whose sign belongs to a side that is not there."""
        program = program or self.program
        return np.where(
            np.isfinite(np.where(duals > 0, program.floors, program.ceilings)), duals, 0
        )

    def reduced_costs(self, cost: Array, duals: Array, sizes: Array | None = None) -> Array:
        """Worked out afresh in the program's own units, with zero in place of rounding errors."""
        units, columns = self.units, self.program.rows.T
        terms = (np.abs(cost) if sizes is None else sizes) + abs(columns) @ np.abs(duals)
        most = largest(units.column_part, terms * units.columns, units.count)
        noise = OWN_NOISE * terms + PART_NOISE * most[units.column_part] / units.columns
        reduced = cost - columns @ duals
        return np.where(np.abs(reduced) > noise, reduced, 0.0)

    def shortfall(
        self,
        point: Array,
        duals: Array,
        program: LinearProgram | None = None,
        sizes: Array | None = None,
    ) -> float:
        """How much any point can cost less than this one, by weak duality. It holds whatever the
        duals are, and owes nothing to the solver. `program` must have this one's matrix."""
        program = program or self.program
        duals = self.signed(duals, program)
        reduced = self.reduced_costs(program.cost, duals, sizes)
        return _slack_worth(duals, program.rows @ point, program.floors, program.ceilings) + (
            _slack_worth(reduced, point, program.low, program.high)
        )

    def refutes(self, vertex: Vertex, program: LinearProgram | None = None) -> bool:
        """Whether an infeasible solve's certificate holds in the program's own units."""
        program = program or self.program
        if (program.low > program.high).any() or (program.floors > program.ceilings).any():
            return True
        if vertex.end != "infeasible" or not len(vertex.duals):
            return False
        duals = self.signed(vertex.duals, program)
        reduced = self.reduced_costs(np.zeros(len(program.low)), duals)
        terms = np.concatenate(
            [
                _at_ends(duals, program.floors, program.ceilings),
                _at_ends(reduced, program.low, program.high),
            ]
        )
        return bool(terms.sum() > 10 * PART_NOISE * np.abs(terms).sum())


def _at_ends(multipliers: Array, low: Array, high: Array) -> Array:
    return multipliers * np.where(multipliers > 0, low, np.where(multipliers < 0, high, 0))


def _slack_worth(multipliers: Array, values: Array, low: Array, high: Array) -> float:
    used = multipliers != 0
    worth = (multipliers[used] * (values - np.where(multipliers > 0, low, high))[used]).sum()
    return math.inf if np.isnan(worth) else float(worth)
