"""A SCIP tree in which Python alone decides what is feasible, run a few nodes at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt as scip

from ....numerics.clock import Allowance, Meter
from ....numerics.interrupts import interruptible, silenced
from ....numerics.lattice import step_of
from ....numerics.phases import SCIP, phase
from ....numerics.triplets import Array
from ...request import OPTIMALITY_GAP
from ...stage import Turn
from .milp import WIDEST, Milp, effort, end_of, falling_ray, is_balanced
from .points import Points
from .program import Program

Result = scip.SCIP_RESULT
_LOW, _HIGH, _VALUE = scip.Variable.getLbLocal, scip.Variable.getUbLocal, scip.Variable.getLPSol
# Where the relaxation is unbounded, the tree minimises the greater of this and the scaled cost.
FLOOR = -1e9
# The ledger hears from the tree after about this much work, or this share of all so far.
CHUNK, CHUNK_SHARE = 200.0, 0.1
# The share of further work that may go to finishing a tree whose gap has closed.
OVERTIME = 0.25
# A cut at a fractional point must be broken by this share of its side. Those that need a solve by
# SCIP get this share of the work.
DEEP_CUT, CUTTING_SHARE = 1e-3, 0.2
# SCIP sees only part of the problem, so it must not reason from what the rest seems to allow.
_SETTINGS = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "presolving/maxrounds": 3,
    "estimation/restarts/restartpolicy": "n",
    "branching/relpscost/maxreliable": 1,
    "branching/relpscost/maxproprounds": 0,
    "separating/poolfreq": 1,
    "separating/maxrounds": 2,
    "separating/maxroundsroot": 100,
    "propagating/probing/maxprerounds": 0,
    "propagating/obbt/freq": -1,
    "numerics/dualfeastol": 1e-8,
}
_UNSAFE_PRESOLVERS = ("milp", "implint", "dualsparsify", "sparsify", "domcol", "dualcomp")


def _off_grid(steps: float) -> float:
    """How far above its true number of steps a solver's bound may lie."""
    return 1e-4 + 1e-9 * abs(steps)


class Ration:
    """Keeps a kind of work to a share of all the work since it was made."""

    def __init__(self, meter: Meter, share: float) -> None:
        self.meter, self.share, self._start, self._spent = meter, share, meter.work, 0.0

    def __bool__(self) -> bool:
        return bool(self._spent <= self.share * (self.meter.work - self._start))

    def __enter__(self) -> None:
        self._spent -= self.meter.work

    def __exit__(self, *exception: object) -> None:
        self._spent += self.meter.work


