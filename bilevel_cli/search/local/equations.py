"""The follower's optimality conditions in CasADi's symbols. `conditions` says what they are."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import casadi as ca

from ...model.graph import Array
from ...model.model import rows_of
from ...model.symbols import Kit, Symbolic, Symbols, part
from ...numerics.buffers import Buffered
from ...numerics.program import Program


class Optimality(NamedTuple):
    """The rows of g and of h that have a multiplier, and which of those count in Fritz John's sum;
    the elements of y that are free, and those of them with a lower and with an upper bound."""

    fritz_john: bool
    g_rows: Array
    h_rows: Array
    g_curved: Array
    h_curved: Array
    free: Array
    below: Array
    above: Array


class Equations(Kit):
    """The roots are F, G, H, g, h and the lifting's rows, sums and roots. With `optimality`, the
    slopes' f, g, h and roots follow, and the finite lower and upper bounds of y.

    `program` leaves its bounds open, as they differ between the problems that share it.
    """

    def __init__(
        self, symbols: Symbols, multiplier: Array, slack_rows: Array, optimality: Optimality | None
    ) -> None:
        self.symbols, self._multiplier, self._variables = (
            symbols,
            multiplier,
            [symbols.x, symbols.y],
        )
        F, G, H, g, h, kinks, sums, roots = symbols.roots[:8]
        inequalities, equalities = ca.vertcat(kinks, g, G), ca.vertcat(H, h, sums, roots)
        self._bound_slacks = self.stationarity = self.duality = symbols.kind(0, 1)
        if optimality:
            self._add_stationarity(optimality)
        self.slacks = ca.vertcat(-rows_of(inequalities, slack_rows), self._bound_slacks)
        variables = ca.vertcat(*self._variables)
        self.program = Program.unbounded(
            variables,
            symbols.kind(0, 1),
            F,
            inequalities,
            ca.vertcat(equalities, self.stationarity),
            symbols.dials,
        )

    def _added(self, size: int) -> Symbolic:
        self._variables.append(self.symbols.symbol(f"v{len(self._variables)}", size))
        return self._variables[-1]

    def _add_stationarity(self, given: Optimality) -> None:
        y, (f, g, h, roots, low, high) = self.symbols.y, self.symbols.roots[8:]
        mu, nu = self._added(len(given.g_rows)), self._added(len(given.h_rows))
        weight = self._added(1) if given.fritz_john else 1
        lagrangian = weight * f + ca.dot(mu, rows_of(g, given.g_rows))
        lagrangian += ca.dot(nu, rows_of(ca.vertcat(h, roots), given.h_rows))
        for at, bounds, sign in ((given.below, low, 1), (given.above, high, -1)):
            slack = sign * (rows_of(y, at) - bounds)
            lagrangian -= ca.dot(self._added(len(at)), slack)
            self._bound_slacks = ca.vertcat(self._bound_slacks, slack)
        self.stationarity = rows_of(ca.densify(ca.gradient(lagrangian, y)), given.free)
        if given.fritz_john:
            in_g, in_h = (ca.DM(each * 1.0) for each in (given.g_curved, given.h_curved))
            total = weight + ca.dot(in_g, mu) + ca.dot(in_h, nu**2)
            self.stationarity = ca.vertcat(self.stationarity, total - 1)
        else:
            # Zero by complementarity; multiplied out, it is the strong duality of a linear program.
            self.duality = ca.dot(rows_of(y, given.free), self.stationarity) - (lagrangian - f)

    @cached_property
    def products(self) -> Symbolic:
        """Each multiplier times its slack."""
        return rows_of(self.program.variables, self._multiplier) * self.slacks

    @part
    def slacks_at(self) -> Buffered:
        return self.symbols.function([self.program.variables], [ca.densify(self.slacks)])

    @part
    def stationarity_at(self) -> Buffered:
        """The residual and its Jacobian."""
        variables = self.program.variables
        outputs = [ca.densify(self.stationarity), ca.jacobian(self.stationarity, variables)]
        return self.symbols.function([variables], outputs)
