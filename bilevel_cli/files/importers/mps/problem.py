"""An instance as a Problem: a variable for each column, and a block of rows for each level."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....model import graph
from ....model.graph import FOLLOWER, LEADER, Array, Node
from ....model.labels import Layout
from ....model.problem import Block, Constraint, Level, Problem, Variable
from .program import Entries, Instance, Program, unused
from .spelling import linear_text

# A matrix with at most this many cells is kept dense, which saves importing SciPy.
DENSE_CELLS = 100_000
TERMS_SHOWN = 12


def build(found: Instance, file: str) -> Problem:
    program = found.program
    width, height = len(program.columns.names), len(program.rows.names)
    levels = _Levels(program, found.columns)
    cost, theirs = np.zeros(width), np.zeros(height, dtype=bool)
    cost[found.columns], theirs[found.rows] = found.cost, True
    titles = unused(["leader_row", "follower_row"], program.columns.names)
    upper = Level(
        levels.variables(LEADER),
        levels.objective(program.sense * program.columns.cost, program.sense * program.constant),
        program.sense,
        linear_text(program.columns.names, program.columns.cost, program.constant, TERMS_SHOWN),
        levels.constraints(titles[0], np.flatnonzero(~theirs)),
    )
    lower = Level(
        levels.variables(FOLLOWER),
        levels.objective(found.sense * cost, 0.0),
        found.sense,
        linear_text(program.columns.names, cost, 0.0, TERMS_SHOWN),
        levels.constraints(titles[1], found.rows),
    )
    return Problem(found.name, upper, lower, file=file)


class _Levels:
    def __init__(self, program: Program, followers: Array) -> None:
        self.program = program
        self.owner = np.full(len(program.columns.names), LEADER)
        self.owner[followers] = FOLLOWER
        self.own = {level: np.flatnonzero(self.owner == level) for level in (LEADER, FOLLOWER)}
        self.nodes = {level: graph.variable(level, 0, len(own)) for level, own in self.own.items()}

    def variables(self, level: int) -> tuple[Variable, ...]:
        names, _, low, high, integer = self.program.columns
        low, high, start = low[:, None], high[:, None], np.clip(1.0, low, high)[:, None]
        return tuple(
            Variable(names[at], offset, low[at], high[at], start[at], bool(integer[at]))
            for offset, at in enumerate(self.own[level].tolist())
        )

    def objective(self, cost: Array, constant: float) -> Node:
        entries = Entries(np.zeros(len(cost), int), np.arange(len(cost)), cost)
        return self.affine(entries, np.array([constant]))

    def constraints(self, title: str, chosen: Array) -> tuple[Constraint, ...]:
        rows = self.program.rows
        chosen = chosen[np.isfinite(rows.low[chosen]) | np.isfinite(rows.high[chosen])]
        low, high = rows.low[chosen], rows.high[chosen]
        labels = [rows.names[at] for at in chosen]
        layout = Layout((title.upper(),), (labels,), np.arange(len(chosen))[:, None])
        shown = ", ".join(labels[:TERMS_SHOWN]) + ", …" * (len(labels) > TERMS_SHOWN)
        block = Block(title, f"the rows {shown}", len(chosen), layout, named=True)
        kinds = (
            (np.isfinite(high) & (low < high), 1, high, False),
            (np.isfinite(low) & (low < high), -1, low, False),
            (low == high, 1, high, True),
        )
        return tuple(
            Constraint(title, self.rows(chosen[at], sign, side[at]), equality, block, at, -sign)
            for mask, sign, side, equality in kinds
            if len(at := np.flatnonzero(mask))
        )

    def rows(self, chosen: Array, sign: int, side: Array) -> Node:
        """`sign` times the chosen rows' excess over `side`."""
        row, column, value = self.program.entries
        place = np.full(len(self.program.rows.names), -1)
        place[chosen] = np.arange(len(chosen))
        kept = place[row] >= 0
        return self.affine(
            Entries(place[row[kept]], column[kept], sign * value[kept]), -sign * side
        )

    def affine(self, entries: Entries, constant: Array) -> Node:
        shape, terms = (len(constant), 1), []
        for level, own in self.own.items():
            if (kept := (self.owner[entries.column] == level) & (entries.value != 0)).any():
                at = entries.row[kept], np.searchsorted(own, entries.column[kept])
                matrix = _matrix(at, entries.value[kept], (len(constant), len(own)))
                terms.append(graph.operation("linear", [self.nodes[level]], shape, matrix))
        terms.append(graph.constant(constant + 0.0))
        return graph.operation("add", terms, shape, (1,) * len(terms))


def _matrix(at: tuple[Array, Array], values: Array, shape: tuple[int, int]) -> Any:
    if shape[0] * shape[1] <= max(DENSE_CELLS, 2 * len(values)):
        matrix = np.zeros(shape)
        matrix[at] = values
        return matrix
    from scipy import sparse

    return sparse.csr_matrix((values, at), shape=shape)
