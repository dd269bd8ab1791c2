"""Large sparse convex quadratic programs, by PIQP, with a bound that needs no trust in it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..classes import dataclass
from .clock import Clock
from .interrupts import silenced
from .phases import phase
from .triplets import Array, Matrix

# Where a variable has no bound, the bound covers this many times the point's largest element.
REACH = 1e3
ITERATIONS = 80
# The entries that one unit of work (see Meter) takes through a whole solve.
ENTRIES_A_UNIT = 400
_OPTIONS = {"eps_abs": 1e-10, "eps_rel": 1e-12, "max_iter": ITERATIONS}


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """Minimise `cost @ z + z @ hessian @ z / 2`, with `rows @ z` between `floors` and `ceilings`
    and z between `low` and `high`. The Hessian is symmetric and semidefinite."""

    cost: Array
    hessian: Matrix
    rows: Matrix
    floors: Array
    ceilings: Array
    low: Array
    high: Array

    def value(self, z: Array) -> float:
        return float((self.cost + self.hessian @ z / 2) @ z)

    def bound(self, z: Array, multipliers: Array) -> float:
        """A lower bound, from any point and any multipliers of the rows.

        The Lagrangian lies below the objective on the feasible set, and above its tangent plane.
        """
        sides = np.where(multipliers > 0, self.ceilings, self.floors)
        multipliers = np.where(np.isfinite(sides), multipliers, 0.0)
        excess = self.rows @ z - np.where(np.isfinite(sides), sides, 0.0)
        slope = self.cost + self.hessian @ z + self.rows.T @ multipliers
        room = np.where(slope > 0, z - self.low, self.high - z)
        room = np.where(np.isfinite(room), room, REACH * max(1.0, np.abs(z).max()))
        return self.value(z) + float(multipliers @ excess - np.abs(slope) @ room)


@phase("solving a quadratic program")
def solve_quadratic(program: QuadraticProgram, clock: Clock) -> tuple[Array, Array] | None:
    """The solution and its rows' multipliers; None if none was found."""
    import casadi as ca

    if clock.expired or (program.low > program.high).any() or not ca.has_conic("piqp"):
        return None
    hessian, rows = _casadi(program.hessian), _casadi(program.rows)
    clock.meter.work += 1 + (len(program.cost) + hessian.nnz() + rows.nnz()) / ENTRIES_A_UNIT
    patterns = {"h": hessian.sparsity(), "a": rows.sparsity()}
    options = {"piqp": _OPTIONS | {"kkt_solver": "sparse_ldlt"}, "error_on_fail": False}
    solver = ca.conic("quadratic", "piqp", patterns, options)
    with silenced():
        found = solver(
            h=hessian,
            g=program.cost,
            a=rows,
            lba=program.floors,
            uba=program.ceilings,
            lbx=program.low,
            ubx=program.high,
        )
    point, multipliers = (found[name].full().ravel() for name in ("x", "lam_a"))
    if not (solver.stats()["success"] and np.isfinite(point).all()):
        return None
    return np.clip(point, program.low, program.high), multipliers


def _casadi(matrix: Matrix) -> Any:
    import casadi as ca

    by_column = matrix.T
    pattern = ca.Sparsity(*matrix.shape, by_column.starts.tolist(), by_column.columns.tolist())
    return ca.DM(pattern, by_column.values) if pattern.nnz() else ca.DM(*matrix.shape)
