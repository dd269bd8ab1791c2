"""The search for one part's optimum, and what may be believed of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ....classes import dataclass
from ....numerics.arrays import distinct
from ....numerics.clock import Clock
from ....numerics.mip import ACCURACY, MixedProgram, Tree, spread
from ....numerics.simplex import Simplex
from ....numerics.triplets import Array, Products
from .boxes import bounds_by_simplex
from .parts import Part
from .squares import as_squares
from .trading import is_convex

SOURCE = "branch and bound on the follower's optimality conditions"
# Measured on split models: cuts, restarts and the slower heuristics cost more than they save.
SETTINGS = {
    "Presolve": "FAST",
    "Heuristics": "FAST",
    "Separating": "OFF",
    **{f"heuristics/{name}diving/freq": -1 for name in ("adaptive", "conflict", "farkas")},
    **{f"constraints/SOS1/max{name}": 0 for name in ("sosadjacency", "tightenbds", "extensions")},
    "constraints/SOS1/implprop": False,
    "presolving/maxrestarts": 0,
    "branching/relpscost/maxreliable": 1,
}
# Along x μ = 1, a cost on x is one of 1 / μ² on μ, which is soon lost in this tolerance. So with
# a row's factor that has no bound, the bound is off by up to its root.
FINE_COSTS = 1e-9
CURVED_SETTINGS = {
    "Separating": "FAST",
    # Its heuristics that call IPOPT watch no clock, and the faces make each point exact anyway.
    "nlp/disable": True,
}
# The floor under an objective whose relaxation has none, a factor that lowers it, and how often.
DEPTH, DEEPER, DEEPENINGS = 1e5, 1e2, 2
# A search this short goes on to the exact optimum, whatever gap would do.
EXACT_WORK, EXACT_GAP = 40.0, 1e-9
# Values differ by more than SCIP's tolerances if they do by this share.
APART = 1e-6
CONFIRMING_WORK = 2000.0
# With coefficients further apart than this in one row, SCIP's bound is not believed.
MOST_SPREAD = 1e7


@dataclass(frozen=True, eq=False)
class Piece:
    """A part's program. Its first columns are the part's own at `places`, and the other columns
    of the part play no role. With `exact`, its y is an optimal reply."""

    program: MixedProgram
    places: Array
    exact: bool


class Proof:
    """`plain` gives the part's program with pairs alone, for when the first one's numerics fail.

    `doubt` says why the search was given up. `models` has SCIP models that are free for reuse.
    """

    def __init__(
        self,
        part: Part,
        piece: Piece,
        plain: Callable[[], Piece],
        models: list[Any],
        megabytes: float,
    ) -> None:
        self.part, self.piece, self._models = part, piece, models
        self._plain: Callable[[], Piece] | None = plain
        self._tree: Tree | None = None
        self._memory = {"limits/memory": megabytes}
        self._depth, self._deepenings = math.inf, 0
        self._seen, self._started, self._endless = math.inf, False, False
        self.bound, self.finished = part.least(), False
        self.doubt: str | None = None
        self._rest: tuple[float, float] | None = None

    @property
    def gap(self) -> float:
        return 0.0 if self.bound == math.inf else self.part.value - self.bound

    @property
    def is_curved(self) -> bool:
        program = self.piece.program
        return bool(program.curved.size or program.products.size)

    def rests_at(self, share: float, amount: float) -> bool:
        """Whether SCIP has stopped at a gap that is no wider than this."""
        return self._rest is not None and self._rest[0] <= share and self._rest[1] <= 1.1 * amount

    def advance(
        self, clock: Clock, tree_clock: Clock, work: float, gap: tuple[float, float]
    ) -> None:
        """Search for about this much work. `gap` is a share of the part's F, and an amount."""
        fresh = self._tree is None
        if (tree := self._tree or self._planted(tree_clock)) is None:
            return
        self._tree, cutoff = tree, self.part.value
        exact = (EXACT_GAP, EXACT_GAP * tree.unit)
        end = tree.run(tree_clock, EXACT_WORK, exact, cutoff) if fresh else "paused"
        if end == "paused":
            end = tree.run(tree_clock, work, gap, cutoff)
        self._rest = gap if end == "solved" else None
        points = tree.points()
        value = self.piece.program.value(points[0]) if points else math.inf
        if value < self._seen:
            self._seen = value
            self._settle(points[0], value, clock)
        bound = tree.bound(points[0] if points else None)
        bound -= self._endless * math.sqrt(FINE_COSTS) * tree.unit
        size = APART * (abs(value) + self.piece.program.magnitude(points[0])) if points else 0.0
        if self.part.ray is not None:
            self.finished = True
        elif end in ("failed", "unbounded"):
            self.bound = max(self.bound, bound)
            if tree.out_of_memory:
                self._plain = None
            self._retry("SCIP could not finish its search" if end == "failed" else _NO_FLOOR)
        elif end != "paused" and tree.on_floor:
            self._deepen()
        elif bound > self.part.value + max(size, gap[1]) or (
            end != "paused" and self._contradicted(tree, bound, tree_clock)
        ):
            self.bound = self.part.least()
            self._retry("a feasible point beats SCIP's bound")
        else:
            self.bound = max(self.bound, bound)
            if end != "paused" and self.part.value - value > gap[1] + 1e-3 * size:
                self._retry("SCIP's best point leans on its tolerances")
            elif tree.exhausted:
                self.finished = True
                self._release()

    def _planted(self, clock: Clock) -> Tree | None:
        self.prepare(clock)
        if self.finished:
            return None
        tree = self._new_tree({})
        if spread(tree.scaled.rows) <= MOST_SPREAD:
            return tree
        self._retry("its coefficients are too far apart for SCIP's tolerances")
        return None

    def _is_boxed(self, clock: Clock) -> bool:
        """Whether each product that is not convex has a bounded factor. SCIP's spatial branching
        reports false optima otherwise. Bounds that linear programs find are put in."""
        program = self.piece.program
        products = program.products
        if is_convex(program.curved):
            program = as_squares(program)
        else:
            products = Products.joined([products, program.curved])
        factors = distinct(np.append(products.first, products.second))
        low, high = bounds_by_simplex(program, factors, clock)
        self.piece = replace(self.piece, program=replace(program, low=low, high=high))
        bounded = np.isfinite(high - low)
        self._endless = not bounded[np.concatenate(program.products[1:3])].all()
        return bool((bounded[products.first] | bounded[products.second]).all())

    def _new_tree(self, more: dict[str, Any]) -> Tree:
        settings = SETTINGS | (CURVED_SETTINGS if self.is_curved else {}) | self._memory | more
        if self._endless:
            settings["numerics/dualfeastol"] = FINE_COSTS
        model = self._models.pop() if self._models else None
        return Tree(self.piece.program, settings, self._depth, model, min(0.0, self.part.value))

    def prepare(self, clock: Clock) -> None:
        """See whether the objective needs a floor. That may give a first bound."""
        if (self.part.relaxed.low > self.part.relaxed.high).any():
            self.bound, self.finished = math.inf, True
        elif not self._started:
            self._started = True
            if self.is_curved and not self._is_boxed(clock):
                self.finished, self.doubt = True, "it multiplies variables that have no bounds"
            self._depth = DEPTH if self._needs_floor(clock) else math.inf

    def _needs_floor(self, clock: Clock) -> bool:
        program = self.piece.program
        if not (len(program.pairs) or self.is_curved):
            return False
        used = np.flatnonzero(program.cost)
        ends = np.where(program.cost > 0, program.low, program.high)[used]
        factors = np.append(program.curved.first, program.curved.second)
        squares = (program.curved.first == program.curved.second) & (program.curved.values > 0)
        spans = (program.high - program.low)[factors[~np.tile(squares, 2)]]
        if np.isfinite(np.append(ends, spans)).all():
            return False
        if self.is_curved or not (found := (simplex := Simplex(program)).solve(clock)).solved:
            return True
        hidden = ACCURACY * program.magnitude(found.point)
        hidden += simplex.shortfall(found.point, found.duals)
        self.bound = max(self.bound, program.value(found.point) - max(0.0, hidden))
        return False

    def _settle(self, point: Array, value: float, clock: Clock) -> None:
        part, piece = self.part, self.piece
        z = np.clip(0.0, part.relaxed.low, part.relaxed.high)
        z[piece.places] = point[: len(piece.places)]
        goal = value + 1e-8 * piece.program.magnitude(point)
        if part.is_discrete and part.value > goal:
            part.take_reply(z, SOURCE, clock)
        wanted = part.value > goal or self.is_curved
        if wanted and part.settle(z, piece.exact, goal, SOURCE, clock) is None:
            part.take_reply(z, SOURCE, clock)

    def _contradicted(self, first: Tree, bound: float, clock: Clock) -> bool:
        """Whether a search without presolving finds a feasible point below the bound. It is asked
        where SCIP has been seen to err: on `infeasible`, and on pairs beside products."""
        short = first.work < CONFIRMING_WORK and len(self.piece.program.pairs) > 0
        if bound < math.inf and not (short and self.is_curved):
            return False
        tree = self._new_tree({"Presolve": "OFF", "numerics/feastol": 1e-6})
        cutoff = bound if bound == math.inf else bound - APART * (abs(bound) + tree.unit)
        work = CONFIRMING_WORK if bound == math.inf else EXACT_WORK + 2 * first.work
        if tree.run(clock, work, (APART, 0.0), cutoff) != "failed":
            for point in tree.points():
                self._settle(point, self.piece.program.value(point), clock)
            self._models.append(tree.model)
        return self.part.value < cutoff

    def _deepen(self) -> None:
        self._release()
        self._depth, self._deepenings = self._depth * DEEPER, self._deepenings + 1
        if self._deepenings > DEEPENINGS:
            self.finished, self.doubt = True, _NO_FLOOR

    def _retry(self, doubt: str) -> None:
        self._release()
        if self._plain:
            self.piece, self._plain = self._plain(), None
            self._seen, self._started = math.inf, False
        else:
            self.finished, self.doubt = True, doubt

    def _release(self) -> None:
        if self._tree and self._tree.end != "failed":
            self._models.append(self._tree.model)
        self._tree = self._rest = None


_NO_FLOOR = "the leader's objective seems to have no limit"
