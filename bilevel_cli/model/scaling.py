"""A problem's well-scaled twin, on which the solvers work.

The twin has the same solutions, in natural units. Its objectives and constraints vary by about
one over a unit step, bounds written as constraints are bounds, two opposite inequalities are one
equality, and no equality repeats the others. Answers are always judged on the user's own problem.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from ..classes import dataclass
from ..numerics.buffers import Buffered
from ..numerics.switches import BIG
from ..numerics.triplets import Matrix, largest
from . import algebra, graph
from .domains import within_domain
from .graph import FOLLOWER, LEADER, Array, Node, constant
from .intervals import Interval, intervals
from .problem import Constraint, Level, Problem, Variable
from .redundancy import opposites, repeated
from .structure import structure
from .units import ANALYSED_VARIABLES, NEAR_ENOUGH, natural_units

PROBES = 6
LOGSUMEXP_RANGE = 40.0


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
    size = problem.upper.size + problem.lower.size
    return _in_units(problem, np.zeros(size), np.ones(size))


def in_units_at(problem: Problem, x: Array, y: Array, most: float) -> Problem:
    """A copy whose twin has its origin at a point, and units so fine that none moves F by more
    than `most`. A large term that the point does not pay then hides no small one."""
    model, unit = problem.model, scaling(problem).unit
    gradient = ca.densify(ca.gradient(model.F, ca.vertcat(model.x, model.y)))
    steps = (
        np.nan_to_num(np.abs(Buffered([model.x, model.y], [gradient])(x, y)[0]), posinf=0) * unit
    )
    fine = unit / 2.0 ** np.ceil(np.log2(np.maximum(steps / most, 1)))
    integer = np.r_[problem.upper.integer, problem.lower.integer]
    return _in_units(problem, np.r_[x, y], np.where(integer, 1.0, fine))


def _in_units(problem: Problem, origin: Array, unit: Array) -> Problem:
    copy = Problem(problem.name, problem.upper, problem.lower)
    copy.derived("scaling", lambda: _scaled(copy, (origin, unit)))
    return copy


def _scaled(problem: Problem, units: tuple[Array, Array] | None = None) -> Scaling:
    size = problem.upper.size
    with np.errstate(all="ignore"):
        origin, unit = units or natural_units(problem)
        variation = _variations(problem, origin, unit)
    several = any(root.size > 1 for root in problem.roots)
    affine = _affine_rows(problem) if several else {}
    ranges: dict[Node, Interval] = {}
    if any(node.op == "logsumexp" for node in problem.nodes):
        facts = structure(problem)
        ranges = intervals(problem.nodes, facts.leader_box, facts.follower_box())
    spans = {LEADER: slice(0, size), FOLLOWER: slice(size, None)}

    def substitute(node: Node, args: list[Node]) -> Node:
        if node.op == "logsumexp":
            return _plain_logsumexp(node, args[0], ranges[node.args[0]])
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
        box = within_domain(problem, box) if which == FOLLOWER else box
        box = Interval(*((end - origin[span]) / unit[span] for end in box))
        start = (level.start - origin[span]) / unit[span]
        first = second = np.zeros(0, dtype=int)
        needed = np.arange(level.equalities.size)
        if affine:
            first, second = opposites(*affine[level.inequalities])
            needed = needed[~repeated(*affine[level.equalities])]
        both_kept = ~(absorbed[first] | absorbed[second])
        first, second = first[both_kept], second[both_kept]
        absorbed[first] = absorbed[second] = True
        rows, equalities = (
            _times(nodes[root], 1 / variation[root])
            for root in (level.inequalities, level.equalities)
        )
        constraints = (
            Constraint("", algebra.take(rows, np.flatnonzero(~absorbed))),
            Constraint("", algebra.take(equalities, needed), equality=True),
            Constraint("", algebra.take(rows, first), equality=True),
        )
        factors.append(float(variation[level.objective][0]))
        objective = _times(nodes[level.objective], np.array([1 / factors[-1]]))
        levels.append(Level(_variables(level, box, start), objective, 1, "", constraints))
    twin = Problem("", levels[0], levels[1], varies=problem.varies)
    return Scaling(problem, twin, origin, unit, *factors)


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


def _variations(problem: Problem, origin: Array, unit: Array) -> dict[Node, Array]:
    """How much each function varies over a unit step."""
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
        variation[root] = _rounded_unit(np.where(found > 0, found, 1))
    if problem.has_integers:
        integer = np.r_[problem.upper.integer, problem.lower.integer]
        for root, (slopes, _) in facts.linearised(near(random, origin, unit, facts.box)).items():
            variation[root] = _beside_switches(slopes.scaled(None, unit), integer, variation[root])
    return variation


def _beside_switches(slopes: Matrix, integer: Array, variation: Array) -> Array:
    """A row with a big-M on an integer variable is measured by its other terms."""
    count, sizes = len(variation), np.nan_to_num(np.abs(slopes.values), posinf=0)
    whole, top = integer[slopes.columns], largest(slopes.rows, sizes, count)
    big = whole & (BIG * sizes > top[slopes.rows])
    rest = largest(slopes.rows, sizes * ~big, count)
    switched = (rest > 0) & (BIG * rest <= top)
    return np.where(switched, _rounded_unit(np.where(switched, rest, 1)), variation)


def _rounded_unit(size: Array) -> Array:
    return np.where(np.abs(np.log(size)) <= np.log(NEAR_ENOUGH), 1, 2.0 ** np.round(np.log2(size)))


def _affine_rows(problem: Problem) -> dict[Node, tuple[Matrix, Array]]:
    """The coefficients and constants of the rows, with none for a row that is not affine."""
    facts, found = structure(problem), {}
    linearised = facts.linearised(np.zeros(problem.upper.size + problem.lower.size))
    for root, (slopes, values) in linearised.items():
        found[root] = slopes.where(facts.joint_degree[root][slopes.rows] == 1), values
    return found


def _plain_logsumexp(node: Node, argument: Node, reach: Interval) -> Node:
    """Without the largest element taken out, where no exponential can overflow or vanish. That
    largest element is a kink to a global solver."""
    least, most = reach.low.max(), reach.high.max()
    if not most - least < LOGSUMEXP_RANGE:
        return graph.rebuilt(node, [argument])
    shift = constant(least)
    terms = algebra.elementwise("exp", algebra.subtract(argument, shift))
    return algebra.add([algebra.elementwise("log", algebra.total(terms)), shift], [1, 1])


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
