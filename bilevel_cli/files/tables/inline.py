"""Tables that a problem or a Python caller writes out, as sheets. pandas is never imported."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, KeysView, Mapping, Sequence, ValuesView
from typing import Any

import numpy as np

from ...classes import dataclass
from ...errors import InputError, shortened
from .sheet import LABEL_NAMES, Sheet, names_set


@dataclass(frozen=True)
class Defaulted:
    """A table that stands in for a file which had a `default`."""

    value: Any
    default: float | None


def is_frame(value: Any) -> bool:
    """Whether this is a pandas DataFrame or Series."""
    return hasattr(value, "reset_index") and hasattr(value, "index")


def plain(value: Any) -> Any:
    """Arrays, a pandas Index, ranges, tuples and a dict's keys as lists; NumPy's numbers plain."""
    if hasattr(value, "tolist") and not is_frame(value):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(value, key=lambda each: (isinstance(each, str), each))
    return list(value) if isinstance(value, range | tuple | KeysView | ValuesView) else value


def cell(value: Any) -> str:
    """A value as a file would hold it. A missing one is blank."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping | list | tuple):
        raise InputError(f"a cell is one label or number, not {shortened(str(value))}")
    if isinstance(value, int) and value.bit_length() > 1023:
        raise InputError("this is not a number that floating point can hold")
    text = str(value)
    return "" if value is None or text in ("nan", "<NA>", "NaT") else text


def from_columns(header: Iterable[Any], columns: Iterable[Iterable[Any]]) -> Sheet:
    sheet = Sheet(list(map(cell, header)), [list(map(cell, column)) for column in columns])
    if len(set(map(len, sheet.columns))) > 1:
        raise InputError("the columns differ in length")
    return sheet


def from_rows(rows: Sequence[Any], header: Sequence[Any] | None = None) -> Sheet:
    """Rows that are lists. A single value is a row of one."""
    rows = [row if isinstance(row := plain(each), list) else [row] for each in rows]
    width = len(header) if header else len(rows[0]) if rows else 1
    for at, row in enumerate(rows):
        if len(row) != width or not row:
            raise InputError(f"item {at + 1} has {len(row)} cells, where {width or 1} are expected")
    columns = zip(*rows, strict=True) if rows else [()] * width
    return from_columns(header or [""] * width, columns)


def from_records(records: Sequence[Mapping[Any, Any]], set_name: str = "") -> Sheet:
    """Rows that are tables. JSON's keys have no order, so a label's key is known by its name."""
    header = list(dict.fromkeys(name for record in records for name in record))
    header.sort(key=lambda name: not names_set(str(name), set_name) and name not in LABEL_NAMES)
    return from_columns(header, ([record.get(name) for record in records] for name in header))


def from_labelled(table: Mapping[Any, Any], last: Sequence[Any]) -> Sheet:
    """`{ a = { b = 1 } }` or `{("a", "b"): 1}` as a long table: the labels, and then the value.

    A list has a value for each of the `last` labels.
    """

    def rows(value: Any, labels: tuple[Any, ...]) -> Iterator[list[Any]]:
        if isinstance(value := plain(value), list):
            if len(value) != len(last):
                raise InputError(f"'{labels[-1]}' has {len(value)} values, not {len(last)}")
            value = dict(zip(last, value, strict=True))
        if not isinstance(value, Mapping):
            yield [*labels, value]
            return
        for key, item in value.items():
            yield from rows(item, (*labels, *(key if isinstance(key, tuple) else [key])))

    return from_rows(list(rows(table, ())))


def from_frame(frame: Any, with_index: bool) -> Sheet:
    """A DataFrame or a Series, with or without its index as the first columns."""
    levels = range(frame.index.nlevels if with_index else 0)
    header = [frame.index.names[level] for level in levels]
    columns = [frame.index.get_level_values(level).tolist() for level in levels]
    if frame.ndim == 1:
        return from_columns([*header, frame.name], [*columns, frame.tolist()])
    columns += [frame.iloc[:, at].tolist() for at in range(frame.shape[1])]
    return from_columns([*header, *frame.columns], columns)


def only_counts(frame: Any) -> bool:
    """Whether a frame's index has no name and merely numbers the rows."""
    return frame.index.name is None and frame.index.dtype.kind in "iu"
