"""Ordered sets of labels, their attributes, and the products of sets that index a name."""

from __future__ import annotations

import math
import re
from bisect import bisect
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...errors import MOST_CHOICES, InputError, shortened, suggestion
from ...model import algebra
from ...model.graph import Array, Node, Shape
from ...model.labels import LISTED, Label, Layout
from .cells import CellError
from .labels import TEXT, Index, Pool, folded, label_of, places
from .sheet import HEADER, Sheet, is_value


class Column:
    """An attribute of a set. Its cells are read as labels or as numbers when they are used."""

    def __init__(self, sheet: Sheet, at: int, pool: Pool, default: float | None = None) -> None:
        self.sheet, self.at, self.pool, self.default = sheet, at, pool, default
        self.name, self.cells = sheet.header[at], sheet.columns[at]

    @cached_property
    def codes(self) -> Array:
        return self.pool.codes(self.cells)

    @cached_property
    def index(self) -> Index:
        return Index([self.codes])

    @cached_property
    def numbers(self) -> Array:
        """NaN where a cell is no number."""
        if is_value(self.cells[0]):
            try:
                return self.sheet.numbers(self.cells)
            except CellError:
                pass
        known = set(filter(is_value, set(self.cells)))
        rows = np.flatnonzero([cell in known for cell in self.cells])
        values = np.full(len(self.cells), np.nan)
        try:
            values[rows] = self.sheet.numbers([self.cells[row] for row in rows])
        except CellError as error:
            raise self.error(error.cause, int(rows[error.index])) from None
        if self.default is not None:
            values[[not cell for cell in self.cells]] = self.default
        return values

    @cached_property
    def is_numeric(self) -> bool:
        """Whether each cell is a number, or else empty."""
        if not all(map(is_value, filter(None, self.cells[:LISTED]))):
            return False
        return not any(self.cells[row] for row in np.flatnonzero(np.isnan(self.numbers)))

    @property
    def is_mostly_numeric(self) -> bool:
        """Whether its words are more likely slips than labels."""
        return self.is_numeric or bool(np.isnan(self.numbers).mean() <= 0.5)

    def numbers_at(self, rows: Array) -> Array:
        values = self.numbers[rows]
        if np.isnan(values).any():
            row = int(rows[np.argmax(np.isnan(values))])
            raise self.error(why_no_number(self.sheet, self.cells[row], f"'{self.name}'"), row)
        return values

    def replace(self, rows: Array, values: Array | Sequence[str]) -> None:
        """Put other numbers, or other labels, in these rows."""
        numbers, self.cells = self.numbers.copy(), list(self.cells)
        for cached in ("codes", "index", "numbers", "is_numeric"):
            vars(self).pop(cached, None)
        if isinstance(values, np.ndarray):
            numbers[rows], self.numbers = values, numbers
            values = [f"{each:.15g}" for each in values.tolist()]
        for row, cell in zip(rows.tolist(), values, strict=True):
            self.cells[row] = cell

    def error(self, cause: str, row: int) -> InputError:
        return self.sheet.error(cause, row, self.at)


def why_no_number(sheet: Sheet, cell: str, what: str) -> str:
    if not cell:
        return f"the cell is empty, so {what} is missing; write its value, or give default = 0"
    try:
        sheet.numbers([cell])
    except CellError as error:
        return error.cause.partition("; correct it")[0]
    return f"'{shortened(cell)}' is not a number"


