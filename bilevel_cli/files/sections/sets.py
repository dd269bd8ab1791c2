"""The `[sets]` section: lists, tables, and expressions over other sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.algebra import ShapeError
from .. import keys
from ..expressions.loops import Passes
from ..expressions.members import listed
from ..expressions.scope import Family, located
from ..tables import inline
from ..tables.cells import is_number
from ..tables.labels import TEXT, Index
from ..tables.sets import Set, set_of_sheet
from ..tables.sheet import HEADER, LABEL_NAMES, Sheet, names_set
from .headers import Header
from .values import ValueReader, names_file


def read_set(
    values: ValueReader, name: str, value: Any, key: str, labels: Sequence[str | int] = ()
) -> Set:
    """`labels` are the columns that label a table's rows, unless it names them itself."""
    with keys.at(key, value):
        value = inline.plain(value)
        if isinstance(value, str):
            return _derived(values, name, value)
        spec: dict[str, Any] = {}
        if isinstance(value, Mapping) and (
            names_file(value) or isinstance(value.get("rows"), list)
        ):
            spec = keys.table(value, key, keys.TABLE_KEYS)
            labels = keys.columns(spec["key"], f"{key}.key") if "key" in spec else labels
            rows = spec.get("rows")
            if any(isinstance(each, str) for each in labels) or isinstance(
                spec.get("columns"), str
            ):
                spec = {"header": True, **spec}
            sheet = values.sheet(spec, key, name) if rows is None else _rows(name, rows, True)
        else:
            sheet = _sheet(name, value)
        if "columns" in spec and not labels:
            first, *others = keys.columns(spec["columns"], f"{key}.columns")
            sheet, labels = (sheet, [first]) if others else (_distinct(values, sheet, first), [0])
        at = [sheet.column(each) for each in labels] if labels and len(sheet) else None
        default = values.default(spec, key)
        return set_of_sheet(name, sheet, values.evaluator.pool, at or _key(name, sheet), default)


def _distinct(values: ValueReader, sheet: Sheet, column: str | int) -> Sheet:
    """One column, with each of its labels once."""
    at = sheet.column(column)
    cells = sheet.columns[at]
    rows = Index([values.evaluator.pool.codes(cells)]).distinct.tolist()
    return replace(
        sheet,
        header=[sheet.header[at]],
        columns=[[cells[row] for row in rows]],
        lines=[sheet.lines[row] for row in (*rows, HEADER) if sheet.file],
        places=sheet.places[at : at + 1],
    )


def _key(name: str, sheet: Sheet) -> Sequence[int]:
    """The first column, or all of them for tuples.

    It gives way to the next if it has no name and counts the rows, and to one with the set's name
    if it holds measurements.
    """
    if sheet.file is None and not any(sheet.header):
        return range(len(sheet.columns))
    if len(sheet.columns) > 1 and len(sheet) and not sheet.header[0]:
        first, second = sheet.columns[:2]
        counts = first[0] in ("0", "1") and first[-1] == str(int(first[0]) + len(first) - 1)
        is_labels = not is_number(second[0]) and len(set(second)) == len(second)
        if counts and (is_labels or names_set(sheet.header[1], name)):
            return [1]
    named = [at for at, each in enumerate(sheet.header) if names_set(each, name)]
    if named and len(sheet) and all(map(is_number, first := sheet.columns[0])):
        is_whole = all(each.isdigit() for each in first)
        return [0] if is_whole and len(set(first)) == len(first) else named[:1]
    return [0]


def _sheet(name: str, value: Any) -> Sheet:
    if inline.is_frame(value):
        return inline.from_frame(value, with_index=not inline.only_counts(value))
    if isinstance(value, list):
        return _rows(name, value, False)
    if not isinstance(value, Mapping):
        hint = f'; write "range({value})" to count' * (type(value) is int)
        raise InputError(f"a set is a list of labels, a table or an expression in quotes{hint}")
    items = [inline.plain(each) for each in value.values()]
    if all(isinstance(each, Mapping) for each in items):
        sheet = inline.from_records(items)
        return Sheet([name, *sheet.header], [list(map(inline.cell, value)), *sheet.columns])
    if all(isinstance(each, list) for each in items):
        names = sorted(value, key=lambda it: not names_set(str(it), name) and it not in LABEL_NAMES)
        return inline.from_columns(names, (inline.plain(value[each]) for each in names))
    if any(str(each).casefold() in ("path", "csv", "key") for each in value):
        keys.table(value, "", keys.TABLE_KEYS)
    raise InputError('write a table as { file = "gens.csv" }, or as { G1 = { cost = 20 }, ... }')


def _rows(name: str, rows: list[Any], headed: bool) -> Sheet:
    if rows and all(isinstance(row, Mapping) for row in rows):
        return inline.from_records(rows, name)
    if headed and rows and isinstance(rows[0], list):
        return inline.from_rows(rows[1:], rows[0])
    return inline.from_rows(rows)


def _derived(values: ValueReader, name: str, text: str) -> Set:
    frame, tree = Passes(values.evaluator), values.tree(text)
    try:
        run = listed(frame, tree)
    except ShapeError as error:
        raise located(error, tree.position) from None
    if not len(run.values):
        raise InputError(f"the set {name} is empty", position=0)
    if not run.labels and not (np.abs(run.values) < TEXT).all():
        raise InputError("a label that is a number has at most 15 digits", position=0)
    if not run.labels and tree.kind in ("number", "name") and len(run.values) == 1:
        raise InputError(f"this is one number; write range({text}) or [{text}]", position=0)
    is_written = tree.kind == "list" and tree.children[0].kind != "loop"
    if is_written and (twice := Index([run.values]).repeat()):
        raise InputError(f"item {twice[0] + 1} is a duplicate of item {twice[1] + 1}", position=0)
    if run.home is not None and run.home.parts and not run.home.name:
        run.home.name = name
    return run.as_set(frame, name)


def read_family(values: ValueReader, header: Header, value: Any, key: str) -> Family:
    """An indexed set, such as the arcs out of each node."""
    with keys.at(key, value):
        if not isinstance(value, str):
            raise InputError('an indexed set is an expression, as in "[a for a in ARC if ...]"')
        run, count = listed(header.passes, values.tree(value)), header.count
        assert header.domain is not None
        if run.lengths is not None:
            return Family(header.domain, run.values, run.lengths, run.home)
        values.evaluator.budget.spend(count * len(run.values))
        lengths = np.full(count, len(run.values))
        return Family(header.domain, np.tile(run.values, count), lengths, run.home)
