"""Cuts from replies: f(x, y) <= f(x, z(x)), or z(x) is not feasible at x.

That holds at every solution, whatever the function z(x) is. A constant z that lies on a
constraint which moves with x removes almost nothing. So z(x) follows the active constraints to
first order, and is pushed inside those that it cannot follow exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import casadi as ca
import numpy as np

from ...classes import dataclass
from ...follower.violations import RESOLUTION
from ...model.curvature import degrees
from ...model.graph import FOLLOWER, LEADER, Array, Node, domain_argument
from ...model.intervals import Interval, intervals
from ...model.lifting import reaches_edge
from ...model.model import rows_of
from ...model.parts import follower_parts
from ...model.problem import Problem
from ...model.structure import structure
from ...model.symbolic import Symbolic
from ...numerics.buffers import Buffered
from ...numerics.clock import Clock
from ...numerics.forms import Algebra, Tape
from ...numerics.local import LocalSolver
from ...numerics.program import Program
from ...numerics.switches import BIG

ACTIVE = 1e-6
NEGLIGIBLE = 1e-10
# A follower with more separate parts gets its cuts whole.
MOST_PARTS = 20


@dataclass(eq=False)
class Cut:
    """`excess <= 0`, or for some k, `rows[k] >= margins[k]`.

    A reply is infeasible where a row is above zero. A solver can only take the closed set, so a
    margin is zero unless the row's values lie on a lattice. `sound` is false if the cut may be
    undefined at some x, and so exclude it unjustly: such a cut finds points but proves nothing.
    """

    problem: Problem
    excess: Symbolic
    rows: Symbolic
    margins: Array
    sound: bool
    # Makes a cut for each separate part of the follower's. Together they imply this one.
    split: Callable[[], list[Cut]] = list

    def options(self, least_margin: float) -> Symbolic:
        """Values of which at least one must be at most zero."""
        return ca.vertcat(self.excess, ca.DM(np.maximum(self.margins, least_margin)) - self.rows)

    @cached_property
    def pieces(self) -> list[Cut]:
        return self.split() or [self]

    @cached_property
    def tape(self) -> Tape:
        return Tape([self.problem.model.x, self.problem.model.y], [self.options(0.0)])

    @cached_property
    def _options(self) -> Buffered:
        model = self.problem.model
        return Buffered([model.x, model.y], [ca.densify(self.options(0.0))])

    def values(self, x: Array, y: Array) -> Array:
        return np.nan_to_num(self._options(x, y)[0], nan=np.inf)


class Cutter:
    """Makes the cuts of a problem. Its rows are g with the bounds, then h, then -h."""

    def __init__(self, problem: Problem) -> None:
        self.problem, model, lower = problem, problem.model, problem.lower
        facts = structure(problem)
        rows = ca.densify(ca.vertcat(model.g_all, model.h, -model.h))
        bounds = model.g_all.numel() - model.g.numel()

        def by_row(values: dict[Node, Array], on_bounds: float) -> Array:
            h = values[lower.equalities]
            return np.concatenate([values[lower.inequalities], np.full(bounds, on_bounds), h, h])

        self.in_y = by_row(facts.degree, 1) > 0
        self.in_x = by_row(degrees(facts.follower_nodes, LEADER), 0) > 0
        self.affine = by_row(facts.joint_degree, 1) <= 1
        self.equality = np.arange(rows.numel()) >= model.g_all.numel()
        self._functions = ca.Function("follower", [model.x, model.y], [model.f, rows])
        slopes = [ca.jacobian(rows, model.x), ca.jacobian(rows, model.y)]
        self._linearised = Buffered([model.x, model.y], [rows, *slopes])

    def cut(self, x: Array, y: Array, reply: Array, gap: float, clock: Clock) -> Cut:
        """A cut against (x, y), which `reply` beats by `gap`. What it gains beyond that, it
        owes to its own violation, and the cut must not ask that of a feasible y."""
        here, there = (float(self._functions(x, each)[0]) for each in (y, reply))
        charge = max(0.0, here - gap - there)
        values = self._linearised(x, reply)[0]
        by_x, by_y = (np.nan_to_num(self._linearised.dense(k), posinf=0, neginf=0) for k in (1, 2))
        active: Array = self.in_y & (values > -ACTIVE)
        slope = self._following(x, active, by_x * ~self._switches(by_x, by_y), by_y)
        if slope.any() and not self._defined(x, reply, slope):
            slope = np.zeros_like(slope)
        drift = by_x + by_y @ slope
        steady = ~self.in_x & (not slope.any())
        steady |= self.affine & (np.abs(drift).max(axis=1, initial=0) < NEGLIGIBLE)
        varying = self.in_y & ~steady
        if (active & varying & ~self.equality).any():
            reply = self._pushed(x, reply, gap, varying & ~self.equality, clock)
        model = self.problem.model
        if (active & varying & self.equality).any():
            varying &= ~self._held_exactly(x, reply, slope)
        values = self._linearised(x, reply)[0]
        margins = np.zeros(len(values))
        for row in np.flatnonzero(varying & self.affine):
            margins[row] = self._lattice_margin(x, values[row], drift[row])
        sound, z = self._defined(x, reply, slope), self._path(x, reply, slope)

        def made(at: Symbolic, kept: Array, split: Callable[[], list[Cut]] = list) -> Cut:
            f, rows = self._functions(model.x, at)
            excess, rows = model.f - f - charge, rows_of(rows, kept)
            return Cut(self.problem, excess, rows, margins[kept], sound, split)

        def split() -> list[Cut]:
            return [made(_mixed(z, model.y, own), varying & rows) for own, rows in self._parts]

        return made(z, varying, split)

    @cached_property
    def _parts(self) -> list[tuple[Array, Array]]:
        """For each separate part of the follower's, its variables and the rows that hold no others.

        A reply must be best in each part alone. A cut on their sum lets one part's gain pay for
        another's loss, and so needs a reply for each combination of the parts' minima.
        """
        parts = follower_parts(self.problem) if self.problem.lower.size > 1 else []
        rows, columns = self._linearised.pattern(2)
        every = np.arange(len(self.in_y))
        return [
            (part.y, ~np.isin(every, rows[~np.isin(columns, part.y)]))
            for part in (parts if len(parts) <= MOST_PARTS else [])
        ]

    def _path(self, x: Array, reply: Array, slope: Array) -> Symbolic:
        """z(x)."""
        moves = ca.mtimes(ca.sparsify(ca.DM(slope)), self.problem.model.x) if len(x) else 0
        return ca.DM(reply - slope @ x) + moves

    def _held_exactly(self, x: Array, reply: Array, slope: Array) -> Array:
        """The equalities whose terms in x cancel along z(x), as in y z = x if only z moves."""
        algebra = Algebra(len(x))
        leader = self.problem.model.x
        tape = Tape([leader], [self._functions(leader, self._path(x, reply, slope))[1]])
        (rows,) = tape.replay(algebra, algebra.variables)
        return self.equality & [not row.terms and abs(row.constant) <= ACTIVE for row in rows]

    def _switches(self, by_x: Array, by_y: Array) -> Array:
        """Which slopes in x are big-Ms. A reply does not follow those: the row is on or off."""
        others = np.abs(by_y).max(axis=1, keepdims=True, initial=0)
        return self.problem.upper.integer & (np.abs(by_x) >= BIG * others)

    def _following(self, x: Array, active: Array, by_x: Array, by_y: Array) -> Array:
        """dz/dx, such that independent active rows stay put: first those that x can violate."""
        upper, lower = self.problem.upper, self.problem.lower
        can_rise = ((by_x > 0) & (x < upper.max)) | ((by_x < 0) & (x > upper.min))
        threatened = can_rise.sum(axis=1) > 0
        slope = np.zeros((lower.size, upper.size))
        if not (active & threatened).any():
            return slope
        rows = np.flatnonzero(active)
        rank = (self.in_x, ~self.affine, ~threatened, ~self.equality)
        rows = rows[np.lexsort([each[rows] for each in rank])]
        for movable in (np.ones(lower.size, dtype=bool), ~lower.integer):
            kept = rows[_independent(by_y[rows][:, movable])]
            slope[:] = 0
            if (self.equality & ~self.affine)[kept].any():
                # With the fewest variables moving, a product of two of them stays affine in x.
                order = np.flatnonzero(movable)[
                    np.argsort(-np.abs(by_y[kept][:, movable]).max(axis=0))
                ]
                movable = np.isin(
                    np.arange(lower.size), order[_independent(by_y[kept][:, order].T)]
                )
            if len(kept):
                slope[movable] = -np.linalg.lstsq(by_y[kept][:, movable], by_x[kept])[0]
            whole = np.round(slope)
            slope = np.where(np.abs(slope - whole) < 1e-12, whole, slope)
            if (slope == whole * upper.integer)[lower.integer].all():
                break
        return slope

    @cached_property
    def _interior(self) -> LocalSolver:
        """Maximise the least slack of the marked rows, within a level of f."""
        model, lower = self.problem.model, self.problem.lower
        count = model.g_all.numel()
        slack, marked, level = (model.symbol(*each) for each in (("s",), ("m", count), ("l",)))
        program = Program(
            ca.vertcat(model.y, slack),
            ca.vertcat(model.x, marked, level),
            -slack,
            ca.vertcat(rows_of(model.g_all + slack * marked, self.in_y[:count]), model.f - level),
            model.h,
            np.r_[lower.min, 0],
            np.r_[lower.max, 1],
            np.r_[lower.integer, False],
        )
        return LocalSolver(program, tol=1e-9, bound_relax_factor=0.0, mu_init=1e-6, max_iter=60)

    def _pushed(self, x: Array, reply: Array, gap: float, marked: Array, clock: Clock) -> Array:
        solver, start = self._interior, np.r_[reply, 0]
        program = solver.program
        bounds = [np.where(program.integer, start, end) for end in (program.low, program.high)]
        f = float(self._functions(x, reply)[0])
        parameters = np.r_[x, marked[~self.equality], f + min(gap, 1.0) / 4]
        found = solver.solve(start, parameters, clock, (bounds[0], bounds[1]))
        inside = found.point[:-1]
        feasible = (self._linearised(x, inside)[0][self.in_y] <= NEGLIGIBLE).all()
        return inside if feasible and found.point[-1] > NEGLIGIBLE and found.converged else reply

    def _lattice_margin(self, x: Array, value: float, slopes: Array) -> float:
        """The least positive value of an affine row in integer variables; or zero."""
        used = np.abs(slopes) > NEGLIGIBLE
        if not used.any() or not self.problem.upper.integer[used].all():
            return 0.0
        size: float = np.abs(slopes[used]).min()
        ratios = [Fraction(each / size).limit_denominator(1000) for each in slopes[used]]
        whole = [size * float(each) for each in ratios]
        if not np.allclose(whole, slopes[used], RESOLUTION, NEGLIGIBLE):
            return 0.0
        step = size / math.lcm(*(ratio.denominator for ratio in ratios))
        offset = (value + slopes @ (np.round(x) - x)) % step
        # A margin that is too small only weakens the cut, so rounding is taken off it.
        error = 4 * RESOLUTION * (abs(value) + np.abs(slopes).sum())
        return float(max(0.0, min((offset if offset > ACTIVE else offset + step) - error, BIG)))

    def _defined(self, x: Array, reply: Array, slope: Array) -> bool:
        """Whether the follower's functions are defined at z(x) for every x within its bounds."""
        facts = structure(self.problem)
        partial = [
            (node, index)
            for node in facts.follower_nodes
            if (index := domain_argument(node)) is not None and node.args[index].depends & FOLLOWER
        ]
        if not partial:
            return True
        box = facts.leader_box
        moves: Array = np.where(slope != 0, slope * (np.array(box)[:, None, :] - x), 0)
        z = Interval(reply + moves.min(axis=0).sum(axis=1), reply + moves.max(axis=0).sum(axis=1))
        ranges = intervals(facts.follower_nodes, box, z)
        return all(_within_domain(node, ranges[node.args[index]]) for node, index in partial)


def _mixed(z: Symbolic, y: Symbolic, own: Array) -> Symbolic:
    """y, with the elements `own` taken from z."""
    return rows_of(
        ca.vertcat(z, y), np.arange(y.numel()) + y.numel() * ~np.isin(range(y.numel()), own)
    )


def _independent(rows: Array) -> list[int]:
    """The indices of the rows that are independent of those before them."""
    basis, kept = np.zeros((0, rows.shape[1])), []
    for index, row in enumerate(rows):
        rest = row - basis.T @ (basis @ row)
        if (length := np.linalg.norm(rest)) > 1e-6 * max(float(np.linalg.norm(row)), 1e-2):
            basis = np.vstack([basis, rest / length])
            kept.append(index)
    return kept


def _within_domain(node: Node, argument: Interval) -> bool:
    low, high = argument
    if node.op == "div":
        return bool(((low > 0) | (high < 0)).all())
    if node.op == "tan":
        return bool((np.maximum(-low, high) < np.pi / 2).all())
    if node.op == "sqrt" or (
        node.op == "pow" and not node.args[1].depends and (node.args[1].values > 0).all()
    ):
        return bool((low >= 0).all())
    return not reaches_edge(node, argument)
