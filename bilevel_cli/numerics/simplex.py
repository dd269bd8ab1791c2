"""Linear programs by SCIP's simplex solver, with warm starts, and bounds verified from duals."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import field
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from ..classes import dataclass
from .balance import balanced, cost_units
from .clock import Clock
from .interrupts import silenced
from .triplets import Array, Matrix, grouped, largest

End = Literal["solved", "infeasible", "unbounded", "failed"]

TOLERANCE = 1e-9
HUGE = 1e30
# By default the time limit counts processor time, which on a busy machine is far less.
WALL_CLOCK = 2
# Independent parts share a solver up to about this many rows and columns.
GROUP_SIZE = 800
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


class _Group:
    """Some independent parts of a scaled program, in a solver of their own."""

    def __init__(self, matrix: Matrix, rows: Array, columns: Array) -> None:
        self.rows, self.columns, self._matrix = rows, columns, matrix
        self._restart()

    def _restart(self) -> None:
        from pyscipopt import LP, SCIP_LPPARAM

        self._lp, self._time_limit = LP(), SCIP_LPPARAM.LPTILIM
        self._lp.setIntParam(SCIP_LPPARAM.TIMING, WALL_CLOCK)
        self._lp.setRealParam(SCIP_LPPARAM.FEASTOL, TOLERANCE)
        self._lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, TOLERANCE)
        self._data: tuple[Array, Array, Array] | None = None
        self._last = Vertex("failed")

    def solve(self, clock: Clock, cost: Array, sides: Array, bounds: Array) -> Vertex:
        cost, most = cost[self.columns], self._lp.infinity()
        sides = sides[:, self.rows].clip(-most, most)
        bounds = bounds[:, self.columns].clip(-most, most)
        if self._data:
            # A basis goes wrong once one of its tight rows has lost both sides.
            freed = (sides[1] - sides[0] == 2 * most) & (sides != self._data[1]).any(axis=0)
            if not freed.any() and self._solved(clock, cost, sides, bounds).end != "failed":
                return self._last
            if clock.expired:
                return Vertex("failed")
            self._restart()
        return self._solved(clock, cost, sides, bounds)

    def _solved(self, clock: Clock, cost: Array, sides: Array, bounds: Array) -> Vertex:
        lp = self._lp
        new_costs, new_region = self._update(cost, sides, bounds)
        if new_costs or new_region or not self._last.solved:
            lp.setRealParam(self._time_limit, min(max(clock.remaining, 1e-3), 1e9))
            try:
                # Only a solve with no basis presolves, which may print a warning.
                with nullcontext() if self._last.solved else silenced():
                    lp.solve(dual=new_region)
                self._last = self._outcome()
            except Exception:  # PySCIPOpt raises no narrower type for numerical trouble.
                self._last = Vertex("failed")
            size = len(self.rows) + len(self.columns)
            clock.meter.work += SOLVE_WORK[0] + SOLVE_WORK[1] * size
            clock.meter.work += (ITERATION_WORK[0] + ITERATION_WORK[1] * size) * lp.getNIterations()
        return self._last

    def _update(self, cost: Array, sides: Array, bounds: Array) -> tuple[bool, bool]:
        """Tell the solver what is new. Returns whether the costs are, and whether the region is."""
        lp, matrix, before, self._data = self._lp, self._matrix, self._data, (cost, sides, bounds)
        if before is None:
            lp.addCols([()] * len(cost), cost.tolist(), *bounds.tolist())
            entries = list(zip(matrix.columns.tolist(), matrix.values.tolist(), strict=True))
            if rows := [entries[start:stop] for start, stop in pairwise(matrix.starts.tolist())]:
                lp.addRows(rows, *sides.tolist())
            return True, True
        changed = []
        for change, new, old in zip(
            (lp.chgObj, lp.chgSide, lp.chgBound), self._data, before, strict=True
        ):
            at = np.flatnonzero(np.atleast_2d(new != old).any(axis=0))
            changed.append(bool(len(at)))
            for arguments in zip(at.tolist(), *np.atleast_2d(new)[:, at].tolist(), strict=True):
                change(*arguments)
        return changed[0], changed[1] or changed[2]

    def _outcome(self) -> Vertex:
        lp = self._lp
        if lp.isOptimal():
            return Vertex("solved", np.array(lp.getPrimal()), np.array(lp.getDual()))
        if (certificate := lp.getDualRay()) is not None:
            return Vertex("infeasible", duals=np.array(certificate))
        if (ray := lp.getPrimalRay()) is not None:
            return Vertex("unbounded", np.array(lp.getPrimal()), ray=np.array(ray))
        return Vertex("failed")


class Simplex:
    """One matrix, solved for one set of costs, sides and bounds after another.

    Each independent part gets units of its own, so that a small part is solved as well as a large.
    An iteration's cost grows with the program, so large parts are solved apart.
    """

    def __init__(self, program: LinearProgram) -> None:
        self.program, width = program, program.rows.shape[1]
        sides, bounds = (program.floors, program.ceilings), (program.low, program.high)
        self.units = balanced(program.rows, sides, bounds, np.zeros(width, bool))

    @cached_property
    def _groups(self) -> list[_Group]:
        units, matrix = self.units, self.units.matrix(self.program.rows)
        sizes = np.bincount(np.append(units.row_part, units.column_part))
        names, group = np.unique((sizes.cumsum() - sizes) // GROUP_SIZE, return_inverse=True)
        place, groups = np.zeros(matrix.shape[1], int), []
        members = (grouped(group[part], len(names)) for part in (units.row_part, units.column_part))
        for rows, columns in zip(*members, strict=True):
            place[columns] = np.arange(len(columns))
            own = matrix.take(rows).moved(place, len(columns)) if len(names) > 1 else matrix
            groups.append(_Group(own, rows, columns))
        return groups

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
        program, units = self.program, self.units
        low, high = bounds or (program.low, program.high)
        floors, ceilings = sides or (program.floors, program.ceilings)
        if (low > high).any() or (floors > ceilings).any():  # The solver would accept these.
            return Vertex("infeasible")
        cost = program.cost if cost is None else cost
        if not np.concatenate([np.abs(cost), low, -high, floors, -ceilings]).max(initial=0) < HUGE:
            return Vertex("failed")
        sizes = (cost if sizes is None else sizes) * units.columns
        unit = cost_units(units.column_part, sizes, units.count)
        scaled = (
            cost * units.columns / unit[units.column_part],
            np.array([floors, ceilings]) / units.rows,
            np.array([low, high]) / units.columns,
        )
        point, ray, duals = np.zeros(len(low)), np.zeros(len(low)), np.zeros(len(floors))
        for group in self._groups:
            found = group.solve(clock, *scaled)
            if found.end == "failed":
                return found
            if found.end == "infeasible":
                duals[:], duals[group.rows] = 0.0, found.duals
                return Vertex("infeasible", duals=duals / units.rows)
            point[group.columns] = found.point
            if found.ray is None:
                duals[group.rows] = found.duals
            else:
                ray[group.columns] = found.ray
        point = np.clip(point * units.columns, low, high)
        if ray.any():
            return Vertex("unbounded", point, ray=ray * units.columns)
        return Vertex("solved", point, duals * unit[units.row_part] / units.rows)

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
