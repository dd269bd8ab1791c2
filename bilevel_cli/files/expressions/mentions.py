"""Labels that a condition compares, checked once the whole file is read.

`a.from == n` is simply false for a misspelt node, and the arc would drop out of the model. So each
label of such a column must be in a set that could be meant, or be written in the model itself.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import islice
from typing import Protocol

import numpy as np

from ...errors import MOST_CHOICES, InputError
from ...model.graph import Array
from ..tables.labels import TEXT, Index, folded
from ..tables.sets import Column, Set
from ..tables.sheet import names_set
from .parser import Tree

# How alike a written label and a cell must be for one to be taken as a slip for the other.
SLIP_LIKENESS = 0.75
# How many labels of a column are tested for that.
MOST_STRAYS = 100


class Side(Protocol):
    tree: Tree
    home: Set | None
    column: Column | None

    @property
    def codes(self) -> Array: ...

    @property
    def title(self) -> str: ...


class Mentions:
    """`sets` are the problem's, by name."""

    def __init__(self, sets: dict[str, Set]) -> None:
        self.sets = sets
        self.against: dict[Column, dict[Set, None]] = {}
        self.written: dict[Column, set[float]] = {}
        self.lenient: set[Column] = set()

    def compared(self, a: Side, b: Side) -> None:
        """Note the two sides of `==` or `!=`, and refuse a written label that is a slip."""
        for side, other in ((a, b), (b, a)):
            if side.column and other.home is not None:
                self.against.setdefault(side.column, {})[other.home.root] = None
            elif other.home is None and other.column is None and len(other.codes) == 1:
                self._written(side, other)

    def equated(self, a: Side, b: Side) -> None:
        """Refuse `g == t` for indices of two sets that have nothing to do with each other."""
        first, second = a.home, b.home
        if not first or not second or (first.is_numeric and second.is_numeric):
            return
        sets = (first.root, *self.sets.values())
        if not any(each.meets(first) and each.meets(second.root) for each in sets):
            raise InputError(
                f"{a.title} is from the set {first.title} and {b.title} from {second.title}, "
                "which have no label in common",
                position=b.tree.position,
            )

    def tested(self, side: Side, home: Set) -> None:
        """Note `g.bus in COAST`, which is meant to fail for some."""
        if side.column and home.root is not home:
            self.against.setdefault(side.column, {})[home.root] = None
        elif side.column:
            self.lenient.add(side.column)

    def _written(self, side: Side, other: Side) -> None:
        code, column, home = float(other.codes[0]), side.column, side.home
        is_label = other.tree.kind == "label"
        if column and code not in self.written.setdefault(column, set()):
            if is_label and code >= TEXT and not (column.codes == code).any():
                self._check_slip(other.tree, column)
            self.written[column].add(code)
        elif home is not None and (is_label or (home.codes >= TEXT).all()):
            related = [home.root, *(each for each in self.sets.values() if each.meets(home))]
            if all(each.find(other.codes)[0] < 0 for each in related):
                text = other.tree.value if is_label else home.pool.text(code)
                raise InputError(home.root.outside(text), position=other.tree.position)

    def _check_slip(self, label: Tree, column: Column) -> None:
        """No row need have a label, but one that is nearly another's is a slip."""
        code = np.array([column.pool.code(label.value)])
        is_known = any(each.find(code)[0] >= 0 for each in self.sets.values())
        if not is_known and (near := _slip_for(label.value, dict.fromkeys(column.cells))):
            cause = f"no row has '{label.value}' as its {column.name}; did you mean '{near}'?"
            raise InputError(cause, position=label.position)

    def check(self) -> None:
        for column, homes in self.against.items():
            written = Index([np.array(sorted(self.written.get(column, ())))])
            outside = np.flatnonzero(written.find(column.codes) < 0)
            for each in self._meant(column, list(homes)):
                outside = outside[each.find(column.codes[outside]) < 0]
            home = next(iter(homes))
            if len(outside) and not self._is_complete(column, home):
                firsts = outside[Index([column.codes[outside]]).distinct[:MOST_STRAYS]].tolist()
                cells, labels = column.cells, list(map(str, home.labels))
                outside = np.array(
                    [k for k in firsts if not cells[k] or _slip_for(cells[k], labels)]
                )
            if len(outside) and column not in self.lenient:
                row = int(outside[0])
                raise column.error(home.outside(column.cells[row]), row)

    def _is_complete(self, column: Column, home: Set) -> bool:
        """Whether a set is meant to have all of a column's labels. `["wind", "solar"]` is not."""
        table = [each for each in self.against if each.sheet is column.sheet]
        return (
            _filed(home)
            or home.is_numeric
            or names_set(column.name, home.name)
            or sum(home in self.against[each] for each in table) > 1
            or bool((home.find(column.codes) < 0).all())
        )

    def _meant(self, column: Column, homes: list[Set]) -> Iterable[Set]:
        """The sets that a column's labels may be in. Numbers are in many a set by chance."""
        yield from homes
        table = [each for each in self.against if each.sheet is column.sheet]
        fits = any((home.find(each.codes) >= 0).any() for home in homes for each in table)
        for each in self.sets.values():
            if any(column.sheet is own.sheet for own in each.root.columns[:1]):
                continue
            larger = any(
                each.holds(home) and not (home.is_numeric and _filed(home)) for home in homes
            )
            sibling = any(each in self.against[other] for other in table)
            if larger or (fits and (sibling or not each.is_numeric)):
                yield each


def _filed(home: Set) -> bool:
    return bool(home.columns) and home.columns[0].sheet.file is not None


def _slip_for(text: str, labels: Iterable[str]) -> str | None:
    """The label that a text is nearly, unless they differ only in their numbers."""
    import difflib

    spelt, text = {folded(each): each for each in islice(labels, MOST_CHOICES)}, folded(text)
    for near in difflib.get_close_matches(text[:100], spelt, 1, SLIP_LIKENESS):
        if re.sub("[0-9]+", "", near) != re.sub("[0-9]+", "", text):
            return spelt[near]
    return None
