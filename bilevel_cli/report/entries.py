"""The values of several runs, entry by entry."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..model.graph import Array
from ..model.labels import split_key
from ..runs.result import Result
from ..runs.table import Table, find_table

# A value has moved if it differs by this share of 1 + its size.
MOVED = 1e-6


def variables(result: Result, *kinds: str) -> list[Table]:
    """The leader's variables and the follower's, or those of one kind."""
    return [
        each for each in result.tables.values() if each.kind in (kinds or ("leader", "follower"))
    ]


def named_tables(result: Result, keys: Iterable[str]) -> list[Table]:
    """Those that this result has."""
    tables = []
    for key in keys:
        with suppress(InputError):
            tables.append(find_table(result.tables, key))
    return tables


class Entries:
    """Takes the tables of one run after another. What `--fix` holds, as `held` names it, is left
    out; and so are the entries past the `most` that a table is read for."""

    def __init__(self, held: Collection[str] = (), most: int | None = None) -> None:
        self.held = {_spaceless(each) for each in held}
        self.most, self.runs, self.is_cut = most, 0, False
        self._values: dict[str, dict[int, float]] = {}

    @classmethod
    def of(
        cls, runs: Iterable[Iterable[Table]], held: Collection[str] = (), most: int | None = None
    ) -> Entries:
        entries = cls(held, most)
        for tables in runs:
            entries.add(tables)
        return entries

    def add(self, tables: Iterable[Table]) -> None:
        for table in (each for each in tables if each.name not in self.held):
            chosen = table.order[: self.most]
            self.is_cut |= len(chosen) < table.size
            for column in table.columns:
                values = table.cleaned(column)
                for at in chosen[~np.isnan(values[chosen])]:
                    label = table.label(at) + f" {column}" * (column != "value")
                    if not self.held or _spaceless(label) not in self.held:
                        self._values.setdefault(label, {})[self.runs] = values[at]
        self.runs += 1

    @property
    def labels(self) -> list[str]:
        return list(self._values)

    def column(self, label: str) -> Array:
        """An entry's value in each run, or NaN."""
        return np.array([self._values[label].get(run, np.nan) for run in range(self.runs)])

    def foremost(self, count: int) -> list[str]:
        """So many labels, in order: first those that move from run to run, and last those at 0."""

        def dullness(label: str) -> tuple[bool, bool]:
            low, high = min(self._values[label].values()), max(self._values[label].values())
            return high - low <= MOVED * (1 + abs(high)), low == high == 0

        chosen = set(sorted(self._values, key=dullness)[:count])
        return [label for label in self._values if label in chosen]


def _spaceless(key: str) -> str:
    name, inside = split_key(key)
    return name if inside is None else f"{name}[{''.join(inside.split())}]"