class Set:
    """Distinct labels in order. A subset finds its attributes, and its spellings, in its `root`.

    An element of a set with `parts` is a tuple, such as an arc's two ends.
    """

    def __init__(
        self,
        name: str,
        codes: Array,
        pool: Pool,
        root: Set | None = None,
        parts: Sequence[Array] = (),
    ) -> None:
        self.name, self.codes, self.pool, self.parts = name, codes, pool, tuple(parts)
        self._root = root
        # A set with a table has these: all its columns, and those that label the rows.
        self.columns: Sequence[Column] = ()
        self.key: Sequence[Column] = ()
        # For the labels in one place of another set's tuples, the column that they come from.
        self.source: Column | None = None
        # The set that each part is drawn from, where that is known.
        self.part_sets: Sequence[Set | None] = [None] * len(parts)

    def __len__(self) -> int:
        return len(self.codes)

    def __bool__(self) -> bool:
        return True

    @property
    def root(self) -> Set:
        return self if self._root is None else self._root

    @property
    def width(self) -> int:
        return len(self.parts) or 1

    @property
    def title(self) -> str:
        return self.name or "the range"

    @cached_property
    def index(self) -> Index:
        return Index([self.codes])

    @cached_property
    def parts_index(self) -> Index:
        return Index(self.parts) if self.parts else self.index

    @cached_property
    def is_numeric(self) -> bool:
        return bool((self.codes < TEXT).all())

    @cached_property
    def counts_from_zero(self) -> bool:
        return np.array_equal(self.codes, np.arange(len(self)))

    @cached_property
    def labels(self) -> Sequence[Label]:
        if self._root is not None:
            return list(map(self._root.labels.__getitem__, self._root.find(self.codes).tolist()))
        if self.parts:
            cells = [column.cells for column in self.key]
            cells = cells or [list(map(self.pool.text, part.tolist())) for part in self.parts]
            return list(map(", ".join, zip(*cells, strict=True)))
        texts = self.key[0].cells if self.key else []
        joined = "\n".join(["", *texts])
        if self.is_numeric and not (self.codes % 1).any() and not re.search("\n0[0-9]|=", joined):
            return self.codes.astype(int).tolist()
        if texts and self.codes.min() >= TEXT and not any(mark in joined for mark in "'="):
            return texts
        texts = texts or list(map(self.pool.text, self.codes.tolist()))
        return list(map(label_of, texts, self.codes.tolist()))

    def find(self, codes: Array) -> Array:
        """The position of each label, or -1."""
        return self.index.find(codes)

    def holds(self, other: Set) -> bool:
        return other is self or other.root is self or bool((self.find(other.codes) >= 0).all())

    def meets(self, other: Set) -> bool:
        return other is self or bool((self.find(other.codes) >= 0).any())

    def same(self, other: Set) -> bool:
        return other is self or np.array_equal(self.codes, other.codes)

    def subset(self, positions: Array, name: str | None = None) -> Set:
        parts = [part[positions] for part in self.parts]
        name = self.name if name is None else name
        found = Set(name, self.codes[positions], self.pool, self.root, parts)
        found.part_sets = self.part_sets
        return found

    def part(self, at: int) -> Set:
        """The labels that its tuples have in one place. They keep their column, for messages."""
        if (found := self.part_sets[at]) is None:
            found = Set("", self.parts[at][self.key[at].index.distinct], self.pool)
            found.source = self.key[at]
            self.part_sets = [*self.part_sets[:at], found, *self.part_sets[at + 1 :]]
        return found

    def attribute(self, name: str) -> Column | None:
        columns = self.root.columns
        at = columns[0].sheet.named(name) if columns else None
        return None if at is None else columns[at]

    def outside(self, text: str) -> str:
        """That a label is not in this set, with the nearest that is."""
        if not text:
            return f"a label of {self.title} is missing here"
        labels = list(map(str, self.labels))
        hint = f"; it has {', '.join(labels[:LISTED])}{', ...' * (len(labels) > LISTED)}"
        if len(labels) > MOST_CHOICES:  # Only those that begin or end most like it are compared.
            labels = [*_around(text, labels, 1), *_around(text, labels, -1)]
        hint = suggestion(text, labels, loosely=len(labels) > LISTED) or hint
        if any(folded(column.name) == folded(text) for column in self.key[:1]):
            hint = f"; it was read as the header of {self.title}; if it is none, add header = false"
        return f"'{shortened(text)}' is not in {self.title}{hint}"


def _around(text: str, labels: Sequence[str], direction: int) -> list[str]:
    """The labels that would stand next to a text if all were sorted, read forwards or backwards."""
    ordered = sorted(each[::direction] for each in labels)
    at, reach = bisect(ordered, text[::direction]), MOST_CHOICES // 4
    return [each[::direction] for each in ordered[max(at - reach, 0) : at + reach]]


