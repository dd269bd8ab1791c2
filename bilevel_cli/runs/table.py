"""A variable, definition or named constraint at a point, with its labels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..classes import dataclass
from ..errors import InputError, suggestion
from ..model.graph import Array
from ..model.labels import Label, Layout, split_key

Kind = Literal["leader", "follower", "definition", "constraint"]
# A message lists this many names.
LISTED = 20
# The index of a table that gathers many variables. No set can have this name.
BY_NAME = "variable name"


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` has `value`, or `slack` and `dual`: a number for each element, NaN if unknown.

    Without `labels` it is a number, or a plain vector or matrix of this `shape`. A value within
    `noise` of 0 is a solver's rounding. A constraint `is_priced` if the leader reads its duals.
    """

    name: str
    kind: Kind | None
    columns: Mapping[str, Array]
    labels: Layout | None = None
    shape: tuple[int, ...] = ()
    noise: float = 0.0
    is_priced: bool = False

    @classmethod
    def of(cls, name: str, value: Any, axes: Sequence[Sequence[Label]] = ()) -> Table:
        """From a record's number, list or nested lists."""
        grid = np.array(value, dtype=float)
        if not axes:
            return cls(name, None, {"value": grid.ravel(order="F")}, shape=grid.shape)
        cells = np.argwhere(~np.isnan(grid))
        layout = Layout(("",) * len(axes), tuple(axes), cells)
        return cls(name, None, {"value": grid[tuple(cells.T)]}, layout)

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    @cached_property
    def layout(self) -> Layout | None:
        return self.labels or (Layout.numbered(*self.shape) if self.shape else None)

    @property
    def indices(self) -> list[str]:
        """A heading for each index: its set's name, made distinct."""
        sets = self.layout.sets if self.layout else ()
        plain = ("row", "column") if len(sets) == 2 else ("index",) * len(sets)
        return distinct((a or b for a, b in zip(sets, plain, strict=True)), self.columns)

    @property
    def gathers(self) -> bool:
        return self.labels is not None and self.labels.sets == (BY_NAME,)

    def label(self, index: int) -> str:
        if self.layout and self.gathers:
            return str(self.layout.key(index)[0])
        return self.layout.label(self.name, index) if self.layout else self.name

    @property
    def order(self) -> Array:
        return self.layout.order if self.layout else np.zeros(1, dtype=int)

    def cleaned(self, column: str = "value") -> Array:
        values = self.columns[column]
        return np.where(np.abs(values) <= self.noise, 0.0, values)

    def lines(self) -> Iterator[tuple[Any, ...]]:
        """Each element's labels and numbers, in the sets' order. None is an unknown number."""
        order, layout = self.order, self.layout
        axes = zip(layout.labels, layout.cells[order].T.tolist(), strict=True) if layout else ()
        labels = [[axis[at] for at in places] for axis, places in axes]
        numbers = [
            [each + 0.0 if math.isfinite(each) else None for each in values[order].tolist()]
            for values in self.columns.values()
        ]
        return zip(*labels, *numbers, strict=True)

    def rows(self) -> list[dict[str, Any]]:
        headings = [*self.indices, *self.columns]
        return [dict(zip(headings, line, strict=True)) for line in self.lines()]

    def part(self, key: str) -> Table:
        """The elements that the text between a key's brackets picks out."""
        if (layout := self.layout) is None:
            raise InputError(f"'{self.name}' is one number, with no labels")
        chosen = layout.select(self.name, key)
        columns = {name: values[chosen] for name, values in self.columns.items()}
        return replace(self, columns=columns, labels=replace(layout, cells=layout.cells[chosen]))


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with _2, _3 and so on after any that is taken, in any letter case."""
    seen, found = {each.casefold() for each in taken}, []
    for name in names:
        spelt, count = name, 1
        while spelt.casefold() in seen:
            count += 1
            spelt = f"{name}_{count}"
        seen.add(spelt.casefold())
        found.append(spelt)
    return found


def find_table(tables: Mapping[str, Table], key: str) -> Table:
    """The table of a name, or the part of it that a key such as `flow[L1, *]` picks out."""
    if key in tables:
        return tables[key]
    for table in tables.values():
        if table.gathers and table.labels and (at := table.labels.position(0, key)) is not None:
            columns = {"value": table.columns["value"][[at]]}
            return Table(key, table.kind, columns, noise=table.noise)
    name, inside = split_key(key)
    if name in tables and inside is not None:
        return tables[name].part(inside)
    listed = ", ".join(list(tables)[:LISTED]) + ", ..." * (len(tables) > LISTED)
    hint = suggestion(name, tables) or f"; there are {listed}"
    raise InputError(f"there is no variable, definition or named constraint '{name}'{hint}")
