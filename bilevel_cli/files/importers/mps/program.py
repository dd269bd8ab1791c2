"""What the two files say: one linear program, and the follower's share of it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....classes import dataclass
from ....model.graph import Array


class Columns(NamedTuple):
    names: list[str]
    cost: Array
    low: Array
    high: Array
    integer: Array


class Rows(NamedTuple):
    names: list[str]
    low: Array
    high: Array


class Entries(NamedTuple):
    """The matrix, as triplets. No place is given twice."""

    row: Array
    column: Array
    value: Array


@dataclass(frozen=True)
class Program:
    """Optimise `columns.cost` times the columns, plus `constant`; `sense` is -1 to maximise."""

    columns: Columns
    rows: Rows
    entries: Entries
    constant: float = 0.0
    sense: int = 1

    def with_columns(self, columns: Columns) -> Program:
        return replace(self, columns=Columns(*map(_joined, self.columns, columns)))

    def with_rows(self, rows: Rows, *parts: Entries) -> Program:
        """More rows at the end, whose entries count them from 0."""
        moved = [part._replace(row=part.row + len(self.rows.names)) for part in parts]
        entries = Entries(*map(_joined, self.entries, *moved))
        return replace(self, rows=Rows(*map(_joined, self.rows, rows)), entries=entries)


@dataclass(frozen=True)
class Instance:
    """The follower owns these columns and rows of the leader's program, and optimises `cost`
    times its columns in its own `sense`."""

    name: str
    program: Program
    columns: Array
    rows: Array
    cost: Array
    sense: int = 1


def _joined(*parts: Any) -> Any:
    if isinstance(parts[0], list):
        return [item for part in parts for item in part]
    return np.concatenate(parts)


def binaries(names: list[str]) -> Columns:
    count = len(names)
    return Columns(names, np.zeros(count), np.zeros(count), np.ones(count), np.ones(count, bool))


def unused(wanted: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The wanted names, with a number after any that is taken or repeated."""
    seen, names = set(taken), []
    last: dict[str, int] = {}
    for stem in wanted:
        name = stem
        while name in seen:
            last[stem] = last.get(stem, 1) + 1
            name = f"{stem}_{last[stem]}"
        seen.add(name)
        names.append(name)
    return names
