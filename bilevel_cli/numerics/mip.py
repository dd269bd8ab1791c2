"""Mixed-integer programs with complementary pairs and products, by SCIP, from matrices."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from ..classes import dataclass
from .balance import balanced, cost_units
from .clock import Clock
from .interrupts import silenced
from .phases import SCIP, phase
from .simplex import LinearProgram
from .triplets import Array, Matrix, Products, grouped, largest, smallest, starts_of

End = Literal["solved", "infeasible", "unbounded", "paused", "failed"]
_ENDS: dict[str, End] = {
    "optimal": "solved",
    "gaplimit": "solved",
    "duallimit": "solved",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "totalnodelimit": "paused",
    "timelimit": "paused",
}
FEASIBILITY = 1e-7
# A cost below this, once scaled, may be lost in SCIP's tolerance on reduced costs.
LEAST_COST = 1e-5
# The share of the objective's terms, taken without their signs, that a bound may be off by.
ACCURACY = 1e-9
# The work (see Meter) of a node and of an iteration: a fixed part, and one for each variable.
NODE_WORK, ITERATION_WORK = (0.2, 5e-4), (0.02, 4e-5)
FIRST_NODES = 200
MEGABYTES = 1200
_COMMON = {
    "numerics/feastol": FEASIBILITY,
    "limits/memory": MEGABYTES,
    "misc/usesymmetry": 0,
    # SCIP's bound cuts for pairs have cut off optima.
    "constraints/SOS1/sepafreq": -1,
    # Bounds that chase each other can keep presolving going for ever.
    "presolving/maxrounds": 30,
    "timing/statistictiming": False,
}


@dataclass(frozen=True, eq=False)
class MixedProgram(LinearProgram):
    """The objective also has `constant` and the products `curved`, and the rows have `products`.
    Of each of the `pairs` of columns, one is zero."""

    integer: Array
    constant: float = 0.0
    curved: Products = field(default_factory=Products)
    products: Products = field(default_factory=Products)
    pairs: Array = field(default_factory=lambda: np.zeros((0, 2), int))

    @property
    def binary(self) -> Array:
        return self.integer & (self.low >= 0) & (self.high <= 1) & (self.low <= self.high)

    def value(self, z: Array) -> float:
        return float(self.constant + self.cost @ z + self.curved.at(z, 1)[0])

    def magnitude(self, z: Array) -> float:
        """The sum of the objective's terms without their signs."""
        curved = self.curved._replace(values=np.abs(self.curved.values))
        return float(np.abs(self.cost) @ np.abs(z) + curved.at(np.abs(z), 1)[0])

    def parts(self, part: Array, count: int) -> list[tuple[Array, Array, MixedProgram]]:
        """The columns, the rows and the program of each part. No row, product or pair may span two.
        A column of part -1 is left out, and the constant and the empty rows go to the first."""
        rows, height = self.rows, self.rows.shape[0]
        row_part = np.zeros(height, int)
        row_part[rows.rows], row_part[self.products.rows] = (
            part[rows.columns],
            part[self.products.first],
        )

        column_place, row_place = np.zeros(len(part), int), np.zeros(height, int)
        members = (part, row_part, part[self.curved.first], part[self.products.first])
        found = []
        for index, (columns, at, curved, products, pairs) in enumerate(
            zip(*(grouped(each, count) for each in (*members, part[self.pairs[:, 0]])), strict=True)
        ):
            column_place[columns], row_place[at] = np.arange(len(columns)), np.arange(len(at))
            program = MixedProgram(
                self.cost[columns],
                rows.take(at).moved(column_place, len(columns)),
                self.floors[at],
                self.ceilings[at],
                self.low[columns],
                self.high[columns],
                self.integer[columns],
                0.0 if index else self.constant,
                self.curved.where(curved).moved(np.zeros(1, int), column_place),
                self.products.where(products).moved(row_place, column_place),
                column_place[self.pairs[pairs]],
            )
            found.append((columns, at, program))
        return found

    def links(self) -> tuple[Array, Array]:
        """Edges between columns that join all those that share a row, a product or a pair."""
        rows, products = self.rows, self.products
        some = np.zeros(rows.shape[0], int)
        some[rows.rows], some[products.rows] = rows.columns, products.first
        first = [some[rows.rows], some[products.rows], products.first, self.curved.first]
        second = [rows.columns, products.first, products.second, self.curved.second]
        return np.concatenate([*first, self.pairs[:, 0]]), np.concatenate(
            [*second, self.pairs[:, 1]]
        )

    def in_units(self, rows: Array, columns: Array, unit: float) -> MixedProgram:
        def scaled(products: Products, units: Array) -> Products:
            factors = columns[products.first] * columns[products.second] / units[products.rows]
            return products._replace(values=products.values * factors)

        return replace(
            self,
            cost=self.cost * columns / unit,
            rows=self.rows.scaled(1 / rows, columns),
            floors=self.floors / rows,
            ceilings=self.ceilings / rows,
            low=self.low / columns,
            high=self.high / columns,
            constant=self.constant / unit,
            curved=scaled(self.curved, np.array([unit])),
            products=scaled(self.products, rows),
        )


