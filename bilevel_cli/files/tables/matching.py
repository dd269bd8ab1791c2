"""A parameter's entries from a table, matched by label.

A table is long, with a column for each index, or wide, with one index across the top. Every way of
laying the indices over the table is scored by how many of its labels fit, and the best is read, so
that a label outside its set is reported as that and not as another layout.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from ...model.graph import Array
from .cells import CellError, is_word
from .labels import Index, Pool
from .sets import Domain, Set, duplicate, why_no_number
from .sheet import HEADER, TOTALS, Sheet, is_value, names_set, plain_name

# The rows that a layout is scored on, and the columns and orders that are tried.
SAMPLE_ROWS = 200
MOST_COLUMNS = 12
MOST_ORDERS = 20_000
# Where one set indexes twice, these name the columns of the first index and of the second.
_ENDS = (
    ("from", "origin", "source", "tail", "start", "i", "row"),
    ("to", "destination", "dest", "head", "target", "end", "j", "column"),
)
_VALUE_NAMES = ("value", "values")


class Wanted(NamedTuple):
    """The parameter's name and its indices' names, and the `key`, `column` and `default` given.

    With `may_be_labels`, values that are all words are read as their codes.
    """

    name: str
    indices: Sequence[str | None] = ()
    key: Sequence[str | int] = ()
    column: str | int | None = None
    default: float | None = None
    may_be_labels: bool = False


class _Slot(NamedTuple):
    """What one column of labels must hold: an axis's labels, or one part of them."""

    axis: int
    labels: Index
    names: Sequence[str]
    owner: Set


class _Plan(NamedTuple):
    """`columns` has the column of each slot, and None for the one across the top."""

    columns: tuple[int | None, ...]
    fit: float
    named: int


def match(sheet: Sheet, domain: Domain, wanted: Wanted, pool: Pool) -> tuple[Array, bool]:
    """The value of each of the domain's entries, and whether those are labels."""
    if not len(sheet) and wanted.default is not None:
        return np.full(domain.size, wanted.default), False
    if not len(sheet):
        raise sheet.error("there is no row below the header", HEADER if sheet.file else None)
    table = _Table(sheet, domain, wanted, pool)
    if table.header_is_data():
        table = _Table(sheet.with_header_as_data(), domain, wanted, pool)
    return table.values(table.plan()), table.has_labels


