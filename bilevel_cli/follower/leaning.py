"""Whether a point owes its objective to a pole, or to the tolerance."""

from __future__ import annotations

import numpy as np

from ..model import graph
from ..model.graph import Array, Node
from ..model.problem import Problem
from ..model.structure import structure
from ..numerics.projection import project
from .engine import ROUNDING
from .violations import row_sizes

# A change in F above this share of 1 + |F| is more than an answer may owe to either.
NOTICEABLE = 1e-4
# The repair of a violation is dense, so larger problems go without it.
REPAIRED_UP_TO = 200
# A linear row that is missed by less than this share of its terms has bought nothing.
HARMLESS = 1e-10


def leans_on_pole(problem: Problem, objective: Node, x: Array, y: Array, tolerance: float) -> bool:
    """Whether an objective moves noticeably when a divisor, or a logarithm's argument, that is
    within the tolerance of zero is moved by the tolerance."""
    order = graph.ordered([objective])
    if all(graph.pole_argument(node) is None for node in order):
        return False
    from ..model.scaling import scaling

    scaled = scaling(problem)
    step = tolerance * scaled.unit * np.random.default_rng(0).uniform(1, 2, len(scaled.unit))
    here = graph.evaluate(order, x, y)
    beside = graph.evaluate(order, x + step[: len(x)], y + step[len(x) :])

    def visit(node: Node, args: list[Array]) -> Array:
        if node.op == "variable":
            return here[node]
        if (index := graph.pole_argument(node)) is not None:
            value = here[node.args[index]]
            moved = np.abs(beside[node.args[index]] - value)
            args[index] = np.where(np.abs(value) <= moved, np.abs(value) + moved, args[index])
        return graph.apply(node, args)

    F, away = here[order[-1]][0], graph.fold(order, visit)[order[-1]][0]
    return bool(abs(away - F) > NOTICEABLE * (1 + abs(F)))


def _harmless(problem: Problem, x: Array, y: Array) -> bool:
    """Whether all that a point misses is the last digits of rows of degree one in y."""
    upper, lower, degree = problem.upper, problem.lower, structure(problem).degree
    for level, own in ((upper, x), (lower, y)):
        if (np.maximum(level.min - own, own - level.max) > HARMLESS * np.abs(own)).any():
            return False
    values = graph.evaluate(problem.nodes, x, y)
    sizes, joint = row_sizes(problem, values, x, y), structure(problem).joint_degree
    # Beside other terms, one that should be zero carries their rounding error.
    noise = ROUNDING * max(1.0, np.abs(np.r_[x, y]).max())
    for level in (upper, lower):
        for root, missed in (
            (level.inequalities, values[level.inequalities]),
            (level.equalities, np.abs(values[level.equalities])),
        ):
            plain = (degree[root] <= 1) & (joint[root] <= 2)
            if (missed > np.where(plain, HARMLESS * sizes[root] + min(noise, HARMLESS), 0)).any():
                return False
    return True


def repaired_objective(problem: Problem, x: Array, y: Array) -> float:
    """F at the nearest point that violates no constraint at all, as far as one is found."""
    size = len(x)
    if size + len(y) > REPAIRED_UP_TO or _harmless(problem, x, y):
        return problem.values(x, y).F
    import casadi as ca

    from ..model.scaling import scaling
    from ..numerics.buffers import Buffered

    model, unit = problem.model, scaling(problem).unit
    equalities = model.H.numel() + model.h.numel()

    def build() -> Buffered:
        rows, both = (
            ca.vertcat(model.H, model.h, model.G_all, model.g_all),
            ca.vertcat(model.x, model.y),
        )
        return Buffered([both], [ca.densify(rows), ca.jacobian(rows, both)])

    function = problem.derived("constraints", build)
    held = np.arange(len(function.outputs[0])) < equalities

    def violated(point: Array) -> tuple[Array, Array]:
        values = function(point * unit)[0]
        held[:] |= values > 0
        return values[held], function.dense(1)[held] * unit

    free = ~np.r_[problem.upper.integer, problem.lower.integer]
    point = project(violated, np.r_[x, y] / unit, free) * unit
    return problem.values(point[:size], point[size:]).F