def spread(matrix: Matrix) -> float:
    """The largest ratio between two coefficients of one row."""
    sizes, height = np.abs(matrix.values), matrix.shape[0]
    ratios = largest(matrix.rows, sizes, height) / smallest(matrix.rows, sizes, height)
    return float(ratios.max(initial=1))


def load(
    model: Any,
    program: MixedProgram,
    names: tuple[Sequence[str], Sequence[str]] | None = None,
    floor: float = -math.inf,
    maximise: bool = False,
) -> list[Any]:
    """Put a program into an empty SCIP model, and return its variables. `names` are those of the
    columns and the rows. An objective below `floor` counts as that."""
    from pyscipopt.scip import Expr, ExprCons, Term

    height, width = program.rows.shape
    column_names, row_names = names or ([""] * width, [""] * height)
    direct, binary = floor == -math.inf, program.binary
    kinds = np.where(binary, "B", np.where(program.integer, "I", "C")).tolist()
    columns = (_ends(program.low), _ends(program.high), (program.cost * direct).tolist())
    variables = list(map(model.addVar, column_names, kinds, *columns))
    terms = [Term(variable) for variable in variables]

    def quadratic(products: Products) -> list[tuple[Any, float]]:
        listed = zip(*(each.tolist() for each in products[1:]), strict=True)
        return [(Term(variables[i], variables[j]), value) for i, j, value in listed]

    rows = program.rows
    linear = list(zip([terms[j] for j in rows.columns.tolist()], rows.values.tolist(), strict=True))
    products = quadratic(program.products)
    spans = pairwise(rows.starts.tolist())
    more = pairwise(starts_of(program.products.rows, height).tolist())
    sides = _ends(program.floors), _ends(program.ceilings)
    for (a, b), (c, d), low, high, name in zip(spans, more, *sides, row_names, strict=True):
        if low is not None or high is not None:
            model.addCons(ExprCons(Expr(dict(linear[a:b] + products[c:d])), low, high), name)
    for index, (first, second) in enumerate(program.pairs.tolist()):
        name = f"pair#{index}"
        switch, other = (second, first) if binary[second] else (first, second)
        if binary[switch] and program.low[other] >= 0:
            model.addConsIndicator(variables[other] <= 0, variables[switch], name=name)
        else:
            model.addConsSOS1([variables[first], variables[second]], [1, 2], name)
    if program.curved.size or not direct:
        rest = dict(quadratic(program.curved))
        if not direct:
            rest |= {terms[j]: program.cost[j] for j in np.flatnonzero(program.cost).tolist()}
        sides_of_value = (0.0, None) if maximise else (None, 0.0)
        value = model.addVar("objective_terms", lb=None if direct else floor, obj=1.0)
        model.addCons(
            ExprCons(Expr({**rest, Term(value): -1.0}), *sides_of_value), "objective_terms"
        )
    if maximise:
        model.setMaximize()
    model.addObjoffset(program.constant)
    return variables


def _ends(values: Array) -> list[float | None]:
    return [value if abs(value) < math.inf else None for value in values.tolist()]


