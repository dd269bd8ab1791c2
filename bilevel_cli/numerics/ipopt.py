"""Local solves by IPOPT. Its status is reported, and is never taken as proof of anything."""

from __future__ import annotations

import contextlib
import io
from typing import Any

import casadi as ca
import numpy as np

from ..classes import dataclass
from .clock import Clock
from .interrupts import interruptible
from .jacobian import sparse_jacobian
from .phases import DERIVATIVES, IPOPT, iterated, phase
from .program import Program

Array = np.ndarray

# With more variables than this, the derivatives need care.
LARGE = 100
# A solve watches the clock unless its program has at most this many scalar operations. On those,
# the call back into Python is a good part of an iteration.
BRIEF = 2000
# The work (see Meter) of a solve beside its iterations.
SET_UP = 3
# A point with an element beyond this has run off.
DIVERGED = 1e10
UNDEFINED = "Invalid_Number_Detected"
_QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
_IPOPT = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",
    "min_refinement_steps": 0,
    "mumps_pivot_order": 6,
    "honor_original_bounds": "yes",
    "diverging_iterates_tol": DIVERGED,
}
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")


@dataclass(frozen=True)
class LocalSolution:
    """`multipliers` belong to the inequalities and then the equalities."""

    point: Array
    objective: float
    rows: Array
    multipliers: Array
    bound_multipliers: Array
    status: str
    iterations: int

    @property
    def converged(self) -> bool:
        return self.status in _CONVERGED


class _Watch(ca.Callback):
    """Stops IPOPT when the clock runs out."""

    def __init__(self) -> None:
        super().__init__()
        self.clock = Clock()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        iterated()
        return [int(self.clock.expired)]


def row_limits(program: Program) -> tuple[Array, Array]:
    """The least and the most of the inequalities and then the equalities."""
    low = np.repeat([-np.inf, 0.0], [program.inequalities.numel(), program.equalities.numel()])
    return low, np.zeros(len(low))


def _can_be_long(program: Program, rows: Any) -> bool:
    if len(program.low) + rows.numel() > LARGE or isinstance(rows, ca.MX):
        return True
    return bool(ca.n_nodes(ca.vertcat(program.objective, rows)) > BRIEF)


def _derivatives(program: Program, rows: Any) -> dict[str, ca.Function]:
    """The constraints' Jacobian and the Lagrangian's Hessian, fast despite dense rows."""
    x, p, kind = program.variables, program.parameters, type(program.variables)
    weight, multipliers = kind.sym("weight"), kind.sym("multipliers", rows.numel())
    gradient = ca.gradient(weight * program.objective + ca.dot(multipliers, rows), x)
    hessian = ca.triu(sparse_jacobian(gradient, x))
    return {
        "jac_g": ca.Function("nlp_jac_g", [x, p], [ca.densify(rows), sparse_jacobian(rows, x)]),
        "hess_lag": ca.Function("nlp_hess_l", [x, p, weight, multipliers], [hessian]),
    }


class Ipopt:
    """A program's solver. `like` lends its derivatives to a solver with other options."""

    @phase(DERIVATIVES)
    def __init__(self, program: Program, like: Ipopt | None = None, **options: Any) -> None:
        self.program = program
        rows = ca.vertcat(program.inequalities, program.equalities)
        self.row_low, self.row_high = row_limits(program)
        settings: dict[str, Any] = {**_QUIET, "ipopt": _IPOPT | options}
        settings |= {"calc_lam_p": False, "no_nlp_grad": True}
        self._watch: _Watch | None = None
        if like._watch if like else _can_be_long(program, rows):
            settings["iteration_callback"] = self._watch = _Watch()
        if like:
            names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
            settings |= {key: like._solver.get_function(name) for key, name in names.items()}
        elif len(program.low) > LARGE:
            settings |= _derivatives(program, rows)
        nlp = {
            "x": program.variables,
            "p": program.parameters,
            "f": ca.densify(program.objective),
            "g": ca.densify(rows),
        }
        self._solver: Any = ca.nlpsol("local", "ipopt", nlp, settings)

    def solve(
        self,
        start: Array | LocalSolution,
        parameters: Any = (),
        clock: Clock | None = None,
        bounds: tuple[Array, Array] | None = None,
        row_bounds: tuple[Array, Array] | None = None,
    ) -> LocalSolution:
        """Solve from a point, or from an earlier solution with its multipliers."""
        low, high = bounds or (self.program.low, self.program.high)
        row_low, row_high = row_bounds or (self.row_low, self.row_high)
        given = {"p": parameters, "lbx": low, "ubx": high, "lbg": row_low, "ubg": row_high}
        if isinstance(start, LocalSolution):
            given |= {"lam_g0": start.multipliers, "lam_x0": start.bound_multipliers}
            start = start.point
        if (low > high).any() or not np.isfinite(start).all():
            return LocalSolution(start, np.nan, row_low * np.nan, row_high * 0, start * 0, "", 0)
        if self._watch:
            self._watch.clock = clock or Clock()
        # CasADi's warnings go through Python's standard error.
        with phase(IPOPT), interruptible(), contextlib.redirect_stderr(io.StringIO()):
            found = self._solver(x0=np.clip(start, low, high), **given)
        stats = self._solver.stats()
        point, rows, multipliers, on_bounds = (
            found[name].full().ravel() for name in ("x", "g", "lam_g", "lam_x")
        )
        status, iterations = stats["return_status"], stats.get("iter_count", 0)
        if clock:
            clock.meter.work += iterations + SET_UP
        return LocalSolution(
            point, float(found["f"]), rows, multipliers, on_bounds, status, iterations
        )
