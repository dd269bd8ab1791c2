"""The value of an indexed name: an expression, a table by label, or lists in the sets' order."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.graph import Array, Node, constant
from .. import keys
from ..expressions.elements import elements
from ..expressions.scope import Family
from ..tables import inline
from ..tables.labels import TEXT
from ..tables.matching import Wanted, match
from ..tables.sets import Domain
from ..tables.sheet import Sheet, is_value
from .headers import Header
from .values import ValueReader, names_file

# In place of an operation, this marks a node whose data are the codes of labels.
LABELS = "labels"


def read_entries(
    values: ValueReader, header: Header, name: str, value: Any, key: str, blank: float | None = None
) -> tuple[Node, Domain]:
    """An element for each of the header's entries. `blank` stands for those that are left out."""
    assert header.domain is not None
    with keys.at(key, value):
        if isinstance(value, str):
            return header.evaluated(values.tree(value))
        reader = _Entries(values, header, header.domain, Wanted(name, list(header.axes)), key)
        return reader.node(inline.plain(value), blank), header.domain


def read_named(
    values: ValueReader, header: Header, name: str, value: Any, key: str
) -> tuple[Node, Domain] | Family:
    """The same for a parameter or a definition, whose entries may be labels."""
    domain = header.domain
    assert domain is not None
    with keys.at(key, value):
        if isinstance(value, str):
            tree = values.tree(value)
            found = header.passes.attempt(lambda: elements(header.passes, tree))
            if not found or found.is_number or (found.column and found.column.is_mostly_numeric):
                return header.evaluated(tree)
            codes, home = np.broadcast_to(found.codes, domain.size), found.home
        else:
            wanted = Wanted(name, list(header.axes), may_be_labels=True)
            node = _Entries(values, header, domain, wanted, key).node(inline.plain(value), None)
            if node.op != LABELS:
                return node, domain
            codes, home = node.data, None
    return Family(domain, codes, np.ones(domain.size, dtype=int), home)