class Tree:
    """A search by branch and bound that can be resumed. It speaks in the program's own units.

    Where a relaxation with pairs is unbounded, SCIP often reports a finite optimum that is wrong.
    Such a program needs a `depth`: a floor under its objective, that far below zero once scaled,
    and well below a `known` value. A `model` that another tree has finished with saves the
    making of a new one.
    """

    def __init__(
        self,
        program: MixedProgram,
        settings: Mapping[str, Any] | None = None,
        depth: float = math.inf,
        model: Any = None,
        known: float = 0.0,
    ) -> None:
        from pyscipopt import Model

        self.program = program
        sides, bounds = (program.floors, program.ceilings), (program.low, program.high)
        units = balanced(program.rows, sides, bounds, program.integer)
        self.columns = units.columns
        natural = program.in_units(units.rows, units.columns, 1.0)
        costs = np.concatenate([natural.cost, natural.curved.values])
        self.unit = float(cost_units(np.zeros(len(costs), int), costs, 1)[0])
        self.scaled = program.in_units(units.rows, units.columns, self.unit)
        self._floor = -depth * max(1.0, np.abs(costs).max(initial=0) / self.unit)
        self._floor = min(self._floor, 10 * (known - program.constant) / self.unit)
        if model is None:
            model = Model()
            model.hideOutput()
        else:
            model.freeProb()
            model.createProbBasic()
            model.resetParams()
        self.model, self._settings = model, dict(settings or {})
        self._variables = load(model, self.scaled, floor=self._floor)
        self.work, self._cutoff = 0.0, math.inf
        self.end: End | None = None

    def run(
        self,
        clock: Clock,
        work: float,
        gap: tuple[float, float],
        cutoff: float = math.inf,
    ) -> End:
        """Go on for about this much work, until the gap is within a share of the objective or an
        amount. Points no better than `cutoff` are ignored."""
        model = self.model
        if self.end is None:
            self._configure()
        if cutoff < min(self._cutoff, self.unit * model.getPrimalbound() if self.end else math.inf):
            self._cutoff = cutoff
            model.setObjlimit(cutoff / self.unit)
        model.setParams({"limits/gap": gap[0], "limits/absgap": gap[1] / self.unit})
        goal = self.work + work
        while True:
            nodes = model.getNTotalNodes() if self.end else 0
            rate = nodes / max(self.work, 1.0)
            step = min(max(FIRST_NODES, nodes), 1 + rate * (goal - self.work)) if nodes else 1
            model.setParam("limits/totalnodes", nodes + int(step))
            model.setParam("limits/time", model.getSolvingTime() + min(clock.remaining, 1e9))
            self.end = self._optimise(clock)
            if self.end != "paused" or self.work >= goal or clock.expired:
                return self.end

    def _configure(self) -> None:
        from pyscipopt import SCIP_PARAMSETTING

        settings, model = dict(self._settings), self.model
        for name in ("Presolve", "Heuristics", "Separating"):
            if name in settings:
                getattr(model, f"set{name}")(getattr(SCIP_PARAMSETTING, settings.pop(name)))
        # SCIP's propagation of pairs cuts off feasible points once a member has been aggregated.
        model.setParam("presolving/donotaggr", bool(len(self.program.pairs)))
        # Its quadratic handler has lost points of nonlinear programs. Only rows need its help.
        model.setParam("nlhdlr/quadratic/enabled", bool(len(self.program.products.values)))
        model.setParams(_COMMON | settings)

    def _optimise(self, clock: Clock) -> End:
        model, size = self.model, len(self._variables)
        try:
            with phase(SCIP), silenced():
                model.optimizeNogil()
        except Exception:  # PySCIPOpt raises no narrower type for numerical trouble.
            return "failed"
        status = model.getStatus()
        nodes = model.getNTotalNodes()
        iterations = model.getNLPIterations() + model.getNStrongbranchLPIterations() if nodes else 0
        work = (nodes + 1) * (NODE_WORK[0] + NODE_WORK[1] * size)
        work += iterations * (ITERATION_WORK[0] + ITERATION_WORK[1] * size)
        clock.meter.work += max(0.0, work - self.work)
        self.work = max(work, self.work)
        if status == "userinterrupt":
            self.end = "paused"
            raise KeyboardInterrupt
        return "paused" if status == "memlimit" and clock.expired else _ENDS.get(status, "failed")

    @property
    def exhausted(self) -> bool:
        """Whether no node is left."""
        return self.end is not None and self.model.getStatus() in ("optimal", "infeasible")

    @property
    def on_floor(self) -> bool:
        """Whether the bound says no more than the floor does."""
        least = min(self.model.getDualbound(), self._cutoff / self.unit)
        return bool(least - self.scaled.constant < self._floor / 2)

    def bound(self, near: Array | None = None) -> float:
        """No point is better, after what SCIP's tolerances may hide at a point such as `near`."""
        if self.end in (None, "unbounded") or (self.end == "failed" and not self.out_of_memory):
            return -math.inf
        bound = math.inf if self.end == "infeasible" else self.model.getDualbound()
        if bound <= -self.model.infinity() or self.on_floor:
            return -math.inf
        scaled = self.scaled
        faint = (scaled.cost != 0) & (np.abs(scaled.cost) < LEAST_COST)
        hidden = self.unit * np.abs(scaled.cost[faint]) @ (scaled.high - scaled.low)[faint]
        if near is not None:
            hidden += ACCURACY * self.program.magnitude(near)
        bound = min(self.unit * bound, self._cutoff)
        return bound if bound == math.inf else float(bound - hidden)

    @property
    def out_of_memory(self) -> bool:
        return bool(self.model.getStatus() == "memlimit")

    def points(self, count: int = 1) -> list[Array]:
        """The best points found, with the best first."""
        if self.end is None:
            return []
        value = self.model.getSolVal
        return [
            np.array([value(solution, each) for each in self._variables]) * self.columns
            for solution in self.model.getSols()[:count]
        ]