class Master:
    """Minimises `constant + cost @ u`, which is at most F. SCIP is never given a solution: the
    best point sets its cutoff, and the tree ends as infeasible. It is `exact` if its facts are
    finitely many, and it then ends with no gap at all.

    A node that is dropped for any reason but a true fact leaves its bound in `dropped`.
    """

    def __init__(
        self, points: Points, program: Program, cost: Array, constant: float, whole: Array
    ) -> None:
        self.points, self.clock, self.program = points, points.clock, program
        self.cost, self.constant, self.whole = cost, constant, whole
        self._hasty = points.ledger.request.gap > OPTIMALITY_GAP
        self.milp = milp = Milp(program, 1e-7, _SETTINGS)
        self.model = model = milp.model
        known = model.getParams()
        names = (f"presolving/{name}/maxrounds" for name in _UNSAFE_PRESOLVERS)
        model.setParams({name: 0 for name in names if name in known})
        self.weight = milp.set_cost(cost)
        used = np.flatnonzero(cost)
        self.step = step_of(cost[used], 1e7) if whole[used].all() else 0.0
        # One column is never fixed, or SCIP would settle a fixed program without asking.
        self._spare = model.addVar(lb=0, ub=1)
        self.floored = falling_ray(program, cost, self.clock) is not None
        if self.floored:
            level = model.addVar(lb=FLOOR)
            model.addCons(milp.sum(used, self.weight * cost[used]) - level <= 0)
            model.setObjective(level)
        self.columns: list[Any] = []
        self.dropped = self.cutoff = math.inf
        self.finished, self.exact = False, True
        self._open, self._counted, self._work = -math.inf, 0.0, 0.0
        self._error: BaseException | None = None

    @property
    def reliable(self) -> bool:
        """Whether the rows and the costs are scaled well enough for a bound to be believed."""
        return not self.milp.doubtful and is_balanced(self.cost)

    def install(self, propagates: bool = False, separates: bool = False) -> None:
        self.model.includeConshdlr(
            _Handler(self),
            "follower",
            "The follower's reply is optimal",
            enfopriority=-5_000_000,
            chckpriority=-5_000_000,
            propfreq=1 if propagates else -1,
            sepafreq=1 if separates else -1,
            delayprop=True,
            needscons=False,
        )
        self.model.includeBranchrule(_Brancher(self), "follower", "", 1_000_000, -1, 1.0)

    def enforce(self) -> Any:
        """Cut off, branch on or drop a node whose optimum is whole."""
        raise NotImplementedError

    def propagate(self) -> Any:
        return Result.DIDNOTFIND

    def separate(self) -> Any:
        return Result.DIDNOTFIND

    def at_fraction(self) -> Any:
        """Called where SCIP is about to branch on a fractional optimum."""
        return Result.DIDNOTRUN

    def point(self) -> Array:
        return np.array([*map(_VALUE, self.columns)])

    def box(self) -> tuple[Array, Array]:
        columns = self.columns
        box = np.array([*map(_LOW, columns), *map(_HIGH, columns)]).reshape(2, -1)
        box[np.abs(box) >= 1e20] *= np.inf
        return box[0], box[1]

    def _unscaled(self, value: float) -> float:
        if value <= (FLOOR / 2 if self.floored else -1e19):
            return -math.inf
        return self.constant + value / self.weight if value < 1e19 else math.inf

    @property
    def level(self) -> float:
        """The current node's bound, once its linear program is solved."""
        return self._unscaled(self.weight * float(self.cost @ self.point()))

    @property
    def gap(self) -> float:
        F = self.points.F
        return self.points.ledger.request.gap * (1 + abs(F) if math.isfinite(F) else 1.0)

    def settles(self, level: float) -> bool:
        """Whether the best point is as good as this bound, but for rounding."""
        return self.points.F <= level + min(self.gap / 2, self._rounding_of(self.points.F))

    def _rounding_of(self, F: float) -> float:
        return 1e-8 * abs(F) + 1e-6 / self.weight

    def drop(self, bound: float) -> Any:
        """Leave a node in which no feasible point has an F below `bound`."""
        self.dropped = min(self.dropped, max(bound, self._open))
        return Result.CUTOFF

    def tighten(self) -> None:
        """Cut off whatever cannot beat the best point by a margin."""
        F = self.points.F
        if F == math.inf:
            return
        if self._hasty:
            margin = 0.9 * self.gap
        else:
            margin = min(0.1 * self.gap, self._rounding_of(F) if self.exact else math.inf)
        cutoff = F - margin
        if self.step and math.isfinite(steps := (cutoff - self.constant) / self.step):
            spare = max(10 * _off_grid(steps), 0.01)
            cutoff = min(cutoff, self.constant + self.step * (math.floor(steps) + spare))
        limit = (cutoff - self.constant) * self.weight
        if cutoff < self.cutoff and abs(limit) < 1e19:
            self.cutoff = cutoff
            self.model.setObjlimit(limit)

    @property
    def bound(self) -> float:
        """No feasible point has a lower F; infinity if there is none at all."""
        bound = min(self._open, self.dropped, self.cutoff)
        if not (self.reliable and math.isfinite(bound)):
            return bound if self.reliable else -math.inf
        noise = 1e-15 * (abs(self.constant) + abs(bound))
        if self.step:
            steps = (bound - self.constant - noise) / self.step
            return self.constant + self.step * math.ceil(steps - _off_grid(steps))
        return bound - noise

    def run(self, turn: Turn, source: str) -> None:
        """Search until the turn is spent, with the ledger kept up to date."""
        ledger = self.points.ledger
        self._advance(turn, source, lambda: ledger.done)
        if ledger.closed and self.exact and not self._hasty:
            # The gap of `optimal` can hide several whole steps of F, and the end is usually near.
            self._advance(
                Allowance(self.clock, CHUNK + OVERTIME * self._work), source, lambda: False
            )

    def _advance(self, allowance: Allowance, source: str, done: Callable[[], bool]) -> None:
        ledger, model = self.points.ledger, self.model
        while not (self.finished or allowance.spent or done()):
            nodes = model.getNTotalNodes() if self.columns else 0
            wanted = min(allowance.left, max(CHUNK, CHUNK_SHARE * self._work))
            more = min(2 * nodes + 20, 1 + int(wanted * (nodes + 1) / (self._work + 1)))
            model.setParam("limits/totalnodes", nodes + more)
            model.setParam("limits/time", min(model.getSolvingTime() + self.clock.remaining, 1e9))
            before = self.clock.meter.work
            try:
                self.tighten()
                self._optimize()
            finally:
                self._work += self.clock.meter.work - before
                self.points.publish()
                ledger.prove(min(self.bound, self.points.F), source)

    def _optimize(self) -> None:
        model = self.model
        try:
            with phase(SCIP), interruptible(), silenced(), np.errstate(all="ignore"):
                model.optimizeNogil()
        except Exception:  # PySCIPOpt raises no narrower type for numerical trouble.
            self.points.ledger.note("bound", "SCIP met numerical trouble in branch and cut.")
            self.finished = True
            return
        if self.columns:
            self.clock.meter.work += effort(model, self.milp.size) - self._counted
            self._counted = effort(model, self.milp.size)
        status = model.getStatus()
        self.finished = status not in ("totalnodelimit", "timelimit", "userinterrupt")
        if status == "infeasible":
            self._open = math.inf
        elif not self.finished and self.columns:
            self._open = self._unscaled(model.getDualbound())
        if self._error:
            self.finished = True
            raise self._error
        end_of(model)

    def guarded(self, action: Callable[[], Any], otherwise: Any = Result.CUTOFF) -> dict[str, Any]:
        """SCIP would turn an exception into an unspecified error, so it is kept for later."""
        try:
            return {"result": action()}
        except BaseException as error:
            self._error = self._error or error
            self.model.interruptSolve()
            self.drop(-math.inf)
            return {"result": otherwise}

    def cut(self, columns: Array, values: Array, side: float) -> Any:
        """Add `values @ u[columns] >= side` to this node's linear program, and to SCIP's pool."""
        model, sizes = self.model, np.abs(values)
        self.milp.doubtful |= bool(sizes.max() > WIDEST * sizes.min())
        row = model.createEmptyRowUnspec(lhs=side, rhs=None, local=False, removable=True)
        model.cacheRowExtensions(row)
        for column, value in zip(columns.tolist(), values.tolist(), strict=True):
            model.addVarToRow(row, self.columns[column], value)
        model.flushRowExtensions(row)
        empty = model.addCut(row, forcecut=True)
        model.addPoolCut(row)
        model.releaseRow(row)
        return Result.CUTOFF if empty else Result.SEPARATED

    def split_integer(self, point: Array, level: float, order: Array | None = None) -> Any:
        """Branch on the first integer that is not fixed, or else drop the node."""
        low, high = self.box()
        order = np.flatnonzero(self.program.integer) if order is None else order
        if not len(free := order[low[order] < high[order]]):
            return self.drop(level)
        column = int(free[0])
        value = float(np.clip(np.floor(point[column] + 1e-6), low[column], high[column] - 1))
        self.model.branchVarVal(self.columns[column], value + 0.5)
        return Result.BRANCHED

    def lock(self, kind: Any, count: int) -> None:
        for variable in (*self.milp.variables, self._spare):
            self.model.addVarLocksType(variable, kind, count, count)

    def begin(self) -> None:
        self.columns = [self.model.getTransformedVar(each) for each in self.milp.variables]
        # Presolving is over, and what reduced costs imply holds whatever the follower does.
        self.model.setParam("misc/allowweakdualreds", True)


