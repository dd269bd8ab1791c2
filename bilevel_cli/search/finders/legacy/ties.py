"""Whether a convex follower has several optimal replies, between which the leader cares."""

from __future__ import annotations

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from ....follower.reply import best_reply
from ....model import algebra, graph
from ....model.graph import FOLLOWER, Array
from ....model.problem import Problem
from ....numerics.buffers import Buffered
from ...ledger import Entry
from ...local.workspace import Workspace

# A slope in f that moves a tied reply all the way, and a unique one hardly at all.
TILT = 1e-7


def has_tie(work: Workspace, point: Entry) -> bool:
    """Whether tilting f for the leader, or against, changes F at this point's x."""
    twin, model = work.twin, work.twin.model
    x, y = work.scaled.to_twin(point.x, point.y)
    (slope,) = Buffered([model.x, model.y], [ca.densify(ca.gradient(model.F, model.y))])(x, y)
    if not 0 < (steepest := np.abs(slope).max()) < math.inf:
        return False
    for tilt in (TILT, -TILT):
        tilted = _tilted(twin, tilt * slope / steepest)
        reply = best_reply(tilted, x, y, work.request.seed, work.clock, quick=True).y
        F = math.inf if reply is None else work.scaled.upper_unit * twin.values(x, reply).F
        if abs(F - point.F) > work.ledger.gap:
            return True
    return False


def _tilted(problem: Problem, slope: Array) -> Problem:
    y = graph.variable(FOLLOWER, 0, len(slope))
    tilt = algebra.total(algebra.elementwise("mul", y, graph.constant(slope)))
    objective = algebra.add([problem.lower.objective, tilt], [1, 1])
    return Problem("", problem.upper, replace(problem.lower, objective=objective))