class _Table:
    def __init__(self, sheet: Sheet, domain: Domain, wanted: Wanted, pool: Pool) -> None:
        self.sheet, self.domain, self.wanted, self.pool = sheet, domain, wanted, pool
        self.slots, self.has_labels = list(self._slots()), False
        self.top = pool.codes(sheet.header)
        step = len(sheet) // SAMPLE_ROWS + 1
        samples = [pool.codes(column[::step]) for column in sheet.columns[:MOST_COLUMNS]]
        self.fits = [
            [float((slot.labels.find(codes) >= 0).mean()) for codes in samples]
            for slot in self.slots
        ]

    def _slots(self) -> Iterator[_Slot]:
        for axis, each in enumerate(self.domain.sets):
            root = each.root
            own = [name for name in self.wanted.indices[axis : axis + 1] if name]
            if not each.parts:
                names = [each.name, root.name, *own, *(column.name for column in root.key)]
                twins = [at for at, other in enumerate(self.domain.sets) if other.root is root]
                if len(twins) == len(_ENDS):
                    taken = self.wanted.indices
                    names += [it for it in _ENDS[twins.index(axis)] if it not in taken]
                yield _Slot(axis, root.index, names, root)
            for at, part in enumerate(root.parts):
                names = [column.name for column in root.key[at : at + 1] if column.name]
                names = names or list(_ENDS[at] if root.width == len(_ENDS) else ())
                yield _Slot(axis, Index([part]), names, root)

    def header_is_data(self) -> bool:
        """Whether a long table starts at once: its first row is labels and then a number."""
        count, header = len(self.slots), self.sheet.header
        if header[:1] == ["level_0"]:  # pandas' name for it, beside a column of values named 0.
            return False
        if len(header) != count + 1 or not is_value(header[-1]) or not all(header):
            return False
        found = np.array([slot.labels.find(self.top[:count]) >= 0 for slot in self.slots])
        if found.any(axis=0).all() and found.any(axis=1).all():
            return all(max(fits[:count]) > 0 for fits in self.fits)
        # A first label may be mistyped. A column of values is named by no number but a year.
        is_named = any(self.is_named(slot, at) for slot in self.slots for at in range(count))
        is_label = any(slot.labels.find(self.top[-1:])[0] >= 0 for slot in self.slots)
        return not (is_named or is_label or re.fullmatch("(19|20)[0-9]{2}", header[-1]))

    def is_named(self, slot: _Slot, column: int) -> bool:
        """Whether a column's name is the slot's. A corner such as `hour/bus` names the side."""
        name = re.split(r"[/\\]", self.sheet.header[column])[0]
        return any(names_set(name, each) for each in slot.names)

    def plans(self) -> Iterator[_Plan]:
        slots, width = self.slots, len(self.sheet.columns)
        given = [self.sheet.column(each) for each in self.wanted.key]
        usable = range(min(width, MOST_COLUMNS))
        named = [[self.is_named(slot, at) for at in usable] for slot in slots]
        for across in (None, *range(len(slots) - 1, -1, -1)):
            down = [at for at in range(len(slots)) if at != across]
            if width <= len(down) or (given and len(given) != len(down)):
                continue
            is_long = self.wanted.column is not None or not any(self.sheet.header)
            if across is not None and is_long:
                continue
            likely = [at for at in usable if any(self.fits[each][at] for each in down)]
            choices = sorted({*likely, *usable[: len(down)]})
            orders = [tuple(given)] if given else permutations(choices, len(down))
            for order in islice(orders, MOST_ORDERS):
                pairs = [pair for pair in zip(down, order, strict=True) if pair[1] in usable]
                fit = sum(self.fits[slot][at] for slot, at in pairs)
                columns: list[int | None] = list(order)
                if across is None:
                    fit -= self._doubt(pairs)
                else:
                    fit += self._fit_across(order, slots[across])
                    columns.insert(across, None)
                yield _Plan(tuple(columns), fit, sum(named[slot][at] for slot, at in pairs))

    def _doubt(self, pairs: Sequence[tuple[int, int]]) -> float:
        """What speaks against a long table: its values would be labels, or be named by numbers."""
        header, down = self.sheet.header, [at for _, at in pairs]
        doubt = 0.5 * all(is_value(name) for at, name in enumerate(header) if at not in down)
        for slot, at in pairs:
            if plain_name(header[at]) in (plain_name(self.wanted.name), *_VALUE_NAMES):
                doubt += 1
            elif not header[at] and any(header) and len(header) > len(down) + 1:
                doubt += 0.5  # It numbers the rows, as pandas does.
            elif is_value(self.sheet.columns[at][0]) and not self.is_named(self.slots[slot], at):
                doubt += 0.9 * (at == len(header) - 1) + 0.25 * (not self.fits[slot][at])
        return doubt

    def _fit_across(self, down: Sequence[int], slot: _Slot) -> float:
        """The share of the header that is the slot's labels. They head no column of labels."""
        found = slot.labels.find(self.top) >= 0
        across = self._across(down, slot)
        share = float(found[across].mean()) if across else -1
        return share - float(found[list(down)].sum()) if share or down else -1

    def _across(self, down: Sequence[int | None], slot: _Slot) -> list[int]:
        """The columns of values in a wide table."""
        known = (slot.labels.find(self.top) >= 0).tolist()
        others = [
            at for at, each in enumerate(known) if at not in down and (each or self._holds[at])
        ]
        return others

    @cached_property
    def _holds(self) -> list[bool]:
        """Whether each column holds values: it has a name, and is neither remarks nor totals."""
        return [
            bool(name)
            and name.casefold() not in TOTALS
            and any(map(is_value, column[:SAMPLE_ROWS]))
            for name, column in zip(self.sheet.header, self.sheet.columns, strict=True)
        ]

    def plan(self) -> _Plan:
        plans = list(self.plans())
        if not plans:
            count, name = len(self.slots), self.wanted.name
            cause = f"{name} takes {count} label{'s' * (count > 1)} and a value for each entry"
            raise self.sheet.error(f"{cause}, as a table is matched by label; it lacks a column")
        # A name outweighs some labels that do not fit, as those are then the fault to report.
        best = max(plans, key=lambda plan: plan.fit + plan.named / 2)
        for other in plans:
            if other.fit == best.fit == len(self.slots) and other.named == best.named:
                best = self._settled(best, other)
        return best

    def _settled(self, best: _Plan, other: _Plan) -> _Plan:
        """Of two layouts that both fit, the first if they differ only within one set."""
        moved = [at for at, each in enumerate(best.columns) if each != other.columns[at]]
        used = {best.columns[at] for at in moved}, {other.columns[at] for at in moved}
        is_swap = used[0] == used[1] and len({id(self.slots[at].owner) for at in moved}) > 1
        if not is_swap or not (self.sheet.file or any(self.sheet.header)):
            return best
        if self._covers(best) != self._covers(other):
            return best if self._covers(best) else other
        first, second = (self.slots[at].owner.title for at in moved[:2])
        raise self.sheet.error(
            f"{first} and {second} have the same labels here, so it cannot be told which way round "
            f"the table is; name each column of labels after its set, as {first} or {second}",
            HEADER,
        )

    def _covers(self, plan: _Plan) -> bool:
        """Whether each set finds all its labels."""
        for slot, column in zip(self.slots, plan.columns, strict=True):
            codes = self.top if column is None else self.pool.codes(self.sheet.columns[column])
            if (Index([codes]).find(self.domain.sets[slot.axis].codes) < 0).any():
                return False
        return True

    def value_column(self, plan: _Plan) -> int:
        sheet, wanted = self.sheet, self.wanted
        if wanted.column is not None:
            return sheet.column(wanted.column)
        others = [at for at in range(len(sheet.columns)) if at not in plan.columns]
        for name in (wanted.name, *_VALUE_NAMES):
            if (found := sheet.named(name)) in others and found is not None:
                return found
        others = [at for at in others if sheet.header[at]] or others
        numeric = [at for at in others if any(map(is_value, sheet.columns[at][:SAMPLE_ROWS]))]
        if len(numeric or others) == 1:
            return (numeric or others)[0]
        names = ", ".join(sheet.header[at] or str(at) for at in numeric or others)
        cause = f'say which column holds {wanted.name}, with column = "..."; there are {names}'
        raise sheet.error(cause, HEADER)

    def values(self, plan: _Plan) -> Array:
        sheet, domain, default = self.sheet, self.domain, self.wanted.default
        if None in plan.columns:
            across = self._across(plan.columns, self.slots[plan.columns.index(None)])
        else:
            across = [self.value_column(plan)]
        codes = [
            self._codes(slot, column, across)
            for slot, column in zip(self.slots, plan.columns, strict=True)
        ]
        self._check_repeats(plan, codes, across)
        positions = [self._positions(axis, plan, codes) for axis in range(len(domain.sets))]
        # A row for each column of values, and a column for each row of the table.
        grid = np.broadcast_arrays(*positions, np.zeros((len(across), len(sheet)), int))[:-1]
        inside = np.all([each >= 0 for each in grid], axis=0)
        entries = np.where(inside, domain.entries(grid), -1).ravel()
        cells = [cell for at in across for cell in sheet.columns[at]]
        used = entries >= 0
        if default is not None:
            used &= np.fromiter(map(bool, cells), bool, len(cells))
        read = np.flatnonzero(used)
        values = np.full(domain.size, np.nan if default is None else default)
        try:
            chosen = cells if used.all() else [cells[at] for at in read.tolist()]
            values[entries[read]] = self._numbers(chosen)
        except CellError as error:
            at = int(read[error.index])
            cause = error.cause.partition("; correct it")[0]
            if not cells[at]:
                cause = why_no_number(sheet, "", self._entry(int(entries[at])))
            raise sheet.error(cause, at % len(sheet), across[at // len(sheet)]) from None
        if len(missing := np.flatnonzero(np.isnan(values))):
            more = f", like {len(missing) - 1:,} more" * (len(missing) > 1)
            cause = f"{self._entry(int(missing[0]))} is missing{more}"
            raise sheet.error(f"{cause}; add it, or give default = 0")
        return values

    def _numbers(self, cells: list[str]) -> Array:
        is_words = self.wanted.may_be_labels and cells and not is_value(cells[0])
        if is_words and all(is_word(cell) and not is_value(cell) for cell in set(cells)):
            self.has_labels = True
            return self.pool.codes(cells)
        return self.sheet.numbers(cells)

    def _entry(self, entry: int) -> str:
        return self.domain.layout.label(self.wanted.name, entry)

    def _codes(self, slot: _Slot, column: int | None, across: list[int]) -> Array:
        """A slot's labels, along the table's rows or along its columns of values."""
        sheet = self.sheet
        cells = [sheet.header[at] for at in across] if column is None else sheet.columns[column]
        codes = self.pool.codes(cells)
        if not slot.owner.parts and len(outside := np.flatnonzero(slot.labels.find(codes) < 0)):
            at = int(outside[0])
            place = (HEADER, across[at]) if column is None else (at, column)
            raise sheet.error(slot.owner.outside(cells[at]), *place)
        return codes[:, None] if column is None else codes[None, :]

    def _check_repeats(self, plan: _Plan, codes: list[Array], across: list[int]) -> None:
        sheet, down = self.sheet, [at for at in plan.columns if at is not None]
        if None in plan.columns and (twice := Index([self.top[across]]).repeat()):
            cause = f"'{sheet.header[across[twice[0]]]}' is a duplicate: two columns have it"
            raise sheet.error(cause, HEADER, across[twice[0]])
        if not down and len(sheet) > 1:
            raise sheet.error("with its labels across the top, this takes one row of values", 1)
        rows = [each[0] for each, at in zip(codes, plan.columns, strict=True) if at is not None]
        if down and (twice := Index(rows).repeat()):
            cause = duplicate(sheet, twice, lambda row: self._row(row, down))
            raise sheet.error(cause, twice[0], min(down))

    def _row(self, row: int, columns: Sequence[int]) -> str:
        return ", ".join(self.sheet.columns[at][row] for at in columns)

    def _positions(self, axis: int, plan: _Plan, codes: list[Array]) -> Array:
        """Each cell's position along an axis, or -1 for a label that only a larger set has."""
        own = [at for at, slot in enumerate(self.slots) if slot.axis == axis]
        parts, each = np.broadcast_arrays(*(codes[at] for at in own)), self.domain.sets[axis]
        down = [at for slot in own if (at := plan.columns[slot]) is not None]
        is_tuples = each.parts and len(down) == len(own)
        if is_tuples and len(outside := np.flatnonzero(each.root.parts_index.find(*parts) < 0)):
            row = int(outside[0])
            raise self.sheet.error(each.root.outside(self._row(row, down)), row, down[0])
        return each.parts_index.find(*parts)