class _Handler(scip.Conshdlr):
    def __init__(self, master: Master) -> None:
        self.master = master

    def consinitsol(self, constraints: Any) -> None:
        self.master.begin()

    def conslock(self, constraint: Any, locktype: Any, nlockspos: int, nlocksneg: int) -> None:
        self.master.lock(locktype, nlockspos + nlocksneg)

    def conscheck(self, *arguments: Any) -> dict[str, Any]:
        return {"result": Result.INFEASIBLE}

    def consenfolp(self, constraints: Any, useful: int, infeasible: bool) -> dict[str, Any]:
        if infeasible:  # One of SCIP's own constraints is broken, and is branched on first.
            return {"result": Result.INFEASIBLE}
        return self.master.guarded(self.master.enforce)

    def consenfops(self, *arguments: Any) -> dict[str, Any]:
        """The linear program could not be solved."""
        master = self.master
        corner = np.nan_to_num(master.box()[0], neginf=0)
        return master.guarded(lambda: master.split_integer(corner, -math.inf))

    def consprop(self, *arguments: Any) -> dict[str, Any]:
        if not self.master.columns or self.model.inProbing():
            return {"result": Result.DIDNOTRUN}
        return self.master.guarded(self.master.propagate, Result.DIDNOTFIND)

    def conssepalp(self, *arguments: Any) -> dict[str, Any]:
        return self.master.guarded(self.master.separate, Result.DIDNOTFIND)


class _Brancher(scip.Branchrule):
    def __init__(self, master: Master) -> None:
        self.master = master

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        found = self.master.guarded(self.master.at_fraction, Result.DIDNOTRUN)
        # A new best point may have cut this node off, and SCIP's own rules fail there.
        beaten = self.model.getLPSolstat() == scip.SCIP_LPSOLSTAT.OBJLIMIT
        return (
            {"result": Result.CUTOFF} if beaten and found["result"] == Result.DIDNOTRUN else found
        )

    def branchexecext(self, allowaddcons: bool) -> dict[str, Any]:
        return self.branchexeclp(allowaddcons)

    def branchexecps(self, allowaddcons: bool) -> dict[str, Any]:
        return {"result": Result.DIDNOTRUN}