class _Entries:
    def __init__(
        self, values: ValueReader, header: Header, domain: Domain, wanted: Wanted, key: str
    ) -> None:
        self.values, self.header, self.domain = values, header, domain
        self.wanted, self.key, self.pool = wanted, key, values.evaluator.pool

    def node(self, value: Any, blank: float | None) -> Node:
        if isinstance(value, inline.Defaulted):
            value, blank = value.value, value.default
        if inline.is_frame(value):
            return self.matched(self.frame(value), self.wanted._replace(default=blank))
        if isinstance(value, Mapping):
            return self.table(value, blank)
        if not isinstance(value, list):
            return self.header.fitted(self.values.node(value, self.key))
        if self.has_labels(value):
            return self.matched(_sheet(value), self.wanted._replace(default=blank))
        return self.in_order(value, blank)

    def matched(self, sheet: Sheet, wanted: Wanted) -> Node:
        self.values.evaluator.budget.spend(self.domain.size)
        found, are_labels = match(sheet, self.domain, wanted, self.pool)
        return Node(LABELS, (), (len(found), 1), found) if are_labels else constant(found)

    def frame(self, frame: Any) -> Sheet:
        """An index that only counts the rows is their labels, unless columns have those."""
        width = sum(each.width for each in self.domain.sets)
        if frame.ndim == 1 or not inline.only_counts(frame):
            sheet = inline.from_frame(frame, with_index=True)
            if frame.ndim == 1:
                sheet.header[-1] = self.wanted.name
            return sheet
        sheet = inline.from_frame(frame, with_index=False)
        is_wide = all(self.is_label(name) for name in sheet.header)
        has_labels = len(sheet.columns) > width or (
            len(sheet) and self.is_text(sheet.columns[0][0])
        )
        return sheet if has_labels and not is_wide else inline.from_frame(frame, with_index=True)

    def is_label(self, value: Any) -> bool:
        codes = self.pool.codes([inline.cell(value)])
        return any(
            (np.concatenate([each.root.codes, *each.parts]) == codes).any()
            for each in self.domain.sets
        )

    def is_text(self, value: Any) -> bool:
        return isinstance(value, str) and self.pool.code(value) >= TEXT and self.is_label(value)

    def table(self, table: Mapping[Any, Any], blank: float | None) -> Node:
        """A data file, inline `rows`, or values by label; each may have a `default`."""
        has_rows = isinstance(table.get("rows"), list) and not self.is_label("rows")
        if names_file(table) or has_rows:
            spec = keys.table(table, self.key, keys.TABLE_KEYS)
            sheet = _sheet(spec["rows"]) if has_rows else self.values.sheet(spec, self.key)
            return self.matched(sheet, self.options(spec, None))
        given = dict(table)
        spec = {} if self.is_label("default") else {"default": given.pop("default", None)}
        sheet = inline.from_labelled(given, self.domain.sets[-1].labels)
        sheet.columns[-1] = list(map(self.worked_out, sheet.columns[-1]))
        return self.matched(sheet, self.options(spec, blank))

    def worked_out(self, cell: str) -> str:
        """An expression's value in place of its text. A number or a label stays as it is."""
        if not cell or is_value(cell) or self.are_labels([cell]):
            return cell
        try:
            found = self.values.numbers(cell, self.key, "this")
        except InputError:
            if self.wanted.may_be_labels and not re.search(r"[*/^(\[]", cell):
                return cell
            raise
        return repr(float(found[0])) if len(found) == 1 else cell

    def options(self, spec: Mapping[str, Any], blank: float | None) -> Wanted:
        column = None
        if "columns" in spec:
            column, *others = keys.columns(spec["columns"], f"{self.key}.columns")
            if others:
                cause = "name one column of values; the columns of labels go in key = [...]"
                raise InputError(cause, key=f"{self.key}.columns")
        labels = keys.columns(spec["key"], f"{self.key}.key") if "key" in spec else ()
        default = self.values.default(spec, self.key)
        return self.wanted._replace(
            key=labels, column=column, default=blank if default is None else default
        )

    def has_labels(self, rows: list[Any]) -> bool:
        """Whether a list is a table with labels, and not the values alone."""
        if rows and all(isinstance(row, Mapping) for row in rows):
            return True
        if not rows or not all(isinstance(row, list | tuple) and row for row in rows):
            return False
        if any(self.is_text(cell) for row in rows[:2] for cell in row[:3]):
            return True
        width = sum(each.width for each in self.domain.sets)
        fits = (len(rows), len(rows[0])) == self.domain.lengths[:2]
        is_flat = not isinstance(rows[0][0], list | tuple | Mapping)
        return len(rows[0]) == width + 1 and not fits and is_flat and self.is_label(rows[0][0])

    def in_order(self, items: list[Any], blank: float | None) -> Node:
        domain, scope = self.domain, self.values.evaluator
        if self.wanted.may_be_labels and len(items) == domain.size and self.are_labels(items):
            return Node(LABELS, (), (len(items), 1), scope.pool.codes(items))
        if not any(isinstance(inline.plain(item), list) for item in items):
            if len(items) == domain.product > domain.size:
                return self.listed(items, domain.keys, blank)
            if len(items) == 1 != domain.size:
                raise InputError(f"{domain} has {domain.size} entries, but this is a list of 1")
            return self.header.fitted(self.listed(items, None, blank))
        algebra.checked_size(domain.product)
        flat = [items]
        for each in domain.sets:
            flat = list(map(inline.plain, flat))
            if not all(isinstance(row, list) and len(row) == len(each) for row in flat):
                lengths = " × ".join(map(str, domain.lengths))
                raise InputError(f"{domain} has {lengths} entries; nest the lists in that order")
            flat = [item for row in flat for item in row]
        return self.listed(flat, domain.keys, blank)

    def are_labels(self, items: list[Any]) -> bool:
        """Whether texts are labels of a set, and not expressions."""
        scope = self.values.evaluator
        if not all(isinstance(each, str) and each not in scope.unavailable for each in items):
            return False
        codes = self.pool.codes(items)
        found = (each.find(codes) >= 0 for each in scope.sets.values())
        return bool((codes >= TEXT).all()) and any(each.any() for each in found)

    def listed(self, items: list[Any], chosen: Array | None, blank: float | None) -> Node:
        items = items if chosen is None else [items[at] for at in chosen.tolist()]
        node = self.values.node([blank if each is None else each for each in items], self.key)
        if node.size != len(items):
            raise InputError(f"each entry of {self.domain} is one number")
        return node


def _sheet(rows: list[Any]) -> Sheet:
    """Inline rows. The first is taken as a header until it is seen to be data."""
    if rows and all(isinstance(row, Mapping) for row in rows):
        return inline.from_records(rows)
    sheet = inline.from_rows(rows)
    if len(sheet) < 2:
        return sheet
    return Sheet([each[0] for each in sheet.columns], [each[1:] for each in sheet.columns], first=2)
