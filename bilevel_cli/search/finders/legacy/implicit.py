"""Descent over x alone, with the follower solved inside and its reply differentiated.

With thousands of nearly degenerate pairs, as in a finely discretised control problem, IPOPT crawls
on the single-level problem and the last solve misjudges the active set. The follower's own convex
problem stays easy, and F along its replies is nearly smooth.
"""

from __future__ import annotations

from contextlib import suppress

import casadi as ca
import numpy as np

from ....follower.local import local_follower
from ....model.graph import Array
from ....numerics.buffers import Buffered
from ....numerics.jacobian import sparse_jacobian
from ...local.conditions import conditions
from ...local.nested import steers_convex_follower
from ...local.workspace import Workspace

IMPLICIT = "descent along the follower's replies"
# Each of the leader's variables costs a solve with the factors, and each row is held dense.
LEADER_VARIABLES = 20
LEADER_ROWS = 200
FOLLOWER_SOLVES = 60
PRECISION = 1e-9
# The leader's constraints count as met within this, in natural units.
LEADER_VIOLATION = 1e-8


def has_smooth_replies(work: Workspace) -> bool:
    """Whether the descent applies: few variables and rows for the leader, and no kink or root."""
    upper = work.twin.upper
    return (
        steers_convex_follower(work, LEADER_VARIABLES)
        and upper.inequalities.size + upper.equalities.size <= LEADER_ROWS
        and conditions(work.twin).primal_size == work.size
    )


class _Ended(Exception):
    """The follower's solve or its derivative failed, or the allowance is spent."""


class _Reduced:
    """The leader's objective, inequalities and equalities as functions of x alone."""

    def __init__(self, work: Workspace, y: Array) -> None:
        self.work, self.system, self.y = work, conditions(work.twin), y
        system, model = self.system, work.twin.model
        variables = system.program.variables
        follower, leader = (
            ca.vertcat(system.products, system.stationarity, local_follower(work.twin).h),
            ca.densify(ca.vertcat(model.F, model.G, model.H)),
        )
        slopes = [sparse_jacobian(rows, variables) for rows in (follower, leader)]
        self._functions = Buffered([variables], [*slopes, leader])
        self.inequalities = slice(1, 1 + model.G.numel())
        self.equalities = slice(self.inequalities.stop, None)
        self._known: dict[bytes, tuple[Array, Array]] = {}
        # F at each point that met the leader's constraints, and the point.
        self.feasible: list[tuple[float, Array, Array]] = []

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The functions' values, and their Jacobian."""
        key = x.tobytes()
        if key not in self._known:
            self._known[key] = self._at(x.copy())
        return self._known[key]

    def _at(self, x: Array) -> tuple[Array, Array]:
        work = self.work
        if len(self._known) >= FOLLOWER_SOLVES or work.clock.expired:
            raise _Ended
        reply = local_follower(work.twin).solve(x, self.y, 1.0, work.clock)
        if not reply.converged:
            raise _Ended
        self.y, point = reply.point, self.system.start_at_reply(x, reply)
        values = self._functions(point)[2].copy()
        if not np.isfinite(values).all():
            raise _Ended
        missed = np.r_[values[self.inequalities], np.abs(values[self.equalities])]
        if missed.max(initial=0) <= LEADER_VIOLATION:
            self.feasible.append((float(values[0]), x, self.y))
        return values, self._functions.sparse(1) @ self._motion(point, len(x))

    def _motion(self, point: Array, size: int) -> Array:
        """The whole point's derivative in x, which keeps each pair's product as it is."""
        from scipy.sparse import diags

        from ....numerics.sparse_linear import factorise

        slopes = self._functions.sparse(0)
        pairs = np.abs(self.system.slacks_at(point)) + point[self.system.multiplier]
        weights = np.ones(slopes.shape[0])
        weights[: len(pairs)] = 1 / np.maximum(pairs, 1e-100)
        slopes = (diags(weights) @ slopes).tocsc()
        solve = factorise(slopes[:, size:]) if slopes.shape[0] + size == len(point) else None
        if solve is None:
            raise _Ended
        moves = np.column_stack([solve(-column) for column in slopes[:, :size].T.toarray()])
        if not np.isfinite(moves).all():
            raise _Ended
        return np.vstack([np.eye(size), moves])


def implicit_descent(work: Workspace) -> bool:
    """Descend from the best point, or else the start.

    False if that gave no local solution: a start where nothing moves may lie on a plateau.
    """
    from scipy.optimize import Bounds, minimize

    upper, best = work.twin.upper, work.ledger.best
    begin = best or work.request
    x, y = work.scaled.to_twin(begin.x, begin.y)
    reduced, converged = _Reduced(work, y), False
    constraints = [
        {
            "type": kind,
            "fun": lambda x, rows=rows: -reduced(x)[0][rows],
            "jac": lambda x, rows=rows: -reduced(x)[1][rows],
        }
        for kind, rows in (("ineq", reduced.inequalities), ("eq", reduced.equalities))
    ]
    with suppress(_Ended):
        found = minimize(
            lambda x: (reduced(x)[0][0], reduced(x)[1][0].copy()),
            np.clip(x, upper.min, upper.max),
            method="SLSQP",
            jac=True,
            bounds=Bounds(upper.min, upper.max),
            constraints=constraints,
            options={"ftol": PRECISION},
        )
        converged = found.success and found.nit > 1
    if reduced.feasible:
        _, x, y = min(reduced.feasible, key=lambda each: each[0])
        work.offer(x, y, IMPLICIT)
    work.ledger.report(IMPLICIT)
    return bool(best or (converged and work.ledger.best))
