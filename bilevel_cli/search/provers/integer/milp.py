"""A program in SCIP, with its rows scaled and each big-M stated as a switch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pyscipopt as scip
from pyscipopt.scip import Term as Monomial

from ....classes import dataclass
from ....numerics.clock import Clock
from ....numerics.interrupts import silenced
from ....numerics.lattice import step_of
from ....numerics.simplex import LinearProgram, Simplex, Vertex
from ....numerics.triplets import Array
from .program import Program, extremes, row_factor

# An integer's coefficient this many times another in its row is a switch, if it has few settings.
SWITCH, MOST_SETTINGS = 1e6, 32
# No claim rests on a row, or an objective, whose coefficients are further apart than this.
WIDEST, WIDEST_COSTS = 1e10, 1e9
LARGEST_COST = 1e6
ENDLESS = 1e18
PLAIN = {
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "timing/statistictiming": False,
    "misc/usesymmetry": 0,
    "presolving/maxrestarts": 0,
    "limits/memory": 3000,
}

State = Literal["optimal", "infeasible", "unbounded", "open"]
_STATES: dict[str, State] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
}


@dataclass(frozen=True)
class Solved:
    """`unbounded` may also mean infeasible, and `open` means that nothing was proved."""

    state: State
    point: Array | None = None


def cost_weight(cost: Array) -> float:
    """A factor for an objective. SCIP's tolerances are absolute, so the smallest cost counts."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    return float(2.0 ** -round(math.log2(max(sizes.min(), sizes.max() / LARGEST_COST))))


def is_balanced(cost: Array) -> bool:
    """Whether one solve can tell all of these costs from zero."""
    sizes = np.abs(cost[cost != 0])
    return bool(sizes.max(initial=0) <= WIDEST_COSTS * sizes.min(initial=math.inf))


def effort(model: Any, size: float) -> float:
    """The work that a model's solve has taken so far."""
    return float(size * (model.getNTotalNodes() / 5 + model.getNLPIterations() / 30))


def end_of(model: Any) -> str:
    """SCIP's status. It takes Ctrl-C for itself while it runs."""
    status: str = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    return status


