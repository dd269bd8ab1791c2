"""A column of the tree's program for each sum that the facts speak of, so that a fact is a
disjunction of bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....classes import dataclass
from ....numerics.lattice import step_of
from ....numerics.triplets import Array, Matrix
from .facts import Fact, Term, signed
from .form import Form
from .milp import SWITCH
from .program import Program, negated, row_factor


@dataclass(frozen=True, eq=False)
class Gauge:
    """Row i of `sums` is `units[i]` times a literal, which is whole if `stepped[i]`. A row whose
    coefficients are too far apart has no literal, which is marked -1."""

    sums: Matrix
    literals: Array
    units: Array
    stepped: Array

    def past(self, rows: Array, start: Array, rise: Array, leeway: Array) -> Fact:
        """One of these sums is more than `rise` above `start`, which is a value that it can take.
        A rise within `leeway` of a step counts as that step."""
        units, stepped = self.units[rows], self.stepped[rows]
        steps = np.round(start / units) + np.floor((rise + leeway) / units) + 1
        level = start + np.where(np.abs(rise) <= leeway, 0.0, rise)
        return self._fact(rows, np.where(stepped, steps, level / units), ~stepped)

    def at_least(self, rows: Array, levels: Array) -> Fact:
        """One of these sums reaches its level."""
        sides = levels / self.units[rows]
        steps = np.ceil(sides - 1e-9 - 1e-13 * np.abs(sides))
        return self._fact(
            rows, np.where(self.stepped[rows], steps, sides), np.zeros(len(rows), bool)
        )

    def _fact(self, rows: Array, sides: Array, strict: Array) -> Fact:
        literals = self.literals[rows]
        if (known := literals >= 0).all():
            return Fact(literals, sides, strict)
        others = [
            Term(*self.sums.row(rows[i]), sides[i], strict[i]) for i in np.flatnonzero(~known)
        ]
        return Fact(literals[known], sides[known], strict[known], others)


class Gauges:
    """Gives each distinct sum one column. A sum of one term is that term's own column."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self._columns: dict[bytes, int] = {}
        self._sums: list[tuple[Array, Array, bool]] = []

    def watch(self, sums: Matrix) -> Gauge:
        height = sums.shape[0]
        literals, units, stepped = np.full(height, -1), np.ones(height), np.zeros(height, bool)
        for row in np.flatnonzero(sums.counts).tolist():
            columns, values = sums.row(row)
            sizes = np.abs(values)
            if sizes.max() >= SWITCH * sizes.min():
                continue
            whole = self.form.whole[columns]
            step = step_of(values) if whole.all() else 0.0
            unit = step or (sizes[0] if len(sizes) == 1 else 1 / row_factor(sizes, whole))
            values = np.round(values / step) if step else values / unit
            column = self._column(columns, values * np.sign(values[0]), bool(step))
            literals[row], units[row], stepped[row] = 2 * column + (values[0] < 0), unit, bool(step)
        return Gauge(sums, literals, units, stepped)

    def _column(self, columns: Array, values: Array, whole: bool) -> int:
        if len(columns) == 1:
            return int(columns[0])
        key = columns.tobytes() + values.tobytes()
        if key not in self._columns:
            self._columns[key] = self.form.relaxation.width + len(self._sums)
            self._sums.append((columns, values, whole))
        return self._columns[key]

    def program(self, restated: Array, literals: Array, units: Array) -> Program:
        """The relaxation, with the new columns and the equations that define them. Each row in
        `restated` is a multiple of a literal, and so becomes a bound."""
        base, count = self.form.relaxation, len(self._sums)
        if not count:
            return base
        columns, values, whole = zip(*self._sums, strict=True)
        rows = np.arange(count).repeat([len(each) for each in columns])
        sums = Matrix(rows, np.concatenate(columns), np.concatenate(values), (count, base.width))
        program = base.with_columns(*sums.ranges(base.low, base.high), np.array(whole))
        equations = Matrix.of(
            np.concatenate([rows, np.arange(count)]),
            np.concatenate([sums.columns, base.width + np.arange(count)]),
            np.concatenate([sums.values, -np.ones(count)]),
            (count, program.width),
        )
        tops = signed(program.high, program.low)
        new = literals >= 2 * base.width
        np.minimum.at(tops, literals[new], (base.sides + base.crumbs)[restated[new]] / units[new])
        tops = np.where(program.integer.repeat(2), np.floor(tops + 1e-9 + 1e-13 * abs(tops)), tops)
        program = replace(program, low=-tops[1::2], high=tops[0::2])
        program = program.take(np.delete(np.arange(len(base.sides)), restated[new]))
        both = Matrix.stacked([equations, negated(equations)])
        return program.with_rows(both, np.zeros(2 * count))
