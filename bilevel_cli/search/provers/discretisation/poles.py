"""Poles of F. SCIP keeps away from them, so its bound says nothing of the points beside one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....model import graph
from ....model.graph import Node
from ....model.intervals import Interval, intervals
from ....model.problem import Problem
from ....model.structure import structure
from ....model.symbolic import to_casadi
from ....numerics.forms import Form, Tape
from ....numerics.scip import Limits, solve_globally
from ...stage import Turn
from .rounds import SOURCE, Rounds
from .stages import Discretising

NEAR = 1e-6
WORK = 1000
SECONDS = 5.0
# Variables without bounds are cut off here, so that only a pole makes F's range endless.
WIDE = 1e3
POLE = "The leader's objective has a pole that feasible points may approach, so no bound holds."


class Poles(Discretising):
    def run(self, turn: Turn) -> bool:
        if self.work.expressible and not self.ledger.impossible and pole_in_reach(self.rounds):
            self.ledger.void(POLE, SOURCE)
        return False


def poles_of(problem: Problem) -> list[Node]:
    """The expressions at whose zeros F may be infinite."""
    order = graph.ordered([problem.upper.objective])
    return [node.args[k] for node in order if (k := graph.pole_argument(node)) is not None]


def pole_in_reach(rounds: Rounds) -> bool:
    """False if F is bounded below beside its poles, or no feasible point comes near one."""
    work, master = rounds.work, rounds.master
    twin, size = work.twin, work.twin.upper.size
    if not (poles := poles_of(twin)) or rounds.last.end == "inexpressible":
        return False
    order = graph.ordered([twin.upper.objective])
    low, high = structure(twin).box
    centre = np.clip(0, low, high)
    low, high = np.maximum(low, centre - WIDE), np.minimum(high, centre + WIDE)
    ranges = intervals(order, Interval(low[:size], high[:size]), Interval(low[size:], high[size:]))
    if np.isfinite(ranges[twin.upper.objective].low).all():
        return False
    model = twin.model
    tape = Tape([model.x, model.y], to_casadi(poles, model.x, model.y))
    columns = tape.replay(master.algebra, *master.primal)
    squares = [master.algebra.product(form, form) for column in columns for form in column]
    program = master.program(work.cuts, work.boxed(rounds.system, None))
    beside = [square.times(1 / NEAR).plus(Form(-NEAR)) for square in squares]
    program = replace(program, objective=Form(), choices=[*program.choices, beside])
    return solve_globally(program, Limits(work.clock.within(SECONDS), WORK)).end != "infeasible"
