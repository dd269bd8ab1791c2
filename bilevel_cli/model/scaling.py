"""A problem's well-scaled twin, on which the solvers work.

The twin has the same solutions, in natural units. Its objectives and constraints vary by about
one over a unit step, bounds written as constraints are bounds, and two opposite inequalities
are one equality. Answers are always judged on the user's own problem.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from . import algebra, graph
from .graph import FOLLOWER, LEADER, Array, Node, constant
from .intervals import Interval
from .problem import Constraint, Level, Problem, Variable
from .structure import structure
from .units import ANALYSED_VARIABLES, NEAR_ENOUGH, natural_units

PROBES = 6


@dataclass(frozen=True, eq=False)
class Scaling:
    """(x, y) = origin + unit * (the twin's x, y). Each objective is its unit times the twin's."""

    problem: Problem
    twin: Problem
    origin: Array
    unit: Array
    upper_unit: float
    lower_unit: float

    def to_twin(self, x: Array, y: Array) -> tuple[Array, Array]:
        both = (np.concatenate([x, y]) - self.origin) / self.unit
        return both[: len(x)], both[len(x) :]

    def to_user(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The user's point, within the user's bounds despite rounding."""
        both = self.origin + self.unit * np.concatenate([x, y])
        upper, lower = self.problem.upper, self.problem.lower
        return (
            np.clip(both[: len(x)], upper.min, upper.max),
            np.clip(both[len(x) :], lower.min, lower.max),
        )


def scaling(problem: Problem) -> Scaling:
    return problem.derived("scaling", lambda: _scaled(problem))


def in_own_units(problem: Problem) -> Problem:
    """A copy of a problem whose twin keeps the user's origin and units, for a second opinion."""
    copy = Problem(problem.name, problem.upper, problem.lower)
    size = problem.upper.size + problem.lower.size
    copy.derived("scaling", lambda: _scaled(copy, (np.zeros(size), np.ones(size))))
    return copy


def _scaled(problem: Problem, units: tuple[Array, Array] | None = None) -> Scaling:
    size = problem.upper.size
    with np.errstate(all="ignore"):
        origin, unit = units or natural_units(problem)
        variation, opposites = _probe(problem, origin, unit)
    spans = {LEADER: slice(0, size), FOLLOWER: slice(size, None)}

    def substitute(node: Node, args: list[Node]) -> Node:
        if node.op != "variable":
            return graph.rebuilt(node, args)
        own = spans[node.depends]
        factor, shift = (graph.part_of(node, each[own], each[own]) for each in (unit, origin))
        node = _times(node, factor)
        return algebra.add([node, constant(shift)], [1, 1]) if shift.any() else node

    nodes = graph.fold(problem.nodes, substitute)
    levels, factors = [], []
    for level, (which, span) in zip((problem.upper, problem.lower), spans.items(), strict=True):
        box, absorbed = structure(problem).own_bounds(which)
        box = Interval(*((end - origin[span]) / unit[span] for end in box))
        start = (level.start - origin[span]) / unit[span]
        first, second = opposites[level.inequalities]
        both_kept = ~(absorbed[first] | absorbed[second])
        first, second = first[both_kept], second[both_kept]
        absorbed[first] = absorbed[second] = True
        rows, equalities = (
            _times(nodes[root], 1 / variation[root])
            for root in (level.inequalities, level.equalities)
        )
        constraints = (
            Constraint("", algebra.take(rows, np.flatnonzero(~absorbed))),
            Constraint("", equalities, equality=True),
            Constraint("", algebra.take(rows, first), equality=True),
        )
        factors.append(float(variation[level.objective][0]))
        objective = _times(nodes[level.objective], np.array([1 / factors[-1]]))
        levels.append(Level(_variables(level, box, start), objective, 1, "", constraints))
    return Scaling(problem, Problem("", levels[0], levels[1]), origin, unit, *factors)


def _times(node: Node, factors: Array) -> Node:
    return algebra.elementwise("mul", node, constant(factors)) if (factors != 1).any() else node


def _variables(level: Level, box: Interval, start: Array) -> tuple[Variable, ...]:
    low = np.where(level.integer, np.ceil(box.low - 1e-9), box.low)
    high = np.where(level.integer, np.floor(box.high + 1e-9), box.high)
    start = np.clip(start, low, high)
    return tuple(
        replace(each, min=low[each.span], max=high[each.span], start=start[each.span])
        for each in level.variables
    )


def _probe(
    problem: Problem, origin: Array, unit: Array
) -> tuple[dict[Node, Array], dict[Node, tuple[Array, Array]]]:
    """How much each function varies over a unit step, and which inequalities are opposites."""
    size, facts = problem.upper.size, structure(problem)
    random = np.random.default_rng(0)

    def values(point: Array) -> list[Array]:
        results = graph.evaluate(problem.nodes, point[:size], point[size:])
        return [results[root] for root in problem.roots]

    # Over a long step, the curvature of many terms would add up and swamp their slopes.
    step = 1.0 if len(origin) <= ANALYSED_VARIABLES else 1e-3
    changes = []
    for _ in range(PROBES):
        here, there, other = (near(random, origin, unit, facts.box) for _ in range(3))
        if step < 1:
            there = here + step * (there - other)
        replied = np.r_[here[:size], there[size:]]
        change = [a - b for a, b in zip(values(here), values(there), strict=True)]
        change[3] = values(here)[3] - values(replied)[3]  # The follower sees only changes in y.
        changes.append(change)
    variation = {}
    for index, root in enumerate(problem.roots):
        found = 2 / step * typical(np.array([change[index] for change in changes]))
        if index % 3 == 0:  # An objective is a sum, and each term should vary by about one.
            found /= np.sqrt(max(1, len(origin) / 10))
        found = np.where(found > 0, found, 1)
        plain = np.abs(np.log(found)) <= np.log(NEAR_ENOUGH)
        variation[root] = np.where(plain, 1, 2.0 ** np.round(np.log2(found)))
    anywhere = [values(origin + unit * random.standard_normal(len(unit))) for _ in range(4)]
    opposites = {
        root: _opposites(
            np.array([each[index] for each in anywhere]), facts.joint_degree[root] == 1
        )
        for index, root in enumerate(problem.roots)
        if index % 3 == 1
    }
    return variation, opposites


def near(random: np.random.Generator, centre: Array, reach: Array | float, box: Interval) -> Array:
    """A random point of the box within `reach` of its point nearest to `centre`."""
    centre = np.clip(centre, box.low, box.high)
    low, high = np.maximum(box.low, centre - reach), np.minimum(box.high, centre + reach)
    return low + (high - low) * random.random(len(centre))


def typical(changes: Array) -> Array:
    """The median size in each column, of the entries that are finite and not zero; or zero."""
    sizes = np.where(np.isfinite(changes) & (changes != 0), np.abs(changes), np.inf)
    middle = np.isfinite(sizes).sum(axis=0) // 2
    found = np.sort(sizes, axis=0)[middle, np.arange(sizes.shape[1])]
    return np.where(np.isfinite(found), found, 0)


def _opposites(values: Array, affine: Array) -> tuple[Array, Array]:
    """Pairs of affine rows whose values at several points are negative multiples."""
    rows = np.flatnonzero(affine & (values[0] != 0))
    directions = values[:, rows] / np.linalg.norm(values[:, rows], axis=0)
    order = np.argsort(np.abs(directions[0]))
    rows, directions = rows[order], directions[:, order]
    paired = np.flatnonzero(np.abs(directions[:, 1:] + directions[:, :-1]).max(axis=0) < 1e-11)
    return rows[paired], rows[paired + 1]
