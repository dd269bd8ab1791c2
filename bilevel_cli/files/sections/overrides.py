"""What `--param` replaces: a parameter or a set, some entries of one, or an attribute."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError, suggestion
from ...model import algebra
from ...model.algebra import describe
from ...model.graph import Array, Node, derived
from ...model.labels import Layout
from .. import keys
from ..expressions.functions import numbers, without_variables
from ..expressions.scope import Family
from ..tables import inline
from ..tables.sets import Column, Domain, Set
from ..text import normal_name
from .entries import read_entries
from .headers import Header
from .names import Entry
from .sets import read_set
from .values import DATA_FILE, ValueReader, names_file

if TYPE_CHECKING:
    from ..dials import Trace

_NUMBER = int | float | np.number
# `demand[h1, B2]`, `GEN.cost`, `GEN.cost[G1]` or `GEN[G1].cost`.
_KEY = re.compile(r"([^.\[]*?)\s*(?:\.([^\[]+?))?\s*(?:\[(.*)\](?:\.([^\]]+))?)?", re.DOTALL)


class _Change(NamedTuple):
    written: str
    attribute: str | None
    labels: str | None
    value: Any

    @property
    def key(self) -> str:
        return f"--param {self.written}"


class Overrides:
    """`recorded` has each override as a result keeps it, which gives the same problem again."""

    def __init__(
        self, values: ValueReader, given: Mapping[str, Any], trace: Trace | None = None
    ) -> None:
        self.values, self.scope, self.trace = values, values.evaluator, trace
        self.recorded: dict[str, Any] = dict.fromkeys(given)
        self.wholes: dict[str, _Change] = {}
        self.parts: dict[str, list[_Change]] = {}
        self.replaced: list[tuple[Entry, Node]] = []
        for written, value in given.items():
            found = _KEY.fullmatch(str(written).strip())
            name = normal_name(found[1] if found else written)
            if found and (found[2] or found[3] is not None):
                change = _Change(written, found[2] or found[4], found[3], value)
                self.parts.setdefault(name, []).append(change)
            else:
                self.wholes[name] = _Change(written, None, None, value)
        for changes in self.parts.values():
            changes.sort(key=lambda change: change.labels is not None)

    def check_names(self, parameters: Mapping[str, Entry], sets: Mapping[str, Entry]) -> None:
        sets = {name: entry for name, entry in sets.items() if not entry.is_indexed}
        names = [entry.name for entry in (*parameters.values(), *sets.values())]
        for name in sorted({*self.wholes, *self.parts} - {*parameters, *sets}):
            listing = f"; the file has {', '.join(names) or 'none'}"
            hint = suggestion(name, names) or listing + "; write an attribute as SET.name" * bool(
                sets
            )
            kind = "parameter or set" if sets else "parameter"
            raise InputError(f"there is no {kind} '{name}'{hint}", key="--param")

    def whole(self, name: str, entry: Entry) -> tuple[Any, str]:
        """A name's value and its key. A data file is named from the current folder."""
        if (change := self.wholes.get(name)) is None:
            return entry.value, entry.key
        return self._located(change, entry.value), change.key

    def _located(self, change: _Change, original: Any = None) -> Any:
        value = os.fspath(change.value) if isinstance(change.value, os.PathLike) else change.value
        options = {}
        if isinstance(original, Mapping) and names_file(original):
            options = keys.table(original, change.key, keys.TABLE_KEYS)
        if isinstance(value, str) and DATA_FILE.fullmatch(value):
            return options | {"file": os.path.abspath(keys.text(value, change.key))}
        if "default" in options and (inline.is_frame(value) or isinstance(value, Mapping)):
            return inline.Defaulted(value, self.values.default(options, change.key))
        return value

    def whole_set(self, name: str, entry: Entry) -> Set | None:
        if (change := self.wholes.get(name)) is None:
            return None
        value, labels = self._located(change, entry.value), []
        value = value.value if isinstance(value, inline.Defaulted) else value
        if isinstance(value, str) and (words := self._words(value)):
            value = words
        elif isinstance(value, int | float):
            value = [value]
        elif isinstance(entry.value, Mapping) and "key" in entry.value and _has_columns(value):
            labels = list(keys.columns(entry.value["key"], change.key))
        found = read_set(self.values, name, value, change.key, labels)
        is_text = isinstance(change.value, str | os.PathLike) and not isinstance(value, list)
        self.recorded[change.written] = os.fspath(change.value) if is_text else _written(found)
        return found

    def _words(self, text: str) -> list[str] | None:
        """`basic,plus` as labels, unless it is an expression that gives a set."""
        inside = text[1:-1] if text[:1] + text[-1:] == "[]" else text
        if re.search(r"[(\[]|\sfor\s", inside) or normal_name(text) in self.scope.unavailable:
            return None
        return [_unquoted(each) for each in inside.split(",")]

    def label(self, name: str, value: Any, key: str) -> Array:
        with keys.at(key):
            self.recorded[self.wholes[name].written] = text = _unquoted(inline.cell(value))
            return self.scope.pool.codes([text])

    def applied_to_labels(self, name: str, entry: Entry, table: Family) -> Family:
        """The same as `applied`, for a parameter whose entries are labels."""
        codes, layout, pool = table.codes.copy(), table.domain.layout, self.scope.pool
        if whole := self.wholes.get(name):
            texts = [pool.text(code) for code in codes.tolist()]
            self.recorded[whole.written] = whole.value if isinstance(whole.value, str) else texts
        for change in self.parts.get(name, ()):
            with keys.at(change.key):
                self.recorded[change.written] = text = _unquoted(inline.cell(change.value))
                codes[layout.select(entry.name, change.labels or "")] = pool.code(text)
        return table._replace(codes=codes, home=None) if name in self.parts else table

    def applied(self, name: str, entry: Entry, node: Node, domain: Domain | None) -> Node:
        """A parameter's elements with the overrides of single entries in place."""
        if whole := self.wholes.get(name):
            node = self._noted(whole, node, domain)
            self.replaced += [(entry, node)] * (not entry.is_indexed)
        if name not in self.parts:
            return node
        sizes = [node.size] if 1 in node.shape else node.shape
        layout = domain.layout if domain else Layout.numbered(*sizes)
        node, places, parts = algebra.dense(node), [], []
        for change in self.parts[name]:
            with keys.at(change.key):
                if change.attribute or change.labels is None:
                    raise InputError(f"{entry.name} is a parameter, and has no attributes")
                places.append(layout.select(entry.name, change.labels))
                parts.append(self._entries(change, len(places[-1])))
        return derived(partial(_with_entries, places), node, *parts)

    def _entries(self, change: _Change, count: int) -> Node:
        found = without_variables(self.values.node(change.value, change.key), "this")
        if found.size not in (1, count):
            raise InputError(f"this takes {count} value{'s' * (count > 1)}, not {found.size}")
        return self._noted(change, algebra.column(found), None)

    def _noted(self, change: _Change, node: Node, domain: Domain | None) -> Node:
        """An override's value, entered in the record and, if it is a dial, followed from here."""
        record = partial(_plain, given=change.value, domain=domain)
        self.recorded[change.written] = record(node)
        if self.trace and (
            domain is None or len(domain.sets) == 1 or isinstance(change.value, _NUMBER)
        ):
            return self.trace.followed(change.written, node, record)
        return node

    def attributes(self, name: str, source: Set) -> None:
        for change in self.parts.get(name, ()):
            with keys.at(change.key):
                if change.attribute is None:
                    raise InputError(f"name an attribute, as in {name}.cost[{change.labels}]")
                if (column := source.attribute(_unquoted(change.attribute))) is None:
                    tables = source.root.columns[:1]
                    hint = "".join(each.sheet.nearest(change.attribute) for each in tables)
                    raise InputError(f"{name} has no attribute '{change.attribute}'{hint}")
                if column in source.root.key:
                    raise InputError(f"this column labels the rows; replace {name} itself")
                self._attribute(change, source, column)

    def _attribute(self, change: _Change, source: Set, column: Column) -> None:
        header, rows = Header.over(self.scope, [source]), source.root.find(source.codes)
        domain, title = Domain([source]), f"{source.name}.{column.name}"
        if change.labels is not None:
            rows = rows[domain.layout.select(title, change.labels)]
        if not column.is_mostly_numeric:
            given = inline.plain(change.value)
            given = self._words(given) if isinstance(given, str) else given
            cells = list(map(inline.cell, given if isinstance(given, list) else [given]))
            if len(cells) not in (1, len(rows)):
                raise InputError(f"this takes {len(rows)} labels, not {len(cells)}")
            column.replace(rows, cells * (len(rows) // len(cells)))
            self.recorded[change.written] = cells if len(cells) > 1 else cells[0]
        elif change.labels is None:
            value = self._located(change)
            node, own = read_entries(self.values, header, column.name, value, change.key)
            column.replace(rows, numbers(node, "an attribute"))
            self.recorded[change.written] = _plain(node, change.value, own)
        else:
            found = self._entries(change, len(rows)).values
            column.replace(rows, np.broadcast_to(found, len(rows)))

    def explain(self, error: InputError) -> None:
        """Where an override has another shape than the file's value, that may be the cause."""
        if (error.key or "").startswith("--param"):
            return
        for entry, node in self.replaced:
            with suppress(InputError):
                own = self.values.node(entry.value, entry.key).shape
                if own != node.shape:
                    given = f"--param {entry.name} is {describe(node.shape)}"
                    error.cause += f"; {given}, where the file has {describe(own)}"


def _with_entries(places: Sequence[Array], whole: Node, *parts: Node) -> Node:
    found = whole.values.copy()
    for chosen, part in zip(places, parts, strict=True):
        found[chosen] = part.values
    return Node("const", (), whole.shape, found)


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _has_columns(value: Any) -> bool:
    is_records = isinstance(value, list) and value and isinstance(value[0], Mapping)
    return bool(is_records or inline.is_frame(value))


def _written(source: Set) -> Any:
    """A set as a file would list it."""
    if len(source.columns) <= 1:
        return list(source.labels)
    rows = [list(row) for row in zip(*(each.cells for each in source.columns), strict=True)]
    if not any(header := source.columns[0].sheet.header):
        return rows
    return {"rows": [header, *rows], "key": [each.at for each in source.key]}


def _plain(node: Node, given: Any, domain: Domain | None) -> Any:
    """An override for the record: a number, a list or nested lists; a table's text stays."""
    if node.size == 1 or (domain and isinstance(given, _NUMBER)):
        value = float(node.values[0]) if node.size else float(given)
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if domain:
        is_text = isinstance(given, str | os.PathLike) and not os.fspath(given).startswith("[")
        return os.fspath(given) if is_text else domain.layout.nested(node.values)
    if node.shape[1] == 1:
        return node.values.tolist()
    return given if isinstance(given, str) or node.is_sparse else node.matrix.tolist()
