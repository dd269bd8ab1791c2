"""Records as CSV lines, and back. A record is always one line."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from itertools import product
from typing import Any

import numpy as np

from ..errors import InputError
from ..follower.verdict import Check
from ..model.labels import entries, entry, split_key
from ..runs.execute import load_once
from ..runs.plan import Plan
from ..runs.result import Result

# Text that begins so is a formula to a spreadsheet, unless an apostrophe stands before it.
_GUARDED = ("=", "+", "-", "@", "\t", "'")
_TEXT = {"problem", "method", "status", "message", "stop", "upper_sense", "run_id"}
_TEXT |= {"check.verdict", "check.detail", "known.status"}
_KNOWN = ("status", "upper_objective", "lower_objective", "error", "distance", "delta")
# The variables' sizes are read at up to this many of a sweep's parameter values. A point that
# turns out to have no columns goes whole into OVERFLOW.
_PROBES = 32
OVERFLOW = "other_point"


def csv_line(values: Iterable[Any]) -> str:
    return csv_lines([values])


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_cell, values) for values in rows)
    return buffer.getvalue()


def _cell(value: Any) -> str:
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return repr(value)
    if value is None or value == {}:
        return ""
    if not isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    text = _one_line(value)
    return f"'{text}" if text.lstrip(" ").startswith(_GUARDED) else text


def _one_line(text: str) -> str:
    return re.sub(r"[\r\n\0]", " ", text)


def csv_cells(line: str) -> list[str]:
    csv.field_size_limit(max(len(line), csv.field_size_limit()))
    try:
        return next(csv.reader([line], strict=True))
    except csv.Error as error:
        raise ValueError(str(error)) from None


def plan_columns(plan: Plan) -> list[str]:
    """The columns for every record of a batch, known before the first run ends."""
    groups = {
        "point": list(dict.fromkeys(_point_columns(plan))),
        "check": [f"check.{each.name}" for each in fields(Check)],
        "parameters": [f"parameters.{name}" for name in plan.axes],
        "fixed": [f"fixed.{name}" for name in plan.variants[0].fix],
        "known": [f"known.{name}" for name in _KNOWN],
    }
    names = ["schema", *(each.name for each in fields(Result))]
    columns = [column for name in names for column in groups.get(name, [name])]
    return columns + [OVERFLOW] * (plan.combinations > _PROBES)


def _point_columns(plan: Plan) -> Iterator[str]:
    last = plan.combinations - 1
    probes = sorted({round(last * step / (_PROBES - 1)) for step in range(_PROBES)})
    for source in plan.sources:
        for combination in probes:
            with suppress(InputError):
                problem = load_once(source, plan.parameters(combination))
                for each in problem.variables:
                    order = each.layout.order if each.layout else range(each.size)
                    yield from (_column(each.name, each.label(index)) for index in order)


def _column(name: str, label: str) -> str:
    """A single number whose own name looks like an entry, as in an MPS file, is put in quotes."""
    quoted = label == name and ("[" in name or name.startswith("'"))
    return f"point.'{label}'" if quoted else f"point.{label}"


def flattened(record: Mapping[str, Any], columns: Sequence[str]) -> list[Any]:
    flat = dict(record)
    for group in ("check", "parameters", "known", "fixed"):
        flat |= {f"{group}.{name}": value for name, value in (record[group] or {}).items()}
    point = {
        _column(name, label): each
        for name, value in (record["point"] or {}).items()
        for label, each in entries(name, value, record["axes"].get(name))
    }
    flat |= point if point.keys() <= set(columns) else {OVERFLOW: record["point"]}
    return [flat.get(column) for column in columns]


def nested(cells: Sequence[str], columns: Sequence[str]) -> dict[str, Any]:
    """The record of a line's cells, without its empty fields. A ValueError if they do not fit."""
    record: dict[str, Any] = {}
    point: dict[str, Any] = {}
    for column, cell in zip(columns, cells, strict=True):
        if not cell:
            continue
        group, _, name = column.partition(".")
        value = _value(column, cell)
        if not name:
            record["point" if column == OVERFLOW else column] = value
        else:
            (point if group == "point" else record.setdefault(group, {}))[name] = value
    if point:
        record["point"] = _gathered(point, record.get("axes") or {})
    if "known" in record:
        record["known"] = dict.fromkeys(_KNOWN) | record["known"]
    return record


def _gathered(cells: Mapping[str, Any], axes: Mapping[str, Any]) -> dict[str, Any]:
    """The point whose entries these are. A labelled variable is laid out along its axes."""
    if not isinstance(axes, Mapping):
        raise ValueError("the axes are not a table")
    point: dict[str, Any] = {}
    for label, value in cells.items():
        name, inside = split_key(label)
        if label.startswith("'"):
            point[label[1:-1]] = value
        elif inside is None:
            point[label] = value
        elif name not in axes:
            point.setdefault(name, []).append(value)
        elif name not in point:
            found = [cells.get(_one_line(entry(name, key))) for key in product(*axes[name])]
            point[name] = np.array(found, object).reshape(*map(len, axes[name])).tolist()
    return point


def _value(column: str, cell: str) -> Any:
    if column not in _TEXT:
        with suppress(ValueError):
            return json.loads(cell)
    return cell.removeprefix("'")
