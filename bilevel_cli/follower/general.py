"""The engine for any follower: local solves, a bound from convexity or SCIP, and a wide search."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..model.graph import Array
from ..model.intervals import Interval
from ..model.lifting import without_kinks
from ..model.problem import Problem
from ..model.scaling import Scaling, near, scaling, typical
from ..model.structure import structure
from ..model.symbolic import scalar_operations
from ..numerics.clock import Clock
from ..numerics.forms import Algebra, constants
from ..numerics.local import Means
from ..numerics.scip import GlobalProgram, Limits, solve_globally
from .engine import FEASIBILITY_TOL, PRECISION, REPLY_VIOLATION, Reply, State, allowed_gap
from .local import Candidate, local_follower
from .search import WideSearch
from .violations import as_reply

# SCIP's effort on one follower. Work is repeatable; the time is a last resort.
SCIP_WORK = 5000
SCIP_SECONDS = 20.0
SCIP_OPERATIONS = 50_000
# A best reply this many units away has run off: the follower gains without limit.
RUNAWAY = 1e8
OUTWARD = 30.0
# A share of f's variation: a hundred times what the tolerance buys at y^2 <= 0.
FRAGILE_GAIN = 0.1
LEEWAY = 1e-9
CHEAP_UP_TO = 50
# SCIP widens each constraint a little as it propagates bounds, and y^2 <= 1e-9 is far from y = 0.
_SETTINGS = {"constraints/nonlinear/conssiderelaxamount": 1e-16, "heuristics/subnlp/freq": 0}


def general_reply(
    problem: Problem,
    x: Array,
    hint: Array | None,
    seed: int,
    clock: Clock,
    tolerance: float,
    quick: bool,
) -> Reply:
    scaled = scaling(problem)
    twin_x, start = scaled.to_twin(x, problem.lower.start if hint is None else hint)
    solver = _Solver(scaled, x, start, seed, clock, tolerance)
    state = solver.solve(structure(problem).follower_convex_at(x), quick)
    fragile = state in ("proved", "searched") and solver.fragile()
    unit, best = scaled.lower_unit, solver.best
    y = None if best is None else scaled.to_user(twin_x, best.y)[1]
    value = math.inf if best is None else unit * best.value
    return Reply(y, value, unit * solver.bound, state, solver.route, unit * solver.scale, fragile)


class _Solver:
    """Gathers replies and bounds at one x of the twin, cheapest means first."""

    def __init__(
        self, scaled: Scaling, x: Array, start: Array, seed: int, clock: Clock, tolerance: float
    ) -> None:
        self.scaled, self.twin, self.unit = scaled, scaled.twin, scaled.lower_unit
        self.user_x, self.x, self.start = x, scaled.to_twin(x, start)[0], start
        self.seed, self.clock, self.tolerance = seed, clock, min(tolerance, FEASIBILITY_TOL)
        self.follower = local_follower(self.twin)
        self.scale = self._variation()
        self.best: Candidate | None = None
        self.bound, self.route = -math.inf, ""
        self.unbounded = self.searched = False

    def _variation(self) -> float:
        """How much f changes with a unit step in y, for an x within a unit of this one.

        Letting x move keeps the measure from vanishing where the follower is indifferent.
        """
        random, upper, lower = np.random.default_rng(0), self.twin.upper, self.twin.lower
        changes = []
        for _ in range(9):
            x = near(random, self.x, 0.5, Interval(upper.min, upper.max))
            ends = [near(random, self.start, r, Interval(lower.min, lower.max)) for r in (0, 1)]
            here, there = (self.follower.measure(x, y)[0][0] for y in ends)
            changes.append([there - here])
        return float(typical(np.array(changes))[0]) or 1.0

    def keep(self, candidates: Iterable[Candidate | None]) -> None:
        """The user's own rows decide, and no candidate is worth more than the user's f says."""
        for candidate in candidates:
            if not candidate or (self.best and candidate.value >= self.best.value):
                continue
            y = self.scaled.to_user(self.x, candidate.y)[1]
            if measured := as_reply(self.scaled.problem, self.user_x, y):
                value = max(candidate.value, measured[1] / self.unit)
                if self.best is None or value < self.best.value:
                    self.best = Candidate(candidate.y, value)
                if self._ran_off():
                    return

    @cached_property
    def box(self) -> Interval:
        return structure(self.twin).follower_box(self.x)

    @property
    def slack(self) -> float:
        """How near the bound must come to the best reply."""
        f = self.unit * self.best.value if self.best else 0.0
        allowed = allowed_gap(f, self.unit * self.scale, self.tolerance) / self.unit
        return allowed / 2 + PRECISION * self.scale

    @property
    def closed(self) -> bool:
        return self.best is not None and self.best.value - self.bound <= self.slack

    def solve(self, convex: bool, quick: bool) -> State:
        if self._excluded():
            return "infeasible"
        self.keep([self.follower.candidate(self.x, self.start)])
        if convex:
            self._by_convexity("sqp" if quick else "firm")
        if not self.closed and not self._ran_off():
            box = self.box
            search = WideSearch(self.follower, self.x, box, self.scale, self.seed, self.clock)
            self.keep([search.descend(self.start)])
            if not convex and not self._ran_off():
                self.keep(search.replies(self.start, 300, 2))
            if not quick and not self._ran_off() and np.isinf(box.high - box.low).any():
                # SCIP's bound is least safe without bounds on y, so the search looks further.
                self.keep(search.replies(self.start, 600, 3))
                self._follow_outward()
            if not quick and not self._ran_off():
                self._by_scip()
                self._doubt_bound()
                if not (self.closed or self.bound == math.inf):
                    self.keep(search.replies(self.start, 6000, 24))
                    self.keep([self.best and search.closer(self.best)])
                    self._follow_outward()
            self.searched = search.has_run
        return self._state()

    def _follow_outward(self) -> None:
        """Where the best reply is far out, solve in growing boxes for as long as it is on the
        edge. SCIP would take all its effort to show as much."""
        free = np.isinf(self.box.high - self.box.low)
        while free.any() and self.best and not self._ran_off() and not self.clock.expired:
            radius = OUTWARD * np.abs(self.best.y[free]).max()
            if radius < OUTWARD**2:
                return
            self.keep([self.follower.within(self.x, self.best.y, radius, self.scale, self.clock)])
            if np.abs(self.best.y[free]).max() < radius / 2:
                return

    def fragile(self) -> bool:
        """Whether a violation of the tolerance buys a leap, as in x y <= 0 at a tiny
        x. Only a constraint whose slope in y depends on the point can do so."""
        facts, lower = structure(self.twin), self.twin.lower
        rows = (lower.inequalities, lower.equalities)
        if not self.best or all((facts.joint_degree[root] <= 1).all() for root in rows):
            return False
        leeway = FEASIBILITY_TOL, FEASIBILITY_TOL
        found = self.follower.solve(self.x, self.best.y, self.scale, self.clock, leeway)
        (values,) = self.follower.measure(self.x, found.point)
        gain = (self.best.value - values[0]) / self.scale
        return bool(values[2:].max() < 2 * FEASIBILITY_TOL and gain > FRAGILE_GAIN)

    def _excluded(self) -> bool:
        """Whether bounds that cross, or a constraint on x alone, leave no reply."""
        lower, degree = self.twin.lower, structure(self.twin).degree
        fixed = degree[lower.inequalities] == 0, degree[lower.equalities] == 0
        excluded = bool((lower.min > lower.max).any())
        if fixed[0].any() or fixed[1].any():
            values = self.twin.values(self.x, self.start)
            missed = np.r_[values.g[fixed[0]], np.abs(values.h[fixed[1]])]
            excluded |= bool((missed > 100 * REPLY_VIOLATION).any())
        return excluded

    def _ran_off(self) -> bool:
        """Whether the best reply is far beyond both x and the start, where no bound stops it."""
        return self.unbounded or self._is_beyond(OUTWARD * np.abs(self.start).max())

    def _is_beyond(self, distance: float) -> bool:
        reach = max(RUNAWAY * np.abs(self.x).max(initial=1), distance)
        if not self.best or not (far := np.abs(self.best.y) > reach).any():
            return False
        return bool(np.isinf(np.where(self.best.y > 0, self.box.high, self.box.low))[far].any())

    def _state(self) -> State:
        if self.best is None:
            return "infeasible" if self.bound == math.inf else "unknown"
        if self._ran_off():
            return "unbounded"
        self._doubt_bound()
        if self.closed:
            return "proved"
        # So far out, a search cannot tell an optimum from a slope that has become too gentle.
        blind = self.clock.expired or not self.searched or self._is_beyond(0.0)
        return "unknown" if blind else "searched"

    def _doubt_bound(self) -> None:
        if self.best and self.best.value < self.bound - 10 * self.slack:
            self.bound, self.route = -math.inf, "a reply below SCIP's bound voided it"

    def _by_convexity(self, means: Means) -> None:
        problem, start = self.twin, self.start
        if structure(problem).follower_kinks or structure(problem).follower_norms:
            problem = self.twin.derived("without kinks", lambda: without_kinks(self.twin))
            if not structure(problem).follower_convex_at(self.x):
                return
            start = np.r_[start, problem.lower.start[len(start) :]]
        follower = local_follower(problem)
        # The objective's terms, not their sum, should be about one.
        scale = self.scale / math.sqrt(len(start))
        # The leader often leaves the feasible set no interior, and IPOPT then needs some leeway.
        # That blurs the reply a little, so a follower that is cheap to solve first tries without.
        for leeway in (0, LEEWAY) if len(start) <= CHEAP_UP_TO else (LEEWAY, 0):
            found = follower.solve(self.x, start, scale, self.clock, (leeway, 0), means=means)
            if reply := follower.candidate(self.x, found.point, found.multipliers):
                y = reply.y[: len(self.start)]
                self.keep([Candidate(y, reply.value), self.follower.candidate(self.x, y)])
            if self.best:
                bound = max(self.bound, follower.convex_bound(self.x, found))
                self.bound, self.route = min(bound, self.best.value), "convexity"
            if self.closed or self._ran_off() or not follower.counts[0]:
                return

    def _by_scip(self) -> None:
        follower, lower = self.follower, self.twin.lower
        if scalar_operations(structure(self.twin).follower_nodes) > SCIP_OPERATIONS:
            self.route = "the follower is too large for a global solve"
            return
        algebra = Algebra(lower.size)
        (f,), g, h = follower.tape.replay(algebra, constants(self.x), algebra.variables)
        # SCIP's tolerances are absolute. This makes them small beside the proof's, and takes
        # out the constant, which would cost digits.
        offset, weight = f.constant, 10 / self.scale
        f = f.plus(constants([-offset])[0]).times(weight)
        program = GlobalProgram(algebra, lower.min, lower.max, lower.integer, f, g, h)
        known = self.best.value if self.best else math.inf
        limits = Limits(
            self.clock.within(SCIP_SECONDS),
            work=SCIP_WORK,
            enough=weight * (known - offset - self.slack / 2),
            cutoff=weight * (known - offset) + 0.1,
            gap=weight * self.slack / 4,
            tolerance=1e-8,
            settings=_SETTINGS,
        )
        found = solve_globally(program, limits)
        for point in found.points:
            self.keep([follower.candidate(self.x, point)])
        for point in found.points[:1]:
            self.keep([follower.descend(self.x, point, self.scale, self.clock)])
        self.unbounded = found.end == "unbounded" and self.best is not None
        self.bound = max(self.bound, offset + found.bound / weight)
        if found.end == "inexpressible":
            self.route = f"SCIP cannot express {found.reason}"
        else:
            self.route = "SCIP's global bound" if self.closed else "SCIP's bound did not close"