class Milp:
    """A SCIP model that can be solved again with other costs, sides and bounds.

    It is `doubtful` if some row is too badly scaled for its answers to prove anything.
    SCIP's heuristics and cuts, which cost a small solve dearly, run only if it is `thorough`.
    """

    def __init__(
        self,
        program: Program,
        tolerance: float,
        settings: Mapping[str, Any],
        thorough: bool = False,
    ) -> None:
        self.program, self.doubtful = program, False
        self.size = 1 + program.width / 300 + len(program.rows.values) / 3000
        self.model = model = scip.Model()
        model.hideOutput()
        level = scip.SCIP_PARAMSETTING.FAST if thorough else scip.SCIP_PARAMSETTING.OFF
        model.setHeuristics(level)
        model.setSeparating(level)
        model.setParams({**PLAIN, "numerics/feastol": tolerance, **settings})
        model.setParam("numerics/epsilon", tolerance / 100)
        box = zip(program.low.tolist(), program.high.tolist(), program.integer, strict=True)
        self.variables = [
            model.addVar(lb=_end(low), ub=_end(high), vtype="I" if whole else "C")
            for low, high, whole in box
        ]
        self._monomials = [Monomial(each) for each in self.variables]
        self._sides, self._cost = program.sides.copy(), np.zeros(program.width)
        # For each row: its constraints, each with what is taken off the side, and its factor.
        self._stated: list[list[tuple[Any, float, float]]] = []
        least, most = extremes(program.rows)
        for row, side in enumerate(program.sides):
            columns, values = program.rows.row(row)
            big = program.integer[columns] & (np.abs(values) >= SWITCH * least[row])
            stated = most[row] >= SWITCH * least[row] and self._switched(row, big)
            self._stated.append(stated or [self._plain(columns, values, side)])
        for product, first, second in program.products:
            factors = self.variables[first] * self.variables[second]
            model.addCons(factors - self.variables[product] == 0)

    def sum(self, columns: Array, values: Array) -> Any:
        terms = zip(columns.tolist(), values.tolist(), strict=True)
        return scip.Expr({self._monomials[column]: value for column, value in terms})

    def _plain(
        self, columns: Array, values: Array, side: float, taken: float = 0.0, switch: Any = None
    ) -> tuple[Any, float, float]:
        sizes = np.abs(values)
        factor = row_factor(sizes, self.program.integer[columns])
        self.doubtful |= bool(len(sizes) and sizes.max() > WIDEST * sizes.min())
        row = self.sum(columns, factor * values) <= min(factor * side, ENDLESS)
        if switch is None:
            return self.model.addCons(row), taken, factor
        indicator = self.model.addConsIndicator(row, switch)
        return self.model.getLinearConsIndicator(indicator), taken, factor

    def _switched(self, row: int, big: Array) -> list[tuple[Any, float, float]]:
        """A row as one constraint for each setting of its big terms, with no big coefficient."""
        program, model = self.program, self.model
        columns, values = program.rows.row(row)
        if not (step := step_of(values[big], MOST_SETTINGS)):
            return []
        counts = np.round(values[big] / step)
        ends = counts * program.low[columns[big]], counts * program.high[columns[big]]
        first, last = np.minimum(*ends).sum(), np.maximum(*ends).sum()
        if not last - first <= MOST_SETTINGS:
            return []
        reached = [model.addVar(vtype="B") for _ in range(int(last - first))]
        model.addCons(self.sum(columns[big], counts) - scip.quicksum(reached) == first)
        for lower, higher in pairwise(reached):
            model.addCons(higher - lower <= 0)
        stated = []
        for setting, switch in enumerate([None, *reached], int(first)):
            side = (program.sides[row] - setting * step) + program.crumbs[row]
            stated.append(self._plain(columns[~big], values[~big], side, setting * step, switch))
        return stated

    def set_sides(self, sides: Array) -> None:
        for row in np.flatnonzero(sides != self._sides):
            for constraint, taken, factor in self._stated[row]:
                self.model.chgRhs(constraint, min(factor * (sides[row] - taken), ENDLESS))
        self._sides = sides.copy()

    def set_cost(self, cost: Array) -> float:
        """Minimise this cost. Returns the factor by which SCIP sees it."""
        weight = cost_weight(cost)
        if (cost != self._cost).any():
            columns = np.flatnonzero(cost)
            self.model.setObjective(self.sum(columns, weight * cost[columns]))
            self._cost = cost.copy()
        return weight

    def fix(self, columns: Array, values: Array) -> None:
        for column, value in zip(columns.tolist(), values.tolist(), strict=True):
            variable = self.variables[column]
            self.model.chgVarLb(variable, None)
            self.model.chgVarUb(variable, value)
            self.model.chgVarLb(variable, value)

    def solve(self, cost: Array, clock: Clock, nodes: int, cutoff: float = math.inf) -> Solved:
        """The least cost. With a cutoff, `infeasible` means only that nothing beats it."""
        model = self.model
        weight = self.set_cost(cost)
        model.setObjlimit(min(weight * cutoff, model.infinity()))
        model.setParam("limits/time", min(clock.remaining, 1e9))
        model.setParam("limits/totalnodes", nodes)
        try:
            with silenced():
                model.optimize()
            state = _STATES.get(end_of(model), "open")
            clock.meter.work += 3 * self.size
            if model.getStage() >= scip.SCIP_STAGE.SOLVING and model.getNTotalNodes():
                clock.meter.work += effort(model, self.size)
            point = None
            if model.getNSols() and state != "infeasible":
                solution = model.getBestSol()
                point = np.array([solution[each] for each in self.variables])
                point = np.where(self.program.integer, np.round(point), point) + 0.0
        except Exception:  # PySCIPOpt raises no narrower type for numerical trouble.
            state, point = "open", None
        model.freeTransform()
        return Solved("open" if self.doubtful else state, point)


def _end(bound: float) -> float | None:
    return bound if abs(bound) < ENDLESS else None


def solve_relaxed(program: Program, cost: Array, clock: Clock) -> Vertex:
    """The least cost, with integrality and products left out."""
    floors = np.full(len(program.sides), -np.inf)
    linear = LinearProgram(cost, program.rows, floors, program.sides, program.low, program.high)
    return Simplex(linear).solve(clock)


def falling_ray(program: Program, cost: Array, clock: Clock) -> Array | None:
    """A direction in which the cost falls for ever, from any point that is feasible."""
    low, high = -1.0 * np.isinf(program.low), 1.0 * np.isinf(program.high)
    if not (np.where(cost > 0, low, high) * cost).any():
        return None
    rows = program.rows.where(low[program.rows.columns] < high[program.rows.columns])
    cone = replace(program, rows=rows, sides=np.zeros(rows.shape[0]), low=low, high=high)
    found = solve_relaxed(cone, cost * (low < high), clock)
    if not found.solved:
        return None
    ray = np.where(np.abs(found.point) > 1e-12, found.point, 0.0)
    holds = (rows @ ray <= 1e-12 * (abs(rows) @ np.abs(ray))).all()
    return ray if holds and cost @ ray < -1e-9 * (np.abs(cost) @ np.abs(ray)) else None
