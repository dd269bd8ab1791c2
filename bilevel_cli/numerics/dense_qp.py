"""Small dense quadratic programs, by the DAQP that comes with CasADi."""

from __future__ import annotations

import casadi as ca
import numpy as np

Array = np.ndarray

_DAQP = {"primal_tol": 1e-12, "dual_tol": 1e-14, "zero_tol": 1e-14, "iter_limit": 300}
# A solution may miss a limit by this much, and by this share of the row's terms.
MISS, SHARE_MISSED = 1e-11, 1e-7


class DenseQp:
    """Minimise ½ d'Hd + g'd subject to low <= (d, A d) <= high, for a definite H.

    Write `hessian`, `gradient`, `rows`, `low` and `high` in place, and call `solve`.
    """

    def __init__(self, size: int, count: int) -> None:
        self.hessian, self.gradient = np.zeros((size, size)), np.zeros(size)
        self.rows = np.zeros((count, size), order="F")
        self.low, self.high, self._multipliers = np.zeros((3, size + count))
        self._step, self._size = np.zeros(size), size
        shapes = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(count, size)}
        options = {"daqp": _DAQP, "error_on_fail": False, "inputs_check": False}
        self._solver = solver = ca.conic("step", "daqp", shapes, options)
        self._buffer, self._run = solver.buffer()
        given = {"h": self.hessian, "g": self.gradient, "a": self.rows.T}
        given |= {"lbx": self.low[:size], "lba": self.low[size:]}
        given |= {"ubx": self.high[:size], "uba": self.high[size:]}
        for name, array in given.items():
            self._buffer.set_arg(solver.index_in(name), array.ravel().data)
        found = {"x": self._step, "lam_x": self._multipliers[:size]}
        for name, array in (found | {"lam_a": self._multipliers[size:]}).items():
            self._buffer.set_res(solver.index_out(name), array.data)

    def solve(self) -> tuple[Array, Array] | None:
        """The solution, and a multiplier for each limit; None if DAQP gives no feasible point."""
        step = self._step
        step[:] = np.nan
        self._run()
        reached = np.concatenate([step, self.rows @ step])
        missed = np.maximum(self.low - reached, reached - self.high).max()
        if not (missed <= MISS or missed <= SHARE_MISSED * np.abs(reached).max()):
            return None
        return step.copy(), self._multipliers.copy()