def set_of_sheet(
    name: str, sheet: Sheet, pool: Pool, key: Sequence[int], default: float | None = None
) -> Set:
    """The rows of a table, labelled by its columns at `key`."""
    if not len(sheet):
        raise sheet.error(f"the set {name} is empty", HEADER if sheet.file else None)
    columns = [Column(sheet, at, pool, default) for at in range(len(sheet.columns))]
    labels = [columns[at] for at in key]
    for column in labels:
        if sheet.encoding_fault and not "".join(column.cells).isascii():
            raise sheet.error(sheet.encoding_fault)
        if not all(column.cells):
            raise column.error("this row's label is missing", column.cells.index(""))
    if len(labels) == 1:
        found = Set(name, labels[0].codes, pool)
    else:
        found = Set(name, pool.fresh(len(sheet)), pool, None, [each.codes for each in labels])
    found.columns, found.key = columns, labels
    if twice := found.parts_index.repeat():
        cause = duplicate(sheet, twice, lambda row: ", ".join(each.cells[row] for each in labels))
        if len(labels) == 1 < len(columns) and columns[1].name:
            names = f'"{columns[0].name}", "{columns[1].name}"'
            if not Index([columns[0].codes, columns[1].codes]).repeat() and key[0] == 0:
                cause += f"; if two columns label a row together, add key = [{names}]"
                cause += f', or for this column\'s labels alone, column = "{columns[0].name}"'
        raise labels[0].error(cause, twice[0])
    return found


def duplicate(sheet: Sheet, rows: tuple[int, int], label: Callable[[int], str]) -> str:
    again, first = (shortened(label(row)) for row in rows)
    spelt = f", as '{first}'" * (again != first)
    return f"'{again}' is a duplicate: {sheet.where(rows[1])} has it too{spelt}"


class Domain:
    """The entries of an indexed name: those of the product of `sets` at `keys`, or all of them.

    Entries run in the sets' order, the last fastest, and a key is a place in that order. The
    value as a whole is a matrix for a full product of two sets, and otherwise a vector.
    """

    def __init__(self, sets: Sequence[Set], keys: Array | None = None) -> None:
        self.sets, self.lengths = tuple(sets), tuple(map(len, sets))
        self.product = math.prod(self.lengths)
        self.keys = None if keys is None or len(keys) == self.product else keys
        self.size = self.product if self.keys is None else len(self.keys)
        self.is_matrix = len(sets) == 2 and self.keys is None
        self.shape: Shape = (self.lengths[0], self.lengths[1]) if self.is_matrix else (self.size, 1)

    def __str__(self) -> str:
        return " × ".join(each.name or f"a range of {len(each)}" for each in self.sets)

    @cached_property
    def cells(self) -> Array:
        """Each entry's position along each axis."""
        if not self.size:
            return np.zeros((0, len(self.sets)), dtype=int)
        keys = np.arange(self.size) if self.keys is None else self.keys
        return np.column_stack(np.unravel_index(keys, self.lengths))

    @cached_property
    def layout(self) -> Layout:
        names, labels = (each.name for each in self.sets), (each.labels for each in self.sets)
        return Layout(tuple(names), tuple(labels), self.cells)

    def same(self, other: Domain) -> bool:
        return (
            self.lengths == other.lengths
            and all(map(Set.same, self.sets, other.sets))
            and (self.keys is other.keys or np.array_equal(self.cells, other.cells))
        )

    def entries(self, positions: Sequence[Array]) -> Array:
        """The entry at these positions along the axes, or -1 where it is left out."""
        keys = key_of(positions, self.lengths)
        return keys if self.keys is None else places(self.keys, keys)

    def in_whole(self, entries: Array) -> Array:
        """Where entries stand in the value as a whole, which is stored column by column."""
        if not self.is_matrix:
            return entries
        rows, columns = np.divmod(entries, self.shape[1])
        return columns * self.shape[0] + rows

    def whole(self, flat: Node) -> Node:
        if not self.is_matrix:
            return flat
        return algebra.take(flat, np.arange(self.size).reshape(self.shape).ravel("F"), self.shape)

    def flat(self, whole: Node) -> Node:
        return algebra.take(whole, self.in_whole(np.arange(self.size))) if self.is_matrix else whole


def key_of(positions: Sequence[Array], lengths: Sequence[int]) -> Array:
    keys = positions[0]
    for at, length in zip(positions[1:], lengths[1:], strict=True):
        keys = keys * length + at
    return keys
